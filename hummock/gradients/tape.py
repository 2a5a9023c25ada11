"""What the way back needs of the way forwards, in files that have no name and so are never left behind."""

import copy
import os
import tempfile
from collections.abc import Iterable
from typing import Any

from mpi4py import MPI

import numpy as np

from hummock.step import Core
from hummock.support.parallel import together


class Tape:
    """Records of some contiguous arrays, each with a note. An array is stored only where it has changed.

    All methods are collective. `size` is this rank's, in bytes.
    """

    def __init__(self, comm: MPI.Comm, arrays: Iterable[np.ndarray]) -> None:
        self._comm = comm
        self._arrays = list({a.ctypes.data: a.reshape(-1) for a in arrays if a.size}.values())
        self._last = [np.empty_like(a) for a in self._arrays]
        self._records: list[tuple[np.ndarray, Any]] = []
        self.size = 0
        with together(comm, "cannot make a temporary file for the gradient; TMPDIR chooses its folder"):
            self._file = tempfile.TemporaryFile(prefix="hummock-")  # noqa: SIM115

    def __len__(self) -> int:
        return len(self._records)

    def record(self, note: Any) -> None:
        places = self._records[-1][0].copy() if self._records else np.full(len(self._arrays), -1)
        doing = (
            f"cannot store the run for its gradient in {tempfile.gettempdir()}; TMPDIR chooses another folder"
        )
        with together(self._comm, doing):
            for n, (array, last) in enumerate(zip(self._arrays, self._last, strict=True)):
                if places[n] < 0 or not np.array_equal(array, last):
                    last[:], places[n], left = array, self.size, array.data.cast("B")
                    while left:
                        written = os.pwrite(self._file.fileno(), left, self.size)
                        left, self.size = left[written:], self.size + written
        self._records.append((places, note))

    def load(self, number: int) -> Any:
        """Put a record back into the arrays, and return its note."""
        places, note = self._records[number]
        with together(self._comm, "cannot read the run back for its gradient"):
            for array, place in zip(self._arrays, places.tolist(), strict=True):
                if os.preadv(self._file.fileno(), [array.data.cast("B")], place) != array.nbytes:
                    raise OSError(0, "its temporary file has been cut short")
        return note

    def clear(self) -> None:
        self._records, self.size = [], 0

    def close(self) -> None:
        self._file.close()


class States:
    """Whole states of a model between its steps, from which it goes on as it would have."""

    def __init__(self, core: Core) -> None:
        self._core, self._tape = core, Tape(core.comm, (f.x.array for f in core.state.functions()))

    def save(self) -> None:
        state, sections = self._core.state, self._core.sections
        numbers = copy.deepcopy((state.clock, state.tally, state.history, state.budget))
        self._tape.record((numbers, sections.save() if sections else None))

    def restore(self, number: int) -> None:
        core, (numbers, sums) = self._core, self._tape.load(number)
        core.state.clock, core.state.tally, core.state.history, core.state.budget = copy.deepcopy(numbers)
        if core.sections:
            core.sections.restore(sums[0], dict(sums[1]))
        core.reload(core.given_substeps)

    def close(self) -> None:
        self._tape.close()
