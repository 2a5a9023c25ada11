"""Transport of thickness, concentration and tracers, from the UFL form through PETSc.

A tracer rides on its carrier, h or A: their product moves as the carrier does, and the tracer is the ratio.
"""

import math

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from hummock.errors import SolverError
from hummock.forms import transport
from hummock.forms.parameters import TINY
from hummock.settings.solvers import Transport
from hummock.solvers.compiler.cache import compile_expression, compile_form
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import direct_solver, owned, total
from hummock.solvers.problem import Problem
from hummock.solvers.transport.crossings import CARRIED, Crossings
from hummock.solvers.transport.fluxes import Fluxes, neighbours_and_walls

MOST_PARTS = 10_000


def parts_for(courant: float, largest: float = 1.0) -> int:
    """The number of parts that keeps the outflow Courant number of each at most `largest`."""
    if not courant <= MOST_PARTS:
        raise SolverError(
            f"the Courant number of the transport is {courant:.3g}, over the limit of "
            f"{MOST_PARTS}: the velocity has blown up, or the time step is far too long"
        )
    return max(1, math.ceil(courant / largest))


class MatrixTransport:
    """One matrix, assembled in each step, moves everything."""

    def __init__(self, problem: Problem, settings: Transport, crossings: Crossings | None) -> None:
        self._problem = problem
        spaces, v, open_sides = problem.spaces, problem.state.mean_velocity, problem.open_sides
        c, psi = ufl.TrialFunction(spaces.cell), ufl.TestFunction(spaces.cell)
        self._form = compile_form(transport.upwind(spaces, v, c, psi), problem.comm)
        self._inflows: list[fem.Expression] = []
        if problem.comm.allreduce(len(open_sides)):
            self._inflows = [
                compile_expression(*transport.inflow(spaces, way), problem.comm) for way in (v, -v)
            ]
            self._open_sides = np.column_stack([open_sides.cells, open_sides.dolfinx_side]).astype(np.int32)
        self._matrix = dolfinx.fem.petsc.create_matrix(self._form)
        self._matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, False)
        self._given, self._found = self._matrix.createVecs()
        self._area = problem.cells.area[: problem.cells.owned]
        # A direct solve conserves volume to round-off, which a Krylov tolerance does not.
        self.implicit = settings.scheme == "implicit"
        self._ksp = direct_solver(problem.comm, "transport_") if self.implicit else None
        self._crossings = crossings
        if crossings:
            # The matrix has only sums of the sides' fluxes. These are its terms, to round-off.
            library, (neighbours, walls) = Library(problem.comm), neighbours_and_walls(problem)
            self._fluxes = Fluxes(problem, library, walls, split=True)
            crossings.watch_upwind(library, problem, neighbours, self._fluxes)

    def advance(self) -> None:
        problem, state = self._problem, self._problem.state
        self._matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self._matrix, self._form)
        self._matrix.assemble()
        self._flux, leaving = np.hypot(*problem.open_sides.normals) * np.ones((2, 1))
        for rate, expression in zip(
            (self._flux, leaving), self._inflows if len(leaving) else (), strict=False
        ):
            rate *= expression.eval(problem.spaces.mesh, self._open_sides).mean(axis=1)

        move, parts = (
            (self._backward, self._ready_backward()) if self._ksp else (self._forward, self._ready_forward())
        )
        for part in range(parts):
            if not self._ksp:
                self._count(self._k, first=not part)
            ice: dict[str, fem.Function] = {f.name: f for f in (*state.volumes(), state.concentration)}
            moved = {name: move(owned(f)[:, 0], problem.inflow[name]) for name, f in ice.items()}
            for name, exported in problem.exported.items():
                inside = (moved[name] if self._ksp else ice[name].x.array)[problem.open_sides.cells]
                exported += problem.time_step / parts * (leaving * inside - self._flux * problem.inflow[name])
            for name, tracer in state.carried.items():
                carrier, values = problem.carriers[name], owned(tracer)[:, 0]
                amount = move(
                    values * owned(ice[carrier])[:, 0], problem.inflow[tracer.name] * problem.inflow[carrier]
                )
                np.divide(amount, moved[carrier], out=values, where=moved[carrier] > TINY)
            for name, f in ice.items():
                owned(f)[:, 0] = moved[name]
        for f in state.transported():
            f.x.scatter_forward()
        if self._ksp:
            self._count(problem.time_step, first=True)

    def _count(self, k: float, first: bool) -> None:
        if not self._crossings:
            return
        if first:
            self._fluxes.update()
        else:
            for name in CARRIED:
                getattr(self._problem.state, name).x.scatter_forward()
        self._crossings.add(k, first)

    def _entered(self, outside: np.ndarray) -> np.ndarray:
        return np.bincount(self._problem.open_sides.cells, self._flux * outside, len(self._area))

    def _ready_forward(self) -> int:
        """Split what stays in a cell from what comes in, so that no sum cancels. Return the parts."""
        outflow = self._matrix.getDiagonal(self._found).array / self._area
        count = parts_for(
            self._problem.time_step * total(self._problem.comm, outflow.max(initial=0.0), MPI.MAX)
        )
        self._k = self._problem.time_step / count
        self._stays = np.maximum(1 - self._k * outflow, 0.0)
        self._found.zeroEntries()
        self._matrix.setDiagonal(self._found)
        return count

    def _forward(self, values: np.ndarray, outside: np.ndarray) -> np.ndarray:
        self._given.array[:] = values
        self._matrix.mult(self._given, self._found)
        return self._stays * values + self._k * (self._entered(outside) - self._found.array) / self._area

    def _ready_backward(self) -> int:
        assert self._ksp
        self._found.array[:] = self._area / self._problem.time_step
        self._matrix.setDiagonal(self._found, PETSc.InsertMode.ADD)
        self._ksp.setOperators(self._matrix)
        return 1

    def solve_transposed(self, values: np.ndarray) -> np.ndarray:
        """With the matrix of the last implicit step."""
        assert self._ksp
        self._given.array[:] = values
        self._ksp.solveTranspose(self._given, self._found)
        return self._found.array.copy()

    def _backward(self, values: np.ndarray, outside: np.ndarray) -> np.ndarray:
        assert self._ksp
        self._given.array[:] = self._area / self._problem.time_step * values + self._entered(outside)
        self._ksp.solve(self._given, self._found)
        if (reason := self._ksp.getConvergedReason()) < 0:
            raise SolverError(f"the implicit transport failed, with PETSc's KSP reason {reason}")
        return self._found.array.copy()
