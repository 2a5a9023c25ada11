"""The kernel's memory: the arrays of `Patch` in kernel.h, and copies to and from DOLFINx."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hummock.solvers.compiler.library import Library
from hummock.solvers.momentum.fused.halo import Exchange
from hummock.solvers.momentum.fused.patch import Patch

LINE = 8  # doubles in a cache line


class Layout(NamedTuple):
    """An array has `width` values for each cell or node: in rows within a block, or side by side."""

    by_cell: bool
    width: int = 1
    in_rows: bool = True


def aligned_zeros(size: int) -> np.ndarray:
    raw = np.zeros(size + LINE)
    return raw[-(raw.ctypes.data // 8) % LINE :][:size]


def _row_length(count: int) -> int:
    """An odd number of cache lines, so that arrays do not compete for the same sets of the cache."""
    return (-(-count // LINE) | 1) * LINE


class Workspace:
    """`arrays[name]` is [block, row, lane], or else [node, component]. `struct` points to them."""

    def __init__(
        self,
        comm: MPI.Comm,
        library: Library,
        patch: Patch,
        layouts: Mapping[str, Layout],
        slots: int,
        valence: int,
    ) -> None:
        """A cell has so many `slots`. A node reads `valence` of them, or as many as it needs if that is 0."""
        self._comm, self._library, self._patch, self._layouts = comm, library, patch, layouts
        self.lanes = lanes = library.lib.lanes()
        self.struct = struct = library.ffi.new("Patch *")

        # There is always a spare node, at rest, for the padding cells and for those that lack a neighbour.
        cells, nodes = len(patch.cell_nodes), len(patch.node_slots) + 1
        struct.cell_blocks, struct.node_blocks = max(1, -(-cells // lanes)), -(-nodes // lanes)
        cell_row, node_row = _row_length(max(1, cells)), _row_length(nodes)
        self._lists: dict[str, Any] = {}
        self.tables = self._index(slots, valence)
        local_of_node = _inverse(patch.node_of_local, node_row)
        self.tables["local_nodes"] = 2 * local_of_node

        shapes: dict[str, tuple[int, ...]] = {}
        for name, (by_cell, width, in_rows) in layouts.items():
            count = cell_row if by_cell else node_row
            shapes[name] = (count // lanes, width, lanes) if in_rows else (count, width)
        self._memory = aligned_zeros(sum(map(math.prod, shapes.values())))
        self.arrays, self._offsets, offset = {}, {}, 0
        for name, shape in shapes.items():
            self.arrays[name] = self._memory[offset : offset + math.prod(shape)].reshape(shape)
            self._offsets[name], offset = offset, offset + math.prod(shape)
        self.pointers = {name: library.pointer(array) for name, array in (self.arrays | self.tables).items()}
        for name in self.pointers.keys() & dir(struct):
            setattr(struct, name, self.pointers[name])

        # By `Layout.by_cell`.
        self._of_local = [library.pointer(places) for places in (patch.node_of_local, patch.cell_of_local)]
        self._local_of = [
            library.pointer(local_of_node[: nodes - 1]),
            library.pointer(_inverse(patch.cell_of_local, cells)),
        ]
        # On one rank the two orders are the same, and a plain copy will do.
        self._plain = {
            name: self.arrays[name].reshape(-1)[: len(self._of_local[by_cell]) * width]
            for name, (by_cell, width, _) in layouts.items()
            if comm.size == 1 and (width == 1 or not by_cell)
        }

    def _index(self, slots: int, valence: int) -> dict[str, np.ndarray]:
        patch, lanes, cell_blocks, node_blocks = (
            self._patch,
            self.lanes,
            self.struct.cell_blocks,
            self.struct.node_blocks,
        )

        def in_blocks(table: np.ndarray, blocks: int, width: int) -> np.ndarray:
            padded = np.full((blocks * lanes, width), -1, np.int32)
            padded[: len(table), : table.shape[1]] = table
            return np.ascontiguousarray(padded.reshape(blocks, lanes, width).transpose(0, 2, 1))

        def ready(needs: np.ndarray, suppliers: int) -> np.ndarray:
            last_needed = np.maximum.accumulate(needs.max(axis=(1, 2)) // lanes)
            return np.searchsorted(last_needed.clip(0), np.arange(suppliers + 1)).astype(np.int32)

        stencil = patch.cell_nodes.shape[1]
        nodes = in_blocks(patch.cell_nodes, cell_blocks, stencil)
        cell, slot = np.divmod(
            in_blocks(patch.node_slots, node_blocks, valence or patch.node_slots.shape[1]), stencil
        )
        # What a node lacks points to an extra block, which no pass writes.
        offsets = np.where(
            cell < 0, slots * cell_blocks * lanes, (slots * (cell // lanes) + slot) * lanes + cell % lanes
        )
        used = (cell >= 0).any(axis=2) | (np.arange(cell.shape[1]) < max(valence, 1))
        return {
            "cell_nodes": 2 * np.where(nodes < 0, np.int32(len(patch.node_slots)), nodes),
            "node_slots": 2 * offsets[used].astype(np.int32, copy=False),
            "first_rows": np.append(0, np.cumsum(used.sum(axis=1))).astype(np.int32),
            "cells_ready": ready(nodes, node_blocks),
            "nodes_ready": ready(cell, cell_blocks),
            "next_cells": np.arange(cell_blocks + 1, dtype=np.int32),
            "next_nodes": np.arange(node_blocks + 1, dtype=np.int32),
            **{name: aligned_zeros((cell_blocks + 1) * 2 * slots * lanes) for name in ("slots", "bounds")},
        }

    def point_to(self, name: str, arrays: list[Any]) -> None:
        """Set a member of the struct that is a list of pointers."""
        self._lists[name] = arrays, self._library.ffi.new("const double *[]", arrays)
        setattr(self.struct, name, self._lists[name][1])

    def prefetch(self, by_cell: Mapping[str, int], by_node: Mapping[str, int]) -> None:
        """Name the arrays that the subcycles go through, each with the number of its vectors in a block."""
        ffi = self._library.ffi
        self.struct.streams = self._streams = [
            ffi.new(
                "Stream[]", [*((self.pointers[name], n) for name, n in arrays.items() if n), (ffi.NULL, 0)]
            )
            for arrays in (by_cell, by_node)
        ]

    def put(self, name: str, values: np.ndarray) -> None:
        """Copy in values in DOLFINx's order. The halo beyond the ghosts needs an exchange."""
        if name in self._plain:
            self._plain[name][:] = values
            return
        (by_cell, width, _), lib, table = (
            self._layouts[name],
            self._library.lib,
            self._library.pointer(values),
        )
        index = self._local_of[by_cell]
        count = len(index) if values.size else 0
        if by_cell and width > 1:
            lib.gather_into_rows(self.pointers[name], table, width, index, count)
        else:
            (lib.gather if width == 1 else lib.gather_pairs)(self.pointers[name], table, index, count)

    def put_rows(self, name: str, rows: Any) -> None:
        """Likewise for an array by cell, given a row at a time."""
        block, lane = np.divmod(self._patch.cell_of_local, self.lanes)
        for n, row in enumerate(rows):
            self.arrays[name][block, n, lane] = row

    def rows(self, name: str) -> tuple[list[np.ndarray], np.ndarray]:
        """A view for each row of an array in rows, and the place in those of each local cell or node."""
        by_cell, width, _ = self._layouts[name]
        block, lane = np.divmod(
            self._patch.cell_of_local if by_cell else self._patch.node_of_local, self.lanes
        )
        flat = self.arrays[name].reshape(-1)
        return [flat[n * self.lanes :] for n in range(width)], width * self.lanes * block + lane

    def in_local_order(self, pairs: np.ndarray) -> np.ndarray:
        """The rows of an array by node, in DOLFINx's order."""
        return pairs.take(self._patch.node_of_local, axis=0)

    def take(self, name: str, values: np.ndarray) -> None:
        """Copy values out to DOLFINx's order."""
        if name in self._plain:
            values[:] = self._plain[name]
            return
        (by_cell, width, _), lib, table = (
            self._layouts[name],
            self._library.lib,
            self._library.pointer(values),
        )
        index = self._of_local[by_cell]
        if by_cell and width > 1:
            lib.gather_from_rows(table, width, self.pointers[name], index, len(index))
        else:
            (lib.gather if width == 1 else lib.gather_pairs)(table, self.pointers[name], index, len(index))

    def exchange(self, *names: str) -> Exchange:
        """A function that refreshes the halo of those of these arrays that there are."""

        def places(cells: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            parts = [cells[:0]]
            for name in filter(self._layouts.__contains__, names):
                by_cell, width, in_rows = self._layouts[name]
                rows, values = (cells if by_cell else nodes).astype(np.int64), np.arange(width)
                block, lane = np.divmod(rows[:, None], self.lanes if in_rows else 1)
                inside = (block * width + values) * (self.lanes if in_rows else 1) + lane
                parts.append(self._offsets[name] + inside.ravel())
            return np.concatenate(parts)

        patch = self._patch
        sent = list(map(places, patch.shared_cells, patch.shared_nodes))
        received = list(map(places, patch.halo_cells, patch.halo_nodes))
        return Exchange(self._comm, self._library, self._memory, sent, received)


def _inverse(places: np.ndarray, count: int) -> np.ndarray:
    """For each place, the index that holds it, or 0."""
    inverse = np.zeros(count, np.int32)
    inverse[places] = np.arange(len(places))
    return inverse
