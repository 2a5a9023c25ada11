"""What a law with memory keeps in each cell, between its subcycles: the stress and its own variables."""

import numpy as np

from hummock.errors import HummockError
from hummock.forms.parameters import TRACE
from hummock.solvers.momentum.elastic.law import TranslatedLaw
from hummock.solvers.problem import Problem
from hummock.support.parallel import together


class Memory:
    """The state has the stress in N/m, as for any law. During a substep the ice carries it in Pa."""

    def __init__(self, problem: Problem, law: TranslatedLaw) -> None:
        assert problem.elastic
        self._problem, self._heal, self._ranges = problem, law.heal, problem.elastic.variables
        state = problem.state
        self._variables = {name: state.tracers[name].x.array for name in law.names}
        self._stress = list(zip(state.stress.x.array.reshape(-1, 3).T, state.stress_parts, strict=True))
        self.require_ranges()

    def require_ranges(self) -> None:
        """Refuse what the user has given the variables, in the cells or beyond a boundary. Collective."""
        with together(self._problem.comm, "cannot check the variables of the stress law"):
            for name, inside in self._variables.items():
                least, most = self._ranges[name]
                for values, where in (
                    (inside, "a cell"),
                    (self._problem.inflow[f"tracer.{name}"], "its inflow"),
                ):
                    if (bad := (values < least) | (values > most)).any():
                        raise HummockError(
                            f"tracer.{name} is {values[bad][0]:g} in {where}, but must be between {least:g} "
                            f"and {most:g}"
                        )

    def begin(self) -> None:
        self.require_ranges()
        h = self._problem.state.arrays["thickness"]
        inverse = np.divide(1.0, h, out=np.zeros_like(h), where=h >= TRACE)
        for whole, part in self._stress:
            np.multiply(whole, inverse, out=part.x.array)

    def end(self) -> None:
        """Heal the ice, and keep the variables within their ranges, which sources and round-off may pass."""
        problem, h = self._problem, self._problem.state.arrays["thickness"]
        for whole, part in self._stress:
            np.multiply(part.x.array, h, out=whole)
        self._keep_ranges()
        if self._variables:
            self._heal.refresh()
            healed = self._heal(len(h), list(self._variables.values()), problem.time_step)
            for values, row in zip(self._variables.values(), healed, strict=True):
                np.copyto(values, row, where=h > 0)
            self._keep_ranges()

    def _keep_ranges(self) -> None:
        for name, values in self._variables.items():
            values.clip(*self._ranges[name], out=values)
