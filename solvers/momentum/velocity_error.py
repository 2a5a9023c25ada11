"""How far a step's velocity is from the converged one, whatever the solver.

This is `velocity_error`. To measure it, adaptive subcycles go on from the step's result, and the distance
that they move the velocity is the error. The result is then put back. The work allowed for this is counted
in subcycles, not seconds, so that a run is the same on any number of ranks.
"""

from collections.abc import Callable

import numpy as np

from hummock.errors import ConvergenceWarning
from hummock.settings.solvers import MEVP, Implicit, Subcycled
from hummock.solvers.momentum.adaptive import Iteration
from hummock.solvers.problem import Convergence, Problem
from hummock.support.parallel import warn

WARN_ABOVE = 0.02
# A measurement ends once what is left is this share of what it has found, or is too small to matter:
# ROUGH for the regular ones, which only watch for WARN_ABOVE, and ROUND_OFF for those that are reported.
RESOLVED, ROUGH, ROUND_OFF = 0.5, 4e-3, 1e-11
LEAST_SUBCYCLES, MOST_SUBCYCLES = 45, 4000
# Errors of creep are about this small. They move late, and show only in that the distance keeps growing.
CREEP, CREEP_SUBCYCLES = 5e-5, 300
# The steps between measurements double up to this many, as far as the budget goes.
LONGEST_GAP = 32
# The regular measurements get this share of the solver's work, and so do those for output records.
SHARE = 0.04
# Records may also use about a tenth of the work of starting a run, in subcycles times nodes.
ALLOWANCE = 1e7
# In a solver's own subcycles: one of this estimate's, and setting them up.
SUBCYCLE_COST, SETUP_COST = 1.4, 20
# An implicit iteration costs at least this many subcycles, on the kernel and off it.
FUSED_PER_ITERATION, GENERAL_PER_ITERATION = 500, 20


class VelocityError:
    """Without an `iteration` it only counts the steps and the subcycles."""

    def __init__(
        self,
        problem: Problem,
        solver: Subcycled | Implicit,
        iteration: Callable[[], Iteration] | None,
        fused: bool,
    ) -> None:
        self._problem, self._state, self._solver, self._iteration = problem, problem.state, solver, iteration
        self._work_per_iteration = 1
        if isinstance(solver, Implicit):
            self._work_per_iteration = FUSED_PER_ITERATION if fused else GENERAL_PER_ITERATION
        self._unmeasured: Convergence | None = None
        self._warned = False

    def forget_step(self) -> None:
        """Take note that the problem no longer holds the last step."""
        self._unmeasured = None

    def note(self, outcome: Convergence, last: Convergence) -> None:
        """Count the step just taken, and measure its `last` substep if that is due."""
        tally, self._unmeasured = self._state.tally, last
        tally.steps += 1
        tally.substeps += outcome.substeps
        tally.iterations += outcome.iterations
        if outcome.error is not None:
            self._found(outcome.error)
        elif tally.steps >= tally.next_step and tally.spent_watching <= self._budget():
            tally.spent_watching += self._measure(ROUGH)
            tally.next_step = tally.steps + min(tally.steps, LONGEST_GAP)

    def _budget(self) -> float:
        return SHARE * self._work_per_iteration * self._state.tally.iterations

    def measure_if_affordable(self) -> None:
        if self._state.tally.spent_recording <= self._budget() + ALLOWANCE / self._problem.node_count:
            self._state.tally.spent_recording += self._measure(ROUND_OFF)

    def measure(self) -> None:
        """Estimate the error of the step just taken, unless that is done. The state stays as it is."""
        self._measure(ROUND_OFF)

    def _measure(self, negligible: float) -> float:
        """Measure, and return the work that it took."""
        if (outcome := self._unmeasured) is None or self._iteration is None:
            return 0.0
        iteration, velocity = self._iteration(), self._state.velocity.x.array
        first, kept = outcome.iterations if self._solver.adaptive else 0, velocity.copy()
        try:
            with np.errstate(all="ignore"):
                iteration.begin(first)
                error = self._go_on(iteration, negligible)
        finally:
            velocity[:] = kept
        if negligible == ROUND_OFF or negligible <= RESOLVED * min(error, 1):
            self._unmeasured = None
        self._found(error)
        return SETUP_COST + SUBCYCLE_COST * (iteration.done - first)

    def _go_on(self, iteration: Iteration, negligible: float) -> float:
        first, start = iteration.done, iteration.velocity()
        if isinstance(self._solver, Implicit):
            iteration.forget()
        error = left = 0.0
        for left in iteration.rounds(max(MOST_SUBCYCLES, 3 * first)):
            before, error = error, iteration.distance(start)
            left = max(left, 2 * (error - before), CREEP if iteration.done < CREEP_SUBCYCLES else 0)
            if iteration.done >= first + LEAST_SUBCYCLES and not left > max(
                RESOLVED * min(error, 1), negligible
            ):
                return error
        # A velocity that a stiff term holds back has not moved far, however wrong it is.
        return max(error, min(left, 1.0)) if iteration.stiff else error

    def _found(self, error: float) -> None:
        self._state.tally.error, self._state.tally.largest_error = (
            error,
            float(np.fmax(self._state.tally.largest_error, error)),
        )
        if error > WARN_ABOVE and not self._warned:
            self._warned = True
            message = (
                f"step {self._state.clock.steps}: the velocity is about {100 * error:.0f}% from the "
                f"step's converged solution; {_remedy(self._solver)}"
            )
            warn(self._problem.comm, message, ConvergenceWarning)


def _remedy(solver: Subcycled | Implicit) -> str:
    converging = "leave solver.subcycles unset, so that each solve runs until it has converged"
    if isinstance(solver, Implicit):
        return "raise solver.max_iterations, set a smaller solver.tolerance, or take the default solver, mevp"
    if not isinstance(solver, MEVP):
        return f'set solver.name = "mevp" and {converging}'
    if not solver.adaptive:
        return f'set solver.relaxation = "adaptive" and {converging}'
    if solver.subcycles is not None:
        return converging
    return f"set a smaller solver.{'accuracy' if solver.tolerance is None else 'tolerance'}"
