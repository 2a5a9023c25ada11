"""`hummock check`: what a model has read, the memory that it will need, and a picture of its inputs."""

import resource
import sys
from pathlib import Path

import numpy as np

from hummock.meshes.memory import BYTES_PER_EDGE, node_memory
from hummock.settings.inputs import QUANTITIES
from hummock.step import Core
from hummock.support.parallel import on_root

# In kB for each velocity node, beyond the default solver's needs; see docs/performance.md.
HEAVIER = {"petsc": 0.3, "implicit": 8.0}


def memory(core: Core) -> str:
    """What the process holds now, and what stepping and writing will add to that."""
    comm, problem = core.comm, core.problem
    held = comm.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss) * (
        1 if sys.platform == "darwin" else 1024
    )
    edges = problem.spaces.mesh.topology.index_map(1).size_global
    fused = core.momentum.backend == "fused"
    extra = 0.0 if fused else HEAVIER["implicit" if problem.state.implicit else "petsc"]
    share = 0.35 + (problem.spaces.element.kernel_memory if fused else 0.0)
    needed = held + share * BYTES_PER_EDGE * edges + 1e3 * extra * problem.node_count
    return (
        f"about {needed / 1e9:.2g} GB on {comm.size} {'rank' if comm.size == 1 else 'ranks'}, "
        f"and 0.2 GB for each further rank; this machine has {node_memory() / 1e9:.3g} GB"
    )


def _on_faces(core: Core) -> dict[str, np.ndarray]:
    """The fields that cover the mesh, whole on rank 0, with their components first."""
    fields = {f.name: f.x.array[:, None] for f in (*core.state.by_cell(), *core.state.water())}
    return {
        key: core.snapshots.faces.gather(rows).T for key, rows in (fields | core.inputs.covering()).items()
    }


def draw(core: Core, path: Path) -> None:
    """The initial ice, and the forcing of the first step. Collective."""
    core.inputs.update(0.0, 0.0)
    mesh, fields = core.snapshots.mesh(), _on_faces(core)

    def save() -> None:
        from hummock.analysis import pictures
        from hummock.analysis.caps import chart_of

        chart = chart_of(mesh, core.snapshots.projection)
        figure, maps = pictures.panels(len(fields), chart.aspect)
        figure.suptitle(f"Inputs at {core.inputs.start}")
        for axes, (key, values) in zip(maps, fields.items(), strict=True):
            sizes = np.hypot(*values) if len(values) == 2 else values[0]
            quantity = core.inputs.sites(key).quantity
            unit = QUANTITIES[quantity].si if quantity in QUANTITIES else "1"
            style = pictures.colours("speed" if len(values) == 2 else key, [sizes])
            pictures.paint(chart, axes, sizes, style, key if unit == "1" else f"{key} ({unit})")
            if len(values) == 2:
                chart.arrows(axes, values, unit, style["norm"].vmax)
        pictures.save(figure, path)

    on_root(core.comm, f"cannot write {path}", save)
