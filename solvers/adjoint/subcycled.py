"""The adjoint of the momentum equation by transposed subcycles, with loops that are generated from the forms.

The stress law is linearised about the strain rate that belongs to the solver's stress, and the penalty about
its traction. In rigid ice those have converged much further than the strain rate of the velocity has.
"""

import math
from collections.abc import Sequence

import numpy as np

from hummock.forms import linearisation, penalty
from hummock.forms.parameters import TINY
from hummock.solvers.adjoint.derivatives import Derivatives, Ghosts
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.adjoint.pointwise import STRAIN, PointwiseEquation
from hummock.solvers.adjoint.transposed import TransposedSubcycles
from hummock.solvers.compiler.cache import compile_expression
from hummock.solvers.compiler.loops import Loop
from hummock.solvers.compiler.operations import derivatives as slopes
from hummock.solvers.compiler.translator import CENTROID
from hummock.solvers.compiler.tree import ONE, ZERO, Tree, apply, choose
from hummock.solvers.grid.cells import opposite_sides
from hummock.solvers.grid.edges import edges_of_cells
from hummock.solvers.momentum.adaptive import Iteration
from hummock.solvers.momentum.forces import PHI, V
from hummock.solvers.momentum.fused.backend import FusedBackend

# A solve crosses the stiff ice so many times, but within these multiples of the forward one's subcycles.
CROSSINGS, LEAST, MOST = 1.5, 1.25, 2.0
# The last goes on until its error is under this, but for no more than so many subcycles.
LAST_ACCURACY, MOST_SUBCYCLES = 0.02, 10_000


def _dot(a: Sequence[Tree], b: Sequence[Tree]) -> Tree:
    return sum((x * y for x, y in zip(a, b, strict=True)), ZERO)


def _positive(tree: Tree) -> Tree:
    return apply("less", ZERO, tree)


