"""The way back through upwind transport, explicit or implicit, and what second order shares with it.

Each scheme first replays its substep, to get back the ice of each of its stages.
"""

from abc import ABC, abstractmethod

import numpy as np

from hummock.solvers.adjoint.derivatives import Derivatives
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.loops import Loop
from hummock.solvers.compiler.tree import ZERO, apply, choose
from hummock.solvers.problem import Problem
from hummock.solvers.transport.fluxes import Fluxes, neighbours_and_walls
from hummock.solvers.transport.matrix import MatrixTransport
from hummock.solvers.transport.upwind import UpwindTransport


class TransportAdjoint(ABC):
    """Tracers are left out, since nothing else depends on them.

    Attributes:
        counted: by the name of a field, the cost's derivative by what leaves through each side of each owned
            cell, for a cost that is a sum over time.
        inflow: by that name, the derivative by what lies beyond each open side, in the last substep.
    """

    def __init__(self, problem: Problem, derivatives: Derivatives, library: Library, fluxes: Fluxes) -> None:
        self._problem, self._derivatives, self._library, self._fluxes = problem, derivatives, library, fluxes
        state, count = problem.state, problem.cells.owned
        self._fields = {f.name: f for f in (*state.volumes(), state.concentration)}
        self._ghosts = derivatives.ghosts(state.thickness)
        self.counted = {name: np.zeros(3 * count) for name in self._fields}
        self.inflow = {name: np.zeros(len(problem.open_sides)) for name in self._fields}
        self._area = problem.cells.area[:count]
        self._by_flux, self._by_side = np.zeros(fluxes.values.size), np.zeros(3 * count)

        self._to_velocity = loop = Loop(library, fluxes.values.size)
        slope, velocity = loop.read(self._by_flux), derivatives[state.velocity].reshape(-1, 2)
        for weight, nodes in zip(
            fluxes.weights, fluxes.nodes.reshape(-1, len(fluxes.weights)).T, strict=True
        ):
            for normals, column in zip(fluxes.normals.reshape(-1, 2).T, velocity.T, strict=True):
                loop.add(weight * slope * loop.read(normals), column, nodes)

    def _crossing(
        self, values: np.ndarray, derivative: np.ndarray, inside: np.ndarray, beyond: np.ndarray
    ) -> Loop:
        """From `_by_side`, the derivative by what leaves through each side in a second.

        A side has the `values` at its places `inside` and `beyond`. That of still ice is their mean.
        """
        points = self._fluxes.values.shape[2]
        loop = Loop(self._library, self._by_flux.size)
        flux = loop.read(self._fluxes.values.reshape(-1), derivative=self._by_flux)
        here, there = (
            loop.read(values, np.repeat(places, points), derivative) for places in (inside, beyond)
        )
        upwind = choose(
            apply("less", ZERO, flux), here, choose(apply("less", flux, ZERO), there, (here + there) / 2)
        )
        sides = np.repeat(np.arange(len(self._by_side)), points) if points > 1 else None
        loop.differentiate(loop.read(self._by_side, sides) * flux * upwind)
        return loop

    def _weigh_sides(self, name: str, seconds: float, by_cell: np.ndarray) -> None:
        """Set `_by_side` for so many seconds of counting, and this derivative by what leaves each cell."""
        np.multiply(self.counted[name], seconds, out=self._by_side)
        self._by_side += np.repeat(by_cell, 3)

    @abstractmethod
    def replay(self) -> None:
        """Move the state's ice, as the substep did."""

    @abstractmethod
    def _through_stages(self) -> None: ...

    def pull_back(self) -> None:
        """It needs collected derivatives by the ice, and leaves them so."""
        self._by_flux[:] = 0
        for values in self.inflow.values():
            values[:] = 0
        self._through_stages()
        self._to_velocity()


class UpwindAdjoint(TransportAdjoint):
    def __init__(self, problem: Problem, derivatives: Derivatives, library: Library) -> None:
        self._forward = UpwindTransport(problem, library, None)
        super().__init__(problem, derivatives, library, self._forward.fluxes)
        count, (neighbours, _) = problem.cells.count, neighbours_and_walls(problem)
        # The ice beyond the open sides follows that of the cells.
        self._values, self._slopes = np.zeros((2, count + len(problem.open_sides)))
        beyond = np.where(neighbours < 0, count - 1 - neighbours, neighbours).ravel()
        self._loop = self._crossing(self._values, self._slopes, np.arange(len(beyond)) // 3, beyond)
        self._stages: list[tuple[float, dict[str, np.ndarray]]] = []

    def replay(self) -> None:
        arrays = self._problem.state.arrays
        self._stages = [
            (k, {name: arrays[name].copy() for name in self._fields}) for k in self._forward.stages()
        ]

    def _through_sides(self, name: str, values: np.ndarray) -> np.ndarray:
        """Add to the derivatives by the fluxes and the inflow, and return what those by the cells gain."""
        count = len(values)
        self._values[:count], self._values[count:], self._slopes[:] = values, self._problem.inflow[name], 0.0
        self._loop()
        self._ghosts.collect(self._slopes)
        self.inflow[name] += self._slopes[count:]
        return self._slopes[:count]

    def _through_stages(self) -> None:
        for k, ice in reversed(self._stages):
            for name, f in self._fields.items():
                slope = self._derivatives[f]
                self._weigh_sides(name, k, -k / self._area * slope[: len(self._area)])
                slope += self._through_sides(name, ice[name])


class ImplicitAdjoint(UpwindAdjoint):
    """What crosses the sides is the ice of the substep's end."""

    def __init__(
        self, problem: Problem, derivatives: Derivatives, library: Library, forward: MatrixTransport
    ) -> None:
        super().__init__(problem, derivatives, library)
        self._matrix = forward

    def replay(self) -> None:
        self._matrix.advance()
        self._fluxes.update()
        arrays = self._problem.state.arrays
        self._stages = [(self._problem.time_step, {name: arrays[name].copy() for name in self._fields})]

    def _through_stages(self) -> None:
        ((k, ice),), count = self._stages, len(self._area)
        for name, f in self._fields.items():
            slope = self._derivatives[f]
            self._weigh_sides(name, k, np.zeros(count))
            slope += self._through_sides(name, ice[name])
            solved = self._matrix.solve_transposed(slope[:count])
            self._weigh_sides(name, 0.0, -solved)
            self._through_sides(name, ice[name])
            slope[:count] = self._area / k * solved
