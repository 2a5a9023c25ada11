"""Recognising coordinates: by their attributes, with cf-xarray's criteria, and failing that by name."""

import re

import numpy as np
from cf_xarray.criteria import coordinate_criteria

from hummock.conventions import units
from hummock.conventions.datasets import Variable

NAMES = {
    "lon": r"(.*_)?([cveutf]?lonc?|longitude|xlong|glam[tuvf])(_.*)?",
    "lat": r"(.*_)?([cveutf]?latc?|latitude|xlat|gphi[tuvf])(_.*)?",
}
VERTICAL = (
    r".*(depth|lev|height|nz|layer|siglay|sigma|isobaric|pressure|altitude|bottom_top).*|z.?|z_l|"
    r"st_ocean|s_rho|k"
)


def meets(variable: Variable, axis: str, *attributes: str) -> bool:
    """Whether these attributes, or any, mark a variable as "longitude", "X", "vertical" or the like."""
    criteria = coordinate_criteria[axis]
    return any(
        variable.attribute(name).lower() in map(str.lower, criteria[name])
        for name in attributes or criteria
        if name in criteria
    )


def angle_units(variable: Variable) -> str | None:
    text = variable.units.lower()
    return "degrees" if text.startswith("deg") else "radians" if text.startswith("rad") else None


def metres(variable: Variable) -> float | None:
    """The size of its unit, if that is a length."""
    return units.factor(variable.units, "m")


def _points_east_or_north(variable: Variable) -> bool:
    return bool(re.fullmatch(r"degrees?[_ ]?(e(ast)?|n(orth)?)", variable.units.lower()))


def is_rotated(variable: Variable) -> bool:
    # Degrees east outrank a name, such as ROMS's grid_longitude_at_cell_center, unless this is a plain axis
    # with CF's own name for a rotated one: files often give those the wrong units.
    certain = variable.standard_name in ("grid_longitude", "grid_latitude", "") and len(variable.dims) == 1
    if _points_east_or_north(variable) and not certain:
        return False
    # ICON calls its true longitudes, which are in radians, grid_longitude.
    if variable.standard_name.startswith("grid_l"):
        return angle_units(variable) != "radians"
    return not variable.standard_name and (
        variable.name in ("rlon", "rlat") or "rotated" in variable.long_name
    )


def horizontal(variable: Variable) -> str | None:
    """Whether a variable is "lon", "lat", or the "x" or "y" of some other system."""
    name, rotated = variable.name.lower(), is_rotated(variable)
    if not variable.numeric:
        return None
    for kind, angle, axis, other in (("lon", "longitude", "X", "x"), ("lat", "latitude", "Y", "y")):
        if meets(variable, axis, "standard_name"):
            return kind if variable.standard_name.startswith("grid_") and not rotated else other
        spelt_freely = re.fullmatch(
            rf"degrees?[_ ]?{'e(ast)?' if kind == 'lon' else 'n(orth)?'}", variable.units.lower()
        )
        if meets(variable, angle, "standard_name", "units", "_CoordinateAxisType") or spelt_freely:
            return other if rotated else kind
    for (kind, pattern), other in zip(NAMES.items(), "xy", strict=True):
        if re.fullmatch(pattern, name) and not metres(variable):
            return other if rotated else kind
    for kind, turned in (("x", "rlon"), ("y", "rlat")):
        marked = meets(variable, kind.upper(), "axis", "cartesian_axis", "_CoordinateAxisType")
        if marked or re.fullmatch(rf"(.*_)?{kind}(c|grid)?|{turned}", name):
            return kind
    return None


def is_vertical(name: str, variable: Variable | None) -> bool:
    if variable and (
        meets(variable, "Z") or meets(variable, "vertical") or units.factor(variable.units, "Pa")
    ):
        return True
    return bool(re.fullmatch(VERTICAL, name.lower()))


def degrees(variable: Variable, values: np.ndarray) -> np.ndarray:
    """A longitude's or latitude's values in degrees east or north."""
    text = variable.units.lower()
    if re.fullmatch(r"degrees?[_ ](w(est)?|s(outh)?)", text):
        return -values
    return np.degrees(values) if angle_units(variable) == "radians" else values
