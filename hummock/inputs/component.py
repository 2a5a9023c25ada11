"""One variable of a set of NetCDF files: a scalar, or one component of a vector."""

import re
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from hummock.inputs import layout, variables
from hummock.inputs.forcing import Sites
from hummock.inputs.grids import Grid
from hummock.inputs.regridding import Regridder
from hummock.inputs.settings import FILE_KEYS
from hummock.inputs.times import Record
from hummock.meshes import cf, sphere
from hummock.meshes.cf import attribute
from hummock.settings import OptionalQuantity, setting

GEOGRAPHIC = r"(?<!grid_)(east|north)ward|zonal|meridional"
ALONG_GRID = r"(^|_)[xy]_|grid_(east|north)ward|along [ij]-axis|[xy][- ](direction|component)"


@dataclass(frozen=True)
class Options:
    """The arguments of `NetCDF`. They are case keys too, which docs/cases.md lists."""

    file: str | Path | Sequence[str | Path]
    variable: str | Sequence[str] | None = None
    _: KW_ONLY
    units: str | None = None
    time: str | None = None
    level: int | None = None
    crs: str | None = None
    grid: str | Path | None = None
    frame: str | None = None
    euler_angles: Sequence[float] | None = None
    positive: str | None = None
    reach: OptionalQuantity = setting(FILE_KEYS["reach"])
    fill: float | str | None = None

    def __post_init__(self) -> None:
        for name in ("frame", "positive", "reach"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, FILE_KEYS[name].check(f"NetCDF: {name}", value))

    @property
    def names(self) -> list[str]:
        return [self.variable] if isinstance(self.variable, str) else list(self.variable or ())


