"""What the dimensions of a NetCDF variable mean: its grid, its times and its level."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hummock.inputs import times
from hummock.inputs.forcing import Sites
from hummock.inputs.grids import Grid, Rectilinear, Scattered
from hummock.meshes import cf, sphere
from hummock.meshes.cf import attribute
from hummock.meshes.placing import METRES, infer_units, on_sphere

CRS_ATTRIBUTES = r"(.*_)?((crs|epsg)(_code|_wkt)?|spatial_ref|srid|proj4_?(text|string)?|projection)"
VERTICAL = r".*(depth|lev|height|nz|layer).*|z.?|s_rho|k"
WIND_HEIGHT = 10.0


def time_variable(data: netCDF4.Dataset, variable: netCDF4.Variable) -> netCDF4.Variable | None:
    """The variable with the dates of this one, or None."""
    dated = [v for v in data.variables.values() if re.search(r" since |^day as ", attribute(v, "units"))]
    along = [v for v in dated if v.ndim == 1 and v.dimensions[0] in variable.dimensions]
    found = along or [v for v in dated if v.size == 1]
    found.sort(key=lambda v: (v.name != "valid_time", v.name not in data.dimensions, "ref" in v.name.lower()))
    return found[0] if found else None


def records(data: netCDF4.Dataset, variable: netCDF4.Variable, file: int) -> list[times.Record]:
    if (time := time_variable(data, variable)) is None:
        return []
    units, calendar = attribute(time, "units"), times.calendar_name(attribute(time, "calendar"))
    try:
        dates = times.decode(cf.values(time).ravel(), units, calendar)
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"the times of {time.name}, in {units!r}, cannot be read: {error}") from None
    spans = [(0.0, 0.0)] * len(dates)
    if (name := attribute(time, "bounds")) in data.variables and np.isfinite(
        limits := cf.values(data[name])
    ).all():
        ends = times.decode(limits.ravel(), attribute(data[name], "units", units), calendar)
        found = [
            ((d - a).total_seconds(), (b - d).total_seconds())
            for d, a, b in zip(dates, ends[::2], ends[1::2], strict=True)
        ]
        spans = found if found and np.min(found) >= 0 else spans
    return [
        times.Record(date, file, i, *span) for i, (date, span) in enumerate(zip(dates, spans, strict=True))
    ]


def level(data: netCDF4.Dataset, dimension: str, quantity: str, given: int | None) -> int:
    """The index along a dimension that is neither time nor the grid's: the surface, unless given."""
    size = len(data.dimensions[dimension])
    if size == 1:
        return 0
    if given is not None:
        if not 0 <= given < size:
            raise ValueError(f"{quantity}.level is {given}, but {dimension} has the levels 0 to {size - 1}")
        return given
    axis = data.variables.get(dimension)
    vertical = re.fullmatch(VERTICAL, dimension.lower()) or (axis is not None and attribute(axis, "positive"))
    if vertical and axis is not None and (cf.units(axis) == "m" or quantity == "ocean"):
        return int(abs(abs(cf.values(axis)) - (WIND_HEIGHT if quantity == "wind" else 0)).argmin())
    raise ValueError(
        f"it has {size} values along {dimension}; choose one with {quantity}.level, counting from 0"
    )


def coordinates(data: netCDF4.Dataset, variable: netCDF4.Variable) -> dict[str, netCDF4.Variable]:
    """The best candidate for each of "lon", "lat", "x" and "y" that shares the variable's dimensions."""
    named = attribute(variable, "coordinates").split()
    usable = [
        v for v in data.variables.values() if v.size > 1 and set(v.dimensions) <= set(variable.dimensions)
    ]
    usable.sort(
        key=lambda v: (v.name not in named, v.name not in data.dimensions, not attribute(v, "standard_name"))
    )
    found: dict[str, netCDF4.Variable] = {}
    for candidate in usable:
        if candidate is not variable and (axis := cf.axis(candidate)):
            found.setdefault(axis, candidate)
    return found


