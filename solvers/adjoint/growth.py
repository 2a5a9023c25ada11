"""The way back through the bounds, the sources and the thermodynamics.

Each cell grows on its own. So the slopes of all cells by one input come from one further call of the code
that grows them, with that input changed a little, and no formula of it is written twice.
"""

from collections.abc import Callable, Iterable

import numpy as np
from dolfinx import fem

from hummock.solvers.adjoint.derivatives import Derivatives
from hummock.solvers.growth import sources
from hummock.solvers.growth.thermodynamics import ColumnPhysics
from hummock.solvers.problem import Problem

# An input changes by this share of itself, or of the second number if that is larger.
AMOUNT, TEMPERATURE, SPEED, DRAG = (1e-7, 1e-4), (4e-9, 0.0), (1e-5, 1e-2), (1e-5, 0.0)
# A steeper slope, in SI units, is that of a jump, as when the last trace of ice melts at once.
STEEPEST = 1e4


class GrowthAdjoint:
    """`pull_back` needs the moved ice in the state, and collected derivatives by the ice and the water."""

    def __init__(self, problem: Problem, columns: ColumnPhysics | None, derivatives: Derivatives) -> None:
        self._problem, self._columns, self._derivatives, state = problem, columns, derivatives, problem.state
        self._fields = [state.concentration, *state.volumes(), *state.water()]
        self._sourced = bool(problem.sources.keys() & {"thickness", "concentration"})

    def _finish(self) -> None:
        problem = self._problem
        sources.finish(
            problem.state, problem.time_step, problem.sources, problem.carriers, problem.snow_limit
        )

    def _ice(self) -> list[np.ndarray]:
        return [f.x.array.copy() for f in self._fields]

    def _set(self, ice: Iterable[np.ndarray]) -> None:
        for f, values in zip(self._fields, ice, strict=True):
            f.x.array[:] = values

    def _through(
        self,
        advance: Callable[[], None],
        start: list[np.ndarray],
        *others: tuple[np.ndarray, tuple[float, float]],
    ) -> list[np.ndarray]:
        """Take the derivatives back to the ice at the `start`, and return those by the other inputs."""
        self._set(start)
        advance()
        end, slopes, state = self._ice(), [self._derivatives[f] for f in self._fields], self._problem.state
        inputs = [(f.x.array, TEMPERATURE if f is state.water_temperature else AMOUNT) for f in self._fields]
        found = []
        for n, (values, (share, least)) in enumerate([*inputs, *others]):
            self._set(start)
            before = values.copy()
            change = share * np.maximum(before, least)
            # The first is the concentration, which must stay within its bounds.
            values += change if n else np.where(before > 0.5, -change, change)
            inverse = 1 / (values - before)
            advance()
            total = np.zeros_like(before)
            for f, unchanged, slope in zip(self._fields, end, slopes, strict=True):
                quotient = (f.x.array - unchanged) * inverse
                np.putmask(quotient, abs(quotient) > STEEPEST, 0.0)
                total += slope * quotient
            found.append(total)
            values[:] = before
        for slope in slopes:
            slope[:] = found.pop(0)
        return found

    def _to_nodes(self, slope: np.ndarray, vectors: np.ndarray, *targets: tuple[fem.Function, int]) -> None:
        """From the derivative by the size of each cell's mean vector to the targets', with their signs."""
        assert self._columns
        nodes = self._columns.nodes.T
        means = np.add.reduce([vectors.reshape(-1, 2).take(row, axis=0) for row in nodes]).T
        size = np.sqrt(means[0] ** 2 + means[1] ** 2)
        for axis, mean in enumerate(means):
            part = np.divide(slope * mean, 3 * size, out=np.zeros_like(size), where=size > 0)
            sums = np.bincount(nodes.ravel(), np.tile(part, 3), len(vectors) // 2)
            for f, sign in targets:
                if f in self._derivatives:
                    self._derivatives[f][axis::2] += sign * sums

    def _through_columns(self, columns: ColumnPhysics) -> None:
        ice, v, derivatives = self._problem.ice, self._problem.state.velocity, self._derivatives
        drag, blown = ice.physics.water_drag, ice.wind in derivatives and not columns.own_wind_speed
        columns.take_from_nodes()
        inputs = [(columns.relative_speed, SPEED)]
        inputs += [(columns.atmosphere["wind_speed"], SPEED)] * blown + [(columns.water_drag, DRAG)] * (
            drag in derivatives
        )
        slopes = self._through(columns.grow, self._ice(), *inputs)
        self._to_nodes(slopes[0], v.x.array - ice.ocean.x.array, (v, 1), (ice.ocean, -1))
        if blown:
            self._to_nodes(slopes[1], ice.wind.x.array, (ice.wind, 1))
        if isinstance(drag, fem.Function) and drag in derivatives:
            derivatives[drag][:] += np.bincount(
                columns.nodes.ravel(), np.repeat(slopes[-1] / 3, 3), len(derivatives[drag])
            )
        elif drag in derivatives:
            derivatives[drag][:] += slopes[-1].sum()

    def pull_back(self) -> None:
        moved = self._ice()
        if self._columns:
            self._finish()
            self._through_columns(self._columns)
        if self._sourced:
            self._through(self._finish, moved)
        else:
            np.putmask(self._derivatives[self._fields[0]], moved[0] > 1, 0.0)
