"""The dates of a variable's records, however its file gives them."""

import re
from datetime import timedelta

import cftime
import numpy as np

from hummock.conventions import axes, units
from hummock.conventions.datasets import Group, Variable
from hummock.inputs.meaning import cell_methods
from hummock.inputs.times import Record, calendar_name
from hummock.notes import Notes

# cftime passes over what it does not expect here, such as an hour without minutes or a zone like -6:00.
DATE = re.compile(
    r"([+-]?\d{1,4})[-/](\d\d?)(?:[-/](\d\d?))?"
    r"(?:[T _]+(\d\d?)(?::(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([+-]|(?<=\s))(\d\d?)(?::?(\d\d))?)?\s*(?:UTC|GMT)?",
    re.IGNORECASE,
)
DATED = re.compile(r"(.+?)\s+(?:since|after|from)\s+(.+)|day as %Y%m%d.*", re.IGNORECASE)


def _date(text: str, calendar: str) -> cftime.datetime:
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:T?(\d\d)(\d\d)?(\d\d)?)?(?=Z?$)", _spelt_out, text.strip())
    if not (found := DATE.fullmatch(text)):
        raise ValueError(f"{text!r} is not a date such as 2000-01-01 06:00")
    year, month, day, hour, minute, second, sign, zone, zone_minutes = found.groups()
    ahead = timedelta(hours=int(zone or 0), minutes=int(zone_minutes or 0))
    clock = timedelta(hours=int(hour or 0), minutes=int(minute or 0), seconds=float(second or 0))
    midnight = cftime.datetime(int(year), int(month), int(day or 1), calendar=calendar)
    return midnight + (clock + ahead if sign == "-" else clock - ahead)


def _spelt_out(found: re.Match[str]) -> str:
    return "{}-{}-{} {}:{}:{}".format(*(part or "00" for part in found.groups()))


def _rounded(date: cftime.datetime) -> cftime.datetime:
    return (date + timedelta(seconds=0.5)).replace(microsecond=0)


def _seconds(unit: str, calendar: str) -> float:
    fixed = {("month", "360_day"): 30, ("year", "360_day"): 360, ("year", "noleap"): 365}
    word = unit.lower().rstrip("s")
    if (word, calendar) in fixed:
        return 86400.0 * fixed[word, calendar]
    if word in ("month", "year", "yr"):
        raise ValueError(f"{word}s have no fixed length in the {calendar} calendar")
    if not (size := units.factor(unit, "s")):
        raise ValueError(f"{unit!r} is not a unit of time")
    return size


