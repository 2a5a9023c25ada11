"""The numbers that describe a model's state as a whole."""

import math
from typing import TYPE_CHECKING

from mpi4py import MPI

import numpy as np

from ..forms import diagnostics
from ..solvers.assembly import integral, owned, total

if TYPE_CHECKING:
    from ..model import Model


class Diagnostics:
    def __init__(self, model: "Model") -> None:
        self._model = model
        self._jump_squared = integral(
            diagnostics.jump_squared(model.spaces, model.state.velocity), model.comm
        )

    def __call__(self) -> dict[str, float]:
        model, comm = self._model, self._model.comm
        problem, clock, state = model._problem, model._clock, model.state
        area = problem.cells.area[: problem.cells.owned]

        def over_area(values: np.ndarray | float) -> float:
            return total(comm, np.sum(area * values))

        edges = model.mesh.topology.connectivity(2, 1).array.reshape(-1, 3)[: len(area)]
        speed = np.hypot(*model._snapshots.edge_velocity().T)[edges]
        whole, ice_area = over_area(1.0), over_area(owned(state.concentration)[:, 0])
        least_viscosity = clock.least_viscosity if clock.steps else math.nan
        return {
            "time": model.time,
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
            "residual": model._stepper.relative_residual() if model.convergence else math.nan,
            **model._stepper.gauge.report(),
        }
