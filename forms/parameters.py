"""Physical constants and the switches that choose between formulations."""

import math
from dataclasses import dataclass, fields

PLANE_CORIOLIS = 1.46e-4
EARTH_ROTATION = 7.2921e-5

# With τ times A, open water would have no equation at all. This floor on A gives it free drift.
LEAST_DRAG_WEIGHT = 1e-20
# Floor on the free-drift speed (m/s) that damps the iterations where the ice has no mass.
LEAST_DRIFT = 1e-3
# Keeps 0/0 out of quotients and out of the derivatives of square roots.
TINY = 1e-100

# Lemieux et al. (2015, 2016).
GROUNDING_STRESS = 15.0
GROUNDING_KEEL_RATIO = 7.5
GROUNDING_DECAY = 20.0
GROUNDING_DEPTH = 30.0
GROUNDING_SPEED = 5e-5

MAY_BE_ZERO = ("air_drag", "ice_strength", "strength_decay")


@dataclass(frozen=True, kw_only=True)
class Physics:
    """The parameters of the momentum equation, in SI units.

    `coriolis=None` means 2Ω sin(latitude) on a geographic mesh and 1.46e-4 /s on a plane.
    `linear_drag_speed` replaces |v_w − v| in the water drag, as the energy estimates assume.
    """

    ice_density: float = 900.0
    air_density: float = 1.3
    water_density: float = 1026.0
    air_drag: float = 1.2e-3
    water_drag: float = 5.5e-3
    coriolis: float | None = None
    ice_strength: float = 27.5e3
    strength_decay: float = 20.0
    ellipse_ratio: float = 2.0
    min_deformation: float = 2e-9
    drag_times_concentration: bool = False
    replacement_pressure: bool = False
    grounding: bool = False
    linear_drag_speed: float | None = None

    def __post_init__(self) -> None:
        for name, value in self.numbers().items():
            if not math.isfinite(value):
                raise ValueError(f"Physics: {name} must be finite, not {value}")
            if name in MAY_BE_ZERO and value < 0:
                raise ValueError(f"Physics: {name} must not be negative, but is {value}")
            if name not in (*MAY_BE_ZERO, "coriolis") and value <= 0:
                raise ValueError(f"Physics: {name} must be positive, but is {value}")

    def numbers(self) -> dict[str, float]:
        """The numerical parameters that are set, by name."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.type is not bool}
        return {name: float(value) for name, value in values.items() if value is not None}
