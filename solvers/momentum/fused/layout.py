"""Setting up the kernel's memory for one model: which arrays it has, and those that never change."""

from collections.abc import Mapping

import numpy as np

from hummock.forms import parameters
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.walls import Walls
from hummock.solvers.momentum import subcycling
from hummock.solvers.momentum.fused.patch import Patch
from hummock.solvers.momentum.fused.physics import GeneratedPhysics
from hummock.solvers.momentum.fused.schedule import STRIDE, Schedule
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.momentum.fused.workspace import Layout, Workspace, aligned_zeros
from hummock.solvers.problem import Problem


def workspace_for(
    problem: Problem, stencil: Stencil, library: Library, layouts: Mapping[str, Layout], slots: int
) -> tuple[Workspace, Schedule]:
    """With these arrays, and those of the geometry and the walls, which it fills."""
    patch = Patch(problem, stencil.nodes(), layers=STRIDE * stencil.passes // 2)
    geometry = stencil.geometry()
    layouts = {**layouts, **{name: Layout(True, len(rows)) for name, rows in geometry.items()}}
    work = Workspace(problem.comm, library, patch, layouts, slots, stencil.valence)
    schedule = Schedule(patch, work.lanes, work.struct.cell_blocks, work.struct.node_blocks, stencil.passes)
    del patch.cell_nodes, patch.node_slots

    for name, rows in geometry.items():
        work.put_rows(name, rows)
    work.struct.point_area = work.pointers.get("point_area", work.pointers["area"])
    _put_walls(problem.walls, patch, work)
    work.exchange(*geometry, "mobile", "normal", "reaction")()
    work.arrays["weight"][:] = 1
    count = problem.spaces.nodal.dofmap.index_map.size_local
    work.arrays["owned"][patch.node_of_local[:count], 0] = 3 * stencil.node_shares()[:count]
    _set_parameters(problem, work)
    return work, schedule


def lay_out(
    problem: Problem, stencil: Stencil, physics: GeneratedPhysics, library: Library, own: Mapping[str, Layout]
) -> tuple[Workspace, Schedule]:
    """With the arrays that every stress law needs, and its `own`."""
    layouts = _layouts(problem, stencil, physics) | dict(own)
    work, schedule = workspace_for(problem, stencil, library, layouts, physics.sizes["SLOTS"])
    _point_to_data(physics, work, library)
    return work, schedule


def _layouts(problem: Problem, stencil: Stencil, physics: GeneratedPhysics) -> dict[str, Layout]:
    sizes = physics.sizes
    rows = dict.fromkeys(("thickness", "concentration", "strength", "weight"), 1)
    rows["stress"] = 3 * stencil.points
    rows |= {each.name: each.values.shape[1] * each.values.shape[2] for each in physics.cell_fields}
    rows["point_fixed"] = sizes["FORCE_POINTS"] * sizes["POINT_FIXED"]
    widths = {"velocity": 2} | dict.fromkeys(("mobile", "owned", "cover", "pace"), 1)
    if stencil.jumps or stencil.sides:
        widths["traction"] = 2
    if problem.walls.slips:
        widths |= {"normal": 2, "reaction": 2}
    if sizes["STIFF"]:
        widths["slowing"] = 1
    if sizes["ASSEMBLES"]:
        widths |= {"assembled": 2, "assembled_stiffness": 1}
    return layouts_of(rows, widths) | {"node_fixed": Layout(False, sizes["NODE_FIXED"])}


def layouts_of(rows: Mapping[str, int], widths: Mapping[str, int]) -> dict[str, Layout]:
    """Of arrays with so many `rows` by cell, and of those by node with so many values side by side."""
    by_cell = {name: Layout(True, count) for name, count in rows.items()}
    return by_cell | {name: Layout(False, width, in_rows=False) for name, width in widths.items()}


def _put_walls(walls: Walls, patch: Patch, work: Workspace) -> None:
    mobile = np.ones(len(patch.node_of_local))
    mobile[walls.fixed] = 0
    work.put("mobile", mobile)
    if walls.slips:
        sliding = patch.node_of_local[walls.sliding]
        work.arrays["normal"][sliding], work.arrays["reaction"][sliding] = walls.normals, walls.reactions


def _set_parameters(problem: Problem, work: Workspace) -> None:
    for name in ("tiny", "trace", "least_cover"):
        setattr(work.struct, name, getattr(parameters, name.upper()))
    for name in ("lingering", "extrapolation", "self_damping", "trend_gain", "friction_margin"):
        setattr(work.struct, name, getattr(subcycling, name.upper()))
    work.struct.flowing = subcycling.FLOWING * problem.physics.min_deformation


def _point_to_data(physics: GeneratedPhysics, work: Workspace, library: Library) -> None:
    work.tables["numbers"] = np.array(physics.numbers.numbers(), float)
    work.struct.numbers = library.pointer(work.tables["numbers"])
    # A rank without nodes still has a block, which reads the first row of each.
    by_node = [f.values if f.values.size else aligned_zeros(f.values.shape[2]) for f in physics.node_fields]
    work.point_to("node_fields", list(map(library.pointer, by_node)))
    work.point_to("cell_fields", [work.pointers[each.name] for each in physics.cell_fields])
