"""Virtual buoys that start from the real ones, and how far from those they end."""

import math

import numpy as np

from hummock.observations.sea import Sea
from hummock.observations.tracks import Tracks

# The longest step of their paths, in s.
LONGEST_STEP = 3 * 3600.0


class Separation:
    """One starts with each stretch whose buoy is still known after the `duration`, and by `last`.

    The sea must be on one rank.

    Attributes:
        stretches, begins: which those are, and when they begin.
        x, goals: (2, n), where the virtual buoys are, and where the real ones end. The first is NaN for those
            that have left the mesh.
    """

    def __init__(self, sea: Sea, tracks: Tracks, duration: float, last: float) -> None:
        self._sea, self.duration = sea, duration
        goals = tracks.positions(tracks.buoys, tracks.begins + duration)
        self.stretches = np.flatnonzero(np.isfinite(goals[0]) & (tracks.begins + duration <= last))
        self.begins = tracks.begins[self.stretches]
        self.x, self.goals = tracks.origins[:, self.stretches], goals[:, self.stretches]

    def add(self, start: float, end: float, before: np.ndarray, after: np.ndarray) -> None:
        """Move them by the midpoint rule, in a velocity by edge that is linear between these two times."""
        sea = self._sea

        def rate(x: np.ndarray, times: np.ndarray) -> np.ndarray:
            faces, weights = sea.place(x)
            early, late = ((v[:, sea.face_edges[faces]] * weights).sum(axis=2) for v in (before, after))
            return np.where(
                faces < 0, np.nan, sea.scale(x) * (early + (times - start) / (end - start) * (late - early))
            )

        marks = np.linspace(start, end, 1 + math.ceil((end - start) / LONGEST_STEP))
        for first, last in zip(marks[:-1], marks[1:], strict=True):
            times = self.begins.clip(first)
            seconds = (self.begins + self.duration).clip(max=last) - times
            if (moving := seconds > 0).any():
                x, times, seconds = self.x[:, moving], times[moving], seconds[moving]
                self.x[:, moving] = x + seconds * rate(x + seconds / 2 * rate(x, times), times + seconds / 2)

    def distances(self) -> np.ndarray:
        return np.hypot(*self._sea.displacement(self.x, self.goals))
