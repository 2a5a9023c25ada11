"""The boundary as the solvers see it: what holds the velocity there, and where ice can enter."""

import math

import numpy as np
from dolfinx import fem, la

from hummock.forms.spaces import Spaces
from hummock.solvers.assembly import owned
from hummock.solvers.cells import Cells

# Where a slip wall turns by more than this at a node, it is a corner, and the node is at rest.
CORNER = math.radians(45)


class Sides:
    """Some boundary facets of this rank, each as a side of its cell.

    Attributes:
        facets, cells: their numbers, in ascending order of the facets.
        own_side, dolfinx_side: the side in the order of `Cells`, and in that of DOLFINx.
        nodes: the velocity nodes on each.
        normals, midpoints: (2, n), on the map. The normals point outwards, and are as long as the sides.
    """

    def __init__(self, spaces: Spaces, cells: Cells, facets: np.ndarray) -> None:
        topology = spaces.mesh.topology
        self.facets = np.unique(facets)
        links = topology.connectivity(1, 2)
        self.cells = links.array[links.offsets[self.facets]]
        table = topology.connectivity(2, 1).array.reshape(-1, 3)[self.cells]
        self.dolfinx_side = (table == self.facets[:, None]).argmax(axis=1)
        self.own_side = (cells.anticlockwise(table, self.cells) == self.facets[:, None]).argmax(axis=1)
        self.nodes = spaces.nodal.dofmap.list[self.cells[:, None], spaces.nodes_on_sides()[self.dolfinx_side]]
        geometry, rows = spaces.mesh.geometry, np.arange(len(self.cells))
        corners = cells.anticlockwise(geometry.dofmaps[0][self.cells], self.cells)
        start, end = (geometry.x[corners[rows, self.own_side - back], :2].T for back in (2, 1))
        self.normals = np.array([end[1] - start[1], start[0] - end[0]])
        self.midpoints = (start + end) / 2

    def __len__(self) -> int:
        return len(self.facets)


class Walls:
    """The constraints on the velocity. Node numbers include ghosts, and ascend.

    Where kinds meet at a node, coast comes before a moving wall, and that before slip.

    Attributes:
        fixed, values: the nodes whose velocity is given, and a row for each, which is zero on the coast.
        sliding, normals: the nodes that can move only along a wall, and a unit normal for each.
        slips: whether any rank has such nodes.
    """

    def __init__(self, spaces: Spaces, cells: Cells) -> None:
        self._spaces, self._cells = spaces, cells
        self.coast = spaces.coast_nodes()
        slip = Sides(spaces, cells, spaces.facets["slip"])
        self.slips = bool(spaces.comm.allreduce(len(slip)))
        self.sliding, self.normals, corners = self.coast[:0], np.empty((0, 2)), self.coast[:0]
        self.fixed = np.union1d(self.coast, self.moved_by(spaces.facets["moving"]))
        if self.slips:
            nodes = np.setdiff1d(np.flatnonzero(count := self._sum_at_nodes(slip, 1.0)), self.fixed)
            # Weighted by length, the normal lets as much in through one side as out through the other.
            weighted, unit = (
                np.array([self._sum_at_nodes(slip, part)[nodes] for part in normals])
                for normals in (slip.normals, slip.normals / np.hypot(*slip.normals))
            )
            smooth = np.hypot(*unit) > count[nodes] * math.cos(CORNER / 2)
            self.sliding, corners = nodes[smooth], nodes[~smooth]
            self.normals = (weighted[:, smooth] / np.hypot(*weighted[:, smooth])).T
        self.fixed = np.union1d(self.fixed, corners).astype(np.int32)
        self.values = np.zeros((len(self.fixed), 2))
        self._off_coast = np.flatnonzero(~np.isin(self.fixed, self.coast))

        count = spaces.nodal.dofmap.index_map.size_local
        self.owned_fixed = self.fixed[self.fixed < count]
        self._owned_sliding = self.sliding[self.sliding < count]

    def _sum_at_nodes(self, sides: Sides, values: np.ndarray | float) -> np.ndarray:
        sums = la.vector(self._spaces.nodal.dofmap.index_map)
        np.add.at(sums.array, sides.nodes, np.reshape(values, (-1, 1)))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return sums.array.copy()

    def moved_by(self, facets: np.ndarray) -> np.ndarray:
        """The nodes that take the velocity of a wall with these facets. Collective."""
        touched = self._sum_at_nodes(Sides(self._spaces, self._cells, facets), 1.0)
        return np.setdiff1d(np.flatnonzero(touched), self.coast)

    def impose(self, velocity: np.ndarray, coast: bool = True) -> None:
        """Make a velocity, with its ghosts, meet the constraints, or all but the `coast`'s."""
        if not (coast or len(self._off_coast) or len(self.sliding)):
            return
        rows, chosen = velocity.reshape(-1, 2), slice(None) if coast else self._off_coast
        rows[self.fixed[chosen]] = self.values[chosen]
        _remove_normal(rows, self.sliding, self.normals)

    def keep_tangent(self, rows: np.ndarray) -> None:
        """Take out of a force, with a row for each owned node, what the slip walls bear."""
        if len(self._owned_sliding):
            _remove_normal(rows, self._owned_sliding, self.normals[: len(self._owned_sliding)])

    def keep_free(self, force: fem.Function) -> np.ndarray:
        """The owned rows of a force, without what any wall bears."""
        rows = owned(force)
        rows[self.owned_fixed] = 0
        self.keep_tangent(rows)
        return rows


def _remove_normal(rows: np.ndarray, nodes: np.ndarray, normals: np.ndarray) -> None:
    rows[nodes] -= normals * (rows[nodes] * normals).sum(axis=1, keepdims=True)
