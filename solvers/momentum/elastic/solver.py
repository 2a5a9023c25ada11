"""The momentum equation under a law with memory, by explicit subcycles in the kernel. Each of them is

σ, the variables ← the law's subcycle, from ε(v)
q ← penalty.elastic_traction
m (v′ − v) / δt = forces(hσ, q, v, frictions at v′, Coriolis midway)
"""

import math

import numpy as np

from hummock.errors import SolverError, TimeStepWarning
from hummock.forms.parameters import TRACE
from hummock.settings.units import format_time
from hummock.solvers.momentum.elastic.law import TranslatedLaw
from hummock.solvers.momentum.elastic.lengths import Lengths, stable_subcycles
from hummock.solvers.momentum.fused.compiled import CompiledKernel
from hummock.solvers.momentum.fused.layout import layouts_of
from hummock.solvers.momentum.fused.wavefront import batches
from hummock.solvers.momentum.fused.workspace import Layout
from hummock.solvers.problem import Convergence, Problem
from hummock.support.parallel import warn

PASSES = (
    "stencil.h elastic/stress.c cells.c jumps.c forces.c elastic/velocity.c open_water.c prepare.c "
    "subcycle.c elastic/kernel.c"
)
# A substep that needs more would seem to hang.
MOST_SUBCYCLES = 10**6
# Substeps this many times as long as the automatic ones are warned of.
TOO_LONG = 4.0


class ElasticSolver(CompiledKernel[TranslatedLaw]):
    """`lengths` has those of its subcycles and substeps."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem, TranslatedLaw, PASSES.split())
        limits = stable_subcycles(problem, *self.stresses.largest_moduli())
        self.lengths, self._warned = Lengths(problem, limits, problem.subcycle), False

        work, struct = self._work, self._work.struct
        # stress.c explains these.
        struct.adaptive, struct.strength = True, work.pointers["bearing"]
        struct.leading = struct.velocity
        self._prefetch(
            ("bearing", "point_area", "variables", "law_fixed"), {"mean_velocity": 2, "mean_drag": 2}
        )
        changing = ("velocity", "traction", "stress", "variables")
        self._exchange_inputs = work.exchange(*dict.fromkeys([*self._input_names, "bearing", *changing]))
        self._exchange, self._exchange_means = (
            work.exchange(*changing),
            work.exchange("mean_velocity", "mean_drag"),
        )
        tracers = [problem.state.tracers[name] for name in self.stresses.names]
        self._by_cell = {
            "stress": [f.x.array for f in problem.state.stress_parts],
            "variables": [f.x.array for f in tracers],
        }
        self._rows = {name: work.rows(name) for name in self._by_cell}

    def _layouts(self) -> dict[str, Layout]:
        sizes = self.stresses.sizes
        rows = {
            "bearing": 1,
            "point_area": 1,
            "variables": sizes["VARIABLES"],
            "law_fixed": sizes["LAW_FIXED"],
        }
        return layouts_of(rows, {"mean_velocity": 2, "mean_drag": 2})

    def solve(self) -> Convergence:
        problem, seconds = self._problem, self._problem.time_step
        count = math.ceil(seconds / self.lengths.subcycle)
        if count > MOST_SUBCYCLES:
            raise SolverError(
                f"a substep of {seconds:.3g} s would take {count:.2g} subcycles; mend the mesh's worst cell, "
                "or set a longer time.subcycle"
            )
        if seconds > TOO_LONG * self.lengths.substep and not self._warned:
            self._warned = True
            message = (
                f"the ice's thickness and concentration are held for substeps of {format_time(seconds)}, "
                f'where this mesh suits {format_time(self.lengths.substep)}; set time.substeps = "auto"'
            )
            warn(problem.comm, message, TimeStepWarning)
        h = problem.previous.arrays["thickness"]
        icy = h >= TRACE
        self._begin(np.where(icy, h, 0.0), seconds / count)
        self.subcycle(count)
        self._kernel.finish(self._work.struct, count)
        self._exchange_means()
        self._end(icy)
        return Convergence(count)

    def _begin(self, bearing: np.ndarray, dt: float) -> None:
        work = self._work
        self.stresses.dt.value, work.struct.rate = dt, 1 / dt
        self._put_inputs()
        work.put("bearing", bearing)
        for name, (rows, places) in self._rows.items():
            for row, values in zip(rows, self._by_cell[name], strict=True):
                row[places] = values
        if self._stencil.jumps:
            work.put("traction", self._problem.state.memory.x.array)
        self._exchange_inputs()
        work.arrays["mean_velocity"][:] = work.arrays["mean_drag"][:] = 0
        self._prepare()

    def subcycle(self, count: int) -> None:
        for batch in batches(np.zeros(count)):
            self._batch(batch, self._exchange)

    def _end(self, icy: np.ndarray) -> None:
        work, state = self._work, self._problem.state
        self.end()
        work.take("mean_velocity", state.mean_velocity.x.array)
        if self._stencil.jumps:
            work.take("traction", state.memory.x.array)
        # What the kernel has made of traces of ice depends on which of its blocks were awake.
        for name, (rows, places) in self._rows.items():
            for row, values in zip(rows, self._by_cell[name], strict=True):
                np.copyto(values, row.take(places), where=icy)

    def mean_drag(self) -> np.ndarray:
        """The water's stress over the last substep, with a row for each node, if it `sums_impulses`."""
        return self._work.in_local_order(self._work.arrays["mean_drag"]) / self.edge_area[:, None]
