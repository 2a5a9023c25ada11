"""The model: a mesh, its forcing and its state, advanced a step at a time."""

import math
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, fields
from fractions import Fraction
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import Any

import dolfinx
import numpy as np
from dolfinx import fem

from .errors import HummockError
from .forms.momentum import Term
from .forms.parameters import EARTH_ROTATION, PLANE_CORIOLIS, Physics
from .forms.spaces import MapScale, Spaces
from .inputs.drivers import Inputs, require_finite
from .inputs.forcing import Field, Forcing, describe
from .meshes.distribute import tagged_facets
from .output.diagnostics import Diagnostics
from .output.snapshot import Snapshots
from .parallel import together
from .simulation import Simulation
from .solvers import transport as tracers
from .solvers.errors import ConvergenceWarning, SolverError, warn
from .solvers.problem import Convergence, Problem, StrengthLaw
from .solvers.settings import MEVP, Implicit, Subcycled, Transport
from .solvers.stepper import Stepper
from .units import format_time


@dataclass
class Clock:
    """The time, which is exact so that it does not drift, and what accumulates with it."""

    time: Fraction = Fraction(0)
    steps: int = 0
    gradient_integral: float = 0.0
    least_viscosity: float = math.inf
    unconverged_steps: int = 0
    stepping_seconds: float = 0.0


