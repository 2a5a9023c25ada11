"""From a checked case to a mesh, a model and a run."""

from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from ..errors import HummockError
from ..forms.parameters import Physics
from ..inputs.forcing import Field, Forcing
from ..inputs.patterns import Box, Pattern
from ..meshes.distribute import bounds
from ..meshes.errors import MeshError
from ..meshes.reading import read_mesh
from ..meshes.rectangles import rectangle
from ..model import Model
from ..output import folder
from ..parallel import end_all_ranks_on_error, on_root
from ..simulation import Simulation
from ..solvers.settings import Transport
from .case import Case
from .keys import FILE_OPTIONS, MESH_FILE_OPTIONS

PATTERN_KEYS = {"box": ["wind.period"], "gyre": ["ocean.speed"]}


def _mesh(case: Case, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    keys = case.section("mesh")
    try:
        if "file" in keys:
            return read_mesh(keys["file"], comm=comm, **{k: keys[k] for k in MESH_FILE_OPTIONS if k in keys})
        return rectangle(
            keys["width"], keys.get("height", keys["width"]), keys["resolution"], keys["pattern"], comm
        )
    except MeshError as error:
        case.refuse("mesh.file" if "file" in keys else "mesh.resolution", error)


def _field(case: Case, section: str, box: Box, unset: Any) -> Field:
    keys = case.section(section)
    if "file" in keys:
        from ..inputs.netcdf import NetCDF

        options = {"grid": case["mesh.file"]} | {name: keys[name] for name in FILE_OPTIONS if name in keys}
        return NetCDF(keys["file"], **options)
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
        "forcing": Forcing(
            wind=_field(case, "wind", box, (0, 0)),
            ocean=_field(case, "ocean", box, (0, 0)),
            depth=_field(case, "depth", box, None),
        ),
        "open_boundaries": case["mesh.open_boundaries"] or (),
        "per_ice_area": case["thickness.per_ice_area"],
        "start": case["time.start"],
        "calendar": case["time.calendar"],
        "thickness": _field(case, "thickness", box, 1.0),
        "concentration": _field(case, "concentration", box, 1.0),
        "time_step": case["time.step"],
        "physics": Physics(**case.section("physics")),
        "solver": case.solver(),
        "transport": transport.pop("enabled") and Transport(**transport),
        **case.section("discretisation"),
    }
    try:
        return Model(**own | arguments)
    except MeshError as error:
        case.refuse("mesh.open_boundaries", error)
    except HummockError as error:
        raise HummockError(f"{case.label}: {error}") from error.__cause__


def run_case(case: Case, output: Path, resume: bool, overwrite: bool, progress: bool) -> dict[str, Any]:
    on_root(
        MPI.COMM_WORLD, f"cannot use {output} for output", lambda: folder.check(output, resume, overwrite)
    )
    model = case.model()
    if progress and model.comm.rank == 0:
        edges, ranks = model.mesh.topology.index_map(1).size_global, model.comm.size
        print(
            f"{case.name}: {edges} edges, {model.spaces.name}, {model.solver.name} "
            f"({model.backend}), {ranks} rank{'s' * (ranks > 1)}"
            + f", from {model.start}"
            * bool(model.projection),
            flush=True,
        )
    simulation = Simulation(
        model, case["time.duration"], case["output.every"], case["checkpoint.every"], progress
    )
    return simulation.run(output, resume, overwrite, case.to_toml())
