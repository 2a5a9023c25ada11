"""The ways of taking a step of the cyclone case that the benchmark compares."""

import math
import statistics
import time
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np

import hummock
from hummock.forms import momentum
from hummock.solvers.assembly import Load, owned
from hummock.solvers.operators import OperatorBackend
from hummock.solvers.problem import Problem
from hummock.solvers.subcycling import SubcycledSolver

WIDTH = 512e3
SUBCYCLES = 100


def resolution_for(edges: float) -> float:
    return WIDTH * math.sqrt(2 * math.sqrt(3) / edges)


def cyclone(edges: float, comm: MPI.Comm = MPI.COMM_SELF, **settings: Any) -> Any:
    """The cyclone case on a mesh of about this many edges."""
    overrides = {name.replace("_", ".", 1): value for name, value in settings.items()}
    return hummock.load_case("cyclone", {"mesh.resolution": resolution_for(edges)} | overrides).model(comm)


def edge_count(model: Any) -> int:
    return model.mesh.topology.index_map(1).size_global


class AssemblingBackend(OperatorBackend):
    """mEVP as one would first write it on FEniCSx, assembling the stress and dS forms each time.

    It relaxes the assembled force, which for a uniform α is the same iteration.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        form = momentum.internal_terms(problem.state.velocity, problem.test, problem.ice)
        self._internal = Load(form, problem.spaces.velocity)
        self._relaxed = np.zeros_like(owned(problem.state.velocity).T, order="C")

    def _internal_force(self) -> np.ndarray:
        self._relaxed += self._node_weights * (self._internal().T - self._relaxed)
        return self._relaxed


def assembling(edges: float, **settings: Any) -> Any:
    model = cyclone(edges, solver_backend="petsc", **settings)
    model._stepper.momentum = SubcycledSolver(model._problem, model.solver, AssemblingBackend(model._problem))
    return model


def seconds(action: Callable[[], object], at_least: float = 0.3) -> float:
    """The mean time of an action, which is repeated for at least this long."""
    began, count = time.perf_counter(), 0
    while not count or time.perf_counter() - began < at_least:
        action()
        count += 1
    return (time.perf_counter() - began) / count


def alternate(timers: dict[str, Callable[[], float]], rounds: int) -> dict[str, float]:
    """Each timer's median over rounds in which all take turns, after one round to warm up."""
    results = [{name: timer() for name, timer in timers.items()} for _ in range(rounds + 1)]
    return {name: statistics.median(result[name] for result in results[1:]) for name in timers}
