"""The boundary as the solvers see it: what holds the velocity there, and where ice can enter."""

import math

import numpy as np
from dolfinx import fem, la

from hummock.forms.spaces import Spaces
from hummock.solvers.grid.assembly import owned
from hummock.solvers.grid.cells import Cells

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
        reactions: the direction of the wall's force on each of those, scaled to 1 along its normal.
        slips: whether any rank has such nodes.
    """

    def __init__(self, spaces: Spaces, cells: Cells) -> None:
        self._spaces, self._cells = spaces, cells
        self.coast = spaces.coast_nodes()
        slip = Sides(spaces, cells, spaces.facets["slip"])
        self.slips = bool(spaces.comm.allreduce(len(slip)))
        self.sliding, corners = self.coast[:0], self.coast[:0]
        self.normals = self.reactions = np.empty((0, 2))
        self.fixed = np.union1d(self.coast, self.moved_by(spaces.facets["moving"]))
        if self.slips:
            count = self._sum_at_nodes(slip, 1.0)
            straightness = np.hypot(*self._sum_vectors(slip, slip.normals / np.hypot(*slip.normals)))
            smooth = straightness > count * math.cos(CORNER / 2)
            nodes = np.setdiff1d(np.flatnonzero(count), self.fixed)
            self.sliding, corners = nodes[smooth[nodes]], nodes[~smooth[nodes]]
            # A uniform pressure pushes a node along the sum of its sides' normals, each as long as its side.
            # The wall must push back the same way, or ice at rest would creep.
            self.normals = self.reactions = _unit(self._sum_vectors(slip, slip.normals))[:, self.sliding].T
            if slip.nodes.shape[1] > 1:
                self.normals = self._curve_normals(slip, count, smooth)[:, self.sliding].T
                self.reactions = self.reactions / (self.reactions * self.normals).sum(axis=1, keepdims=True)
        self.fixed = np.union1d(self.fixed, corners).astype(np.int32)
        self.values = np.zeros((len(self.fixed), 2))
        self._off_coast = np.flatnonzero(~np.isin(self.fixed, self.coast))

        count = spaces.nodal.dofmap.index_map.size_local
        self.owned_fixed = self.fixed[self.fixed < count]
        self._owned_sliding = self.sliding[self.sliding < count]

    def _sum_at_nodes(self, sides: Sides, values: np.ndarray | float, places: int = 3) -> np.ndarray:
        """Add each side's value to its first so many nodes, of which its vertices come first."""
        sums = la.vector(self._spaces.nodal.dofmap.index_map)
        np.add.at(sums.array, sides.nodes[:, :places], np.reshape(values, (-1, 1)))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        return sums.array.copy()

    def _sum_vectors(self, sides: Sides, vectors: np.ndarray) -> np.ndarray:
        return np.array([self._sum_at_nodes(sides, part) for part in vectors])

    def _curve_normals(self, slip: Sides, count: np.ndarray, smooth: np.ndarray) -> np.ndarray:
        """At each vertex, the normal of the circle through it and its two neighbours on the wall.

        With any other, ice could not turn rigidly in a round basin. `count` is a node's number of sides.
        """
        lengths = np.hypot(*slip.normals)
        normals = _unit(self._sum_vectors(slip, slip.normals / lengths**2))
        # Where the wall ends, the circle is that of the next vertex, whose normal is mirrored in the side's.
        vertices, own = slip.nodes[:, :2], slip.normals / lengths
        inner = (normals * (smooth & (count == 2)))[:, vertices].sum(axis=2)
        mirrored = self._sum_vectors(slip, 2 * own * (own * inner).sum(axis=0) - inner)
        ends = (count == 1) & mirrored.any(axis=0) & (self._sum_at_nodes(slip, 1.0, places=2) > 0)
        return np.where(ends, mirrored, normals)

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
        _remove_normal(rows, self.sliding, self.normals, self.normals)

    def slide(self, rows: np.ndarray, directions: np.ndarray) -> None:
        """Move the sliding nodes' rows along their normals, until they are square to these directions."""
        _remove_normal(rows, self.sliding, directions, self.normals)

    def keep_tangent(self, rows: np.ndarray) -> None:
        """Take out of a force, with a row for each owned node, what the slip walls bear."""
        if count := len(self._owned_sliding):
            _remove_normal(rows, self._owned_sliding, self.normals[:count], self.reactions[:count])

    def keep_free(self, force: fem.Function) -> np.ndarray:
        """The owned rows of a force, without what any wall bears."""
        rows = owned(force)
        rows[self.owned_fixed] = 0
        self.keep_tangent(rows)
        return rows


def _unit(vectors: np.ndarray) -> np.ndarray:
    sizes = np.hypot(*vectors)
    return vectors / np.where(sizes > 0, sizes, 1.0)


def _remove_normal(rows: np.ndarray, nodes: np.ndarray, normals: np.ndarray, along: np.ndarray) -> None:
    rows[nodes] -= along * (rows[nodes] * normals).sum(axis=1, keepdims=True)
