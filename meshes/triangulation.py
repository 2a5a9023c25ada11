"""A whole mesh as plain arrays, between a file and its distribution over the ranks."""

from dataclasses import dataclass, field

import numpy as np

from hummock.errors import MeshError
from hummock.meshes.sphere import PolarStereographic


@dataclass
class Triangulation:
    """`cells` are 0-based. `units` is m, km, degrees, radians or cartesian, or None if unknown.

    `lines` holds the pairs of nodes under each boundary tag, and `numbers` each cell's place in
    the file, for messages.
    """

    nodes: np.ndarray
    cells: np.ndarray
    units: str | None = None
    lines: dict[str, np.ndarray] = field(default_factory=dict)
    projection: PolarStereographic | None = None
    numbers: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self.numbers = np.arange(len(self.cells))

    def keep(self, chosen: np.ndarray) -> None:
        self.cells, self.numbers = self.cells[chosen], self.numbers[chosen]

    def name(self, cell: int) -> str:
        return f"cell {self.numbers[cell]} (counting from 0)"

    def sides(self) -> np.ndarray:
        """The pairs of nodes of all cells' sides, three for each cell in turn."""
        return np.stack([self.cells, np.roll(self.cells, -1, axis=1)], axis=-1).reshape(-1, 2)

    def boundary(self) -> np.ndarray:
        sides = self.sides()
        _, first, count = np.unique(edge_keys(sides), return_index=True, return_counts=True)
        return sides[first[count == 1]]

    def signed_areas(self) -> np.ndarray:
        a, b, c = (self.nodes[corner] for corner in self.cells.T)
        return 0.5 * ((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0])

    def side_lengths(self) -> np.ndarray:
        corners = self.nodes[self.cells]
        return np.linalg.norm(corners - np.roll(corners, -1, axis=1), axis=2)

    def renumber(self, new: np.ndarray, nodes: np.ndarray) -> None:
        """Give each node its `new` number, or drop it with its lines if that is −1."""
        self.nodes, self.cells = nodes, new[self.cells]
        self.lines = {tag: new[pairs][(new[pairs] >= 0).all(axis=1)] for tag, pairs in self.lines.items()}

    def drop_unused_nodes(self) -> None:
        used = np.zeros(len(self.nodes), bool)
        used[self.cells] = True
        self.renumber(np.where(used, np.cumsum(used) - 1, -1), self.nodes[used])


def edge_keys(pairs: np.ndarray) -> np.ndarray:
    """One integer for each unordered pair of nodes."""
    pairs = pairs.astype(np.int64)
    return (pairs.min(axis=1) << 32) + pairs.max(axis=1)


def triangles(table: np.ndarray) -> np.ndarray:
    """The cells of a table that may be padded with −1. Anything but triangles is refused."""
    corners = (table >= 0).sum(axis=1)
    if (corners != 3).any():
        cell = np.argmax(corners != 3)
        raise MeshError(
            f"cell {cell} (counting from 0) has {corners[cell]} corners, but Hummock needs triangles; "
            f"{(corners != 3).sum()} of the {len(table)} cells are not"
        )
    return table[table >= 0].reshape(-1, 3).astype(np.int64)