class Model:
    """Sea ice on a mesh, starting from rest. Every method is collective.

    Args:
        mesh: A triangular mesh in metres, with ghost cells if it is distributed.
        forcing: Wind, current, depth and sources.
        thickness, concentration: The initial ice: constants, functions of x, or `NetCDF` files.
        time_step: In seconds.
        physics: The physical parameters.
        space: The velocity space: "CR", "P1", "P2" or "DG1".
        penalty: γ, the weight of the penalty on jumps. 0 gives the unstabilised CR element.
        solver: `MEVP`, `EVP`, `ExplicitVP`, `Picard` or `Newton`.
        transport: Whether thickness and concentration move, or a `Transport` that says how.
        open_boundaries: The tags of the boundaries that are free of stress and let ice through.
        per_ice_area: Whether `thickness` is that of the floes, and so to be multiplied by the
            concentration. By default it is if its file says so, or if it is a constant beside a
            concentration from a file.
        start, calendar: The date at time 0, such as "2022-12-01 06:00", and its CF calendar. By
            default they are those of the first record in the forcing's files.
        terms: Functions of (v, φ, ice) that give UFL forms to add to the momentum residual.
        strength: A function of (h, A) in UFL, to replace Hibler's ice strength.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        forcing: Forcing | None = None,
        *,
        thickness: Field = 1.0,
        concentration: Field = 1.0,
        time_step: float = 600.0,
        physics: Physics | None = None,
        space: str = "CR",
        penalty: float = 1.0,
        solver: Subcycled | Implicit | None = None,
        transport: bool | Transport = True,
        open_boundaries: Sequence[str | int] = (),
        per_ice_area: bool | None = None,
        start: object = None,
        calendar: str | None = None,
        terms: Sequence[Term] = (),
        strength: StrengthLaw | None = None,
    ) -> None:
        self.mesh, self.comm, self.time_step = mesh, mesh.comm, time_step
        self.forcing, self.physics = forcing or Forcing(), physics or Physics()
        self.solver = solver or MEVP()
        self.transport = Transport() if transport is True else transport or None
        self._check(space, penalty)

        self.projection = getattr(mesh, "projection", None)
        scale = self.projection and MapScale(self.projection.at_pole, self.projection.growth)
        if isinstance(open_boundaries, str | int):
            open_boundaries = [open_boundaries]
        self.spaces = Spaces(mesh, space, scale, tagged_facets(mesh, open_boundaries))
        self._problem = Problem(self.spaces, self.physics, penalty, self.solver, terms, strength)
        self.state = self._problem.state
        self._clock = Clock()
        self.convergence: Convergence | None = None
        given = {f.name: getattr(self.forcing, f.name) for f in fields(self.forcing)}
        given |= {"concentration": concentration, "thickness": thickness}
        self._inputs = Inputs(self.spaces, self.projection, start, calendar, given)
        self.start = self._inputs.start
        self._bind_inputs(per_ice_area, isinstance(thickness, Real))
        self._problem.begin_step(time_step)
        self._stepper = Stepper(self._problem, self.solver, self.transport)
        self.backend = self._stepper.backend

        # What a checkpoint must share with this model.
        self._identity: dict[str, Any] = {
            "discretisation.space": space,
            "discretisation.penalty": float(penalty),
            "solver.name": self.solver.name,
            "solver.lagged": self._problem.lagged,
            "solver.damping_time": getattr(self.solver, "damping_time", None),
            "transport.enabled": bool(self.transport),
            **{f"transport.{k}": v for k, v in asdict(self.transport or Transport()).items()},
            **{f"physics.{k}": v for k, v in asdict(self.physics).items()},
            **{name: describe(field) for name, field in given.items()},
            "thickness.per_ice_area": per_ice_area,
            "time.start": f"{self.start} ({self.start.calendar})",
            "mesh.open_boundaries": sorted(map(str, open_boundaries)),
            "terms": len(terms),
            "strength": "a function" if strength else "Hibler's",
        }

    def __repr__(self) -> str:
        edges = self.mesh.topology.index_map(1).size_global
        return f"Model({edges} edges, {self.spaces.name}, {self.solver!r}, t = {self.time:g} s)"

    def _check(self, space: str, penalty: float) -> None:
        mesh = self.mesh
        if (
            mesh.topology.cell_name() != "triangle"
            or mesh.geometry.dim != 2
            or mesh.geometry.cmaps[0].degree != 1
        ):
            raise HummockError("the mesh must be of straight triangles with two coordinates")
        if self.comm.size > 1 and not self.comm.allreduce(mesh.topology.index_map(2).num_ghosts):
            mesh.topology.create_connectivity(1, 2)
            if self.comm.allreduce(len(mesh.topology.interprocess_facets())):
                raise HummockError("the mesh has no ghost cells; make it with GhostMode.shared_facet")
        if not 0 < self.time_step < math.inf:
            raise HummockError(f"time_step must be positive, not {self.time_step}")
        if not 0 <= penalty < math.inf:
            raise HummockError(f"penalty must be at least 0, not {penalty}")
        if space == "DG1" and penalty < 1:
            raise HummockError(f"DG1 is unstable with a penalty of {penalty:g}; it needs at least 1")
        if not isinstance(self.solver, Subcycled | Implicit):
            raise HummockError(f"solver must be an object such as MEVP(), not {self.solver!r}")
        if self.physics.grounding and self.forcing.depth is None:
            raise HummockError("grounding needs the depth of the sea; give it in the forcing")

    def _bind_inputs(self, per_ice_area: bool | None, constant_thickness: bool) -> None:
        inputs, ice, state = self._inputs, self._problem.ice, self.state
        f: Any = self.physics.coriolis
        if f is None and self.projection:
            f = 2 * EARTH_ROTATION * self.projection.points(inputs.nodes)[2]
        ice.coriolis.x.array[:] = PLANE_CORIOLIS if f is None else f

        reader = inputs.set_initial("thickness", state.thickness, math.inf)
        observed = inputs.set_initial("concentration", state.concentration, 1).from_files
        if per_ice_area is None:
            per_ice_area = reader.per_ice_area or (observed and constant_thickness)
        if per_ice_area:
            state.thickness.x.array[:] *= state.concentration.x.array

        inputs.drive("wind", ice.wind)
        inputs.drive("ocean", ice.ocean)
        if self._problem.depth is not None:
            inputs.drive("depth", self._problem.depth)
        self._sources: list[np.ndarray | None] = [None, None]
        for index, name in enumerate(("thickness_source", "concentration_source")):
            if getattr(self.forcing, name) is not None:
                inputs.drive(name, source := fem.Function(self.spaces.cell))
                self._sources[index] = source.x.array

    @property
    def time(self) -> float:
        """Model time, in seconds from the start."""
        return float(self._clock.time)

    @property
    def steps(self) -> int:
        return self._clock.steps

    def step(self, length: float | None = None) -> Convergence:
        """Advance by `time_step`, or by `length` seconds. A step that fails changes nothing."""
        k = self.time_step if length is None else length
        if not 0 < k < math.inf:
            raise HummockError(f"a step must have a positive length, not {k}")
        return self._step(Fraction(str(k)))

    def _step(self, length: Fraction) -> Convergence:
        began, clock = time.perf_counter(), self._clock
        self._stepper.gauge.forget_step()
        try:
            self._inputs.update(self.time)
            outcome = self._advance(float(length))
        except (HummockError, SolverError) as error:
            message = f"step {self.steps + 1}, from t = {format_time(self.time)}: {error}"
            raise type(error)(message) from error.__cause__
        gradient_squared, least_viscosity = self._stepper.energy_terms()
        clock.gradient_integral += float(length) * gradient_squared
        clock.least_viscosity = min(clock.least_viscosity, least_viscosity)
        clock.unconverged_steps += not outcome.converged
        clock.time += length
        clock.steps += 1
        self._stepper.gauge.note(clock.steps, outcome)
        clock.stepping_seconds += time.perf_counter() - began
        return outcome

    def _advance(self, k: float) -> Convergence:
        problem, state = self._problem, self.state
        self.convergence = None
        with self._stepper.attempt(k):
            self._require_finite(problem.ice.strength)
            with np.errstate(all="ignore"):
                outcome = self._stepper.momentum.solve()
            self._require_finite(state.velocity)
            self._judge(outcome)
            if self._stepper.transport:
                self._stepper.transport.advance()
            tracers.finish(problem, self._sources)
            self._require_finite(state.thickness, state.concentration)
        self.convergence = outcome
        return outcome

    def _require_finite(self, *functions: fem.Function) -> None:
        def check(functions: Sequence[fem.Function]) -> None:
            with together(self.comm, "cannot check the state"):
                for f in functions:
                    require_finite(f.x.array, self._inputs.sites(f.name))

        try:
            check(functions)
        except HummockError:
            # By now it has spread, so name the input that it came from if there is one.
            old = self._problem.previous
            check([old.thickness, old.concentration, self._problem.ice.strength, old.velocity])
            raise

    def _judge(self, outcome: Convergence) -> None:
        if outcome.converged:
            return
        solver: Any = self.solver
        if outcome.residuals:
            missed = f"the residual is {outcome.residuals[-1]:.2g} and the tolerance {solver.tolerance:g}"
            remedy = "allow more iterations"
        else:
            missed = f"the error is about {outcome.error:.2g} and the accuracy {solver.accuracy:g}"
            remedy = "raise solver.accuracy"
        message = (
            f"{type(solver).__name__} did not converge: after {outcome.iterations} iterations "
            f"{missed} ({outcome.reason})"
        )
        if not solver.allow_unconverged:
            raise SolverError(f"{message}; {remedy}, shorten the step or set solver.allow_unconverged")
        count = self._clock.unconverged_steps + 1
        if count.bit_count() == 1:
            message = f"step {self.steps + 1}: {message}; unconverged steps so far: {count}"
            warn(self.comm, message, ConvergenceWarning)

    def run(
        self,
        until: float,
        output: str | Path | None = None,
        *,
        output_every: float | None = None,
        checkpoint_every: float | None = None,
        resume: bool = False,
        overwrite: bool = False,
        progress: bool = True,
        after_step: Callable[["Model"], object] | None = None,
    ) -> dict[str, Any]:
        """Advance to the model time `until`, writing to the folder `output`, and return the summary.

        The first and last times are always written and checkpointed. A folder that holds a run is
        refused unless `resume` continues that run or `overwrite` replaces it.
        """
        simulation = Simulation(self, until, output_every, checkpoint_every, progress, after_step)
        return simulation.run(output, resume, overwrite)

    # These refer back weakly, so that a model in a parameter sweep frees its MPI communicators as
    # soon as it is dropped. MPICH has only about two thousand.
    @cached_property
    def _diagnostics(self) -> Diagnostics:
        return Diagnostics(weakref.proxy(self))

    @cached_property
    def _snapshots(self) -> Snapshots:
        return Snapshots(weakref.proxy(self))

    def diagnostics(self) -> dict[str, float]:
        """Means, norms, E(v) and the solver's error, the same on every rank. docs/output.md lists them."""
        self._stepper.gauge.measure()
        return self._diagnostics()

    def snapshot(self) -> dict[str, np.ndarray]:
        """The mesh and fields as in fields.nc, whole on rank 0. Other ranks get an empty dict."""
        return self._snapshots.mesh() | self._snapshots.fields()
