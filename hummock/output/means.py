"""means.nc: each field's mean over the steps between two records."""

from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np

from hummock.output.netcdf import Records
from hummock.output.schema import Schema
from hummock.output.snapshot import Snapshots
from hummock.output.variables import STEP_MEANS
from hummock.parallel import on_root
from hummock.solvers.substeps import Substep


class Means:
    """Each substep adds the values at its end, times its length. All methods are collective."""

    def __init__(self, path: Path, snapshots: Snapshots, names: list[str]) -> None:
        self.file, self._snapshots, self._comm = Records(path), snapshots, snapshots.comm
        self._sums = {name: np.zeros(len(snapshots.ordering(name).places)) for name in names}
        self._scratch = np.empty(snapshots.local.edge_count)
        self._since, self._count = self._now, 0
        self._before_step: dict[str, np.ndarray] = {}
        self._by_step = [name for name in names if snapshots.variables[name] in STEP_MEANS]
        self._by_substep = [name for name in names if name not in self._by_step]

    @property
    def _now(self) -> float:
        return float(self._snapshots.problem.state.clock.time)

    def save(self) -> dict[str, np.ndarray]:
        """What a checkpoint must hold, whole on rank 0."""
        sums = {f"mean.{name}": self._snapshots.ordering(name).gather(s) for name, s in self._sums.items()}
        return sums | {"mean_since": np.array(self._since)}

    def begin(self, schema: Callable[[], Schema], saved: Mapping[str, np.ndarray]) -> None:
        """Go on from what rank 0 has of a checkpoint, and drop the means that end after that."""
        present, self._since = self._comm.bcast((list(saved), float(saved.get("mean_since", self._now))))
        for name, total in self._sums.items():
            if f"mean.{name}" in present:
                total[:] = self._snapshots.ordering(name).scatter(saved.get(f"mean.{name}", total))
            elif self._since < self._now:
                total[:] = np.nan

        def prepare() -> int:
            if not self.file.path.exists():
                self.file.create(schema())
                return 0
            count = int((self.file.read("time_bounds")["time_bounds"][:, 1] <= self._since).sum())
            self.file.reopen(schema(), count)
            return count

        self._count = on_root(self._comm, f"cannot write {self.file.path}", prepare)

    def add(self, substep: Substep, step: float) -> None:
        """Count a substep of a `step` of so many seconds. Until its last, `undo` takes them back."""
        if not (substep.number or substep.last):
            self._before_step = {name: self._sums[name].copy() for name in self._by_substep}
        self._add(self._by_substep, substep.length)
        if substep.last:
            self._add(self._by_step, step)
            self._before_step = {}

    def _add(self, names: list[str], length: float) -> None:
        for name, values in self._snapshots.local(names).items():
            total = self._sums[name]
            total += np.multiply(length, values[: len(total)], out=self._scratch[: len(total)])

    def undo(self) -> None:
        self._sums |= self._before_step
        self._before_step = {}

    def write(self) -> None:
        """Store the mean so far. Unless `restart` follows, a resumed run replaces it by the whole one."""
        if (span := self._now - self._since) > 0:
            values = {name: self._snapshots.ordering(name).gather(s / span) for name, s in self._sums.items()}
            times = {"time": self._since + span / 2, "time_bounds": [self._since, self._now]}
            on_root(
                self._comm,
                f"cannot write {self.file.path}",
                lambda: self.file.append(self._count, values | times),
            )

    def restart(self) -> None:
        self._since, self._count = self._now, self._count + 1
        for total in self._sums.values():
            total[:] = 0
