"""The stresses of the wind and the ocean on the ice, as means over a step's substeps.

A substep's impulse is its stress times its `inertia_time`, and the share of the last impulse that BDF2
carries on. Their sum is then exactly what the ice has gained from that stress.
"""

from functools import partial

import numpy as np

from hummock.output.fields import LocalFields
from hummock.solvers.momentum.elastic.solver import ElasticSolver
from hummock.solvers.momentum.fused.backend import FusedBackend
from hummock.solvers.substep import Substep


class MeanDrag:
    def __init__(
        self, fields: LocalFields, kernel: FusedBackend | None, elastic: ElasticSolver | None
    ) -> None:
        self._elastic = elastic if elastic and elastic.sums_impulses else None
        self._fields, self._kernel = fields, kernel if kernel and kernel.sums_impulses else None
        self._last = self._sums = np.empty(0)

    def add(self, substep: Substep, step: float) -> None:
        """Count a substep of a `step` of so many seconds, and tell the fields where its means are."""
        needed = substep.count > 1 or self._elastic
        self._fields.mean_drag = partial(self._mean, step) if needed else None
        if not needed:
            return
        if self._kernel:
            self._kernel.sums.add_impulses()
            return
        impulses = np.array([substep.inertia_time * self._stress(which) for which in range(2)])
        self._last = impulses + substep.carried * self._last if substep.number else impulses
        self._sums = self._sums + self._last if substep.number else impulses

    def _stress(self, which: int) -> np.ndarray:
        if which and self._elastic:
            return self._elastic.mean_drag().take(self._fields.edge_nodes, axis=0).T
        return self._fields.drag(which)

    def _mean(self, step: float, which: int) -> np.ndarray:
        if not self._kernel:
            return self._sums[which] / step
        stress = self._kernel.sums.impulse(which)
        stress /= step * self._kernel.edge_area[:, None]
        return stress.take(self._fields.edge_nodes, axis=0).T
