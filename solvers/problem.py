"""One substep's momentum equation: its data, its boundary condition and its residual."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from numbers import Real
from typing import Protocol

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from hummock.errors import SettingError
from hummock.forms import diagnostics, momentum, pointwise
from hummock.forms.laws import rheology_for
from hummock.forms.memory import LawWithMemory
from hummock.forms.parameters import LEAST_COVER, LEAST_STRENGTH, TINY, TRACE
from hummock.forms.pointwise import Value
from hummock.forms.rheology import Law
from hummock.forms.spaces import Spaces
from hummock.settings.physics import Physics
from hummock.settings.solvers import Implicit, Solver
from hummock.solvers.compiler.cache import compile_expression
from hummock.solvers.compiler.routines import Routine, routine
from hummock.solvers.compiler.translator import Translator
from hummock.solvers.compiler.tree import Field, field
from hummock.solvers.grid.assembly import Load, integral, interpolator, largest_at_nodes, norm, owned, total
from hummock.solvers.grid.cells import Cells
from hummock.solvers.grid.sums import ordered_norm
from hummock.solvers.grid.walls import Sides, Walls
from hummock.solvers.state import State, Unknowns
from hummock.solvers.substep import Substep

type StrengthLaw = Callable[[Value, Value], Value]

# With no forcing, the residual of v = 0 is the round-off of the pressure force. The yardstick
# for relative residuals is therefore at least this share of that force.
PRESSURE_SHARE = 1e-6


@dataclass(frozen=True)
class Convergence:
    """How a step's solve went. It measured the relative `residuals` after `seconds` of wall time.

    `error` is the velocity's relative distance from the converged one, if the solve itself tells it. The
    iterations are those of all `substeps` together, and the residuals and the error those of the last.
    """

    iterations: int
    residuals: tuple[float, ...] = ()
    seconds: tuple[float, ...] = ()
    converged: bool = True
    linear_iterations: int = 0
    reason: str = ""
    error: float | None = None
    substeps: int = 1


class MomentumSolver(Protocol):
    def solve(self) -> Convergence:
        """Advance the velocity of the problem's state by one step, with the solver's own fields."""


class Problem:
    """The equations for the `state`, given `previous` and the forcing.

    Attributes:
        ice: the data of the momentum equation, for UFL. `rheology` is its twin with plain numbers.
        translator: turns expressions of those data into code.
        substep: the present one.
        strength, next_strength: its P by cell, and that of the ice that it leaves, once that is known.
        strength_law: gives the latter, from the state.
        walls: the constraints on the velocity.
        open_sides: the sides of open and moving boundaries, which ice can cross.
        inflow: by the name of each function, what lies beyond those sides.
        exported: the volumes of ice and snow that left through each of them in the substep, less those that
            came in.
        elastic: the stress law, if it is one with memory.
        subcycle, inertia_factor: the length that the user wants for its subcycles, if any, and what then
            multiplies the inertia of each cell.
        carriers: for all that is carried, "thickness" or "concentration".
        sources: by the name of a function, its rate of growth in each cell.
        snow_limit: the metres of snow that a metre of ice can float. `snow_density` is None without snow.
    """

    def __init__(
        self,
        spaces: Spaces,
        physics: Physics,
        penalty: float,
        solver: Solver,
        *,
        terms: Sequence[momentum.Term] = (),
        strength: StrengthLaw | None = None,
        law: Law | LawWithMemory | None = None,
        carriers: Mapping[str, str],
        hemisphere: int = 1,
        snow_density: float | None = None,
        tilted: bool = False,
        subcycle: float | None = None,
    ) -> None:
        self.spaces, self.physics, self.penalty, self.comm = spaces, physics, penalty, spaces.comm
        self.lagged = isinstance(solver, Implicit) and solver.lagged
        # Each is called once, so that any Function which it makes is the one that is solved with.
        self.terms = tuple(map(cache, terms))
        self.cells = Cells(spaces)
        self.node_count: int = spaces.nodal.dofmap.index_map.size_global
        self.elastic = law if isinstance(law, LawWithMemory) else None
        self.subcycle = subcycle if self.elastic else None
        self.inertia_factor = fem.Function(spaces.cell, name="inertia_factor") if self.subcycle else None
        thermal = snow_density is not None
        self.snow_limit = (physics.water_density - physics.ice_density) / (snow_density or math.inf)
        self.state = State(spaces, solver, carriers, thermal, bool(self.elastic))
        self.carriers = {**carriers, **{f.name: "thickness" for f in self.state.stress_parts}}
        self.previous = old = Unknowns(spaces, carriers, thermal)
        rheology = rheology_for(physics, law)
        self.rheology = rheology(physics)
        self.turning_sign = hemisphere or 1
        angle = math.radians(physics.turning_angle * self.turning_sign)
        turning = (math.cos(angle), math.sin(angle)) if angle else None
        self.ice = momentum.Ice(
            spaces,
            physics,
            rheology,
            turning,
            penalty,
            fem.Function(spaces.velocity, name="previous_velocity"),
            old.thickness,
            old.concentration,
            tilted,
            both_hemispheres=not hemisphere,
        )
        self.depth = fem.Function(spaces.cell, name="depth") if physics.grounding else None
        self.sources: dict[str, np.ndarray] = {}
        self.test = ufl.TestFunction(spaces.velocity)
        self.substep = Substep(0.0, 1.0, 1.0)
        self.strength, self.next_strength = self.ice.strength.x.array, np.zeros(self.cells.count)
        self._change, self._start = self.state.velocity_change.x.array, self.ice.previous_velocity.x.array
        self.translator = self._translator()
        h, A = self.state.thickness, self.state.concentration
        self.own_strength, constants = bool(strength), copy.copy(self.ice.physics)
        if physics.strength_exponent == 1:
            # As a plain number it saves the power.
            object.__setattr__(constants, "strength_exponent", 1.0)
        P = strength(h, A) if strength else pointwise.ice_strength(h, A, constants)
        if not (isinstance(P, Real) or getattr(P, "ufl_shape", None) == ()):
            raise SettingError(f"strength must return a number or a scalar in UFL, not {P}")
        (P,) = self.translator([P], own=bool(strength))
        self.strength_law = Routine("strength", "", {}, {"P": P})
        self._basal_stress = (
            None
            if self.depth is None
            else routine(
                self.translator,
                "basal_stress",
                "",
                lambda *given: {"T": pointwise.basal_stress(*given)},
                {"h": 0, "A": 0, "depth": 0},
            )
        )

        self.walls = Walls(spaces, self.cells)
        self.open_sides = Sides(
            spaces, self.cells, np.concatenate([spaces.facets["open"], spaces.facets["moving"]])
        )
        self.inflow = {f.name: np.zeros(len(self.open_sides)) for f in self.state.transported()}
        self.exported = {f.name: np.zeros(len(self.open_sides)) for f in self.state.volumes()}
        self._drops_traces = solver.adaptive

    def _translator(self) -> Translator:
        names = {self.state.thickness: "new_thickness", self.state.concentration: "new_concentration"}
        translator = Translator(self.spaces, self.ice.names() | names)
        if self.spaces.scale:
            # As one value it cancels against the area on the map, and the sphere's code is the plane's.
            metric = Field("metric", np.reshape(self.cells.scale() ** -2, (-1, 1, 1)), nodal=False)
            translator.bind(self.spaces.cell_area, [field(metric)])
        return translator

    @property
    def time_step(self) -> float:
        return self.substep.length

    @property
    def velocities(self) -> tuple[fem.Function, fem.Function]:
        """Those with which the ice has moved at the start and at the end of the substep."""
        moving = self.state.mean_velocity
        return moving if self.elastic else self.previous.velocity, moving

    def find_strength(self) -> None:
        """Set `next_strength` from the state."""
        h, P = self.state.arrays["thickness"], self.next_strength
        self.strength_law.refresh()
        P[:] = self.strength_law(len(P))[0]
        if h.min(initial=TRACE) >= TRACE:
            return
        # Upwind tails decay for ever, and subnormal numbers are slow.
        np.putmask(P, h < TINY, 0.0)
        if self._drops_traces:
            np.putmask(P, (h < TRACE) & (P < LEAST_STRENGTH), 0.0)

    def begin_step(self, time_step: float) -> None:
        """Begin a step that is not divided."""
        now = float(self.state.clock.time)
        self.begin(Substep(now, now + time_step, time_step))

    def begin(self, substep: Substep) -> None:
        """Remember the unknowns, and derive from them what stays fixed during the substep."""
        self.substep = substep
        self.previous.assign(self.state)
        self.ice.time_step.value = substep.inertia_time
        v, change, start = self.state.arrays["velocity"], self._change, self._start
        if substep.extrapolates:
            # The first guess goes on in a straight line, and BDF2 starts from part of the way there.
            v += np.multiply(change, substep.ratio, out=start)
            np.multiply(change, substep.carried, out=start)
            start += self.previous.arrays["velocity"]
        else:
            start[:] = v
        if not substep.number:
            # The user may have changed the ice since the last step.
            self.find_strength()
        self.strength[:] = self.next_strength
        for volumes in self.exported.values():
            volumes[:] = 0
        if self.depth is not None and self._basal_stress:
            h, A = self.previous.thickness.x.array, self.previous.concentration.x.array
            basal = self.ice.basal_stress
            thickest = largest_at_nodes(h, basal).copy()
            densest = largest_at_nodes(A, basal).copy()
            shallowest = -largest_at_nodes(-self.depth.x.array, basal)
            basal.x.array[:] = self._basal_stress(len(thickest), thickest, densest, shallowest)[0]

    def accept(self) -> None:
        """Take note that the substep stands."""
        np.subtract(self.state.arrays["velocity"], self.previous.arrays["velocity"], out=self._change)

    def reject(self) -> None:
        """Put the unknowns back to its start."""
        self.state.assign(self.previous)
        self.next_strength[:] = self.strength

    def residual_form(self, v: Value) -> ufl.Form:
        return momentum.residual(v, self.test, self.ice, self.terms, self.lagged)

    @cached_property
    def _residual(self) -> Load:
        return Load(self.residual_form(self.state.velocity), self.spaces.velocity, frugal=True)

    def residual(self) -> np.ndarray:
        """The owned rows of the VP residual of the state's velocity, assembled from the forms."""
        self._residual()
        return self.walls.keep_free(self._residual.result)

    def residual_norm(self) -> float:
        return norm(self.comm, self.residual())

    def yardstick(self, residual_norm: Callable[[], float]) -> float:
        """What residuals are relative to: that of ice at rest between its walls, measured as given."""
        velocity = self.state.velocity.x.array
        kept = velocity.copy()
        velocity[:] = 0
        self.walls.impose(velocity)
        at_rest = residual_norm()
        velocity[:] = kept
        pressure = owned(self.ice.strength)[:, 0] * np.sqrt(self.cells.area[: self.cells.owned])
        cells = self.spaces.cell.dofmap.index_map.size_global
        return max(at_rest, PRESSURE_SHARE * ordered_norm(self.comm, pressure, cells), TINY)

    def relative_residual(self) -> float:
        return self.residual_norm() / self.yardstick(self.residual_norm)

    @cached_property
    def _invariants(self) -> fem.Expression:
        points = self.spaces.stress.element.interpolation_points
        return compile_expression(
            diagnostics.strain_invariants(self.state.mean_velocity, self.ice), points, self.comm
        )

    def strain_invariants(self) -> np.ndarray:
        """The divergence, the shear and Δ of the state's mean velocity, as rows of means by local cell."""
        values = self._invariants.eval(self.spaces.mesh, np.arange(self.cells.count, dtype=np.int32))
        return (values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)).T

    @cached_property
    def cover(self) -> Load:
        """The area of ice that each node stands for."""
        spaces, cover = self.spaces, ufl.max_value(self.ice.concentration, LEAST_COVER)
        return Load(momentum.lumped(cover, ufl.TestFunction(spaces.nodal), spaces), spaces.nodal)

    @cached_property
    def gradient_squared(self) -> Callable[[], float]:
        return integral(diagnostics.gradient_squared(self.spaces, self.state.velocity), self.comm)

    @cached_property
    def _viscosity(self) -> tuple[fem.Function, Callable[[], None]]:
        zeta = fem.Function(self.spaces.points)
        return zeta, interpolator(self.ice.viscosity(self.state.velocity), zeta)

    def energy_terms(self) -> tuple[float, float]:
        """‖∇v‖² and the least ζ, of which E(v) is made."""
        zeta, update = self._viscosity
        update()
        return self.gradient_squared(), total(self.comm, owned(zeta).min(initial=np.inf), MPI.MIN)
