"""From a checked case to a mesh, a model and a run."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

import dolfinx

from hummock.cases import checking
from hummock.cases.description import Description
from hummock.cases.fields import field_of
from hummock.errors import HummockError, MeshError, SettingError
from hummock.inputs.forcing import Forcing
from hummock.inputs.patterns import Box
from hummock.meshes.distribute import bounds, tagged_facets
from hummock.meshes.reading import read_mesh
from hummock.meshes.rectangles import rectangle
from hummock.model import Model
from hummock.output import folder
from hummock.output.schedule import Schedule
from hummock.settings.inputs import Boundary, Tracer
from hummock.settings.meshes import READING_KEYS
from hummock.settings.output import Drifters, Output
from hummock.settings.sections import Region, Section
from hummock.settings.solvers import Transport
from hummock.settings.thermodynamics import Thermodynamics
from hummock.simulation import Simulation
from hummock.solvers.growth.thermodynamics import ATMOSPHERE, RESTORING
from hummock.support.parallel import end_all_ranks_on_error, on_root
from hummock.support.progress import prefix_for, say

type Hook = Callable[[Model], object] | None


def _mesh(case: Description, comm: MPI.Comm) -> dolfinx.mesh.Mesh:
    keys = case.section("mesh")
    try:
        if "file" in keys:
            options = {name: keys[name] for name in (*READING_KEYS, "periodic") if name in keys}
            return read_mesh(keys["file"], comm=comm, **options)
        sizes = keys["width"], keys.get("height", keys["width"]), keys["resolution"]
        return rectangle(*sizes, keys["pattern"], comm, periodic=keys.get("periodic"))
    except MeshError as error:
        case.refuse("mesh.file" if "file" in keys else "mesh.resolution", error)


def build_model(case: Description, comm: MPI.Comm, arguments: dict[str, Any]) -> Model:
    end_all_ranks_on_error()
    mesh = arguments.get("mesh") or _mesh(case, comm)
    low, high = bounds(mesh)
    box, transport = Box(tuple(low), tuple(high - low)), case.section("transport")
    for tag in case.tables["boundary"]:
        with case.blaming(f"boundary.{tag}"):
            tagged_facets(mesh, [tag])
    with case.blaming("mesh.open_boundaries"):
        tagged_facets(mesh, case["mesh.open_boundaries"] or ())
    field, heat = partial(field_of, case, box=box), case.section("thermodynamics")
    own = {
        "mesh": mesh,
        "forcing": Forcing(
            wind=field_of(case, "wind", box, (0, 0)),
            ocean=field_of(case, "ocean", box, (0, 0)),
            **{name: field(name) for name in ("depth", "sea_level", *ATMOSPHERE, *RESTORING)},
        ),
        "open_boundaries": case["mesh.open_boundaries"] or (),
        "boundaries": {
            tag: Boundary(**case.entry("boundary", tag, field)) for tag in case.tables["boundary"]
        },
        "tracers": {name: Tracer(**case.entry("tracer", name, field)) for name in case.tables["tracer"]},
        "sections": {name: Section(**case.entry("section", name, field)) for name in case.tables["section"]},
        "regions": {name: Region(**case.entry("region", name, field)) for name in case.tables["region"]},
        "initial": case["initial.run"],
        "initial_time": case["initial.time"],
        "per_ice_area": case["thickness.per_ice_area"],
        "start": case["time.start"],
        "calendar": case["time.calendar"],
        **{name: ice for name in ("thickness", "concentration") if (ice := field(name)) is not None},
        "snow": field("snow"),
        "water_temperature": field("water_temperature"),
        "thermodynamics": heat.pop("enabled") and Thermodynamics(**heat),
        "time_step": case["time.step"],
        "substeps": case["time.substeps"],
        "subcycle": case["time.subcycle"],
        "physics": case.physics(field),
        "rheology": case.rheology(),
        "solver": case.solver(),
        "transport": transport.pop("enabled") and Transport(**transport),
        **case.section("discretisation"),
    }
    try:
        return Model(**own | arguments)
    except HummockError as error:
        raise type(error)(f"{case.label}: {error}") from error.__cause__


def _simulation(case: Description, model: Model, progress: bool, after_step: Hook = None) -> Simulation:
    contents, buoys = case.section("output"), case.section("drifters")
    hook = partial(after_step, model) if after_step else None
    end = "time.end" if case["time.end"] else "time.duration"
    rhythms = contents.pop("every", None), case["diagnostics.every"], case["checkpoint.every"]
    try:
        schedule = Schedule.of(model.start, case[end], model.time_step, *rhythms, name=end)
        drifters = Drifters(**buoys) if "file" in buoys else None
        return Simulation(model.core, schedule, Output(**contents), drifters, progress, hook)
    except HummockError as error:
        raise type(error)(f"{case.label}: {error}") from error.__cause__


def check_case(case: Description, comm: MPI.Comm, picture: Path | None) -> str:
    model = build_model(case, comm, {})
    inputs = model.core.inputs
    _simulation(case, model, False).check()
    if remarks := model.core.momentum.remarks:
        inputs.table.add("remarks", *remarks)
    inputs.table.add("memory", checking.memory(model.core))
    if picture:
        checking.draw(model.core, picture)
    return inputs.table.text()


def run_case(
    case: Description,
    comm: MPI.Comm,
    arguments: dict[str, Any],
    after_step: Hook,
    output: Path,
    resume: bool,
    overwrite: bool,
    progress: bool,
) -> dict[str, Any]:
    if after_step is not None and not callable(after_step):
        raise SettingError(f"after_step must be a function of the model, not {after_step!r}")
    on_root(comm, f"cannot use {output} for output", lambda: folder.check(output, resume, overwrite))
    if (initial := arguments.get("initial", case["initial.run"])) and Path(
        initial
    ).resolve() == output.resolve():
        case.refuse("initial.run", "is the run's own output folder; name another with --output")
    model = build_model(case, comm, arguments)
    if progress and model.comm.rank == 0:
        edges, ranks = model.mesh.topology.index_map(1).size_global, model.comm.size
        parts = [f"{edges} edges", model.spaces.name, f"{model.core.method} ({model.backend})"]
        parts.append("1 rank" if ranks == 1 else f"{ranks} ranks")
        if model.projection:
            parts.append(f"from {model.start}")
        say(f"{case.name}: {', '.join(parts)}", prefix_for(comm, output))
    scripted = sorted([*arguments, *(["after_step"] if after_step else [])])
    note = f"# A script ran this case with its own {', '.join(scripted)}.\n" if scripted else ""
    simulation = _simulation(case, model, progress, after_step)
    return simulation.run(output, resume, overwrite, lambda substeps: note + case.to_toml(substeps))
