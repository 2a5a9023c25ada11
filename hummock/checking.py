"""`hummock check`: what a model has read, the memory that it will need, and a picture of its inputs."""

import math
import resource
import sys
from pathlib import Path

import numpy as np

from hummock.core import Core
from hummock.inputs.settings import QUANTITIES
from hummock.meshes.memory import BYTES_PER_EDGE, node_memory
from hummock.parallel import on_root

# In kB for each velocity node, beyond the default solver's needs; see docs/performance.md.
HEAVIER = {"petsc": 2.5, "implicit": 7.0}


def memory(core: Core) -> str:
    """What the process holds now, and what stepping and writing will add to that."""
    comm, problem = core.comm, core.problem
    held = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * (
        1 if sys.platform == "darwin" else 1024
    )
    edges = problem.spaces.mesh.topology.index_map(1).size_global
    extra = HEAVIER["implicit" if problem.state.implicit else "petsc"] if not core.stepper.fused else 0.0
    needed = held + 0.35 * BYTES_PER_EDGE * edges + 1e3 * extra * problem.node_count
    return (
        f"about {needed / 1e9:.2g} GB on {comm.size} {'rank' if comm.size == 1 else 'ranks'}, "
        "and 0.2 GB for each "
        f"further rank; this machine has {node_memory() / 1e9:.3g} GB"
    )


def _on_faces(core: Core) -> dict[str, np.ndarray]:
    """The fields that cover the mesh, whole on rank 0, with their components first."""
    faces, nodes = core.snapshots.faces, core.problem.spaces.nodal.dofmap.list
    fields = {f.name: f.x.array[:, None] for f in core.state.by_cell()}
    for key, rows in core.inputs.covering().items():
        fields[key] = rows[nodes].mean(axis=1) if rows.shape[1] == 2 else rows
    return {key: faces.gather(rows).T for key, rows in fields.items()}


def draw(core: Core, path: Path) -> None:
    """The initial ice, and the forcing of the first step. Collective."""
    core.inputs.update(0.0, 0.0)
    mesh, fields = core.snapshots.mesh(), _on_faces(core)

    def save() -> None:
        from matplotlib.figure import Figure

        from hummock.output.maps import Map

        chart, columns = Map(mesh, core.snapshots.projection), 2 if len(fields) == 4 else 3
        rows = math.ceil(len(fields) / columns)
        figure = Figure(
            figsize=(4.6 * columns, rows * (0.8 + 3.5 * min(chart.aspect, 1.4))), layout="constrained"
        )
        figure.suptitle(f"Inputs at {core.inputs.start}")
        for index, (key, values) in enumerate(fields.items()):
            axes, vector = figure.add_subplot(rows, columns, index + 1), len(values) == 2
            sizes = np.hypot(*values) if vector else values[0]
            quantity = core.inputs.sites(key).quantity
            unit = QUANTITIES[quantity].si if quantity in QUANTITIES else "1"
            # Round-off in a uniform field would otherwise fill the colour scale.
            uniform = np.ptp(sizes) <= 1e-6 * abs(sizes).max()
            limits = {"vmin": min(sizes[0], 0), "vmax": max(2 * sizes[0], 0) or 1} if uniform else {}
            figure.colorbar(chart.paint(axes, sizes, cmap="viridis", **limits), shrink=0.85)
            axes.set_title(key if unit == "1" else f"{key} ({unit})", loc="left")
            if vector:
                chart.arrows(axes, values, unit)
        figure.savefig(path, dpi=110)

    on_root(core.comm, f"cannot write {path}", save)
