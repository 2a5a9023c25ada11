"""The grid of someone else's file, as a target to regrid onto."""

from functools import reduce
from pathlib import Path

import numpy as np

from hummock.analysis import targets
from hummock.analysis.targets import Target, wrapped
from hummock.conventions import axes, systems
from hummock.conventions.datasets import Group, Variable, open_groups
from hummock.errors import HummockError
from hummock.meshes import sphere
from hummock.output.runs import Run
from hummock.output.schema import Schema

# A curvilinear grid's coordinates are read whole.
MOST_CURVILINEAR_CELLS = 2e7


def _spans(centres: np.ndarray, kind: str | None) -> np.ndarray:
    """The bounds on an axis that has none: halfway between neighbours, and as far again beyond the ends.

    `kind` is "lon" or "lat" on an axis of degrees.
    """
    centres = np.unwrap(centres, period=360) if kind == "lon" else centres
    ends, steps = centres[[0, -1]], centres[[0, -1]] - centres[[1, -2]]
    outer = ends + steps / 2
    if kind == "lon" and 0.01 < (gap := 360 - abs(ends[1] - ends[0])) / abs(steps).max() < 1.5:
        # The axis goes round the Earth, so its ends are neighbours.
        outer = ends + np.sign(steps) * gap / 2
    elif kind == "lat":
        # A Gaussian grid has no room for another row before the pole, so its last one reaches that.
        outer = np.where(abs(ends + 0.99 * steps) > 90, 90 * np.sign(ends), outer)
    edges = np.r_[outer[0], (centres[:-1] + centres[1:]) / 2, outer[1]]
    return np.column_stack([edges[:-1], edges[1:]])


def _beyond(lines: np.ndarray) -> np.ndarray:
    """The line of centres that would come before the first of these (line, 3, n) unit vectors."""
    if np.ptp(lines[0], axis=1).max() < 1e-7:
        return lines[0]  # a row on the pole
    guess, step = 2 * lines[0] - lines[1], np.linalg.norm(lines[1] - lines[0])
    # On a grid that goes round the Earth it is the last line, or the last before those that repeat.
    return next((line for line in lines[:-4:-1] if np.linalg.norm(line - guess) < step / 2), guess)


def _corners(centres: np.ndarray) -> np.ndarray:
    """The points between (3, rows, columns) unit vectors, with one more row and column."""
    for axis in (2, 1):
        lines = np.moveaxis(centres, axis, 0)
        points = np.empty((len(lines) + 1, *lines.shape[1:]))
        np.add(lines[:-1], lines[1:], out=points[1:-1])
        points[0], points[-1] = lines[0] + _beyond(lines), lines[-1] + _beyond(lines[::-1])
        points /= np.linalg.norm(points, axis=1, keepdims=True)
        centres = np.moveaxis(points, 0, axis)
    return centres


