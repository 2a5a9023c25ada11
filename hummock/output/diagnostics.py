"""The numbers that describe a model's state as a whole."""

import math
from collections.abc import Callable
from functools import cached_property

from mpi4py import MPI

import numpy as np

from hummock.forms import diagnostics
from hummock.output.sections import ICE_EDGE
from hummock.output.singular_point import SingularPoint
from hummock.output.snapshot import Snapshots
from hummock.output.variables import NOT_ELASTIC
from hummock.solvers.grid.assembly import integral, owned, total
from hummock.solvers.growth.budgets import Budgets
from hummock.solvers.momentum.solver import Momentum
from hummock.solvers.time_steps.time_error import TimeError


class Diagnostics:
    """The row of diagnostics.csv for the present state. Collective."""

    def __init__(
        self, snapshots: Snapshots, momentum: Momentum, time_error: TimeError, budgets: Budgets
    ) -> None:
        self._snapshots, self._momentum = snapshots, momentum
        self._time_error, self._budgets = time_error, budgets
        projection, self._singular_point = snapshots.projection, None
        if projection and not projection.hemisphere:
            self._singular_point = SingularPoint(snapshots.problem, projection)
            self._singular_point.watch()

    def __call__(self, thrifty: bool, automatic: bool) -> dict[str, float]:
        """If `thrifty`, the solver's error is measured only if that adds little to the cost of the run.

        `automatic` says that the substeps are.
        """
        momentum, estimate = self._momentum, self._momentum.velocity_error
        momentum.free_scratch()
        (estimate.measure_if_affordable if thrifty else estimate.measure)()
        solved = self._snapshots.local.holds_step and not momentum.elastic
        residual = momentum.relative_residual() if solved else math.nan
        momentum.free_scratch()
        self._time_error.watch(automatic, ending=not thrifty)
        if self._singular_point:
            self._singular_point.watch()
        row = self._of_state(residual) | {"time_error": self._time_error.total()} | self._budgets.totals()
        return {name: value for name, value in row.items() if not (momentum.elastic and name in NOT_ELASTIC)}

    @cached_property
    def _jump_squared(self) -> Callable[[], float]:
        problem = self._snapshots.problem
        return integral(diagnostics.jump_squared(problem.spaces, problem.state.velocity), problem.comm)

    def _of_state(self, residual: float) -> dict[str, float]:
        problem = self._snapshots.problem
        comm, state, clock = problem.comm, problem.state, problem.state.clock
        area = problem.cells.area[: problem.cells.owned]

        def over_area(values: np.ndarray | float) -> float:
            return total(comm, np.sum(area * values))

        edges = problem.spaces.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[: len(area)]
        speed = np.hypot(*self._snapshots.local.on_edges(state.mean_velocity))[edges]
        whole, ice_area = over_area(1.0), over_area(owned(state.concentration)[:, 0])
        least_viscosity = clock.least_viscosity if clock.steps else math.nan
        return {
            "time": float(clock.time),
            "steps": clock.steps,
            "mean_speed": over_area(speed.mean(axis=1)) / whole,
            "rms_speed": math.sqrt(over_area((speed**2).mean(axis=1)) / whole),
            "max_speed": total(comm, speed.max(initial=0.0), MPI.MAX),
            "mean_concentration": ice_area / whole,
            "ice_area": ice_area,
            "volume": over_area(owned(state.thickness)[:, 0]),
            "gradient_squared": problem.gradient_squared(),
            "jump_squared": self._jump_squared(),
            "least_viscosity": least_viscosity,
            "energy": least_viscosity * clock.gradient_integral if clock.steps else 0.0,
            "residual": residual,
            **state.tally.report(),
            "extent": over_area(owned(state.concentration)[:, 0] >= ICE_EDGE),
            **{
                f"total_{name}": over_area((owned(f) * owned(getattr(state, problem.carriers[name])))[:, 0])
                for name, f in state.tracers.items()
            },
        }
