"""How long the subcycles and the substeps of a law with memory may be. Both follow from the mesh."""

from mpi4py import MPI

import numpy as np

from hummock.solvers.grid.assembly import total
from hummock.solvers.problem import Problem

# The share of the stability limit that a subcycle takes.
SAFETY = 0.85
# The thickness and the concentration stay as they are during a substep. It lasts at most this many s, and
# at most the smallest cell's size over this speed, in m/s.
LONGEST_SUBSTEP, SUBSTEP_SPEED = 900.0, 6.0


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


def longest_substep(problem: Problem) -> float:
    smallest = total(problem.comm, problem.cells.area.min(initial=np.inf), MPI.MIN)
    return min(LONGEST_SUBSTEP, smallest**0.5 / SUBSTEP_SPEED)