def _covered(run: Run, system: systems.System, angular: bool) -> tuple[float, ...]:
    """A box in the system's own coordinates that holds the mesh, with room for its edges to curve."""
    with np.errstate(all="ignore"):
        places = system.forward(run.mesh["node_lon"], run.mesh["node_lat"])
        side = np.ptp(run.corners, axis=1).max() / (sphere.EARTH_RADIUS * np.pi / 180 if angular else 1)
        margin = np.maximum(np.ptp(places[:, run.mesh["edge_nodes"]], axis=2).max(axis=1), 2 * side)
    if not np.isfinite(places).all():
        return (-180, -90, 180, 90) if angular else (-np.inf, -np.inf, np.inf, np.inf)
    return *(places.min(axis=1) - margin), *(places.max(axis=1) + margin)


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

    def _bounds(self, variable: Variable, schema: Schema) -> np.ndarray | None:
        given = self._group.named_by(variable, "bounds")
        return (
            schema.entries[given[0].name].values if given and given[0].shape[:-1] == variable.shape else None
        )

    def _axis(self, variable: Variable, schema: Schema, kind: str | None) -> np.ndarray:
        size = axes.degrees(variable, np.ones(1)) if kind else axes.metres(variable) or 1.0
        centres, bounds = schema.entries[variable.name].values * size, self._bounds(variable, schema)
        if bounds is None or bounds.shape[1] != 2:
            spans = _spans(centres, kind)
        elif kind == "lon":
            # At the seam they may wrap, as from 357.5 to 2.5.
            spans = bounds * size - 360 * np.round((bounds * size - centres[:, None]) / 360)
        else:
            spans = bounds * size
        if not np.isfinite(spans).all():
            raise ValueError(f"its {variable.name} has missing values")
        return spans.clip(-90, 90) if kind == "lat" else spans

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
        if along_axes := a.data.ndim == b.data.ndim == 1 and a.dims != b.dims:
            targets.check_size(b.data.size, a.data.size)
        elif not geographic:
            raise ValueError(f"its {a.name} and {b.name} must each lie along one axis")
        elif a.dims != b.dims:
            raise ValueError(f"its {a.name} and {b.name} do not have the same dimensions")
        elif a.data.size > MOST_CURVILINEAR_CELLS:
            raise ValueError(
                f"it has {a.data.size:,} cells, and the limit for a curvilinear grid "
                f"is {MOST_CURVILINEAR_CELLS:,.0f}"
            )
        for variable in (a, b):
            self._copy(schema, variable)
        target = self._of_axes(a, b, schema, geographic) if along_axes else self._curvilinear(a, b, schema)
        if a.name not in a.dims:
            target.attributes["coordinates"] = f"{a.name} {b.name}"
        target.schema, target.own_axes = schema, projection is None
        return target

    def _of_axes(self, a: Variable, b: Variable, schema: Schema, geographic: bool) -> Target:
        run, projection, system = self._run, self._run.projection, None
        angular = geographic or (projection is not None and axes.angle_units(a) == "degrees")
        covered: tuple[float, ...] = (
            targets.degrees_covered(run) if geographic else targets.metres_covered(run)
        )
        if projection and not geographic:
            size = axes.metres(a) or 1.0
            system = systems.declared(self._group, self._users[0] if self._users else a, a, size)
            if system is None:
                raise ValueError("it has x and y, but does not say in which coordinate system")
            schema.add("crs", "", "i4", 0, **system.cf_attributes(size))
            covered = _covered(run, system, angular)

        def to_map(x: np.ndarray, y: np.ndarray) -> np.ndarray:
            if not projection:
                return np.array([x, y])
            # The corners of a projected grid may lie off the Earth.
            with np.errstate(invalid="ignore"):
                return projection.xy(*(system.inverse(x, y) if system else (x, y)))

        x, y = (self._axis(v, schema, kind if angular else None) for v, kind in ((a, "lon"), (b, "lat")))
        target = targets.of_axes(run, (b.dims[0], a.dims[0]), x, y, to_map, angular, covered)
        target.attributes = {"grid_mapping": "crs"} if system else {}
        return target

    def _curvilinear(self, east: Variable, north: Variable, schema: Schema) -> Target:
        projection = self._run.projection
        assert projection
        lon, lat = (axes.degrees(v, schema.entries[v.name].values) for v in (east, north))
        given = [
            axes.degrees(v, bounds).reshape(lon.size, -1)
            for v in (east, north)
            if (bounds := self._bounds(v, schema)) is not None
        ]
        if len(given) < 2 and (lon.ndim != 2 or min(lon.shape) < 2):
            raise ValueError(
                f"its {east.name} has the shape {lon.shape} and no bounds, so its cells are unknown"
            )

        def centres(cells: np.ndarray) -> np.ndarray:
            return projection.xy(lon.flat[cells], lat.flat[cells])

        if len(given) == 2:
            near = self._near(lon, lat, reduce(np.fmax, (abs(corner - lat.ravel()) for corner in given[1].T)))

            def outlines(cells: np.ndarray) -> np.ndarray:
                corners = projection.xy(given[0][cells].T, given[1][cells].T)
                # Files list a cell's corners in any order, and pad them where cells have fewer.
                corners = np.where(np.isnan(corners), corners[:, :1], corners)
                x, y = corners - corners.mean(axis=1, keepdims=True)
                return np.take_along_axis(corners, np.arctan2(y, x).argsort(axis=0)[None], axis=1)

        else:
            near = self._near(lon, lat, 2 * (abs(np.gradient(lat, axis=0)) + abs(np.gradient(lat, axis=1))))
            width = lon.shape[1]
            band = slice(first := max(near[0] // width - 1, 0), near[-1] // width + 2)
            points = projection.project(_corners(sphere.unit_vectors(lon[band], lat[band])))

            def outlines(cells: np.ndarray) -> np.ndarray:
                rows, columns = np.divmod(cells, width)
                return points[:, rows - first + np.c_[[0, 0, 1, 1]], columns + np.c_[[0, 1, 1, 0]]]

        return Target(east.dims, lon.shape, near, centres, outlines)

    def _near(self, lon: np.ndarray, lat: np.ndarray, heights: np.ndarray) -> np.ndarray:
        """The cells that may reach the mesh, given how many degrees of latitude each reaches."""
        west, south, east, north = targets.degrees_covered(self._run)
        lon, lat, margin = lon.ravel(), lat.ravel(), heights.ravel() + 1
        near = np.flatnonzero((lat + margin > south) & (lat - margin < north))
        # Generously, since cells may be far wider than they are high.
        reach = (east - west) / 2 + (margin[near] + 15) / np.cos(np.radians(lat[near].clip(-89.9, 89.9)))
        near = near[abs(wrapped(lon[near] - (west + east) / 2)) <= reach]
        targets.check_near(self._run, len(near))
        return near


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
