"""A model's inputs: filling its fields from their sources, and checking what arrives."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import cftime
import numpy as np
from dolfinx import fem

from hummock.errors import HummockError
from hummock.forms.spaces import Spaces, node_coordinates
from hummock.inputs.forcing import Reader, Sites, Source, Steady, bind, describe_range, in_si
from hummock.inputs.settings import QUANTITIES
from hummock.inputs.times import calendar_name, in_calendar
from hummock.meshes.distribute import bounds
from hummock.meshes.sphere import PolarStereographic
from hummock.parallel import on_root, together
from hummock.units import DEFAULT_START, parse_date


def require_finite(values: np.ndarray, sites: Sites) -> None:
    """Raise HummockError, on this rank alone, naming a place where `values` is not finite."""
    if math.isfinite(np.vdot(values, values)):
        return
    bad = np.flatnonzero(~(abs(values.reshape(sites.x.shape[1], -1)) < 1e140).all(axis=1))
    raise HummockError(f"the {sites.key.replace('_source', ' source')} is not finite at {sites.name(bad[0])}")


def _require_range(rows: np.ndarray, sites: Sites, adjective: str = "") -> None:
    kind = QUANTITIES[sites.quantity]
    bad = np.flatnonzero((rows[:, 0] < kind.least) | (rows[:, 0] > kind.most))
    if bad.size:
        allowed = (
            f"at least {kind.least:g}"
            if math.isinf(kind.most)
            else f"between {kind.least:g} and {kind.most:g}"
        )
        raise HummockError(
            f"the {adjective}{sites.key} is {rows[bad[0], 0]:g} at {sites.name(bad[0])}, "
            f"but must be {allowed}"
        )


@dataclass(frozen=True)
class Input:
    """A field as the user gave it, and what kind of quantity it is."""

    quantity: str
    field: Any


@dataclass(frozen=True)
class Driver:
    """Keeps `rows` equal to a reader's values at the start of each step, or `at_end`."""

    reader: Reader
    rows: np.ndarray
    sites: Sites
    at_end: bool


def find_start(
    start: object,
    calendar: str | None,
    fields: Mapping[str, Input],
    earlier: tuple[cftime.datetime, bool] | None,
) -> cftime.datetime:
    """The date at model time 0. What is not given comes from an earlier run, or the first field with dates.

    `earlier` is the end of that run, and whether it was a real date rather than the default's.
    """
    first = None
    if start is None or calendar is None:
        dates = (
            each.field.first_date(each.quantity, key)
            for key, each in fields.items()
            if isinstance(each.field, Source)
        )
        first = earlier[0] if earlier else None
        if not (earlier and earlier[1]):
            first = next((date for date in dates if date is not None), first)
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
        projection: PolarStereographic | None,
        fields: Mapping[str, Input],
        start: object,
        calendar: str | None,
        earlier: tuple[cftime.datetime, bool] | None,
    ) -> None:
        self._comm, self._projection = spaces.comm, projection
        self.fields = {key: Input(i.quantity, in_si(i.field, i.quantity, key)) for key, i in fields.items()}
        self.nodes, self.centroids = node_coordinates(spaces.nodal), node_coordinates(spaces.cell)
        self.nodes.flags.writeable = self.centroids.flags.writeable = False
        self.start = on_root(
            self._comm, "cannot find the start", lambda: find_start(start, calendar, fields, earlier)
        )
        self._box = bounds(spaces.mesh)
        corners = (
            bounds(spaces.mesh, projection.lonlat(spaces.mesh.geometry.x.T).T) if projection else self._box
        )
        self._extent = describe_range(np.transpose(corners), projection is not None)
        self._drivers: dict[str, Driver] = {}
        self._filled: set[str] = set()
        self._told: set[str] = set()

    def sites(self, key: str, x: np.ndarray | None = None) -> Sites:
        """Where an input or a function of the state is wanted: by default at the nodes, or the centroids."""
        quantity = self.fields[key].quantity if key in self.fields else key
        if x is None:
            x = self.nodes if quantity in QUANTITIES and QUANTITIES[quantity].vector else self.centroids
        return Sites(quantity, key, x, self._projection, self.start, self._box, self._extent)

    def drive(self, key: str, rows: np.ndarray, x: np.ndarray | None = None, at_end: bool = False) -> Reader:
        """From now on `update` keeps these rows, one for each site, equal to the input."""
        sites = self.sites(key, x)
        with together(self._comm, f"cannot set up the {key}"):
            reader = bind(self.fields[key].field, sites)
        self._drivers[key] = Driver(reader, rows, sites, at_end)
        return reader

    def release(self, key: str) -> None:
        """Leave this field to someone else."""
        self._drivers.pop(key, None)

    def update(self, start: float, end: float) -> None:
        """Fill the rows for the step between these model times."""
        with together(self._comm, "the forcing failed"):
            for key, driver in self._drivers.items():
                if not (driver.reader.steady and key in self._filled):
                    driver.reader.fill(end if driver.at_end else start, driver.rows)
                    require_finite(driver.rows, driver.sites)
                    if driver.sites.quantity in ("thickness", "concentration"):
                        _require_range(driver.rows, driver.sites)
                    self._filled.add(key)

    def require(self, first: float, last: float) -> None:
        """Refuse a run over these times unless the files cover them, and the mesh at the start."""
        with together(self._comm, "cannot check the forcing"):
            for driver in self._drivers.values():
                if driver.reader.from_files:
                    driver.reader.require(first, last)
                    driver.reader.fill(first, np.empty_like(driver.rows))
        for driver in self._drivers.values():
            self._tell(driver.reader.notes())

    def set_initial(self, key: str, target: fem.Function) -> Reader:
        """Fill a function from a constant, a function of x or a file, and check it."""
        field, sites = self.fields[key].field, self.sites(key)
        rows = target.x.array.reshape(-1, target.function_space.dofmap.index_map_bs)
        with together(self._comm, f"cannot set up the {key}"):
            reader = bind(Steady(field) if callable(field) else field, sites)
            reader.require(0.0, 0.0)
            reader.fill(0.0, rows)
        self.check(key, rows)
        self._tell(reader.notes())
        return reader

    def check(self, key: str, rows: np.ndarray) -> None:
        """Refuse initial values that the quantity cannot have."""
        with together(self._comm, f"cannot set up the {key}"):
            require_finite(rows, self.sites(key))
            _require_range(rows, self.sites(key), "initial ")

    def _tell(self, notes: dict[str, float]) -> None:
        everyones = self._comm.gather(notes) or []
        for text in {text: None for part in everyones for text in part if text not in self._told}:
            distance = max(part.get(text, 0.0) for part in everyones)
            warnings.warn(
                f"{text}, from up to {distance / 1e3:.3g} km away" if distance else text, stacklevel=2
            )
            self._told.add(text)
