"""The grids that a run can be put on, with the outlines of their cells on the run's map."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hummock.conventions import axes, systems
from hummock.conventions.datasets import Group, Variable, open_groups
from hummock.errors import HummockError
from hummock.meshes import sphere
from hummock.output.runs import Run
from hummock.output.schema import Schema
from hummock.output.variables import COORDINATES
from hummock.units import quantity

MOST_CELLS = 2e7
# In degrees: the longest straight piece of a cell's curved side.
LONGEST_PIECE = 0.5

type ToMap = Callable[[np.ndarray, np.ndarray], np.ndarray]


@dataclass
class Target:
    """`outlines` gives some cells' (n, corner, 2) outlines by their flat numbers.

    `schema` holds its coordinates, and `attributes` are those that tie a variable to them. `own_axes` says
    whether its x and y are the run's.
    """

    dims: tuple[str, ...]
    centres: np.ndarray
    outlines: Callable[[np.ndarray], np.ndarray]
    schema: Schema
    attributes: dict[str, str]
    own_axes: bool = False


def _edges(centres: np.ndarray, axis: int = 0) -> np.ndarray:
    """Halfway between neighbours, and as far again beyond the ends."""
    centres = np.moveaxis(centres, axis, 0)
    padded = np.concatenate([2 * centres[:1] - centres[1:2], centres, 2 * centres[-1:] - centres[-2:-1]])
    return np.moveaxis((padded[:-1] + padded[1:]) / 2, 0, axis)


def _of_axes(
    dims: tuple[str, str], x: np.ndarray, y: np.ndarray, to_map: ToMap, angular: bool, schema: Schema
) -> Target:
    """From the (n, 2) bounds along two axes."""
    pieces = (
        int(np.ceil(max(np.ptp(x, axis=1).max(), np.ptp(y, axis=1).max()) / LONGEST_PIECE)) if angular else 1
    )
    rising, ones = np.linspace(0, 1, pieces, endpoint=False), np.ones(pieces)
    s, t = np.r_[rising, ones, 1 - rising, 0 * ones], np.r_[0 * ones, rising, ones, 1 - rising]

    def outlines(cells: np.ndarray) -> np.ndarray:
        (south, north), (west, east) = y[cells // len(x)].T[..., None], x[cells % len(x)].T[..., None]
        places = to_map(((1 - s) * west + s * east).ravel(), ((1 - t) * south + t * north).ravel())
        return places.T.reshape(len(cells), -1, 2)

    middles = np.meshgrid(x.mean(axis=1), y.mean(axis=1))
    return Target(
        dims, to_map(*(m.ravel() for m in middles)).reshape(2, len(y), len(x)), outlines, schema, {}
    )


def _span(low: float, high: float, step: float, snap: bool) -> np.ndarray:
    first = np.floor(low / step + 1e-9) * step if snap else low
    edges = first + step * np.arange(max(np.ceil((high - first) / step - 1e-9), 1) + 1)
    return np.column_stack([edges[:-1], edges[1:]])


def _degrees_covered(run: Run) -> tuple[float, ...]:
    assert run.projection
    lon, lat = np.sort(run.mesh["node_lon"]), run.mesh["node_lat"]
    gaps = np.diff(lon, append=lon[0] + 360)
    if gaps.max() > 45 and abs(lat).max() < 89:
        west = lon[(gaps.argmax() + 1) % len(lon)]
        return west, lat.min(), west + 360 - gaps.max(), lat.max()
    return (-180, lat.min(), 180, 90) if run.projection.north else (-180, -90, 180, lat.max())


def regular(run: Run, resolution: float | str, bounds: Sequence[float] | None) -> Target:
    """In degrees of longitude and latitude if the resolution is an angle, and else on the run's own map."""
    angular = isinstance(resolution, str) and any(mark in resolution.lower() for mark in ("deg", "°"))
    try:
        step = quantity(resolution, "angle" if angular else "length")
    except ValueError as error:
        raise HummockError(f'resolution: {error}, or an angle such as "0.5 degrees"') from None
    if angular and not run.projection:
        raise HummockError(f"resolution: {run.label} is on a plane, so it needs a length")
    if bounds is not None and not angular:
        raise HummockError('bounds are in degrees, so they need a resolution such as "0.5 degrees"')
    x, y = run.mesh["node_x"], run.mesh["node_y"]
    west, south, east, north = bounds or (
        _degrees_covered(run) if angular else (x.min(), y.min(), x.max(), y.max())
    )
    east += 360 if east <= west else 0
    if not (step > 0 and north > south and (east - west) * (north - south) / step**2 < MOST_CELLS):
        raise HummockError(
            f"resolution: {resolution} gives no grid of under {MOST_CELLS:.0e} cells; "
            "a plain number is metres"
        )
    spans = _span(west, east, step, bounds is None), _span(south, north, step, bounds is None)
    if angular:
        spans = spans[0][spans[0][:, 1] < spans[0][0, 0] + 360 + 1e-6], spans[1].clip(-90, 90)
    names, schema = ("lon", "lat") if angular else ("x", "y"), Schema({})
    for name, span, axis in zip(names, spans, "XY", strict=True):
        units, standard = COORDINATES[name]
        schema.add(
            name,
            name,
            "f8",
            span.mean(axis=1),
            units=units,
            standard_name=standard,
            axis=axis,
            bounds=f"{name}_bounds",
        )
        schema.add(f"{name}_bounds", f"{name} two", "f8", span)
    to_map: ToMap = run.projection.xy if run.projection and angular else lambda x, y: np.array([x, y])
    target = _of_axes((names[1], names[0]), *spans, to_map, angular, schema)
    target.own_axes = not angular
    if run.projection and not angular:
        schema.add("crs", "", "i4", 0, **run.projection.cf_attributes())
        target.attributes = {"grid_mapping": "crs"}
    return target


