"""The output folder of a run: claiming it, adding to it, and taking it back to a checkpoint.

A record is on disk before any checkpoint counts it. Resuming drops whatever came after the
checkpoint, so no record is ever missing or doubled.
"""

import errno
import fcntl
import json
import math
from collections.abc import Callable
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ..errors import HummockError
from ..parallel import on_root
from ..solvers.problem import Convergence
from . import checkpoint, netcdf, paraview
from .files import Table, sync, write_text
from .variables import SERIES

if TYPE_CHECKING:
    from ..model import Model

CASE_FILE = "resolved-case.toml"
RESULTS = ("summary.json", "fields.nc", "fields.pvd", "diagnostics.csv", "convergence.csv")
PICTURES = ("overview.png", "overview.gif")
NUMBERED = ("paraview/fields-*.vtu", "checkpoints/step-*")
SCRATCH = [".fields.nc.part", "paraview/.fields-*.part", "checkpoints/.step-*.part"]


def check(path: Path, resume: bool, overwrite: bool) -> bool:
    """Whether there is a run to resume. Raise HummockError if the folder may not be used."""
    if resume and overwrite:
        raise HummockError("resume and overwrite exclude each other")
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


class Folder:
    """All methods are collective, and rank 0 alone touches the files."""

    def __init__(self, model: "Model", path: Path) -> None:
        self._model, self._comm, self.path = model, model.comm, path
        self._fields = path / "fields.nc"
        self._diagnostics = Table(path / "diagnostics.csv")
        self._convergence = Table(path / "convergence.csv")
        self._lock: IO[str] | None = None
        self._times: list[float] = []
        self.last_row: dict[str, float] = {}

    def open(
        self,
        until: Fraction,
        resume: bool,
        overwrite: bool,
        case_text: str | None,
        on_resume: Callable[[], None],
    ) -> bool:
        """Claim the folder, and restore the model if there is a run to resume. Say whether there was.

        When resuming, `on_resume` can still refuse once the time is known, before anything is written.
        """
        model, doing = self._model, f"cannot use {self.path} for output"
        resumed = on_root(self._comm, doing, lambda: self._claim(resume, overwrite))
        records = checkpoint.restore(model, self.path / "checkpoints", until) if resumed else 0
        if resume:
            on_resume()
        self._times, self.last_row = on_root(self._comm, doing, lambda: self._rewind(records))
        if not resumed:
            self.checkpoint()
        if case_text:
            on_root(self._comm, doing, lambda: write_text(self.path / CASE_FILE, case_text))
        if not self._times:
            mesh = model._snapshots.mesh()
            create = partial(netcdf.create, self._fields, mesh, model.start, model.projection)
            on_root(self._comm, f"cannot write {self._fields}", create)
            del mesh, create
            self.record()
        return resumed

    def close(self) -> None:
        if self._lock:
            self._lock.close()

    def _claim(self, resume: bool, overwrite: bool) -> bool:
        check(self.path, resume, overwrite)
        self.path.mkdir(parents=True, exist_ok=True)
        self._lock = (self.path / ".lock").open("a")
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Some cluster file systems have no locks at all.
            if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
                raise HummockError(f"another run is writing to {self.path}") from None
        resumed = check(self.path, resume, overwrite)
        stale = [*SCRATCH, *RESULTS, CASE_FILE, *PICTURES, *NUMBERED] if overwrite else SCRATCH
        for pattern in stale:
            for path in self.path.glob(pattern):
                path.unlink()
        return resumed

    def _rewind(self, records: int) -> tuple[list[float], dict[str, float]]:
        """Drop what was written after the checkpoint. Return the times and last row that remain."""
        times: list[float] = []
        # A checkpoint that was copied to a new folder starts new output.
        if records and self._fields.exists():
            times = netcdf.read(self._fields, "time")["time"].tolist()[:records]
            if len(times) < records:
                raise HummockError(
                    f"{self._fields} has {len(times)} records where the checkpoint expects "
                    f"{records}; move it away to go on with new output"
                )
            netcdf.cut(self._fields, records)
            netcdf.upgrade(self._fields, {row["time"]: row["residual"] for row in self._diagnostics.rows()})
        self._diagnostics.widen(self._model._stepper.gauge.report())
        (self.path / "summary.json").unlink(missing_ok=True)
        rows = [row for row in self._diagnostics.rows() if times and row["time"] <= times[-1]]
        self._diagnostics.cut(int(rows[-1]["steps"]) if rows else -1)
        self._convergence.cut(self._model.steps)
        if (self.path / "fields.pvd").exists():
            paraview.write_index(self.path, times)
        return times, rows[-1] if rows else {}

    def record(self, last: bool = False) -> None:
        """Add the model's present time to the output, unless it is there."""
        model, index = self._model, len(self._times)
        if self._times[-1:] == [model.time]:
            return
        gauge = model._stepper.gauge
        (gauge.measure if last else gauge.measure_if_affordable)()
        row = model._diagnostics()
        fields, times = model._snapshots.fields(), [*self._times, model.time]

        def write() -> None:
            netcdf.append(self._fields, index, model.time, fields | {name: row[name] for name in SERIES})
            mesh = netcdf.read(self._fields, "node_x", "node_y", "face_nodes", "face_edges")
            paraview.write(self.path, index, mesh, fields)
            paraview.write_index(self.path, times)
            self._diagnostics.append(row)

        on_root(self._comm, f"cannot write the output to {self.path}", write)
        self._times, self.last_row = times, row

    def note(self, outcome: Convergence) -> None:
        """Record how the last step's solve went, if it measured its residual."""
        if outcome.residuals:
            row = {
                "time": self._model.time,
                "steps": self._model.steps,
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
            for table in (self._diagnostics, self._convergence):
                if table.path.exists():
                    sync(table.path)

        on_root(self._comm, f"cannot write the output to {self.path}", flush)
        checkpoint.write(self._model, self.path / "checkpoints", len(self._times))

    def summarise(self, summary: dict[str, Any]) -> None:
        # JSON has no NaN.
        plain = {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in summary.items()}
        path = self.path / "summary.json"
        on_root(
            self._comm, f"cannot write {path}", lambda: write_text(path, json.dumps(plain, indent=2) + "\n")
        )