def _declared_crs(data: netCDF4.Dataset, variable: netCDF4.Variable) -> Any:
    import pyproj

    owners: list[netCDF4.Variable | netCDF4.Dataset] = [variable, data]
    if (name := attribute(variable, "grid_mapping")) in data.variables:
        owners.insert(0, data[name])
    for owner in owners:
        attributes = {key: owner.getncattr(key) for key in owner.ncattrs()}
        texts = [value for key, value in attributes.items() if re.fullmatch(CRS_ATTRIBUTES, key.lower())]
        # A code or a PROJ string is more often right than a set of CF's parameters.
        for text in [*texts, attributes]:
            try:
                crs = pyproj.CRS.from_cf(text) if isinstance(text, dict) else pyproj.CRS.from_user_input(text)
            except (pyproj.exceptions.CRSError, KeyError):
                continue
            if crs.is_projected or crs.is_derived:
                return crs
    return None


def _metres(variable: netCDF4.Variable) -> np.ndarray:
    factor = {"": 1.0, "100km": 1e5}.get(attribute(variable, "units").replace(" ", ""))
    factor = factor or METRES.get(cf.units(variable) or "")
    if factor is None:
        raise ValueError(
            f"its coordinate {variable.name} is in {attribute(variable, 'units')!r}, not in m or km"
        )
    return factor * cf.values(variable)


def grid(
    data: netCDF4.Dataset,
    variable: netCDF4.Variable,
    sites: Sites,
    crs: str | None,
    elsewhere: Callable[[netCDF4.Variable], tuple[Grid, tuple[str, ...]]],
) -> tuple[Grid, tuple[str, ...]]:
    """The variable's grid, and the dimensions that it spans. `elsewhere` is for files without one."""
    found = coordinates(data, variable)
    has_xy = "x" in found and "y" in found
    geographic = "lon" in found and "lat" in found and not (has_xy and (crs or sites.projection is None))
    if not (geographic or has_xy):
        return elsewhere(variable)
    a, b = (found["lon"], found["lat"]) if geographic else (found["x"], found["y"])
    dimensions = tuple(d for d in variable.dimensions if d in a.dimensions + b.dimensions)
    angular = geographic or cf.units(a) == "degrees"
    x, y = (cf.degrees(v) if angular else _metres(v) for v in (a, b))
    transformer = None
    if not geographic and (sites.projection is not None or angular):
        if system := crs or _declared_crs(data, variable):
            transformer = sphere.coordinate_system(system)
        elif attribute(a, "standard_name") == "grid_longitude" or a.name == "rlon":
            raise ValueError(
                f"it is on a rotated grid but does not say where the pole is; set {sites.quantity}.crs"
            )
    if a.dimensions != b.dimensions and a.ndim == b.ndim == 1:
        return Rectilinear(x, y, dimensions[0] == a.dimensions[0], angular, transformer, sites), dimensions

    if transformer:
        x, y = transformer.transform(x, y, direction="INVERSE")
    # Some files repeat their 2-D coordinates at every time.
    time = time_variable(data, variable)
    if time is not None and time.dimensions == a.dimensions[:1] and a.ndim > 1:
        x, y, dimensions = x[0], y[0], dimensions[1:]
    if x.ndim == 2 and a.dimensions[-2:] != dimensions:
        x, y = x.T, y.T
    x_axis = (1, 1.0)
    if has_xy and x.ndim == 2 and found["x"].ndim == 1 and found["x"].dimensions[0] in dimensions:
        x_axis = dimensions.index(found["x"].dimensions[0]), np.sign(np.diff(cf.values(found["x"]))[0])
    return Scattered(x, y, angular or bool(transformer), sites, x_axis), dimensions


def grid_of_mesh(
    path: Path, data: netCDF4.Dataset, variable: netCDF4.Variable, sites: Sites
) -> tuple[Grid, tuple[str, ...]]:
    """The grid of values that lie on the nodes or cells of a mesh in another file."""
    from hummock.meshes.reading import read_raw

    mesh = read_raw(path)
    units = mesh.units or infer_units(mesh.nodes)
    points = on_sphere(mesh.nodes, units)
    nodes = METRES[units] * mesh.nodes.T[:2] if points is None else points
    for dimension in reversed(variable.dimensions):
        for places in (nodes, nodes[:, mesh.cells].mean(axis=2)):
            if len(data.dimensions[dimension]) == places.shape[1]:
                a, b = places if points is None else sphere.lonlat(places)
                return Scattered(a, b, points is not None, sites), (dimension,)
    raise ValueError(
        f"{variable.name} has no coordinates, and its shape {variable.shape} fits neither the "
        f"{len(mesh.nodes)} nodes nor the {len(mesh.cells)} cells of {path}; set {sites.quantity}.grid"
    )
