"""The output folder of a run: claiming it, adding to it, and taking it back to a checkpoint.

A record is on disk before any checkpoint counts it. Resuming drops whatever came after the
checkpoint, so no record is ever missing or doubled.
"""

import json
import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import IO, Any

import cftime
import numpy as np

from hummock.errors import HummockError, SettingError
from hummock.output import checkpoint, locks, paraview, schema
from hummock.output.drifters import Buoys, Tracks
from hummock.output.files import Table, sync, write_text
from hummock.output.means import Means
from hummock.output.netcdf import LONGEST_NAME, Records, library_path
from hummock.output.runs import CASE_FILE
from hummock.output.snapshot import Snapshots
from hummock.output.variables import choose, with_carriers
from hummock.settings.output import Output
from hummock.solvers.problem import Convergence
from hummock.solvers.substep import Substep
from hummock.solvers.time_steps.substeps import Substeps
from hummock.support.parallel import is_member, on_root

INPUTS_FILE = "inputs.txt"
# A checkpoint has the time of its last row of diagnostics under this name, unless it is the last record's.
LAST_ROW = "diagnostics_until"
RESULTS = (
    "summary.json",
    "fields.nc",
    "means.nc",
    "drifters.nc",
    "fields.pvd",
    "diagnostics.csv",
    "convergence.csv",
)
PICTURES = ("overview.png", "overview.gif", "series.png", "leads.png", "deformation.png")
NUMBERED = ("paraview/fields-*.vtu", "checkpoints/step-*")
SCRATCH = [".*.nc.part", "paraview/.fields-*.part", "checkpoints/.step-*.part"]


