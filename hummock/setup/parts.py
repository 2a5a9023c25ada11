"""Building the parts of a model, in the order in which they need one another."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import dolfinx

from hummock.forms.spaces import MapScale, Spaces
from hummock.inputs.fields import Inputs
from hummock.meshes.mesh import periodicity_of
from hummock.meshes.sphere import Stereographic
from hummock.output.checkpoint import Identity
from hummock.output.sections import Sections
from hummock.output.snapshot import Snapshots
from hummock.output.variables import Variable
from hummock.settings.inputs import Boundary
from hummock.settings.sections import outlines
from hummock.settings.solvers import Implicit, Subcycled
from hummock.settings.thermodynamics import Thermodynamics
from hummock.setup import boundaries, elastic, forcing
from hummock.setup.choices import Choices
from hummock.setup.identity import identity_of
from hummock.setup.initial import EarlierRun, Start, set_initial_state
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid import garbage
from hummock.solvers.growth.thermodynamics import ColumnPhysics
from hummock.solvers.momentum.elastic.memory import Memory
from hummock.solvers.momentum.solver import Momentum
from hummock.solvers.momentum.tilt import Tilt
from hummock.solvers.problem import Problem
from hummock.solvers.transport.choosing import Advection, advection_for
from hummock.support.parallel import check_launcher


@dataclass(frozen=True)
class Parts:
    """What a step goes through. Those that the model does without are None."""

    problem: Problem
    inputs: Inputs
    boundaries: boundaries.Boundaries
    tilt: Tilt | None
    solver: Subcycled | Implicit
    momentum: Momentum
    memory: Memory | None
    transport: Advection | None
    columns: ColumnPhysics | None
    sections: Sections | None
    snapshots: Snapshots
    identity: Identity


def build(
    mesh: dolfinx.mesh.Mesh,
    projection: Stereographic | None,
    choices: Choices,
    start: Start,
    open_tags: Sequence[str | int] | int,
    tagged: Mapping[str | int, Boundary | str],
    time_step: float,
) -> Parts:
    """`open_tags` and `tagged` are the conditions on the boundary, as the user gave them. Collective."""
    choices.check(mesh)
    drawn = outlines(choices.sections, choices.regions)
    check_launcher()
    garbage.collect_and_watch(mesh)
    conditions, tracers = boundaries.gather(mesh, open_tags, tagged), choices.tracers

    problem = _problem(mesh, projection, choices, conditions)
    variables = {name: Variable("face", t.units, f"{name}, per ice {t.per}") for name, t in tracers.items()}
    snapshots = Snapshots(problem, projection, variables)

    earlier = start.earlier_run(snapshots, tracers, choices.thermodynamics)
    inputs = _inputs(problem.spaces, projection, choices, start, earlier, conditions)
    boundaries.enter(mesh, conditions, inputs)
    set_initial_state(inputs, snapshots, start.per_ice_area, earlier)
    tilt = forcing.connect_momentum(problem, inputs)
    forcing.connect_physics(problem, inputs, own_strength=choices.strength is not None)
    edges = boundaries.Boundaries(problem, inputs, conditions, tracers, choices.transport)
    sections = None
    if drawn:
        from hummock.setup.sections import place  # which loads Shapely

        placed = place(drawn, problem, inputs, bool(choices.transport))
        sections = Sections(snapshots, placed, grows=bool(choices.thermodynamics or problem.sources))

    problem.begin_step(time_step)
    momentum = Momentum(problem, choices.solver)
    memory = transport = columns = None
    if momentum.elastic:
        memory = Memory(problem, momentum.elastic.stresses)
        elastic.enter(problem, choices.solver, momentum.elastic.lengths, inputs)
    elif choices.subcycle:
        inputs.table.add("time.subcycle", "not used, since the ice is viscous-plastic")
    if choices.transport:
        crossings = sections.crossings if sections else None
        transport = advection_for(problem, choices.transport, momentum.backend == "fused", crossings)
    if choices.thermodynamics:
        columns = ColumnPhysics(problem, choices.thermodynamics, Library(mesh.comm))
        forcing.connect_columns(columns, inputs)

    others = {
        "mesh.periodic": (periodicity := periodicity_of(mesh)) and str(periodicity),
        "thickness.per_ice_area": start.per_ice_area,
        "initial.run": earlier and f"a run that ended at {earlier.contents.date}",
    }
    identity = identity_of(choices, problem, inputs, sections, boundaries.identity(conditions), others)
    return Parts(
        problem,
        inputs,
        edges,
        tilt,
        choices.solver,
        momentum,
        memory,
        transport,
        columns,
        sections,
        snapshots,
        identity,
    )


def _problem(
    mesh: dolfinx.mesh.Mesh,
    projection: Stereographic | None,
    choices: Choices,
    conditions: Mapping[str, Boundary],
) -> Problem:
    scale = MapScale(projection.at_centre, projection.growth) if projection else None
    return Problem(
        Spaces(mesh, choices.space, scale, boundaries.facets_by_kind(mesh, conditions)),
        choices.physics,
        choices.penalty,
        choices.solver,
        terms=choices.terms,
        strength=choices.strength,
        law=choices.rheology,
        carriers={name: tracer.carrier for name, tracer in choices.tracers.items()},
        hemisphere=projection.hemisphere if projection else 1 if (choices.physics.coriolis or 0) >= 0 else -1,
        snow_density=choices.thermodynamics.snow_density if choices.thermodynamics else None,
        tilted=mesh.comm.bcast(choices.forcing.sea_level is not None),
        subcycle=choices.subcycle,
    )


def _inputs(
    spaces: Spaces,
    projection: Stereographic | None,
    choices: Choices,
    start: Start,
    earlier: EarlierRun | None,
    conditions: Mapping[str, Boundary],
) -> Inputs:
    ice = {name: field for name, field in start.ice.items() if not (earlier and name in earlier.taken)}
    fields = forcing.fields(choices, ice, start.per_ice_area, start.heat, spaces.comm)
    fields |= boundaries.fields_of(conditions)
    densities = {
        "thickness": choices.physics.ice_density,
        "snow": (choices.thermodynamics or Thermodynamics()).snow_density,
    }
    ended = (earlier.contents.date, earlier.contents.dated) if earlier else None
    return Inputs(spaces, projection, fields, start.date, start.calendar, ended, densities)
