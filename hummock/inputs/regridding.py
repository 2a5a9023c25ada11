"""Applying a grid's weights to one record after another, and filling in where values are missing."""

from collections.abc import Callable

import numpy as np

from hummock.inputs.forcing import Sites
from hummock.inputs.grids import Grid, matrix

# By default a missing value is taken from a valid one within this many spacings of the grid.
REACH = 6.0


class Regridder:
    """The weights from one grid to the sites. Records are read only in `window`.

    `points` are the points of the grid that the sites draw on, and `fill_distance` is the farthest
    that a missing value has been fetched from.
    """

    def __init__(self, grid: Grid, sites: Sites, reach: float | None, fill: bool) -> None:
        self.grid, self._sites, self._fill = grid, sites, fill
        stencil = grid.stencil()
        if stencil.outside.any() and not fill:
            self._refuse(
                int(stencil.outside.argmax()),
                f"is outside it; {sites.quantity}.fill gives such places a value",
            )
        stencil.weights[stencil.outside] = 0
        self._outside = stencil.outside
        self._reach = REACH * stencil.spacing if reach is None else np.full(len(stencil.spacing), reach)

        pole = np.prod(grid.shape)
        ring = stencil.ring if (stencil.points == pole).any() else stencil.ring[:0]
        self.points = np.union1d(stencil.points[stencil.points < pole], ring)
        self._ring = np.searchsorted(self.points, ring)
        self._matrix = matrix(
            np.searchsorted(self.points, stencil.points), stencil.weights, len(self.points) + 1
        )
        index = np.unravel_index(self.points if len(self.points) else [0], grid.shape)
        self.window = tuple(slice(i.min(), i.max() + 1) for i in index)
        self._in_window = tuple((i - i.min())[: len(self.points)] for i in index)
        self._donors: dict[bytes, tuple[np.ndarray, np.ndarray]] = {}
        self._valid = np.zeros((0, 0), bool)
        self.fill_distance = 0.0

    def _refuse(self, site: int, problem: str) -> None:
        raise ValueError(
            f"it covers {self.grid.extent()}, and the mesh {self._sites.extent}; "
            f"the point at {self._sites.name(site)} {problem}"
        )

    def _interpolate(self, values: np.ndarray) -> np.ndarray:
        pole = (
            values[self._ring].mean(axis=0, keepdims=True)
            if len(self._ring)
            else np.zeros((1, values.shape[1]))
        )
        return self._matrix @ np.concatenate([values, pole])

    def apply(
        self, read: Callable[[tuple[slice, ...]], np.ndarray], basis: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """One record at the sites, with NaN where only the fill value is left.

        `read` gives a part of the record, and `basis` what a unit value is at points of the grid:
        1 for a scalar, and the direction on the map for the component of a vector.
        """
        values = read(self.window)[self._in_window]
        valid = ~np.isnan(values)
        result = self._interpolate(np.where(valid, values, 0)[:, None] * basis(self.points))
        if not np.array_equal(valid, self._valid):
            self._valid, self._share = valid, self._interpolate(valid[:, None].astype(float))
            missing = np.flatnonzero(self._share < 1e-9)
            self._share[missing] = np.nan
            self._missing = missing[~self._outside[missing]]
        result /= self._share
        missing = self._missing
        if len(missing) and not self._fill:
            whole = read(tuple(slice(None) for _ in self.grid.shape)).ravel()
            donors = self._nearest_valid(missing, ~np.isnan(whole))
            result[missing] = whole[donors, None] * basis(donors)
        return result

    def _nearest_valid(self, missing: np.ndarray, valid: np.ndarray) -> np.ndarray:
        from scipy.spatial import KDTree

        # The land seldom moves, so one search serves all records.
        if (key := np.packbits(valid).tobytes()) not in self._donors:
            candidates = np.flatnonzero(valid)
            positions = self.grid.positions(candidates).T
            usable = np.isfinite(positions).all(axis=1)
            if not usable.any():
                raise ValueError("it has a record with no valid value at all")
            distance, nearest = KDTree(positions[usable]).query(self._sites.x[:, missing].T)
            self._donors = {key: (candidates[usable][nearest], distance)}
        donors, distance = self._donors[key]
        if (too_far := distance > self._reach[missing]).any():
            worst, name = np.argmax(distance * too_far), self._sites.quantity
            self._refuse(
                missing[worst],
                f"is {distance[worst] / 1e3:.0f} km from its nearest valid value; {name}.reach allows "
                f"more than {self._reach[missing[worst]] / 1e3:.0f} km, "
                f"or {name}.fill gives such places a value",
            )
        self.fill_distance = max(self.fill_distance, distance.max())
        return donors
