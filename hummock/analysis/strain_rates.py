"""The mean strain rate over ever longer times, in a run's cells or in triangles between buoys."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import Delaunay, KDTree, QhullError

from hummock.analysis.leads import LEAST_CONCENTRATION
from hummock.errors import HummockError
from hummock.meshes.sphere import PolarStereographic, Stereographic, from_cf
from hummock.output.runs import Run

if TYPE_CHECKING:
    import xarray as xr

# By default, ice within this many sides of the mesh's cells from its boundary is left out.
COAST = 2.0
# A triangle of buoys counts if no angle is under this, and no side is over so many times the usual one.
LEAST_ANGLE, LONGEST_SIDE = np.radians(15), 4.0
# Records count as evenly spaced within this share, as calendar months are.
EVEN = 0.15
# In m. A global run's south is put this far from its north.
APART = 1e8


@dataclass(frozen=True)
class Triangles:
    """Attributes:
    centres, flat_area: (2, n) and (n), on a plane that can be cut into squares.
    area: the true one.
    strain: (3, n): ε11 + ε22, ε11 − ε22 and 2 ε12.
    """

    centres: np.ndarray
    flat_area: np.ndarray
    area: np.ndarray
    strain: np.ndarray


# A number of intervals, the first of them, and the triangles with their mean over those.
type Window = tuple[int, int, Triangles]


def _signed_area(x: np.ndarray) -> np.ndarray:
    """Corners are indexed [axis, triangle, corner] here."""
    (ax, ay), (bx, by) = x[..., 1] - x[..., 0], x[..., 2] - x[..., 0]
    return (ax * by - ay * bx) / 2


def _sides(x: np.ndarray) -> np.ndarray:
    return np.roll(x, -1, axis=2) - x


def _strain(x: np.ndarray, rates: np.ndarray, projection: Stereographic | None) -> np.ndarray:
    """By the integral around each triangle, from the `rates` of its sides' midpoints on the map."""
    dx, dy = _sides(x) / _signed_area(x)[:, None]
    (ux, vx), (uy, vy) = (rates * dy).sum(axis=2), -(rates * dx).sum(axis=2)
    divergence = ux + vy
    if projection:
        # The map keeps angles, so it only makes ice seem to spread as that moves towards a larger scale.
        centres = x.mean(axis=2)
        outwards = (centres * rates.mean(axis=2)).sum(axis=0)
        divergence -= 4 * projection.growth * outwards / projection.scale(centres)
    return np.array([divergence, ux - vy, uy + vx])


def _flat(x: np.ndarray, projection: Stereographic | None) -> np.ndarray:
    """Places on a map with little distortion: a global run's on two polar ones, side by side."""
    if not projection or projection.hemisphere:
        return x
    points = projection.points(x.reshape(2, -1))
    north, south = (PolarStereographic(north).project(points) for north in (True, False))
    return np.where(points[2] > 0, north, south + APART).reshape(x.shape)


class Shore:
    """A run's boundary. `margin` is the distance from it within which the ice is left out."""

    def __init__(self, run: Run, margin: float | None) -> None:
        mesh, self._projection = run.mesh, run.projection
        outer = np.bincount(mesh["face_edges"].ravel()) == 1
        self._tree = KDTree(_flat(np.array([mesh["edge_x"], mesh["edge_y"]])[:, outer], run.projection).T)
        sides = np.hypot(*_sides(_flat(np.moveaxis(run.corners, 2, 0), run.projection)))
        self.margin = COAST * float(np.median(sides)) if margin is None else margin

    def distance(self, flat: np.ndarray) -> np.ndarray:
        return self._tree.query(flat.T)[0]


