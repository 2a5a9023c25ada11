"""Taking a kernel's subcycles in the order of its schedule, with the exchanges between them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hummock.solvers.compiler.library import Library
from hummock.solvers.momentum.fused.halo import Exchange
from hummock.solvers.momentum.fused.schedule import BATCH, STRIDE, Schedule
from hummock.solvers.momentum.fused.workspace import Workspace
from hummock.solvers.problem import Problem

# Nodes by which a wavefront moves on at a time. A global mesh's rings are longer than a cap is wide.
CHUNK, GLOBAL_CHUNK = 1536, 2304


def batches(betas: np.ndarray) -> Iterator[np.ndarray]:
    """The fewest parts of about one size that each fit into a batch."""
    size = -(-len(betas) // -(-len(betas) // BATCH))
    return (betas[done : done + size] for done in range(0, len(betas), size))


class Wavefront:
    """`chunk` is the number of blocks of cells by which it moves on."""

    def __init__(
        self, problem: Problem, library: Library, kernel: Any, work: Workspace, schedule: Schedule
    ) -> None:
        self._library, self._subcycle, self._struct = library, kernel.subcycle, work.struct
        self._core, self._ends = map(library.pointer, (schedule.core, schedule.ends))
        self._rims = {count: library.pointer(blocks) for count, blocks in schedule.rims.items()}
        self._alone, self._passes = schedule.alone, len(schedule.rims[1])
        nodes = CHUNK if problem.ice.hemisphere is None else GLOBAL_CHUNK
        self.chunk = max(1, nodes * work.struct.cell_blocks // work.struct.node_blocks // work.lanes)

    def __call__(self, betas: np.ndarray, exchange: Exchange) -> None:
        """Take a batch of subcycles, one for each β."""
        struct, pointer, subcycle = self._struct, self._library.pointer(betas), self._subcycle
        subcycle(struct, len(betas), pointer, self._core, self._ends, self.chunk)
        for done in range(0, 0 if self._alone else len(betas), STRIDE):
            count, ends = min(STRIDE, len(betas) - done), self._core + self._passes * done
            subcycle(struct, count, pointer + done, self._rims[count], ends, self.chunk)
            exchange()

    def once(self, struct: Any) -> None:
        """Take one subcycle with fixed weights on other arrays, which leaves their halo wrong."""
        self._subcycle(struct, 1, self._library.ffi.NULL, self._rims[1], self._ends, self.chunk)
