"""Finding a quantity in a NetCDF file, and turning its numbers into SI values or NaN."""

import re
from typing import Any, NamedTuple

import netCDF4
import numpy as np

from hummock.inputs.settings import QUANTITIES
from hummock.meshes.cf import attribute
from hummock.units import DIMENSIONS, normalise


class Names(NamedTuple):
    """Standard names, and then usual names in lower case, best first."""

    standard: str
    usual: str


COMPONENTS = {
    "wind": (
        Names(
            "eastward_wind x_wind grid_eastward_wind",
            "u10 10u u10m u_10m u_10 u_10_mod uas uwnd uwind u_wind wind_u ugrd u",
        ),
        Names(
            "northward_wind y_wind grid_northward_wind",
            "v10 10v v10m v_10m v_10 v_10_mod vas vwnd vwind v_wind wind_v vgrd v",
        ),
    ),
    "ocean": (
        Names(
            "surface_eastward_sea_water_velocity eastward_sea_water_velocity "
            "sea_water_x_velocity x_sea_water_velocity",
            "uo uos ssu uocn uvel vozocrtx water_u vxo unod u",
        ),
        Names(
            "surface_northward_sea_water_velocity northward_sea_water_velocity "
            "sea_water_y_velocity y_sea_water_velocity",
            "vo vos ssv vocn vvel vomecrty water_v vyo vnod v",
        ),
    ),
    "velocity": (
        Names("eastward_sea_ice_velocity sea_ice_x_velocity", "siu usi uice u_ice uvel u"),
        Names("northward_sea_ice_velocity sea_ice_y_velocity", "siv vsi vice v_ice vvel v"),
    ),
    "tracer": (Names("", ""),),
    "tracer_source": (Names("", ""),),
    "concentration": (
        Names(
            "sea_ice_area_fraction",
            "siconc sic aice a_ice ice_conc icec ci fice concentration cdr_seaice_conc "
            "cdr_seaice_conc_monthly",
        ),
    ),
    "thickness": (
        Names("sea_ice_thickness", "sivol hi m_ice heff sithick sit hice sea_ice_thickness thickness"),
    ),
    "depth": (
        Names(
            "sea_floor_depth_below_geoid sea_floor_depth_below_sea_surface "
            "sea_floor_depth_below_mean_sea_level "
            "sea_floor_depth_below_sea_level sea_floor_depth height_above_mean_sea_level bedrock_altitude",
            "deptho bathymetry bathy bathy_metry depth h elevation topo z zbar_n_bottom",
        ),
    ),
}
UPWARD = r"elevation|topo|z|zbar_._bottom|height_above.*|.*altitude"
KNOT = 1852 / 3600
FRACTIONS = (
    "1",
    "1.0",
    "fraction",
    "frac",
    "(0-1)",
    "0-1",
    "[0-1]",
    "0to1",
    "dimensionless",
    "unitless",
    "-",
)


def find(data: netCDF4.Dataset, names: Names, given: str | None) -> netCDF4.Variable | None:
    """The variable that holds a component, or None."""
    fields = {name: v for name, v in data.variables.items() if v.ndim and name not in data.dimensions}
    by_lower = {name.lower(): v for name, v in fields.items()}
    if given:
        return fields.get(given, by_lower.get(given.lower()))
    usual = [by_lower[name] for name in names.usual.split() if name in by_lower]
    for standard in names.standard.split():
        found = [v for v in fields.values() if attribute(v, "standard_name") == standard]
        if preferred := [v for v in usual if v in found]:
            return preferred[0]
        if len(found) > 1:
            raise ValueError(
                f"{', '.join(v.name for v in found)} are all {standard}; name one as the variable"
            )
        if found:
            return found[0]
    # A bare "u" may be a wind, a current or the ice's own drift.
    others = [medium for medium in ("wind", "sea_water", "sea_ice") if medium not in names.standard]
    return next((v for v in usual if not any(m in attribute(v, "standard_name") for m in others)), None)


def _numbers(variable: netCDF4.Variable, *names: str) -> np.ndarray:
    parts = [np.atleast_1d(variable.getncattr(name)) for name in names if name in variable.ncattrs()]
    parts = [part for part in parts if part.dtype.kind in "iuf"]
    return np.concatenate(parts) if parts else np.empty(0)


