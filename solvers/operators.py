"""The `petsc` back end of the explicit solvers, for any velocity space.

The strain rate and the jump are linear in v, so their UFL forms become PETSc matrices once. A
subcycle applies them, relaxes σ and q point by point, and applies their transposes. What is not of
that shape is assembled in every subcycle: DG1's edge terms, P2's body terms, and users' terms.
"""

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from ..forms import momentum, penalty, rheology
from ..forms.parameters import TINY
from .assembly import Load, constant_matrix, largest_at_nodes, owned
from .cells import sides_of_edges
from .problem import Problem
from .subcycling import LINGERING, Scheme


class Operator:
    """Sparse rows that act on the velocity, and the weighted transpose that gives their force.

    Values are held a component at a time, because NumPy is much faster on contiguous arrays.
    """

    def __init__(self, forms: list[ufl.Form], problem: Problem, weights: np.ndarray | None) -> None:
        self._rows = [constant_matrix(form, problem.comm) for form in forms]
        size = self._rows[0].getLocalSize()[0]
        self.values, self.relaxed = np.zeros((2, len(forms), size))
        self._values, self._relaxed = (
            [PETSc.Vec().createWithArray(row, comm=problem.comm) for row in table]
            for table in (self.values, self.relaxed)
        )
        self._weights = weights
        if weights is not None:
            inverse = PETSc.Vec().createWithArray(1 / weights, comm=problem.comm)
            for rows in self._rows:
                rows.diagonalScale(inverse)

    def apply(self, v: PETSc.Vec) -> np.ndarray:
        for rows, values in zip(self._rows, self._values, strict=True):
            rows.mult(v, values)
        return self.values

    def add_force(self, force: PETSc.Vec) -> None:
        """Using the same matrices both ways halves what has to stay in cache. It spoils `values`."""
        if self._weights is not None:
            np.multiply(self.relaxed, self._weights, out=self.values)
        for rows, values in zip(
            self._rows, self._relaxed if self._weights is None else self._values, strict=True
        ):
            rows.multTransposeAdd(values, force, force)


