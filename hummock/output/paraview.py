"""fields.pvd and its VTU files: the faces' fields and velocity, in single precision, for ParaView."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hummock.output.files import replacing, write_text

HEAD = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
TAIL = "</Collection>\n</VTKFile>\n"


def _name(index: int) -> str:
    return f"paraview/fields-{index:06d}.vtu"


def write(
    folder: Path,
    index: int,
    mesh: dict[str, np.ndarray],
    fields: dict[str, np.ndarray],
    on_faces: Sequence[str],
) -> None:
    """Write one record. It empties `fields`, to make room for meshio's copies."""
    import meshio

    faces = mesh["face_nodes"]
    data = {name: [fields.pop(name).astype(np.float32)] for name in on_faces}
    vector = [fields[name] for name in "uv" if name in fields]
    fields.clear()
    if len(vector) == 2:
        data["velocity"] = [velocity := np.zeros((len(faces), 3), np.float32)]
        for axis in (1, 0):
            values = vector.pop()
            velocity[:, axis] = sum(values[edges] for edges in mesh["face_edges"].T) / 3
    points = np.column_stack([mesh["node_x"], mesh["node_y"], np.zeros_like(mesh["node_x"])])
    path = folder / _name(index)
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as scratch:
        grid = meshio.Mesh(points, [("triangle", faces)], cell_data=data)
        meshio.vtu.write(scratch, grid, compression=None)


def _entry(index: int, time: float) -> str:
    return f'<DataSet timestep="{time}" file="{_name(index)}"/>\n'


def write_index(folder: Path, times: Sequence[float]) -> None:
    """List those of these records that have files in fields.pvd, and remove the files of any later ones."""
    entries = "".join(_entry(i, t) for i, t in enumerate(times) if (folder / _name(i)).exists())
    write_text(folder / "fields.pvd", HEAD + entries + TAIL)
    for path in folder.glob("paraview/fields-*.vtu"):
        if (number := path.stem.rpartition("-")[2]).isdigit() and int(number) >= len(times):
            path.unlink()


def add_to_index(folder: Path, times: Sequence[float]) -> None:
    """List the last of these records too, by one write over the closing tags."""
    path = folder / "fields.pvd"
    if not path.exists():
        write_index(folder, times)
        return
    with path.open("r+b", buffering=0) as file:
        file.seek(-len(TAIL), os.SEEK_END)
        file.write((_entry(len(times) - 1, times[-1]) + TAIL).encode())
