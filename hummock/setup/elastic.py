"""Setting up a law with memory: its tracers, what it cannot take, and what the user is told of it."""

import dataclasses
from collections.abc import Mapping
from numbers import Real

from hummock.errors import SettingError, StabilityWarning
from hummock.forms.brittle import BinghamMaxwell
from hummock.forms.memory import LawWithMemory
from hummock.forms.rheology import Law
from hummock.inputs.fields import Inputs
from hummock.output.variables import NOT_ELASTIC
from hummock.settings.brittle import VISCOUS_PLASTIC, Brittle, check_solver
from hummock.settings.inputs import Tracer
from hummock.settings.keys import Settings
from hummock.settings.physics import Physics
from hummock.settings.solvers import MEVP, Solver
from hummock.settings.spaces import ELEMENTS
from hummock.solvers.momentum.elastic.lengths import Lengths
from hummock.solvers.problem import Problem
from hummock.support.parallel import warn

# The smallest cell is warned of if the usual one would allow subcycles this many times as long.
WASTEFUL = 5.0


def law_from(given: Law | Brittle | LawWithMemory | None) -> Law | LawWithMemory | None:
    kind: object = given
    if isinstance(kind, type) and issubclass(kind, Brittle | LawWithMemory):
        raise SettingError(f"rheology must be an object such as {kind.__name__}(), not its class")
    return BinghamMaxwell(given) if isinstance(given, Brittle) else given


def name_of(law: LawWithMemory) -> str:
    return "brittle ice" if type(law) is BinghamMaxwell else f"the law {type(law).__name__}"


def check(law: LawWithMemory, solver: Solver, space: str, own_strength: bool) -> None:
    check_solver(name_of(law), solver, ELEMENTS[space])
    if own_strength:
        raise SettingError(
            f"`strength` is that of viscous-plastic ice, and has no meaning for {name_of(law)}"
        )


def with_variables(law: LawWithMemory, tracers: Mapping[str, Tracer]) -> dict[str, Tracer]:
    """The law's variables, and the user's tracers. One with a variable's name gives that its values."""
    if not isinstance(law.variables, Mapping):
        raise SettingError(f'the variables of {name_of(law)} must be a dict such as {{"damage": (0, 1)}}')
    for name, ends in law.variables.items():
        pair = isinstance(ends, tuple | list) and len(ends) == 2 and all(isinstance(x, Real) for x in ends)
        if not (pair and ends[0] <= 0 <= ends[1]):
            raise SettingError(
                f"the variable {name} of {name_of(law)} needs a range such as (0, 1), not {ends!r}; "
                "it must include 0, which new ice has"
            )
        if getattr(tracers.get(name), "per", "volume") != "volume":
            raise SettingError(
                f"tracer.{name}: {name} is a variable of {name_of(law)}; rename the tracer, or set "
                'per = "volume" to give that variable its initial value, inflow or source'
            )
    return {name: Tracer(per="volume") for name in law.variables} | dict(tracers)


def identity(law: LawWithMemory) -> dict[str, object]:
    """What a checkpoint remembers of it. Of a user's law, that is its name and its plain numbers."""
    if type(law) is BinghamMaxwell:
        constants = dataclasses.asdict(law.constants)
        return {"brittle.enabled": True, "rheology": None} | {f"brittle.{k}": v for k, v in constants.items()}
    members = {name: getattr(law, name) for name in dir(law) if not name.startswith("_")}
    numbers = {f"rheology.{name}": float(v) for name, v in members.items() if isinstance(v, Real)}
    return {"rheology": f"{type(law).__name__}, a law with memory", **numbers}


def _changed(section: str, settings: Settings, usual: Settings) -> list[str]:
    values = {f.name: getattr(settings, f.name) for f in dataclasses.fields(usual)}
    return [
        f"{section}.{name}"
        for name, value in values.items()
        if not isinstance(value, type(default := getattr(usual, name))) or value != default
    ]


def enter(problem: Problem, solver: Solver, lengths: Lengths, inputs: Inputs) -> None:
    """Put the law into the table of inputs, with what it leaves out. Collective."""
    assert problem.elastic
    name, table = name_of(problem.elastic), inputs.table
    table.add("rheology", f"{name}, in subcycles of up to {lengths.subcycle:.3g} s")
    if lengths.slowed:
        table.add("rheology", f"{lengths.slowed} cells get more inertia for that, {lengths.added:.3%} in all")
    table.add("rheology", f"the output leaves out {', '.join(NOT_ELASTIC)}, which have no meaning for it")
    idle = [key for key in _changed("physics", problem.physics, Physics()) if key in VISCOUS_PLASTIC]
    idle += [key for key in _changed("solver", solver, MEVP()) if key != "solver.backend"]
    if idle:
        table.doubt("rheology", f"{name} does not use {', '.join(idle)}")

    if problem.subcycle is None and lengths.usual > WASTEFUL * lengths.shortest:
        places = [inputs.sites("thickness").name(cell) for cell in lengths.worst[:1]]
        message = (
            f"a small or thin cell at {min(problem.comm.allreduce(places))} cuts the subcycles of {name} to "
            f"{lengths.shortest:.2g} s, where the usual cell allows {lengths.usual:.2g} s; mend the mesh"
        )
        if (advised := lengths.advised()) > 1.2 * lengths.shortest:
            message += f', or set time.subcycle = "{advised:g} s", which gives the worst cells more inertia'
        table.add("mesh", f"warning: {message}")
        warn(problem.comm, f"mesh: {message}", StabilityWarning)
