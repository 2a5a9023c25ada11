"""How far a gradient can be trusted: what is approximate in it, and whether it has grown without bound."""

from collections.abc import Collection

from mpi4py import MPI

import numpy as np

from hummock.errors import GradientWarning
from hummock.gradients.controls import is_open_water
from hummock.settings.solvers import MEVP
from hummock.solvers.adjoint.derivatives import Derivatives
from hummock.solvers.adjoint.second_order import LEAST_FOLLOWED, SecondOrderAdjoint
from hummock.solvers.adjoint.subcycled import SubcycledAdjoint
from hummock.solvers.adjoint.substep import SubstepAdjoint
from hummock.solvers.grid.assembly import dot
from hummock.step import Core
from hummock.support.parallel import warn

# A stable sweep has under this share of its size in cells that change sign from one substep to the next.
MOST_SWINGING = 0.1
# Nor does it grow by this factor while the time that it covers doubles, after its first few substeps.
MOST_GROWTH, FIRST_FEW = 10.0, 8


class Growth:
    """Watches the derivative by the logarithm of each cell's ice, which is where an instability shows."""

    def __init__(self, core: Core, derivatives: Derivatives, damping: float) -> None:
        self._core, self._derivatives, self._damping = core, derivatives, damping
        self._last = np.zeros(core.problem.cells.owned)
        self._sums: list[tuple[float, float]] = []

    def follow(self) -> None:
        """After a substep has been taken back, when the state has the ice of its start."""
        state, count = self._core.state, len(self._last)
        h, A = (
            self._derivatives[f][:count] * f.x.array[:count] for f in (state.thickness, state.concentration)
        )
        now = h + A
        self._sums.append((dot(now, now), -np.minimum(now * self._last, 0.0).sum()))
        self._last = now

    def remedy(self) -> str:
        remedies = ['set time.substeps = "auto"'] * (self._core.substeps != "auto")
        remedies += ["pass damping=True"] * (self._damping < 1 and bool(self._core.transport))
        return ", or ".join([*remedies, "take a shorter period"])

    def warn(self) -> list[str]:
        """Returns the warning, if there is one. Collective."""
        sums = np.array(self._sums)
        self._core.comm.Allreduce(MPI.IN_PLACE, sums)
        squares, swings = sums[np.argmax(sums[:, 0] > 0) :].T
        later = np.arange(FIRST_FEW, len(squares))
        growth = np.sqrt(squares[later] / np.maximum.accumulate(squares + 1e-300)[later // 2]).max(
            initial=0.0
        )
        if growth > MOST_GROWTH:
            how = f"it grows {growth:.2g} times while the time back from the end doubles"
        elif len(later) and swings.sum() > MOST_SWINGING * squares.sum():
            how = "it swings from one substep to the next"
        else:
            return []
        message = f"the gradient may be unbounded, and so say little of a real change: {how}; {self.remedy()}"
        warn(self._core.comm, message, GradientWarning)
        return [message]


def approximations(
    core: Core, adjoint: SubstepAdjoint, controls: Collection[str], damping: float, unconverged: int
) -> list[str]:
    """The state must be that of the start. Collective."""
    solver, lines = core.solver, []
    h, A = (core.state.arrays[name] for name in ("thickness", "concentration"))
    if isinstance(solver, MEVP) and solver.stops_at_accuracy:
        back = (
            "transposed subcycles"
            if isinstance(adjoint.momentum, SubcycledAdjoint)
            else "a direct solver, slowly"
        )
        lines.append(
            f"the run's solves stop at an accuracy of {solver.accuracy:g}, and are taken back by {back}"
        )
    if unconverged:
        lines.append(f"{unconverged} of the run's steps did not converge, but are taken as if they had")
    if core.substeps == "auto":
        lines.append("the substeps keep their lengths, although a change of the controls would change those")
    if damping:
        lines.append("it is damped: converging ice hardens within each substep, on the way back alone")
    if core.columns or core.problem.sources.keys() & {"thickness", "concentration"}:
        lines.append("the slopes of growth and melt are differences in each cell, which leave out jumps")
    if isinstance(adjoint.transport, SecondOrderAdjoint) and core.comm.allreduce(
        adjoint.transport.met_traces
    ):
        lines.append(f"second-order transport is not followed into concentrations under {LEAST_FOLLOWED:g}")
    if "concentration" in controls and core.comm.allreduce((A == 1).any()):
        lines.append("where the concentration is 1 its derivative holds only for a small decrease")
    if {"thickness", "concentration"} & set(controls) and core.comm.allreduce(is_open_water(h, A).any()):
        lines.append("the derivatives by the ice of the start are set to 0 in open water")
    return lines