class _Template:
    """The horizontal coordinates in a group of someone's file."""

    def __init__(self, group: Group, run: Run) -> None:
        self._group, self._run = group, run
        self._users = [
            v for v in group.own.values() if v.dims and v.name not in v.dims and not axes.horizontal(v)
        ]
        self._users.sort(key=lambda v: (not v.attribute("grid_mapping"), -v.data.size))
        named = group.named_by(self._users[0], "coordinates") if self._users else []
        bounds = [v for each in group.own.values() for v in group.named_by(each, "bounds")]
        self.found: dict[str, Variable] = {}
        for variable in sorted(group.visible.values(), key=lambda v: (v not in named, v.name not in v.dims)):
            if variable.data.size > 1 and variable not in bounds and (axis := axes.horizontal(variable)):
                self.found.setdefault(axis, variable)

    def _copy(self, schema: Schema, variable: Variable) -> None:
        kept = ("_", "valid_", "scale_factor", "add_offset", "missing_value", "actual_range")
        attributes = {k: v for k, v in variable.attributes.items() if not k.startswith(kept)}
        if not (bounds := self._group.named_by(variable, "bounds")):
            attributes.pop("bounds", None)
        schema.add(
            variable.name,
            " ".join(variable.dims),
            "f8",
            variable.values() if variable.dims else 0,
            **attributes,
        )
        for each in bounds:
            self._copy(schema, each)

    def _bounds(self, variable: Variable) -> np.ndarray | None:
        given = self._group.named_by(variable, "bounds")
        return given[0].values() if given and given[0].shape[:-1] == variable.shape else None

    def _axis(self, variable: Variable, angular: bool) -> np.ndarray:
        size = axes.degrees(variable, np.ones(1)) if angular else axes.metres(variable) or 1.0
        if (bounds := self._bounds(variable)) is not None:
            return bounds * size
        values = variable.values() * size
        edges = _edges(np.unwrap(values, period=360) if angular else values)
        return np.column_stack([edges[:-1], edges[1:]])

    def target(self) -> Target:
        found, projection, schema = self.found, self._run.projection, Schema({})
        geographic = projection is not None and "lon" in found and "lat" in found
        if not geographic and not ("x" in found and "y" in found):
            raise ValueError(
                "it has no longitude and latitude, or x and y"
                if projection
                else "it has no x and y, which a run on a plane needs"
            )
        a, b = (found["lon"], found["lat"]) if geographic else (found["x"], found["y"])
        for variable in (a, b):
            self._copy(schema, variable)
        angular, system, attributes = geographic or axes.angle_units(a) == "degrees", None, {}
        if projection and not geographic:
            system = systems.declared(
                self._group, self._users[0] if self._users else a, a, axes.metres(a) or 1.0
            )
            if system is None:
                raise ValueError("it has x and y, but does not say in which coordinate system")
            schema.add("crs", "", "i4", 0, **system.cf_attributes(axes.metres(a) or 1.0))
            attributes["grid_mapping"] = "crs"

        def to_map(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            return (
                projection.xy(*(system.inverse(x, y) if system else (x, y)))
                if projection
                else np.array([x, y])
            )

        if a.data.ndim == b.data.ndim == 1 and a.dims != b.dims:
            y = self._axis(b, angular)
            target = _of_axes(
                (b.dims[0], a.dims[0]),
                self._axis(a, angular),
                y.clip(-90, 90) if angular else y,
                to_map,
                angular,
                schema,
            )
        elif geographic:
            target = self._curvilinear(a, b, schema)
        else:
            raise ValueError(f"its {a.name} and {b.name} must each lie along one axis")
        if a.name not in a.dims:
            attributes["coordinates"] = f"{a.name} {b.name}"
        target.attributes, target.own_axes = attributes, projection is None
        return target

    def _curvilinear(self, lon: Variable, lat: Variable, schema: Schema) -> Target:
        projection = self._run.projection
        assert projection
        centres = sphere.unit_vectors(*(axes.degrees(v, v.values()) for v in (lon, lat)))
        given = [self._bounds(v) for v in (lon, lat)]
        if given[0] is not None and given[1] is not None:
            corners = sphere.unit_vectors(axes.degrees(lon, given[0]), axes.degrees(lat, given[1]))
        elif lon.data.ndim == 2:
            points = _edges(_edges(centres, 1), 2)
            corners = np.stack(
                [points[:, :-1, :-1], points[:, :-1, 1:], points[:, 1:, 1:], points[:, 1:, :-1]], axis=-1
            )
        else:
            raise ValueError(
                f"its {lon.name} has {lon.data.ndim} axes and no bounds, so its cells are unknown"
            )
        outlines = projection.project(corners / np.linalg.norm(corners, axis=0)).reshape(
            2, -1, corners.shape[-1]
        )
        return Target(
            lon.dims,
            projection.project(centres),
            lambda cells: outlines[:, cells].transpose(1, 2, 0),
            schema,
            {},
        )


def like(run: Run, path: Path) -> Target:
    """The grid of any variable in a NetCDF file."""
    try:
        with open_groups(path) as groups:
            templates = [_Template(group, run) for group in groups]
            return max(templates, key=lambda template: len(template.found)).target()
    except OSError as error:
        raise HummockError(f"grid: cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise HummockError(f"grid: {path}: {error}") from None
