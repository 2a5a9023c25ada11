"""Where the ice's volume and the heat have come from and gone to, since the start."""

from collections.abc import Mapping

from mpi4py import MPI

import numpy as np

from hummock.solvers.problem import Problem
from hummock.solvers.thermodynamics import Columns


class Budgets:
    """Keeps the sums in `state.budget`. `gates` has each named boundary's rows of the problem's gates.

    A residual is what the totals changed by beyond the other terms, which are each found on their own.
    """

    def __init__(self, problem: Problem, columns: Columns | None, gates: Mapping[str, np.ndarray]) -> None:
        self._problem, self._columns, self._gates = problem, columns, gates
        self._area = problem.cells.area[: problem.cells.owned]
        self._grows = bool(columns or problem.sources)
        self._moved = np.empty(0)
        problem.state.budget = dict.fromkeys(self._terms(), 0.0)

    def _integral(self, values: np.ndarray) -> float:
        return float(self._area @ values[: len(self._area)])

    def mark_transport(self) -> None:
        """Take note that what changes the volume from here on is growth."""
        if self._grows:
            self._moved = self._problem.state.thickness.x.array.copy()

    def _terms(self) -> dict[str, float]:
        """This rank's share of the step just taken."""
        problem, columns, exported = self._problem, self._columns, self._problem.exported
        changes = [
            new.x.array - old.x.array
            for new, old in zip(problem.state.volumes(), problem.previous.volumes(), strict=True)
        ]
        grown = melted = 0.0
        if len(self._moved):
            growth = problem.state.thickness.x.array - self._moved
            grown = self._integral(np.maximum(growth, 0))
            melted = grown - self._integral(growth)
        terms = {
            "volume_grown": grown,
            "volume_melted": melted,
            "volume_exported": exported["thickness"].sum(),
        }
        terms["volume_residual"] = self._integral(changes[0]) - grown + melted + terms["volume_exported"]
        terms |= {f"export_{name}": exported["thickness"][rows].sum() for name, rows in self._gates.items()}
        if columns:
            (new,), (old,) = problem.state.water(), problem.previous.water()
            change = columns.heat(*map(self._integral, changes)) + columns.capacity * self._integral(
                new.x.array - old.x.array
            )
            terms["heat_gained"] = problem.time_step * self._integral(columns.heat_gain)
            terms["heat_exported"] = columns.heat(exported["thickness"].sum(), exported["snow"].sum())
            terms["heat_residual"] = change - terms["heat_gained"] + terms["heat_exported"]
        return terms

    def add_step(self) -> None:
        terms, budget = self._terms(), self._problem.state.budget
        sums = np.array(list(terms.values()))
        self._problem.comm.Allreduce(MPI.IN_PLACE, sums)
        budget |= {
            name: budget.get(name, 0.0) + value for name, value in zip(terms, sums.tolist(), strict=True)
        }

    def totals(self) -> dict[str, float]:
        """The sums so far, with the present stores of snow and heat.

        The volume's residual is a share of the largest term, and the heat's a mean flux.
        """
        state, columns, sums = self._problem.state, self._columns, dict(self._problem.state.budget)
        fields = [np.ones_like(self._area), *(f.x.array for f in state.volumes())]
        if columns:
            fields.append(state.water()[0].x.array - columns.settings.freezing_temperature)
        stores = np.array([self._integral(values) for values in fields])
        self._problem.comm.Allreduce(MPI.IN_PLACE, stores)
        area, ice, *others = stores.tolist()
        largest = max(ice, sums["volume_grown"], sums["volume_melted"], abs(sums["volume_exported"]))
        sums["volume_residual"] /= largest or 1.0
        if not columns:
            return sums
        snow, warmth = others
        sums["heat_residual"] /= area * float(state.clock.time) or 1.0
        return {
            "snow_volume": snow,
            "heat_content": columns.heat(ice, snow) + columns.capacity * warmth,
            **sums,
        }
