"""XDMF meshes, as DOLFINx and meshio write them. meshio itself cannot read DOLFINx's tags."""

from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from meshio.xdmf.common import translate_mixed_cells

from hummock.errors import MeshError
from hummock.meshes.gmsh_files import from_blocks
from hummock.meshes.text import read_text
from hummock.meshes.triangulation import Triangulation

KINDS = {"polyline": "line", "polyvertex": "vertex"}


def _array(parent: ElementTree.Element, folder: Path) -> np.ndarray:
    item = parent.find("DataItem")
    if item is None or not item.text:
        raise MeshError(f"its {parent.tag} has no data")
    text, storage = item.text.strip(), item.get("Format", "XML")
    if storage == "HDF":
        import h5py

        name, _, inside = text.rpartition(":")
        if not (folder / name).is_file():
            raise MeshError(f"its data should be in {folder / name}, which is missing")
        with h5py.File(folder / name, "r") as file:
            values = file[inside][()]
    elif storage == "XML":
        values = np.array(text.split(), float)
    else:
        kind = item.get("NumberType") or item.get("DataType", "Float")
        values = np.fromfile(folder / text, f"{kind[0].lower()}{item.get('Precision', '4')}")
    return values.reshape([int(size) for size in item.attrib["Dimensions"].split()])


def read(path: Path) -> Triangulation:
    root = ElementTree.fromstring(read_text(path).lstrip())
    geometry = root.find(".//Geometry")
    if geometry is None:
        raise MeshError("it has no Geometry")
    nodes = _array(geometry, path.parent).reshape(-1, len(geometry.get("GeometryType", "XYZ")))

    blocks: list[tuple[str, np.ndarray, np.ndarray]] = []
    for grid in root.iter("Grid"):
        if (topology := grid.find("Topology")) is None:
            continue
        kind = (topology.get("TopologyType") or topology.get("Type", "")).lower()
        table = _array(topology, path.parent).astype(np.int64)
        if kind == "mixed":
            parts = [(block.type, block.data) for block in translate_mixed_cells(table)]
        else:
            parts = [
                (
                    KINDS.get(kind, kind),
                    table if table.ndim == 2 else table.reshape(int(topology.attrib["NumberOfElements"]), -1),
                )
            ]
        sizes = [len(cells) for _, cells in parts]
        tags = [
            a
            for a in grid.findall("Attribute")
            if a.get("Center") == "Cell" and "geometrical" not in a.get("Name", "")
        ]
        values = _array(tags[0], path.parent).ravel() if tags else np.zeros(sum(sizes), int)
        # Later grids repeat the cells, for their tags or for later times.
        seen = any(kind == "triangle" for kind, _, _ in blocks)
        for (kind, cells), part in zip(parts, np.split(values, np.cumsum(sizes)), strict=False):
            if not (seen and kind == "triangle"):
                blocks.append((kind, cells, part))
    return from_blocks(nodes, blocks)[0]