class SubcycledAdjoint:
    """As `DirectAdjoint`, but it leaves in the derivative by the velocity what its solve has left over.

    `solution` has the forward solve's count of subcycles, stress, Δ and traction.
    """

    def __init__(
        self, equation: Equation, trees: PointwiseEquation, derivatives: Derivatives, forward: FusedBackend
    ) -> None:
        self._equation, self._trees, self._derivatives, self._forward = equation, trees, derivatives, forward
        self._problem = problem = equation.problem
        spaces, state, count = problem.spaces, problem.state, problem.cells.owned
        self._jumps = spaces.element.jump_penalty
        self._subcycles = TransposedSubcycles(
            problem, forward.library, forward.stresses.returns, self._linearise
        )
        self._iteration = Iteration(problem, self._subcycles)

        self._count, self._delta = np.zeros(1), np.zeros(problem.cells.count)
        self.solution = [
            self._count,
            state.stress.x.array,
            self._delta,
            *[state.memory.x.array] * self._jumps,
        ]
        self._adjoint, self._traction = np.zeros((2, len(state.arrays["velocity"]) // 2, 2))
        self._zeta, self._modulus, self._stressed = np.zeros((3, problem.cells.count))
        self._strain = np.zeros((3, count))
        # By node: the slope of the forces, the inertia, and the number of cells with stress.
        self._at_nodes = np.zeros((len(self._adjoint), 6))
        self._node_ghosts = Ghosts(spaces.nodal.dofmap.index_map, 6)
        self._nodes = list(np.ascontiguousarray(spaces.nodal.dofmap.list[:count].T))
        basis = compile_expression(spaces.strain_rate(problem.test), CENTROID, problem.comm)
        strains = basis.eval(spaces.mesh, np.arange(count, dtype=np.int32)).reshape(count, 3, 6)
        self._basis_strains = np.ascontiguousarray(strains.transpose(1, 2, 0))

        wanted = derivatives.by_leaf(problem.translator, but=(state.velocity,))
        self._loops = [self._stress_slopes(), self._force_slopes(), self._penalty_slopes()]
        self._pull_backs = [self._through_stress(wanted), self._through_forces(wanted)]

    def _cell_loop(self) -> Loop:
        return Loop(self._forward.library, self._problem.cells.owned)

    def _point_loop(self) -> tuple[Loop, np.ndarray, Tree]:
        """A loop over the nodes of each cell, with those nodes and the area that each stands for."""
        problem, count = self._problem, self._problem.cells.owned
        cells, nodes = np.repeat(np.arange(count), 3), problem.spaces.nodal.dofmap.list[:count].ravel()
        loop = Loop(self._forward.library, 3 * count, cells, nodes)
        for leaves, values in ((V, problem.state.arrays["velocity"]), (PHI, self._adjoint)):
            for leaf, column in zip(leaves, values.reshape(-1, 2).T, strict=True):
                loop.bind(leaf, column, nodes)
        return loop, nodes, loop.read(problem.cells.area, cells) / 3

    def _strain_of(self, loop: Loop, velocity: np.ndarray) -> list[Tree]:
        values = [loop.read(column, nodes) for nodes in self._nodes for column in velocity.reshape(-1, 2).T]
        return [_dot(values, list(map(loop.read, rows))) for rows in self._basis_strains]

    def _with_strain(self, loop: Loop) -> Loop:
        for leaf, values in zip(STRAIN, self._strain, strict=True):
            loop.bind(leaf, values)
        return loop

    def _has_stress(self, tree: Tree) -> Tree:
        slack = self._forward.stresses.open_water_is_slack
        return choose(_positive(self._trees.strength), tree, ZERO) if slack else tree

    def _store(self, loop: Loop, name: str, trees: Sequence[Tree]) -> None:
        for tree, access in zip(trees, self._subcycles.coefficients[name], strict=True):
            loop.store(tree, *access)

    def _stress_slopes(self) -> list[Loop]:
        problem, trees, ice, first = self._problem, self._trees, self._equation.ice, self._cell_loop()
        strain, symbol = self._strain_of(first, problem.state.arrays["velocity"]), problem.translator.symbol
        if self._forward.stresses.returns:
            stress = symbol(list(map(first.read, problem.state.stress.x.array.reshape(-1, 3).T)))
            held = trees.in_cell(
                *ice.rheology.strain_of(stress, symbol(first.read(self._delta)), ice.strength)
            )
            strain = [choose(_positive(trees.strength), *pair) for pair in zip(held, strain, strict=True)]
        for tree, values in zip(strain, self._strain, strict=True):
            first.store(tree, values)

        loop, results = self._with_strain(self._cell_loop()), [*trees.stress, trees.bulk]
        by_strain = [slopes(results, part) for part in STRAIN]
        if (hardening := self._equation.hardening) is not None:
            (change,) = trees.in_cell(linearisation.hardened(symbol(STRAIN), hardening))
            by_strength = slopes(results, trees.strength)
            by_strain[0] = [a + change * b for a, b in zip(by_strain[0], by_strength, strict=True)]
        self._store(loop, "tangent", [self._has_stress(by_strain[b][a]) for a in range(3) for b in range(3)])
        self._store(
            loop, "log_slope", [self._has_stress(each[3] / (trees.bulk + TINY)) for each in by_strain]
        )
        self._store(loop, "viscosity", [self._has_stress(apply("max", trees.bulk, trees.shear))])
        loop.store(self._has_stress(trees.bulk), self._zeta)
        loop.store(self._has_stress(ONE), self._stressed)
        return [first, loop]

    def _force_slopes(self) -> list[Loop]:
        trees, (loop, nodes, area) = self._trees, self._point_loop()
        residual = [slopes([trees.work], part)[0] for part in PHI]
        by_x, by_y = (slopes(residual, part) for part in V)
        values = [by_x[0], by_y[0], by_x[1], by_y[1], trees.mass / trees.time_step, self._has_stress(ONE)]
        for tree, column in zip(values, self._at_nodes.T, strict=True):
            loop.add(area * tree, column, nodes)
        return [loop]

    def _sides(self) -> list[np.ndarray]:
        """The node on each side of the owned cells, in the kernel's order."""
        cells, nodes = self._problem.cells, self._problem.spaces.nodal.dofmap.list
        return list(np.ascontiguousarray(cells.anticlockwise(nodes)[: cells.owned].T))

    def _penalty_slopes(self) -> list[Loop]:
        if not self._jumps:
            return []
        problem, loop, coefficients = self._problem, self._cell_loop(), self._subcycles.coefficients
        edges = problem.cells.anticlockwise(edges_of_cells(problem.spaces))
        beyond = opposite_sides(edges, edges.max(initial=-1) + 1)[: problem.cells.owned].T // 3
        zeta, modulus, area = map(loop.read, (self._zeta, self._modulus, problem.cells.area))

        def stiffness(a: Tree, b: Tree) -> Tree:
            zetas = problem.translator.symbol([a, b])
            return problem.translator(penalty.jump_traction(zetas, problem.ice.penalty, [1.0]))[0]

        coupling = []
        for nodes, cells in zip(self._sides(), beyond, strict=True):
            inner, cells = loop.read((cells >= 0).astype(float)), cells.clip(0)
            S = stiffness(zeta, inner * loop.read(self._zeta, cells))
            least = apply("min", modulus, loop.read(self._modulus, cells))
            for name, tree in (("jump_stiffness", S), ("jump_modulus", inner * stiffness(least, least))):
                ((values, places),) = coefficients[name]
                loop.store(tree, values, places[nodes])
            share = zeta * slopes([S], zeta)[0] / S
            for column in problem.state.memory.x.array.reshape(-1, 2).T:
                coupling.append(
                    choose(apply("less", ZERO + TINY, S), share * (loop.read(column, nodes) / S) / area, ZERO)
                )
        self._store(loop, "coupling", coupling)
        return [loop]

    def _linearise(self, modulus: np.ndarray) -> np.ndarray:
        problem, derivatives, coefficients = self._problem, self._derivatives, self._subcycles.coefficients
        self._modulus[:], self._at_nodes[:] = modulus, 0.0
        for field in self._trees.derived:
            assert field.refresh
            field.refresh()
        stress, forces, jumps = self._loops
        for loop in (*stress, *forces):
            loop()
        derivatives.ghosts(problem.state.thickness).share(self._zeta)
        for loop in jumps:
            loop()

        self._node_ghosts.complete(self._at_nodes)
        sums, force = self._at_nodes, derivatives[problem.state.velocity]
        sums[:, 4] *= sums[:, 5] > 0
        if len(sliding := problem.walls.sliding):
            # Along a wall a node has one equation, so that one slope does for both components.
            free, tested = (
                way[:, ::-1] * (1, -1) for way in (problem.walls.normals, problem.walls.reactions)
            )
            slope = np.einsum("na,nab,nb->n", tested, sums[sliding, :4].reshape(-1, 2, 2), free)
            sums[sliding, :4] = slope[:, None] * (1, 0, 0, 1)
        rows = [*coefficients["slope"], *coefficients["inertia"], *coefficients["force"]]
        for (values, places), column in zip(rows, [*sums.T[:5], *force.reshape(-1, 2).T], strict=True):
            values[places] = column
        return self._stressed

    def _through_stress(self, wanted: dict[Tree, np.ndarray]) -> Loop:
        trees, loop = self._trees, self._with_strain(self._cell_loop())
        work = _dot(trees.stress, [loop.read(*access) for access in self._subcycles.coefficients["strain"]])
        if self._jumps:
            tractions = [loop.read(column, nodes) for nodes in self._sides() for column in self._traction.T]
            pull = _dot(
                tractions, [loop.read(*access) for access in self._subcycles.coefficients["coupling"]]
            )
            work += pull / (loop.read(self._zeta) + TINY) * trees.bulk
        loop.differentiate(self._has_stress(-loop.read(self._problem.cells.area) * work), wanted)
        return loop

    def _through_forces(self, wanted: dict[Tree, np.ndarray]) -> Loop:
        loop, _, area = self._point_loop()
        loop.differentiate(-area * self._trees.work, wanted)
        return loop

    def note_solution(self) -> None:
        """Complete the `solution`, after a forward solve."""
        self._forward.deformation(self._delta)
        self._count[0] = self._forward.done

    def _converge(self) -> bool:
        least = math.inf
        for error in self._iteration.rounds(MOST_SUBCYCLES):
            if not LAST_ACCURACY < error < 3 * (least := min(least, error)):
                break
        return error <= LAST_ACCURACY

    def pull_back(self, last: bool) -> None:
        """What the `last` solve leaves over is lost, so that one converges if it can."""
        problem, iteration, subcycles = self._problem, self._iteration, self._subcycles
        force = self._derivatives[problem.state.velocity]
        self._derivatives.ghosts(problem.state.velocity).complete(force)
        iteration.begin(guessed=False)
        (forward,) = self._count
        count = math.ceil(np.clip(CROSSINGS * iteration.crossing, LEAST * forward, MOST * forward))
        iteration.advance(count)
        if last and not self._converge():
            iteration.begin(guessed=False)
            iteration.advance(count)
        subcycles.end()
        subcycles.take("residual", force)
        force[2 * problem.spaces.nodal.dofmap.index_map.size_local :] = 0
        subcycles.take("velocity", self._adjoint.reshape(-1))
        if self._jumps:
            subcycles.take("traction", self._traction.reshape(-1))
        for loop in self._pull_backs:
            loop()
