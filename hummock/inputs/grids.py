"""Interpolation weights from a file's grid to the model's sites.

Vectors are turned into the map's frame at the file's own points, before they are interpolated.
That frame is smooth over the pole, which east and north are not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from hummock.inputs.forcing import Sites, describe_range
from hummock.meshes import sphere

# A global grid that ends within this many rows of a pole is taken to go over it.
POLAR_ROWS = 1.6
# A triangle between scattered points spans a gap if it is this much longer than their spacing.
GAP = 4.0
# Moves the sites off the edges between triangles, where the choice of triangle is arbitrary.
NUDGE = 1e-4 * np.array([np.pi, np.e])


@dataclass
class Stencil:
    """How each site draws on the grid, whose points are numbered in the file's own order.

    A last, extra point stands for the pole, and is the mean of the points in `ring`. A site that
    is `outside` the grid, or in a gap of it, has no weights.
    """

    points: np.ndarray
    weights: np.ndarray
    outside: np.ndarray
    spacing: np.ndarray
    ring: np.ndarray


def _on_plane(sites: Sites) -> None:
    if sites.projection is not None:
        raise ValueError(
            f"it has x and y but no coordinate system, and the mesh is geographic; set {sites.quantity}.crs"
        )


class Rectilinear:
    """A grid along two axes: longitude and latitude, rotated or not, or x and y.

    `transformer` takes longitude and latitude to the axes, if they are something else.
    """

    def __init__(
        self, x: np.ndarray, y: np.ndarray, x_first: bool, angular: bool, transformer: Any, sites: Sites
    ) -> None:
        self._x, self._y = np.unwrap(x, period=360) if angular else x, y
        self._angular, self._transformer, self._sites = angular, transformer, sites
        self._x_first = x_first
        self.shape = (len(x), len(y)) if x_first else (len(y), len(x))
        self.on_earth = angular or (transformer is not None and sites.projection is not None)
        self.is_geographic = angular and transformer is None
        if not self.on_earth:
            _on_plane(sites)
        for axis in (self._x, y):
            if len(axis) < 2 or not ((np.diff(axis) > 0).all() or (np.diff(axis) < 0).all()):
                raise ValueError(
                    "each of its coordinates must have two or more values, and rise or fall throughout"
                )

    def _native(self) -> np.ndarray:
        if not self.on_earth:
            return self._sites.x
        lonlat = self._sites.lonlat
        return np.array(self._transformer.transform(*lonlat)) if self._transformer else lonlat

    def _lonlat(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.array(
            self._transformer.transform(x, y, direction="INVERSE") if self._transformer else (x, y)
        )

    def _number(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        return i * len(self._y) + j if self._x_first else j * len(self._x) + i

    def _at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = np.unravel_index(points, self.shape)
        return (self._x[a], self._y[b]) if self._x_first else (self._x[b], self._y[a])

    def lonlat(self, points: np.ndarray) -> np.ndarray:
        return self._lonlat(*self._at(points))

    def positions(self, points: np.ndarray) -> np.ndarray:
        return (
            self._sites.require_geographic().xy(*self.lonlat(points))
            if self.on_earth
            else np.array(self._at(points))
        )

    def x_direction(self, points: np.ndarray) -> np.ndarray:
        """The grid's x axis, as 3-D vectors of any length."""
        (x, y), step = self._at(points), 1e-4 * abs(self._x[1] - self._x[0])
        y = y.clip(-89.999, 89.999) if self._angular else y
        ahead, behind = (sphere.unit_vectors(*self._lonlat(x + side, y)) for side in (step, -step))
        return ahead - behind

    def extent(self) -> str:
        if not self.on_earth or self.is_geographic:
            return describe_range((self._x, self._y), self.on_earth)
        everywhere = describe_range(self.lonlat(np.arange(np.prod(self.shape))), True)
        return (
            everywhere
            if self._angular
            else f"{describe_range((self._x, self._y), False)}, within {everywhere}"
        )

    def stencil(self) -> Stencil:
        columns, rows = np.argsort(self._x), np.argsort(self._y)
        xs, ys = self._x[columns], self._y[rows]
        x, y = self._native()
        ring, widest = np.empty(0, int), np.diff(xs).max()
        if self._angular:
            x = (x - xs[0] + 1e-4 * widest) % 360 + xs[0] - 1e-4 * widest
            if xs[0] + 360 - xs[-1] < 1.01 * widest:
                once = xs < xs[0] + 360 - 0.01 * widest
                xs, columns = np.append(xs[once], xs[0] + 360), np.append(columns[once], columns[0])
                ys, rows, ring = self._over_the_pole(ys, rows, columns[:-1])

        def locate(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            cell = (np.searchsorted(axis, values) - 1).clip(0, len(axis) - 2)
            return cell, (values - axis[cell]) / (axis[cell + 1] - axis[cell])

        (i, s), (j, t) = locate(xs, x), locate(ys, y)
        outside = ~((abs(s - 0.5) < 0.5002) & (abs(t - 0.5) < 0.5002))
        s, t = s.clip(0, 1), t.clip(0, 1)
        corners = [(columns[i + a], rows[j + b]) for b in (0, 1) for a in (0, 1)]
        points = np.array(
            [np.where(row < 0, np.prod(self.shape), self._number(column, row)) for column, row in corners]
        )
        weights = np.array([(1 - s) * (1 - t), s * (1 - t), (1 - s) * t, s * t])
        metres = np.radians(sphere.EARTH_RADIUS) if self._angular else 1.0
        return Stencil(points.T, weights.T, outside, metres * np.diff(ys)[j], ring)

    def _over_the_pole(
        self, ys: np.ndarray, rows: np.ndarray, columns: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Put the mean of the last ring, as row −1, in place of the file's pole, where east is undefined."""
        north = self._sites.require_geographic().north
        step = 1 if north else -1
        ys, rows = step * ys[::step], rows[::step]
        ring = np.empty(0, int)
        if 90 - ys[-1] < POLAR_ROWS * (ys[-1] - ys[-2]):
            kept = ys < 90 - 1e-3
            ring = self._number(columns, rows[kept][-1])
            ys, rows = np.append(ys[kept], 90), np.append(rows[kept], -1)
        return step * ys[::step], rows[::step], ring


class Scattered:
    """Points with their own coordinates: a curvilinear grid if those are 2-D, else an unstructured one."""

    is_geographic = False

    def __init__(
        self, a: np.ndarray, b: np.ndarray, on_earth: bool, sites: Sites, x_axis: tuple[int, float] = (1, 1.0)
    ) -> None:
        self.shape, self.on_earth = a.shape, on_earth
        self._coordinates, self._sites, self._x_axis = np.array([a.ravel(), b.ravel()]), sites, x_axis
        if on_earth:
            sites.require_geographic()
        else:
            _on_plane(sites)

    def lonlat(self, points: np.ndarray) -> np.ndarray:
        return self._coordinates[:, points]

    def positions(self, points: np.ndarray) -> np.ndarray:
        return (
            self._sites.require_geographic().xy(*self.lonlat(points))
            if self.on_earth
            else self._coordinates[:, points]
        )

    def x_direction(self, points: np.ndarray) -> np.ndarray:
        if len(self.shape) != 2:
            raise ValueError("an unstructured grid has no axes for vectors to follow")
        axis, sign = self._x_axis
        index = np.array(np.unravel_index(points, self.shape))
        ends = []
        for step in (1, -1):
            moved = index.copy()
            moved[axis] += step
            ends.append(
                sphere.unit_vectors(*self.lonlat(np.ravel_multi_index(tuple(moved), self.shape, mode="clip")))
            )
        return sign * (ends[0] - ends[1])

    def extent(self) -> str:
        return describe_range(self._coordinates, self.on_earth)

    def stencil(self) -> Stencil:
        from scipy.spatial import Delaunay, KDTree

        # Chosen by the whole mesh's box, so that every rank makes the same triangles.
        low, high = self._sites.box
        everywhere = self.positions(np.arange(self._coordinates.shape[1])).T
        beyond = np.maximum(low - everywhere, everywhere - high).max(axis=1)
        near = np.flatnonzero(
            beyond <= max(np.sort(beyond)[min(len(beyond) - 1, 50)], 0) + max(0.2 * max(high - low), 5e5)
        )
        # Grids repeat points at their seams and folds.
        near = near[np.sort(np.unique(everywhere[near].round(), axis=0, return_index=True)[1])]
        if len(near) < 4:
            raise ValueError(f"it has too few points near the mesh; it covers {self.extent()}")
        xy, x = everywhere[near], self._sites.x.T
        tree, triangles = KDTree(xy), Delaunay(xy)
        spacings = tree.query(xy, k=4)[0][:, -1]
        distance, nearest = tree.query(x + NUDGE)
        simplex = triangles.find_simplex(x + NUDGE)
        corners = triangles.simplices[simplex]

        a, b = xy[np.roll(corners, -1, axis=1)] - x[:, None], xy[np.roll(corners, -2, axis=1)] - x[:, None]
        weights = abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0])
        weights /= weights.sum(axis=1, keepdims=True)
        gap = (simplex < 0) | (
            np.linalg.norm(a - b, axis=2).max(axis=1) > GAP * spacings[corners].max(axis=1)
        )
        # A point stands for the cell around it, so it also covers a little beyond the last triangle.
        beside = gap & (distance <= spacings[nearest])
        corners[gap], weights[gap] = nearest[gap, None], np.outer(beside[gap], (1, 0, 0))
        # Where an unstructured grid has no points there is usually land, which is treated as missing.
        outside = gap & ~beside & (len(self.shape) == 2)
        return Stencil(near[corners], weights, outside, spacings[nearest], np.empty(0, int))


type Grid = Rectilinear | Scattered


def matrix(points: np.ndarray, weights: np.ndarray, columns: int) -> sparse.csr_array:
    starts = np.arange(len(points) + 1) * points.shape[1]
    return sparse.csr_array((weights.ravel(), points.ravel(), starts), shape=(len(points), columns))
