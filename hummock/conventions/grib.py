"""GRIB files, through ecCodes: one pass indexes their messages, and sorts those into fields."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple
from weakref import WeakValueDictionary

import numpy as np

from hummock.conventions import units
from hummock.conventions.grib_grids import Geometry, geometry, vectors_follow_grid
from hummock.conventions.grib_messages import Message, Place, messages

MISSING = 1e30
RATES = ("W m-2", "kg m-2 s-1", "m s-1")
# In GRIB's table 4.7: the statistics of an ensemble that are a mean.
ENSEMBLE_MEANS = (0, 1, 6)
# In GRIB 1's table 5: the means over many analyses or forecasts that ecCodes has no step type for.
OTHER_MEANS = (51, 115, 117)
# Files on the same grid share its coordinates, which can be millions.
_GRIDS: WeakValueDictionary[str, Geometry] = WeakValueDictionary()


class Period(NamedTuple):
    """What a message covers, and the start of its forecast. They sort by date, the latest forecast first."""

    end: datetime
    lead: timedelta
    begin: datetime


class Parameter(NamedTuple):
    name: str
    short_name: str
    long_name: str
    standard_name: str
    units: str


class Kind(NamedTuple):
    """What a field's messages have in common. `statistic` is one over an ensemble, such as its spread."""

    parameter: Parameter
    level_type: str
    step_type: str
    statistic: str
    grid: str
    along_grid: bool


@dataclass(frozen=True)
class Field:
    """One parameter on one kind of level. Its axes are the periods, members, levels, and then its grid's.

    Where several messages have the same place on those axes, the first counts, and the field is `repeated`.
    """

    path: Path
    kind: Kind
    periods: list[Period]
    members: list[int]
    levels: list[float]
    places: dict[tuple[Any, ...], Place]
    grid: Geometry
    repeated: bool

    def read(self, index: tuple[int | slice, ...]) -> np.ndarray:
        """With NaN for missing values, and for whole messages that the file lacks."""
        sizes = len(self.periods), len(self.members), len(self.levels)
        chosen = [np.arange(size)[i] for size, i in zip(sizes, index, strict=False)]
        planes = [self._plane(self.places.get(cell))[index[3:]] for cell in product(*map(np.ravel, chosen))]
        return np.reshape(planes, [n for each in chosen for n in each.shape] + list(planes[0].shape))

    def _plane(self, place: Place | None) -> np.ndarray:
        shape = tuple(self.grid.sizes.values())
        if place is None:
            return np.broadcast_to(np.nan, shape)
        values = _decoded(self.path, _version(self.path), place).reshape(shape)
        if self.grid.winding:
            values = values.copy()
            values[1::2] = values[1::2, ::-1]
        return values


