"""Second-order transport of the DG0 fields.

Each cell gets a slope by least squares from its three neighbours. One limiter keeps its midpoint values
within the range of the cells that share a vertex with it (Barth and Jespersen 1989), and Heun's rule takes
the step. Only A is reconstructed as it is. The rest are ratios to their carrier, whose flux they ride on: h/A
and s/A, and each tracer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from hummock.forms.parameters import TINY
from hummock.solvers.compiler.library import Library
from hummock.solvers.grid.assembly import total
from hummock.solvers.grid.cells import Cells, opposite_sides
from hummock.solvers.grid.edges import edges_of_cells
from hummock.solvers.problem import Problem
from hummock.solvers.transport.crossings import Crossings
from hummock.solvers.transport.fluxes import Fluxes
from hummock.solvers.transport.matrix import parts_for

# The most of a cell that one side may take out at a time. A third could leave only round-off.
LARGEST_SHARE = 0.32


def _slope_weights(cells: Cells, neighbours: np.ndarray) -> np.ndarray:
    """[cell, side, neighbour]: the rise to the first two midpoints, for a unit rise to each neighbour."""
    corners, owned = cells.corners()[..., : cells.owned], len(neighbours)
    centres = cells.centroids()
    x, y = cells.offsets(neighbours)
    xx, xy, yy = (a[0] * b[0] + a[1] * b[1] + a[2] * b[2] for a, b in ((x, x), (x, y), (y, y)))
    determinant = xx * yy - xy * xy
    # With one neighbour, or two in line, there is no slope to be had.
    determinant[determinant <= 1e-3 * (xx + yy) ** 2] = np.inf
    arms = (centres[:, None, :owned] - corners[:, :2]) / 2
    weights = arms[0][:, None] * (yy * x - xy * y) + arms[1][:, None] * (xx * y - xy * x)
    return np.ascontiguousarray((weights / determinant).transpose(2, 0, 1))


@dataclass(frozen=True)
class Quantity:
    """`amount` is per area of sea. `sides` has three values for each cell, then one for each open side."""

    field: fem.Function
    carrier: "Quantity | None"
    amount: la.Vector
    stage: la.Vector
    sides: np.ndarray


class SecondOrderTransport:
    def __init__(self, problem: Problem, library: Library, crossings: Crossings | None) -> None:
        self._problem, self._lib, self._pointer = problem, library.lib, library.pointer
        self._null, self._shared, self._crossings = library.ffi.NULL, problem.comm.size > 1, crossings
        cells, open_sides, topology = problem.cells, problem.open_sides, problem.spaces.mesh.topology
        edges = cells.anticlockwise(edges_of_cells(problem.spaces))
        across = opposite_sides(edges, topology.connectivity(1, 2).num_nodes)[: cells.owned]
        own = np.arange(across.size, dtype=np.int32).reshape(-1, 3)
        self._open_sides = 3 * open_sides.cells + open_sides.own_side
        self._opposite = np.where(across >= 0, across, own)
        neighbours = self._opposite // 3
        self._opposite.ravel()[self._open_sides] = 3 * cells.count + np.arange(len(open_sides))
        self.fluxes = Fluxes(problem, library, self._opposite == own, split=False)

        self.ranges = la.vector(topology.index_map(0), 2)
        self._ghost_sides = la.vector(topology.index_map(2), 3) if self._shared else None
        self.ratio, self._flux = np.empty(cells.count), self.fluxes.values
        self.arrays = {
            "corners": topology.connectivity(2, 0).array,
            "neighbours": neighbours,
            "opposite": self._opposite,
            "upwind": np.empty_like(self._opposite),
            "weights": _slope_weights(cells, neighbours),
            "area": cells.area,
            "flux": self._flux,
        }
        sizes = {"owned": cells.owned, "cells": cells.count, "vertices": len(self.ranges.array) // 2}
        self._stencils = library.ffi.new(
            "Stencils *", sizes | {k: library.pointer(v) for k, v in self.arrays.items()}
        )

        state, self.quantities = problem.state, dict[str, Quantity]()
        self._add(state.concentration, None)
        for f in state.volumes():
            self._add(f, "concentration")
        for name, f in state.carried.items():
            self._add(f, problem.carriers[name])
        if crossings:
            on_sides = {name: quantity.sides for name, quantity in self.quantities.items()}
            crossings.watch_second_order(library, self._stencils, on_sides)

    def _add(self, f: fem.Function, carrier: str | None) -> None:
        problem, index_map = self._problem, f.function_space.dofmap.index_map
        self.quantities[f.name] = Quantity(
            f,
            self.quantities[carrier] if carrier else None,
            la.vector(index_map) if f in problem.state.carried.values() else f.x,
            la.vector(index_map),
            np.zeros(3 * problem.cells.count + len(problem.open_sides)),
        )

    def survey(self, amount: np.ndarray, carrier: np.ndarray | None = None) -> None:
        """Set the `ratio` in each cell, and its `ranges`: at each vertex the largest, and minus the least."""
        arrays = (amount, carrier, self.ratio, self.ranges.array)
        self._lib.survey(self._stencils, *(self._null if a is None else self._pointer(a) for a in arrays))
        if self._shared:
            self.ranges.petsc_vec.ghostUpdate(PETSc.InsertMode.MAX_VALUES, PETSc.ScatterMode.REVERSE)
            self.ranges.scatter_forward()

    def _reconstruct(self, quantity: Quantity, second: bool) -> None:
        pointer, carrier = self._pointer, quantity.carrier
        self.survey(*((q.stage if second else q.amount).array for q in (quantity, carrier) if q))
        self._lib.reconstruct(
            self._stencils,
            pointer(self.ratio),
            pointer(self.ranges.array),
            pointer(carrier.sides) if carrier else self._null,
            pointer(quantity.sides),
        )
        if (buffer := self._ghost_sides) is not None:
            owned = self._flux.size
            buffer.array[:owned] = quantity.sides[:owned]
            buffer.scatter_forward()
            quantity.sides[owned : len(buffer.array)] = buffer.array[owned:]

    def advance(self) -> None:
        for _ in self.stages():
            pass

    def stages(self) -> Iterator[float]:
        """Advance, and pause in each of Heun's stages, with its length, once it has the ice on the sides."""
        problem, pointer, quantities = self._problem, self._pointer, self.quantities
        self.fluxes.update()
        rate = total(problem.comm, self._lib.find_upwind(self._stencils), MPI.MAX)
        parts = parts_for(problem.time_step * rate, LARGEST_SHARE)
        k, open_sides = problem.time_step / parts, slice(3 * problem.cells.count, None)
        flux, upwind = self._flux.ravel()[self._open_sides], self.arrays["upwind"].ravel()[self._open_sides]
        tracers = [(q, q.carrier) for q in quantities.values() if q.carrier and q.amount is not q.field.x]
        for name, quantity in quantities.items():
            quantity.sides[open_sides] = problem.inflow[name]
        for tracer, carrier in tracers:
            np.multiply(tracer.field.x.array, carrier.amount.array, out=tracer.amount.array)
            tracer.sides[open_sides] *= carrier.sides[open_sides]

        for stage, second in enumerate((False, True) * parts):
            for quantity in quantities.values():
                self._reconstruct(quantity, second)
            yield k
            if self._crossings:
                self._crossings.add(k / 2, first=not stage)
            for name, q in quantities.items():
                source, start, target = (
                    (q.stage, pointer(q.amount.array), q.amount)
                    if second
                    else (q.amount, self._null, q.stage)
                )
                self._lib.exchange_across_sides(
                    self._stencils, k, pointer(q.sides), pointer(source.array), start, pointer(target.array)
                )
                target.scatter_forward()
                if name in problem.exported:
                    problem.exported[name] += k / 2 * flux * q.sides[upwind]
        for tracer, carrier in tracers:
            np.divide(
                tracer.amount.array,
                carrier.amount.array,
                out=tracer.field.x.array,
                where=carrier.amount.array > TINY,
            )
