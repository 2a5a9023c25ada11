"""Scalar expressions as trees, which can be printed as C or evaluated by NumPy.

Equal expressions are one object, so nothing is computed twice. The order of a sum's or a product's operands
follows from what they are, and never from when they were made: the same forms always give the same bits.
"""

import weakref
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np


class Varies(IntEnum):
    """What a value depends on, as bits. With none of them it is one number for the whole substep."""

    CELL = 1
    NODE = 2
    ITERATE = 4


@dataclass(frozen=True, eq=False)
class Field:
    """Data on the mesh. `values` is indexed [node, 0, component] or [cell, point, component].

    `refresh` brings it up to date, if it is derived from other data, which are its `sources`.
    """

    name: str
    values: np.ndarray
    nodal: bool
    refresh: Callable[[], None] | None = None
    sources: tuple[Any, ...] = ()


class Tree:
    """An operation of operations.py on its `operands`, or a leaf, which has a `name` and a `value`.

    The leaves are these:
        literal: a number that is written into the code.
        number, constant: one that is not, so that changing it compiles nothing: a user's float, or a view
            of a `fem.Constant`.
        field: a `Field` and one of its components.
        argument: something that the caller gives.
    """

    __slots__ = ("__weakref__", "name", "operands", "operation", "order", "value", "varies")

    def __init__(
        self, operation: str, operands: tuple["Tree", ...], name: str, value: Any, varies: int
    ) -> None:
        self.operation, self.operands, self.name, self.value = operation, operands, name, value
        self.varies = varies
        label = zlib.crc32(f"{operation} {name}".encode())
        shape = hash((label, *(each.order[1] for each in operands)))
        numbers = hash((value if operation == "number" else 0, *(each.order[2] for each in operands)))
        # A user's numbers only break ties, so that the code does not change with them.
        self.order: tuple[int, int, int] = (varies, shape, numbers)

    def __add__(self, other: "Tree | float") -> "Tree":
        other = _tree(other)
        if ZERO in (self, other):
            return other if self is ZERO else self
        if self.operation == other.operation == "literal":
            return literal(self.value + other.value)
        return apply("add", *ordered((self, other)))

    def __mul__(self, other: "Tree | float") -> "Tree":
        other = _tree(other)
        if self.operation == other.operation == "literal":
            return literal(self.value * other.value)
        for a, b in ((self, other), (other, self)):
            if a.operation == "literal" and a.value in (0, 1, -1):
                return ZERO if a is ZERO else b if a is ONE else -b
            if a.operation == "negate":
                return -(a.operands[0] * b)
        return apply("multiply", *ordered((self, other)))

    def __truediv__(self, other: "Tree | float") -> "Tree":
        other = _tree(other)
        if self is ZERO or other is ONE:
            return self
        if self.operation == other.operation == "literal" and other.value:
            return literal(self.value / other.value)
        # Divisions are slow.
        return self * (ONE / other) if self.varies and not other.varies else apply("divide", self, other)

    def __neg__(self) -> "Tree":
        if self.operation == "literal":
            return literal(-self.value)
        return self.operands[0] if self.operation == "negate" else apply("negate", self)

    def __sub__(self, other: "Tree | float") -> "Tree":
        return self + -_tree(other)

    __radd__, __rmul__ = __add__, __mul__


_made: weakref.WeakValueDictionary[object, Tree] = weakref.WeakValueDictionary()


def apply(operation: str, *operands: Tree) -> Tree:
    if (found := _made.get(key := (operation, *map(id, operands)))) is None:
        varies = 0
        for each in operands:
            varies |= each.varies
        found = _made[key] = Tree(operation, operands, "", None, varies)
    return found


def _leaf(operation: str, identity: object, name: str, value: Any, varies: int = 0) -> Tree:
    if (found := _made.get(key := (operation, identity))) is None:
        found = _made[key] = Tree(operation, (), name, value, int(varies))
    return found


def literal(value: float) -> Tree:
    value = float(value) + 0.0
    return _leaf("literal", repr(value), repr(value), value)


def number(value: float) -> Tree:
    return _leaf("number", repr(float(value)), "", float(value))


def constant(name: str, view: np.ndarray) -> Tree:
    return Tree("constant", (), name, view, 0)


def argument(name: str, varies: int = Varies.ITERATE) -> Tree:
    return _leaf("argument", (name, varies), name, None, varies)


def field(source: Field, component: int = 0) -> Tree:
    _, points, size = source.values.shape
    varies = Varies.NODE if source.nodal else Varies.CELL if points == 1 else Varies.CELL | Varies.NODE
    suffix = "" if size == 1 else f"_{'xy'[component] if size == 2 else component}"
    return _leaf("field", (id(source), component), source.name + suffix, (source, component), varies)


ZERO, ONE = literal(0), literal(1)


def _tree(value: Tree | float) -> Tree:
    return value if isinstance(value, Tree) else literal(value)


def choose(condition: Tree, a: Tree, b: Tree) -> Tree:
    return a if a is b else apply("choose", condition, a, b)


def ordered(trees: Iterable[Tree]) -> list[Tree]:
    """Those that vary least come first."""
    return sorted(trees, key=lambda tree: tree.order)


def total(trees: Iterable[Tree]) -> Tree:
    return sum(ordered(trees), ZERO)


def walk(roots: Iterable[Tree], stop: Callable[[Tree], bool] = lambda _: False) -> list[Tree]:
    """Each part once, after its operands. It does not look inside those where it is to `stop`."""
    seen: dict[Tree, None] = {}

    def visit(tree: Tree) -> None:
        if tree not in seen:
            for each in () if stop(tree) else tree.operands:
                visit(each)
            seen[tree] = None

    for root in roots:
        visit(root)
    return list(seen)


def fields_in(roots: Iterable[Tree]) -> list[Field]:
    return list(dict.fromkeys(tree.value[0] for tree in walk(roots) if tree.operation == "field"))
