"""The `fused` back end of the explicit solvers: a C kernel, whose physics is generated from the forms."""

from functools import cached_property

import numpy as np
from dolfinx import fem

from hummock.forms import interior_penalty
from hummock.solvers.grid.sums import ordered_norm
from hummock.solvers.momentum.fused.compiled import CompiledKernel
from hummock.solvers.momentum.fused.layout import layouts_of
from hummock.solvers.momentum.fused.schedule import BATCH
from hummock.solvers.momentum.fused.sums import Sums
from hummock.solvers.momentum.fused.wavefront import batches
from hummock.solvers.momentum.fused.workspace import Layout, aligned_zeros
from hummock.solvers.momentum.stresses import Stresses, limited_modulus
from hummock.solvers.momentum.subcycling import Scheme
from hummock.solvers.problem import Problem

PASSES = (
    "stencil.h plastic.c cells.c jumps.c sides.c forces.c nodes.c open_water.c prepare.c exact_sums.h "
    "subcycle.c totals.c"
)


class FusedBackend(CompiledKernel[Stresses]):
    """The kernel of viscous-plastic ice."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, Stresses, PASSES.split())
        self._work.put_rows("counted", [np.arange(problem.cells.count) < problem.cells.owned])
        self._prefetch(("strength", "weight", "held", "area"), {"leading": 2})
        self._plan_copies()
        self.sums = Sums(problem, self.library, self._kernel, self._work)
        # The solver's own arrays stay in the workspace from step to step, while they are `up_to_date`.
        self.up_to_date = False
        # The adaptive subcycles since the last `begin`.
        self.done = 0

    def _layouts(self) -> dict[str, Layout]:
        points, widths = self._stencil.points, {"leading": 2}
        rows = {"carried_strength": 1, "counted": 1, "trend": 3 * points, "held": points}
        if self._stencil.sides:
            rows |= {"side_traction": 12, "side_delta": 6, "side_weight": 3}
            widths["node_weight"] = 1
        return layouts_of(rows, widths)

    def _plan_copies(self) -> None:
        state, exchange = self._problem.state, self._work.exchange
        own = {"stress": state.stress, "trend": state.stress_trend, "side_traction": state.side_traction}
        own |= {"traction": state.memory, "held": state.held_deformation if self._stencil.jumps else None}
        self._own = {
            name: f.x.array for name, f in own.items() if f is not None and name in self._work.arrays
        }
        self._exchange_inputs = exchange(*self._input_names, "carried_strength", "weight", "side_weight")
        self._exchange_own = exchange(*self._own)
        changing = ("velocity", "traction", "stress", "held")
        self.exchange = exchange(*changing)
        self.exchange_adapted = exchange(*changing, "leading", "side_traction", "side_delta")

    def begin(self, scheme: Scheme) -> None:
        struct, self.done = self._work.struct, 0
        self._put_state()
        self._put_inputs()
        self._put_weights(scheme)
        self._exchange_inputs()
        struct.shear_ratio, struct.rate, struct.inertia = (scheme.shear_ratio, scheme.rate, scheme.inertia)
        struct.hold_below, struct.adaptive = scheme.hold_below, scheme.adaptive
        struct.trending, struct.trend_ratio = scheme.trend_ratio is not None, scheme.trend_ratio or 0.0
        self._prepare()
        self.sums.weigh()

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

    def _put_weights(self, scheme: Scheme) -> None:
        problem, work, stencil, weights = self._problem, self._work, self._stencil, scheme.weights
        if stencil.sides:
            P, neighbours = problem.strength, stencil.opposite // 3
            shares = interior_penalty.side_weight(P[:, None], P[neighbours])
            work.put("side_weight", np.where(neighbours < 0, stencil.on_coast, shares).ravel())
            weights = limited_modulus(problem, weights, neighbours) if scheme.adaptive else weights
        work.put("weight", weights)

    def subcycle(self, count: int) -> None:
        for done in range(0, count, BATCH):
            self._batch(np.zeros(min(BATCH, count - done)), self.exchange)

    def adapt(self, betas: np.ndarray) -> None:
        self.done += len(betas)
        for batch in batches(betas):
            self._batch(batch, self.exchange_adapted)

    def velocity(self) -> np.ndarray:
        return self._work.arrays["velocity"]

    def slowing(self) -> np.ndarray | None:
        return self._work.arrays.get("slowing")

    def mean_squares(self, other: np.ndarray) -> tuple[float, float]:
        return self.sums.mean_squares(other)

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
