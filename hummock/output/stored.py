"""The state of a stored run at one time, put together from its records and its checkpoints."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any, NamedTuple

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.sphere import Stereographic
from hummock.output import checkpoint
from hummock.output.remapping import CellVelocity
from hummock.output.runs import Run
from hummock.output.variables import HEAT_FIELDS
from hummock.settings.spaces import ELEMENTS
from hummock.settings.units import DEFAULT_START, TIMES
from hummock.support.calendars import model_time
from hummock.support.notes import Notes

HEAT = ("snow", "water_temperature")
# Model times closer than this many seconds are the same.
SAME_TIME = 1e-5


class StoredTracer(NamedTuple):
    """`units` is None if the run's files do not say."""

    per: str
    units: str | None


@dataclass(frozen=True)
class Contents:
    """What a stored state has. Fields go by the names of the model's functions, such as "tracer.age".

    Attributes:
        dated: whether its dates mean something, rather than count from the default.
        fields: for each field that was found, the file that it is from.
        settings: the run's settings by their keys, as far as its files have them.
    """

    start: cftime.datetime
    time: float
    dated: bool
    projection: Stereographic | None
    fields: dict[str, str]
    tracers: dict[str, StoredTracer]
    settings: dict[str, Any]
    notes: Notes

    @property
    def date(self) -> cftime.datetime:
        return self.start + timedelta(seconds=round(self.time))


def exact_time(seconds: float) -> str:
    """A model time that can be typed back as it is."""
    unit = next((unit for unit in ("d", "h", "min") if seconds and seconds % TIMES[unit] == 0), "s")
    return f"{seconds / TIMES[unit]:.15g} {unit}"


