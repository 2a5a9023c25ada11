"""The slope of a given sea level, in place of the one that would balance the current."""

import numpy as np
from dolfinx import fem

from hummock.solvers.grid.sums import SumsAtNodes
from hummock.solvers.problem import Problem

GRAVITY = 9.81


class Tilt:
    """Sets `ice.tilt` to −g ∇η − f e_r × v_w. `sea_level` has a row for each of the (2, n) `points`."""

    def __init__(self, problem: Problem, target: fem.Function) -> None:
        self._problem, self._target, cells = problem, target, problem.cells
        geometry = problem.spaces.mesh.geometry
        self.points = np.ascontiguousarray(geometry.x[:, :2].T)
        self.sea_level = np.zeros((len(geometry.x), 1))
        self._corners = cells.anticlockwise(geometry.dofmaps[0])[: cells.owned].T
        # The true gradient times the true area is −Σ η_i n_i / 2μ, with n_i the normal opposite corner i.
        self._weights = (cells.normals() / (-2 * cells.scale()))[..., : cells.owned]
        self._at_nodes = SumsAtNodes(problem.spaces)
        self._area = self._at_nodes(cells.area[: cells.owned]).copy()

    def update(self) -> None:
        ice, rows = self._problem.ice, self._target.x.array.reshape(-1, 2)
        a, b, c = self.sea_level[self._corners, 0]
        current, f = ice.ocean.x.array.reshape(-1, 2), ice.coriolis.x.array
        for axis, (weights, sign) in enumerate(zip(self._weights, (1, -1), strict=True)):
            slope = self._at_nodes(weights[1] * (b - a) + weights[2] * (c - a)) / self._area
            rows[:, axis] = sign * f * current[:, 1 - axis] - GRAVITY * slope

    def by_current(self, by_tilt: np.ndarray) -> np.ndarray:
        """What a cost's derivative by the tilt adds to that by the current."""
        f = self._problem.ice.coriolis.x.array[:, None]
        return (f * by_tilt.reshape(-1, 2)[:, ::-1] * (-1, 1)).ravel()
