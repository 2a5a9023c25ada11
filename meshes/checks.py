"""Refusing meshes that the model cannot run on, with the cause and the cell."""

import numpy as np

from hummock.errors import MeshError
from hummock.meshes.triangulation import Triangulation, edge_keys

# A cell is degenerate if its height is under this share of its longest side.
FLATTEST = 1e-6


def check_numbers(mesh: Triangulation) -> None:
    if not len(mesh.cells):
        raise MeshError("it has no triangles")
    for cell in np.flatnonzero(((mesh.cells < 0) | (mesh.cells >= len(mesh.nodes))).any(axis=1))[:1]:
        raise MeshError(f"{mesh.name(cell)} refers to a node that is not among the {len(mesh.nodes)}")
    for cell in np.flatnonzero(~np.isfinite(mesh.nodes).all(axis=1)[mesh.cells].all(axis=1))[:1]:
        raise MeshError(f"{mesh.name(cell)} has a corner whose coordinates are not finite")


def check_and_orient(mesh: Triangulation) -> None:
    """Turn all cells of a mesh in the plane anticlockwise, and check that they tile a region."""
    area = mesh.signed_areas()
    for cell in np.flatnonzero(2 * abs(area) <= FLATTEST * mesh.side_lengths().max(axis=1) ** 2)[:1]:
        raise MeshError(f"{mesh.name(cell)} is degenerate: its corners coincide or lie on a line")
    mesh.cells = np.where(area[:, None] < 0, mesh.cells[:, [0, 2, 1]], mesh.cells)

    # Two cells that lie on opposite sides of an edge run along it in opposite directions.
    sides = mesh.sides()
    directed = 2 * edge_keys(sides) + (sides[:, 0] < sides[:, 1])
    order = np.argsort(directed, kind="stable")
    clashes = np.flatnonzero(np.diff(directed[order]) == 0)
    if len(clashes):
        a, b = order[clashes] // 3, order[clashes + 1] // 3
        for i in np.flatnonzero((np.sort(mesh.cells[a]) == np.sort(mesh.cells[b])).all(axis=1))[:1]:
            raise MeshError(f"{mesh.name(b[i])} is a duplicate of cell {mesh.numbers[a[i]]}")
        raise MeshError(
            f"{mesh.name(b[0])} overlaps cell {mesh.numbers[a[0]]}: the mesh is tangled, "
            "or it is periodic, which Hummock does not support"
        )