def unpack(variable: netCDF4.Variable, index: Any) -> np.ndarray:
    """Values with their own file's packing undone, and NaN for fills, flags and invalid values.

    netCDF4's own masking takes a valid range to be packed even where its type shows that it is not.
    """
    variable.set_auto_maskandscale(False)
    raw = np.asarray(variable[index])
    marks = _numbers(variable, "_FillValue", "missing_value", "flag_values")
    if raw.dtype.kind in "iu":
        marks = marks[abs(marks) < 2.0**63].astype(np.int64)
    if raw.dtype.itemsize > 1 and "_FillValue" not in variable.ncattrs():
        marks = np.append(marks, netCDF4.default_fillvals[raw.dtype.str[1:]])
    missing = np.isin(raw, marks.astype(raw.dtype))
    limits = _numbers(variable, "valid_range") if "valid_range" in variable.ncattrs() else None
    low, high = (
        (limits[:1], limits[1:])
        if limits is not None
        else (_numbers(variable, name) for name in ("valid_min", "valid_max"))
    )
    if attribute(variable, "_Unsigned").lower() == "true" and raw.dtype.kind == "i":
        unsigned = f"u{raw.dtype.itemsize}"
        raw = raw.astype(unsigned)
        low, high = (limit.astype(unsigned) if limit.dtype.kind == "i" else limit for limit in (low, high))
    values = (
        raw.astype(float) * _numbers(variable, "scale_factor").prod() + _numbers(variable, "add_offset").sum()
    )
    for limit, beyond in ((low, np.less), (high, np.greater)):
        if limit.size:
            packed = raw.dtype.kind == "f" or limit.dtype.kind != "f"
            missing |= beyond(raw if packed else values, limit[0])
    return np.where(missing | ~(abs(values) < 1e19), np.nan, values)


def unit_factor(variable: netCDF4.Variable, quantity: str, given: str | None) -> float:
    """What takes the variable's values to SI."""
    text = given or attribute(variable, "units") or attribute(variable, "unit")
    dimension = QUANTITIES[quantity].dimension
    if quantity == "tracer":
        return 1.0
    if quantity == "concentration":
        known = {"%": 0.01, "percent": 0.01, "percentage": 0.01, "tenths": 0.1} | dict.fromkeys(
            FRACTIONS, 1.0
        )
        example = '"1" or "%"'
    else:
        known = {name: float(size) for name, size in DIMENSIONS[dimension][1].items()}
        known |= {"speed": dict.fromkeys(("knot", "knots", "kt"), KNOT), "length": {"m3/m2": 1.0}}.get(
            dimension, {}
        )
        example = {"speed": '"m/s"', "length": '"m"', "rate": '"/s"'}[dimension]
    # A depth may name its datum, as in "m NAP".
    unit = normalise(text.split()[0] if quantity == "depth" and text else text.replace("ms-1", "m/s"))
    if unit not in known:
        has = f"has the units {text!r}, which do not suit the {quantity}" if text else "has no units"
        raise ValueError(f"{variable.name} {has}; set {quantity}.units, such as {example}")
    return known[unit]


def points_up(variable: netCDF4.Variable) -> bool:
    """Whether a depth variable is in fact a height."""
    if positive := attribute(variable, "positive").lower():
        return positive == "up"
    return any(
        re.fullmatch(UPWARD, name.lower()) for name in (variable.name, attribute(variable, "standard_name"))
    )


def per_ice_area(variable: netCDF4.Variable) -> bool:
    """Whether a thickness is that of the floes, rather than the volume of ice per area of sea."""
    if methods := re.search(r"area:[^;(]*?mean( where \w+)?", attribute(variable, "cell_methods")):
        return methods[1] == " where sea_ice"
    return variable.name.lower() in ("sithick", "sit", "sea_ice_thickness")


def bounded(values: np.ndarray, quantity: str, factor: float, name: str) -> np.ndarray:
    """Ice within its physical range, with the usual undeclared flags as NaN."""
    if quantity == "concentration":
        # Flags are 101 to 255 in percent, and NSIDC's 251 to 255 also come scaled as fractions.
        flags = values > 1.005 if factor < 1 else abs(values - 2.53) < 0.025
        values = np.where(flags | (values < -0.05), np.nan, values)
        if (values > 1.05).any():
            raise ValueError(
                f"{name} should be a fraction, but reaches {np.nanmax(values):g}; "
                'if it is in percent, set concentration.units = "%"'
            )
        return values.clip(0, 1)
    return np.where(values < -0.5, np.nan, values).clip(0) if quantity == "thickness" else values
