"""Refusing values that are not finite, with the name of the field and a place where it happens."""

import math
from collections.abc import Callable

import numpy as np

from hummock.errors import HummockError
from hummock.inputs.forcing import Sites
from hummock.solvers.grid.assembly import dot, total
from hummock.solvers.problem import Problem
from hummock.support.parallel import together


def require_finite(values: np.ndarray, sites: Sites) -> None:
    """Raise HummockError, on this rank alone, naming a place where `values` is not finite."""
    if math.isfinite(dot(values, values)):
        return
    bad = np.flatnonzero(~(abs(values.reshape(sites.x.shape[1], -1)) < 1e140).all(axis=1))
    raise HummockError(f"the {sites.key.replace('_source', ' source')} is not finite at {sites.name(bad[0])}")


class FiniteChecks:
    """The checks after each part of a substep. `sites` says where a field lives. All are collective."""

    def __init__(self, problem: Problem, sites: Callable[[str], Sites]) -> None:
        self._problem, self._sites = problem, sites

    def strength(self) -> None:
        self._check(self._problem.strength)

    def velocity(self) -> None:
        self._check(self._problem.state.arrays["velocity"])

    def ice(self) -> None:
        """Every unknown but the velocity."""
        self._check(*(values for name, values in self._problem.state.arrays.items() if name != "velocity"))

    def _check(self, *arrays: np.ndarray) -> None:
        problem = self._problem
        if math.isfinite(total(problem.comm, sum(dot(values, values) for values in arrays))):
            return
        # By now it may have spread, so name the first field that has it.
        old, new = problem.previous, problem.state
        for f in (
            *old.by_cell(),
            *old.water(),
            problem.ice.strength,
            old.velocity,
            *new.unknowns(),
            *new.stress_parts,
        ):
            with together(problem.comm, "cannot check the state"):
                require_finite(f.x.array, self._sites(f.name))
