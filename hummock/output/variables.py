"""The one table of the output's fields: names, places, units and CF standard names."""

from typing import NamedTuple

# The version of the output folder's files, other than the checkpoints and the case.
FORMAT = 2


class Variable(NamedTuple):
    location: str
    units: str
    long_name: str
    standard_name: str | None = None


FIELDS = {
    "u": Variable("edge", "m s-1", "ice velocity along x", "sea_ice_x_velocity"),
    "v": Variable("edge", "m s-1", "ice velocity along y", "sea_ice_y_velocity"),
    "thickness": Variable("face", "m", "ice volume per area of sea", "sea_ice_thickness"),
    "concentration": Variable("face", "1", "ice concentration", "sea_ice_area_fraction"),
    "strength": Variable("face", "N m-1", "ice strength P", "compressive_strength_of_sea_ice"),
    "divergence": Variable("face", "s-1", "divergence", "divergence_of_sea_ice_velocity"),
    "shear": Variable("face", "s-1", "shear rate, the difference of the principal strain rates"),
    "deformation": Variable("face", "s-1", "deformation rate Delta of the viscous-plastic law"),
    "stress_xx": Variable("face", "N m-1", "vertically integrated stress, xx"),
    "stress_yy": Variable("face", "N m-1", "vertically integrated stress, yy"),
    "stress_xy": Variable("face", "N m-1", "vertically integrated stress, xy"),
    "principal_stress_1": Variable("face", "1", "larger principal stress over P"),
    "principal_stress_2": Variable("face", "1", "smaller principal stress over P"),
}

GEOGRAPHIC_FIELDS = {
    "u_east": Variable("edge", "m s-1", "eastward ice velocity", "eastward_sea_ice_velocity"),
    "v_north": Variable("edge", "m s-1", "northward ice velocity", "northward_sea_ice_velocity"),
}

# One number for each record, from the diagnostics.
SERIES = {
    "velocity_error": Variable("", "1", "relative distance of the velocity from the step's converged one"),
    "residual": Variable("", "1", "residual of the viscous-plastic equation, relative to that of rest"),
}

# What each number of `edge_boundary` stands for.
BOUNDARY_KINDS = ("interior", "coast", "slip", "open", "moving")

COORDINATES = {
    "lon": ("degrees_east", "longitude"),
    "lat": ("degrees_north", "latitude"),
    "x": ("m", "projection_x_coordinate"),
    "y": ("m", "projection_y_coordinate"),
}


def is_taken(name: str) -> bool:
    """Whether the output has a variable or a dimension of this name, whatever the run."""
    places = ("node", "edge", "face")
    others = ("time", "mesh", "crs", "two", "three", "velocity", "speed", *places)
    return name in (*FIELDS, *GEOGRAPHIC_FIELDS, *SERIES, *others) or name.partition("_")[0] in places
