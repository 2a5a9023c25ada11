"""What can be fitted."""

CONSTANTS = (
    "ice_strength",
    "strength_decay",
    "strength_exponent",
    "air_drag",
    "water_drag",
    "turning_angle",
    "ellipse_ratio",
    "plastic_potential_ratio",
    "tensile_strength",
    "min_deformation",
    "linear_drag_speed",
)
