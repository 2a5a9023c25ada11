"""Filling a model's fields from their sources, and checking what arrives."""

import math

import numpy as np
from dolfinx import fem

from ..errors import HummockError
from .forcing import Field, Sites, Source, Steady, bind


def require_finite(name: str, values: np.ndarray, sites: Sites) -> None:
    """Raise HummockError, on this rank alone, naming a place where `values` is not finite."""
    with np.errstate(all="ignore"):
        if math.isfinite(np.vdot(values, values)):
            return
        rows = values.reshape(sites.x.shape[1], -1)
        bad = np.flatnonzero(~(abs(rows) < 1e140).all(axis=1))
    raise HummockError(f"the {name} is not finite at {sites.name(bad[0])}")


class Driver:
    """Keeps one function equal to its source. It does not communicate."""

    def __init__(self, field: Field, sites: Sites, target: fem.Function) -> None:
        self._sites, self.target = sites, target
        self._rows = target.x.array.reshape(-1, target.function_space.dofmap.index_map_bs)
        self.reader = bind(field, sites)
        self._filled = False

    def update(self, t: float) -> None:
        if not (self._filled and self.reader.steady):
            self.reader.fill(t, self._rows)
            require_finite(self._sites.quantity.replace("_", " "), self._rows, self._sites)
            self._filled = True


def set_initial(field: Field, sites: Sites, target: fem.Function, most: float) -> None:
    """Fill a tracer from a constant, a function of x or a file, and check its range."""
    if callable(field) and not isinstance(field, Source):
        field = Steady(field)
    Driver(field, sites, target).update(0.0)
    values = target.x.array
    for index in np.flatnonzero((values < 0) | (values > most))[:1]:
        allowed = "at least 0" if math.isinf(most) else f"between 0 and {most:g}"
        raise HummockError(
            f"the initial {sites.quantity} is {values[index]:g} at {sites.name(index)}, but must be {allowed}"
        )
