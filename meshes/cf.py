"""Recognising coordinates in NetCDF files, which follow the CF conventions more or less."""

import re

import netCDF4
import numpy as np

NAMES = {
    "lon": r"(.*_)?([cveutf]?lon|longitude|xlong|glam[tuvf])(_.*)?",
    "lat": r"(.*_)?([cveutf]?lat|latitude|xlat|gphi[tuvf])(_.*)?",
}
STANDARD_NAMES = {
    "longitude": "lon",
    "latitude": "lat",
    "projection_x_coordinate": "x",
    "projection_y_coordinate": "y",
    "grid_longitude": "x",
    "grid_latitude": "y",
}


def attribute(owner: netCDF4.Variable | netCDF4.Dataset, name: str, default: str = "") -> str:
    """An attribute as text, whatever the case of its name."""
    found = [key for key in owner.ncattrs() if key.lower() == name.lower()]
    return str(owner.getncattr(found[0])).strip() if found else default


def units(variable: netCDF4.Variable) -> str | None:
    """A coordinate's units as m, km, degrees or radians, if they are any of those."""
    text = attribute(variable, "units").lower()
    patterns = {"degrees": "deg.*", "radians": "rad.*", "m": "m|met(re|er)s?", "km": "km|kilomet(re|er)s?"}
    return next((name for name, pattern in patterns.items() if re.fullmatch(pattern, text)), None)


def axis(variable: netCDF4.Variable) -> str | None:
    """Whether a variable is "lon", "lat", or the "x" or "y" of some other system."""
    name, standard = variable.name.lower(), attribute(variable, "standard_name")
    # ICON calls its true longitudes, which are in radians, grid_longitude.
    if standard in STANDARD_NAMES and not (standard.startswith("grid_") and units(variable) == "radians"):
        return STANDARD_NAMES[standard]
    if found := re.fullmatch(r"degrees?_?(e|n)(ast|orth)?", attribute(variable, "units").lower()):
        return "lon" if found[1] == "e" else "lat"
    for kind, pattern in NAMES.items():
        if re.fullmatch(pattern, name) and units(variable) not in ("m", "km"):
            return kind
    for kind, rotated in (("x", "rlon"), ("y", "rlat")):
        if attribute(variable, "axis").lower() == kind or re.fullmatch(
            rf"(.*_)?{kind}(c|grid)?|{rotated}", name
        ):
            return kind
    return None


def values(variable: netCDF4.Variable) -> np.ndarray:
    """A coordinate's values in double precision, with NaN where they are missing."""
    variable.set_auto_maskandscale(True)
    return np.ma.filled(np.ma.asarray(variable[...], float), np.nan)


def degrees(variable: netCDF4.Variable) -> np.ndarray:
    return np.degrees(values(variable)) if units(variable) == "radians" else values(variable)
