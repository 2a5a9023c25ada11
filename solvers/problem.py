"""One step's momentum equation: its data, its boundary condition and its residual."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from ..forms import diagnostics, momentum, rheology
from ..forms.parameters import TINY, Physics
from ..forms.rheology import Value
from ..forms.spaces import Spaces
from .assembly import Load, integral, interpolator, largest_at_nodes, norm, owned, total
from .cells import Cells
from .settings import Implicit, Subcycled
from .state import State, Unknowns
from .sums import ordered_norm

type StrengthLaw = Callable[[Value, Value], Value]

# With no forcing, the residual of v = 0 is the round-off of the pressure force. The yardstick
# for relative residuals is therefore at least this share of that force.
PRESSURE_SHARE = 1e-6


@dataclass(frozen=True)
class Convergence:
    """How a step's solve went. It measured the relative `residuals` after `seconds` of wall time.

    `error` is the velocity's relative distance from the converged one, if the solve itself tells it.
    """

    iterations: int
    residuals: tuple[float, ...] = ()
    seconds: tuple[float, ...] = ()
    converged: bool = True
    linear_iterations: int = 0
    reason: str = ""
    error: float | None = None


class MomentumSolver(Protocol):
    def solve(self) -> Convergence:
        """Advance the velocity of the problem's state by one step, with the solver's own fields."""


class Problem:
    """The equation for `state.velocity`, given `previous` and the forcing in `ice`."""

    def __init__(
        self,
        spaces: Spaces,
        physics: Physics,
        penalty: float,
        solver: Subcycled | Implicit,
        terms: Sequence[momentum.Term] = (),
        strength: StrengthLaw | None = None,
    ) -> None:
        self.spaces, self.physics, self.penalty = spaces, physics, penalty
        self.lagged, self.terms = isinstance(solver, Implicit) and solver.lagged, tuple(terms)
        self.comm = spaces.comm
        self.cells = Cells(spaces)
        self.node_count: int = spaces.nodal.dofmap.index_map.size_global
        self.state = State(spaces, solver)
        self.previous = old = Unknowns(spaces)
        self.ice = momentum.Ice(spaces, physics, penalty, old.velocity, old.thickness, old.concentration)
        self.depth = fem.Function(spaces.cell, name="depth") if physics.grounding else None
        self.test = ufl.TestFunction(spaces.velocity)
        self._own_strength = strength and interpolator(
            strength(old.thickness, old.concentration), self.ice.strength
        )

        self.coast_nodes = spaces.coast_nodes()
        self.owned_coast = self.coast_nodes[self.coast_nodes < len(owned(old.velocity))]

    @property
    def time_step(self) -> float:
        return float(self.ice.time_step.value)

    def begin_step(self, time_step: float) -> None:
        """Remember the unknowns, and derive from them what stays fixed during the step."""
        self.previous.assign(self.state)
        self.ice.time_step.value = time_step
        h, A = self.previous.thickness.x.array, self.previous.concentration.x.array
        P = self.ice.strength.x.array
        if self._own_strength:
            self._own_strength()
        else:
            P[:] = rheology.ice_strength(h, A, self.physics)
        # Upwind tails decay for ever, and subnormal numbers are slow.
        np.putmask(P, h < TINY, 0.0)
        if self.depth is not None:
            basal = self.ice.basal_stress
            thickest = largest_at_nodes(h, basal).copy()
            densest = largest_at_nodes(A, basal).copy()
            shallowest = -largest_at_nodes(-self.depth.x.array, basal)
            basal.x.array[:] = rheology.basal_stress(thickest, densest, shallowest)

    def residual_form(self, v: Value) -> ufl.Form:
        return momentum.residual(v, self.test, self.ice, self.terms, self.lagged)

    @cached_property
    def _residual(self) -> Load:
        return Load(self.residual_form(self.state.velocity), self.spaces.velocity, frugal=True)

    def residual(self) -> np.ndarray:
        """The owned rows of the VP residual of the state's velocity, assembled from the forms."""
        rows = self._residual()
        rows[self.owned_coast] = 0
        return rows

    def residual_norm(self) -> float:
        return norm(self.comm, self.residual())

    def yardstick(self, residual_norm: Callable[[], float]) -> float:
        """What residuals are relative to: that of v = 0, by the given way of measuring."""
        velocity = self.state.velocity.x.array
        kept = velocity.copy()
        velocity[:] = 0
        at_rest = residual_norm()
        velocity[:] = kept
        pressure = owned(self.ice.strength)[:, 0] * np.sqrt(self.cells.area[: self.cells.owned])
        cells = self.spaces.cell.dofmap.index_map.size_global
        return max(at_rest, PRESSURE_SHARE * ordered_norm(self.comm, pressure, cells), TINY)

    def relative_residual(self) -> float:
        return self.residual_norm() / self.yardstick(self.residual_norm)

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
