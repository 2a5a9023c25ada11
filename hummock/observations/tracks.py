"""Buoys' tracks on the model's map and clock, and the stretches of them over which drift is measured."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hummock.observations.sea import Sea
from hummock.output.buoys.files import BuoyTable
from hummock.settings.observations import ObservedBuoys

# A stretch is sampled every so many seconds, and at least so many times.
SAMPLING, LEAST_SAMPLES = 3600.0, 8
# No ice keeps up this speed, in m/s, so one of the positions is wrong.
FASTEST = 3.0
# Positions are interpolated over gaps of up to this many intervals.
LONGEST_GAP = 1.5


@dataclass(frozen=True)
class Samples:
    """Points along the stretches, in the order of time. The drift along a stretch is its weighted sum.

    Attributes:
        stretches, faces: the one that each belongs to, and lies in.
        shares, weights: its share of the stretch, and that times the weights of its face's edges.
    """

    times: np.ndarray
    stretches: np.ndarray
    faces: np.ndarray
    shares: np.ndarray
    weights: np.ndarray

    def __getitem__(self, chosen: np.ndarray | slice) -> "Samples":
        return Samples(*(values[chosen] for values in vars(self).values()))

    def between(self, start: float, end: float) -> "Samples":
        return self[slice(*np.searchsorted(self.times, (start, end), side="right"))]


class Tracks:
    """It is made on rank 0. A stretch goes from one of a buoy's positions to one about an interval later.

    Attributes:
        buoys, begins, ends: by stretch, its buoy and its model times.
        origins, drift: (2, n), where it begins, and its mean velocity in true m/s along the map's axes.
        skipped: how many stretches were too fast to be true.
    """

    def __init__(self, settings: ObservedBuoys, key: str, sea: Sea, first: float, last: float) -> None:
        table = BuoyTable(Path(settings.file), settings.date_format, not sea.domain.projection, key)
        self.notes, self._interval, self._periodicity = table.notes, settings.interval, sea.domain.periodicity
        x, times = table.on_map(sea.domain.projection), table.model_times(sea.start)
        if np.isnan(times).all():
            raise table.refuse("it has no dates")
        self.dated = np.nanmin(times), np.nanmax(times)
        self._tracks = []
        for rows in np.split(
            np.argsort(table.fixes.buoys, kind="stable"), np.cumsum(np.bincount(table.fixes.buoys))
        ):
            rows = rows[~np.isnan(times[rows])]
            rows = rows[np.unique(times[rows], return_index=True)[1]]
            self._tracks.append((times[rows], self._unwrapped(x[:, rows])))

        stretches = [(n, *each) for n in range(len(self._tracks)) for each in self._stretches(n, first, last)]
        buoys, self.begins, self.ends = np.reshape(stretches, (-1, 3)).T
        self.buoys = buoys.astype(int)
        self.origins = self.positions(self.buoys, self.begins)
        self.drift = sea.displacement(self.origins, self.positions(self.buoys, self.ends)) / (
            self.ends - self.begins
        )
        self.samples = self._sampled(sea)
        sound = np.hypot(*self.drift) < FASTEST
        on_mesh = np.bincount(self.samples.stretches, self.samples.faces < 0, len(sound)) == 0
        self.found, self.skipped = len(sound), int((on_mesh & ~sound).sum())
        self._keep(on_mesh & sound)

    def _unwrapped(self, x: np.ndarray) -> np.ndarray:
        if not self._periodicity or not x.size:
            return x
        return x[:, :1] + np.cumsum(self._periodicity.beside(np.diff(x, prepend=x[:, :1])), axis=1)

    def _stretches(self, buoy: int, first: float, last: float) -> list[tuple[float, float]]:
        """Between the positions that are nearest the multiples of the interval, or else the times halfway."""
        times, found = self._tracks[buoy][0], []
        times = times[(first <= times) & (times <= last)]
        for turns in (times / self._interval, times / self._interval + 0.5):
            marks = np.floor(turns + 0.5)
            order = np.lexsort((abs(turns - marks), marks))
            chosen = times[order[np.unique(marks[order], return_index=True)[1]]]
            lengths = np.diff(chosen) / self._interval
            fitting = (lengths >= 1 / LONGEST_GAP) & (lengths <= LONGEST_GAP)
            found.append(list(zip(chosen[:-1][fitting], chosen[1:][fitting], strict=True)))
        # Those halfway suit a buoy that reports daily at about noon. Others may gain one more at an end.
        return found[len(found[1]) > 1.25 * len(found[0]) + bool(found[0])]

    def positions(self, buoys: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Where these buoys were at these times, or NaN where that is not known."""
        found = np.full((2, len(times)), np.nan)
        for rows in np.split(np.argsort(buoys, kind="stable"), np.cumsum(np.bincount(buoys))):
            if len(rows):
                known, x = self._tracks[buoys[rows[0]]]
                padded = np.concatenate([[-np.inf], known, [np.inf]])
                gaps = (
                    padded[1 + np.searchsorted(known, times[rows])]
                    - padded[np.searchsorted(known, times[rows], "right")]
                )
                rows = rows[gaps <= LONGEST_GAP * self._interval]
                found[:, rows] = [np.interp(times[rows], known, part) for part in x]
        return found

    def _sampled(self, sea: Sea) -> Samples:
        count = max(LEAST_SAMPLES, math.ceil(self._interval / SAMPLING))
        stretches, parts = np.divmod(np.arange(count * len(self.buoys)), count)
        times = self.begins[stretches] + (parts + 0.5) / count * (self.ends - self.begins)[stretches]
        x = self.positions(self.buoys[stretches], times)
        faces, weights = sea.place(x)
        middles = (self.origins + self.positions(self.buoys, self.ends)) / 2
        weights *= (sea.scale(x) / sea.scale(middles)[stretches] / count)[:, None]
        samples = Samples(times, stretches, faces, np.full(len(times), 1 / count), weights)
        return samples[np.argsort(times, kind="stable")]

    def _keep(self, kept: np.ndarray) -> None:
        self.buoys, self.begins, self.ends = self.buoys[kept], self.begins[kept], self.ends[kept]
        self.origins, self.drift = self.origins[:, kept], self.drift[:, kept]
        self.samples = self.samples[kept[self.samples.stretches]]
        self.samples.stretches[:] = (np.cumsum(kept) - 1)[self.samples.stretches]
