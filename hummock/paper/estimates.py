"""Both sides of the paper's two H¹ estimates, followed along a run."""

import math

import numpy as np
import ufl
from dolfinx import fem

from hummock.errors import HummockError
from hummock.forms import diagnostics
from hummock.meshes.distribute import bounds
from hummock.model import Model
from hummock.settings.solvers import EVP
from hummock.solvers.grid.assembly import integral

KORN = 0.5


class EnergyEstimates:
    """Evaluates both sides of the energy estimates of Mehlmann and Korn (2021) along a run.

    Make one before the first step, and call it after each, as in `model.run(..., after_step=estimates)`.
    The theorems assume uniform thickness and concentration, no transport, and linear water drag.

    Args:
        model: A model that has not yet taken a step.
        drag_speed: For a model with quadratic drag, the speed in m/s at which the right-hand sides
            linearise it.
    """

    def __init__(self, model: Model, drag_speed: float | None = None) -> None:
        speed = model.physics.linear_drag_speed or drag_speed
        if speed is None or model.steps:
            raise HummockError(
                "the estimates need a model at its start, before any step, "
                "and linear drag (physics.linear_drag_speed) or a drag_speed"
            )
        if model.core.memory:
            raise HummockError(f"the estimates are for viscous-plastic ice, and not for {model.core.method}")
        if fields := model.physics.fields():
            raise HummockError(f"the estimates need a constant physics.{next(iter(fields))}, not a field")
        self._model = model
        self._friction = model.physics.water_density * model.physics.water_drag * speed
        low, high = bounds(model.mesh)
        # That of the bounding box holds for any domain inside it.
        self._poincare = 1 / (math.pi**2 * float(np.sum((high - low) ** -2.0)))

        ice = model.core.problem.ice
        wind, ocean = self._old = [fem.Function(model.spaces.velocity) for _ in range(2)]
        self._old_step = fem.Constant(model.mesh, math.inf)
        force = diagnostics.data_force(ice, ice.wind, ice.ocean, self._friction)
        rate = (force - diagnostics.data_force(ice, wind, ocean, self._friction)) / self._old_step
        self._force_squared = integral(ice.work(force, force), model.comm)
        self._sum_squared = integral(ice.work(rate + force, rate + force), model.comm)
        self._start_squared = integral(ice.work(force / ufl.max_value(ice.mass, 1e-9), force), model.comm)
        self._vp_integral = self._evp_integral = self._start = self._time = 0.0

    def __call__(self, model: Model) -> None:
        """Add the last step to the integrals over time.

        Args:
            model: The model that the estimates were made for.
        """
        if not self._time:
            self._start = self._start_squared()
        k, self._time = model.time - self._time, model.time
        self._vp_integral += k * self._force_squared()
        self._evp_integral += k * self._sum_squared()
        self._old_step.value = k
        for old, new in zip(
            self._old, (model.core.problem.ice.wind, model.core.problem.ice.ocean), strict=True
        ):
            old.x.array[:] = new.x.array

    def sides(self) -> dict[str, float]:
        """Return the sides so far: `vp_left`, `vp_right`, `evp_left` and `evp_right`.

        The manual's page on the paper gives the formulas. `evp_right` has the constant that follows from
        the paper's proof. `evp_right_as_printed` has that of its theorem, in which the least viscosity and
        the damping time have changed places.
        """
        now = self._model.diagnostics()
        energy, zeta = now["energy"], now["least_viscosity"]
        T = getattr(self._model.solver, "damping_time", EVP.damping_time)
        scale = self._poincare / (KORN * zeta) if zeta else math.inf
        # From rest, ∂v/∂t = R / (ρh) is the only initial term.
        rest = (T / 4 + 1 / T) * self._start + T / (4 * self._friction) * self._evp_integral
        return {
            "vp_left": KORN / 4 * energy,
            "vp_right": scale * self._vp_integral,
            "evp_left": KORN / (2 * T) * energy,
            "evp_right": rest + scale * T / 2 * self._evp_integral,
            "evp_right_as_printed": rest + self._poincare * zeta / (2 * KORN * T) * self._evp_integral,
        }
