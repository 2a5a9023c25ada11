"""How far the velocity is from that of very short steps. docs/time-steps.md has the reasons.

The estimate comes from what each substep has changed, so it takes no further solve.
"""

import math

import numpy as np

from hummock.errors import TimeStepWarning
from hummock.forms.parameters import LEAST_COVER, LEAST_SPEED
from hummock.settings.solvers import Solver
from hummock.solvers.grid.sums import ordered_sums
from hummock.solvers.problem import Problem
from hummock.solvers.time_steps.changes import Changes
from hummock.support.parallel import warn

WARN_ABOVE = 0.05
# What a run that is blowing up counts as, so that the next substep gets to name the cause.
LARGEST = 10.0
# The reported error is an rms over about the last third of the run, or over this many s if that is less.
MEMORY = 86400.0
# A start from rest is soon forgotten, so a run that goes on is not warned before this many s.
SPIN_UP = 6 * 3600.0


class TimeError:
    def __init__(self, problem: Problem, solver: Solver) -> None:
        self._problem, self._state, self._solver = problem, problem.state, solver
        self._warned = False

    def estimate(self, changes: Changes | None, steady: bool, scatter: float) -> float:
        """The error of a run of substeps like the last, whose solve had the error `scatter`.

        `steady` says that the forcing does not change. A law with memory has no `changes`, and no estimate.
        """
        if changes is None:
            return 0.0
        physics, substep, k = self._problem.physics, self._problem.substep, self._problem.time_step
        speed = max(changes.speed, LEAST_SPEED)
        drag = physics.water_density * self._water_drag() * max(changes.speed_cubed, LEAST_SPEED**3)
        # The share of a disturbance that friction takes away in one substep, and how many there have been.
        loss = k * (2 * drag + changes.plastic_power)
        share = loss / (loss + physics.ice_density * changes.thickness * speed * speed)
        count = self._state.history.age / k + 1
        first = changes.first_difference / speed
        # Shorter substeps would not remove the part that is the solves' own scatter.
        second = max(changes.second_difference / speed - 2 * scatter, 0.0)

        strength = changes.power_of_change / (drag + changes.plastic_power) * changes.speed / speed
        if substep.ratio:
            # Backward Euler's errors add up until friction removes them. Swings from one substep to the
            # next show at four times their size.
            lasting = min((1 - share) / share, count) / (substep.count if substep.automatic else 1)
            inertia = max(second / 3, min(lasting * second, 2 * first))
        else:
            inertia = share * (1 - share) * first / 2
        lag = 0.0 if substep.automatic or steady else first * (1 - (1 - share) ** count)
        error = math.hypot(strength, inertia, lag)
        return error if error < LARGEST else LARGEST

    def _water_drag(self) -> float:
        """C_w or, of a field, its mean over the ice, weighted by |v|³ as the drag's power is."""
        problem, count = self._problem, self._problem.cells.owned
        if isinstance(problem.physics.water_drag, float):
            return problem.physics.water_drag
        v = self._state.arrays["velocity"]
        squares = np.maximum(v[0::2] ** 2 + v[1::2] ** 2, LEAST_SPEED**2)
        cubes = squares * np.sqrt(squares)
        # P2's last three nodes are its midpoints.
        a, b, c = problem.spaces.nodal.dofmap.list[:count, -3:].T
        cover = problem.cells.area[:count] * np.maximum(
            problem.ice.concentration.x.array[:count], LEAST_COVER
        )
        at_nodes = cubes * problem.ice.physics.water_drag.x.array, cubes
        terms = np.array([cover * (f.take(a) + f.take(b) + f.take(c)) for f in at_nodes])
        power, weight = ordered_sums(problem.comm, terms, problem.spaces.cell.dofmap.index_map.size_global)
        return power / weight

    def add(self, error: float, solve: float) -> None:
        """Count a substep. What each solve leaves undone is in the same direction, so it counts twice."""
        error = math.hypot(error, 2 * solve)
        history, length = self._state.history, self._problem.time_step
        history.age += length
        history.seconds += length
        kept = min((1 - length / history.seconds) ** 3, math.exp(-length / MEMORY))
        history.error = math.sqrt(kept * history.error**2 + (1 - kept) * error**2)

    def total(self) -> float:
        """The `time_error` that a run reports. It includes the error of a solver that lags."""
        history, solve = self._state.history, self._state.tally.error
        return float(np.fmax(history.error, solve)) if history.seconds else math.nan

    def watch(self, automatic: bool, ending: bool) -> None:
        """Warn, once, if the error is large. `ending` says that the user has asked for it."""
        history = self._state.history
        if self._warned or history.error <= WARN_ABOVE or (history.seconds < SPIN_UP and not ending):
            return
        self._warned = True
        message = (
            f"step {self._state.clock.steps}: the velocity is about {100 * history.error:.0f}% from that of "
            f"very short steps; {self._remedy(automatic)}"
        )
        warn(self._problem.comm, message, TimeStepWarning)

    def _remedy(self, automatic: bool) -> str:
        if automatic:
            return "set a smaller solver.accuracy" if self._solver.stops_at_accuracy else "shorten time.step"
        return 'set time.substeps = "auto", or shorten time.step'
