"""Tables of buoys' positions and dates, as people and spreadsheets save them."""

import csv
import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from hummock.errors import HummockError
from hummock.meshes.text import read_text

# By a column's name in lower case, without its units, spaces and marks. The first name that is there counts.
COLUMNS = {
    "name": (
        "buoy buoyid buoyname drifter drifterid id name trajectory platform platformid imei wmo wmoid "
        "label station"
    ),
    "lon": "lon longitude long lng londeg longitudedeg longitudee degreeseast",
    "lat": "lat latitude latdeg latitudedeg latituden degreesnorth",
    "x": "x xm xkm easting",
    "y": "y ym ykm northing",
    "date": (
        "datetime timestamp datetimeutc isotime date dateutc startdate releasedate starttime releasetime "
        "start release"
    ),
    "time": "time timeutc utc",
    "year": "year yyyy",
    "doy": "posdoy doy dayofyear",
    "month": "month mm",
    "day": "day dd",
    "hour": "hour hh",
    "minute": "minute min",
}
ABSENT = ("", "nan", "na", "n/a", "null", "none", "-999", "-999.0", "-9999", "#n/a")
ANGLE = re.compile(
    r"([NSEW]?) *([+-]?[\d.]+(?:E[+-]?\d+)?) *[°º]? *(?:([\d.]+) *['′] *(?:([\d.]+) *(?:\"|″|''))?)? "
    r"*([NSEW]?)"
)


@dataclass(frozen=True)
class Fix:
    """A row. `date` has six numbers, or is None if the file has no dates."""

    name: str
    position: tuple[float, float]
    date: tuple[int, ...] | None
    line: int