def check(path: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. Raise HummockError if the folder may not be used."""
    if resume and overwrite:
        raise HummockError("give either resume or overwrite, not both")
    if path.exists() and not path.is_dir():
        raise HummockError(f"the output folder {path} is a file")
    resumable = bool(checkpoint.listed(path / "checkpoints"))
    if resume and resumable:
        return True
    if (resumable or any((path / name).exists() for name in RESULTS)) and not overwrite:
        way = "--resume continues it" if resumable else "it has no checkpoint to resume from"
        raise HummockError(
            f"{path} already holds a run; {way}, --overwrite replaces it, and --output names another folder"
        )
    return False


def _check_names(names: list[str], means: bool) -> None:
    """Refuse the tracers that a model can have but these files cannot."""
    if means and "time_bounds" in names:
        raise SettingError(
            "output.mean: means.nc has a time_bounds of its own; rename the tracer time_bounds"
        )
    if len(longest := max(names, key=len)) > LONGEST_NAME:
        raise SettingError(
            f"the name of the tracer {longest[:20]}... has over {LONGEST_NAME} characters; shorten it"
        )


class Folder:
    """All methods are collective, and rank 0 alone touches the files.

    `means` and `tracks` are the other writers, if they are wanted. `substeps` is the user's setting. Where
    there is none, a resumed run takes its checkpoint's.
    """

    def __init__(
        self,
        path: Path,
        snapshots: Snapshots,
        identity: checkpoint.Identity,
        start: cftime.datetime,
        settings: Output,
        substeps: Substeps | None,
    ) -> None:
        self.path, self._snapshots, self._identity, self._start = path, snapshots, identity, start
        self._state, self._comm = snapshots.problem.state, snapshots.comm
        self._settings, self.substeps = settings, substeps
        self._names = with_carriers(choose(settings.variables, snapshots.variables), snapshots.variables)
        _check_names(self._names, settings.mean)
        self._fields = Records(path / "fields.nc")
        self._diagnostics = Table(path / "diagnostics.csv")
        self._convergence = Table(path / "convergence.csv")
        self._using = f"cannot use {path} for output"
        self._writing = f"cannot write the output to {path}"
        # Those that the checkpoint counts, if the run is resumed.
        self._records: int | None = None
        self._saved: dict[str, np.ndarray] = {}
        self._lock: IO[str] | None = None
        self._times: list[float] = []
        self.last_row: dict[str, float] = {}
        self.means: Means | None = None
        self.tracks: Tracks | None = None

    def claim(self, until: Fraction, resume: bool, overwrite: bool) -> bool:
        """Take the folder, and restore the state if there is a run to resume. Say whether there was."""
        resumed = on_root(self._comm, self._using, lambda: self._claim(resume, overwrite))
        if resumed:
            self._records, self.substeps, self._saved = checkpoint.restore(
                self._snapshots, self._identity, self.substeps, self.path / "checkpoints", until
            )
        return resumed

    def begin(self, notes: Mapping[str, str], case_text: str | None, buoys: Buoys | None) -> None:
        """Make the files end at the state's time. Nothing of a resumed run has changed before this.

        `notes` and the case become global attributes.
        """
        notes = {**notes, "hummock_case": case_text} if case_text else notes
        snapshots, mesh = self._snapshots, self._snapshots.mesh()
        if buoys:
            buoys.begin(self._saved)

        def layout(means: bool = False) -> schema.Schema:
            variables = {name: snapshots.variables[name] for name in self._names}
            kind = "f4" if self._settings.precision == "single" else "f8"
            return schema.on_mesh(
                mesh, variables, snapshots.series, self._start, snapshots.projection, notes, kind, means
            )

        self._times, self.last_row = on_root(
            self._comm, self._using, lambda: self._rewind(self._records or 0, layout)
        )
        if self._records is None:
            self.checkpoint()
        if case_text:
            on_root(self._comm, self._using, lambda: write_text(self.path / CASE_FILE, case_text))
        if not self._times:
            on_root(self._comm, f"cannot write {self._fields.path}", lambda: self._fields.create(layout()))
        if self._settings.mean:
            self.means = Means(self.path / "means.nc", snapshots, self._names)
            self.means.begin(partial(layout, True), self._saved)
        if buoys:
            self.tracks = Tracks(self.path / "drifters.nc", buoys, self._start, notes)
        self._saved = {}

    @property
    def _time(self) -> float:
        return float(self._state.clock.time)

    @property
    def is_new(self) -> bool:
        return not self._times

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _claim(self, resume: bool, overwrite: bool) -> bool:
        library_path(self.path, hdf5=self._settings.compression)
        check(self.path, resume, overwrite)
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = locks.lock(self.path)
        if is_member(self._comm):
            locks.keep(self.path, overwrite)
        resumed = check(self.path, resume, overwrite)
        stale = [*SCRATCH, *RESULTS, CASE_FILE, INPUTS_FILE, *PICTURES, *NUMBERED] if overwrite else SCRATCH
        for pattern in stale:
            for path in self.path.glob(pattern):
                path.unlink()
        return resumed

    def _rewind(
        self, records: int, layout: Callable[[], schema.Schema]
    ) -> tuple[list[float], dict[str, float]]:
        """Drop what was written after the checkpoint. Return the times and last row that remain."""
        times: list[float] = []
        # A checkpoint that was copied to a new folder starts new output.
        if records and self._fields.path.exists():
            times = self._fields.read("time")["time"].tolist()[:records]
            if len(times) < records:
                raise HummockError(
                    f"{self._fields.path} has {len(times)} records where the checkpoint expects "
                    f"{records}; move it away to go on with new output"
                )
            # Format 1 has the residuals only in the table.
            residuals = {row["time"]: row.get("residual", np.nan) for row in self._diagnostics.rows()}
            self._fields.reopen(
                layout(), records, {"residual": np.array([residuals.get(t, np.nan) for t in times])}
            )
        (self.path / "summary.json").unlink(missing_ok=True)
        last = self._saved.get(LAST_ROW, times[-1]) if times else -math.inf
        rows = [row for row in self._diagnostics.rows() if row["time"] <= last]
        self._diagnostics.cut(int(rows[-1]["steps"]) if rows else -1)
        self._convergence.cut(self._state.clock.steps)
        if (self.path / "fields.pvd").exists():
            paraview.write_index(self.path, times)
        return times, rows[-1] if rows else {}

    def record(self, diagnose: Callable[[], dict[str, float]], fields: bool = True, row: bool = True) -> None:
        """Write the present `fields` and `row` of diagnostics, unless they are there already."""
        has_row = self.last_row.get("time") == self._time
        fields, row = fields and self._times[-1:] != [self._time], row and not has_row
        if not (fields or row):
            return
        values = self.last_row if has_row else diagnose()
        if fields:
            self._add_fields(values)
        if row:
            on_root(self._comm, self._writing, lambda: self._diagnostics.append(values))
            self.last_row = values

    def _add_fields(self, row: dict[str, float]) -> None:
        index = len(self._times)
        fields = self._snapshots.fields(self._names)
        on_faces = [name for name in self._names if self._snapshots.variables[name].location == "face"]

        def write() -> None:
            self._fields.append(
                index, fields | {name: row[name] for name in ("time", *self._snapshots.series)}
            )
            if self._settings.paraview:
                mesh = self._fields.read("node_x", "node_y", "face_nodes", "face_edges")
                paraview.write(self.path, index, mesh, fields, on_faces)
                paraview.add_to_index(self.path, self._times)

        self._times.append(self._time)
        try:
            on_root(self._comm, self._writing, write)
        except HummockError:
            self._times.pop()
            raise

    @property
    def follows(self) -> bool:
        """Whether any writer needs to see each substep."""
        return bool(self.means or self.tracks)

    def follow(self, substep: Substep, step: float) -> None:
        """Bring the means and the buoys to the end of a substep, in a `step` of so many seconds."""
        if self.means:
            self.means.add(substep, step)
        if self.tracks:
            self.tracks.buoys.advance(substep)

    def undo_step(self) -> None:
        """Take them back to the start of a step that has failed."""
        if self.means:
            self.means.undo()
        if self.tracks:
            self.tracks.buoys.undo()

    def describe(self, table: str) -> None:
        """Keep the table of inputs."""
        on_root(self._comm, self._using, lambda: write_text(self.path / INPUTS_FILE, table))

    def note(self, outcome: Convergence) -> None:
        """Record how the last step's solve went, if it measured its residual."""
        if outcome.residuals:
            row = {
                "time": self._time,
                "steps": self._state.clock.steps,
                "iterations": outcome.iterations,
                "linear_iterations": outcome.linear_iterations,
                "residual": outcome.residuals[-1],
                "converged": int(outcome.converged),
            }
            on_root(
                self._comm, f"cannot write {self._convergence.path}", lambda: self._convergence.append(row)
            )

    def checkpoint(self) -> None:
        def flush() -> None:
            for path in (self._diagnostics.path, self._convergence.path, self.path / "drifters.nc"):
                if path.exists():
                    sync(path)

        on_root(self._comm, self._writing, flush)
        extras = (self.means.save() if self.means else {}) | (self.tracks.buoys.save() if self.tracks else {})
        if self.last_row and self._times[-1:] != [self.last_row["time"]]:
            extras[LAST_ROW] = np.array(self.last_row["time"])
        checkpoint.write(
            self._snapshots,
            self._identity,
            self.substeps,
            self.path / "checkpoints",
            len(self._times),
            extras,
        )

    def compress(self) -> None:
        if self._settings.compression:
            for file in (self._fields, *([self.means.file] if self.means else [])):
                on_root(self._comm, f"cannot compress {file.path}", file.compress)

    def summarise(self, summary: dict[str, Any]) -> None:
        # JSON has no NaN.
        plain = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in summary.items()}
        path = self.path / "summary.json"
        on_root(
            self._comm, f"cannot write {path}", lambda: write_text(path, json.dumps(plain, indent=2) + "\n")
        )
