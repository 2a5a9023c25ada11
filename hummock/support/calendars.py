"""Months and dates on the model's clock, in any CF calendar."""

import cftime

from hummock.settings.units import months, parse_date


def add_months(date: cftime.datetime, count: int) -> cftime.datetime:
    """The same day of another month or, if that lacks it, the last day before it."""
    year, month = divmod(12 * date.year + date.month - 1 + count, 12)
    # Not by counting days from the first, since October 1582 has a gap.
    for day in range(date.day, 1, -1):
        try:
            return date.replace(year=year, month=month + 1, day=day)
        except ValueError:
            continue
    return date.replace(year=year, month=month + 1, day=1)


def model_time(start: cftime.datetime, when: float | str) -> float:
    """The seconds from the start to a time as a key holds it: seconds, a number of months, or a date.

    Raises ValueError if the start's calendar has no such date.
    """
    if not isinstance(when, str):
        return when
    if count := months(when):
        return (add_months(start, count) - start).total_seconds()
    year, month, day, hour, minute, second = parse_date(when)
    try:
        if year or start.has_year_zero:
            date = start.replace(year=year, month=month, day=day, hour=hour, minute=minute, second=second)
            return (date - start).total_seconds()
    except ValueError:
        pass
    raise ValueError(f"the {start.calendar} calendar has no date {when}")


def seconds_from(start: cftime.datetime, date: tuple[int, ...]) -> float:
    """To the date with these six numbers. Raises ValueError if the start's calendar has no such day."""
    year, month, day, hour, minute, second = date
    return (
        cftime.datetime(year, month, day, hour, minute, second, calendar=start.calendar) - start
    ).total_seconds()