class StoredState:
    """A run's state at `time`, which is a model time or a date. None stands for the end of a finished run.

    Attributes:
        corners: (cell, 3, 2), of its mesh.
        faces: the fields by cell.
        header, arrays: those of the checkpoint of that time, or empty if there is none.
    """

    def __init__(self, folder: Path, time: float | str | None) -> None:
        if not (folder / "fields.nc").is_file():
            raise HummockError(f"{folder} holds no run, since it has no fields.nc")
        self._folder, self._notes = folder, Notes()
        self.header: dict[str, Any] = {}
        self.arrays: dict[str, np.ndarray] = {}
        self.faces: dict[str, np.ndarray] = {}
        self.velocity: CellVelocity | None = None
        self._origins: dict[str, str] = {}
        self._run = run = Run(folder)
        with run.data:
            self.corners, self.periodicity = run.corners, run.periodicity
            saved = checkpoint.times(folder / "checkpoints")
            seconds = self._choose(time, sorted([*map(float, run.seconds), *saved.values()]))
            for path in saved:
                if abs(saved[path] - seconds) < SAME_TIME:
                    self._load(path)
            records = np.flatnonzero(abs(run.seconds - seconds) < SAME_TIME)
            self._record = int(records[-1]) if records.size else None
            settings = json.loads(run.data.attrs.get("hummock_settings", "{}"))
            settings |= self.header.get("identity", {})
            tracers = self._tracers(settings)
            for name in ("thickness", "concentration", *HEAT, *(f"tracer.{name}" for name in tracers)):
                self._take(name)
            self._take_velocity()
        if absent := [name for name in ("thickness", "concentration") if name not in self.faces]:
            raise HummockError(
                f"{folder} has no {absent[0]} at {exact_time(seconds)}, since its output.variables left that "
                "out and it has no readable checkpoint of that time"
            )
        dated = self._is_dated(settings)
        self.contents = Contents(
            run.start, seconds, dated, run.projection, self._origins, tracers, settings, self._notes
        )

    def _choose(self, wanted: float | str | None, times: list[float]) -> float:
        folder, newest = self._folder, exact_time(times[-1])
        finished = abs(self._end() - times[-1]) < SAME_TIME
        if wanted is None and not finished:
            raise HummockError(
                f"{folder} did not finish or is still running, as it has no summary.json of its last time; "
                f'finish it with --resume, or take its newest state with initial.time = "{newest}"'
            )
        if not finished:
            self._notes.add(f"that run did not finish or is still running; its newest state is at {newest}")
        if wanted is None:
            return times[-1]
        try:
            seconds = model_time(self._run.start, wanted)
        except ValueError:
            raise HummockError(
                f"initial.time is {wanted}, but {folder} has no such date in its "
                f"{self._run.start.calendar} calendar"
            ) from None
        nearest = min(times, key=lambda time: abs(time - seconds))
        # A date has whole seconds.
        if abs(nearest - seconds) <= (0.5 if isinstance(wanted, str) else SAME_TIME):
            return nearest
        around = [t for t in times if t < seconds][-1:] + [t for t in times if t > seconds][:1]
        choices = " or ".join(f'"{exact_time(t)}" ({self._run.date(t)})' for t in around)
        raise HummockError(
            f"{folder} has no record or checkpoint at the initial.time of "
            f"{wanted if isinstance(wanted, str) else exact_time(wanted)}; the nearest is {choices}"
        )

    def _end(self) -> float:
        """The time at which the run finished, or NaN. Resuming a run removes its summary."""
        try:
            return float(json.loads((self._folder / "summary.json").read_text())["time"])
        except (FileNotFoundError, ValueError, LookupError, TypeError):
            return np.nan

    def _load(self, path: Path) -> None:
        try:
            header, arrays = checkpoint.load(path)
        except (HummockError, MemoryError):
            raise
        except Exception as error:  # damage can surface as almost any error of zipfile or NumPy
            self._notes.warn(f"{path} cannot be read ({error}), so it is passed over")
            return
        stored = arrays["corners"]
        if len(stored) != len(self.corners) or not np.allclose(
            stored.mean(axis=1), self.corners.mean(axis=1), rtol=0, atol=1e-6 * abs(stored).max()
        ):
            self._notes.warn(f"{path} is of another mesh than fields.nc, so it is passed over")
            return
        self.header, self.arrays, self._saved_in = header, arrays, f"checkpoints/{path.name}"

    def _tracers(self, settings: Mapping[str, Any]) -> dict[str, StoredTracer]:
        units = self.header.get("tracer_units", {})
        found = {
            key[1]: StoredTracer(per, units.get(key[1]))
            for name, per in settings.items()
            if (key := re.fullmatch(r"tracer\.(\w+)\.per", name))
        }
        for name in self._run.stored:
            variable = self._run.variables[name]
            if kind := re.fullmatch(rf"{name}, per ice (area|volume)", variable.long_name):
                found[name] = StoredTracer(kind[1], units.get(name, variable.units))
        return found

    def _recorded(self, name: str) -> np.ndarray | None:
        """A field of the chosen record, in the precision of the file."""
        run, variable = self._run, name.removeprefix("tracer.")
        if self._record is None or variable not in run.stored:
            return None
        # A run without thermodynamics may have a tracer called snow.
        if name in HEAT and run.variables[name].long_name != HEAT_FIELDS[name].long_name:
            return None
        values = run.raw(variable, self._record).astype(run.data[variable].dtype)
        # A variable that was dropped on resuming has NaN from then on.
        return None if np.isnan(values).all() else values

    def _note_origin(self, name: str, recorded: np.ndarray) -> None:
        self._origins[name] = "fields.nc" + (", in single precision" if recorded.dtype == np.float32 else "")

    def _note_edit(self, name: str) -> None:
        self._notes.add(f"its {name} in fields.nc differs from the checkpoint's, so it is taken as edited")

    def _take(self, name: str) -> None:
        """The checkpoint has every bit. But if the record disagrees, somebody has edited it on purpose."""
        recorded, saved = self._recorded(name), self.arrays.get(name)
        if saved is not None and (
            recorded is None or (saved.ravel().astype(recorded.dtype) == recorded).all()
        ):
            self.faces[name], self._origins[name] = saved.ravel(), self._saved_in
        elif recorded is not None:
            self.faces[name] = recorded.astype(float)
            self._note_origin(name, recorded)
            if saved is not None:
                self._note_edit(name)
        else:
            return
        values, least = self.faces[name], -np.inf if name.startswith("tracer.") else 0
        most = 1 if name == "concentration" else np.inf
        if (bad := ~(np.isfinite(values) & (least <= values) & (values <= most))).any():
            raise HummockError(
                f"{self._folder} has an impossible {name} of {values[bad][0]:g} in face {bad.argmax()}"
            )

    def _take_velocity(self) -> None:
        u, v = self._recorded("u"), self._recorded("v")
        recorded = None if u is None or v is None else np.column_stack([u, v])
        if self.arrays:
            # A checkpoint has each cell's corners in an order of its own, and in single precision.
            gaps = abs(self.arrays["corners"][:, :, None] - self.corners[:, None]).sum(axis=3)
            corners = np.take_along_axis(self.corners, gaps.argmin(axis=2)[..., None], axis=1)
            element = ELEMENTS[self.header["identity"]["discretisation.space"]]
            self.velocity = CellVelocity(element, corners, self.arrays["velocity"])
            self._origins["velocity"] = self._saved_in
            # The records of a law with memory have the mean over a substep.
            shown = CellVelocity(element, corners, self.arrays.get("mean_velocity", self.arrays["velocity"]))
            if recorded is not None and not np.allclose(self._on_edges(shown), recorded, 1e-6, 1e-9):
                self._note_edit("velocity")
                self.velocity, self.header = None, {}
        if recorded is not None and not self.velocity:
            # In the output, the edge opposite a face's corner i is its edge i + 1.
            edges = np.roll(self._run.mesh["face_edges"], -1, axis=1)
            self.velocity = CellVelocity(ELEMENTS["CR"], self.corners, recorded[edges])
            self._note_origin("velocity", recorded)
        if self.velocity and not np.isfinite(self.velocity.values).all():
            raise HummockError(f"{self._folder} has a velocity that is not finite")

    def _on_edges(self, velocity: CellVelocity) -> np.ndarray:
        """As the output has it: at each edge's midpoint, the mean of the two sides."""
        midpoints = ((self.corners + np.roll(self.corners, -1, axis=1)) / 2).reshape(-1, 2)
        values = velocity.at(midpoints, np.arange(len(midpoints)) // 3, on_nodes=True)
        edges = self._run.mesh["face_edges"].ravel()
        return np.column_stack([np.bincount(edges, part) / np.bincount(edges) for part in values.T])

    def _is_dated(self, settings: Mapping[str, Any]) -> bool:
        if "time.dated" in settings:
            return bool(settings["time.dated"])
        # Earlier releases did not record it. The default date is also a real one, so look for its source.
        if str(self._run.start) != f"{DEFAULT_START} 00:00:00":
            return True
        table = self._folder / "inputs.txt"
        if table.is_file() and (line := re.search(r"^start .*", table.read_text(errors="replace"), re.M)):
            return not line[0].endswith("the default")
        return any(str(settings.get(key)).startswith("files") for key in ("wind", "ocean"))
