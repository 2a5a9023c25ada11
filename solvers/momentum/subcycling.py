"""What mEVP, EVP and explicit VP share, whichever back end does the arithmetic.

Each subcycle of each of them is

    σ ← σ + w_K (σ(v) − σ)          with `shear_ratio` · w_K for the deviatoric part
    q ← q + w_e (q(v) − q)          with w_e the smaller w_K of the edge's cells
    m (rate + inertia / w_e) (v' − v) + m inertia (v' − vⁿ⁻¹) = forces(σ, q, v, drag at v')
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hummock.errors import StabilityWarning
from hummock.forms.parameters import TINY
from hummock.settings.solvers import EVP, MEVP, Subcycled
from hummock.solvers.grid.assembly import total
from hummock.solvers.problem import Convergence, Problem
from hummock.support.parallel import warn

# α² in units of ζ k / (ρh |K|): the linear stability limit, and what local relaxation takes.
STABLE, LOCAL = 7.0, 10.0
LEAST_RELAXATION = 50.0
# The iteration damps by only 1/α. In cells where local relaxation passes STIFF, that no longer stops
# the nonlinearity from keeping up an oscillation. There α² grows by up to STIFF_MARGIN more, and the
# penalty takes a Δ that follows the true one up at once, but down only at the rate 1/α.
STIFF, STIFF_MARGIN = 700.0, 2.0
# The yield curve lies within |σ| ≤ P. Stress carried past this multiple of P is of ice now gone.
LINGERING = 2.0
FIRST_CHECK, CHECK_GROWTH = 20, 0.05
# Adaptive subcycles take the strain of a velocity that leads by this share of its last change.
EXTRAPOLATION = 0.1
# They need no damping by free drift where this many times the inertia outweighs it.
SELF_DAMPING = 3.0
# On P2, this many times a cell's mean friction is stable, even if it all acts at one point.
FRICTION_MARGIN = 3.0
# The stress's trend takes this share of what each substep's first guess has missed.
TREND_GAIN = 0.5
# It is followed where Δ is over this many Δ_min. In rigid ice it would only feed the solves' own error.
FLOWING = 5.0


@dataclass(frozen=True)
class Scheme:
    """The coefficients of one step's subcycles.

    `weights` has w for each local cell or, if the scheme is `adaptive`, its modulus s for β = 1.
    """

    weights: np.ndarray
    shear_ratio: float = 1.0
    rate: float = 0.0
    inertia: float = 0.0
    # The penalty's Δ is held in cells whose weight is under this.
    hold_below: float = 0.0
    adaptive: bool = False
    # How far the stress's first guess follows its trend; None leaves the trend alone.
    trend_ratio: float | None = None


class AdaptiveBackend(Protocol):
    def begin(self, scheme: Scheme) -> None:
        """Read the problem, and work out what stays fixed during the step."""

    def adapt(self, betas: np.ndarray) -> None:
        """Take a subcycle of an adaptive scheme with each of these β."""

    def velocity(self) -> np.ndarray:
        """The iterate, with a row for each node, in the back end's own order."""

    def slowing(self) -> np.ndarray | None:
        """A column of the factors by which stiff terms, if any, shortened the last adaptive update."""

    def mean_squares(self, other: np.ndarray) -> tuple[float, float]:
        """The means over the ice of |v − other|² and |v|², with the same bits on any ranks."""


class Backend(AdaptiveBackend, Protocol):
    # A line for the user about each part of the physics that takes a slower path than usual.
    remarks: list[str]

    def subcycle(self, count: int) -> None:
        """Take subcycles of a scheme with fixed weights."""

    def residual_norm(self) -> float:
        """The norm of the VP residual of the present iterate."""

    def yardstick(self) -> float:
        """What the residual is relative to."""

    def end(self) -> None:
        """Leave the new velocity in the problem's state."""

    def stress(self, target: fem.Function) -> None:
        """Copy out the stress."""

    def commit(self, needed: bool) -> None:
        """Keep the stress and the rest for the next solve, and put them in the state if they are `needed`."""


def relative_stiffness(problem: Problem) -> float:
    """The largest eigenvalue of the viscous operator for ζ = 1, over that of CR with γ = 1 and η ≤ ζ."""
    return problem.spaces.element.stiffness(problem.penalty) * max(1.0, problem.rheology.shear_ratio)


