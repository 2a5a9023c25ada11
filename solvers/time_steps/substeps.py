"""Dividing a step into substeps, each with its own forcing, strength, momentum, transport and growth.

A number gives equal ones: backward Euler, with the forcing of each one's start. "auto" takes the forcing
at each one's end, and BDF2 after the first of a step, and keeps their estimated error near a goal.
"""

import math
from fractions import Fraction
from typing import Literal

from hummock.errors import SettingError, SolverError
from hummock.settings.solvers import MEVP, Implicit, Subcycled
from hummock.solvers.state import History
from hummock.solvers.substep import Substep

type Substeps = int | Literal["auto"]

# The error in time that the default accuracy aims at. It goes with the root of the accuracy.
GOAL, LEAST_GOAL = 4e-3, 5e-4
# A substep is taken again, shorter, if its error is this many times the goal.
TOO_LARGE = 4.0
# In s, at the default accuracy. Longer substeps save few subcycles, and would pass over the weather.
FIRST, LONGEST = 60.0, 900.0
# A step that needs more even of the longest is a mistake, and would seem to hang.
MOST_SUBSTEPS = 100_000
# A sudden gust cannot be resolved, so substeps go no lower than this, in s, or this share of a short step.
SHORTEST, LEAST_SHARE = 5.0, 1 / 32
# BDF2 is stable while each substep is under 2.4 times the last.
MOST_GROWTH, MOST_SHRINKING = 2.0, 0.2
# A solve may be this much less accurate for each that follows it in the step, up to LOOSEST times. What it
# leaves undone must be made up by the last, so a sudden tightening would cost more than it had saved.
LOOSENING, LOOSEST = 0.3, 3.0
# The first moments of a run hardly show at the end of the step. So their errors may be larger, by EARLY times
# the run's age at that end over its present one, up to MOST_EARLY.
EARLY, MOST_EARLY = 0.25, 8.0


def usual(solver: Subcycled | Implicit) -> Substeps:
    """The setting where none is given."""
    return "auto" if solver.stops_at_accuracy else 1


def _ratio(length: float, history: History) -> float:
    """A much shorter substep says nothing of this one."""
    return length / history.last_length if length < 4 * history.last_length else 0.0


def _require_few(length: float, longest: float) -> None:
    if length > MOST_SUBSTEPS * longest:
        raise SolverError(
            f"a step of {length:.3g} s would take over {MOST_SUBSTEPS} substeps; shorten time.step, "
            "or set time.substeps = 1 to take it in one solve"
        )


class Equal:
    """So many parts, or more if they would be longer than `longest`."""

    def __init__(self, count: int, longest: float = math.inf) -> None:
        if count > MOST_SUBSTEPS:
            raise SettingError(f"time.substeps must be at most {MOST_SUBSTEPS}, not {count}")
        self._count, self._longest = count, longest

    def following(self, done: Substep | None, start: Fraction, length: Fraction, history: History) -> Substep:
        """The substep after `done`, or the first, of the step that has this start and length."""
        _require_few(float(length), self._longest)
        count = max(self._count, math.ceil(length / self._longest))
        n, k = done.number + 1 if done else 0, length / count
        times = float(start + n * k), float(start + (n + 1) * k), float(k)
        return Substep(*times, n, count, ratio=_ratio(float(k), history))

    def accepts(self, substep: Substep, error: float, history: History) -> bool:
        history.last_length, history.smooth = substep.length, 0
        return True


class Automatic:
    """Its choices rest on exact sums, so they are the same on any ranks."""

    def __init__(self, solver: Subcycled | Implicit) -> None:
        self._accuracy = solver.accuracy if isinstance(solver, MEVP) and solver.stops_at_accuracy else None
        accuracy = self._accuracy or MEVP.accuracy
        # The solves' own errors must stay under the goal.
        self._goal = max(GOAL * math.sqrt(accuracy / MEVP.accuracy), 2 * accuracy, LEAST_GOAL)
        self._loosest = min(LOOSEST, 0.75 * self._goal / accuracy)
        self._longest = LONGEST * min(max(self._goal / GOAL, 1), 4)
        # EVP and explicit VP step in real time, and `lagged` terms are of first order. What a fixed count of
        # subcycles leaves undone would grow if it were extrapolated.
        self._second_order = (
            solver.subcycles is None or solver.tolerance is not None
            if isinstance(solver, MEVP)
            else isinstance(solver, Implicit) and not solver.lagged
        )

    def following(self, done: Substep | None, start: Fraction, length: Fraction, history: History) -> Substep:
        """The substep after `done`, or the first, of the step that has this start and length."""
        now, left, number = (
            (done.end, done.left, done.number + 1) if done else (float(start), float(length), 0)
        )
        _require_few(left, self._longest)
        shortest = min(SHORTEST, LEAST_SHARE * float(length))
        count = max(1, math.ceil(left / max(history.next_length or FIRST, shortest) - 0.1))
        k = left / count
        ratio = _ratio(k, history)
        trusted = ratio if self._second_order else 0.0
        early = min(max(EARLY * (history.age + left) / (history.age + k), 1), MOST_EARLY)
        looseness = min(1 + LOOSENING * (count - 1), self._loosest)
        return Substep(
            now,
            now + k if count > 1 else float(start + length),
            k,
            number,
            number + count,
            left - k,
            automatic=True,
            ratio=ratio,
            trend_ratio=trusted if history.smooth > 1 else 0.0,
            extrapolates=bool(trusted),
            # A step's impulse must come from its own forces, since an ocean takes their mean.
            carried=trusted**2 / (1 + 2 * trusted) if number else 0.0,
            accuracy=self._accuracy and self._accuracy * looseness * early,
            goal=early * self._goal,
            shortest=k < 1.5 * shortest,
        )

    def accepts(self, substep: Substep, error: float, history: History) -> bool:
        """Whether the substep stands. It also chooses the length of the next."""
        k, room = substep.length, substep.goal / max(error, 1e-12)
        if room * TOO_LARGE < 1 and not substep.shortest:
            history.next_length, history.smooth = k * max(math.sqrt(room), MOST_SHRINKING), 0
            return False
        # The cube root keeps the estimate's noise from shaking the length.
        history.next_length = min(k * math.cbrt(room), k * MOST_GROWTH, self._longest)
        history.last_length, history.smooth = k, history.smooth + 1
        return True