def _columns(cells: list[str]) -> dict[str, int]:
    names = [re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", cell.lower()) for cell in cells]
    found = {
        kind: [names.index(name) for name in known.split() if name in names]
        for kind, known in COLUMNS.items()
    }
    return {kind: places[0] for kind, places in found.items() if places}


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        # A date and its time are one cell.
        line = re.sub(
            r"(?<=\d\d[-/.]\d\d) (?=\d\d?:\d\d)|(?<=[-/.]\d{4}) (?=\d\d?:\d\d)",
            "T",
            line.replace("\t", " ").strip(),
        )
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [
        cell.strip().removeprefix("=").strip("\"'") if cell.startswith(("=", "'")) else cell.strip()
        for cell in cells
    ]


def _number(text: str) -> float:
    return float(text.replace("−", "-").replace(",", "."))


def _angle(text: str, sides: str, limit: float) -> float:
    found = ANGLE.fullmatch(text.upper().replace("−", "-").replace(",", ".").replace("\ufffd", "°"))
    if not found or (found[1] or found[5]) not in sides:
        raise ValueError(f"{text!r} is not a number of degrees {' or '.join(sides)}")
    size = abs(float(found[2])) + float(found[3] or 0) / 60 + float(found[4] or 0) / 3600
    if size > limit:
        raise ValueError(f"{text} is over {limit:g} degrees; are the columns the other way round?")
    return -size if found[2].startswith("-") or (found[1] or found[5]) == sides[1] else size


def _day_first(texts: list[str]) -> bool:
    """Which way round dates such as 01/02/2024 are. With dots the day always comes first."""
    found = [m for text in texts if (m := re.match(r"(\d\d?)([-/.])(\d\d?)\2\d{2,4}\b", text))]
    first, second = (max((int(m[i]) for m in found), default=0) for i in (1, 3))
    unclear = [m[0] for m in found if int(m[1]) != int(m[3]) and m[2] != "."]
    if unclear and (first > 12) == (second > 12):
        raise ValueError(
            f"in {unclear[0]} the day or the month could come first; write dates as 2024-01-31, "
            'or set drifters.date_format, such as "%d/%m/%Y %H:%M"'
        )
    return second <= 12


def _date(text: str, layout: str | None, day_first: bool) -> tuple[int, ...]:
    from dateutil import parser

    if layout:
        date = datetime.strptime(text, layout)
    elif found := re.fullmatch(r"(\d{4})-(\d\d?)-(\d\d?)(?:[T ](\d\d?)(?::(\d\d)(?::(\d\d))?)?)?Z?", text):
        # By its numbers, since the run's calendar may have a 30 February.
        return tuple(int(part or 0) for part in found.groups())
    else:
        year_first = bool(re.match(r"\d{4}", text))
        named = set(re.findall(r"\b[A-Z]{3,5}$", text)) - {"UTC", "GMT"}
        if re.fullmatch(r"[\d.,]{1,7}|\d+[.,]\d+", text) or named:
            raise ValueError(f"{text!r} is not a date in UTC, such as 2024-01-31 06:00")
        # The parser fills in from a default whatever is absent, so two defaults show that.
        date, other = (
            parser.parse(text, default=datetime(year, month, month), dayfirst=day_first and not year_first)
            for year, month in ((2000, 1), (2004, 2))
        )
        if date != other:
            raise ValueError(f"{text!r} lacks its year, month or day")
    date = date.astimezone(UTC) if date.tzinfo else date
    return (date + timedelta(seconds=0.5)).timetuple()[:6]


def _date_text(row: dict[str, str]) -> str | None:
    if "date" in row or ("time" in row and "year" not in row):
        clock = row.get("time", "") if ":" not in row.get("date", "") else ""
        return f"{row.get('date', '')} {clock}".strip()
    if "year" in row and "doy" in row:
        return str(
            datetime(int(row["year"]), 1, 1) + timedelta(seconds=round(86400 * (_number(row["doy"]) - 1)))
        )
    if {"year", "month", "day"} <= set(row):
        day = datetime(*(int(row[part]) for part in ("year", "month", "day")))  # type: ignore[arg-type]
        if "time" in row:
            return f"{day.date()} {row['time']}"
        return str(
            day + timedelta(hours=_number(row.get("hour", "0")), minutes=_number(row.get("minute", "0")))
        )
    return None


class BuoyTable:
    """`geographic` says whether the positions are longitude and latitude, or x and y in metres."""

    def __init__(self, path: Path, date_format: str | None) -> None:
        self._path, self._line = path, 0
        try:
            self._read(read_text(path).replace("\xa0", " ").split("\n"), date_format)
        except OSError as error:
            raise HummockError(f"drifters.file: cannot read {path}: {error.strerror}") from None
        except (ValueError, OverflowError, csv.Error) as error:
            place = f", line {self._line}" if self._line else ""
            raise HummockError(f"drifters.file: {path}{place}: {error}") from None

    def _find_header(self, lines: list[str]) -> tuple[int, str, list[str]]:
        for number, line in enumerate(lines[:200], 1):
            for delimiter in ",;\t| ":
                cells = _split(line.lstrip("#% "), delimiter)
                found = _columns(cells)
                pair = {"lon", "lat"} <= set(found) or {"x", "y"} <= set(found)
                # A title may mention them too, so the next row must fit.
                following = next(
                    (text for text in lines[number:] if text.strip(" ,;\t") and text[0] not in "#%"), ""
                )
                if pair and (delimiter != " " or len(_split(following, " ")) == len(cells)):
                    return number, delimiter, cells
        raise ValueError("it has no header with the columns lon and lat, or x and y")

    def _read(self, lines: list[str], date_format: str | None) -> None:
        start, delimiter, header = self._find_header(lines)
        columns = _columns(header)
        self.geographic = "lon" in columns and "lat" in columns
        self.unused = [cell for i, cell in enumerate(header) if cell and i not in columns.values()]
        axes = ("lon", "lat") if self.geographic else ("x", "y")
        sizes = [1e3 if "km" in header[columns[axis]].lower() else 1.0 for axis in axes]
        rows: dict[int, tuple[dict[str, str], str | None]] = {}
        self.skipped = 0
        for self._line, line in enumerate(lines[start:], start + 1):
            cells = _split(line, delimiter)
            if not any(cells) or line.lstrip().startswith(("#", "%")) or cells == header:
                continue
            if any(cells[len(header) :]) or len(cells) <= max(columns[axis] for axis in axes):
                raise ValueError(f"it has {len(cells)} cells, but the header has {len(header)}")
            row = {kind: cells[i] if i < len(cells) else "" for kind, i in columns.items()}
            if re.match(r"deg|°|k?m$", row[axes[0]].lower()) and not rows:  # a row of units, as ERDDAP writes
                sizes = [1e3 if row[axis] == "km" else size for axis, size in zip(axes, sizes, strict=True)]
            elif any(row[axis].lower() in ABSENT for axis in axes):
                self.skipped += 1
            else:
                rows[self._line] = row, _date_text(row)
        self._line = 0
        if not rows:
            raise ValueError("it has no rows with a position")
        texts = [text for _, text in rows.values() if text]
        if not texts and (
            clue := next((c for c in self.unused if re.search("date|time|year", c.lower())), None)
        ):
            raise ValueError(f"its column {clue} is not understood; call the one with the dates date")
        day_first = not date_format and _day_first(texts)
        self.fixes: list[Fix] = []
        for self._line, (row, text) in rows.items():
            if self.geographic:
                position = _angle(row["lon"], "EW", 360), _angle(row["lat"], "NS", 90)
            else:
                position = sizes[0] * _number(row["x"]), sizes[1] * _number(row["y"])
            if not np.isfinite(position).all():
                raise ValueError("its position is not finite")
            if "\ufffd" in row.get("name", ""):
                raise ValueError("the name is not UTF-8; save the file as UTF-8")
            date = _date(text, date_format, day_first) if text else None
            self.fixes.append(Fix(row.get("name") or str(len(self.fixes) + 1), position, date, self._line))
