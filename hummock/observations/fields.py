"""The error of the concentration, the thickness or the drift against a gridded product, face by face."""

from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np

from hummock.errors import HummockError, SettingError
from hummock.inputs.forcing import Sites
from hummock.inputs.netcdf import NetCDF
from hummock.observations.misfit import Misfit, hat, shares_of_end
from hummock.observations.sea import Ice, Sea
from hummock.output.sections import ICE_EDGE
from hummock.settings.inputs import QUANTITIES
from hummock.settings.keys import xarrays_in
from hummock.settings.observations import GRIDDED, ObservedField
from hummock.support.parallel import together

# The errors in one record hang together. A fit counts it as no more than this many independent values.
PER_RECORD = 100


@dataclass
class Record:
    """Its arrays are by face, with a row for each component.

    Attributes:
        observed: NaN where there is no value.
        amount, cover: the model's, as means over the record's period. The latter is its concentration.
        area: that of the faces which count, once that is known.
    """

    observed: np.ndarray
    amount: np.ndarray
    cover: np.ndarray
    area: np.ndarray | None = None


def _files(settings: ObservedField, key: str) -> NetCDF:
    source = settings.source
    named = isinstance(source, str | Path) or (
        isinstance(source, list | tuple) and all(isinstance(each, str | Path) for each in source)
    )
    if named or xarrays_in(source):
        source = NetCDF(source)  # type: ignore[arg-type]
    if not isinstance(source, NetCDF):
        raise SettingError(f"{key} must come from files or a DataArray, not from {source!r:.60}")
    if source.time is not None:
        raise SettingError(
            f"{key}.time does not apply to observations; {key}.start and {key}.end choose records"
        )
    return source


class FieldMisfit(Misfit[ObservedField]):
    """A record that is a mean is set against the model's mean over its period.

    Drift, and the thickness of floes, count only where the model has ice.

    Attributes:
        begins, ends: the model times of the `records`.
    """

    def __init__(self, settings: ObservedField, sea: Sea, first: float, last: float) -> None:
        super().__init__(settings, sea, first, last)
        self.quantity, kind = settings.quantity, GRIDDED[settings.quantity]
        self.units = QUANTITIES[kind].si
        sites = Sites(
            kind, self.key, sea.domain, settings.per_ice_area, sea.centroids, sea.start, observed=True
        )
        source = _files(settings, self.key).prepare(sites, sea.comm)
        with together(sea.comm, f"cannot read the {self.key}"):
            reader = source.bind(sites)
            self._label, periods = reader.label, reader.periods(self.first, self.last)
            if not periods:
                raise HummockError(
                    f"{reader.label}: it has no record from {self.period()}: {reader.heading[-1]}"
                )
            self.records = []
            for _, time, _ in periods:
                reader.fill(time, rows := np.empty((len(sea.area), 1 + QUANTITIES[kind].vector)))
                self.records.append(Record(rows.T, np.zeros_like(rows.T), np.zeros(len(rows))))
        self.begins, _, self.ends = np.array(periods).T
        self.of_floes = self.quantity == "thickness" and reader.per_ice_area
        for notes in sea.comm.allgather(reader.notes):
            self.notes.extend(notes)

    def begin(self) -> None:
        for record in self.records:
            record.amount[:] = record.cover[:] = 0

    def _amount(self, ice: Ice) -> np.ndarray:
        if self.quantity == "drift":
            return np.mean([ice.velocity.take(edges, axis=1) for edges in self.sea.face_edges.T], axis=0)
        return getattr(ice, self.quantity)[None, : len(self.sea.area)]

    def add(self, start: float, end: float, before: Ice, after: Ice) -> None:
        inside, late = shares_of_end(self.begins, self.ends, start, end)
        for number in np.flatnonzero(inside):
            record = self.records[number]
            for ice, share in ((before, inside[number] - late[number]), (after, late[number])):
                record.amount += share * self._amount(ice)
                record.cover += share * ice.concentration[: len(record.cover)]

    def modelled(self, record: Record) -> np.ndarray:
        # A fit keeps counting the faces that had ice at first, so the cover may have gone.
        return record.amount / np.maximum(record.cover, ICE_EDGE) if self.of_floes else record.amount

    def errors(self, record: Record) -> np.ndarray:
        return np.nan_to_num(self.modelled(record) - record.observed)

    def total(self, values: np.ndarray) -> np.ndarray:
        self.sea.comm.Allreduce(MPI.IN_PLACE, values := np.array(values, float))
        return values

    def finish(self) -> None:
        sums = []
        for record in self.records:
            if record.area is None:
                icy = record.cover >= ICE_EDGE if self.of_floes or self.quantity == "drift" else True
                record.area = self.sea.area * (icy & np.isfinite(record.observed).all(axis=0))
            sums.append(
                [
                    np.count_nonzero(record.area),
                    record.area.sum(),
                    (record.area * self.errors(record) ** 2).sum(),
                ]
            )
        counts, areas, squares = self.total(np.array(sums)).T
        if not counts.any():
            where = "in the model's ice" if self.of_floes or self.quantity == "drift" else "on the mesh"
            raise HummockError(f"{self._label}: it has no values {where} from {self.period()}")
        self._area, self.independent = areas.sum(), int(counts.clip(max=PER_RECORD).sum())
        self.mean_square = float(squares.sum() / self._area)

    def add_slopes(self, earlier: float, now: float, later: float, slopes: Ice) -> None:
        weights, count = hat(self.begins, self.ends, earlier, now, later), len(self.sea.area)
        for number in np.flatnonzero(weights):
            record = self.records[number]
            slope = 2 * weights[number] / self._area * record.area * self.errors(record)
            if self.quantity == "drift":
                for target, part in zip(slopes.velocity, slope, strict=True):
                    target += np.bincount(self.sea.face_edges.ravel(), np.repeat(part / 3, 3), len(target))
                continue
            if self.of_floes:
                slope /= np.maximum(record.cover, ICE_EDGE)
                slopes.concentration[:count] -= (
                    (record.cover > ICE_EDGE) * slope[0] * self.modelled(record)[0]
                )
            getattr(slopes, self.quantity)[:count] += slope[0]

    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        terms = [(self.errors(each) * np.sqrt(each.area / self._area)).ravel() for each in self.records]
        return np.concatenate(terms), np.repeat(self.ends, len(terms[0]))
