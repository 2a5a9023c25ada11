"""The momentum equation as a gradient needs it, whichever way it is then solved."""

import copy

import ufl
from dolfinx import fem

from hummock.forms import momentum
from hummock.solvers.problem import Problem


class Equation:
    """The problem's own, but with a turning angle even if that is 0, if it is to be `turned`.

    Attributes:
        body: its terms without the stress, and `own` the user's.
        hardening: by cell, the strength that a unit of convergence adds within a substep, times the
            `damping`. It is None if that is 0.
    """

    def __init__(self, problem: Problem, turned: bool, damping: float) -> None:
        self.problem, self.ice, self.damping = problem, problem.ice, damping
        if turned and not self.ice.turning:
            self.ice = copy.copy(problem.ice)
            self.ice.turn(1.0, 0.0)
        v, phi = problem.state.velocity, problem.test
        self.body = momentum.body_terms(v, phi, self.ice, problem.lagged)
        # They have been called with the problem's ice, and must not be called again.
        self.own = momentum.user_terms(v, phi, problem.ice, problem.terms)
        self.residual: ufl.Form = self.body + momentum.internal_terms(v, phi, self.ice) + self.own
        hardening = fem.Function(problem.spaces.cell)
        self.hardening = hardening if damping else None
        # Generated code goes by the names, so these keep it from being compiled anew for each gradient.
        for data, name in (self.ice.names() | {hardening: "hardening"}).items():
            problem.translator.name(data, name)
