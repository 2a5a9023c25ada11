"""A law with memory, checked and translated for the kernel."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from hummock.errors import HummockError, SettingError
from hummock.forms import penalty
from hummock.forms.memory import Cell
from hummock.forms.parameters import TRACE
from hummock.forms.pointwise import Value
from hummock.solvers.compiler.algebra import replace_fixed
from hummock.solvers.compiler.routines import Routine, Trees, routine
from hummock.solvers.compiler.tree import Field, Tree
from hummock.solvers.momentum.fused.forces import Stored
from hummock.solvers.problem import Problem

# The stiffest ice is looked for among these thicknesses in m, by so small a strain rate in so short a time.
THICKNESSES, SLOW, BRIEF = (0.1, 1.0, 20.0), 1e-9, 1e-6


class TranslatedLaw:
    """Attributes:
    names: those of its variables, in the order in which the routines take them.
    dt: the length of a subcycle.
    heal: the variables after a substep's healing, from those before it and its length.
    """

    open_water_is_slack = True

    def __init__(self, problem: Problem) -> None:
        assert problem.elastic
        self._problem, self._law, self.names = problem, problem.elastic, list(problem.elastic.variables)
        self.remarks: list[str] = []
        ice, size = problem.ice, fem.Function(problem.spaces.cell)
        self.dt, size.x.array[:] = fem.Constant(problem.spaces.mesh, 1.0), np.sqrt(problem.cells.area)
        problem.translator.name(self.dt, "subcycle")
        problem.translator.name(size, "cell_size")
        # The law's result is not used in open water, but must be a number there.
        h, A = (ufl.max_value(f, TRACE) for f in (ice.thickness, ice.concentration))
        self._cell = Cell(h, A, size, ice.physics.ice_density)

        # A law without variables still has an array of them.
        count = max(len(self.names), 1)
        self._subcycle = self._routine("subcycle", self._advanced, stress=3, strain=3, variables=count)
        self.heal = self._routine("heal", self._healed, variables=count, seconds=0)
        self._fixed = fixed = Stored("fixed")
        self._results: dict[str, Trees] = {
            name: replace_fixed(trees, fixed)
            if isinstance(trees, Tree)
            else [replace_fixed(tree, fixed) for tree in trees]
            for name, trees in self._subcycle.results.items()
        }
        self.sizes = {"VARIABLES": len(self.names), "LAW_FIXED": len(fixed.values)}

    @contextmanager
    def _blaming(self, method: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # a user's code can raise anything
            cause = error if isinstance(error, HummockError) else f"{type(error).__name__}: {error}"
            raise SettingError(f"rheology: {type(self._law).__name__}.{method}: {cause}") from error

    def _routine(self, method: str, function: Callable[..., Mapping[str, Value]], **sizes: int) -> Routine:
        with self._blaming(method):
            return routine(self._problem.translator, method, "", function, sizes, own=True)

    def _by_name(self, variables: Value) -> dict[str, Value]:
        return {name: variables[n] for n, name in enumerate(self.names)}

    def _in_order(self, old: Value, new: Any) -> list[Value]:
        if not isinstance(new, Mapping):
            raise SettingError("it must return the variables as a dict by their names")
        if unknown := [name for name in new if name not in self.names]:
            raise SettingError(f"it returns {unknown[0]!r}, which is not among the law's `variables`")
        return _scalars("each variable", (self._by_name(old) | dict(new)).values())

    def _advanced(self, stress: Value, strain: Value, variables: Value) -> dict[str, Value]:
        found = self._law.subcycle(stress, strain, self._by_name(variables), self._cell, self.dt)
        if not isinstance(found, tuple | list) or len(found) != 4:
            raise SettingError(
                "it must return the stress, the variables, the bulk modulus and the share kept"
            )
        if len(new := _scalars("each part of the stress", found[0])) != 3:
            raise SettingError(f"the stress must have three parts, not {len(new)}")
        modulus, kept = _scalars("the bulk modulus and the share kept", found[2:])
        results = {"new_stress": new, "new_variables": self._in_order(variables, found[1])}
        return results | {"modulus": modulus, "kept": kept}

    def _healed(self, variables: Value, seconds: Value) -> dict[str, Value]:
        healed = self._law.heal(self._by_name(variables), self._cell, seconds)
        return {"healed": self._in_order(variables, healed)}

    def routines(self) -> dict[str, list[Routine]]:
        name, given = type(self._law).__name__, {**self._subcycle.arguments, "fixed": self._fixed.array}
        in_cells = [
            Routine("fix_law", "What is fixed in a cell in a substep.", {}, {"fixed": self._fixed.values}),
            Routine("law_subcycle", f"{name}.subcycle.", given, self._results),
        ]

        def traction(old: Value, moduli: Value, slope: Value, kept: Value) -> dict[str, Value]:
            return {
                "q": penalty.elastic_traction(old, moduli, self._problem.ice.penalty, slope, kept, self.dt)
            }

        sizes = {"old": 2, "moduli": 2, "slope": 2, "kept": 0}
        on_edges = routine(
            self._problem.translator, "elastic_traction", "From forms/penalty.py.", traction, sizes
        )
        return {"cell": in_cells, "none": [on_edges]}

    def largest_moduli(self) -> np.ndarray:
        """K and G of each local cell, in the stiffest compact ice whose variables are 0 or at their ends."""
        count, ranges = self._problem.cells.count, self._law.variables.values()
        states = {(0.0,) * max(len(ranges), 1)}
        states |= {tuple(x if math.isfinite(x) else 0.0 for x in ends) for ends in zip(*ranges, strict=True)}
        largest, self.dt.value = np.zeros((2, count)), BRIEF
        for h, variables in itertools.product(THICKNESSES, states):
            ice = {"thickness": h, "concentration": 1.0}

            def read(field: Field, part: int, ice: Mapping[str, Any] = ice) -> Any:
                return ice.get(field.name, field.values[:, 0, part])

            found = self._subcycle(count, (0.0,) * 3, (-SLOW, SLOW, SLOW), variables, read=read)
            K, G, other_G = abs(found[:3]) / (SLOW * BRIEF)
            # Unlike fmax, these hand on a NaN.
            largest = np.maximum(largest, [np.maximum(K, found[-2]), np.maximum(G, other_G)])
        return largest


def _scalars(what: str, values: Any) -> list[Value]:
    scalars = list(map(ufl.as_ufl, values))
    if any(each.ufl_shape for each in scalars):
        raise SettingError(f"{what} must be a scalar")
    return scalars
