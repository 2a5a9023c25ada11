"""The `fused` back end of the explicit solvers: a C kernel, whose physics is generated from the forms."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from hummock.forms import interior_penalty
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import owned
from hummock.solvers.grid.sums import ordered_norm
from hummock.solvers.momentum.assembled_terms import AssembledTerms, sum_of
from hummock.solvers.momentum.fused.halo import Exchange
from hummock.solvers.momentum.fused.layout import lay_out
from hummock.solvers.momentum.fused.physics import AFTER, BEFORE, GeneratedPhysics
from hummock.solvers.momentum.fused.schedule import BATCH
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.momentum.fused.sums import Sums
from hummock.solvers.momentum.fused.wavefront import Wavefront, batches
from hummock.solvers.momentum.fused.workspace import aligned_zeros
from hummock.solvers.momentum.stresses import limited_modulus
from hummock.solvers.momentum.subcycling import Scheme
from hummock.solvers.problem import Problem


class FusedBackend:
    """`source` is the file of its generated C, and `remarks` tell the user of what that leaves out."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._stencil = problem, Stencil(problem)
        self.library, self._physics = Library(problem.comm), GeneratedPhysics(problem, self._stencil)
        self._kernel, self.source = self.library.load_kernel(BEFORE, self._physics.code, AFTER)
        terms = self._physics.terms.assembled
        self.stresses = self._physics.stresses
        self.assembles, self.sums_impulses = bool(terms), self._physics.terms.sums_impulses
        self.remarks = self.stresses.remarks + list(
            dict.fromkeys(
                f"{t.source} is assembled in every subcycle, which is slow, since {t.obstacle}" for t in terms
            )
        )
        if terms:
            form = sum_of(term.form for term in terms)
            self._assembled = AssembledTerms(problem, form, form)
            self._stiffness = fem.Function(problem.spaces.nodal)

        self._work, schedule = lay_out(problem, self._stencil, self._physics, self.library)
        self._wavefront = Wavefront(problem, self.library, self._kernel, self._work, schedule)
        self._plan_copies()
        self.sums = Sums(problem, self.library, self._kernel, self._work)
        # The solver's own arrays stay in the workspace from step to step, while they are `up_to_date`.
        self.up_to_date = False
        # The adaptive subcycles since the last `begin`.
        self.done = 0

    def _plan_copies(self) -> None:
        state, ice, exchange = self._problem.state, self._problem.ice, self._work.exchange
        own = {"stress": state.stress, "trend": state.stress_trend, "side_traction": state.side_traction}
        own |= {"traction": state.memory, "held": state.held_deformation if self._stencil.jumps else None}
        self._own = {
            name: f.x.array for name, f in own.items() if f is not None and name in self._work.arrays
        }
        self._inputs = {
            f.name: f.x.array for f in (state.velocity, ice.thickness, ice.concentration, ice.strength)
        }
        self._fields = [
            each for each in self._physics.cell_fields if each.name not in ("area", *self._inputs)
        ]

        fields = (each.name for each in self._fields)
        self._exchange_inputs = exchange(*self._inputs, *fields, "carried_strength", "weight", "side_weight")
        self._exchange_own = exchange(*self._own)
        self._exchange_prepared = exchange("velocity", "leading", "pace", "node_fixed", "point_fixed")
        self._exchange_assembled = exchange("assembled", "assembled_stiffness")
        changing = ("velocity", "traction", "stress", "held")
        self.exchange = exchange(*changing)
        self.exchange_adapted = exchange(*changing, "leading", "side_traction", "side_delta")

    @cached_property
    def edge_area(self) -> np.ndarray:
        edges = self._problem.spaces.nodal.dofmap.list
        return np.bincount(edges.ravel(), np.repeat(self._problem.cells.area / 3, 3))

    def begin(self, scheme: Scheme) -> None:
        work, struct, self.done = self._work, self._work.struct, 0
        self._put_state()
        self._put_inputs(scheme)
        self._physics.forces.set_inertia(scheme.inertia > 0)
        work.tables["numbers"][:] = self._physics.numbers.numbers()
        struct.shear_ratio, struct.rate, struct.inertia = (scheme.shear_ratio, scheme.rate, scheme.inertia)
        struct.hold_below, struct.adaptive = scheme.hold_below, scheme.adaptive
        struct.trending, struct.trend_ratio = scheme.trend_ratio is not None, scheme.trend_ratio or 0.0
        self._kernel.prepare(struct, self._wavefront.chunk)
        self._exchange_prepared()
        if scheme.adaptive and self._physics.sizes["SKIPS_OPEN_WATER"]:
            self._kernel.pass_over_open_water(work.struct)
        self.sums.weigh()
        if self.assembles:
            self._assembled.begin()

    def _put_state(self) -> None:
        work, state = self._work, self._problem.state
        # Copies within the workspace are much faster than those from DOLFINx's order.
        if self.up_to_date:
            work.arrays["carried_strength"][:] = work.arrays["strength"]
        elif state.implicit:
            for name in self._own:
                work.arrays[name][:] = 0
        else:
            for name, values in (self._own | {"carried_strength": state.carried_strength.x.array}).items():
                work.put(name, values)
            self._exchange_own()
        if self._stencil.sides and "side_traction" not in self._own:
            work.arrays["side_traction"][:] = 0
        self.up_to_date = False

    def _put_inputs(self, scheme: Scheme) -> None:
        problem, work, stencil, weights = self._problem, self._work, self._stencil, scheme.weights
        for name, values in self._inputs.items():
            work.put(name, values)
        self._physics.refresh()
        for each in self._fields:
            values = each.values
            if stencil.jumps and values.shape[1] > 1:
                values = np.stack([stencil.in_order(part) for part in np.moveaxis(values, 2, 0)], axis=2)
            work.put(each.name, values.ravel())
        if stencil.sides:
            P, neighbours = problem.strength, stencil.opposite // 3
            shares = interior_penalty.side_weight(P[:, None], P[neighbours])
            work.put("side_weight", np.where(neighbours < 0, stencil.on_coast, shares).ravel())
            weights = limited_modulus(problem, weights, neighbours) if scheme.adaptive else weights
        work.put("weight", weights)
        self._exchange_inputs()

    def subcycle(self, count: int) -> None:
        for done in range(0, count, BATCH):
            self._batch(np.zeros(min(BATCH, count - done)), self.exchange)

    def adapt(self, betas: np.ndarray) -> None:
        self.done += len(betas)
        for batch in batches(betas):
            self._batch(batch, self.exchange_adapted)

    def _batch(self, betas: np.ndarray, exchange: Exchange) -> None:
        if not self.assembles:
            return self._wavefront(betas, exchange)
        for n in range(len(betas)):
            self._assemble()
            self._wavefront(betas[n : n + 1], exchange)

    def _assemble(self) -> None:
        self.end()
        self._assembled.residual()
        owned(self._stiffness)[:, 0] = self._assembled.stiffness()
        for name, f in (
            ("assembled", self._assembled.residual.result),
            ("assembled_stiffness", self._stiffness),
        ):
            f.x.scatter_forward()
            self._work.put(name, f.x.array)
        self._exchange_assembled()

    def velocity(self) -> np.ndarray:
        return self._work.arrays["velocity"]

    def slowing(self) -> np.ndarray | None:
        return self._work.arrays.get("slowing")

    def mean_squares(self, other: np.ndarray) -> tuple[float, float]:
        return self.sums.mean_squares(other)

    def end(self) -> None:
        self._work.take("velocity", self._inputs["velocity"])

    def stress(self, target: fem.Function) -> None:
        self._work.take("stress", target.x.array)

    def deformation(self, target: np.ndarray) -> None:
        """Copy out the Δ that goes with the stress of adaptive subcycles."""
        self._work.take("held", target)

    def commit(self, needed: bool) -> None:
        for name, values in self._own.items() if needed else ():
            self._work.take(name, values)
        self.up_to_date = True

    @cached_property
    def _scratch(self) -> dict[str, np.ndarray]:
        like = {name: name for name in ("stress", "traction", "held", "weight", "node_weight")} | {
            "residual": "velocity"
        }
        arrays = {
            name: self._work.arrays[model] for name, model in like.items() if model in self._work.arrays
        }
        return {name: aligned_zeros(a.size).reshape(a.shape) for name, a in arrays.items()}

    def free_scratch(self) -> None:
        vars(self).pop("_scratch", None)
        self.sums.free_scratch()

    @cached_property
    def _free_nodes(self) -> np.ndarray:
        return np.flatnonzero(self._work.arrays["owned"] * self._work.arrays["mobile"])

    def _residual_norm(self, velocity: np.ndarray) -> float:
        # One subcycle with w = 1 on scratch copies finds σ(v) and q(v), and so the VP residual.
        trial = self.library.ffi.new("Patch *", self._work.struct[0])
        for name, array in self._scratch.items():
            array[:] = name.endswith("weight")
            setattr(trial, name, self.library.pointer(array))
        trial.velocity, trial.adaptive, trial.shear_ratio = self.library.pointer(velocity), False, 1.0
        self._wavefront.once(trial)
        rows = self._scratch["residual"].take(self._free_nodes, axis=0)
        return ordered_norm(self._problem.comm, rows, 2 * self._problem.node_count)

    def residual_norm(self) -> float:
        if self.assembles:
            self.end()
            return self._problem.residual_norm()
        return self._residual_norm(self._work.arrays["velocity"])

    def relative_residual(self) -> float:
        """As `Problem.relative_residual`."""
        self.begin(Scheme(np.ones(self._problem.cells.count), inertia=1 / self._problem.substep.inertia_time))
        return self.residual_norm() / self.yardstick()

    def yardstick(self) -> float:
        if self.assembles:
            return self._problem.yardstick(self._problem.residual_norm)
        velocity = self._work.arrays["velocity"]
        rest = aligned_zeros(velocity.size).reshape(-1, 2)
        np.copyto(rest, velocity, where=self._work.arrays["mobile"] == 0)
        return self._problem.yardstick(lambda: self._residual_norm(rest))
