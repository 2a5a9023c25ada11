"""The numbers of a run that can be differentiated."""

import difflib
from collections.abc import Callable, Sequence

import numpy as np
import ufl

from hummock.errors import SettingError
from hummock.observations.kinds import misfit_to
from hummock.observations.misfit import Misfit
from hummock.observations.sea import Ice, Sea
from hummock.output.schedule import Schedule
from hummock.settings.observations import ObservedBuoys, ObservedField
from hummock.solvers.adjoint.derivatives import FormDerivatives, data_in
from hummock.solvers.adjoint.substep import SubstepAdjoint
from hummock.solvers.grid.assembly import integral
from hummock.solvers.grid.edges import at_midpoints, midpoint_nodes
from hummock.solvers.state import State
from hummock.step import Core


class Cost:
    """It sees the state at the start and after each substep, and later adds its derivatives by those.

    All methods are collective.
    """

    def follow(self, time: float) -> None:
        """Take note of the state, which is that of this model time."""

    def value(self) -> float:
        """Once the run has ended."""
        raise NotImplementedError

    def at_end(self, adjoint: SubstepAdjoint) -> None:
        """Add what needs the last state, or holds for the whole run."""

    def at(self, number: int, adjoint: SubstepAdjoint) -> None:
        """Add the derivatives by the state after so many substeps, which the model no longer has."""


class Functional(Cost):
    """A user's integral over the last state."""

    def __init__(self, core: Core, function: Callable[[State], ufl.Form]) -> None:
        state, self.form = core.state, function(core.state)
        if not isinstance(self.form, ufl.Form) or self.form.arguments() or self.form.empty():
            raise SettingError(
                "cost must return an integral in UFL, such as state.thickness**2 * ufl.dx, "
                f"not {type(self.form).__name__ if not isinstance(self.form, ufl.Form) else 'this form'}"
            )
        followed = [state.velocity, state.concentration, *state.volumes(), *state.water()]
        used, known = set(map(id, data_in(self.form))), set(map(id, followed))
        for f in (*state.functions(), *core.problem.previous.unknowns(), core.problem.ice.strength):
            if id(f) in used - known:
                raise SettingError(
                    f"cost: the gradient does not follow {f.name}; "
                    f"a cost can depend on the state's {', '.join(f.name for f in followed)}"
                )
        if not used & known:
            raise SettingError("cost does not depend on the state that it is given, so it has no gradient")
        self._integral = integral(self.form, core.comm)

    def value(self) -> float:
        return self._integral()

    def at_end(self, adjoint: SubstepAdjoint) -> None:
        FormDerivatives(self.form, adjoint.derivatives)()


class Transported(Cost):
    """A column of diagnostics.csv that sums the ice across a section, or out through a boundary."""

    def __init__(self, core: Core, name: str) -> None:
        self._core, self._name, sides = core, name, core.problem.open_sides
        found = core.sections.sums_over_sides() if core.sections else {}
        leaving = 3 * sides.cells + sides.own_side
        found["volume_exported"] = "thickness", leaving, np.ones(len(leaving))
        for tag, rows in core.boundaries.exports.items():
            found[f"export_{tag}"] = "thickness", leaving[rows], np.ones(len(rows))
        if name not in found:
            close = difflib.get_close_matches(name, found, 1, 0.8)
            hint = f"did you mean {close[0]}?" if close else f"the names are {', '.join(found)}"
            raise SettingError(
                f"cost: {name} is no transport of this model's; {hint} Any other cost is a function"
            )
        if not core.transport:
            raise SettingError(f"cost: {name} is always 0, since transport.enabled is off")
        if not core.comm.allreduce(len(found[name][1])):
            raise SettingError(f"cost: {name} is always 0, since no ice can cross there")
        self._field, self._sides, self._signs = found[name]

    def value(self) -> float:
        sections = self._core.sections.totals() if self._core.sections else {}
        return (self._core.state.budget | sections)[self._name]

    def at_end(self, adjoint: SubstepAdjoint) -> None:
        assert adjoint.transport
        np.add.at(adjoint.transport.counted[self._field], self._sides, self._signs)


class Observed(Cost):
    """The sum of some misfits times their `factors`, which are their weights unless they are changed."""

    def __init__(self, core: Core, misfits: Sequence[Misfit]) -> None:
        self._core, self.misfits = core, misfits
        self.factors = [misfit.settings.weight for misfit in misfits]
        self._nodes = midpoint_nodes(core.problem.spaces)
        self._times: list[float] = []
        for misfit in misfits:
            misfit.begin()

    def follow(self, time: float) -> None:
        arrays = self._core.state.arrays
        velocity = at_midpoints(arrays["velocity"].reshape(-1, 2), self._nodes)
        ice = Ice(velocity, arrays["thickness"].copy(), arrays["concentration"].copy())
        for misfit in self.misfits if self._times else ():
            misfit.add(self._times[-1], time, self._ice, ice)
        self._ice: Ice = ice
        self._times.append(time)

    def value(self) -> float:
        for misfit in self.misfits:
            misfit.finish()
        return sum(
            factor * misfit.mean_square for factor, misfit in zip(self.factors, self.misfits, strict=True)
        )

    def at(self, number: int, adjoint: SubstepAdjoint) -> None:
        state, derivatives, last = self._core.state, adjoint.derivatives, len(self._times) - 1
        times = (self._times[n] for n in (max(number - 1, 0), number, min(number + 1, last)))
        earlier, now, later = times
        for factor, misfit in zip(self.factors, self.misfits, strict=True):
            misfit.add_slopes(earlier, now, later, slopes := Ice(*map(np.zeros_like, self._ice)))
            derivatives[state.thickness][:] += factor * slopes.thickness
            derivatives[state.concentration][:] += factor * slopes.concentration
            for column, part in zip(
                derivatives[state.velocity].reshape(-1, 2).T, slopes.velocity, strict=True
            ):
                for nodes in self._nodes:
                    column += factor / len(self._nodes) * np.bincount(nodes, part, len(column))


def value_of(cost: Cost, core: Core, schedule: Schedule, also: Cost | None = None) -> float:
    """Run the model on, with no gradient. Another cost may `also` follow it."""

    def follow(time: float) -> None:
        for each in filter(None, (cost, also)):
            each.follow(time)

    follow(float(core.state.clock.time))
    while not schedule.is_over(core.state.clock.time):
        core.step(schedule.next_step(core.state.clock.time), lambda substep: follow(substep.end))
        follow(core.problem.substep.end)
    return cost.value()


def sea_of(core: Core) -> Sea:
    return Sea.of_model(core.snapshots, core.inputs.domain, core.inputs.start)


def costs_of(given: object, core: Core, end: float) -> list[Cost]:
    """From a user's `cost`, for a run that ends at this model time."""
    if isinstance(given, list | tuple) and given:
        return [cost for each in given for cost in costs_of(each, core, end)]
    if isinstance(given, str):
        return [Transported(core, given)]
    if isinstance(given, ObservedBuoys | ObservedField):
        return [Observed(core, [misfit_to(given, sea_of(core), float(core.state.clock.time), end)])]
    if callable(given):
        return [Functional(core, given)]
    raise SettingError(
        "cost must be a function of the state, the name of a transport, observations, or a list of those, "
        f"not {given!r:.60}"
    )
