"""The simplest forecast of drift, which a model has to beat: a multiple of the wind, turned by an angle."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hummock.inputs.forcing import Sites, Source, bind, in_si
from hummock.inputs.netcdf import NetCDF
from hummock.observations.buoys import drift_at
from hummock.observations.sea import Sea
from hummock.observations.tracks import SAMPLING, Tracks
from hummock.settings.keys import is_labelled


@dataclass(frozen=True)
class WindRule:
    """The ice moves at `factor` times the wind, `angle` degrees to its right, or to its left in the south."""

    factor: float
    angle: float

    def __str__(self) -> str:
        return f"{self.factor:.2%} of the wind, turned {self.angle:.0f}°"

    @classmethod
    def fitted(cls, wind: np.ndarray, drift: np.ndarray, hemisphere: np.ndarray) -> "WindRule":
        """By least squares."""
        along = (wind * drift).sum()
        across = (hemisphere * (wind[1] * drift[0] - wind[0] * drift[1])).sum()
        return cls(
            math.hypot(along, across) / ((wind**2).sum() or 1.0), math.degrees(math.atan2(across, along))
        )

    def __call__(self, wind: np.ndarray, hemisphere: np.ndarray) -> np.ndarray:
        cosine, sine = math.cos(math.radians(self.angle)), hemisphere * math.sin(math.radians(self.angle))
        return self.factor * np.array([cosine * wind[0] + sine * wind[1], cosine * wind[1] - sine * wind[0]])


def hemisphere_of(sea: Sea, x: np.ndarray) -> np.ndarray:
    """1 or −1 at each point. A plane counts as the north."""
    return (
        np.where(sea.domain.projection.points(x)[2] < 0, -1, 1)
        if sea.domain.projection
        else np.ones(x.shape[1])
    )


class Wind:
    """A wind, in any form that `Forcing` takes, on the edges of a sea that is all on one rank."""

    def __init__(self, field: Any, sea: Sea) -> None:
        self._sea, self.x = sea, np.array([sea.whole["edge_x"], sea.whole["edge_y"]])
        sites = Sites("wind", "wind", sea.domain, None, self.x, sea.start)
        field = (
            NetCDF(field)
            if is_labelled(field) or isinstance(field, str | Path)
            else in_si(field, "wind", "wind")
        )
        self._reader = bind(field.prepare(sites, sea.comm) if isinstance(field, Source) else field, sites)

    def __call__(self, time: float) -> np.ndarray:
        self._reader.fill(time, rows := np.empty((self.x.shape[1], 2)))
        return rows.T

    def along(self, tracks: Tracks) -> np.ndarray:
        """(2, n): its mean along each stretch."""
        first, last, sums = tracks.begins.min(), tracks.ends.max(), np.zeros_like(tracks.drift)
        times = np.linspace(first, last, 1 + max(8, math.ceil((last - first) / SAMPLING)))
        after = self(first)
        for start, end in zip(times[:-1], times[1:], strict=True):
            samples, before, after = tracks.samples.between(start, end), after, self(end)
            late = (samples.times - start) / (end - start)
            for wind, share in ((before, 1 - late), (after, late)):
                np.add.at(
                    sums.T, samples.stretches, (share * drift_at(samples, self._sea.face_edges, wind)).T
                )
        return sums
