"""The adjoint of the momentum equation by UFL's derivatives and a direct solver, for any space and term."""

from mpi4py import MPI

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem

from hummock.errors import SolverError
from hummock.forms import linearisation
from hummock.solvers.adjoint.derivatives import Derivatives, FormDerivatives
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.compiler.cache import compile_form
from hummock.solvers.grid.assembly import direct_solver, owned, total
from hummock.solvers.momentum.implicit.slip import SlipRows


class DirectAdjoint:
    """`pull_back` solves Kᵀλ = the derivative by the velocity, and adds −(∂R/∂x)ᵀλ to that by each x."""

    # It needs nothing of the forward solve but its velocity.
    solution: tuple[np.ndarray, ...] = ()

    def __init__(self, equation: Equation, derivatives: Derivatives) -> None:
        self._problem = problem = equation.problem
        self._derivatives = derivatives
        spaces, v = problem.spaces, problem.state.velocity
        dv = ufl.TrialFunction(spaces.velocity)
        matrix = ufl.derivative(equation.residual, v, dv)
        if equation.hardening is not None:
            change = (
                linearisation.hardened(spaces.strain_rate(v), equation.hardening) * spaces.strain_rate(dv)[0]
            )
            matrix += ufl.derivative(equation.residual, equation.ice.strength, change)
        self._form = compile_form(matrix, problem.comm)
        self._fixed = fem.dirichletbc(np.zeros(2), problem.walls.fixed, spaces.velocity)
        self._matrix = dolfinx.fem.petsc.create_matrix(self._form)
        self._slip = SlipRows(problem, self._matrix) if problem.walls.slips else None
        self._solver = direct_solver(problem.comm, "adjoint_")
        self._given, self._found = self._matrix.createVecs()
        self._scale = self._given.duplicate()
        self._adjoint = fem.Function(spaces.velocity, name="adjoint")
        work = -ufl.replace(equation.residual, {problem.test: self._adjoint})
        self._add = FormDerivatives(work, derivatives, but=(v,))

    def note_solution(self) -> None:
        pass

    def pull_back(self, last: bool) -> None:
        problem, matrix, walls = self._problem, self._matrix, self._problem.walls
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, self._form, bcs=[self._fixed])
        matrix.assemble()
        if self._slip:
            self._slip.apply(matrix)
        # The rows of open water may be forty orders of magnitude under those of rigid ice.
        scale = matrix.getDiagonal(self._scale).array
        scale[:] = np.repeat(abs(scale).reshape(-1, 2).max(axis=1) ** -0.5, 2)
        matrix.diagonalScale(self._scale, self._scale)

        force = self._derivatives.collected(problem.state.velocity).reshape(-1, 2)
        force[walls.fixed] = 0
        walls.slide(force, walls.normals)
        self._given.array[:] = scale * force.ravel()[: len(scale)]
        force[:] = 0
        self._solver.setOperators(matrix)
        self._solver.solveTranspose(self._given, self._found)
        if total(problem.comm, self._solver.getConvergedReason(), MPI.MIN) < 0:
            raise SolverError("the adjoint of the momentum equation is singular")
        owned(self._adjoint)[:] = (scale * self._found.array).reshape(-1, 2)
        self._adjoint.x.scatter_forward()
        walls.slide(self._adjoint.x.array.reshape(-1, 2), walls.reactions)
        self._add()
