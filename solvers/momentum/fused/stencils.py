"""A velocity space as the kernel needs it: the nodes that a cell reads, its basis and its geometry."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from hummock.forms.spaces import SIDE_POINTS
from hummock.solvers.grid.cells import opposite_sides
from hummock.solvers.grid.edges import edges_of_cells
from hummock.solvers.problem import Problem


class Stencil:
    """The kernel takes a cell's nodes in DOLFINx's order, except that CR's go anticlockwise.

    Attributes:
        own, size: the nodes of a cell, and those that it reads.
        valence: the slots that each node reads, or 0 if that varies.
        passes: over the mesh, in a subcycle.
    """

    def __init__(self, problem: Problem) -> None:
        self._spaces, self._cells = problem.spaces, problem.cells
        self.jumps, self.sides = self._spaces.element.jump_penalty, self._spaces.element.interior_penalty
        self.own: int = self._spaces.nodal.dofmap.list.shape[1]
        self.size = 4 * self.own if self.sides else self.own
        self.valence = 2 if self.jumps else 4 if self.sides else 0
        self.passes = 4 if self.jumps else 2
        self.points = len(self._spaces.stress_rule[1])

    def in_order(self, table: np.ndarray) -> np.ndarray:
        """A table with a column for each corner of the local cells, or each of their nodes."""
        return self._cells.anticlockwise(table) if self.jumps else table

    @cached_property
    def opposite(self) -> np.ndarray:
        """For each side of the local cells, the one that it touches, as 3·cell + side, or −1."""
        edges = edges_of_cells(self._spaces)
        return opposite_sides(edges, edges.max(initial=-1) + 1)

    @cached_property
    def on_coast(self) -> np.ndarray:
        """For each side of the owned cells, whether it is."""
        return np.isin(edges_of_cells(self._spaces), self._spaces.facets["coast"])

    def nodes(self) -> np.ndarray:
        """Those that each owned cell reads, or −1. sides.c has the order on DG1."""
        own = self.in_order(self._spaces.nodal.dofmap.list)
        columns, corners = [own], self._spaces.mesh.topology.connectivity(2, 0).array.reshape(-1, 3)
        for side in range(3 if self.sides else 0):
            cell, theirs = np.divmod(self.opposite[:, side], 3)
            turn = np.where(corners[cell, (theirs + 1) % 3] == corners[:, (side + 1) % 3], 1, -1)
            matching = own[cell[:, None], (theirs[:, None] + turn[:, None] * np.arange(3)) % 3]
            columns.append(np.where(cell[:, None] < 0, np.int32(-1), matching))
        return np.hstack(columns)[: self._cells.owned]

    def tables(self) -> dict[str, np.ndarray]:
        """The basis at the points of the stress and of the forces, and the latter's shares of a cell."""
        element, (points, weights) = self._spaces.nodal.element.basix_element, self._spaces.mass_rule
        at_stress, along_s, along_t = element.tabulate(1, self._spaces.stress_rule[0])[..., 0]
        at_force = element.tabulate(0, points)[0, ..., 0]
        tables = {"AT_STRESS": at_stress, "ALONG_S": along_s, "ALONG_T": along_t, "AT_FORCE": at_force}
        # The compiler leaves out what is exactly 0 or 1.
        tables = {
            name: np.where(abs(t - t.round()) < 1e-14, t.round() + 0.0, t) for name, t in tables.items()
        }
        sizes = abs(tables["AT_FORCE"])
        return tables | {
            "FORCE_WEIGHT": 2 * weights,
            "STIFFNESS_WEIGHT": 2 * (weights * sizes.sum(axis=1))[:, None] * sizes,
        }

    def tables_in_c(self) -> str:
        def braced(rows: list) -> str:
            return "{" + ", ".join(braced(row) if isinstance(row, list) else repr(row) for row in rows) + "}"

        return "".join(
            f"static const double {name}{''.join(f'[{n}]' for n in values.shape)} = "
            f"{braced(values.tolist())};\n"
            for name, values in self.tables().items()
        )

    @property
    def geometries(self) -> int:
        """How many of the stress's points need a geometry of their own."""
        return self.points if self._spaces.scale else 1

    def _at(self, points: np.ndarray) -> Iterator[np.ndarray]:
        a, b, c = self._corners()
        return ((1 - s - t) * a + s * b + t * c for s, t in points)

    def _corners(self) -> np.ndarray:
        """Indexed [corner, axis, cell]."""
        geometry = self._spaces.mesh.geometry
        return (
            np.ascontiguousarray(geometry.x.T[:2])
            .take(self.in_order(geometry.dofmaps[0]).T, axis=1)
            .swapaxes(0, 1)
        )

    def geometry(self) -> dict[str, list[np.ndarray]]:
        """The rows of the kernel's arrays by cell that never change."""
        scale, linear = self._spaces.scale, self._spaces.linear
        origin, *others = self._corners()
        (x1, y1), (x2, y2) = (corner - origin for corner in others)
        twice_area = x1 * y2 - x2 * y1
        # A basis function of CR is 1 − 2λ.
        slope = (-2 if self.jumps or self.sides else 1) / twice_area
        rows: dict[str, list[np.ndarray]] = {"gradient": [], "area": [self._cells.area]}
        for x in self._at(self._spaces.stress_rule[0][: self.geometries]):
            mu = scale(x) if scale else 1.0
            rows["gradient"] += [mu * slope * part for part in (y2, -x2, -y1, x1)]
            if scale:
                rows.setdefault("curvature", []).extend(scale.gradient(x) / (3 if linear else 1))
            if not linear:
                rows.setdefault("point_area", []).append(abs(twice_area) / (2 * self.points * mu**2))
        if self.sides:
            rows["side_factor"] = list(np.where(self.opposite < 0, 2.0 * self.on_coast, 1.0).T)
        if self.sides and scale:
            rows["side_length"] = [self._cells.scale() / scale(x) for x in self._at(SIDE_POINTS)]
        return rows

    def node_shares(self) -> np.ndarray:
        """The share of each of its cells that a local node stands for."""
        nodes = self._spaces.nodal.dofmap.list
        shares = np.empty(nodes.max(initial=-1) + 1)
        shares[nodes] = 2 * self._spaces.lumping_dx.metadata()["quadrature_weights"]
        return shares
