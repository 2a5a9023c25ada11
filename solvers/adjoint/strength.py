"""The way back from the strength and the grounding's stress to the ice that they come from."""

import numpy as np

from hummock.forms import pointwise
from hummock.solvers.adjoint.derivatives import Derivatives, Ghosts
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.adjoint.extremes import Extremes
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.loops import Loop
from hummock.solvers.compiler.operations import derivatives as slopes
from hummock.solvers.compiler.tree import ZERO, Tree, apply, choose
from hummock.solvers.grid.assembly import largest_at_nodes
from hummock.solvers.problem import Problem


class StrengthAdjoint:
    """Both methods need the ice of the substep's start in the state. `law` is P of that ice."""

    def __init__(self, equation: Equation, law: Tree, derivatives: Derivatives, library: Library) -> None:
        self._problem = problem = equation.problem
        self._derivatives = derivatives
        state, count = problem.state, problem.cells.owned
        h, A, P = problem.translator([state.thickness, state.concentration, problem.ice.strength])
        # Traces of ice have had their strength taken away.
        law = choose(apply("less", ZERO, P), law, ZERO)
        self._loop = loop = Loop(library, count)
        wanted = derivatives.by_leaf(problem.translator, but=(state.velocity, problem.ice.strength))
        loop.differentiate(loop.read(derivatives[problem.ice.strength]) * law, wanted)

        self._harden, self._uncapped = Loop(library, problem.cells.count), np.zeros(problem.cells.count)
        if equation.hardening is not None:
            # Convergence multiplies h and, until the cover is full, A.
            gain = h * slopes([law], h)[0] + self._harden.read(self._uncapped) * A * slopes([law], A)[0]
            self._harden.store(gain, equation.hardening.x.array)
        self._hardening, self._damping = equation.hardening, equation.damping

    def harden(self, moved_concentration: np.ndarray) -> None:
        """Set the equation's `hardening`, if it has one, given A after the transport."""
        if self._hardening is not None:
            self._uncapped[:] = moved_concentration < 1
            self._harden()
            self._hardening.x.array[:] *= self._damping * self._problem.time_step

    def pull_back(self) -> None:
        slope = self._derivatives.collected(self._problem.ice.strength)
        self._loop()
        slope[:] = 0


class GroundingAdjoint:
    """Each node has the basal stress of its thickest and its densest cell, over its shallowest."""

    def __init__(self, problem: Problem, derivatives: Derivatives, library: Library) -> None:
        self._problem, self._derivatives, basal = problem, derivatives, problem.ice.basal_stress
        dofmap, ice = problem.spaces.nodal.dofmap, (problem.ice.thickness, problem.ice.concentration)
        self._largest, self._depth = np.zeros((len(basal.x.array), 2)), np.zeros(len(basal.x.array))
        self._scratch = basal.copy()
        self._extremes = Extremes(
            library,
            dofmap.list[: problem.cells.owned],
            Ghosts(dofmap.index_map, 2),
            self._largest,
            [(f.x.array, 1, derivatives[f]) for f in ice],
        )
        self._loop = loop = Loop(library, dofmap.index_map.size_local)
        h, A = (
            loop.read(*pair)
            for pair in zip(self._largest.T, (None, None), self._extremes.derivative.T, strict=True)
        )
        given = map(problem.translator.symbol, (h, A, loop.read(self._depth)))
        (stress,) = problem.translator([pointwise.basal_stress(*given)])
        loop.differentiate(loop.read(derivatives[basal]) * stress)

    def pull_back(self) -> None:
        problem, ice = self._problem, self._problem.ice
        assert problem.depth is not None
        for column, f in zip(self._largest.T, (ice.thickness, ice.concentration), strict=True):
            column[:] = largest_at_nodes(f.x.array, self._scratch)
        self._depth[:] = -largest_at_nodes(-problem.depth.x.array, self._scratch)
        slope = self._derivatives.collected(ice.basal_stress)
        self._loop()
        self._extremes.pull_back()
        slope[:] = 0
