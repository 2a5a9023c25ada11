"""A model's compiled kernel with its memory, and what running it takes whatever the stress law."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from dolfinx import fem

from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import owned
from hummock.solvers.momentum.assembled_terms import AssembledTerms, sum_of
from hummock.solvers.momentum.fused.halo import Exchange
from hummock.solvers.momentum.fused.layout import lay_out
from hummock.solvers.momentum.fused.physics import GeneratedPhysics, StressLaw
from hummock.solvers.momentum.fused.stencils import Stencil
from hummock.solvers.momentum.fused.wavefront import Wavefront
from hummock.solvers.momentum.fused.workspace import Layout
from hummock.solvers.problem import Problem

BEFORE = ("momentum/fused/kernel/kernel.h", "compiler/vectors.h", "compiler/elementary.h")


class CompiledKernel[Law: StressLaw]:
    """`source` is the file of its generated C, and `remarks` tell the user of what that leaves out.

    `passes` names the hand-written files that follow that code: in kernel/, unless they have a folder.
    """

    def __init__(self, problem: Problem, translate: Callable[[Problem], Law], passes: Sequence[str]) -> None:
        self._problem, self._stencil = problem, Stencil(problem)
        self.library = Library(problem.comm)
        self._physics = GeneratedPhysics(problem, self._stencil, translate)
        after = [f"momentum/{name}" if "/" in name else f"momentum/fused/kernel/{name}" for name in passes]
        self._kernel, self.source = self.library.load_kernel(BEFORE, self._physics.code, after)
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

        self._work, schedule = lay_out(problem, self._stencil, self._physics, self.library, self._layouts())
        self._wavefront = Wavefront(problem, self.library, self._kernel, self._work, schedule)
        ice, exchange = problem.ice, self._work.exchange
        self._inputs = {
            f.name: f.x.array
            for f in (problem.state.velocity, ice.thickness, ice.concentration, ice.strength)
        }
        self._fields = [
            each for each in self._physics.cell_fields if each.name not in ("area", *self._inputs)
        ]
        self._input_names = [*self._inputs, *(each.name for each in self._fields)]
        self._exchange_prepared = exchange("velocity", "leading", "pace", "node_fixed", "point_fixed")
        self._exchange_assembled = exchange("assembled", "assembled_stiffness")

    def _layouts(self) -> Mapping[str, Layout]:
        """The arrays that only this kind of law needs."""
        raise NotImplementedError

    def _prefetch(self, by_cell: Sequence[str], by_node: Mapping[str, int]) -> None:
        """Name those of them that the subcycles go through, by node with their widths."""
        work, stencil, sizes = self._work, self._stencil, self._physics.sizes
        rows = {name: work.arrays[name].shape[1] for name in ("stress", "gradient", *by_cell)}
        widths = {"velocity": 2, "traction": 2 * stencil.jumps, "node_fixed": sizes["NODE_FIXED"], "pace": 1}
        widths["node_slots"] = stencil.valence // 2
        work.prefetch({"slots": 2 * sizes["SLOTS"]} | rows, widths | dict(by_node))

    @cached_property
    def edge_area(self) -> np.ndarray:
        edges = self._problem.spaces.nodal.dofmap.list
        return np.bincount(edges.ravel(), np.repeat(self._problem.cells.area / 3, 3))

    def _put_inputs(self) -> None:
        """Copy in the velocity and all that the generated code reads. Their halo needs an exchange."""
        work, stencil = self._work, self._stencil
        for name, values in self._inputs.items():
            work.put(name, values)
        self._physics.refresh()
        for each in self._fields:
            values = each.values
            if stencil.jumps and values.shape[1] > 1:
                values = np.stack([stencil.in_order(part) for part in np.moveaxis(values, 2, 0)], axis=2)
            work.put(each.name, values.ravel())

    def _prepare(self) -> None:
        """Work out what stays fixed during the subcycles."""
        work = self._work
        self._physics.forces.set_inertia(work.struct.inertia > 0)
        work.tables["numbers"][:] = self._physics.numbers.numbers()
        self._kernel.prepare(work.struct, self._wavefront.chunk)
        self._exchange_prepared()
        if work.struct.adaptive and self._physics.sizes["SKIPS_OPEN_WATER"]:
            self._kernel.pass_over_open_water(work.struct)
        if self.assembles:
            self._assembled.begin()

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

    def end(self) -> None:
        self._work.take("velocity", self._inputs["velocity"])
