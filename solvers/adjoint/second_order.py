"""The way back through second-order transport, limiter included. second_order.c has the way forwards."""

from collections.abc import Sequence

import numpy as np

from hummock.forms.parameters import TINY
from hummock.solvers.adjoint.derivatives import Derivatives, Ghosts
from hummock.solvers.adjoint.extremes import Extremes
from hummock.solvers.adjoint.transport import TransportAdjoint
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.loops import Loop
from hummock.solvers.compiler.tree import ZERO, Tree, apply, choose, literal
from hummock.solvers.problem import Problem
from hummock.solvers.transport.second_order import SecondOrderTransport

# Ice of less concentration is not followed. The derivative by it goes with 1/A, and would magnify round-off.
LEAST_FOLLOWED = 1e-9
CARRIER = "concentration"
FLOOR = literal(1e-300)


def _largest(trees: Sequence[Tree]) -> Tree:
    return trees[0] if len(trees) == 1 else apply("max", trees[0], _largest(trees[1:]))


class SecondOrderAdjoint(TransportAdjoint):
    def __init__(self, problem: Problem, derivatives: Derivatives, library: Library) -> None:
        self._forward = forward = SecondOrderTransport(problem, library, None)
        super().__init__(problem, derivatives, library, forward.fluxes)
        cells, topology = problem.cells, problem.spaces.mesh.topology
        self._side_ghosts = Ghosts(topology.index_map(2), 3)
        self._by_ratio = np.zeros(cells.count)
        self._sides = {name: forward.quantities[name].sides for name in self._fields}
        self._by_sides = {name: np.zeros_like(sides) for name, sides in self._sides.items()}
        self._corners = forward.arrays["corners"].reshape(-1, 3)[: cells.owned]
        self._extremes = Extremes(
            library,
            self._corners,
            Ghosts(topology.index_map(0), 2),
            forward.ranges.array.reshape(-1, 2),
            [(forward.ratio, sign, self._by_ratio) for sign in (1, -1)],
        )
        own, opposite = np.arange(3 * cells.owned), forward.arrays["opposite"].ravel()
        self._crossings = {
            name: self._crossing(sides, self._by_sides[name], own, opposite)
            for name, sides in self._sides.items()
        }
        self._reconstructions = {name: self._reconstruction(name) for name in self._fields}
        self._stages: list[tuple[float, dict[str, np.ndarray], dict[str, np.ndarray]]] = []
        self._traces, self.met_traces = np.zeros(cells.count, bool), False

    def _reconstruction(self, name: str) -> Loop:
        """From the derivatives by the sides to those by the ratios, their ranges and the carrier's sides."""
        forward, count = self._forward, self._problem.cells.owned
        loop = Loop(self._library, count)

        def by_side(values: np.ndarray) -> np.ndarray:
            return values[: 3 * count].reshape(-1, 3).T

        r = loop.read(forward.ratio, derivative=self._by_ratio)
        others = (loop.read(forward.ratio, cells, self._by_ratio) for cells in forward.arrays["neighbours"].T)
        rises = [choose(apply("equal", other, other), other - r, ZERO) for other in others]
        a, b = (
            sum((loop.read(weights) * rise for weights, rise in zip(rows, rises, strict=True)), ZERO)
            for rows in forward.arrays["weights"].transpose(1, 2, 0)
        )
        offsets, carried = [a, b, -a - b], [literal(1)] * 3
        if name != CARRIER:
            pairs = zip(by_side(self._sides[CARRIER]), by_side(self._by_sides[CARRIER]), strict=True)
            carried = [loop.read(values, derivative=slopes) for values, slopes in pairs]
            pivot = sum(map(Tree.__mul__, carried, offsets), ZERO) / sum(carried, FLOOR)
            offsets = [offset - pivot for offset in offsets]

        shares, corners = [], list(np.ascontiguousarray(self._corners.T))
        for sign, ranges, slopes in zip(
            (1, -1), forward.ranges.array.reshape(-1, 2).T, self._extremes.derivative.T, strict=True
        ):
            room = _largest([loop.read(ranges, corner, slopes) for corner in corners]) - sign * r
            wanted = _largest([FLOOR, *(sign * offset for offset in offsets)])
            shares.append(choose(apply("less", room, wanted), room / wanted, literal(1)))
        kept = apply("min", *shares)
        terms = zip(by_side(self._by_sides[name]), carried, offsets, strict=True)
        cost = sum((loop.read(slopes) * m * (r + kept * offset) for slopes, m, offset in terms), ZERO)
        present = apply("less", literal(TINY), r) if name == CARRIER else apply("equal", r, r)
        loop.differentiate(choose(present, cost, ZERO))
        return loop

    def replay(self) -> None:
        quantities, self._stages = self._forward.quantities, []
        for n, k in enumerate(self._forward.stages()):
            amounts = {
                name: (quantities[name].stage if n % 2 else f.x).array.copy()
                for name, f in self._fields.items()
            }
            self._stages.append((k, amounts, {name: sides.copy() for name, sides in self._sides.items()}))
        self._traces = self._fields[CARRIER].x.array <= LEAST_FOLLOWED
        self.met_traces |= bool(self._traces.any())

    def _through_stage(self, slopes: dict[str, np.ndarray]) -> None:
        """Take the derivatives back through the last forward-Euler step that is left."""
        (k, amounts, sides), count, cells = self._stages.pop(), len(self._area), self._problem.cells.count
        for name, slope in slopes.items():
            by_sides, self._sides[name][:] = self._by_sides[name], sides[name]
            by_sides[:] = 0
            self._weigh_sides(name, k / 2, -k / self._area * slope[:count])
            self._crossings[name]()
            self._side_ghosts.collect(by_sides)
            self.inflow[name] += by_sides[3 * cells :]
        # The carrier comes last.
        for name, slope in slopes.items():
            self._forward.survey(amounts[name], None if name == CARRIER else amounts[CARRIER])
            self._by_ratio[:] = 0
            self._reconstructions[name]()
            self._extremes.pull_back()
            self._ghosts.collect(self._by_ratio)
            if name == CARRIER:
                slope += self._by_ratio
                continue
            A = np.where(amounts[CARRIER] > LEAST_FOLLOWED, amounts[CARRIER], np.inf)
            slope += self._by_ratio / A
            slopes[CARRIER] -= self._by_ratio / A * (amounts[name] / A)

    def _through_stages(self) -> None:
        for f in self._fields.values():
            np.putmask(self._derivatives[f], self._traces, 0.0)
        while self._stages:
            halves = {name: self._derivatives[f] / 2 for name, f in self._fields.items()}
            self._through_stage(halves)
            self._through_stage(halves)
            for name, f in self._fields.items():
                self._derivatives[f][:] = self._derivatives[f] / 2 + halves[name]
