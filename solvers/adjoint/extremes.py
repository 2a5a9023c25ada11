"""The way back through the largest or the least value of the cells round a point."""

from collections.abc import Sequence

import numpy as np

from hummock.solvers.adjoint.derivatives import Ghosts
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.loops import Loop
from hummock.solvers.compiler.tree import ONE, ZERO, apply, choose


class Extremes:
    """Cells that tie get equal shares, so that the result does not depend on their order.

    Args:
        points: A row for each owned cell, with its points.
        ghosts: Those of the points, of the width of `largest`.
        largest: By point, a column for each of the `columns`.
        columns: Each has the cells' values, the sign with which they count, and their derivative.

    Attributes:
        derivative: that by `largest`, which `pull_back` hands on and clears.
    """

    def __init__(
        self,
        library: Library,
        points: np.ndarray,
        ghosts: Ghosts,
        largest: np.ndarray,
        columns: Sequence[tuple[np.ndarray, int, np.ndarray]],
    ) -> None:
        self._ghosts, (self.derivative, self._ties) = ghosts, np.zeros((2, *largest.shape))
        self._count, self._share = Loop(library, len(points)), Loop(library, len(points))
        corners = list(np.ascontiguousarray(points.T))
        for (values, sign, derivative), *at_points in zip(
            columns, largest.T, self._ties.T, self.derivative.T, strict=True
        ):
            for loop in (self._count, self._share):
                value, share = sign * loop.read(values), ZERO
                for corner in corners:
                    extreme, ties, slope = (loop.read(each, corner) for each in at_points)
                    reached = apply("equal", value, extreme)
                    share += choose(reached, slope / ties, ZERO)
                    if loop is self._count:
                        loop.add(choose(reached, ONE, ZERO), at_points[1], corner)
                if loop is self._share:
                    loop.add(sign * share, derivative)

    def pull_back(self) -> None:
        self._count()
        self._ghosts.complete(self._ties)
        self._ghosts.complete(self.derivative)
        self._share()
        self._ties[:] = self.derivative[:] = 0.0
