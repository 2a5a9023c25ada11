"""Where the derivatives of a cost are added up, and how a form adds to them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from hummock.forms.pointwise import Value
from hummock.solvers.compiler import tree
from hummock.solvers.compiler.cache import compile_form
from hummock.solvers.compiler.translator import Translator


class Ghosts:
    """Moves values between the owners and the ghosts of an index map. Arrays may go on past both."""

    def __init__(self, index_map: Any, width: int = 1) -> None:
        self._buffer = la.vector(index_map, width) if index_map.comm.size > 1 else None
        self._owned = index_map.size_local * width

    def collect(self, values: np.ndarray) -> None:
        """Add what the ghosts have to their owners, and leave them 0."""
        if (buffer := self._buffer) is not None:
            local = values.reshape(-1)[: len(buffer.array)]
            buffer.array[:] = local
            buffer.scatter_reverse(la.InsertMode.add)
            local[: self._owned], local[self._owned :] = buffer.array[: self._owned], 0.0

    def share(self, values: np.ndarray) -> None:
        """Give the ghosts their owners' values."""
        if (buffer := self._buffer) is not None:
            local = values.reshape(-1)[: len(buffer.array)]
            buffer.array[:] = local
            buffer.scatter_forward()
            local[:] = buffer.array

    def complete(self, values: np.ndarray) -> None:
        self.collect(values)
        self.share(values)


class Derivatives:
    """An array for each Function or Constant that is wanted, of the shape of its own.

    Each rank adds its own terms, to ghosts too. So a value is whole only once it has been collected.
    """

    def __init__(self) -> None:
        self._arrays: dict[Value, np.ndarray] = {}
        self._ghosts: dict[int, Ghosts] = {}

    def want(self, *data: Value) -> None:
        """Several that are given together stand for one quantity, and share an array."""
        values = np.zeros(data[0].x.array.size if isinstance(data[0], fem.Function) else 1)
        self._arrays |= dict.fromkeys(data, self._arrays.get(data[0], values))

    def __contains__(self, data: Value) -> bool:
        return data in self._arrays

    def __getitem__(self, data: Value) -> np.ndarray:
        return self._arrays[data]

    def ghosts(self, f: fem.Function) -> Ghosts:
        if (key := id(f.function_space)) not in self._ghosts:
            dofmap = f.function_space.dofmap
            self._ghosts[key] = Ghosts(dofmap.index_map, dofmap.index_map_bs)
        return self._ghosts[key]

    def collected(self, f: fem.Function) -> np.ndarray:
        """Its array, whole for the owned values and 0 for the ghosts. Collective."""
        self.ghosts(f).collect(self[f])
        return self[f]

    def by_leaf(self, translator: Translator, but: tuple[Value, ...]) -> dict[tree.Tree, np.ndarray]:
        """The arrays by the leaves that stand for their data in trees."""
        found: dict[tree.Tree, np.ndarray] = {}
        for data, values in self._arrays.items():
            if not any(data is each for each in but):
                leaves = leaves_of(data, translator)
                found |= dict(zip(leaves, values.reshape(-1, len(leaves)).T, strict=True))
        return found


def leaves_of(data: Value, translator: Translator) -> Sequence[tree.Tree]:
    """One for each component of a Constant, or of a Function by cell or by node."""
    if isinstance(data, fem.Constant):
        return translator.given(data) or ()
    field = translator.field(data, nodal=True)
    return [tree.field(field, n) for n in range(field.values.shape[2])]


def data_in(form: ufl.Form) -> list[Value]:
    return [*form.coefficients(), *form.constants()]


class FormDerivatives:
    """Adds those of a functional, by all that is wanted of its data `but` these."""

    def __init__(self, form: ufl.Form, derivatives: Derivatives, but: tuple[Value, ...] = ()) -> None:
        self._adders: list[Callable[[], object]] = []
        for data in data_in(form):
            if data not in derivatives or any(data is each for each in but):
                continue
            if isinstance(data, fem.Constant):
                variable = ufl.variable(data)
                slope, add = ufl.diff(ufl.replace(form, {data: variable}), variable), _add_scalar
            else:
                slope, add = ufl.derivative(form, data), fem.assemble_vector
            if not (slope := ufl.algorithms.expand_derivatives(slope)).empty():
                compiled = compile_form(slope, form.ufl_domain().ufl_cargo().comm)
                self._adders.append(partial(add, derivatives[data], compiled))

    def __call__(self) -> None:
        for add in self._adders:
            add()


def _add_scalar(values: np.ndarray, form: fem.Form) -> None:
    values += fem.assemble_scalar(form)
