"""Explicit upwind transport by the kernel, whose sums do not depend on the partition."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import total
from hummock.solvers.problem import Problem
from hummock.solvers.transport.crossings import Crossings
from hummock.solvers.transport.fluxes import Fluxes, neighbours_and_walls
from hummock.solvers.transport.matrix import parts_for


class UpwindTransport:
    def __init__(self, problem: Problem, library: Library, crossings: Crossings | None) -> None:
        self._problem, self._lib, self._shared = problem, library.lib, problem.comm.size > 1
        cells, state, pointer = problem.cells, problem.state, library.pointer
        neighbours, walls = neighbours_and_walls(problem)
        self.fluxes = Fluxes(problem, library, walls, split=True)
        self._crossings = crossings
        if crossings:
            crossings.watch_upwind(library, problem, neighbours, self.fluxes)
        flux = self.fluxes.values
        self._mesh = (cells.owned, flux.shape[2], *map(pointer, (neighbours, flux, cells.area)))
        self._moved = np.empty((2, cells.owned))
        self._new = [pointer(row) for row in self._moved]
        self._fields = {
            f.name: (pointer(f.x.array), pointer(problem.inflow[f.name])) for f in state.transported()
        }

    def advance(self) -> None:
        for _ in self.stages():
            pass

    def stages(self) -> Iterator[float]:
        """Advance, and pause with the length of each part before it is taken."""
        problem, state, lib, fields = self._problem, self._problem.state, self._lib, self._fields
        parts = parts_for(problem.time_step * total(problem.comm, self.fluxes.update(), MPI.MAX))
        k = problem.time_step / parts
        mesh = (*self._mesh, k)
        for part in range(parts):
            yield k
            if self._crossings:
                self._crossings.add(k, first=not part)
            if len(problem.open_sides):
                self._count_exports(k)
            for name, tracer in state.carried.items():
                lib.carry(*mesh, *fields[problem.carriers[name]], *fields[tracer.name], self._new[0])
                self._keep(tracer)
            if state.snow is not None:
                lib.advect(*mesh, *fields["snow"], *fields["snow"], *self._new)
                self._keep(state.snow)
            lib.advect(*mesh, *fields["thickness"], *fields["concentration"], *self._new)
            self._keep(state.thickness, state.concentration)

    def _count_exports(self, k: float) -> None:
        problem, sides = self._problem, self._problem.open_sides
        crossing = k * self.fluxes.values[sides.cells, sides.own_side]
        for name, exported in problem.exported.items():
            inside = problem.state.arrays[name][sides.cells]
            for leaving in crossing.T:
                exported += leaving * np.where(leaving > 0, inside, problem.inflow[name])

    def _keep(self, *functions: fem.Function) -> None:
        for f, moved in zip(functions, self._moved, strict=False):
            self._problem.state.arrays[f.name][: len(moved)] = moved
            if self._shared:
                f.x.scatter_forward()
