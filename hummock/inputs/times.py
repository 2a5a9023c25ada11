"""Dates in CF calendars, and the records of a set of files on the model's clock."""

from dataclasses import dataclass
from datetime import timedelta

import cftime
import numpy as np

from hummock.notes import Notes
from hummock.units import format_time

ALIASES = {"gregorian": "standard", "365_day": "noleap", "no_leap": "noleap", "366_day": "all_leap"}
ALIASES |= {"365_days": "noleap", "360_days": "360_day", "thirty_day_months": "360_day"}
# An interval this many times as long as its neighbours is a hole, such as a missing file.
HOLE = 2.5
# Times that are stored as fractions of a day in single precision are out by up to this many seconds.
SLACK = 1.0
# In days: a year with a month repeated at each end.
LONGEST_YEAR = 430


def calendar_name(text: str) -> str:
    name = text.strip().lower() or "standard"
    return ALIASES.get(name, name)


def in_calendar(date: cftime.datetime | tuple[int, ...], calendar: str) -> cftime.datetime | None:
    """The date with the same numbers in a calendar, or None if that has no such day."""
    year, month, day, hour, minute, second = date if isinstance(date, tuple) else date.timetuple()[:6]
    try:
        return cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
    except ValueError:
        return None


@dataclass(frozen=True)
class Record:
    """One time in one file. It sits at `date`, and holds for the seconds `before` and `after` that.

    `stamp` is the date that the file gives it, and `index` its place along the axes of time.
    """

    date: cftime.datetime
    stamp: cftime.datetime
    file: int
    index: dict[str, int]
    before: float = 0.0
    after: float = 0.0

    @classmethod
    def of(
        cls, stamp: cftime.datetime, span: tuple[cftime.datetime, ...], file: int, index: dict[str, int]
    ) -> "Record":
        """`span` has the bounds, and then the date if that is not their middle."""
        begin, end, *given = span
        date = given[0] if given else begin + timedelta(seconds=(end - begin).total_seconds() // 2)
        return cls(date, stamp, file, index, (date - begin).total_seconds(), (end - date).total_seconds())


def _neighbours(lengths: np.ndarray) -> np.ndarray:
    """For each interval, the longer of those beside it."""
    padded = np.pad(lengths, 1)
    return np.maximum(padded[:-2], padded[2:]) if len(lengths) > 1 else lengths


def _holes(lengths: np.ndarray) -> np.ndarray:
    """The intervals that are far longer than their neighbours, alone or as a pair around a stray record."""
    holes = lengths > HOLE * _neighbours(lengths)
    if len(lengths) > 3:
        padded = np.pad(lengths, 1)
        pairs = np.minimum(lengths[:-1], lengths[1:]) > 2 * HOLE * np.maximum(padded[:-3], padded[3:])
        holes |= np.pad(pairs, (0, 1)) | np.pad(pairs, (1, 0))
    return holes


class Timeline:
    """Records on the model's clock. Dates are matched by their numbers, whatever the calendars."""

    def __init__(self, records: list[Record], start: cftime.datetime, notes: Notes) -> None:
        self._start, self._notes = start, notes
        by_time: dict[float, Record] = {}
        repeated = []
        for record in records:
            date = in_calendar(record.date, start.calendar)
            if date is not None and by_time.setdefault((date - start).total_seconds(), record) is not record:
                repeated.append(date)
        if not by_time:
            raise ValueError(f"none of its dates exist in the {start.calendar} calendar of the run")
        if repeated:
            notes.warn(
                f"{len(repeated)} of its dates come again, as {repeated[0]} does; the first of each is used"
            )
        self.times = np.array(sorted(by_time))
        self.records = [by_time[t] for t in self.times]
        dates = [record.date for record in self.records]
        steps = np.diff(self.times)
        # Files of two calendars have no intervals of their own.
        mixed = len({date.calendar for date in dates}) > 1
        self._own = (
            steps
            if mixed
            else np.array([(b - a).total_seconds() for a, b in zip(dates, dates[1:], strict=False)])
        )

    def __str__(self) -> str:
        first, last = self.records[0].date, self.records[-1].date
        calendar = f" ({first.calendar} calendar)" if first.calendar != "standard" else ""
        if len(self.records) == 1:
            return f"one record, of {first}{calendar}"
        return (
            f"{len(self.records)} records from {first} to {last}{calendar}, "
            f"every {format_time(np.median(self._own))}"
        )

    def date(self, t: float) -> str:
        return str(self._start + timedelta(seconds=round(t)))

    def weights(self, t: float) -> tuple[int, int, float]:
        """The records on either side of t, and the weight of the second."""
        after = min(int(np.searchsorted(self.times, t)), len(self.times) - 1)
        if after == 0 or t >= self.times[after]:
            return after, after, 0.0
        return after - 1, after, (t - self.times[after - 1]) / (self.times[after] - self.times[after - 1])

    def require_span(self, first: float, last: float) -> None:
        begin, end = self.times[0] - self.records[0].before, self.times[-1] + self.records[-1].after
        if first < begin - SLACK or last > end + SLACK:
            needed = self.date(first) if first == last else f"{self.date(first)} to {self.date(last)}"
            yearly = len(self.records) > 3 and 300 < (end - begin) / 86400 < LONGEST_YEAR
            hint = "; if it is a climatology, its key repeat makes it come again" if yearly else ""
            raise ValueError(
                f"it covers {self.date(begin)} to {self.date(end)}, but the run needs {needed}{hint}"
            )

    def require(self, first: float, last: float) -> None:
        """Raise ValueError unless these times are covered, and note what is bridged."""
        self.require_span(first, last)
        own, steps = self._own, np.diff(self.times)
        used = (self.times[1:] > first) & (self.times[:-1] < last)
        covered = np.array([a.after + b.before for a, b in zip(self.records, self.records[1:], strict=False)])
        lengths = np.minimum(own, steps)
        gaps = used & (lengths > covered + SLACK)

        def between(chosen: np.ndarray) -> str:
            return (
                f"between {self.records[chosen.argmax()].date} and {self.records[chosen.argmax() + 1].date}"
            )

        if (holes := gaps & _holes(own) & (lengths > HOLE * np.min(own, initial=np.inf))).any():
            raise ValueError(
                f"it has no records {between(holes)}, "
                f"but the run needs {self.date(first)} to {self.date(last)}"
            )
        if (skipped := gaps & (lengths > 1.75 * _neighbours(own))).any():
            self._notes.warn(f"a record seems to be missing {between(skipped)}, so it is interpolated")
        if (stretched := used & (steps > own + SLACK) & (steps > 1.15 * own)).any():
            calendar = self.records[0].date.calendar
            self._notes.warn(
                f"its {calendar} calendar lacks days of the run's, so it is interpolated {between(stretched)}"
            )


class Cycle(Timeline):
    """One year's records, laid out again in each year that the run comes to."""

    def __init__(self, records: list[Record], start: cftime.datetime, notes: Notes) -> None:
        self._start, self._notes = start, notes
        dates = sorted(record.date for record in records)
        if (dates[-1] - dates[0]).days > LONGEST_YEAR:
            raise ValueError(f"it runs from {dates[0]} to {dates[-1]}, but only one year can repeat")
        by_day = {record.date.timetuple()[1:6]: record for record in reversed(records)}
        self._year = [by_day[day] for day in sorted(by_day)]
        self._span = f"{len(by_day)} records from {dates[0]} to {dates[-1]}, repeated in every year"
        self.times, self.records, self._own = np.empty(0), [], np.empty(0)
        self._years = range(start.year - 1, start.year - 1)
        self.require_span(0, 0)

    def __str__(self) -> str:
        return self._span

    def require_span(self, first: float, last: float) -> None:
        while len(self._years) < 3 or self.times[-1] < last + 366 * 86400:
            year, self._years = self._years.stop, range(self._years.start, self._years.stop + 1)
            # The standard calendars have no year 0, so that of a run from year 1 is placed before year 1.
            new_year = cftime.datetime(max(year, 1), 1, 1, calendar=self._start.calendar)
            shift = (new_year - self._start).total_seconds() - (year < 1) * 86400 * (
                360 if "360" in new_year.calendar else 365
            )
            dates = [
                (r, in_calendar((new_year.year, *r.date.timetuple()[1:6]), new_year.calendar))
                for r in self._year
            ]
            self.records += [record for record, date in dates if date is not None]
            times = [shift + (date - new_year).total_seconds() for _, date in dates if date is not None]
            self.times = np.append(self.times, times)
            # A day that the file's calendar lacks is no hole.
            days = np.diff([r.date.dayofyr + (r.date.hour + r.date.minute / 60) / 24 for r in self.records])
            self._own = np.minimum(86400 * days % (86400 * self._days_in_year), np.diff(self.times))

    @property
    def _days_in_year(self) -> int:
        last = self._year[-1].date
        return cftime.datetime(last.year, 12, 30, calendar=last.calendar).dayofyr + (
            "360" not in last.calendar
        )
