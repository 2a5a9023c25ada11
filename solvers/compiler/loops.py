"""Trees as compiled loops over arrays, and the loops that differentiate them."""

import ctypes
from collections.abc import Callable, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from hummock.solvers.compiler.c_code import Printer
from hummock.solvers.compiler.library import Library
from hummock.solvers.compiler.operations import derivatives
from hummock.solvers.compiler.routines import Evaluation, Routine, arguments
from hummock.solvers.compiler.tree import ZERO, Tree, apply, argument, walk

HEADERS = ("compiler/vectors.h", "compiler/elementary.h")
LOOP = """
#define EACH_LANE _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++)

/* The last block repeats its last item, which is written only once. */
INLINE void block(long first, long last, double *const *a, const int *const *index, const double *numbers)
{{
    vec x[{inputs} + 1], y[{outputs}];
    long at[{indices}][LANES];
    EACH_LANE at[0][lane] = first + (lane < last ? lane : last);
    for (int n = 1; n < {indices}; n++)
        EACH_LANE at[n][lane] = index[n][at[0][lane]];
{reads}
    body(numbers, x, y);
{writes}
}}

void loop(long count, double *const *a, const int *const *index, const double *numbers)
{{
    long first = 0;
    for (; first + LANES <= count; first += LANES)
        block(first, LANES - 1, a, index, numbers);
    if (first < count)
        block(first, count - first - 1, a, index, numbers);
}}
"""


class Access(NamedTuple):
    """Item i of a loop has `values[places[i]]`, or without those `values[i]`. The view may have gaps."""

    values: np.ndarray
    places: np.ndarray | None = None


class Loop:
    """Works out some trees for each of `count` items. Its arrays must keep their places in memory.

    `cells` and `nodes` are those of each item, where the trees have fields. By default an item is a cell.
    It is compiled by its first call, which is collective.
    """

    def __init__(
        self, library: Library, count: int, cells: np.ndarray | None = None, nodes: np.ndarray | None = None
    ) -> None:
        self._library, self._count, self._cells, self._nodes = library, count, cells, nodes
        self._reads: dict[Tree, Access] = {}
        self._derivatives: dict[Tree, Access] = {}
        self._writes: list[tuple[Tree, Access, str]] = []
        self._run: Callable[[], None] | None = None

    def read(
        self, values: np.ndarray, index: np.ndarray | None = None, derivative: np.ndarray | None = None
    ) -> Tree:
        """What stands for each item's value. `differentiate` adds to the same place in `derivative`."""
        leaf = argument(f"read[{len(self._reads)}]")
        self.bind(leaf, values, index)
        if derivative is not None:
            self._derivatives[leaf] = Access(derivative, index)
        return leaf

    def bind(self, leaf: Tree, values: np.ndarray, index: np.ndarray | None = None) -> None:
        self._reads[leaf] = Access(values, index)

    def store(self, tree: Tree, values: np.ndarray, index: np.ndarray | None = None) -> None:
        self._writes.append((tree, Access(values, index), "="))

    def add(self, tree: Tree, values: np.ndarray, index: np.ndarray | None = None) -> None:
        if tree is not ZERO:
            self._writes.append((tree, Access(values, index), "+="))

    def differentiate(self, tree: Tree, wanted: Mapping[Tree, np.ndarray] | None = None) -> None:
        """Add up its derivatives by what was read with one, and by the `wanted` fields and constants."""
        targets = self._derivatives | {
            leaf: Access(values, self._index(leaf))
            if leaf.varies
            else Access(np.lib.stride_tricks.as_strided(values, (2,), (0,)))
            for leaf, values in (wanted or {}).items()
        }
        for leaf in filter(targets.__contains__, walk([tree])):
            self.add(derivatives([tree], leaf)[0], *targets[leaf])

    def _index(self, leaf: Tree) -> np.ndarray | None:
        """A field with a value at each of several points in a cell has one for each item."""
        source, _ = leaf.value
        return self._nodes if source.nodal else self._cells if source.values.shape[1] == 1 else None

    def _access(self, leaf: Tree) -> Access:
        if leaf in self._reads:
            return self._reads[leaf]
        source, component = leaf.value
        return Access(source.values.reshape(-1, source.values.shape[2])[:, component], self._index(leaf))

    def _compile(self) -> Callable[[], None]:
        roots = [tree for tree, _, _ in self._writes]
        leaves = [tree for tree in walk(roots) if tree.varies and not tree.operands]
        given = dict(zip(leaves, arguments("x", len(leaves)), strict=True))

        @cache
        def renamed(tree: Tree) -> Tree:
            return (
                apply(tree.operation, *map(renamed, tree.operands))
                if tree.operands
                else given.get(tree, tree)
            )

        printer = Printer("numbers[{}]".format, str)
        routine = Routine("body", "One block.", {"x": list(given.values())}, {"y": list(map(renamed, roots))})
        body, numbers = printer(routine, "const double *numbers"), Evaluation(printer.numbers)

        accesses = [*map(self._access, leaves), *(access for _, access, _ in self._writes)]
        indices = {id(None): None} | {id(each.places): each.places for each in accesses}
        places = [
            f"a[{n}][{values.strides[0] // values.itemsize} * at[{list(indices).index(id(index))}][lane]]"
            for n, (values, index) in enumerate(accesses)
        ]
        reads = (f"    EACH_LANE x[{n}][lane] = {place};" for n, place in enumerate(places[: len(leaves)]))
        writes = (
            f"    EACH_LANE if (lane <= last) {place} {operator} y[{n}][lane];"
            for n, (place, (_, _, operator)) in enumerate(
                zip(places[len(leaves) :], self._writes, strict=True)
            )
        )
        sizes = {"inputs": len(leaves), "outputs": len(roots), "indices": len(indices)}
        code = body + LOOP.format(**sizes, reads="\n".join(reads), writes="\n".join(writes))
        function = self._library.load(HEADERS, code, ())[0].loop

        tables = [
            np.ascontiguousarray(() if index is None else index, np.int32) for index in indices.values()
        ]
        values = np.zeros(len(printer.numbers))
        addresses = _addresses([each.values for each in accesses]), _addresses(tables)
        given_numbers, count = values.ctypes.data_as(ctypes.c_void_p), ctypes.c_long(self._count)
        self._kept = accesses, tables

        def run() -> None:
            values[:] = numbers.numbers()
            function(count, *addresses, given_numbers)

        return run

    def __call__(self) -> None:
        if self._writes:
            self._run = self._run or self._compile()
            self._run()


def _addresses(arrays: list[np.ndarray]) -> ctypes.Array:
    return (ctypes.c_void_p * len(arrays))(*(array.ctypes.data for array in arrays))
