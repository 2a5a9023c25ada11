"""From UFL expressions to trees."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import cached_property

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import LowerCompoundAlgebra, apply_algebra_lowering
from ufl.algorithms.apply_derivatives import apply_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from hummock.errors import SolverError
from hummock.forms.pointwise import Value
from hummock.forms.spaces import Spaces, node_coordinates
from hummock.solvers.compiler import tree
from hummock.solvers.compiler.cache import compile_expression
from hummock.solvers.compiler.tree import ONE, ZERO, Field, Tree, apply

CENTROID = np.full((1, 2), 1 / 3)
# By UFL's name of a class, the operation that takes its operands as they are.
FUNCTIONS = "sqrt abs exp ln sin cos tan sinh cosh tanh asin acos atan atan2 erf"
SAME = {name: name for name in FUNCTIONS.split()}
SAME |= {"max_value": "max", "min_value": "min", "lt": "less", "le": "at most", "eq": "equal"}
SAME |= {"and_condition": "and", "or_condition": "or", "not_condition": "not"}
SAME |= {"bessel_j": "each_jn", "bessel_y": "each_yn"}
LOWERING = LowerCompoundAlgebra()
DATA = (fem.Function, fem.Constant)
# Powers up to this that are multiples of a half become products and roots.
LARGEST_POWER = 16


class NotPointwiseError(SolverError):
    """The expression needs more of the velocity than its value at the point. The message says what."""


class Translator:
    """Knows the data of one model, and which trees stand for them.

    `names` has those of some Functions and Constants. Others are numbered in the order of their making.
    """

    def __init__(self, spaces: Spaces, names: Mapping[Value, str]) -> None:
        self._spaces, self._names = spaces, dict(names)
        self._given: dict[Value, Sequence[Tree]] = {}
        self._arguments: set[Value] = set()
        self._derived: dict[tuple[Value, bytes], Field] = {}
        self._symbol_spaces: dict[tuple[int, ...], ufl.FunctionSpace] = {}
        self._fields: dict[Value, Field | None] = {}

    def name(self, data: Value, name: str) -> None:
        self._names[data] = name

    def bind(self, expression: Value, trees: Sequence[Tree]) -> None:
        """Let these trees stand for the components of a terminal, or for a power."""
        self._given[expression] = trees
        if any(each.varies & tree.Varies.ITERATE for each in trees):
            self._arguments.add(expression)

    def symbol(self, trees: Tree | Sequence[Tree]) -> Value:
        """A UFL scalar or vector that stands for these."""
        shape = () if isinstance(trees, Tree) else (len(trees),)
        if shape not in self._symbol_spaces:
            element = self._spaces.cell.ufl_element()
            element = basix.ufl.blocked_element(element, shape) if shape else element
            self._symbol_spaces[shape] = ufl.FunctionSpace(self._spaces.mesh.ufl_domain(), element)
        symbol = ufl.Coefficient(self._symbol_spaces[shape])
        self.bind(symbol, [trees] if isinstance(trees, Tree) else trees)
        return symbol

    def __call__(
        self, values: Sequence[Value], points: np.ndarray = CENTROID, nodal: bool = False, own: bool = False
    ) -> list[Tree]:
        """The trees of some scalars. Collective.

        Args:
            points: Where in the reference cell they will be evaluated.
            nodal: Whether they may have fields at the velocity's nodes, or need those at the points.
            own: Whether they are a user's, whose numbers are left out of the code.
        """
        scalars = list(map(ufl.as_ufl, values))
        data = {t for e in scalars if own for t in traverse_unique_terminals(e) if isinstance(t, DATA)}
        for each in sorted(data, key=lambda t: (isinstance(t, ufl.Constant), t.count())):
            self._name_of(each)
        run = _Translation(self, points, nodal, own)
        return [run.scalar(e, (), {}) for e in scalars]

    def _name_of(self, data: Value) -> str:
        if data not in self._names:
            self._names[data] = self._new_name(getattr(data, "name", "constant"))
        return self._names[data]

    def _new_name(self, hint: str) -> str:
        word = re.sub(r"[^a-z]+", "_", hint.lower()).strip("_")
        return f"{'field' if word in ('', 'f') else word}_{len(self._names) + len(self._derived)}"

    def given(self, expression: Value) -> Sequence[Tree] | None:
        if isinstance(expression, fem.Constant) and expression not in self._given:
            views = expression.value.reshape(-1, 1)
            names = [
                self._name_of(expression) + (f"_{n}" if len(views) > 1 else "") for n in range(len(views))
            ]
            self._given[expression] = list(map(tree.constant, names, views))
        return self._given.get(expression)

    @cached_property
    def _position(self) -> Field:
        return Field("position", np.ascontiguousarray(node_coordinates(self._spaces.nodal).T)[:, None], True)

    def _stored(self, f: fem.Function) -> Field | None:
        """The function's own array, if it has a row for each cell or for each of the velocity's nodes."""
        theirs, element = f.function_space, f.ufl_element()
        scalar = element.sub_elements[0] if element.block_size > 1 else element
        for space in (self._spaces.cell, self._spaces.nodal):
            if theirs.mesh is space.mesh and scalar == space.ufl_element() and not element.is_symmetric:
                known = any(theirs is each for each in (space, self._spaces.velocity))
                if known or space.mesh.comm.allreduce(
                    np.array_equal(theirs.dofmap.list, space.dofmap.list), MPI.LAND
                ):
                    values = f.x.array.reshape(-1, 1, element.block_size)
                    return Field(self._name_of(f), values, space is self._spaces.nodal)
        return None

    def field(self, expression: Value, points: np.ndarray = CENTROID, nodal: bool = False) -> Field:
        """Data that are fixed during a solve. FFCx evaluates those that are not in an array already."""
        if self._arguments.intersection(traverse_unique_terminals(expression)):
            what = "a derivative" if isinstance(expression, classes.Derivative) else type(expression).__name__
            raise NotPointwiseError(f"it takes {what} of the velocity or of the test function")
        if isinstance(expression, fem.Function):
            if expression not in self._fields:
                self._fields[expression] = self._stored(expression)
            if (stored := self._fields[expression]) and (nodal or not stored.nodal):
                return stored
        if isinstance(expression, ufl.SpatialCoordinate) and nodal:
            return self._position
        points = CENTROID if ufl.checks.is_cellwise_constant(expression) else points
        if (key := (expression, points.tobytes())) not in self._derived:
            self._derived[key] = self._derive(expression, points)
        return self._derived[key]

    def _derive(self, expression: Value, points: np.ndarray) -> Field:
        mesh = self._spaces.mesh
        try:
            compiled = compile_expression(expression, points, mesh.comm)
        except SolverError as error:
            raise NotPointwiseError(f"{expression} cannot be evaluated at a point") from error
        cells = np.arange(len(self._spaces.cell.dofmap.list), dtype=np.int32)
        values = np.zeros((len(cells), len(points), math.prod(expression.ufl_shape)))

        def refresh() -> None:
            values[:] = compiled.eval(mesh, cells).reshape(values.shape)

        refresh()
        sources = tuple(t for t in traverse_unique_terminals(expression) if isinstance(t, DATA))
        name = self._new_name(self._names.get(expression, type(expression).__name__))
        return Field(name, values, False, refresh if sources else None, sources)


class _Translation:
    """Goes through one expression, a component at a time. `indices` has the values of its free indices."""

    def __init__(self, translator: Translator, points: np.ndarray, nodal: bool, own: bool) -> None:
        self._translator, self._points, self._nodal, self._own = translator, points, nodal, own
        # Each is kept with its expression, so that no other gets that one's id.
        self._found: dict[tuple[int, ...], tuple[Tree, Value]] = {}

    def scalar(self, e: Value, component: tuple[int, ...], indices: dict[int, int]) -> Tree:
        key = (id(e), *component, *(indices[i] for i in e.ufl_free_indices))
        if key not in self._found:
            self._found[key] = self._translate(e, component, indices), e
        return self._found[key][0]

    def _translate(self, e: Value, component: tuple[int, ...], indices: dict[int, int]) -> Tree:
        kind, operands = type(e)._ufl_handler_name_, e.ufl_operands

        def operand(n: int, part: tuple[int, ...] = component) -> Tree:
            return self.scalar(operands[n], part, indices)

        if (not operands or kind == "power") and (given := self._translator.given(e)):
            return given[_flat(component, e.ufl_shape)]
        match kind:
            case "zero" | "imag":
                return ZERO
            case "int_value" | "float_value":
                # UFL writes a difference with a factor of −1.
                return (tree.number if self._own and e.value() != -1 else tree.literal)(e.value())
            case "identity":
                return ONE if component[0] == component[1] else ZERO
            case "indexed":
                fixed = classes.FixedIndex
                return operand(
                    0, tuple(int(i) if isinstance(i, fixed) else indices[i.count()] for i in operands[1])
                )
            case "component_tensor":
                bound = {i.count(): n for i, n in zip(operands[1], component, strict=True)}
                return self.scalar(operands[0], (), indices | bound)
            case "index_sum":
                terms = (indices | {e.index().count(): n} for n in range(e.dimension()))
                return sum((self.scalar(operands[0], component, each) for each in terms), ZERO)
            case "list_tensor":
                return operand(component[0], component[1:])
            case "variable" | "conj" | "real":
                return operand(0)
            case "sum":
                return operand(0) + operand(1)
            case "product":
                return operand(0) * operand(1)
            case "division":
                return operand(0) / operand(1, ())
            case "power":
                return _power(operand(0), operand(1))
            case "conditional":
                return tree.choose(operand(0, ()), operand(1), operand(2))
            case "gt" | "ge":
                return apply("less" if kind == "gt" else "at most", operand(1), operand(0))
            case "ne":
                return apply("not", apply("equal", operand(0), operand(1)))
        if kind in SAME:
            return apply(SAME[kind], *map(operand, range(len(operands))))
        if isinstance(e, classes.CompoundTensorOperator):
            return self.scalar(LOWERING(e, *operands), component, indices)
        # A derivative is taken inwards, until it acts on a function itself.
        if (
            isinstance(e, classes.Derivative)
            and (inwards := apply_derivatives(apply_algebra_lowering(e))) != e
        ):
            return self.scalar(inwards, component, indices)
        data = self._translator.field(e, self._points, self._nodal)
        return tree.field(data, _flat(component, e.ufl_shape))


def _flat(component: tuple[int, ...], shape: tuple[int, ...]) -> int:
    return int(np.ravel_multi_index(component, shape)) if len(shape) > 1 else sum(component)


def _power(base: Tree, exponent: Tree) -> Tree:
    n = exponent.value if exponent.operation in ("literal", "number") else math.inf
    if abs(n) > LARGEST_POWER or 2 * n % 1:
        return apply("power", base, exponent)
    result = math.prod([base] * int(abs(n)), start=apply("sqrt", base) if n % 1 else ONE)
    return result if n >= 0 else ONE / result
