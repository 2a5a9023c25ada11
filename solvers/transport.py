"""Transport of thickness and concentration, from the UFL form through PETSc."""

import math
from collections.abc import Sequence

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from ..forms import transport
from .assembly import Load, direct_solver, owned, total
from .cache import compile_form
from .errors import SolverError
from .problem import Problem
from .settings import Transport

MOST_SUBSTEPS = 10_000

# Q_h and Q_A on the local cells; None stands for zero.
type Sources = Sequence[np.ndarray | None]


def substeps(courant: float) -> int:
    """The number of parts that keeps the outflow Courant number of each at most 1."""
    if not courant <= MOST_SUBSTEPS:
        raise SolverError(
            f"the Courant number of the transport is {courant:.3g}, over the limit of "
            f"{MOST_SUBSTEPS}: the velocity has blown up, or the time step is far too long"
        )
    return max(1, math.ceil(courant))


def finish(problem: Problem, sources: Sources) -> None:
    """Add the sources, and keep h ≥ 0 and 0 ≤ A ≤ 1."""
    state = problem.state
    tracers = (state.thickness, state.concentration)
    for tracer, source, most in zip(tracers, sources, (np.inf, 1.0), strict=True):
        values = tracer.x.array
        if source is not None:
            values += problem.time_step * source
        np.clip(values, 0.0, most, out=values)


class MatrixTransport:
    """One matrix, assembled in each step, moves both tracers."""

    def __init__(self, problem: Problem, settings: Transport) -> None:
        self._problem, self._settings = problem, settings
        spaces, v = problem.spaces, problem.state.velocity
        c, psi = ufl.TrialFunction(spaces.cell), ufl.TestFunction(spaces.cell)
        self._form = compile_form(transport.upwind(spaces, v, c, psi), problem.comm)
        self._inflow = Load(transport.inflow(spaces, v, psi), spaces.cell)
        self._matrix = dolfinx.fem.petsc.create_matrix(self._form)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._work = self._matrix.createVecLeft()
        self._area = problem.cells.area[: problem.cells.owned]
        # A direct solve conserves volume to round-off, which a Krylov tolerance does not.
        self._ksp = direct_solver(problem.comm, "transport_") if settings.scheme == "implicit" else None

    def advance(self) -> None:
        state, settings = self._problem.state, self._settings
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        inflow = -self._inflow()[:, 0]
        tracers = [
            (state.thickness, settings.inflow_thickness * inflow),
            (state.concentration, settings.inflow_concentration * inflow),
        ]
        (self._backward if self._ksp else self._forward)(tracers)
        for tracer, _ in tracers:
            tracer.x.scatter_forward()

    def _forward(self, tracers: list[tuple[dolfinx.fem.Function, np.ndarray]]) -> None:
        k = self._problem.time_step
        outflow = self._matrix.getDiagonal(self._work).array / self._area
        count = substeps(k * total(self._problem.comm, outflow.max(initial=0.0), MPI.MAX))
        for tracer, inflow in tracers:
            for _ in range(count):
                self._matrix.mult(tracer.x.petsc_vec, self._work)
                tracer.x.petsc_vec.array[:] += k / count * (inflow - self._work.array) / self._area

    def _backward(self, tracers: list[tuple[dolfinx.fem.Function, np.ndarray]]) -> None:
        assert self._ksp
        mass = self._area / self._problem.time_step
        self._work.array[:] = mass
        self._matrix.setDiagonal(self._work, PETSc.InsertMode.ADD)
        self._ksp.setOperators(self._matrix)
        for tracer, inflow in tracers:
            self._work.array[:] = mass * owned(tracer)[:, 0] + inflow
            self._ksp.solve(self._work, tracer.x.petsc_vec)
            if (reason := self._ksp.getConvergedReason()) < 0:
                raise SolverError(f"the implicit transport failed, with PETSc's KSP reason {reason}")
