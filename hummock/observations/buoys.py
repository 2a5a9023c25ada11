"""The error of the ice's drift along the tracks of buoys."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np

from hummock.errors import HummockError
from hummock.observations.misfit import Misfit, hat
from hummock.observations.sea import Ice, Sea
from hummock.observations.tracks import FASTEST, Samples, Tracks
from hummock.output.buoys.files import counted
from hummock.output.sections import ICE_EDGE
from hummock.settings.observations import ObservedBuoys
from hummock.settings.units import format_time
from hummock.support.parallel import on_root

KEY = ObservedBuoys.section


def drift_at(samples: Samples, face_edges: np.ndarray, velocity: np.ndarray) -> np.ndarray:
    """(2, n): what each sample adds to the drift of its stretch."""
    return (velocity[:, face_edges[samples.faces]] * samples.weights).sum(axis=2)


class BuoyMisfit(Misfit[ObservedBuoys]):
    """The model's velocity is taken where the real buoy is, so the misfit is quadratic in it.

    Attributes:
        drift: (2, n), the model's along each stretch of the `tracks`.
        counted: whether each stretch is in the model's ice.
    """

    quantity, units = "buoys", "m/s"

    def __init__(self, settings: ObservedBuoys, sea: Sea, first: float, last: float) -> None:
        super().__init__(settings, sea, first, last)
        self._label = f"{KEY}.file: {settings.file}"
        self.tracks = tracks = on_root(
            sea.comm,
            f"cannot read {settings.file}",
            lambda: Tracks(settings, KEY, sea, self.first, self.last),
        )
        self.notes.extend(tracks.notes)
        if not len(tracks.buoys):
            raise HummockError(f"{self._label}: {self._why_none(settings)}")
        if tracks.skipped:
            self.notes.warn(f"left out {counted(tracks.skipped, 'drift')} of over {FASTEST:g} m/s")
        local = np.full(max(tracks.samples.faces.max(), sea.faces.max(initial=0)) + 1, -1)
        local[sea.faces] = np.arange(len(sea.faces))
        samples = replace(tracks.samples, faces=local[tracks.samples.faces])
        self._samples = samples[samples.faces >= 0]
        self._sums, self.counted = np.zeros((3, len(tracks.buoys))), np.zeros(len(tracks.buoys), bool)
        self.drift = self._sums[:2]

    def _why_none(self, settings: ObservedBuoys) -> str:
        earliest, latest = self.tracks.dated
        if latest <= self.first or earliest >= self.last:
            return f"it covers {self.period(earliest, latest)}, but is needed from {self.period()}"
        if self.tracks.found:
            return (
                f"none of its tracks from {self.period()} is on the mesh, which has {self.sea.domain.extent}"
            )
        return (
            f"no buoy has two positions about {format_time(settings.interval)} apart from {self.period()}; "
            f"{KEY}.interval sets that time"
        )

    def begin(self) -> None:
        self._sums[:] = 0

    def add(self, start: float, end: float, before: Ice, after: Ice) -> None:
        if not len((samples := self._samples.between(start, end)).times):
            return
        late = (samples.times - start) / (end - start)
        for ice, share in ((before, 1 - late), (after, late)):
            terms = (
                *drift_at(samples, self.sea.face_edges, ice.velocity),
                samples.shares * ice.concentration[samples.faces],
            )
            for sums, term in zip(self._sums, terms, strict=True):
                np.add.at(sums, samples.stretches, share * term)

    def finish(self) -> None:
        self.sea.comm.Allreduce(MPI.IN_PLACE, self._sums)
        if not self.counted.any():
            self.counted = self._sums[2] >= ICE_EDGE
        if not (count := int(self.counted.sum())):
            raise HummockError(f"{self._label}: none of its buoys is in the model's ice from {self.period()}")
        self._errors = (self.drift - self.tracks.drift) * self.counted
        self.independent, self.mean_square = 2 * count, float((self._errors**2).sum() / count)

    def add_slopes(self, earlier: float, now: float, later: float, slopes: Ice) -> None:
        samples = self._samples.between(earlier, later)
        weights = 2 / self.counted.sum() * hat(samples.times, samples.times, earlier, now, later)
        for slope, errors in zip(slopes.velocity, self._errors, strict=True):
            terms = (weights * errors[samples.stretches])[:, None] * samples.weights
            np.add.at(slope, self.sea.face_edges[samples.faces], terms)

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        mine = self.counted & (self.sea.comm.rank == 0)
        return self._errors[:, mine].ravel() / np.sqrt(self.counted.sum()), np.tile(self.tracks.ends[mine], 2)
