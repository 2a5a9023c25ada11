"""Smooth fields over a mesh, as sums of Gaussian bumps, and the files that hold them."""

from collections.abc import Mapping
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

# In lengths: how far a bump reaches, and the spacing of a file's grid.
REACH, SPACING = 3.0, 0.1
# Where the squares of the bumps add up to less than this, away from the sea, a field fades to its mean.
FADING = 0.05


class Bumps:
    """They are about a `length` wide and apart. With independent unit weights, their sum has a variance near 1."""

    def __init__(self, domain: Domain, centroids: np.ndarray, length: float) -> None:
        self._domain, self.length = domain, length
        points, chosen = self._in_space(centroids), []
        tree, free = KDTree(points), np.ones(len(points), bool)
        while free.any():
            chosen.append(int(free.argmax()))
            for copy in self._copies(points[chosen[-1:]]):
                free[tree.query_ball_point(copy, length)] = False
        self.count, self._centres = len(chosen), KDTree(self._copies(points[chosen]))

    def _in_space(self, x: np.ndarray) -> np.ndarray:
        projection, periodicity = self._domain.projection, self._domain.periodicity
        return (
            EARTH_RADIUS * projection.points(x) if projection else periodicity.wrap(x) if periodicity else x
        ).T

    def _copies(self, points: np.ndarray) -> np.ndarray:
        periodicity = self._domain.periodicity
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

    def grid(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The axes of a grid that covers the mesh and resolves them, rows first, and its points on the map."""
        step, projection = SPACING * self.length, self._domain.projection
        if projection and self._domain.is_global:
            rows = int(np.ceil(np.pi * EARTH_RADIUS / step))
            lat, lon = (np.arange(rows) + 0.5) * 180 / rows - 90, np.arange(2 * rows) * 180 / rows - 180
            return {"lat": lat, "lon": lon}, projection.xy(*(part.ravel() for part in np.meshgrid(lon, lat)))
        x, y = (
            np.arange(low - self.length, high + self.length, step)
            for low, high in zip(*self._domain.box, strict=True)
        )
        return {"y": y, "x": x}, np.array([part.ravel() for part in np.meshgrid(x, y)])


def write(path: Path, name: str, axes: Mapping[str, np.ndarray], values: np.ndarray, domain: Domain) -> None:
    """A field of `Physics` on a grid, as its key `file` reads it."""
    described = {
        "lat": ("latitude", "degrees_north"),
        "lon": ("longitude", "degrees_east"),
        "x": ("projection_x_coordinate", "m"),
        "y": ("projection_y_coordinate", "m"),
    }
    with replacing(path) as scratch, netCDF4.Dataset(library_path(scratch), "w") as file:
        file.setncatts({"Conventions": "CF-1.11", "title": f"{name}, fitted by Hummock"})
        for axis, points in axes.items():
            file.createDimension(axis, len(points))
            file.createVariable(axis, "f8", (axis,))[:] = points
            file[axis].standard_name, file[axis].units = described[axis]
        field = file.createVariable(name, "f8", tuple(axes))
        field[:], field.units = values.reshape(field.shape), QUANTITIES[name].si
        if domain.projection and "x" in axes:
            file.createVariable("crs", "i4").setncatts(domain.projection.cf_attributes)
            field.grid_mapping = "crs"
