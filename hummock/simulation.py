"""The time loop, with its output, checkpoints, and orderly stops."""

import math
import platform
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mpi4py import MPI

import dolfinx
import numpy as np
from petsc4py import PETSc

from . import __version__
from .errors import ON_EVERY_RANK, HummockError, Interrupted
from .output.folder import Folder
from .output.variables import FORMAT
from .progress import Progress
from .solvers.assembly import total
from .units import format_time

if TYPE_CHECKING:
    from .model import Model

# Less than this share of a step counts as none, so that 3 * 0.1 s is three steps of 0.1 s.
SLACK = Fraction(1, 10**6)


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


def _exact(name: str, seconds: float, least: float = 0.0) -> Fraction:
    if isinstance(seconds, str) or not least <= seconds < math.inf:
        raise HummockError(f"{name} must be a positive number of seconds, not {seconds!r}")
    return Fraction(str(seconds))


class Simulation:
    def __init__(
        self,
        model: "Model",
        until: float,
        output_every: float | None,
        checkpoint_every: float | None,
        progress: bool,
        after_step: Callable[["Model"], object] | None = None,
    ) -> None:
        self._model, self._after_step = model, after_step
        self._until, self._step = (_exact("until", until), _exact("time_step", model.time_step, 1e-300))
        self._output_every, self._checkpoint_every = (
            None if every is None else _exact(name, every, 1e-300)
            for name, every in (("output_every", output_every), ("checkpoint_every", checkpoint_every))
        )
        self._speaks = progress and model.comm.rank == 0

    def run(
        self, output: str | Path | None, resume: bool, overwrite: bool, case_text: str | None = None
    ) -> dict[str, Any]:
        model = self._model
        if self._steps_left() < 0:
            raise HummockError(f"cannot run until {float(self._until):g} s: the model is at {model.time:g} s")
        if not resume:
            self._require_forcing()
        if output is None:
            if resume:
                raise HummockError("resume needs the output folder of the run")
            self._loop(None, [])
            return self._summary(model.diagnostics())

        with _signals() as signals, closing(Folder(model, Path(output))) as folder:
            if folder.open(self._until, resume, overwrite, case_text, self._require_forcing) and self._speaks:
                print(f"resuming from step {model.steps}, t = {format_time(model.time)}", flush=True)
            self._loop(folder, signals)
            folder.record(last=True)
            folder.checkpoint()
            summary = self._summary(folder.last_row or model.diagnostics())
            folder.summarise(summary)
        return summary

    def _require_forcing(self) -> None:
        self._model._inputs.require(self._model.time, float(self._until))

    def _steps_left(self) -> int:
        return math.ceil((self._until - self._model._clock.time) / self._step - SLACK)

    def _loop(self, folder: Folder | None, signals: list[int]) -> None:
        model, count = self._model, self._steps_left()
        with closing(Progress(count, self._speaks)) as progress:
            for remaining in reversed(range(count)):
                before = model._clock.time
                if folder and (number := int(total(model.comm, max(signals, default=0), MPI.MAX))):
                    raise Interrupted(number, f"at t = {format_time(model.time)}; {self._save(folder)}")
                left = self._until - before
                try:
                    outcome = model._step(left if left < (1 - SLACK) * self._step else self._step)
                except ON_EVERY_RANK as error:
                    if folder is None:
                        raise
                    raise type(error)(f"{error}\n{self._save(folder)}") from error.__cause__
                progress.step(model.time)
                if self._after_step:
                    self._after_step(model)
                if folder:
                    folder.note(outcome)
                    # The last record and checkpoint follow the loop.
                    if remaining and self._due(self._output_every, before):
                        folder.record()
                    if remaining and self._due(self._checkpoint_every, before):
                        folder.checkpoint()

    def _due(self, every: Fraction | None, before: Fraction) -> bool:
        """Whether the last step reached or passed a multiple of `every`."""
        slack = SLACK * self._step
        return every is not None and (self._model._clock.time + slack) // every > (before + slack) // every

    def _save(self, folder: Folder) -> str:
        """Keep the state of a run that stops early, and say what became of it."""
        try:
            # In this order the checkpoint does not count the record, so resuming takes it out again.
            folder.checkpoint()
            folder.record()
        except HummockError as error:
            return f"saving the state failed too: {error}"
        return f"the state after step {self._model.steps} is saved, and --resume continues from it"

    def _summary(self, diagnostics: dict[str, float]) -> dict[str, Any]:
        model = self._model
        return {
            "format": FORMAT,
            "edges": model.mesh.topology.index_map(1).size_global,
            "cells": model.mesh.topology.index_map(2).size_global,
            **diagnostics,
            "steps": model.steps,
            "unconverged_steps": model._clock.unconverged_steps,
            "stepping_seconds": total(model.comm, model._clock.stepping_seconds, MPI.MAX),
            "ranks": model.comm.size,
            "space": model.spaces.name,
            "solver": model.solver.name,
            "backend": model.backend,
            "versions": {
                "hummock": __version__,
                "python": platform.python_version(),
                "dolfinx": dolfinx.__version__,
                "petsc": ".".join(map(str, PETSc.Sys.getVersion())),
                "numpy": np.__version__,
                "mpi": " ".join(MPI.Get_library_version().splitlines()[0].split()),
            },
        }
