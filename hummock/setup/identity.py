"""A model's settings by their case keys: what a checkpoint must share with it, and its output records."""

import json
from collections.abc import Mapping
from dataclasses import fields

from hummock.inputs.fields import Inputs
from hummock.inputs.forcing import describe
from hummock.output.checkpoint import Identity
from hummock.output.sections import Sections
from hummock.settings.keys import Settings
from hummock.settings.physics import Physics
from hummock.settings.solvers import Solver, Transport
from hummock.setup import elastic
from hummock.setup.choices import Choices
from hummock.solvers.problem import Problem
from hummock.solvers.time_steps.substeps import Substeps


def _section(name: str, settings: Settings | None) -> dict[str, object]:
    # Not by asdict, which would copy a user's function with all that it holds.
    return {f"{name}.{f.name}": getattr(settings, f.name) for f in fields(settings)} if settings else {}


def identity_of(
    choices: Choices, problem: Problem, inputs: Inputs, sections: Sections | None, *more: Mapping[str, object]
) -> Identity:
    """`more` are the settings of the boundaries and of the initial state. Collective."""
    identity = Identity(_section("physics", Physics()) | {"velocity": describe((0, 0))}, sections)
    identity.update(
        {
            "discretisation.space": problem.spaces.name,
            "discretisation.penalty": problem.penalty,
            "solver.name": choices.solver.name,
            "solver.lagged": problem.lagged,
            "solver.damping_time": getattr(choices.solver, "damping_time", None),
            "transport.enabled": bool(choices.transport),
            "time.start": f"{inputs.start} ({inputs.start.calendar})",
            "terms": len(problem.terms),
        },
        _section("transport", choices.transport or Transport()),
        _section("physics", choices.physics),
        # This also puts words in the place of the physics' functions and files.
        problem.comm.bcast({key: describe(each.field) for key, each in inputs.fields.items()}),
        {"thermodynamics.enabled": bool(choices.thermodynamics) or None},
        _section("thermodynamics", choices.thermodynamics),
        {f"tracer.{name}.per": tracer.per for name, tracer in choices.tracers.items()},
        *more,
        {
            "strength": "a function" if choices.strength else "Hibler's",
            "rheology": choices.rheology and "a function",
        },
        elastic.identity(problem.elastic) if problem.elastic else {},
    )
    return identity


def settings_attribute(
    identity: Identity, solver: Solver, time_step: float, substeps: Substeps, dated: bool
) -> dict[str, str]:
    """The global attribute that holds the settings in the output, as JSON."""
    time = {"time.step": time_step, "time.substeps": substeps, "time.dated": dated}
    drawn = identity.sections.points if identity.sections else {}
    values = identity.values | _section("solver", solver) | time | drawn
    given = {key: value for key, value in sorted(values.items()) if value is not None}
    return {"hummock_settings": json.dumps(given, default=str)}
