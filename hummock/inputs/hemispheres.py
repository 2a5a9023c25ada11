"""One field from two polar grids, as products of sea ice come."""

from dataclasses import dataclass, replace
from typing import Any

import cftime
import numpy as np

from hummock.conventions.arrays import Array
from hummock.errors import HummockError
from hummock.inputs.files import Files, paths_of
from hummock.inputs.forcing import Reader, Sites, Source, Wanted
from hummock.inputs.options import Options

# A polar grid's corners may reach this far beyond the equator, in degrees.
OVERLAP = 10.0


def _hemisphere(files: Files) -> int:
    """1 or −1, or 0 if the grid is in both."""
    grid = files.components[0].grid
    lat = grid.coordinates(np.arange(0, grid.size, 1 + grid.size // 10_007))[1]
    lat = lat[np.isfinite(lat)]
    return int(lat.min() > -OVERLAP) - int(lat.max() < OVERLAP)


def files_for(options: Options, wanted: Wanted, arrays: list[Array]) -> "Files | Hemispheres":
    """Files on one grid, or else on one for each hemisphere."""

    def some(items: list[Any]) -> Files:
        if chosen := [item for item in items if isinstance(item, Array)]:
            names = [array.name for array in chosen] if chosen[0].single else options.variable
            return Files(replace(options, variable=names), wanted, chosen)
        return Files(replace(options, file=items), wanted)

    try:
        return Files(options, wanted, arrays)
    except HummockError as error:
        if not wanted.domain.projection:
            raise
        groups: dict[int, list[Any]] = {}
        try:
            items: list[Any] = arrays or paths_of(options, wanted.key)
            for item in items:
                groups.setdefault(_hemisphere(some([item])), []).append(item)
        except (HummockError, OSError):
            raise error from None
        if groups.keys() != {1, -1}:
            raise
    if hemisphere := wanted.domain.projection.hemisphere:
        return some(groups[hemisphere])
    return Hemispheres(some(groups[1]), some(groups[-1]))


@dataclass(frozen=True)
class Hemispheres(Source):
    north: Files
    south: Files

    @property
    def arrays(self) -> list[Array]:
        return [*self.north.arrays, *self.south.arrays]

    def first_date(self) -> cftime.datetime | None:
        return max(filter(None, (self.north.first_date(), self.south.first_date())), key=str, default=None)

    def bind(self, sites: Sites) -> Reader:
        return _Joined(self, sites)


class _Joined(Reader):
    from_files = True

    def __init__(self, source: Hemispheres, sites: Sites) -> None:
        north = sites.lonlat[1] >= 0
        self._places = north, ~north
        self._readers = a, b = [
            files.bind(replace(sites, x=sites.x[:, chosen]))
            for files, chosen in zip((source.north, source.south), self._places, strict=True)
        ]
        super().__init__(
            *(f"{name}: {line}" for name, r in (("north", a), ("south", b)) for line in r.heading)
        )
        self.label = a.label if a.label == b.label else f"{a.label}, {source.south.names}"
        if (a.per_ice_area, a.total_precipitation) != (b.per_ice_area, b.total_precipitation):
            raise HummockError(f"{self.label}: the north's and the south's are not the same quantity")
        self.per_ice_area, self.total_precipitation = a.per_ice_area, a.total_precipitation
        self.steady, self.interval = a.steady and b.steady, min(a.interval, b.interval)
        self.sign_given = a.sign_given
        self._collect()

    def _collect(self) -> None:
        a, b = self._readers
        self.notes.extend(a.notes)
        self.notes.extend(b.notes)
        self.reads, self.signs = a.reads + b.reads, a.signs + b.signs
        self.span = min(a.span[0], b.span[0]), max(a.span[1], b.span[1])

    def fill(self, t: float, out: np.ndarray) -> None:
        for reader, chosen in zip(self._readers, self._places, strict=True):
            reader.fill(t, part := np.empty((np.count_nonzero(chosen), out.shape[1])))
            out[chosen] = part
        self._collect()

    def require(self, first: float, last: float) -> None:
        for reader in self._readers:
            reader.require(first, last)
        self._collect()

    def periods(self, first: float, last: float) -> list[tuple[float, float, float]]:
        north, south = (reader.periods(first, last) for reader in self._readers)
        return [period for period in north if period in south]

    def fill_distance(self) -> float:
        return max(reader.fill_distance() for reader in self._readers)
