"""The momentum solver that the settings ask for, on the best back end."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from hummock.errors import SolverError
from hummock.settings.solvers import EVP, MEVP, Implicit, Subcycled
from hummock.solvers.momentum.adaptive import AdaptiveSolver, Iteration
from hummock.solvers.momentum.elastic.solver import ElasticSolver
from hummock.solvers.momentum.fused.backend import FusedBackend
from hummock.solvers.momentum.implicit.solver import ImplicitSolver
from hummock.solvers.momentum.petsc.backend import OperatorBackend
from hummock.solvers.momentum.subcycling import Backend, SubcycledSolver
from hummock.solvers.momentum.velocity_error import VelocityError
from hummock.solvers.problem import MomentumSolver, Problem
from hummock.solvers.state import Backup
from hummock.solvers.time_steps.changes import AssembledChanges, Changes


def _iteration(problem: Problem, backend: Backend | None) -> Iteration:
    """Adaptive subcycles on this back end or, for None, on the kernel."""
    return Iteration(problem, backend or FusedBackend(problem))


class Momentum:
    """`solver` advances the velocity, and `backend` names the path that it takes.

    `remarks` has a line for the user about each part that takes a slower path than usual.
    """

    def __init__(self, problem: Problem, solver: Subcycled | Implicit) -> None:
        self._problem = problem
        solver.check_space(problem.spaces.element)
        if not problem.rheology.has_ratio and (
            problem.spaces.element.interior_penalty or isinstance(solver, EVP)
        ):
            what = "EVP" if isinstance(solver, EVP) else problem.spaces.name
            curve = problem.physics.yield_curve
            law = "a rheology of your own" if curve == "ellipse" else f'physics.yield_curve = "{curve}"'
            raise SolverError(f"{what} needs a fixed ratio of the viscosities, so it cannot take {law}")
        self.explicit: Backend | None = None
        self.elastic = ElasticSolver(problem) if problem.elastic else None
        if isinstance(solver, Subcycled) and not self.elastic:
            petsc = solver.backend == "petsc"
            self.explicit = OperatorBackend(problem, solver.adaptive) if petsc else FusedBackend(problem)
        self.remarks = subcycles.remarks if (subcycles := self.explicit or self.elastic) else []
        self.fused = self.explicit if isinstance(self.explicit, FusedBackend) else None
        self.backend = "fused" if self.fused or self.elastic else "petsc"
        self._backups: dict[bool, Backup] = {}
        self.solver: MomentumSolver
        self.changes: Callable[[], Changes | None]
        if self.elastic:
            # It converges to nothing, and its fields are chaotic, so it has neither kind of error.
            self.solver, self.changes = self.elastic, lambda: None
            self.velocity_error = VelocityError(problem, solver, None, fused=True)
            return

        self.changes = self.fused.sums.changes if self.fused else AssembledChanges(problem)
        iteration = cache(partial(_iteration, problem, self.explicit))
        if isinstance(solver, Implicit):
            self.solver = ImplicitSolver(problem, solver, iteration)
        elif isinstance(solver, MEVP) and solver.adaptive:
            self.solver = AdaptiveSolver(solver, iteration())
        else:
            assert self.explicit
            self.solver = SubcycledSolver(problem, solver, self.explicit)
        self.velocity_error = VelocityError(problem, solver, iteration, fused=solver.backend != "petsc")
        if (not self.fused or self.fused.assembles) and getattr(solver, "tolerance", None):
            problem.residual()  # to compile it now, so that the steps can be timed

    def back_up(self, watched: bool) -> Backup:
        """Save what a step may change before it ends. `watched` says that each substep's stress is needed."""
        state, whole = self._problem.state, watched or not self.fused
        if whole not in self._backups:
            left_alone = [] if whole else [f.name for f in state.solvers_own()]
            self._backups = {whole: Backup(state, (f for f in state.functions() if f.name not in left_alone))}
        self._backups[whole].save()
        return self._backups[whole]

    def commit(self, needed: bool) -> None:
        """Keep the solver's own fields for the next solve, and put them in the state if they are `needed`."""
        state = self._problem.state
        if self.explicit:
            self.explicit.commit(needed)
        if needed or not self.fused:
            state.carried_strength.x.array[:] = strength = self._problem.strength
            if isinstance(self.solver, AdaptiveSolver):
                # In open water it depends on which of the kernel's blocks were awake, and no step reads it.
                np.putmask(state.held_deformation.x.array, strength == 0, 0.0)

    def free_scratch(self) -> None:
        """Make room for the output, which is when a run needs the most memory."""
        self._backups = {}
        if self.fused:
            self.fused.free_scratch()

    def relative_residual(self) -> float:
        """That of the step just taken. The kernel's has the same bits on any ranks."""
        return (self.fused or self._problem).relative_residual()

    def reload(self) -> None:
        """Take note that the whole state has been replaced."""
        self.velocity_error.forget_step()
        self._problem.begin_step(self._problem.time_step)
        if self.fused:
            self.fused.up_to_date = False
