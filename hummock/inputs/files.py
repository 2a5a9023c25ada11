"""Files whose headers have been read, and their values in space and time as the run needs them."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from itertools import zip_longest
from pathlib import Path

import cftime
import numpy as np

from hummock.conventions.arrays import Array
from hummock.errors import HummockError, MeshError
from hummock.inputs.forcing import Reader, Sites, Source, Wanted, in_si, span_of
from hummock.inputs.options import Options
from hummock.inputs.regridding import Regridder
from hummock.inputs.sampling import Sampler
from hummock.inputs.survey import survey
from hummock.inputs.times import Cycle, Timeline, in_calendar
from hummock.inputs.wording import PythonNotes, in_python
from hummock.settings.inputs import QUANTITIES
from hummock.settings.units import parse_date
from hummock.support.notes import Notes

# One record is all that these need, if it is of the start.
INITIAL = ("thickness", "concentration", "snow", "velocity", "water_temperature", "depth", "tracer")


def _matches(pattern: str) -> list[Path]:
    """The folders that exist as they are written are no patterns, even with brackets in their names."""
    path = Path(pattern)
    if path.exists():
        return [path]
    folder = next(parent for parent in path.parents if parent.is_dir())
    names = glob.glob(str(path.relative_to(folder)), root_dir=folder)  # noqa: PTH207
    # The indexes that GRIB's tools leave beside a file.
    return [folder / name for name in sorted(names) if not name.endswith(".idx")]


def paths_of(options: Options, key: str) -> list[Path]:
    paths: list[Path] = []
    for pattern in options.patterns:
        if not (found := _matches(pattern)):
            raise HummockError(f"{key}.file: there is no file {pattern}")
        paths += [path for path in found if path not in paths]
    return paths


class Files(Source):
    """One rank makes it, and sends it to the others."""

    def __init__(self, options: Options, wanted: Wanted, arrays: Sequence[Array] = ()) -> None:
        """`arrays` are read in place of the files that the options name."""
        self.options, self.arrays, patterns = options, arrays, options.patterns
        self.names = ", ".join(patterns[:2] + ["..."] if len(patterns) > 2 else patterns)
        self.label = f"{wanted.key}{'' if arrays else '.file'}: {self.names}"
        self._key = wanted.key
        self.notes = self.new_notes()
        with self.blame():
            self.paths = [] if arrays else paths_of(options, wanted.key)
            self.components = survey(arrays or self.paths, options, wanted, self.notes)
        self.repeats = self.components[0].climatology if options.repeat is None else options.repeat
        self.repeats = self.repeats and len(self.components[0].records) > 1

    def new_notes(self) -> Notes:
        return PythonNotes(self._key) if self.arrays else Notes()

    def worded(self, text: str) -> str:
        return in_python(text, self._key) if self.arrays else text

    @contextmanager
    def blame(self) -> Iterator[None]:
        """Put the key and the files in front of the cause of an error."""
        try:
            yield
        except OSError as error:
            if self.arrays:
                raise HummockError(f"{self.label}: its values cannot be read: {error}") from None
            raise HummockError(f"{self._key}.file: cannot read {error.filename}: {error.strerror}") from None
        except (ValueError, RuntimeError, MeshError) as error:
            raise HummockError(f"{self.label}: {self.worded(str(error))}") from None

    def first_date(self) -> cftime.datetime | None:
        if self.options.time is not None or self.repeats:
            return None
        firsts = [min((record.stamp for record in c.records), key=str) for c in self.components if c.records]
        return max(firsts, key=str, default=None)

    def bind(self, sites: Sites) -> Reader:
        with self.blame():
            return FileReader(self, sites)


class FileReader(Reader):
    """Linear in time between two records, which are the only ones held in memory."""

    from_files = True

    def __init__(self, files: Files, sites: Sites) -> None:
        super().__init__()
        self._files, self._sites, options = files, sites, files.options
        self.notes = files.new_notes()
        self.label, self.per_ice_area = files.label, files.components[0].parts[0].meaning.per_ice_area
        self.total_precipitation = files.components[0].parts[0].meaning.total_precipitation
        self.sign_given = options.positive is not None
        self._fill = in_si(options.fill, sites.quantity, f"{sites.key}.fill")
        self._regridders = {
            grid: Regridder(grid, sites, options.reach, options.fill is not None or sites.observed)
            for grid in dict.fromkeys(component.grid for component in files.components)
        }
        self._samplers = [
            Sampler(c, self._regridders[c.grid], options, sites, self.notes) for c in files.components
        ]
        self._held: dict[int, np.ndarray] = {}
        self._change: tuple[tuple[int, int], np.ndarray] | None = None

        dated = [c for c in files.components if c.records]
        self._timelines = [
            (Cycle if files.repeats else Timeline)(c.records, sites.start, self.notes) for c in dated
        ]
        if dated and (
            len(dated) < len(files.components)
            or not np.array_equal(self._timelines[0].times, self._timelines[-1].times)
        ):
            raise ValueError("its two components do not have the same times")
        self._describe()
        self._fixed_time = self._held_at() if dated else None
        self.steady = not dated or self._fixed_time is not None
        if not self.steady:
            self.interval = float(np.median(np.diff(self._timelines[0].times)))

    def _describe(self) -> None:
        files, firsts = self._files, [component.parts[0] for component in self._files.components]
        count = f" ({len(files.paths)} files)" if len(files.paths) > 1 else ""
        units = dict.fromkeys(part.meaning.units or "no units" for c in files.components for part in c.parts)
        self.heading = [
            f"{files.names}{count}",
            f"{', '.join(part.stored.name for part in firsts)} in {' and '.join(units)}",
            *map(str, self._regridders),
            str(self._timelines[0]) if self._timelines else "it has no dates, and holds at all times",
        ]
        self.notes.extend(files.notes)

    def _held_at(self) -> float | None:
        """The one model time whose values are wanted, if it is so."""
        given, start, timeline = self._files.options.time, self._sites.start, self._timelines[0]
        if given is not None:
            if (date := in_calendar(parse_date(given), start.calendar)) is None:
                raise ValueError(f"the {start.calendar} calendar has no date {given}")
            self.notes.add(f"held at {date}")
            # The date that the file gives a mean stands for that mean, wherever in its period it lies.
            for time, record in zip(timeline.times, timeline.records, strict=True):
                if record.stamp.timetuple()[:6] == date.timetuple()[:6]:
                    return float(time)
            return (date - start).total_seconds()
        if len(timeline.records) > 1:
            return None
        time, record = timeline.times[0], timeline.records[0]
        initial = -record.after <= time <= record.before and self._sites.quantity in INITIAL
        if not (initial or self._sites.observed):
            self.notes.warn(f"its one record, of {record.date}, is used for a run from {start}")
        return float(time)

    def require(self, first: float, last: float) -> None:
        if self._timelines:
            with self._files.blame():
                self._timelines[0].require(
                    *((first, last) if self._fixed_time is None else (self._fixed_time,) * 2)
                )

    def periods(self, first: float, last: float) -> list[tuple[float, float, float]]:
        if not self._timelines:
            self.notes.add("it has no dates, so it is set against the end of the period")
            return [(last, last, last)]
        if isinstance(timeline := self._timelines[0], Cycle):
            timeline.require_span(first, last)
        times = zip(timeline.times.tolist(), timeline.records, strict=True)
        found = ((t - record.before, t, t + record.after) for t, record in times)
        return [(begin, t, end) for begin, t, end in found if first <= begin and first < end <= last]

    def worded(self, text: str) -> str:
        return self._files.worded(text)

    def fill_distance(self) -> float:
        return max(regridder.fill_distance for regridder in self._regridders.values())

    def read(self, number: int) -> np.ndarray:
        records = [line.record(number) for line in self._timelines]
        values = reduce(np.add, (s.read(record) for s, record in zip_longest(self._samplers, records)))
        self.reads += 1
        if self._sites.quantity == "depth":
            self.signs = np.array([(values < -0.5).sum(), (values > 0.5).sum()])
        if self._fill is not None and (missing := np.isnan(values)).any():
            values[missing] = self._fill
            said = f"where it has no values, {self._sites.key}.fill is used"
            if self._sites.quantity == "sea_level":
                self.notes.warn(
                    f"{said}, so the sea level jumps, which pushes the ice as a steep slope would"
                )
            else:
                self.notes.add(said)
            if self._empties_the_pole(missing[:, 0]):
                self.notes.warn(
                    f"{self._sites.key}.fill makes open water of its gap at the North Pole; "
                    f'{self._sites.key}.reach = "400 km" would first take the nearest valid values'
                )
        kind = QUANTITIES[self._sites.quantity]
        values = values.clip(kind.least, kind.most)
        self.span = span_of(values, self.span)
        return values

    def _empties_the_pole(self, missing: np.ndarray) -> bool:
        """Satellites do not see it."""
        sites = self._sites
        ice = sites.quantity in ("concentration", "thickness") and sites.domain.projection
        return bool(ice and not self._fill and (sites.lonlat[1][missing] > 87).any())

    def fill(self, t: float, out: np.ndarray) -> None:
        t = t if self._fixed_time is None else self._fixed_time
        with self._files.blame():
            before, after, weight = 0, 0, 0.0
            if self._timelines:
                for timeline in self._timelines:
                    timeline.require_span(t, t)
                before, after, weight = self._timelines[0].weights(t)
            self._held = {n: values for n, values in self._held.items() if n in (before, after)}
            self._held |= {n: self.read(n) for n in dict.fromkeys((before, after)) if n not in self._held}
        if before == after:
            out[:] = self._held[before]
            return
        if self._change is None or self._change[0] != (before, after):
            self._change = (before, after), self._held[after] - self._held[before]
        np.multiply(self._change[1], weight, out=out)
        out += self._held[before]