def _version(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


# A record is read in several pieces.
@lru_cache(maxsize=1)
def _decoded(path: Path, version: tuple[int, ...], place: Place) -> np.ndarray:
    with messages(path, place) as only:
        for _, message in only:
            message["missingValue"] = MISSING
            values = message.array("values")
            values[values == MISSING] = np.nan
            return values
    raise ValueError("it has been cut short since the run began")


def _is_rate(unit: str) -> bool:
    return any(units.conversion(unit, rate) for rate in RATES)


def _parameter(message: Message, step_type: str) -> Parameter:
    keys = ("cfVarName", "shortName", "name", "cfName", "units")
    name, short, long, standard, unit = (message.get(key, "").replace("unknown", "") for key in keys)
    if not (name or short):
        name = "param_" + "_".join(map(str, _numbers(message)))
        # The WMO's own table may still have it.
        long, unit = (message.get(key, "", str) for key in ("parameterName", "parameterUnits"))
        long, unit = ("" if text.isdigit() or text == "unknown" else text for text in (long, unit))
    if step_type == "accum" and _is_rate(unit):
        # Accumulating multiplies a parameter's units by seconds, which ecCodes knows only for some.
        unit += " s"
    return Parameter(name or short, short or "unknown", long, standard, unit)


def _numbers(message: Message) -> tuple[int, ...]:
    if message["edition"] == 1:
        return tuple(message.get(key, 0, int) for key in ("table2Version", "indicatorOfParameter"))
    return tuple(message.get(key, 0, int) for key in ("discipline", "parameterCategory", "parameterNumber"))


def _statistic(message: Message) -> str:
    if "probabilityType" in message or message.get("marsType") == "ep":
        return "probability"
    if "percentileValue" in message:
        return "percentile"
    if message.get("derivedForecast", 0, int) not in ENSEMBLE_MEANS or message.get("marsType") == "es":
        return "standard_deviation"
    return ""


def _date(message: Message, suffix: str) -> datetime:
    parts = ("year", "month", "day", "hour", "minute", "second")
    year, month, day, hour, minute, second = (message.get(part + suffix, 0, int) for part in parts)
    return datetime(year, month, day) + timedelta(hours=hour, minutes=minute, seconds=second)


def _step_type(message: Message) -> str:
    indicator = message.get("timeRangeIndicator", 0, int) if message["edition"] == 1 else 0
    if indicator in OTHER_MEANS:
        return "avgua"
    # This only says that a value holds between two times, and ecCodes makes it a sum.
    if indicator == 2 and message["stepType"] == "accum" and _is_rate(message.get("units", "")):
        return "avg"
    return message["stepType"]


def _period(message: Message, step_type: str) -> Period:
    start = _date(message, "")
    if step_type.startswith("avg") and step_type != "avg":
        # A mean over many analyses or forecasts, such as a month's. Its steps are those of the first of them,
        # which can begin on the evening before the month does.
        if step_type in ("avgad", "avgas") and (start + timedelta(days=1)).day == 1:
            message["stepUnits"] = "s"
            start += timedelta(seconds=message.get("endStep", 0, int))
        return Period(start, timedelta(0), start)
    if message.get("indicatorOfUnitForTimeRange", 1, int) in (3, 4) and not message["forecastTime"]:
        # Months and years, which have no length in seconds.
        end = _date(message, "OfEndOfOverallTimeInterval")
        return Period(end, end - start, start)
    message["stepUnits"] = "s"
    begin, end = (start + timedelta(seconds=message.get(key, 0, int)) for key in ("startStep", "endStep"))
    return Period(end, end - start, begin)


def _field(path: Path, kind: Kind, grid: Geometry, listed: list[tuple[Period, int, float, Place]]) -> Field:
    periods, members, levels = (sorted(set(axis)) for axis in list(zip(*listed, strict=True))[:3])
    if kind.level_type.startswith("isobaric"):
        levels.reverse()
    period, member, level = ({value: i for i, value in enumerate(a)} for a in (periods, members, levels))
    places = {(period[p], member[m], level[z]): place for p, m, z, place in reversed(listed)}
    return Field(path, kind, periods, members, levels, places, grid, len(places) < len(listed))


def _when_and_where(message: Message, grids: dict[str, Geometry]) -> tuple[str, Period, str]:
    """Its step type, its period, and the key of its grid, which is added to `grids`.

    A message that lacks one of them, such as a satellite's image, must not spoil the file's other fields.
    """
    import eccodes

    try:
        step_type, grid = _step_type(message), message["md5GridSection"]
        period = _period(message, step_type)
    except (ValueError, OverflowError, eccodes.CodesInternalError) as error:
        fault = f"a message of it has no valid date, step or grid: {error}"
        grids.setdefault(fault, Geometry({"point": 1}, fault=fault))
        return "unknown", Period(datetime.min, timedelta(0), datetime.min), fault
    if grid not in grids:
        grids[grid] = _GRIDS.get(grid) or _GRIDS.setdefault(grid, geometry(message))
    return step_type, period, grid


def fields(path: Path) -> list[Field]:
    return _index(path.resolve(), _version(path))


# All of a case's forcing may come from the same files.
@lru_cache(maxsize=1024)
def _index(path: Path, version: tuple[int, ...]) -> list[Field]:
    parameters: dict[tuple[Any, ...], Parameter] = {}
    found: dict[Kind, list[tuple[Period, int, float, Place]]] = defaultdict(list)
    grids: dict[str, Geometry] = {}
    with messages(path) as each:
        for place, message in each:
            step_type, period, grid = _when_and_where(message, grids)
            # Looking up a parameter's names takes longer than all the rest.
            code = (message["centre"], message["paramId"], step_type, *_numbers(message))
            if code not in parameters:
                parameters[code] = _parameter(message, step_type)
            level_type, level = message.get("typeOfLevel", "surface"), message.get("level", 0, float)
            turned = grids[grid].crs != "" and vectors_follow_grid(message)
            kind = Kind(parameters[code], level_type, step_type, _statistic(message), grid, turned)
            found[kind].append((period, message.get("number", 0, int), round(level, 9), place))
    if not found:
        raise ValueError("it is damaged: it has no whole GRIB message")
    return [_field(path, kind, grids[kind.grid], listed) for kind, listed in found.items()]
