"""Explicit transport on CR by the kernel, whose sums do not depend on the partition."""

from mpi4py import MPI

import numpy as np

from ..assembly import total
from ..cells import opposite_sides
from ..problem import Problem
from ..settings import Transport
from ..transport import substeps
from .library import Library


class FusedTransport:
    def __init__(self, problem: Problem, settings: Transport, library: Library) -> None:
        self._problem, self._lib = problem, library.lib
        self._inflow = (settings.inflow_thickness, settings.inflow_concentration)
        cells, state, pointer = problem.cells, problem.state, library.pointer
        edges = cells.anticlockwise(problem.spaces.velocity.dofmap.list)
        neighbours = opposite_sides(edges, len(state.velocity.x.array) // 2) // 3
        self._edges, self._neighbours, self._normals = (
            pointer(np.ascontiguousarray(table)) for table in (edges, neighbours, cells.true_normals().T)
        )
        self._area, self._flux = pointer(cells.area), pointer(np.empty(3 * cells.owned))
        self._velocity = pointer(state.velocity.x.array)
        self._tracers = (state.thickness.x, state.concentration.x)
        self._moved = np.empty((2, cells.owned))
        self._old = [pointer(tracer.array) for tracer in self._tracers]
        self._new = [pointer(row) for row in self._moved]

    def advance(self) -> None:
        problem, lib, count = self._problem, self._lib, self._problem.cells.owned
        rate = lib.outflows(count, self._edges, self._normals, self._area, self._velocity, self._flux)
        parts = substeps(problem.time_step * total(problem.comm, rate, MPI.MAX))
        k = problem.time_step / parts
        for _ in range(parts):
            lib.advect(
                count, self._neighbours, self._flux, self._area, k, *self._old, *self._inflow, *self._new
            )
            for tracer, moved in zip(self._tracers, self._moved, strict=True):
                tracer.array[:count] = moved
                tracer.scatter_forward()