def decode(values: np.ndarray, text: str, calendar: str) -> list[cftime.datetime]:
    """Dates, to the nearest second."""
    if not np.isfinite(values).all():
        raise ValueError("some of them are missing")
    if not (found := DATED.fullmatch(text)):
        raise ValueError("those are not a unit since a date")
    if not found[1]:  # ICON's and CDO's own
        days = [
            cftime.datetime(n // 10000, n // 100 % 100, n % 100, calendar=calendar)
            for n in values.astype(int)
        ]
        return [_rounded(day + timedelta(days=part)) for day, part in zip(days, values % 1, strict=True)]
    origin, size = _date(found[2], calendar), _seconds(found[1], calendar)
    return [_rounded(origin + timedelta(seconds=value * size)) for value in values]


def _is_reference(variable: Variable) -> bool:
    return "reference" in variable.standard_name or bool(re.search("ref|init", variable.name.lower()))


def _spread(values: np.ndarray, owner: Variable, sizes: dict[str, int]) -> np.ndarray:
    """A variable's values at every index of these axes, flat."""
    aligned = owner.data.copy(data=np.reshape(values, owner.shape)).set_dims({**owner.sizes, **sizes})
    return aligned.transpose(*sizes, ...).to_numpy().ravel()


class TimeAxis:
    """`sizes` are those of the variable's axes along which its date changes."""

    def __init__(self, group: Group, variable: Variable, notes: Notes) -> None:
        self._group, self._variable, self._notes = group, variable, notes
        others = [v for v in group.visible.values() if v is not variable and v.numeric]
        named, beside = group.named_by(variable, "coordinates"), group.beside(variable)
        dated = [v for v in others if DATED.fullmatch(v.units) and (v in beside or v.data.size == 1)]
        # Not such fields as the time of each pixel's observation.
        grid = {d for v in beside if axes.horizontal(v) for d in v.dims[-2:]} | set(variable.dims[-1:])
        dated = [v for v in dated if v.data.ndim <= 1 or grid.isdisjoint(v.dims)]
        dated.sort(
            key=lambda v: (
                -len(set(v.dims) & set(variable.dims) - grid),
                v.name != "valid_time",
                _is_reference(v),
                v.name not in variable.dims,
                v not in named,
                not axes.meets(v, "time"),
            )
        )
        self._time = time = dated[0] if dated else None
        self._lead = next(
            (
                v
                for v in others
                if time and _is_reference(time) and (v in beside or v.data.size == 1)
                if v.standard_name == "forecast_period" or v.name in ("step", "lead_time", "leadtime")
            ),
            None,
        )
        # FVCOM's days are in single precision, and so out by minutes.
        texts = group.visible.get("Times")
        usable = texts and not texts.numeric and set(texts.dims[:1]) <= set(variable.dims)
        self._texts = texts if usable and (time is None or time.data.dtype == "f4") else None
        self.climatology = bool(time and time.attribute("climatology"))
        owners = self._texts.dims[:1] if self._texts else [d for v in (time, self._lead) if v for d in v.dims]
        self.sizes = {d: size for d, size in variable.sizes.items() if d in owners}

    def records(self, file: int) -> list[Record]:
        owner = self._texts or self._time
        if owner is None:
            return []
        said = (
            owner.attribute("calendar")
            or owner.attribute("calendar_type")
            or self._group.attribute("calendar")
        )
        calendar = calendar_name(said)
        try:
            if self._texts:
                dates = [_rounded(_date(text, calendar)) for text in self._texts.texts()]
            else:
                dates = decode(_spread(owner.values(), owner, self.sizes), owner.units, calendar)
            if lead := self._lead:
                ahead = _seconds(lead.units, calendar) * _spread(lead.values(), lead, self.sizes)
                dates = [date + timedelta(seconds=round(s)) for date, s in zip(dates, ahead, strict=True)]
                self._notes.add(f"its dates are {owner.name} plus {lead.name}")
        except (ValueError, TypeError, OverflowError) as error:
            units = f", in {owner.units!r}," if owner.units else ""
            raise ValueError(f"the times of {owner.name}{units} cannot be read: {error}") from None
        if not dates:
            raise ValueError(f"it has no records along {owner.name}")
        places = [dict(zip(self.sizes, index, strict=True)) for index in np.ndindex(*self.sizes.values())]
        spans = self._spans(dates, calendar) or [(date, date) for date in dates]
        return [
            Record.of(date, span, file, place) for date, span, place in zip(dates, spans, places, strict=True)
        ]

    def _spans(self, dates: list[cftime.datetime], calendar: str) -> list[tuple[cftime.datetime, ...]]:
        """The period that each record is a mean over, if the file gives that."""
        time, notes = self._time, self._notes
        methods = {m for names, m, _ in cell_methods(self._variable) if any(n.startswith("t") for n in names)}
        bounds = self._group.named_by(time, "bounds") if time and not self._lead else []
        if not (time and bounds and bounds[0].data.size == 2 * len(dates)):
            if "mean" in methods and len(dates) > 1:
                notes.add("its means have no bounds, and are taken to sit at their dates")
            return []
        limits = bounds[0].values()
        limits = np.sort(
            (limits if bounds[0].dims[:1] == time.dims[:1] or not time.dims else limits.T).reshape(-1, 2)
        )
        try:
            ends = decode(
                limits.ravel(), bounds[0].units if DATED.fullmatch(bounds[0].units) else time.units, calendar
            )
        except (ValueError, OverflowError):
            ends = []
        spans = list(zip(ends[::2], ends[1::2], strict=True))
        if not spans or any(not a <= date <= b for date, (a, b) in zip(dates, spans, strict=True)):
            notes.warn(f"its {bounds[0].name} do not enclose its dates, so they are ignored")
            return []
        if methods == {"point"}:
            return [(a, b, date) for date, (a, b) in zip(dates, spans, strict=True)]
        if any(a < b for a, b in spans):
            notes.add("each record is a mean, and sits at the middle of its bounds")
        return [(a, b) for a, b in spans]
