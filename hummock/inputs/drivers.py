"""A model's inputs: filling its fields from their sources, and checking what arrives."""

import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from dolfinx import fem

from ..errors import HummockError
from ..forms.spaces import Spaces, node_coordinates
from ..meshes.distribute import bounds
from ..parallel import on_root, together
from ..units import parse_date
from .forcing import Field, Reader, Sites, Source, Steady, bind, describe_range
from .times import calendar_name, in_calendar

DEFAULT_START = "2000-01-01"
ON_NODES = ("wind", "ocean", "velocity")


def require_finite(values: np.ndarray, sites: Sites) -> None:
    """Raise HummockError, on this rank alone, naming a place where `values` is not finite."""
    if math.isfinite(np.vdot(values, values)):
        return
    bad = np.flatnonzero(~(abs(values.reshape(sites.x.shape[1], -1)) < 1e140).all(axis=1))
    raise HummockError(f"the {sites.quantity.replace('_', ' ')} is not finite at {sites.name(bad[0])}")


def find_start(start: object, calendar: str | None, fields: Mapping[str, Field | None]) -> Any:
    """The date at model time 0. What is not given comes from the first field that has dates."""
    first = None
    if start is None or calendar is None:
        dates = (field.first_date(name) for name, field in fields.items() if isinstance(field, Source))
        first = next((date for date in dates if date is not None), None)
    calendar = calendar_name(calendar or (first.calendar if first else "standard"))
    try:
        numbers = parse_date(start) if start is not None else first or parse_date(DEFAULT_START)
    except ValueError as error:
        raise HummockError(f"time.start: {error}") from None
    if (date := in_calendar(numbers, calendar)) is None:
        raise HummockError(
            f"time.start: the {calendar} calendar has no date {start or first or DEFAULT_START}"
        )
    return date


class Inputs:
    """All methods but `sites` are collective."""

    def __init__(
        self,
        spaces: Spaces,
        projection: Any,
        start: object,
        calendar: str | None,
        fields: Mapping[str, Field | None],
    ) -> None:
        self._comm, self._projection, self._fields = spaces.comm, projection, fields
        self.nodes, self.centroids = node_coordinates(spaces.nodal), node_coordinates(spaces.cell)
        self.nodes.flags.writeable = self.centroids.flags.writeable = False
        self.start = on_root(self._comm, "cannot find the start", lambda: find_start(start, calendar, fields))
        self._box = bounds(spaces.mesh)
        corners = (
            bounds(spaces.mesh, projection.lonlat(spaces.mesh.geometry.x.T).T) if projection else self._box
        )
        self._extent = describe_range(np.transpose(corners), projection is not None)
        self._drivers: dict[str, tuple[Reader, np.ndarray, Sites]] = {}
        self._filled: set[str] = set()
        self._told: set[str] = set()

    def sites(self, quantity: str) -> Sites:
        x = self.nodes if quantity in ON_NODES else self.centroids
        return Sites(quantity, x, self._projection, self.start, self._box, self._extent)

    def drive(self, name: str, target: fem.Function) -> None:
        """From now on `update` keeps this function equal to its source."""
        field, sites = self._fields[name], self.sites(name)
        assert field is not None
        with together(self._comm, f"cannot set up the {name}"):
            rows = target.x.array.reshape(-1, target.function_space.dofmap.index_map_bs)
            self._drivers[name] = bind(field, sites), rows, sites

    def release(self, name: str) -> None:
        """Leave this field to someone else."""
        self._drivers.pop(name, None)

    def update(self, t: float) -> None:
        with together(self._comm, "the forcing failed"):
            for name, (reader, rows, sites) in self._drivers.items():
                if not (reader.steady and name in self._filled):
                    reader.fill(t, rows)
                    require_finite(rows, sites)
                    self._filled.add(name)

    def require(self, first: float, last: float) -> None:
        """Refuse a run over these times unless the files cover them, and the mesh at the start."""
        with together(self._comm, "cannot check the forcing"):
            for reader, rows, _ in self._drivers.values():
                if reader.from_files:
                    reader.require(first, last)
                    reader.fill(first, np.empty_like(rows))
        for reader, _, _ in self._drivers.values():
            self._tell(reader.notes())

    def set_initial(self, name: str, target: fem.Function, most: float) -> Reader:
        """Fill a tracer from a constant, a function of x or a file, and check its range."""
        field, sites, values = self._fields[name], self.sites(name), target.x.array
        assert field is not None
        with together(self._comm, f"cannot set up the {name}"):
            reader = bind(Steady(field) if callable(field) else field, sites)
            reader.require(0.0, 0.0)
            reader.fill(0.0, values[:, None])
            require_finite(values, sites)
            for index in np.flatnonzero((values < 0) | (values > most))[:1]:
                allowed = "at least 0" if math.isinf(most) else f"between 0 and {most:g}"
                raise HummockError(
                    f"the initial {name} is {values[index]:g} at {sites.name(index)}, but must be {allowed}"
                )
        self._tell(reader.notes())
        return reader

    def _tell(self, notes: dict[str, float]) -> None:
        everyones = self._comm.gather(notes) or []
        for text in {text: None for part in everyones for text in part if text not in self._told}:
            distance = max(part.get(text, 0.0) for part in everyones)
            warnings.warn(text + f", from up to {distance / 1e3:.3g} km away" * bool(distance), stacklevel=2)
            self._told.add(text)
