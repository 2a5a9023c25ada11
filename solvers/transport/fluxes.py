"""The area that crosses each side of each owned cell in a second, on any velocity space."""

import numpy as np

from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.cells import opposite_sides
from hummock.solvers.grid.edges import edges_of_cells, midpoint_nodes
from hummock.solvers.problem import Problem

# The share of a side between each of its two Gauss points and the nearer end.
GAUSS = (1 - 3**-0.5) / 2
# The weights of P2's two ends and midpoint: for the mean along a side, and for the first end's Gauss point.
SIMPSON = (1 / 6, 1 / 6, 2 / 3)
AT_GAUSS_POINT = ((1 - GAUSS) * (1 - 2 * GAUSS), GAUSS * (2 * GAUSS - 1), 4 * GAUSS * (1 - GAUSS))


class Fluxes:
    """v·n ds, outwards, of which the two cells of an edge get exact opposites on any partition.

    Nothing crosses the `walls`, a mask by owned cell and side. A side has one flux, that of its mean
    velocity, unless it is `split` on P2: then it has one at each Gauss point, as the upwind form does.

    Attributes:
        values: indexed [cell, side, point], with the sides in the order of `Cells`.
        nodes, weights, normals: the velocity at each point is that weighted sum over its nodes.
    """

    def __init__(self, problem: Problem, library: Library, walls: np.ndarray, split: bool) -> None:
        cells = problem.cells
        weights: tuple[float, ...]
        if problem.spaces.linear:
            nodes = _around_midpoints(problem)
            normals, weights = cells.true_normals()[None], (1 / nodes.shape[-1],) * nodes.shape[-1]
        elif split:
            nodes, weights = _along_sides(problem), AT_GAUSS_POINT
            normals = np.array([cells.true_normals(GAUSS, reverse) / 2 for reverse in (False, True)])
        else:
            nodes, normals, weights = _along_sides(problem)[:, :, :1], cells.true_normals()[None], SIMPSON
        normals = np.ascontiguousarray(normals[..., : cells.owned].transpose(3, 2, 0, 1))
        normals[walls] = 0
        self.values = np.empty(normals.shape[:3])
        self.nodes, self.weights, self.normals = nodes, weights, normals
        velocity = problem.state.mean_velocity.x.array
        arrays = (nodes, np.array(weights), normals, cells.area, velocity, self.values)
        self._outflows = library.lib.outflows
        self._arguments = (
            cells.owned,
            *nodes.shape[2:],
            *(library.pointer(np.ascontiguousarray(array)) for array in arrays),
        )

    def update(self) -> float:
        """Find them for the state's velocity, and return this rank's largest outflow of a cell per area."""
        return float(self._outflows(*self._arguments))


def neighbours_and_walls(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """By owned cell and side: the cell beyond it, and whether it is a wall.

    Open side g is the neighbour −1 − g. A wall is its cell's own neighbour, so nothing crosses it.
    """
    cells, open_sides = problem.cells, problem.open_sides
    edges = cells.anticlockwise(edges_of_cells(problem.spaces))
    edge_count = problem.spaces.mesh.topology.connectivity(1, 2).num_nodes
    neighbours = opposite_sides(edges, edge_count)[: cells.owned] // 3
    walls = neighbours < 0
    walls[open_sides.cells, open_sides.own_side] = False
    neighbours[walls] = np.nonzero(walls)[0]
    neighbours[open_sides.cells, open_sides.own_side] = -1 - np.arange(len(open_sides))
    return neighbours, walls


def _around_midpoints(problem: Problem) -> np.ndarray:
    """[cell, side, 1, node]: those whose mean is a linear velocity's value on the side."""
    edges = problem.cells.anticlockwise(edges_of_cells(problem.spaces))[: problem.cells.owned]
    return midpoint_nodes(problem.spaces).T[edges[..., None]]


def _along_sides(problem: Problem) -> np.ndarray:
    """[cell, side, end, node]: P2's nodes at that end, at the other and at the midpoint."""
    cells, nodes = problem.cells, problem.spaces.nodal.dofmap.list
    corners, middle = (cells.anticlockwise(part)[: cells.owned] for part in (nodes[:, :3], nodes[:, 3:]))
    start, end = corners[:, [1, 2, 0]], corners[:, [2, 0, 1]]
    return np.stack([np.stack([start, end, middle], axis=2), np.stack([end, start, middle], axis=2)], axis=2)
