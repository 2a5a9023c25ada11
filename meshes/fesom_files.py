"""FESOM's nod2d.out and elem2d.out, and the files of its ice-shelf cavities."""

import io
from pathlib import Path

import numpy as np

from hummock.errors import MeshError
from hummock.meshes.text import read_text
from hummock.meshes.triangulation import Triangulation, triangles

NAMES = ("nod2d.out", "elem2d.out")
# Best first: the top level of each cell, and the depth of the ice shelf's base at cells or nodes.
CAVITIES = ("cavity_elvls.out", "cavity_depth@elem.out", "cavity_depth@node.out", "cavity_depth.out")


def _table(path: Path) -> np.ndarray:
    if not path.is_file():
        raise MeshError(f"a FESOM mesh needs {' and '.join(NAMES)} in one folder, and {path} is missing")
    head, _, body = read_text(path).lstrip().partition("\n")
    if not head.strip().isdigit() or not body.strip():
        raise MeshError(f"{path.name} must have its number of rows on the first line, and then the rows")
    # Fortran may write the exponent with a D.
    table = np.loadtxt(io.StringIO(body.upper().replace("D", "E")), ndmin=2)
    if len(table) != int(head):
        raise MeshError(f"{path.name} announces {int(head)} rows but has {len(table)}")
    return table


def read(path: Path) -> Triangulation:
    folder = path if path.is_dir() else path.parent
    present = {file.name.lower(): file for file in folder.iterdir()}
    nodes, cells = (_table(present.get(name, folder / name)) for name in NAMES)
    if (np.diff(nodes[:, 0]) != 1).any() or nodes.shape[1] < 3:
        raise MeshError(
            f"the rows of {NAMES[0]} must be a node's number, in order, its longitude and its latitude"
        )
    cells = cells.astype(np.int64) - int(nodes[0, 0])
    if cells.shape[1] == 4:
        # Among quadrilaterals, a triangle repeats a corner.
        cells[(cells[:, :3] == cells[:, 3:]).any(axis=1), 3] = -1
        cells = triangles(cells)
    if cells.shape[1] != 3:
        raise MeshError(f"the rows of {NAMES[1]} have {cells.shape[1]} nodes, but Hummock needs triangles")
    units = "degrees" if abs(nodes[:, 2]).max() <= 90 else "m"
    mesh = Triangulation(nodes[:, 1:3], cells, units)
    if units == "degrees":
        mesh.notes.add("FESOM's files do not say whether they are rotated; if so, set mesh.euler_angles")
    if name := next((name for name in CAVITIES if name in present), None):
        mesh.leave_out(_under_ice(present[name], mesh), f"lie under ice shelves, by {name}")
    return mesh


def _under_ice(path: Path, mesh: Triangulation) -> np.ndarray:
    values = np.loadtxt(io.StringIO(read_text(path).upper().replace("D", "E")), ndmin=2)[:, -1]
    by_cell = "@elem" in path.name or "elvls" in path.name
    count = len(mesh.cells if by_cell else mesh.nodes)
    if len(values) != count:
        raise MeshError(f"{path.name} has {len(values)} rows for {count} {'cells' if by_cell else 'nodes'}")
    covered = values > 1 if "elvls" in path.name else values != 0
    return covered if by_cell else covered[mesh.cells.clip(0, count - 1)].all(axis=1)
