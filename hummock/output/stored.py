"""The last record of a stored run, and its values at other places."""

from dataclasses import dataclass
from datetime import timedelta
from functools import cached_property
from pathlib import Path

import cftime
import netCDF4
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.sphere import PolarStereographic
from hummock.output.netcdf import require_format
from hummock.output.variables import FIELDS
from hummock.units import DEFAULT_START

# A place outside the stored mesh takes the nearest cell's values, if that is within this many of its sides.
REACH = 3.0


@dataclass(frozen=True)
class Ending:
    """When and on what map a stored run ended. `tracers` names its tracers."""

    start: cftime.datetime
    time: float
    projection: PolarStereographic | None
    tracers: tuple[str, ...]

    @property
    def date(self) -> cftime.datetime:
        return self.start + timedelta(seconds=round(self.time))

    @property
    def dated(self) -> bool:
        """Whether its dates mean something, rather than count from the default."""
        return str(self.start) != f"{DEFAULT_START} 00:00:00"


class LastRecord:
    """The ice and its velocity, whole. `faces` has the fields by face, and `velocity` a row for each edge."""

    def __init__(self, folder: Path) -> None:
        path = folder / "fields.nc"
        if not path.is_file():
            raise HummockError(f"{folder} holds no run, since it has no fields.nc")
        with netCDF4.Dataset(path) as data:
            require_format(path, data)
            data.set_auto_mask(False)
            time = data["time"]
            if not time.size:
                raise HummockError(f"{path} has no records")
            recorded = [name for name, v in data.variables.items() if v.dimensions == ("time", "face")]
            tracers = tuple(name for name in recorded if name not in FIELDS)
            projection = None
            if "crs" in data.variables:
                projection = PolarStereographic(north=bool(data["crs"].latitude_of_projection_origin > 0))
            start = cftime.num2date(0, time.units, time.calendar)
            self.ending = Ending(start, float(time[-1]), projection, tracers)
            self.faces = {name: data[name][-1] for name in ("thickness", "concentration", *tracers)}
            self.velocity = np.column_stack([data["u"][-1], data["v"][-1]])
            self.face_edges = data["face_edges"][:]
            self.corners = np.column_stack([data["node_x"][:], data["node_y"][:]])[data["face_nodes"][:]]

    def has_cells(self, centroids: np.ndarray) -> bool:
        """Whether these (n, 2) centroids are those of its cells, in their order."""
        if len(centroids) != len(self.corners):
            return False
        return bool((abs(self.corners.mean(axis=1) - centroids).max(axis=1) < 1e-4 * self._sizes).all())

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.hypot(*(self.corners - np.roll(self.corners, 1, axis=1)).T).max(axis=0)

    def locate(self, points: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The cell that each of these (n, 2) points is in, or nearest to. `sizes` are their own cells'."""
        import shapely

        tree = shapely.STRtree(shapely.polygons(self.corners))
        (_, cells), gaps = tree.query_nearest(shapely.points(points), return_distance=True, all_matches=False)
        if (too_far := gaps > REACH * np.maximum(sizes, self._sizes[cells])).any():
            worst = np.argmax(gaps * too_far)
            raise HummockError(
                f"its mesh does not cover this one: the point at x = {points[worst, 0] / 1e3:.6g} km, "
                f"y = {points[worst, 1] / 1e3:.6g} km is {gaps[worst] / 1e3:.3g} km outside it"
            )
        return cells

    def velocity_at(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The velocity at (n, 2) points, by the linear function through the midpoints of their cells."""
        arms = self.corners[cells] - points[:, None]
        following = np.roll(arms, -1, axis=1)
        # Side i joins corners i and i + 1, and this is the share of the opposite corner.
        shares = arms[..., 0] * following[..., 1] - arms[..., 1] * following[..., 0]
        shares = shares.clip(0) / shares.clip(0).sum(axis=1, keepdims=True)
        return ((1 - 2 * shares)[..., None] * self.velocity[self.face_edges[cells]]).sum(axis=1)
