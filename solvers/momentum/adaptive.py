"""Adaptive mEVP: subcycles with an implicit stress update, in rounds, until the velocity settles.

It is a primal-dual method (Chambolle and Pock 2011) with mEVP's fixed point. Subcycle n is

    β = FIRST_BETA + GROWTH n            s_K = β ρh |K| / (STABLE k)
    σ ← the return of σ + s D(ε(v̄)) to the yield ellipse, and q likewise
    (m/k) (β (v′ − v) + v′ − vⁿ⁻¹) = forces(σ, q, v, drag at v′)
    v̄ = v′ + EXTRAPOLATION (v′ − v)

Between solves σ keeps its place p = σ/P in the ellipse. In automatic substeps, where the ice flows, p also
moves on by its trend d. That is smoothed by Holt's method, d ← d + TREND_GAIN (p − its first guess), and the
state holds d − TREND_GAIN p, which is known before the solve.
"""

import math
from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from hummock.forms.parameters import LEAST_SPEED
from hummock.settings.solvers import MEVP
from hummock.solvers.grid.assembly import total
from hummock.solvers.momentum.subcycling import (
    EXTRAPOLATION,
    LOCAL,
    AdaptiveBackend,
    Backend,
    Scheme,
    iterate_to,
    relative_stiffness,
)
from hummock.solvers.problem import Convergence, Problem
from hummock.solvers.substep import Substep

# The smallest β settle what is only inertia and drag. If they were left out, each step would fall short by
# the same share of its change, and short steps would add that up to an error that no round shows.
FIRST_BETA, GROWTH = 1.0, 0.6
# In automatic substeps the first guess has settled that already, and a larger β gets on with the stress.
GUESSED_BETA = 4.0
STABLE = LOCAL * (1 + 2 * EXTRAPOLATION)
FIRST_ROUND, ROUND_GROWTH = 20, 1.5
MOST_SUBCYCLES = 100_000
# No round is trusted to have shrunk the error more than fivefold.
MOST_DECAY = math.log(5)
# Cells are stiff if they could use a β over STIFF_BETA. Crossing N of them takes sqrt(CROSSING N) subcycles.
STIFF_BETA, CROSSING = 30.0, 2.0
# In longer steps than this, in s, drag outweighs inertia, and β grows with the step to match it.
LONG_STEP = 3600.0
# Open water takes the modulus of ice this thick, in m. The return mapping divides by it.
LEAST_THICKNESS = 1e-30
# In m/s. The sums of the kernel hold no more.
FASTEST = 10.0
# A subcycle with this β forgets σ and q for σ(v) and q(v), and leaves the ice where it is.
FORGETTING = 1e25


