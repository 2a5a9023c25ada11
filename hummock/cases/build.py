"""From a checked case to a mesh, a model and a run."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from ..forms.parameters import Physics
from ..inputs.forcing import Field, Forcing
from ..inputs.patterns import Box, Pattern
from ..meshes.distribute import bounds
from ..meshes.errors import MeshError
from ..meshes.rectangles import rectangle
from ..model import Model
from ..output import folder
from ..parallel import end_all_ranks_on_error, on_root
from ..simulation import Simulation
from ..solvers.settings import Transport
from .case import Case

PATTERN_KEYS = {"box": ["wind.period"], "gyre": ["ocean.speed"]}


def _mesh(case: Case, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    width = case["mesh.width"]
    try:
        return rectangle(
            width, case["mesh.height"] or width, case["mesh.resolution"], case["mesh.pattern"], comm
        )
    except MeshError as error:
        case.refuse("mesh.resolution", error)


def _field(case: Case, section: str, box: Box, unset: Any) -> Field:
    keys = case.section(section)
    if name := keys.get("pattern"):
        return Pattern(name, box, tuple(case[key] for key in PATTERN_KEYS.get(name, ())))
    return keys.get("value", unset)


def build_model(case: Case, comm: MPI.Comm | None, arguments: dict[str, Any]) -> Model:
    end_all_ranks_on_error()
    mesh = arguments.get("mesh") or _mesh(case, comm or MPI.COMM_WORLD)
    low, high = bounds(mesh)
    box, transport = Box(tuple(low), tuple(high - low)), case.section("transport")
    own = {
        "mesh": mesh,
        "forcing": Forcing(wind=_field(case, "wind", box, (0, 0)), ocean=_field(case, "ocean", box, (0, 0))),
        "thickness": _field(case, "thickness", box, 1.0),
        "concentration": _field(case, "concentration", box, 1.0),
        "time_step": case["time.step"],
        "physics": Physics(**case.section("physics")),
        "solver": case.solver(),
        "transport": transport.pop("enabled") and Transport(**transport),
        **case.section("discretisation"),
    }
    return Model(**own | arguments)


def run_case(case: Case, output: Path, resume: bool, overwrite: bool, progress: bool) -> dict[str, Any]:
    on_root(
        MPI.COMM_WORLD, f"cannot use {output} for output", lambda: folder.check(output, resume, overwrite)
    )
    model = case.model()
    if progress and model.comm.rank == 0:
        edges, ranks = model.mesh.topology.index_map(1).size_global, model.comm.size
        print(
            f"{case.name}: {edges} edges, {model.spaces.name}, {model.solver.name} "
            f"({model.backend}), {ranks} rank{'s' * (ranks > 1)}",
            flush=True,
        )
    simulation = Simulation(
        model, case["time.duration"], case["output.every"], case["checkpoint.every"], progress
    )
    return simulation.run(output, resume, overwrite, case.to_toml())
