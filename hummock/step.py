"""One time step, from top to bottom."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from fractions import Fraction

import numpy as np

from hummock.errors import HummockError
from hummock.inputs.finite import FiniteChecks
from hummock.output.diagnostics import Diagnostics
from hummock.output.drag import MeanDrag
from hummock.settings.units import format_time
from hummock.setup.elastic import name_of
from hummock.setup.parts import Parts
from hummock.solvers.growth import sources
from hummock.solvers.growth.budgets import Budgets
from hummock.solvers.problem import Convergence
from hummock.solvers.state import Backup
from hummock.solvers.substep import Substep
from hummock.solvers.time_steps.changes import Changes
from hummock.solvers.time_steps.convergence import Solves
from hummock.solvers.time_steps.substeps import Automatic, Equal, Substeps, usual
from hummock.solvers.time_steps.time_error import TimeError


class Core:
    """The parts of a model, and the step that goes through them. Its members may change between releases.

    `convergence` tells of the last step, while the problem still holds that step's data. `given_substeps`
    is the user's setting or a resumed run's, and `substeps` the one in force.
    """

    def __init__(self, parts: Parts, substeps: Substeps | None) -> None:
        self.problem, self.state, self.comm = parts.problem, parts.problem.state, parts.problem.comm
        self.inputs, self.boundaries, self.tilt = parts.inputs, parts.boundaries, parts.tilt
        self.momentum, self.transport, self.columns = parts.momentum, parts.transport, parts.columns
        self.solver, self.snapshots, self.identity = parts.solver, parts.snapshots, parts.identity
        self._finite = FiniteChecks(self.problem, self.inputs.sites)
        self._budgets = Budgets(self.problem, self.columns, parts.boundaries.exports)
        self.sections, self.memory = parts.sections, parts.memory
        self.method = name_of(self.problem.elastic) if self.problem.elastic else self.solver.name
        self._drag = MeanDrag(self.snapshots.local, self.momentum.fused, self.momentum.elastic)
        self._time_error = TimeError(self.problem, self.solver)
        self._diagnostics = Diagnostics(self.snapshots, self.momentum, self._time_error, self._budgets)
        self.convergence: Convergence | None = None
        self._divide(substeps)

    def step(self, length: Fraction, between: Callable[[Substep], object] | None = None) -> Convergence:
        """Advance by this many seconds, and call `between` after each substep but the last."""
        began, clock, history = time.perf_counter(), self.state.clock, self.state.history
        solves, steady = Solves(self.problem, self.solver), self.inputs.steady
        done: Substep | None = None
        if self.sections:
            self.sections.begin_step()
        with self._undone_if_it_fails(watched=bool(between)) as start:
            while not (done and done.last):
                substep = self._division.following(done, clock.time, length, history)
                self._advance(substep, solves)

                # Accept the substep, or reject it and take a shorter one.
                changes, solve_error = self.momentum.changes(), solves.last.error or 0.0
                error = self._time_error.estimate(changes, steady, solve_error)
                if not self._division.accepts(substep, error, history):
                    self.momentum.commit(needed=False)
                    self.problem.reject()
                    continue
                solves.accept()
                self.momentum.commit(needed=substep.last or bool(between))
                self.problem.accept()
                self._time_error.add(error, solve_error)
                self._add_to_sums(done := substep, changes, float(length))
                if between and not substep.last:
                    between(substep)
        outcome = self._finish(length, solves, start)
        clock.stepping_seconds += time.perf_counter() - began
        return outcome

    def _advance(self, substep: Substep, solves: Solves) -> None:
        """Take the state through one substep."""
        problem, state = self.problem, self.state

        # Forcing: the wind, the current and the weather, the boundaries, and the tilt of the sea.
        self.inputs.update(substep.start, substep.end, substep.automatic, midway=bool(self.memory))
        if self.memory:
            self.memory.begin()
        self.boundaries.update()
        if self.tilt:
            self.tilt.update()

        # Strength: that of the ice at the start holds for the whole substep.
        if self.inputs.varies("physics.ice_strength"):
            problem.find_strength()
        problem.begin(substep)
        self._finite.strength()

        # Momentum. The explicit solvers keep whatever velocity a user has given the coast.
        problem.walls.impose(state.arrays["velocity"], coast=False)
        with np.errstate(all="ignore"):
            outcome = self.momentum.solver.solve()
        self._finite.velocity()
        solves.add(outcome)

        # Transport of the ice, its snow and its tracers, and of the stress of a law with memory.
        if self.transport:
            self.transport.advance()
        self._budgets.mark_transport()
        if self.sections:
            self.sections.mark_transport()

        # Sources, and the bounds on thickness and concentration.
        sources.finish(state, substep.length, problem.sources, problem.carriers, problem.snow_limit)
        self._budgets.mark_sources()

        # Growth and melt.
        if self.columns:
            self.columns.advance()

        # Healing.
        if self.memory:
            self.memory.end()
        self._finite.ice()

        # The strength of the new ice: the error in time needs it now, and the next substep starts from it.
        problem.find_strength()

    def _add_to_sums(self, substep: Substep, changes: Changes | None, step: float) -> None:
        """Add an accepted substep to all that is summed over time."""
        clock = self.state.clock
        if changes:
            clock.gradient_integral += substep.length * changes.gradient_squared
            clock.least_viscosity = min(clock.least_viscosity, changes.least_viscosity)
        self._budgets.add_substep()
        if self.sections:
            self.sections.add_substep(first=not substep.number)
        self._drag.add(substep, step)
        if self.columns:
            self.columns.average_fluxes(step)

    def _finish(self, length: Fraction, solves: Solves, start: Backup) -> Convergence:
        """Move the clock on, and note how the step went."""
        clock, outcome = self.state.clock, solves.whole()
        self.convergence, self.snapshots.local.holds_step = outcome, True
        self._budgets.add_step(start.arrays)
        if self.sections:
            self.sections.add_step()
        clock.unconverged_steps += not outcome.converged
        clock.time += length
        clock.steps += 1
        self.momentum.velocity_error.note(outcome, solves.last)
        self._time_error.watch(self.substeps == "auto", ending=False)
        return outcome

    @contextmanager
    def _undone_if_it_fails(self, watched: bool) -> Iterator[Backup]:
        """A step that fails changes nothing, and its error says which step it was."""
        clock = self.state.clock
        self.momentum.velocity_error.forget_step()
        self.convergence, self.snapshots.local.holds_step = None, False
        backup, energy = self.momentum.back_up(watched), (clock.gradient_integral, clock.least_viscosity)
        try:
            yield backup
        except BaseException as error:
            backup.restore()
            clock.gradient_integral, clock.least_viscosity = energy
            self.momentum.reload()
            if not isinstance(error, HummockError):
                raise
            message = f"step {clock.steps + 1}, from t = {format_time(float(clock.time))}: {error}"
            raise type(error)(message) from error.__cause__

    def _divide(self, given: Substeps | None) -> None:
        self.given_substeps = given
        elastic = self.momentum.elastic
        self.substeps: Substeps = given or ("auto" if elastic else usual(self.solver))
        self._division: Automatic | Equal
        if self.substeps != "auto":
            self._division = Equal(self.substeps)
        else:
            self._division = Equal(1, elastic.lengths.substep) if elastic else Automatic(self.solver)

    def reload(self, substeps: Substeps | None) -> None:
        """Take note that the whole state has been replaced, by that of a run with these substeps."""
        self.convergence, self.snapshots.local.holds_step = None, False
        self._divide(substeps)
        self.inputs.fill_parameters(float(self.state.clock.time))
        self.momentum.reload()
        for key, since in self.sections.since.items() if self.sections else ():
            if since:
                tell = (
                    self.inputs.table.doubt
                    if since == float(self.state.clock.time)
                    else self.inputs.table.add
                )
                tell(key, f"it was added on resuming, so its sums count from t = {format_time(since)}")

    def diagnostics(self, thrifty: bool = False) -> dict[str, float]:
        whole = self._diagnostics(thrifty, automatic=self.substeps == "auto")
        return whole | (self.sections.totals() if self.sections else {})
