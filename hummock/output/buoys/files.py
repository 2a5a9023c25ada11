"""Tables of buoys' names, times and positions, as people, trackers and data centres save them."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.sphere import Stereographic
from hummock.output.buoys.columns import BadCell, Column, short
from hummock.output.buoys.dates import DAY, Moments
from hummock.output.buoys.names import Names
from hummock.output.buoys.places import Places
from hummock.output.buoys.text import Sheet
from hummock.output.buoys.times import Times
from hummock.support.calendars import seconds_from
from hummock.support.notes import Notes

MOST_LISTED = 40


class Fix(NamedTuple):
    """A row. `date` has six numbers in UTC, or is None."""

    name: str
    position: tuple[float, float]
    date: tuple[int, ...] | None
    line: int


@dataclass(frozen=True)
class Fixes:
    """The rows that have a position.

    Attributes:
        names, buoys: what each buoy is called, and the number of each row's buoy.
        positions: (2, n).
        days, seconds: the date as the number yyyymmdd, or NaN, and the time from that day's midnight in UTC.
        lines: where each row is in the file.
    """

    names: list[str]
    buoys: np.ndarray
    positions: np.ndarray
    days: np.ndarray
    seconds: np.ndarray
    lines: np.ndarray

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, row: int) -> Fix:
        name, (x, y), date = self.names[self.buoys[row]], self.positions[:, row].tolist(), None
        if not np.isnan(self.days[row]):
            moment = Moments(self.days[[row]], self.seconds[[row]], np.zeros(1))
            moment = moment if 0 <= self.seconds[row] < DAY else Moments.counted(moment.local())
            day, time = int(moment.days[0]), int(moment.seconds[0])
            date = (day // 10_000, day // 100 % 100, day % 100, time // 3600, time // 60 % 60, time % 60)
        return Fix(name, (x, y), date, int(self.lines[row]))


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


class BuoyTable:
    """A buoy file. If it has both kinds of position, `prefer_map` takes x and y. Errors name the `section`.

    Attributes:
        fixes: its rows.
        geographic: whether the positions are longitude and latitude, or x and y in metres.
        unit_assumed: whether it leaves the unit of x and y unsaid.
        notes: what each column was taken for, and what is doubtful.
    """

    def __init__(
        self, path: Path, date_format: str | None, prefer_map: bool = False, section: str = "drifters"
    ) -> None:
        self._label, doubts = f"{section}.file: {path}", Notes()
        sheet = Sheet(doubts)
        try:
            sheet.read(path)
            self._read(sheet, path.stem, date_format, prefer_map, doubts)
        except OSError as error:
            raise HummockError(f"{section}.file: cannot read {path}: {error.strerror}") from None
        except (ValueError, OverflowError, csv.Error) as error:
            line = sheet.lines[error.row] if isinstance(error, BadCell) else sheet.line
            raise HummockError(f"{self._label}{f', line {line}' if line else ''}: {error}") from None
        self.notes = self._describe(sheet.columns)
        self.notes.extend(doubts)

    def _read(self, sheet: Sheet, stem: str, date_format: str | None, prefer_map: bool, notes: Notes) -> None:
        places = Places(sheet, prefer_map, notes)
        self.geographic, self.unit_assumed = places.geographic, places.unit_assumed
        if not (placed := np.isfinite(places.values).all(axis=0)).any():
            raise ValueError("it has no rows with a position")
        if not placed.all():
            notes.warn(
                f"left out {counted(int((~placed).sum()), 'row')} with no valid position, "
                f"such as line {sheet.lines[~placed][0]}"
            )
            sheet.select(placed)
        positions, none = places.values[:, placed], np.full(len(sheet.lines), np.nan)
        moments = Times(sheet.columns, date_format, notes).moments or Moments(none, none, none)
        named = Names(sheet.columns, positions, self.geographic, moments.utc(), stem, notes)
        if sheet.encoding == "cp1252" and (name := next((n for n in named.names if not n.isascii()), None)):
            notes.warn(
                f"it is not UTF-8, and is read as Windows-1252; "
                f"if the name {short(name)} is wrong, save it as UTF-8"
            )
        seconds = np.nan_to_num(moments.seconds) - np.nan_to_num(moments.offsets)
        self.fixes = Fixes(named.names, named.buoys, positions, moments.days, seconds, sheet.lines)

    def refuse(self, cause: str) -> HummockError:
        return HummockError(f"{self._label}: {cause}")

    def on_map(self, projection: Stereographic | None) -> np.ndarray:
        """The rows' (2, n) positions."""
        x = self.fixes.positions
        if self.geographic and not projection:
            raise self.refuse(
                "it has longitudes and latitudes, but the mesh is on a plane; give x and y, or mesh.crs"
            )
        if (
            self.unit_assumed
            and projection
            and (abs(x[0]) <= 360).all()
            and (abs(abs(x[1]) - 65) <= 25).all()
        ):
            raise self.refuse("its x and y look like degrees; call them lon and lat, or x (m) and y (m)")
        return projection.xy(*x) if projection and self.geographic else x

    def model_times(self, start: cftime.datetime) -> np.ndarray:
        """Those of the rows, or NaN."""
        fixes = self.fixes
        days, first, which = np.unique(fixes.days, return_index=True, return_inverse=True)
        midnights = np.full(len(days), np.nan)
        for index, day in enumerate(days[~np.isnan(days)].astype(int).tolist()):
            try:
                midnights[index] = seconds_from(start, (day // 10_000, day // 100 % 100, day % 100, 0, 0, 0))
            except ValueError:
                raise self.refuse(
                    f"line {fixes.lines[first[index]]}: the {start.calendar} calendar has no such date"
                ) from None
        return midnights[which] + fixes.seconds

    def _describe(self, columns: list[Column]) -> Notes:
        notes, uses = Notes(), dict[str, list[str]]()
        for column in sorted(columns, key=lambda column: not column.use):
            if column.use or column.title:
                uses.setdefault(column.use or "not used", []).append(column.label)
        for use, labels in uses.items():
            more = f" and {len(labels) - MOST_LISTED} more" if len(labels) > MOST_LISTED else ""
            notes.add(f"column{'s' * (len(labels) > 1)} {', '.join(labels[:MOST_LISTED])}{more}: {use}")
        name, (x, y), date, line = self.fixes[0]
        place = f"x = {x:.9g} m, y = {y:.9g} m"
        if self.geographic:
            place = f"{abs(y):.7g} {'NS'[y < 0]}, {abs(x):.7g} {'EW'[x < 0]}"
        when = " on {:04}-{:02}-{:02} at {:02}:{:02}:{:02} UTC".format(*date) if date else ""
        notes.add(f"so line {line} puts the buoy {short(name)} at {place}{when}")
        return notes
