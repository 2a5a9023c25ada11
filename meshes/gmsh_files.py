"""Gmsh's .msh files: versions 2.2 and 4.1, text and binary."""

import contextlib
import io
import tempfile
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

import meshio
import numpy as np

from hummock.errors import MeshError
from hummock.meshes.text import read_text
from hummock.meshes.triangulation import Triangulation


@contextlib.contextmanager
def gmsh_session() -> Iterator[ModuleType]:
    try:
        import gmsh
    except OSError as error:
        raise MeshError(
            f"gmsh cannot be loaded ({error}); on Debian or Ubuntu, install libglu1-mesa, "
            "libxcursor1, libxft2 and libxinerama1"
        ) from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    try:
        yield gmsh
    finally:
        gmsh.finalize()


def _load(path: Path, scratch: Path) -> meshio.Mesh:
    with path.open("rb") as file:
        header = file.read(64).split()
    if header[:1] != [b"$MeshFormat"] or header[2:3] != [b"1"]:
        lines = (line.strip() for line in read_text(path).splitlines())
        text = "".join(f"{line}\n" for line in lines if line)
        if not text.startswith(("$MeshFormat", "$Comments")):
            raise MeshError("it does not begin with $MeshFormat, so it is not a Gmsh mesh of version 2 or 4")
        if "$EndElements" not in text:
            raise MeshError("it has no $EndElements, so it is empty or cut short")
        path = scratch / "text.msh"
        path.write_text(text, encoding="utf-8")
    try:
        return meshio.gmsh.read(path)
    except (ValueError, TypeError, meshio.ReadError) as error:
        known = any(word in str(error).lower() for word in ("incompatible cell data", "parametric"))
        if not known and b"$ParametricNodes" not in path.read_bytes():
            raise
    # meshio cannot read parametric nodes, or version 4 with untagged entities among tagged ones.
    with gmsh_session() as gmsh:
        gmsh.merge(str(path))
        gmsh.model.mesh.removeDuplicateElements()
        surfaces = [tag for _, tag in gmsh.model.getEntities(2)]
        gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(2))
        gmsh.model.addPhysicalGroup(2, surfaces)
        gmsh.option.setNumber("Mesh.MshFileVersion", 2.2)
        gmsh.option.setNumber("Mesh.Binary", 1)
        gmsh.write(str(scratch / "plain.msh"))
    return meshio.gmsh.read(scratch / "plain.msh")


def read(path: Path) -> Triangulation:
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stderr(io.StringIO()):
        data = _load(path, Path(scratch))
    if getattr(data, "gmsh_periodic", None):
        raise MeshError("it has a $Periodic section, and Hummock does not support periodic meshes")
    physical = data.cell_data.get("gmsh:physical") or [np.zeros(len(block), int) for block in data.cells]
    mesh, groups = from_blocks(
        data.points, [(b.type, b.data, t) for b, t in zip(data.cells, physical, strict=True)]
    )
    for name, (tag, dimension) in data.field_data.items():
        if dimension == 1 and str(tag) in mesh.lines:
            mesh.lines[name] = mesh.lines[str(tag)]
    if len(np.unique(groups)) > 1:
        # Version 2 lists a cell once for each physical group that it is in.
        _, first, which = np.unique(np.sort(mesh.cells), axis=0, return_index=True, return_inverse=True)
        mesh.keep(groups == groups[first[which]])
    return mesh


def from_blocks(
    nodes: np.ndarray, blocks: list[tuple[str, np.ndarray, np.ndarray]]
) -> tuple[Triangulation, np.ndarray]:
    """A mesh from blocks of (meshio's cell type, cells, tags), and the tags of its triangles."""
    cells, groups = [np.empty((0, 3), np.int64)], [np.empty(0, int)]
    lines: dict[str, list[np.ndarray]] = {}
    for kind, table, tags in blocks:
        if kind == "triangle":
            cells.append(table.astype(np.int64))
            groups.append(tags)
        elif kind.startswith("line"):
            for tag in np.unique(tags[tags != 0]):
                lines.setdefault(str(int(tag)), []).append(table[tags == tag, :2].astype(np.int64))
        elif kind != "vertex":
            raise MeshError(
                f"cell {sum(map(len, cells))} (counting from 0) is a {kind} with {table.shape[1]} nodes, "
                "but Hummock needs triangles with three"
            )
    joined = {tag: np.concatenate(parts) for tag, parts in lines.items()}
    return Triangulation(nodes, np.concatenate(cells), lines=joined), np.concatenate(groups)