def _even_stretch(starts: np.ndarray, ends: np.ndarray, period: tuple[float, float], label: str) -> range:
    """The longest series of consecutive intervals of about one length that lie within the period."""
    lengths, within = ends - starts, (starts >= period[0] - 1) & (ends <= period[1] + 1)
    if not within.any():
        raise HummockError(f"{label} has no record, or no interval between two, in that period")
    usual = np.sort(lengths[within])[within.sum() // 2]
    changes = np.flatnonzero(np.diff(np.r_[False, within & (abs(lengths - usual) <= EVEN * usual), False]))
    return max(map(range, changes[::2], changes[1::2]), key=len)


class OfFields:
    """A run's cells, which stay where they are. A record of an instant stands for the time since the last.

    Attributes:
        records: those that are taken.
        interval, period: their mean length, which is 0 for a single instant; and their start and end.
    """

    def __init__(self, run: Run, period: tuple[float, float], margin: float | None) -> None:
        self._run, self.shore = run, Shore(run, margin)
        self.what = "fields" if run.bounds is None else "time means"
        for name in ("u", "v"):
            run.require(name)
        starts, ends = (np.r_[-np.inf, run.seconds[:-1]], run.seconds) if run.bounds is None else run.bounds.T
        if run.bounds is None and (len(ends) == 1 or period[0] == period[1]):
            starts = ends
        self.records = _even_stretch(starts, ends, (max(period[0], -1e300), period[1]), run.label)
        self._lengths = np.maximum(ends - starts, 1e-9)
        self.period = starts[self.records[0]], ends[self.records[-1]]
        self.interval = (self.period[1] - self.period[0]) / len(self.records)

        self._x, projection = np.moveaxis(run.corners, 2, 0), run.projection
        self._scale = projection.scale(self._x + _sides(self._x) / 2) if projection else 1.0
        flat = _flat(self._x, projection)
        self._centres, self._flat_area = flat.mean(axis=2), abs(_signed_area(flat))
        self._offshore = self.shore.distance(self._centres) >= self.shore.margin
        # Cells across the equator of a global run are torn.
        self._offshore &= np.ptp(flat[0], axis=1) < APART / 2

    def _read(self, record: int) -> np.ndarray:
        """The strain rate, which is NaN in the cells that do not count."""
        run = self._run
        velocity = np.array([run.raw(name, record) for name in ("u", "v")])[:, run.mesh["face_edges"]]
        icy = "concentration" not in run.stored or run.raw("concentration", record) >= LEAST_CONCENTRATION
        return np.where(
            self._offshore & icy, _strain(self._x, self._scale * velocity, run.projection), np.nan
        )

    def windows(self, first: int, longest: int) -> Iterator[Window]:
        """Each record and, from the `first` on, each 2, 4, … `longest` of them. Each is read once."""
        waiting: dict[int, tuple[np.ndarray, float]] = {}
        for index, record in enumerate(self.records):
            count, total, length = 1, self._lengths[record] * self._read(record), self._lengths[record]
            while True:
                known = np.isfinite(total).all(axis=0)
                places = self._centres[:, known], self._flat_area[known], self._run.mesh["face_area"][known]
                yield count, index + 1 - count, Triangles(*places, total[:, known] / length)
                if index < first or count == longest:
                    break
                if count not in waiting:
                    waiting[count] = total, length
                    break
                earlier = waiting.pop(count)
                count, total, length = 2 * count, total + earlier[0], length + earlier[1]


class OfBuoys:
    """Triangles between drifters, drawn anew at the start of each time. The attributes are as above."""

    what = "drifters"

    def __init__(
        self, tracks: "xr.Dataset", run: Run | None, period: tuple[float, float], margin: float | None
    ) -> None:
        """`run` has the mesh. Without one, times count from the first, and no coast is known."""
        label = str(Path(tracks.encoding.get("source", "the drifters")))
        if margin and not run:
            raise HummockError(f"coast needs the mesh, and there is no fields.nc beside {label}")
        times = tracks["time"]
        seconds = run.seconds_of(times) if run else _elapsed(times.to_numpy())
        self.records = _even_stretch(seconds[:-1], seconds[1:], period, label)
        self.period = seconds[self.records[0]], seconds[self.records[-1] + 1]
        self.interval = (self.period[1] - self.period[0]) / len(self.records)
        chosen = tracks.isel(time=slice(self.records.start, self.records.stop + 1)).transpose("time", ...)
        self._seconds, self._x = seconds[self.records.start :], np.array([chosen["x"], chosen["y"]], float)
        self._icy = np.isfinite(self._x).all(axis=0)
        if "concentration" in chosen:
            self._icy &= chosen["concentration"].to_numpy() >= LEAST_CONCENTRATION
        self._projection = from_cf(tracks["crs"].attrs) if "crs" in tracks else None
        self.shore = Shore(run, margin) if run else None
        moves = np.nan_to_num(np.diff(self._x, axis=1, prepend=np.nan))
        self._way = np.cumsum(run.periodicity.beside(moves) if run and run.periodicity else moves, axis=1)

    def _between(self, first: int, last: int) -> Triangles:
        afloat = np.flatnonzero(self._icy[first : last + 1].all(axis=0))
        flat = _flat(self._x[:, first, afloat], self._projection)
        try:
            corners = Delaunay(flat.T).simplices
        except (QhullError, ValueError):  # too few, or all in a line
            return Triangles(np.empty((2, 0)), np.empty(0), np.empty(0), np.empty((3, 0)))
        flat = flat[:, corners]
        sides, area = np.sort(np.hypot(*_sides(flat))), abs(_signed_area(flat))
        good = 2 * area > np.sin(LEAST_ANGLE) * sides[:, 1] * sides[:, 2]
        good &= sides[:, 2] < LONGEST_SIDE * np.median(sides)
        if self.shore:
            reach = np.hypot(*(flat - flat.mean(axis=2, keepdims=True))).max(axis=1)
            good &= self.shore.distance(flat.mean(axis=2)) >= np.maximum(self.shore.margin, reach)
        moved = (self._way[:, last] - self._way[:, first])[:, afloat[corners]]
        # Halfway, a rigid turn by any angle gives no strain.
        x = self._x[:, first, afloat[corners]] + moved / 2
        good &= _signed_area(x) / _signed_area(x - moved / 2) > 0.25
        x, rates = x[:, good], moved[:, good] / (self._seconds[last] - self._seconds[first])
        scale = self._projection.scale(x.mean(axis=2)) if self._projection else 1.0
        strain = _strain(x, rates + _sides(rates) / 2, self._projection)
        return Triangles(flat[:, good].mean(axis=2), area[good], abs(_signed_area(x)) / scale**2, strain)

    def windows(self, first: int, longest: int) -> Iterator[Window]:
        for power in range(longest.bit_length()):
            count = 2**power
            for start in range(first if power else 0, len(self.records), count):
                yield count, start, self._between(start, start + count)


def _elapsed(times: np.ndarray) -> np.ndarray:
    """Seconds from the first of some dates, or of numbers of seconds."""
    gaps = times - times[0]
    return gaps.astype(float) if gaps.dtype.kind in "if" else gaps.astype("m8[us]") / np.timedelta64(1, "s")
