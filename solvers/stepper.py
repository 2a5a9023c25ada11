"""Putting a momentum solver and a transport scheme together."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, partial
from typing import Protocol

from .adaptive import AdaptiveSolver, Iteration
from .errors import SolverError
from .fused.backend import FusedBackend, obstacle
from .fused.transport import FusedTransport
from .gauge import Gauge
from .general import OperatorBackend
from .implicit import ImplicitSolver
from .problem import MomentumSolver, Problem
from .settings import MEVP, Implicit, Subcycled, Transport
from .subcycling import Backend, SubcycledSolver
from .transport import MatrixTransport


class Mover(Protocol):
    def advance(self) -> None:
        """Move the thickness and concentration of the problem's state with its velocity."""


def _iteration(problem: Problem, backend: Backend | None) -> Iteration:
    """Adaptive subcycles on this back end or, for None, on the best that applies."""
    if backend is None:
        backend = OperatorBackend(problem, adaptive=True) if obstacle(problem) else FusedBackend(problem)
    return Iteration(problem, backend)


class Stepper:
    """The parts of a step. `backend` names the path that they take."""

    def __init__(self, problem: Problem, solver: Subcycled | Implicit, transport: Transport | None) -> None:
        self._problem, name = problem, problem.spaces.name
        if name not in solver.spaces:
            raise SolverError(
                f"{type(solver).__name__} runs on {', '.join(solver.spaces)}; "
                f"on {name}, use mEVP, Picard or Newton"
            )
        self._explicit = None if isinstance(solver, Implicit) else self._choose_backend(solver)
        self.fused = self._explicit if isinstance(self._explicit, FusedBackend) else None
        self.backend = "fused" if self.fused else "petsc"
        self.energy_terms: Callable[[], tuple[float, float]] = (self.fused or problem).energy_terms

        iteration = cache(partial(_iteration, problem, self._explicit))
        self.momentum: MomentumSolver
        if isinstance(solver, Implicit):
            self.momentum = ImplicitSolver(problem, solver, iteration)
        elif isinstance(solver, MEVP) and solver.adaptive:
            self.momentum = AdaptiveSolver(solver, iteration())
        else:
            assert self._explicit
            self.momentum = SubcycledSolver(problem, solver, self._explicit)
        self.gauge = Gauge(
            problem, solver, iteration, fused=solver.backend != "petsc" and not obstacle(problem)
        )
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

    def _choose_backend(self, solver: Subcycled) -> Backend:
        reason = obstacle(self._problem)
        if reason and solver.backend == "fused":
            raise SolverError(f"the fused back end does not apply: {reason}; use 'petsc'")
        if reason or solver.backend == "petsc":
            return OperatorBackend(self._problem, solver.adaptive)
        return FusedBackend(self._problem)

    @contextmanager
    def attempt(self, time_step: float) -> Iterator[None]:
        """Begin a step, and put the state back as it was if the body fails."""
        state = self._problem.state
        self._problem.begin_step(time_step)
        # The explicit solvers work on copies of their own fields anyway.
        kept = [] if self._explicit else [(f, f.x.array.copy()) for f in state.solvers_own()]
        try:
            yield
        except BaseException:
            state.assign(self._problem.previous)
            for f, values in kept:
                f.x.array[:] = values
            raise
        if self._explicit:
            self._explicit.commit()
        state.carried_strength.x.array[:] = self._problem.ice.strength.x.array

    def relative_residual(self) -> float:
        """That of the step just taken. The kernel's has the same bits on any ranks."""
        return (self.fused or self._problem).relative_residual()

    def reload(self) -> None:
        """Take note that the whole state has been replaced."""
        self.gauge.forget_step()
        self._problem.begin_step(self._problem.time_step)
        if self.fused:
            self.fused.up_to_date = False
