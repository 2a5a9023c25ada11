"""The last record of a stored run, as the start of another."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.sphere import PolarStereographic
from hummock.meshes.triangulation import barycentric
from hummock.output.runs import Run
from hummock.output.variables import FIELDS, HEAT_FIELDS
from hummock.units import DEFAULT_START

# A place outside the stored mesh takes the nearest cell's values, if that is within this many of its sides.
REACH = 3.0


@dataclass(frozen=True)
class Ending:
    """When and on what map a stored run ended. `tracers` and `heat` name its further fields."""

    start: cftime.datetime
    time: float
    projection: PolarStereographic | None
    tracers: tuple[str, ...]
    heat: tuple[str, ...]

    @property
    def date(self) -> cftime.datetime:
        return self.start + timedelta(seconds=round(self.time))

    @property
    def dated(self) -> bool:
        """Whether its dates mean something, rather than count from the default."""
        return str(self.start) != f"{DEFAULT_START} 00:00:00"


class LastRecord:
    """The ice and its velocity, whole. `faces` has the fields by face."""

    def __init__(self, folder: Path) -> None:
        if not (folder / "fields.nc").is_file():
            raise HummockError(f"{folder} holds no run, since it has no fields.nc")
        run = Run(folder)
        with run.data:
            last = {name: run.raw(name, -1) for name in run.stored}
        # A variable that was dropped on resuming has NaN from then on.
        last = {name: values for name, values in last.items() if not np.isnan(values).all()}
        if absent := [name for name in ("thickness", "concentration", "u", "v") if name not in last]:
            raise HummockError(f"{folder} has no {absent[0]}, since its output.variables left that out")
        self.faces = {name: values for name, values in last.items() if run.variables[name].location == "face"}
        # A run without thermodynamics may have a tracer called snow.
        heat = tuple(
            n for n, v in HEAT_FIELDS.items() if n in self.faces and run.variables[n].long_name == v.long_name
        )
        tracers = tuple(name for name in self.faces if name not in (*FIELDS, *heat))
        self.ending = Ending(run.start, round(run.seconds[-1], 6), run.projection, tracers, heat)
        self._velocity = np.column_stack([last["u"], last["v"]])[run.mesh["face_edges"]]
        self._corners = run.corners

    def has_cells(self, centroids: np.ndarray) -> bool:
        """Whether these (n, 2) centroids are those of its cells, in their order."""
        if len(centroids) != len(self._corners):
            return False
        return bool((abs(self._corners.mean(axis=1) - centroids).max(axis=1) < 1e-4 * self._sizes).all())

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.hypot(*(self._corners - np.roll(self._corners, 1, axis=1)).T).max(axis=0)

    def locate(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The cell that each of these (n, 2) points is in, or nearest to. `sizes` are their own cells'."""
        from hummock.meshes.locating import Locator

        cells, gaps = Locator(self._corners).nearest(points)
        if (too_far := gaps > REACH * np.maximum(sizes, self._sizes[cells])).any():
            worst = np.argmax(gaps * too_far)
            raise HummockError(
                f"its mesh does not cover this one: the point at x = {points[worst, 0] / 1e3:.6g} km, "
                f"y = {points[worst, 1] / 1e3:.6g} km is {gaps[worst] / 1e3:.3g} km outside it"
            )
        return cells

    def velocity_at(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The velocity at (n, 2) points, by the linear function through the midpoints of their cells."""
        # A face's edge i lies opposite its corner i + 2.
        shares = np.roll(barycentric(self._corners[cells], points).clip(0), 1, axis=1)
        return ((1 - 2 * shares / shares.sum(axis=1, keepdims=True))[..., None] * self._velocity[cells]).sum(
            axis=1
        )
