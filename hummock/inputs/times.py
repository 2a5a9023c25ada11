"""Dates in CF calendars, and the time axis of a set of files."""

from dataclasses import dataclass
from datetime import timedelta

import cftime
import numpy as np

ALIASES = {"gregorian": "standard", "365_day": "noleap", "no_leap": "noleap", "366_day": "all_leap"}
# An interval this many times as long as both of its neighbours is a hole, such as a missing file.
HOLE = 2.5
# Times that are stored as fractions of a day in single precision are out by up to this many seconds.
SLACK = 1.0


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


def decode(values: np.ndarray, units: str, calendar: str) -> list[cftime.datetime]:
    """Dates, to the nearest second."""
    if units.startswith("day as %Y%m%d"):  # ICON's and CDO's own
        days = [
            cftime.datetime(n // 10000, n // 100 % 100, n % 100, calendar=calendar)
            for n in values.astype(int)
        ]
        dates = [day + timedelta(days=part) for day, part in zip(days, values % 1, strict=True)]
    else:
        dates = list(cftime.num2date(values, units, calendar))
    return [(date + timedelta(seconds=0.5)).replace(microsecond=0) for date in dates]


@dataclass(frozen=True)
class Record:
    """One time in one file. A mean over a period is valid for the `before` and `after` seconds."""

    date: cftime.datetime
    file: int
    index: int
    before: float = 0.0
    after: float = 0.0


class Timeline:
    """Records on the model's clock. Dates are matched by their numbers, whatever the calendars."""

    def __init__(self, records: list[Record], start: cftime.datetime) -> None:
        self._start = start
        by_time: dict[float, Record] = {}
        for record in records:
            if (date := in_calendar(record.date, start.calendar)) is not None:
                by_time.setdefault((date - start).total_seconds(), record)
        if not by_time:
            raise ValueError(f"none of its dates exist in the {start.calendar} calendar of the run")
        self.times = np.array(sorted(by_time))
        self.records = [by_time[t] for t in self.times]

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
            raise ValueError(f"it covers {self.date(begin)} to {self.date(end)}, but the run needs {needed}")

    def require(self, first: float, last: float) -> str | None:
        """Raise ValueError unless these times are covered. Return what the user should know, if any."""
        self.require_span(first, last)
        dates = [record.date for record in self.records]
        own = np.array([(b - a).total_seconds() for a, b in zip(dates, dates[1:], strict=False)])
        steps = np.diff(self.times)
        used = (self.times[1:] > first) & (self.times[:-1] < last)
        shorter = np.minimum(own, steps)
        holes = used[1:-1] & (shorter[1:-1] > HOLE * np.maximum(own[:-2], own[2:]))
        if holes.any():
            i = 1 + holes.argmax()
            raise ValueError(
                f"it has no records between {dates[i]} and {dates[i + 1]}, "
                f"but the run needs {self.date(first)} to {self.date(last)}"
            )
        stretched = used & (steps > own + SLACK)
        if stretched.any():
            i = stretched.argmax()
            return (
                f"its {dates[i].calendar} calendar lacks days of the run's, so it is interpolated "
                f"from {dates[i]} to {dates[i + 1]}"
            )
        return None