class Component:
    """Finds the variable and its records. `bind` then builds the weights."""

    def __init__(self, source: Options, paths: list[Path], quantity: str, which: int) -> None:
        self._source, self._quantity, self._which = source, quantity, which
        given = source.names[which] if source.names else None
        self.files: list[tuple[Path, str]] = []
        self.records: list[Record] = []
        seen: dict[str, None] = {}
        for path in paths:
            with netCDF4.Dataset(path) as data:
                seen |= dict.fromkeys(name for name in data.variables if name not in data.dimensions)
                if (
                    variable := variables.find(data, variables.COMPONENTS[quantity][which], given)
                ) is not None:
                    self.records += layout.records(data, variable, len(self.files))
                    self.files.append((path, variable.name))
        if not self.files:
            wanted = given or f"for the {quantity}" + ("", "'s second component")[which]
            raise ValueError(
                f"it has no variable {wanted}; it has {', '.join(list(seen)[:30])}; "
                f"name yours in {quantity}.variable"
            )
        if len(self.files) > 1 and len({record.file for record in self.records}) < len(self.files):
            raise ValueError(f"{self.files[0][1]} is in several files, but not all of them have dates")

    def bind(self, sites: Sites, sibling: "Component | None") -> None:
        source, self._sites = self._source, sites
        self.coordinates: list[np.ndarray] = []
        self._factors = []
        for index, (path, name) in enumerate(self.files):
            with netCDF4.Dataset(path) as data:
                variable = data[name]
                coordinates = [cf.values(v) for _, v in sorted(layout.coordinates(data, variable).items())]
                if index == 0:
                    self.coordinates = coordinates
                    grid, self._dimensions = layout.grid(
                        data, variable, sites, source.crs, lambda v: self._grid_elsewhere(data, v)
                    )
                    self._frame = self._find_frame(data, variable, grid)
                    self.per_ice_area = variables.per_ice_area(variable)
                shape = tuple(len(data.dimensions[d]) for d in self._dimensions if d in variable.dimensions)
                if shape != grid.shape or not _same(coordinates, self.coordinates):
                    raise ValueError(f"{path} is on another grid than {self.files[0][0]}")
                self._index(data, variable, 0, ())
                factor = variables.unit_factor(variable, self._quantity, source.units)
                upward = source.positive == "up" if source.positive else variables.points_up(variable)
                self._factors.append(-factor if self._quantity == "depth" and upward else factor)
        if (
            sibling
            and sibling.regridder.grid.shape == grid.shape
            and _same(sibling.coordinates, self.coordinates)
        ):
            self.regridder: Regridder = sibling.regridder
        else:
            self.regridder = Regridder(grid, sites, source.reach, source.fill is not None)

    def _grid_elsewhere(
        self, data: netCDF4.Dataset, variable: netCDF4.Variable
    ) -> tuple[Grid, tuple[str, ...]]:
        if self._source.grid is None:
            raise ValueError(
                f"{variable.name} has no longitude and latitude, or x and y; if it lies on the nodes "
                f"or cells of a mesh, name that mesh's file in {self._quantity}.grid"
            )
        return layout.grid_of_mesh(Path(self._source.grid), data, variable, self._sites)

    def _find_frame(self, data: netCDF4.Dataset, variable: netCDF4.Variable, grid: Grid) -> str | None:
        """What the component is along: "geographic", "grid", "euler" or the "mesh". None for a scalar."""
        source, name = self._source, self._quantity
        if len(variables.COMPONENTS[name]) == 1:
            return None
        if not grid.on_earth:
            return "mesh"
        if source.euler_angles is not None:
            return "euler"
        if source.frame or grid.is_geographic:
            return "geographic" if grid.is_geographic else source.frame
        if attribute(data, "FESOM_model") + attribute(data, "FESOM_force_rotation") and attribute(
            data, "FESOM_autorotate_back_to_geo"
        ) in ("0", ""):
            raise ValueError(
                f"its vectors are in FESOM's rotated frame, whose angles it does not give; "
                f"set {name}.euler_angles, which are usually [50, 15, -90], "
                f'or {name}.frame = "geographic" if that run was not rotated'
            )
        for label in (attribute(variable, "standard_name"), attribute(variable, "long_name").lower()):
            for frame, pattern in (("grid", ALONG_GRID), ("geographic", GEOGRAPHIC)):
                if re.search(pattern, label):
                    return frame
        raise ValueError(
            f"it does not say whether {variable.name} points east or along the grid; "
            f'set {name}.frame to "geographic" or "grid"'
        )

    def _directions(self, points: np.ndarray) -> np.ndarray:
        """The component's direction at points of the grid, along the axes of the mesh."""
        if self._frame in (None, "mesh"):
            return np.ones((1, 1)) if self._frame is None else np.eye(2)[[self._which]]
        grid = self.regridder.grid
        lon, lat = grid.lonlat(points)
        p = sphere.unit_vectors(lon, lat)
        if self._frame == "euler":
            assert self._source.euler_angles is not None
            rotation = sphere.euler_rotation(self._source.euler_angles)
            first = sphere.turn(rotation, sphere.east(sphere.lonlat(sphere.turn(rotation.T, p))[0]))
        else:
            first = sphere.east(lon) if self._frame == "geographic" else grid.x_direction(points)
        x, y = self._sites.require_geographic().along_axes(p, first)
        return np.column_stack([-y, x] if self._which else [x, y]) / np.hypot(x, y)[:, None]

    @cached_property
    def _usual_directions(self) -> np.ndarray:
        return self._directions(self.regridder.points)

    def _index(
        self, data: netCDF4.Dataset, variable: netCDF4.Variable, record: int, window: tuple[slice, ...]
    ) -> tuple[Any, ...]:
        time = layout.time_variable(data, variable)
        chosen: dict[str, Any] = dict.fromkeys(self._dimensions) | dict(
            zip(self._dimensions, window, strict=False)
        )
        chosen |= dict.fromkeys(time.dimensions if time is not None else (), record)
        return tuple(
            chosen[d] if d in chosen else layout.level(data, d, self._quantity, self._source.level)
            for d in variable.dimensions
        )

    def read(self, file: int, record: int, opened: Callable[[Path], netCDF4.Dataset]) -> np.ndarray:
        """A record at the sites, as this component's part of the whole value."""
        path, name = self.files[file]
        data, factor, regridder = opened(path), self._factors[file], self.regridder

        def part(window: tuple[slice, ...]) -> np.ndarray:
            values = factor * variables.unpack(data[name], self._index(data, data[name], record, window))
            return variables.bounded(values, self._quantity, factor, name)

        def directions(points: np.ndarray) -> np.ndarray:
            return self._usual_directions if points is regridder.points else self._directions(points)

        return regridder.apply(part, directions)


def _same(first: list[np.ndarray], second: list[np.ndarray]) -> bool:
    return len(first) == len(second) and all(
        a.shape == b.shape and np.allclose(a, b, rtol=1e-6, atol=1e-5, equal_nan=True)
        for a, b in zip(first, second, strict=True)
    )
