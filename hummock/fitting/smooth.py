"""Smooth fields over a mesh, as sums of Gaussian bumps, and the files that hold them."""

from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hummock.inputs.domain import Domain
from hummock.meshes.sphere import EARTH_RADIUS
from hummock.output.files import replacing
from hummock.output.netcdf import library_path
from hummock.settings.inputs import QUANTITIES

# In lengths: the least distance between bumps, how far each reaches, and the spacing of a file's grid.
APART, REACH, SPACING = 0.7, 3.0, 0.125
# Where the squares of the bumps add up to less than this, away from the sea, a field fades to its mean.
FADING = 0.05
# In lengths: the step of a difference.
NUDGE = 0.01
AXES = {
    "lat": ("latitude", "degrees_north"),
    "lon": ("longitude", "degrees_east"),
    "x": ("projection_x_coordinate", "m"),
    "y": ("projection_y_coordinate", "m"),
}


class Bumps:
    """They are about a `length` wide. With independent unit weights, their sum has a variance near 1."""

    def __init__(self, domain: Domain, centroids: np.ndarray, length: float) -> None:
        self.domain, self.length = domain, length
        points, chosen = self._in_space(centroids), []
        tree, free = KDTree(points), np.ones(len(points), bool)
        while free.any():
            chosen.append(int(free.argmax()))
            for copy in self._copies(points[chosen[-1:]]):
                free[tree.query_ball_point(copy, APART * length)] = False
        self.count, self._centres = len(chosen), KDTree(self._copies(points[chosen]))

    def _in_space(self, x: np.ndarray) -> np.ndarray:
        projection, periodicity = self.domain.projection, self.domain.periodicity
        return (
            EARTH_RADIUS * projection.points(x) if projection else periodicity.wrap(x) if periodicity else x
        ).T

    def _copies(self, points: np.ndarray) -> np.ndarray:
        periodicity = self.domain.periodicity
        return np.vstack(points + periodicity.shifts[:, None]) if periodicity else points

    def at(self, x: np.ndarray) -> sparse.csr_array:
        """A row for each of the (2, n) points, and a column for each bump."""
        near = KDTree(self._in_space(x)).sparse_distance_matrix(
            self._centres, REACH * self.length, output_type="ndarray"
        )
        heights = np.exp(-((near["v"] / self.length) ** 2)) - np.exp(-(REACH**2))
        matrix = sparse.csr_array(
            (heights, (near["i"], near["j"] % self.count)), shape=(x.shape[1], self.count)
        )
        return sparse.diags_array(((matrix**2).sum(axis=1) + FADING) ** -0.5) @ matrix

    def currents(self, x: np.ndarray) -> list[sparse.csr_array]:
        """Likewise for both components of the flow whose stream function they are."""
        projection = self.domain.projection
        steps = NUDGE * self.length * (projection.scale(x) if projection else 1.0) * np.eye(2)[..., None]
        along_x, along_y = ((self.at(x + step) - self.at(x - step)) / (2 * NUDGE) for step in steps)
        return [-along_y, along_x]

    def grid(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The axes of a grid over the mesh that resolves them, rows first, and its points on the map."""
        step, projection = SPACING * self.length, self.domain.projection
        if projection and self.domain.is_global:
            rows = int(np.ceil(np.pi * EARTH_RADIUS / step))
            lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(2 * rows) * 180 / rows - 180
            return {"lat": lat, "lon": lon}, projection.xy(*(part.ravel() for part in np.meshgrid(lon, lat)))
        x, y = (
            np.arange(low - self.length, high + self.length, step)
            for low, high in zip(*self.domain.box, strict=True)
        )
        return {"y": y, "x": x}, np.array([part.ravel() for part in np.meshgrid(x, y)])


def write(path: Path, name: str, bumps: Bumps, field: Callable[[np.ndarray], np.ndarray]) -> None:
    """A function of x for a field of `Physics`, or for the current, as its key `file` reads it."""
    (axes, points), projection = bumps.grid(), bumps.domain.projection
    variables = {name: ("", values := field(points))}
    if values.ndim == 2:
        ways = ("sea_water_x_velocity", "sea_water_y_velocity")
        if projection and "lon" in axes:
            ways = ("eastward_sea_water_velocity", "northward_sea_water_velocity")
            values = projection.to_geographic(points, *values)
        variables = dict(zip(("uo", "vo"), zip(ways, values, strict=True), strict=True))
    with replacing(path) as scratch, netCDF4.Dataset(library_path(scratch), "w") as file:
        file.setncatts({"Conventions": "CF-1.11", "title": f"{name}, fitted by Hummock"})
        for axis, places in axes.items():
            file.createDimension(axis, len(places))
            file.createVariable(axis, "f8", (axis,))[:] = places
            file[axis].standard_name, file[axis].units = AXES[axis]
        if mapped := projection and "x" in axes:
            file.createVariable("crs", "i4").setncatts(projection.cf_attributes())
        for short, (standard_name, part) in variables.items():
            stored = file.createVariable(short, "f4", tuple(axes), compression="zlib")
            stored[:], stored.units = part.reshape(stored.shape), QUANTITIES[name].si
            stored.setncatts({"standard_name": standard_name} if standard_name else {})
            stored.setncatts({"grid_mapping": "crs"} if mapped else {})
