"""Quantities as people write them: SI numbers, or text such as "8 km" and "2 days"."""

import math
import re
from datetime import timedelta
from fractions import Fraction
from typing import Any


def _spellings(*groups: tuple[str, int | Fraction]) -> dict[str, Fraction]:
    return {name: Fraction(factor) for names, factor in groups for name in names.split()}


LENGTHS = _spellings(
    ("m metre metres meter meters", 1),
    ("km kilometre kilometres kilometer kilometers", 1000),
    ("cm centimetre centimetres centimeter centimeters", Fraction(1, 100)),
    ("mm", Fraction(1, 1000)),
)
TIMES = _spellings(
    ("s sec secs second seconds", 1),
    ("min mins minute minutes", 60),
    ("h hr hrs hour hours", 3600),
    ("d day days", 86400),
    ("week weeks", 7 * 86400),
    ("ms", Fraction(1, 1000)),
)
# These have no length in seconds: that depends on the calendar and the date.
MONTHS = _spellings(("mo mon month months", 1), ("y yr yrs year years", 12))
MOST_YEARS = 100_000
CELSIUS = "c °c degc deg_c degreec degreesc degree_c degrees_c celsius degreescelsius"
# For each dimension: an example, and the units with their size in SI.
DIMENSIONS = {
    "length": ("8 km", LENGTHS),
    "time": ("10 min", TIMES),
    "speed": ("0.1 m/s", {f"{a}/{b}": LENGTHS[a] / TIMES[b] for a in LENGTHS for b in TIMES}),
    "rate": ("2e-9 /s", {f"{one}/{b}": 1 / TIMES[b] for b in TIMES for one in ("", "1")}),
    "density": ("900 kg/m3", _spellings(("kg/m3", 1), ("g/cm3", 1000))),
    "pressure": ("27.5 kPa", _spellings(("pa n/m2", 1), ("kpa kn/m2", 1000), ("MPa", 10**6), ("gpa", 10**9))),
    "angle": ("60 degrees", _spellings(("deg degree degrees °", 1))),
    "temperature": ("-20 degC", _spellings(("k kelvin degk", 1), (CELSIUS, 1))),
    "heat flux": ("200 W/m2", _spellings(("w/m2", 1))),
    "mass flux": (
        "1e-5 kg/m2/s",
        _spellings(("kg/m2/s kgm-2/s kg/m2s", 1)) | {f"mm/{b}": 1 / TIMES[b] for b in TIMES},
    ),
    "specific humidity": ("1 g/kg", _spellings(("kg/kg", 1), ("g/kg", Fraction(1, 1000)))),
    "fraction": ("0.9", _spellings(("% percent", Fraction(1, 100)))),
    "number": ("1", {}),
}
DEFAULT_START = "2000-01-01"
NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?)\s*(.*)", re.DOTALL)
DATE = re.compile(r"(\d{1,4})-(\d\d?)-(\d\d?)(?:[T ]+(\d\d?)(?::(\d\d)(?::(\d\d))?)?)? ?(?:Z|UTC|\+00:00)?")


def normalise(unit: str) -> str:
    """One spelling for "m s-1", "m s**-1", "m.s^-1" and "m / s"."""
    unit = unit.replace("**", "").translate(str.maketrans("²³¹⁻−", "231--", "^")).strip()
    unit = re.sub(r"[\s.*]*([a-zA-Z]+)-(\d)$", lambda m: f"/{m[1]}{m[2]}".removesuffix("1"), unit)
    unit = re.sub(r"\s+", "", unit.replace(" per ", "/"))
    # Case is free, except where it would turn mega into milli.
    return unit if re.match(r"M([ms]|Pa)\b", unit) else unit.lower()


def _plain(value: object) -> object:
    """A scalar of NumPy or xarray as Python's own. NumPy would give times in nanoseconds as bare numbers."""
    if getattr(value, "ndim", None) != 0:
        return value
    scalar: Any = getattr(value, "values", value)
    kind = getattr(getattr(scalar, "dtype", None), "kind", None)
    return (scalar.astype(f"{kind}8[us]") if kind in ("m", "M") else scalar).item()


def quantity(value: object, dimension: str) -> float:
    """The value in SI units (angles in degrees). ValueError says what is wrong with it."""
    example, units = DIMENSIONS[dimension]
    wanted = f'{"an" if dimension == "angle" else "a"} {dimension}, such as "{example}"'
    if isinstance(value, str) and (match := NUMBER.fullmatch(value.replace("−", "-").strip())):
        number, unit = Fraction(match[1]), normalise(match[2])
        if unit.startswith(","):
            raise ValueError(f"{value!r} has a comma; use a decimal point and no thousands separator")
        if unit and unit not in units:
            if unit.split("/")[-1] in MONTHS and re.sub("[^/]+$", "d", unit) in units:
                raise ValueError(
                    f"{value!r} cannot be used here, since months and years vary in length; write it in days"
                )
            others = [name for name, (_, table) in DIMENSIONS.items() if unit in table]
            cause = f"is a unit of {others[0]}" if others else "is not a unit that Hummock knows"
            raise ValueError(f"{match[2]!r} {cause}; expected {wanted}")
        value = number * units.get(unit, 1) + (Fraction("273.15") if unit in CELSIUS.split() else 0)
    if isinstance(value := _plain(value), timedelta) and dimension == "time":
        value = value.total_seconds()
    if isinstance(value, bool) or not isinstance(value, int | float | Fraction):
        raise ValueError(f"expected {wanted}, not {value!r}")
    if not -1e300 < value < 1e300:
        raise ValueError(f"expected {wanted}, not an infinite or undefined value, nor one of 1e300 or more")
    return float(value)


def months(value: object) -> int | None:
    """The number of months in text such as "3 months" or "2 years", and None for anything else."""
    match = NUMBER.fullmatch(value.replace("−", "-").strip()) if isinstance(value, str) else None
    if not match or (unit := normalise(match[2])) not in MONTHS:
        return None
    count = Fraction(match[1]) * MONTHS[unit]
    if count.denominator != 1:
        raise ValueError(f"{value!r} is no whole number of months, which vary in length; write it in days")
    if not 0 <= count <= 12 * MOST_YEARS:
        raise ValueError(f"must be between 0 and {MOST_YEARS} years, not {value!r}")
    return int(count)


def is_date(value: object) -> bool:
    return bool(DATE.fullmatch(str(_plain(value)).strip()))


def parse_date(value: object) -> tuple[int, ...]:
    """The six numbers of a date such as "1948-01-01 03:00", which no calendar has checked yet."""
    if not (found := DATE.fullmatch(str(_plain(value)).strip())):
        raise ValueError(
            f'expected a date in UTC, such as "2022-12-01" or "2022-12-01 06:00", not {str(value)!r}'
        )
    return tuple(int(part or 0) for part in found.groups())


def format_time(seconds: float) -> str:
    """A duration in the largest unit that suits it."""
    for unit in ("d", "h", "min"):
        if math.fabs(seconds) >= 2 * TIMES[unit]:
            return f"{seconds / TIMES[unit]:.4g} {unit}"
    return f"{seconds:.4g} s"
