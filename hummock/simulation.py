"""The time loop, with its output, checkpoints, and orderly stops."""

import platform
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from datetime import timedelta
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from hummock import __version__
from hummock.errors import HummockError, Interrupted, SettingError
from hummock.output.drifters import Buoys
from hummock.output.folder import Folder
from hummock.output.schedule import Rhythm, Schedule, Seconds
from hummock.output.variables import FORMAT, choose
from hummock.settings.output import Drifters, Output
from hummock.settings.units import format_time
from hummock.setup.identity import settings_attribute
from hummock.solvers.grid.assembly import total
from hummock.solvers.state import Clock
from hummock.solvers.time_steps.substeps import Substeps
from hummock.step import Core
from hummock.support.progress import Progress, prefix_for, say

# So many would take months on the smallest mesh.
MOST_STEPS = 10**10


@contextmanager
def _signals() -> Iterator[list[int]]:
    """Collect SIGTERM and SIGINT in a list, in place of their usual effect."""
    received: list[int] = []
    numbers = (signal.SIGTERM, signal.SIGINT) if threading.current_thread() is threading.main_thread() else ()
    before = {n: signal.signal(n, lambda number, frame: received.append(number)) for n in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


class Simulation:
    """Steps a model to the end of a schedule, and hands its state to the writers."""

    def __init__(
        self,
        core: Core,
        schedule: Schedule,
        contents: Output,
        drifters: Drifters | None,
        progress: bool,
        after_step: Callable[[], object] | None = None,
    ) -> None:
        self._core, self._schedule, self._contents, self._after_step = core, schedule, contents, after_step
        try:
            choose(contents.variables, core.snapshots.variables)
        except SettingError as error:
            raise SettingError(f"output.variables: {error}") from None
        self._buoys = Buoys(drifters, core.snapshots, core.inputs.start) if drifters else None
        self._speaks, self._prefix = progress and core.comm.rank == 0, ""

    def _say(self, text: str) -> None:
        if self._speaks:
            say(text, self._prefix)

    @property
    def _clock(self) -> Clock:
        return self._core.state.clock

    @property
    def _now(self) -> str:
        return f"t = {format_time(float(self._clock.time))}"

    def _date(self, seconds: float) -> str:
        return str(self._core.inputs.start + timedelta(seconds=round(seconds)))

    def run(
        self,
        output: str | Path | None,
        resume: bool,
        overwrite: bool,
        case_text: Callable[[Substeps | None], str] | None = None,
    ) -> dict[str, Any]:
        core, until = self._core, self._schedule.until
        self._prefix = prefix_for(core.comm, output)
        if self._schedule.steps_left(self._clock.time) < 0:
            end, now = self._schedule.end, float(self._clock.time)
            if isinstance(end, str):
                raise HummockError(f"cannot run until {end}: the model is at {self._date(now)}")
            raise HummockError(f"cannot run until {end:g} s: the model is at {now:g} s")
        if not resume:
            self._require_forcing()
        for remark in core.momentum.remarks:
            self._say(remark)
        if output is None:
            if resume or self._buoys or self._contents.mean:
                raise HummockError("to resume, follow drifters or write means, give the run an output folder")
            self._loop(None, [])
            return self._summary(core.diagnostics())

        folder = Folder(
            Path(output),
            core.snapshots,
            core.identity,
            core.inputs.start,
            self._contents,
            core.given_substeps,
        )
        with _signals() as signals, closing(folder):
            if resumed := folder.claim(until, resume, overwrite):
                core.reload(folder.substeps)
            if resume:
                self._require_forcing()
            text = case_text and case_text(folder.substeps)
            step, dated = float(self._schedule.step), core.inputs.dated
            notes = settings_attribute(core.identity, core.solver, step, core.substeps, dated)
            folder.begin(notes, text, self._buoys)
            folder.describe(core.inputs.table.text())
            if folder.is_new:
                folder.record(core.diagnostics)
            if resumed:
                self._say(f"resuming from step {self._clock.steps}, {self._now}")
            self._loop(folder, signals)
            folder.record(core.diagnostics)
            if folder.tracks:
                folder.tracks.write()
            folder.checkpoint()
            if folder.means:
                folder.means.write()
            folder.describe(core.inputs.table.text())
            folder.compress()
            summary = self._summary(folder.last_row or core.diagnostics())
            folder.summarise(summary)
        return summary

    def check(self) -> None:
        """Refuse inputs that end before the run does, and complete the table of inputs."""
        inputs, schedule = self._core.inputs, self._schedule
        # A script's after_step may end its run long before.
        if schedule.steps_left(self._clock.time) > MOST_STEPS and not self._after_step:
            until, step = (format_time(float(seconds)) for seconds in (schedule.until, schedule.step))
            raise SettingError(
                f"a run of {until} in steps of {step} would take more than {MOST_STEPS:.0e} of them; "
                f"check time.{'end' if schedule.ends_on_a_date else 'duration'} and time.step"
            )
        # The table may have the end of this model's previous run.
        if isinstance(schedule.end, str) or "\nend " in inputs.table.text():
            seconds = float(schedule.until)
            inputs.table.replace("end", f"{self._date(seconds)}, after {seconds / 86400:.7g} d")
        if schedule.ends_on_a_date and not inputs.dated:
            inputs.table.doubt(
                "start", "the run ends on a date, but starts on the default one; set time.start", "time.end"
            )
        inputs.require(float(self._clock.time), float(self._schedule.until))
        if self._core.substeps != "auto":
            inputs.doubt_skipping(float(self._schedule.step / self._core.substeps))
        if self._buoys:
            inputs.table.enter("drifters", self._buoys.notes, "drifters.file")
            if self._buoys.release.min() > self._schedule.until:
                inputs.table.doubt(
                    "drifters",
                    "no buoy starts before the run ends; check the file's dates and time.start",
                    "drifters.file",
                )

    def _require_forcing(self) -> None:
        self.check()
        self._say(self._core.inputs.table.text())

    def _loop(self, folder: Folder | None, signals: list[int]) -> None:
        core, schedule = self._core, self._schedule
        with closing(Progress(schedule.steps_left(self._clock.time), self._speaks, self._prefix)) as progress:
            while not schedule.is_over(self._clock.time):
                before = self._clock.time
                if folder and (number := int(total(core.comm, max(signals, default=0), MPI.MAX))):
                    raise Interrupted(number, f"at {self._now}; {self._save(folder)}")
                length = schedule.next_step(before)
                between = partial(folder.follow, step=float(length)) if folder and folder.follows else None
                try:
                    outcome = core.step(length, between)
                except HummockError as error:
                    if folder is None:
                        raise
                    folder.undo_step()
                    raise type(error)(f"{error}\n{self._save(folder)}") from error.__cause__
                progress.step(float(self._clock.time))
                if folder:
                    self._follow(folder, before)
                if self._after_step:
                    self._after_step()
                if folder:
                    folder.note(outcome)
                # The last record and checkpoint follow the loop.
                if folder and not schedule.is_over(self._clock.time):
                    self._write(folder, before)

    def _write(self, folder: Folder, before: Fraction) -> None:
        """Write whatever is due after a step."""
        core, schedule = self._core, self._schedule
        fields, row = self._due(schedule.records, before), self._due(schedule.diagnostics, before)
        if row and not fields:
            # Measuring the solver's error for this row would change the errors that later records report.
            core.momentum.velocity_error.forget_step()
        folder.record(partial(core.diagnostics, thrifty=True), fields, row)
        if self._due(schedule.checkpoints, before):
            folder.checkpoint()

    def _follow(self, folder: Folder, before: Fraction) -> None:
        """Bring the writers that see every substep up to the step's end."""
        folder.follow(self._core.problem.substep, float(self._clock.time - before))
        if (means := folder.means) and self._due(self._schedule.records, before):
            means.write()
            means.restart()
        if (tracks := folder.tracks) and self._due(
            Seconds(Fraction(str(tracks.buoys.settings.every))), before
        ):
            tracks.write()

    def _due(self, rhythm: Rhythm, before: Fraction) -> bool:
        return self._schedule.is_due(rhythm, before, self._clock.time)

    def _save(self, folder: Folder) -> str:
        """Keep the state of a run that stops early, and say what became of it."""
        # A signal allows little time, so the error is not measured.
        self._core.momentum.velocity_error.forget_step()
        try:
            # In this order the checkpoint does not count the record, so resuming takes it out again.
            folder.checkpoint()
            folder.record(self._core.diagnostics)
        except HummockError as error:
            return f"saving the state failed too: {error}"
        return f"the state after step {self._clock.steps} is saved, and --resume continues from it"

    def _summary(self, diagnostics: dict[str, float]) -> dict[str, Any]:
        core, spaces = self._core, self._core.problem.spaces
        return {
            "format": FORMAT,
            "edges": spaces.mesh.topology.index_map(1).size_global,
            "cells": spaces.mesh.topology.index_map(2).size_global,
            **diagnostics,
            "steps": self._clock.steps,
            "unconverged_steps": self._clock.unconverged_steps,
            "stepping_seconds": total(core.comm, self._clock.stepping_seconds, MPI.MAX),
            "ranks": core.comm.size,
            "space": spaces.name,
            "solver": "elastic" if core.memory else core.solver.name,
            "backend": core.momentum.backend,
            "remarks": list(core.momentum.remarks),
            "versions": {
                "hummock": __version__,
                "python": platform.python_version(),
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "numpy": np.__version__,
                "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
            },
        }


def require_inputs(core: Core, schedule: Schedule) -> None:
    """Refuse a run that is to write nothing, if its inputs end before it does."""
    Simulation(core, schedule, Output(), None, progress=False).check()