def iterate_to(tolerance: float, cap: int, advance: Callable[[int], None], backend: Backend) -> Convergence:
    """Take subcycles by `advance` until the relative VP residual meets the tolerance."""
    began, yardstick = time.perf_counter(), backend.yardstick()
    done, residuals, seconds = 0, [], []
    while done < cap:
        count = min(max(FIRST_CHECK, int(CHECK_GROWTH * done)), cap - done)
        advance(count)
        done += count
        residuals.append(backend.residual_norm() / yardstick)
        seconds.append(time.perf_counter() - began)
        if not residuals[-1] > tolerance:
            break
    reason = f"it reached the cap of {cap} subcycles"
    return Convergence(done, tuple(residuals), tuple(seconds), residuals[-1] <= tolerance, reason=reason)


class SubcycledSolver:
    """A fixed number of subcycles with fixed weights, or fewer if mEVP has a tolerance."""

    def __init__(self, problem: Problem, settings: Subcycled, backend: Backend) -> None:
        self._problem, self._settings, self._backend = problem, settings, backend
        physics = problem.physics
        factor = relative_stiffness(problem) / (
            physics.min_deformation / problem.rheology.span * physics.ice_density
        )
        self._stiffness_per_strength = factor * problem.cells.inverse_size()
        self._weights = np.empty(problem.cells.count)
        self._warned = False
        assert settings.subcycles
        self.count = settings.subcycles

    def solve(self) -> Convergence:
        settings, backend, count = self._settings, self._backend, self.count
        backend.begin(self.scheme())
        if isinstance(settings, MEVP) and settings.tolerance is not None:
            outcome = iterate_to(settings.tolerance, count, backend.subcycle, backend)
        else:
            backend.subcycle(count)
            outcome = Convergence(count)
        backend.end()
        return outcome

    def _stiffness(self) -> np.ndarray:
        """ζ_max / (ρh |K|) of each cell, in 1/s. It overwrites the weights."""
        ice, result = self._problem.ice, self._weights
        np.maximum(ice.thickness.x.array, TINY, out=result)
        np.divide(ice.strength.x.array, result, out=result)
        return np.multiply(result, self._stiffness_per_strength, out=result)

    def _largest_stiffness(self) -> float:
        return total(self._problem.comm, self._stiffness().max(initial=0.0), MPI.MAX)

    def _warn(self, message: str) -> None:
        warn(self._problem.comm, message, StabilityWarning)
        self._warned = True

    def scheme(self) -> Scheme:
        """The weights for the problem's present step."""
        settings, k, weights = self._settings, self._problem.substep.inertia_time, self._weights
        if isinstance(settings, MEVP):
            if settings.relaxation == "local":
                squared = self._stiffness()
                squared *= LOCAL * k
                if squared.max(initial=0.0) > STIFF**2:
                    squared *= np.clip(squared * STIFF**-2, 1, STIFF_MARGIN)
                alpha = np.sqrt(np.maximum(squared, LEAST_RELAXATION**2, out=squared), out=squared)
                return Scheme(np.reciprocal(alpha, out=weights), inertia=1 / k, hold_below=1 / STIFF)
            assert not isinstance(settings.relaxation, str)
            self._check_relaxation(settings.relaxation)
            weights[:] = 1 / settings.relaxation
            return Scheme(weights, inertia=1 / k)

        substep = k / self.count
        weight, shear_ratio = 1.0, 1.0
        if isinstance(settings, EVP):
            r, e2 = substep / (2 * settings.damping_time), 1 / self._problem.rheology.shear_ratio
            weight = r / (1 + r)
            shear_ratio = e2 * r / (1 + e2 * r) / weight
        self._check_substep(substep)
        weights[:] = weight
        return Scheme(weights, shear_ratio, rate=1 / substep)

    def _check_relaxation(self, alpha: float) -> None:
        if self._warned:
            return
        needed = math.sqrt(STABLE * self._problem.substep.inertia_time * self._largest_stiffness())
        if alpha < needed:
            self._warn(
                f"solver.relaxation = {alpha:g} is under the stability limit, so expect noise in rigid ice; "
                f'this mesh, step and ice need about {math.ceil(needed)}, or set it to "adaptive"'
            )

    def _check_substep(self, substep: float) -> None:
        if self._warned:
            return
        # A quarter of the operator's largest eigenvalue, in 1/s.
        rate = max(STABLE * self._largest_stiffness(), TINY)
        if isinstance(self._settings, EVP):
            limit = math.sqrt(2 * self._settings.damping_time / rate)
        else:
            limit = 0.5 / rate
        if substep > limit:
            self._warn(
                f"subcycles of {substep:.3g} s are past the stability limit of about {limit:.2g} s, so "
                "expect noise in rigid ice; set more solver.subcycles, a shorter time.step or more "
                'time.substeps, or take solver.name = "mevp"'
            )
