"""Putting a momentum solver and a transport scheme together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from .errors import SolverError
from .fused.backend import FusedBackend, obstacle
from .fused.transport import FusedTransport
from .implicit import ImplicitSolver
from .operators import OperatorBackend
from .problem import MomentumSolver, Problem
from .settings import Implicit, Subcycled, Transport
from .subcycling import SubcycledSolver
from .transport import MatrixTransport


class Mover(Protocol):
    def advance(self) -> None:
        """Move the thickness and concentration of the problem's state with its velocity."""


class Stepper:
    """The parts of a step. `backend` names the path that they take."""

    def __init__(self, problem: Problem, solver: Subcycled | Implicit, transport: Transport | None) -> None:
        self._problem, name = problem, problem.spaces.name
        if name not in solver.spaces:
            raise SolverError(
                f"{type(solver).__name__} runs on {', '.join(solver.spaces)}; "
                f"on {name}, use mEVP, Picard or Newton"
            )
        self.momentum: MomentumSolver
        self.energy_terms: Callable[[], tuple[float, float]] = problem.energy_terms
        self.fused = None
        if isinstance(solver, Implicit):
            self.momentum = ImplicitSolver(problem, solver)
        else:
            reason = obstacle(problem)
            if reason and solver.backend == "fused":
                raise SolverError(f"the fused back end does not apply: {reason}; use 'petsc'")
            if not reason and solver.backend != "petsc":
                self.fused = FusedBackend(problem)
                self.energy_terms = self.fused.energy_terms
            self.momentum = SubcycledSolver(problem, solver, self.fused or OperatorBackend(problem))
        self.backend = "fused" if self.fused else "petsc"
        if not self.fused:
            # Compile now what the steps will need, so that they can be timed.
            problem.energy_terms()
            if getattr(solver, "tolerance", None):
                problem.residual()

        self.transport: Mover | None = None
        if transport and transport.scheme == "explicit" and self.fused:
            self.transport = FusedTransport(problem, transport, self.fused.library)
        elif transport:
            self.transport = MatrixTransport(problem, transport)

    @contextmanager
    def attempt(self, time_step: float) -> Iterator[None]:
        """Begin a step, and put the state back as it was if the body fails."""
        state = self._problem.state
        self._problem.begin_step(time_step)
        # The kernel works on copies of its own fields anyway.
        kept = [] if self.fused else [(f, f.x.array.copy()) for f in state.solvers_own()]
        try:
            yield
        except BaseException:
            state.assign(self._problem.previous)
            for f, values in kept:
                f.x.array[:] = values
            raise
        if self.fused:
            self.fused.commit()

    def reload(self) -> None:
        """Take note that the whole state has been replaced."""
        self._problem.begin_step(self._problem.time_step)
        if self.fused:
            self.fused.up_to_date = False
