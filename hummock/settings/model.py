"""The settings of a model and a run that belong to no group of their own. Nothing heavy loads."""

from typing import Any

from hummock.settings.keys import Key
from hummock.settings.units import is_date, months
from hummock.settings.values import (
    bounded,
    choice,
    count,
    date,
    flag,
    label,
    or_months,
    positive,
    several,
    text,
    word_or,
)

CALENDARS = (
    "standard",
    "gregorian",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
)


_span = or_months(bounded("time", 0))
_interval = or_months(positive("time"))


def _duration(value: Any) -> float | str:
    if is_date(value):
        raise ValueError(f"{value} is a date; give that as time.end")
    return _span(value)


def _time_or_date(value: Any) -> float | str:
    if is_date(value):
        return date(value)
    if months(value):  # which explains a fraction of a month itself
        return _span(value)
    try:
        return _span(value)
    except ValueError:
        raise ValueError(
            f'must be a model time such as "4 d", or a date such as "2022-12-01 06:00", not {value!r}'
        ) from None


OPEN_BOUNDARIES = Key(
    several(label), "the tags of open boundaries, as a short form of [boundary.TAG]", example=["east"]
)
START = Key(
    date,
    "the date at time 0 (unset: that of initial.run, else the forcing's first, else 2000-01-01)",
    example="2022-12-01 06:00",
)
CALENDAR = Key(
    choice(*CALENDARS),
    "the CF calendar of the dates (unset: that of initial.run or of the forcing, else standard)",
    example="noleap",
)
TIME_STEP = Key(positive("time"), "the length of a step; output and coupling happen between steps", "10 min")
SUBSTEPS = Key(
    word_or("auto", "auto", count),
    '"auto", or a number of equal parts of each step (unset: "auto" with the default solver, else 1)',
    example="auto",
)
SUBCYCLE = Key(
    positive("time"),
    "brittle ice: the longest subcycle (unset: the longest that every cell can take)",
    example="3 s",
)
DURATION = Key(_duration, "the length of the whole run, which may be in months or years", "1 d")
END = Key(date, "the date at which the run ends, in place of time.duration", example="2023-03-01")
UNTIL = Key(_time_or_date, "the model time or the date at which a run from Python ends")
TRANSPORT = Key(flag, "whether the ice and its tracers move", True)
THERMODYNAMICS = Key(flag, "whether the ice grows and melts", False)
PER_ICE_AREA = Key(
    flag,
    "whether this is the floes' thickness, to be multiplied by the concentration (unset: as the files say)",
    example=True,
)
INITIAL_RUN = Key(
    text,
    "the output folder of an earlier run, whose ice, velocity, snow, mixed layer and tracers start this one",
    example="output/spin-up",
)
INITIAL_TIME = Key(
    _time_or_date,
    "the model time or date of the record or checkpoint to take (unset: the end, if that run finished)",
    example="4 d",
)
OUTPUT_EVERY = Key(
    word_or("never", None, _interval),
    'model time between records, such as "6 h" or "1 month"; the first and last are always written',
    "never",
)
DIAGNOSTICS_EVERY = Key(
    word_or("never", "never", _interval),
    'model time between the rows of diagnostics.csv, or "never" (unset: a row for each record)',
    example="1 d",
)
CHECKPOINT_EVERY = Key(
    word_or("never", None, _interval),
    "model time between checkpoints; there is always one at the end",
    "never",
)
