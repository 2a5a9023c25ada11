"""The cells and edges that one rank computes on: its own, and a halo many cells deep.

A subcycle spoils two layers of halo cells, so a halo of 2n layers lasts for n subcycles. Cells keep
DOLFINx's order, which has a small bandwidth, and each halo cell follows the cell it was reached from.
"""

import numpy as np

from ..cells import opposite_sides, sides_of_edges
from ..problem import Problem
from .halo import Request


class Patch:
    """Numbering only. "Local" numbers are DOLFINx's, and all others are the kernel's.

    Attributes:
        cell_edges: the three edges of each cell.
        edge_sides: the two sides of each edge, as 3·cell + side or −1.
        cell_of_local, edge_of_local: where the rank's owned and ghost cells and edges are.
        halo_cells, halo_edges: for each rank, what it sends here.
        shared_cells, shared_edges: for each rank, what goes to it.
    """

    def __init__(self, problem: Problem, layers: int) -> None:
        self._comm = problem.comm
        cells, index_map = problem.cells, problem.spaces.mesh.topology.index_map(2)
        local_edges = cells.anticlockwise(problem.spaces.velocity.dofmap.list)
        edge_count = len(problem.state.velocity.x.array) // 2
        self._starts = np.array(self._comm.allgather(index_map.local_range[0]))
        self._owned = cells.owned

        numbers = index_map.local_to_global(np.arange(cells.count, dtype=np.int32))
        across = opposite_sides(local_edges, edge_count)[: cells.owned]
        halo, across, parents = self._grow(numbers, across, layers)
        order = np.argsort(parents, kind="stable").astype(np.int32)
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        self._number_edges(np.where(across < 0, -1, 3 * place[across // 3] + across % 3)[order])

        ghosts = cells.owned + _find(halo, numbers[cells.owned :])
        self.cell_of_local = np.concatenate([place[: cells.owned], place[ghosts]])
        self.edge_of_local = np.empty(edge_count, np.int32)
        self.edge_of_local[local_edges] = self.cell_edges[self.cell_of_local]
        self._plan_exchanges(halo, place)

    def _grow(
        self, numbers: np.ndarray, across: np.ndarray, layers: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The global numbers of the halo cells; then, for the owned cells and those, the side
        across each side, and the owned cell from which each was reached."""
        first, count = self._starts[self._comm.rank], self._owned
        parents = np.arange(count, dtype=np.int32)
        if self._comm.size == 1:
            return numbers[:0], across, parents
        own = np.where(across < 0, -1, 3 * numbers[across // 3] + across % 3)
        halo, tables, reached_from = numbers[:0], [own], [parents]
        for _ in range(layers):
            neighbours = tables[-1].ravel() // 3
            foreign = (neighbours >= 0) & ((neighbours < first) | (neighbours >= first + count))
            sides = np.flatnonzero(foreign)
            sides = sides[~np.isin(neighbours[sides], halo)]
            layer, where = np.unique(neighbours[sides], return_index=True)
            reached_from.append(reached_from[-1][sides[where] // 3])
            tables.append(Request(self._comm, self._starts, layer).fetch(own))
            halo = np.append(halo, layer)

        table = np.concatenate(tables)
        cell = table // 3 - first
        foreign = (cell < 0) | (cell >= count)
        found = _find(halo, table[foreign] // 3)
        cell[foreign] = np.where(found < 0, -1, count + found)
        across = np.where(cell < 0, -1, 3 * cell + table % 3).astype(np.int32)
        return halo, across, np.concatenate(reached_from)

    def _number_edges(self, across: np.ndarray) -> None:
        """Number each edge when its later cell comes, which is when it can be computed."""
        across = across.ravel()
        later = across < np.arange(across.size, dtype=np.int32)
        edges = np.cumsum(later, dtype=np.int32) - 1
        self.cell_edges = np.where(later, edges, edges[across]).reshape(-1, 3)
        self.edge_sides = sides_of_edges(self.cell_edges, int(later.sum()))

    def _plan_exchanges(self, halo: np.ndarray, place: np.ndarray) -> None:
        own, halo_cells = place[: self._owned], place[self._owned :]
        request = Request(self._comm, self._starts, halo)
        self.halo_cells = np.split(halo_cells[request.order], np.cumsum(request.counts[:-1], dtype=int))
        self.shared_cells = [own[rows] for rows in request.asked]

        # An edge of an owned cell is always right. The others come from the owner of either cell.
        edges, where = np.unique(self.cell_edges[halo_cells], return_index=True)
        right = np.zeros(len(self.edge_sides), bool)
        right[self.cell_edges[own]] = True
        edges, where = edges[~right[edges]], where[~right[edges]]
        request = Request(self._comm, 3 * self._starts, 3 * halo[where // 3] + where % 3)
        self.halo_edges = np.split(edges[request.order], np.cumsum(request.counts[:-1], dtype=int))
        self.shared_edges = [self.cell_edges[own[sides // 3], sides % 3] for sides in request.asked]


def _find(among: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where each value stands in `among`, or −1."""
    if not len(among):
        return np.full(len(values), -1)
    order = np.argsort(among)
    found = order[np.searchsorted(among, values, sorter=order).clip(max=len(among) - 1)]
    return np.where(among[found] == values, found, -1)