class Iteration[Subcycles: AdaptiveBackend]:
    """The subcycles of one step. `done` counts them, and `stiff` says that some term may slow them."""

    def __init__(self, problem: Problem, backend: Subcycles) -> None:
        self.problem, self.backend = problem, backend
        # On a stretched cell, compression and shear stiffen the same motion. STABLE allows for that at e = 2.
        shear = problem.rheology.shear_ratio
        stretching = max(1.0, (1 + shear) / 1.25 / max(1.0, shear))
        size = 1 / (stretching * relative_stiffness(problem) * problem.cells.inverse_size())
        self.modulus_per_thickness = problem.physics.ice_density / STABLE * size
        self._modulus = np.empty(problem.cells.count)
        self.done, self.stiff = 0, backend.slowing() is not None

    def begin(self, done: int = 0, trend_ratio: float | None = None, guessed: bool = True) -> None:
        """Start from the state, as if after `done` subcycles. It may be the substep's `guessed` one."""
        problem, modulus, k = self.problem, self._modulus, self.problem.substep.inertia_time
        problem.previous.arrays["thickness"].clip(LEAST_THICKNESS, np.inf, out=modulus)
        modulus *= self.modulus_per_thickness
        modulus /= k
        self._first_beta = GUESSED_BETA if guessed and problem.substep.trend_ratio else FIRST_BETA
        self._stretch = max(1.0, k / LONG_STEP)
        # Where β s = ζ_max, creep settles as fast as the velocity. A larger β would only slow both.
        squared = (problem.strength / modulus)[: problem.cells.owned]
        unit = problem.physics.min_deformation / problem.rheology.span * self._stretch
        largest = total(problem.comm, squared.max(initial=0.0), MPI.MAX) / unit
        self._most_beta = max(FIRST_BETA, math.sqrt(largest))
        stiff = int(np.count_nonzero(squared > unit * STIFF_BETA**2))
        self._crossing_squared = CROSSING * total(problem.comm, stiff)
        self.backend.begin(Scheme(modulus, inertia=1 / k, adaptive=True, trend_ratio=trend_ratio))
        self.done = done

    @property
    def crossing(self) -> float:
        """The subcycles that it takes to cross the stiff ice."""
        return math.sqrt(self._crossing_squared)

    def forget(self) -> None:
        """Take the stress and the traction from the velocity, in place of the state's."""
        self.backend.adapt(np.array([FORGETTING]))

    def advance(self, count: int) -> None:
        for done in range(0, count, MOST_SUBCYCLES):
            self._take(min(MOST_SUBCYCLES, count - done))

    def _take(self, count: int) -> np.ndarray:
        """Take so many subcycles, and return their β."""
        numbers = np.arange(self.done, self.done + count, dtype=float)
        betas = np.minimum(self._first_beta + GROWTH * numbers, self._most_beta)
        self.backend.adapt(self._stretch * betas)
        self.done += count
        return betas

    def rounds(self, cap: int) -> Iterator[float]:
        """Go on in ever longer rounds up to `cap` subcycles, and estimate the error after each.

        What is left follows from a round's change. Errors of the velocity decay by 1/β a subcycle, and
        those of the stress take until the subcycles have crossed the stiff ice.
        """
        self.advance(FIRST_ROUND - self.done)
        mark = np.empty_like(self.backend.velocity())
        while self.done < cap:
            mark[:] = self.backend.velocity()
            count = int(ROUND_GROWTH * self.done) - self.done
            # Under a term of a user's the velocity might swing, which an even number would not show.
            betas = self._take(min(count | self.stiff, cap - self.done))
            if (slowing := self.backend.slowing()) is not None:
                # A term that is stiff one way slows its node every way. The change counts as if it had not.
                v = self.backend.velocity()
                mark[:] = v + np.clip(slowing * (mark - v), -FASTEST, FASTEST)
            decay = min(math.fsum((1 / betas).tolist()), MOST_DECAY)
            yield self.distance(mark) * (1 / math.expm1(decay) + self._crossing_squared / self.done**2)

    def velocity(self) -> np.ndarray:
        """A copy of the iterate, for `distance`."""
        return self.backend.velocity().copy()

    def distance(self, other: np.ndarray) -> float:
        """How far `other` is from the iterate, relative to it, in L² over the area of the ice."""
        change, size = self.backend.mean_squares(other)
        return math.sqrt(change / max(size, LEAST_SPEED**2))


class AdaptiveSolver:
    def __init__(self, settings: MEVP, iteration: Iteration[Backend]) -> None:
        self.settings, self.iteration = settings, iteration

    def solve(self) -> Convergence:
        settings, iteration = self.settings, self.iteration
        substep = iteration.problem.substep
        iteration.begin(trend_ratio=substep.trend_ratio if substep.automatic else None)
        if settings.tolerance is not None:
            cap = settings.subcycles or MOST_SUBCYCLES
            outcome = iterate_to(settings.tolerance, cap, iteration.advance, iteration.backend)
        elif settings.subcycles is not None:
            iteration.advance(settings.subcycles)
            outcome = Convergence(settings.subcycles)
        else:
            outcome = self._iterate_to_accuracy(substep)
        iteration.backend.end()
        return outcome

    def _iterate_to_accuracy(self, substep: Substep) -> Convergence:
        iteration, accuracy = self.iteration, substep.accuracy or self.settings.accuracy
        for error in iteration.rounds(MOST_SUBCYCLES):
            if not error > accuracy:
                break
        reason = f"it reached the cap of {MOST_SUBCYCLES} subcycles"
        return Convergence(iteration.done, converged=error <= accuracy, reason=reason, error=error)