class OperatorBackend:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        spaces, ice, phi = problem.spaces, problem.ice, problem.test
        v, trial = problem.state.velocity, ufl.TrialFunction(spaces.velocity)
        self._force = fem.Function(spaces.velocity)
        self._nodal = fem.Function(spaces.nodal)
        self._zeta = fem.Function(spaces.points)
        self._point_cells = np.empty(len(self._zeta.x.array), np.int32)
        self._point_cells[spaces.points.dofmap.list] = np.arange(problem.cells.count)[:, None]

        point = ufl.TestFunction(spaces.points) * spaces.area
        weights = Load(point * spaces.stress_dx, spaces.points)()[:, 0]
        strain = [component * point * spaces.stress_dx for component in spaces.strain_rate(trial)]
        self._strain = Operator(strain, problem, weights)

        node = ufl.TestFunction(spaces.nodal)
        self._jump = None
        if spaces.name == "CR":
            slopes = [penalty.jump_slope(spaces, trial[i], node) for i in range(2)]
            self._jump = Operator(slopes, problem, None)
            sides = sides_of_edges(spaces.nodal.dofmap.list, len(self._nodal.x.array))[: len(owned(v))]
            self._edge_cells = np.ascontiguousarray(sides.T // 3, dtype=np.intp)

        self._mass = Load(momentum.lumped(ice.mass, node, spaces), spaces.nodal)
        self._exposure = Load(momentum.lumped(ice.drag_weight, node, spaces), spaces.nodal)
        self._area = Load(momentum.lumped(1.0, node, spaces), spaces.nodal)()[:, 0]

        self._edge_terms = self._assembled = None
        if spaces.name == "DG1":
            self._edge_terms = Load(momentum.edge_terms(v, phi, ice), spaces.velocity)
        assembled = momentum.user_terms(v, phi, ice, problem.terms)
        if not spaces.linear:
            assembled += momentum.body_terms(v, phi, ice)
        if not assembled.empty():
            self._assembled = Load(assembled, spaces.velocity)

    def begin(self, scheme: Scheme) -> None:
        problem, ice = self._problem, self._problem.ice
        nodes, points = len(self._area), self._strain.values.shape[1]
        point_cells = self._point_cells[:points]
        self._strength = ice.strength.x.array[point_cells]
        weights = scheme.weights[point_cells]
        self._half_strength = 0.5 * self._strength
        self._hold = np.where(weights < scheme.hold_below, 1 - weights, 0.0)
        self._stress_weights = [weights, *[scheme.shear_ratio * weights] * 2]
        self._node_weights = -largest_at_nodes(-scheme.weights, self._nodal)[:nodes]
        self._drop_lingering_stress()

        def by_component(f: fem.Function) -> np.ndarray:
            return np.ascontiguousarray(owned(f).T)

        mass, self._exposed = self._mass()[:, 0], self._exposure()[:, 0]
        wind, self._ocean = by_component(ice.wind), by_component(ice.ocean)
        self._velocity = by_component(problem.state.velocity)
        self._inertia = scheme.inertia * mass
        self._coriolis = mass * owned(ice.coriolis)[:, 0]
        self._basal = self._area * owned(ice.basal_stress)[:, 0]
        self._push = self._exposed * momentum.wind_stress(wind, problem.physics)
        # The inertia m (vⁿ⁻¹ − v) is split into m (vⁿ⁻¹ − v_w), here, and m (v_w − v).
        self._push += self._inertia * (by_component(ice.previous_velocity) - self._ocean)
        pace = scheme.rate * mass + self._inertia / self._node_weights
        drift = self._exposed * momentum.drift_friction(wind, problem.physics)
        self._pace = np.maximum(pace, drift)
        self._pace[problem.owned_coast] = np.inf

    def _drop_lingering_stress(self) -> None:
        problem, state = self._problem, self._problem.state
        stress = state.stress.x.array.reshape(-1, 3).T
        size = np.sqrt(stress[0] ** 2 + problem.physics.ellipse_ratio**2 * (stress[1] ** 2 + stress[2] ** 2))
        P = problem.ice.strength.x.array[self._point_cells]
        kept = np.minimum(1.0, LINGERING * P / (size + TINY))
        self._strain.relaxed[:] = (kept * stress)[:, : len(self._strength)]
        if problem.spaces.name in ("CR", "DG1"):
            traction = owned(state.memory)
            traction *= -largest_at_nodes(-kept, self._nodal)[: len(traction), None]
            if self._jump:
                self._jump.relaxed[:] = traction.T

    def subcycle(self, count: int) -> None:
        for _ in range(count):
            self._update_velocity(self._internal_force())

    def _internal_force(self) -> np.ndarray:
        problem, physics = self._problem, self._problem.physics
        v, force = problem.state.velocity.x.petsc_vec, self._force.x.petsc_vec
        force.zeroEntries()

        strain = self._strain.apply(v)
        delta = rheology.deformation(strain, physics)
        zeta = self._half_strength / delta
        target = rheology.stress(strain, zeta, self._strength, physics)
        for relaxed, value, weights in zip(self._strain.relaxed, target, self._stress_weights, strict=True):
            _relax(relaxed, value, weights)
        self._strain.add_force(force)

        if self._jump:
            held = owned(problem.state.held_deformation)[:, 0]
            np.maximum(delta, held * self._hold, out=held)
            np.divide(self._half_strength, held, out=self._zeta.x.array[: len(held)])
            self._zeta.x.scatter_forward()
            # A boundary edge reads the last cell for its missing one, but its jump is zero.
            stiffness = rheology.harmonic_mean(*self._zeta.x.array.take(self._edge_cells, mode="wrap"))
            stiffness *= 2 / 3 * problem.penalty
            jump = self._jump.apply(v)
            jump *= stiffness
            _relax(self._jump.relaxed, jump, self._node_weights)
            self._jump.add_force(force)

        rows = owned(self._force)
        if self._edge_terms:
            traction = owned(problem.state.memory)
            _relax(traction, self._edge_terms(), self._node_weights[:, None])
            rows += traction
        if self._assembled:
            rows += self._assembled()
        return rows.T

    def _update_velocity(self, internal: np.ndarray) -> None:
        problem, v = self._problem, self._velocity
        relative = self._ocean - v
        pull = self._exposed * momentum.water_friction(relative, problem.physics)
        pull += self._inertia
        diagonal = self._pace + pull
        if problem.physics.grounding:
            basal = momentum.basal_friction(self._basal, v)
            diagonal += basal
        step = np.reciprocal(diagonal, out=diagonal)
        rows = owned(problem.state.velocity)
        # A component at a time, so that the temporaries stay in cache.
        for axis, turn in enumerate((np.subtract, np.add)):
            if problem.spaces.linear:
                force = self._push[axis] - internal[axis]
                force += pull * relative[axis]
                turn(force, self._coriolis * relative[1 - axis], out=force)
                if problem.physics.grounding:
                    force -= basal * v[axis]
            else:
                force = -internal[axis]
            force *= step
            v[axis] += force
            rows[:, axis] = v[axis]
        problem.state.velocity.x.scatter_forward()

    def residual_norm(self) -> float:
        return self._problem.residual_norm()

    def yardstick(self) -> float:
        return self._problem.yardstick(self.residual_norm)

    def end(self) -> None:
        state = self._problem.state
        owned(state.stress)[:] = self._strain.relaxed.T
        if self._jump:
            owned(state.memory)[:] = self._jump.relaxed.T
        state.stress.x.scatter_forward()
        state.memory.x.scatter_forward()
        state.held_deformation.x.scatter_forward()


def _relax(value: np.ndarray, target: np.ndarray, weights: np.ndarray) -> None:
    """value += weights (target − value), using up `target`."""
    target -= value
    target *= weights
    value += target
