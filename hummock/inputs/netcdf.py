"""Forcing and initial ice from NetCDF files, interpolated in space and time as the run needs them."""

import glob
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields
from functools import cache, reduce
from pathlib import Path

import cftime
import netCDF4
import numpy as np

from hummock.errors import HummockError
from hummock.inputs.component import Component, Options
from hummock.inputs.forcing import Reader, Sites, Source, in_si
from hummock.inputs.settings import FILE_KEYS
from hummock.inputs.times import Timeline, in_calendar
from hummock.inputs.variables import COMPONENTS
from hummock.units import parse_date


@dataclass(frozen=True)
class NetCDF(Options, Source):
    """A field from one file, a list of them, or a pattern such as "era5_*.nc".

    The arguments are the case keys of the same names, which docs/real-data.md explains.
    """

    @property
    def _patterns(self) -> list[str]:
        return list(map(str, [self.file] if isinstance(self.file, str | Path) else self.file))

    @contextmanager
    def blame(self, quantity: str, key: str) -> Iterator[None]:
        """Put the key and the files in front of the cause of an error."""
        try:
            yield
        except OSError as error:
            raise HummockError(f"{key}.file: cannot read {error.filename}: {error.strerror}") from None
        except (ValueError, RuntimeError) as error:
            # The readers know only the quantity, so the keys that they advise take their place here.
            cause = re.sub(rf"(?<= ){quantity}(?=\.({'|'.join(FILE_KEYS)})\b)", lambda _: key, f" {error}")
            raise HummockError(f"{self.label(key)}:{cause}") from None

    def label(self, key: str) -> str:
        patterns = self._patterns
        return f"{key}.file: {', '.join(patterns[:2] + ['...'] if len(patterns) > 2 else patterns)}"

    def components(self, quantity: str, key: str) -> list[Component]:
        if quantity not in COMPONENTS:
            raise ValueError(f"only {', '.join(COMPONENTS)} can come from files")
        count = len(COMPONENTS[quantity])
        if len(self.names) not in (0, count):
            raise ValueError(
                f"{quantity}.variable must be {('one name', 'two names, for x and y')[count - 1]}"
            )
        paths: list[Path] = []
        for pattern in self._patterns:
            matches = [pattern] if Path(pattern).exists() else sorted(glob.glob(pattern))  # noqa: PTH207
            if not matches:
                raise HummockError(f"{key}.file: there is no file {pattern}")
            paths += map(Path, matches)
        components = [Component(self, paths, quantity, which) for which in range(count)]
        if unused := set(paths) - {path for component in components for path, _ in component.files}:
            raise ValueError(f"{min(unused)} does not have the {quantity}")
        return components

    def first_date(self, quantity: str, key: str) -> cftime.datetime | None:
        if self.time is not None:
            return None
        with self.blame(quantity, key):
            dates = [
                min(record.date for record in c.records) for c in self.components(quantity, key) if c.records
            ]
        return max(dates, default=None)

    def bind(self, sites: Sites) -> Reader:
        with self.blame(sites.quantity, sites.key):
            return FileReader(self, sites)

    def describe(self) -> str:
        # Not the paths: files are moved between machines, and added to as a run is extended.
        given = {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in ("file", "grid", "reach")
        }
        return " ".join(
            ["files", *(f"{k}={np.asarray(v).tolist()}" for k, v in given.items() if v is not None)]
        )


class FileReader(Reader):
    """Linear in time between two records, which are the only ones held in memory."""

    from_files = True

    def __init__(self, source: NetCDF, sites: Sites) -> None:
        self._source, self._quantity, self._key = source, sites.quantity, sites.key
        self._fill = in_si(source.fill, sites.quantity, f"{sites.key}.fill")
        self._components = source.components(sites.quantity, sites.key)
        for index, component in enumerate(self._components):
            component.bind(sites, self._components[0] if index else None)
        self.per_ice_area = self._components[0].per_ice_area
        self._remarks: dict[str, None] = {}
        self._held: dict[int, np.ndarray] = {}
        self._change: tuple[int, np.ndarray] | None = None

        dated = [c for c in self._components if c.records]
        self._timelines = [Timeline(c.records, sites.start) for c in dated]
        if dated and (
            len(dated) < len(self._components)
            or not np.array_equal(self._timelines[0].times, self._timelines[-1].times)
        ):
            raise ValueError("its two components do not have the same times")
        single = not dated or len(dated[0].records) == 1
        self.steady = single or source.time is not None
        self._fixed_time = None
        if source.time is not None and dated:
            if (date := in_calendar(parse_date(source.time), sites.start.calendar)) is None:
                raise ValueError(f"the {sites.start.calendar} calendar has no date {source.time}")
            self._fixed_time = (date - sites.start).total_seconds()
        elif single and dated:
            self._fixed_time = self._timelines[0].times[0]
            if self._fixed_time or sites.quantity in ("wind", "ocean"):
                date = dated[0].records[0].date
                self._remarks[f"its one record, of {date}, is used for a run from {sites.start}"] = None

    def require(self, first: float, last: float) -> None:
        if self._timelines:
            span = (first, last) if self._fixed_time is None else (self._fixed_time,) * 2
            with self._source.blame(self._quantity, self._key):
                if remark := self._timelines[0].require(*span):
                    self._remarks[remark] = None

    def notes(self) -> dict[str, float]:
        label = self._source.label(self._key)
        notes = {f"{label}: {remark}": 0.0 for remark in self._remarks}
        if distance := max(component.regridder.fill_distance for component in self._components):
            notes[f"{label}: where it has no values, the nearest valid ones are used"] = distance
        return notes

    def read(self, number: int) -> np.ndarray:
        places = [(line.records[number].file, line.records[number].index) for line in self._timelines]
        with ExitStack() as files:
            opened = cache(lambda path: files.enter_context(netCDF4.Dataset(path)))
            parts = zip(self._components, places or [(0, 0)] * 2, strict=False)
            values = reduce(np.add, (component.read(*place, opened) for component, place in parts))
        if self._quantity == "depth" and np.isfinite(values).any() and np.nanmax(values) < -50:
            raise ValueError("its depths are all negative; set depth.positive to the other direction")
        if self._fill is not None:
            values[np.isnan(values)] = self._fill
        if self._quantity == "concentration":
            return values.clip(0, 1)
        return values.clip(0) if self._quantity == "depth" else values

    def fill(self, t: float, out: np.ndarray) -> None:
        t = t if self._fixed_time is None else self._fixed_time
        with self._source.blame(self._quantity, self._key):
            before, after, weight = 0, 0, 0.0
            if self._timelines:
                self._timelines[0].require_span(t, t)
                before, after, weight = self._timelines[0].weights(t)
            self._held = {n: self._held[n] if n in self._held else self.read(n) for n in {before, after}}
        if before == after:
            out[:] = self._held[before]
            return
        if self._change is None or self._change[0] != before:
            self._change = before, self._held[after] - self._held[before]
        np.multiply(self._change[1], weight, out=out)
        out += self._held[before]
