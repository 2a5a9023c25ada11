"""How long the subcycles and the substeps of a law with memory may be."""

import math

import numpy as np

from hummock.errors import SettingError
from hummock.solvers.problem import Problem

# The share of the stability limit that a subcycle takes.
SAFETY = 0.85
# The thickness and the concentration stay as they are during a substep. It lasts at most this many s, and
# at most the usual cell's size over this speed, in m/s.
LONGEST_SUBSTEP, SUBSTEP_SPEED = 900.0, 8.0
# A subcycle may be too long for this share of the cells, and add this share to the ice's inertia.
MOST_SLOWED, MOST_ADDED = 0.05, 0.01


def stable_subcycles(problem: Problem, K: np.ndarray, G: np.ndarray) -> np.ndarray:
    """The longest subcycle for each local cell with these moduli, whatever the ice beside it.

    No elastic wave is faster than the fastest vibration of a single cell. That bound includes the penalty,
    since the harmonic mean makes K_e |J₁ + J₂|² ≤ 2 K₁ |J₁|² + 2 K₂ |J₂|² for the two sides of an edge.
    """
    cells, jumps = problem.cells, problem.spaces.element.jump_penalty
    # Half the trace, and the determinant, of Σ ∇φ ⊗ ∇φ over CR's basis. P1's gradients are half as steep.
    mean, determinant = 2 * 3**0.5 * cells.inverse_size(), 12 / cells.area**2
    spread = (K + G) ** 2 * np.maximum(mean**2 - determinant, 0) + (K - G) ** 2 * determinant
    stiffness = np.maximum((K + G) * mean + np.sqrt(spread), 2 * G * mean)
    stiffness = stiffness + 4 * problem.penalty * K / cells.area if jumps else stiffness / 4
    with np.errstate(divide="ignore"):
        return SAFETY * 2 / np.sqrt(3 * stiffness / problem.physics.ice_density)


class Lengths:
    """The longest subcycle and substep in s, from the cells' `limits` and any `wanted` subcycle. Collective.

    Cells that cannot take the wanted one are given more inertia, until they can (mass scaling).

    Attributes:
        shortest, usual: the least and the median of the cells' limits.
        worst: the owned cells that have the least.
        slowed, added: how many cells have more inertia, and the share that this adds to that of even ice.
    """

    def __init__(self, problem: Problem, limits: np.ndarray, wanted: float | None) -> None:
        comm, owned = problem.comm, problem.cells.owned
        every, area = (np.concatenate(comm.allgather(each[:owned])) for each in (limits, problem.cells.area))
        self.shortest, self.usual = float(every.min()), float(np.median(every))
        if not 0 < self.shortest < np.inf:
            raise SettingError(
                f"rheology: {type(problem.elastic).__name__}.subcycle gives no finite elastic stress in "
                "compact ice, with each variable at 0 or at an end of its range"
            )
        self.worst = np.flatnonzero(limits[:owned] == self.shortest)
        self.subcycle = wanted or self.shortest
        self.substep = min(LONGEST_SUBSTEP, float(np.median(area)) ** 0.5 / SUBSTEP_SPEED)
        self._every, self._area = every, area / area.sum()
        self.slowed, self.added = self._cost(self.subcycle)
        if self.slowed > MOST_SLOWED * len(every) or self.added > MOST_ADDED:
            raise SettingError(
                f"time.subcycle: {self.subcycle:.3g} s is too long for {self.slowed} of the {len(every)} "
                f"cells, which would need too much inertia; take {self.advised():g} s, or leave it unset"
            )
        if problem.inertia_factor is not None:
            problem.inertia_factor.x.array[:] = np.maximum((self.subcycle / limits) ** 2, 1.0)

    def _cost(self, subcycle: float) -> tuple[int, float]:
        extra = np.maximum((subcycle / self._every) ** 2 - 1, 0.0)
        return int(np.count_nonzero(extra)), float(extra @ self._area)

    def advised(self) -> float:
        """A subcycle of two digits that stays well within what is allowed."""
        subcycle = float(np.quantile(self._every, MOST_SLOWED / 10, method="higher"))
        while self._cost(subcycle)[1] > MOST_ADDED / 10:
            subcycle *= 0.9
        unit = 10.0 ** (math.floor(math.log10(subcycle)) - 1)
        return math.floor(subcycle / unit) * unit
