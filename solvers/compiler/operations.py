"""The operations of a tree: each in NumPy, in the C of vectors.h, and with its derivative."""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hummock.solvers.compiler.tree import ONE, ZERO, Tree, apply, choose, walk


class Operation(NamedTuple):
    """`slopes` gives the derivatives by each operand, from the result and the operands.

    One with a `precedence` is written in C with the operator `code`, and any other with that function.
    """

    compute: Callable[..., Any]
    code: str
    slopes: Callable[..., Sequence[Tree]] | None = None
    precedence: int = 0


def _special(name: str) -> Callable[..., Any]:
    def compute(*operands: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*operands)

    return compute


def _bessel(name: str, code: str) -> Operation:
    def slopes(_: Tree, n: Tree, x: Tree) -> Sequence[Tree]:
        return ZERO, 0.5 * (apply(code, n - 1, x) - apply(code, n + 1, x))

    return Operation(_special(name), code, slopes)


def _arcsine_slope(x: Tree) -> Tree:
    return ONE / apply("sqrt", ONE - x * x)


OPERATIONS = {
    "add": Operation(operator.add, "+", lambda r, a, b: (ONE, ONE), 5),
    "multiply": Operation(operator.mul, "*", lambda r, a, b: (b, a), 6),
    "divide": Operation(operator.truediv, "/", lambda r, a, b: (ONE / b, -r * (ONE / b)), 6),
    "negate": Operation(operator.neg, "-", lambda r, a: (-ONE,), 7),
    "sqrt": Operation(np.sqrt, "root", lambda r, a: (0.5 * (ONE / r),)),
    "abs": Operation(np.abs, "magnitude", lambda r, a: (choose(apply("less", a, ZERO), -ONE, ONE),)),
    # As the processor's instructions do, these give the first if either is not a number.
    "max": Operation(lambda a, b: np.where(b > a, b, a), "larger"),
    "min": Operation(lambda a, b: np.where(b < a, b, a), "smaller"),
    "choose": Operation(np.where, "choose"),
    "less": Operation(operator.lt, "<", None, 4),
    "at most": Operation(operator.le, "<=", None, 4),
    "equal": Operation(operator.eq, "==", None, 4),
    "and": Operation(np.logical_and, "&", None, 2),
    "or": Operation(np.logical_or, "|", None, 2),
    "not": Operation(np.logical_not, "~", None, 7),
    "power": Operation(np.power, "power", lambda r, a, b: (b * apply("power", a, b - 1), r * apply("ln", a))),
    "exp": Operation(np.exp, "exponential", lambda r, a: (r,)),
    "ln": Operation(np.log, "logarithm", lambda r, a: (ONE / a,)),
    "tanh": Operation(np.tanh, "hyperbolic_tangent", lambda r, a: (ONE - r * r,)),
    "sinh": Operation(np.sinh, "each_sinh", lambda r, a: (apply("cosh", a),)),
    "cosh": Operation(np.cosh, "each_cosh", lambda r, a: (apply("sinh", a),)),
    "sin": Operation(np.sin, "each_sin", lambda r, a: (apply("cos", a),)),
    "cos": Operation(np.cos, "each_cos", lambda r, a: (-apply("sin", a),)),
    "tan": Operation(np.tan, "each_tan", lambda r, a: (1 + r * r,)),
    "asin": Operation(np.arcsin, "each_asin", lambda r, a: (_arcsine_slope(a),)),
    "acos": Operation(np.arccos, "each_acos", lambda r, a: (-_arcsine_slope(a),)),
    "atan": Operation(np.arctan, "each_atan", lambda r, a: (ONE / (1 + a * a),)),
    "atan2": Operation(np.arctan2, "each_atan2", lambda r, y, x: (x / (x * x + y * y), -y / (x * x + y * y))),
    "erf": Operation(_special("erf"), "each_erf", lambda r, a: (2 / math.pi**0.5 * apply("exp", -a * a),)),
    "each_jn": _bessel("jv", "each_jn"),
    "each_yn": _bessel("yv", "each_yn"),
}
CONDITIONS = ("less", "at most", "equal", "and", "or", "not")


def derivatives(roots: Sequence[Tree], variable: Tree) -> list[Tree]:
    """Those of these trees by a leaf."""
    found = {variable: ONE}
    for tree in walk(roots, stop=lambda tree: bool(variable.varies & ~tree.varies)):
        changes = [found.get(each, ZERO) for each in tree.operands]
        if tree.operation in CONDITIONS or all(change is ZERO for change in changes):
            continue
        if tree.operation == "choose":
            found[tree] = choose(tree.operands[0], *changes[1:])
        elif tree.operation in ("max", "min"):
            found[tree] = choose(apply("equal", tree, tree.operands[0]), *changes)
        else:
            slopes = OPERATIONS[tree.operation].slopes
            assert slopes
            found[tree] = sum(map(operator.mul, slopes(tree, *tree.operands), changes), ZERO)
    return [found.get(root, ZERO) for root in roots]
