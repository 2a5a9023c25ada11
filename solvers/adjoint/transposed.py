"""Adaptive subcycles, transposed, which solve Kᵀλ = f on CR and P1 at about the cost of the forward solve.

With C = ∂σ/∂ε in each cell, B the slope of the forces at each node, and S the penalty's on each edge,

    Bᵀλ + (forces of τ and q) = f,        q = S J(λ),        τ = Cᵀ ε(λ) + z ∂ ln ζ/∂ε.

z is the work that a relative change of the cell's ζ does through the penalty, and is linear in its sides' q.
As forwards, τ and q take an elastic step and return to their law.

A forward solve starts from the last one's result. The transpose of that is to start from 0, and to hand on
what is left over of each of the three equations. So no solve need converge, and yet nothing is lost. To
converge them all would be worse: about a state that has not quite converged, K can be indefinite.
"""

from collections.abc import Callable

import numpy as np

from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import norm
from hummock.solvers.momentum.fused.layout import workspace_for
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.momentum.fused.wavefront import Wavefront, batches
from hummock.solvers.momentum.fused.workspace import Layout
from hummock.solvers.momentum.subcycling import Scheme
from hummock.solvers.problem import Problem

BEFORE = ("momentum/fused/kernel/kernel.h", "compiler/vectors.h")
AFTER = (
    "momentum/fused/kernel/stencil.h",
    "adjoint/transposed.c",
    "momentum/fused/kernel/subcycle.c",
    "adjoint/kernel.c",
)
# How many rows each coefficient has. The inertia is 0 at the nodes that feel no stress.
CELL_ROWS = {"tangent": 9, "log_slope": 3, "coupling": 6, "viscosity": 1, "strain": 3, "left_strain": 3}
NODE_ROWS = {"slope": 4, "force": 2, "inertia": 1, "jump_stiffness": 1, "jump_modulus": 1}


class TransposedSubcycles:
    """A back end for `Iteration`, whose `begin` calls `linearise` with the cells' moduli.

    That must fill the `coefficients`, which are given by name and row for each local cell or node, and
    return whether each cell has any stress. `returns` is that of `Stresses`.
    """

    def __init__(
        self, problem: Problem, library: Library, returns: bool, linearise: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        self._comm, self._linearise, stencil = problem.comm, linearise, Stencil(problem)
        self._kernel, _ = library.load_kernel(BEFORE, _macros(problem, stencil, returns), AFTER)
        by_cell = {"point_fixed": sum(CELL_ROWS.values()), "stress": 3, "strength": 1, "weight": 1}
        pairs = (
            "velocity",
            "leading",
            "residual",
            *["traction", "assembled"] * stencil.jumps,
            *["normal", "reaction"] * problem.walls.slips,
        )
        by_node = dict.fromkeys(pairs, 2) | dict.fromkeys(("mobile", "owned", "pace"), 1)
        layouts = {name: Layout(True, rows) for name, rows in by_cell.items()}
        layouts |= {name: Layout(False, width, in_rows=False) for name, width in by_node.items()}
        layouts["node_fixed"] = Layout(False, sum(NODE_ROWS.values()))
        self._work, schedule = work, _ = workspace_for(problem, stencil, library, layouts, slots=4)
        work.struct.adaptive, work.struct.shear_ratio = True, problem.rheology.shear_ratio
        work.prefetch(
            {"slots": 8, "gradient": 4, "area": 1} | by_cell,
            {"node_fixed": layouts["node_fixed"].width, "velocity": 2, "leading": 2, "pace": 1},
        )
        self._wavefront = Wavefront(problem, library, self._kernel, work, schedule)
        self._exchange_fixed = work.exchange("point_fixed", "node_fixed", "assembled", "strength", "weight")
        self._exchange = work.exchange("velocity", "leading", "traction", "stress")

        self.coefficients: dict[str, list[tuple[np.ndarray, np.ndarray]]] = {}
        for array, counts in (("point_fixed", CELL_ROWS), ("node_fixed", NODE_ROWS)):
            views, places = work.rows(array)
            for name, count in counts.items():
                self.coefficients[name] = [(views.pop(0), places) for _ in range(count)]

    def begin(self, scheme: Scheme) -> None:
        work = self._work
        work.put("strength", self._linearise(scheme.weights))
        work.put("weight", scheme.weights)
        self._exchange_fixed()
        self._kernel.prepare(work.struct, 0)
        self._kernel.pass_over_open_water(work.struct)

    def adapt(self, betas: np.ndarray) -> None:
        for batch in batches(betas):
            self._wavefront(batch, self._exchange)
        self._work.struct.rate = betas[-1]

    def end(self) -> None:
        """Find the "strain" that belongs to τ, and what is left over."""
        self._work.struct.adaptive = False
        self._wavefront(np.zeros(1), self._exchange)
        self._work.struct.adaptive = True

    def velocity(self) -> np.ndarray:
        return self._work.arrays["velocity"]

    def mean_squares(self, other: np.ndarray) -> tuple[float, float]:
        """Those of the impulse that λ hands back, relative to that, since it has no scale of its own."""
        arrays = self._work.arrays
        weights = (arrays["owned"] > 0) * arrays["node_fixed"][:, 0].reshape(-1, 1)
        change, size = (
            norm(self._comm, weights * each) for each in (self.velocity() - other, self.velocity())
        )
        return (change / (size or 1.0)) ** 2, 1.0

    def slowing(self) -> None:
        return None

    def take(self, name: str, values: np.ndarray) -> None:
        """Copy out λ as the "velocity", q as the "traction", or the force left over as the "residual"."""
        self._work.take(name, values)


def _macros(problem: Problem, stencil: Stencil, returns: bool) -> str:
    sizes = {"NODES": 3, "STENCIL": 3, "VALENCE": stencil.valence, "SLOTS": 4, "POINTS": 1}
    sizes |= {
        "CURVED": problem.spaces.scale is not None,
        "JUMPS": stencil.jumps,
        "SLIPS": problem.walls.slips,
    }
    sizes |= {"RETURNS": returns, "SKIPS_OPEN_WATER": 1}
    for kind, counts in (("CELL", CELL_ROWS), ("NODE", NODE_ROWS)):
        names = [*map(str.upper, counts), f"{kind}_ROWS"]
        sizes |= dict(zip(names, np.cumsum([0, *counts.values()]).tolist(), strict=True))
    return "".join(f"#define {name} {value:d}\n" for name, value in sizes.items()) + stencil.tables_in_c()
