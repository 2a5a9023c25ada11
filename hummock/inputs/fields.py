"""A model's inputs: filling its fields from their sources, and checking what arrives."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import cftime
import numpy as np
from dolfinx import fem

from hummock.errors import HummockError
from hummock.forms.spaces import Spaces, node_coordinates
from hummock.inputs.arrays import with_sources
from hummock.inputs.domain import domain_of
from hummock.inputs.finite import require_finite
from hummock.inputs.forcing import (
    FunctionReader,
    Reader,
    Sites,
    Source,
    Steady,
    Wanted,
    bind,
    in_si,
)
from hummock.inputs.table import InputTable
from hummock.inputs.times import calendar_name, in_calendar
from hummock.meshes.sphere import Stereographic
from hummock.settings.case import PARAMETERS
from hummock.settings.inputs import ANY, QUANTITIES
from hummock.settings.units import DEFAULT_START, format_time, parse_date
from hummock.support.parallel import together

# Samples this many seconds apart still follow the day's cycle and the tides.
LONGEST_SAMPLING = 3 * 3600


def _require_range(rows: np.ndarray, sites: Sites, adjective: str = "") -> None:
    kind = QUANTITIES[sites.quantity]
    if (kind.least, kind.most) == ANY:
        return
    bad = np.flatnonzero((rows[:, 0] < kind.least) | (rows[:, 0] > kind.most))
    if bad.size:
        allowed = (
            f"at least {kind.least:g}"
            if math.isinf(kind.most)
            else f"between {kind.least:g} and {kind.most:g}"
        )
        raise HummockError(
            f"the {adjective}{sites.key} is {rows[bad[0], 0]:g} at {sites.name(bad[0])}, "
            f"but must be {allowed}" + ("" if kind.si == "1" else f" {kind.si}")
        )


@dataclass(frozen=True)
class Input:
    """A field as the user gave it, and what kind of quantity it is."""

    quantity: str
    field: Any
    per_ice_area: bool | None = None


@dataclass(frozen=True)
class ForcedField:
    """Keeps `rows` equal to a reader's values for each substep, or `at_end` of it."""

    reader: Reader
    rows: np.ndarray
    sites: Sites
    at_end: bool
    momentum: bool


class Inputs:
    """All methods but `sites` are collective.

    `earlier` is the date of the state from `initial.run`, and whether that is a real date. `dated` says
    whether `start` is one, rather than a count from the default.
    """

    def __init__(
        self,
        spaces: Spaces,
        projection: Stereographic | None,
        fields: Mapping[str, Input],
        start: object,
        calendar: str | None,
        earlier: tuple[cftime.datetime, bool] | None,
        densities: Mapping[str, float],
    ) -> None:
        self._comm, self.domain = spaces.comm, domain_of(spaces.mesh, projection, densities)
        given = with_sources({key: i.field for key, i in fields.items()}, spaces.mesh)
        self.fields = {key: replace(i, field=in_si(given[key], i.quantity, key)) for key, i in fields.items()}
        self.nodes, self.centroids = node_coordinates(spaces.nodal), node_coordinates(spaces.cell)
        self.nodes.flags.writeable = self.centroids.flags.writeable = False
        self._cell_nodes = spaces.nodal.dofmap.list
        self.table = InputTable(self._comm)
        self.table.add("mesh")
        self._prepared: dict[str, Any] = {}
        self._forced: dict[str, ForcedField] = {}
        self._reviewed: dict[str, int] = {}
        self._filled: set[str] = set()
        # The input whose first record gave the start, if one did.
        self._dating: str | None = None
        self.start = self._find_start(start, calendar, earlier)
        self.dated = start is not None or self._dating is not None or bool(earlier and earlier[1])

    def _source(self, key: str) -> Any:
        if key not in self._prepared:
            each = self.fields[key]
            wanted = Wanted(each.quantity, key, self.domain, each.per_ice_area)
            self._prepared[key] = (
                each.field.prepare(wanted, self._comm) if isinstance(each.field, Source) else each.field
            )
        return self._prepared[key]

    def _find_start(
        self, start: object, calendar: str | None, earlier: tuple[cftime.datetime, bool] | None
    ) -> cftime.datetime:
        """What is not given comes from an earlier run, or the first field with dates."""
        first, reason = (earlier[0], "the date of initial.run") if earlier else (None, "the default")
        if (start is None or calendar is None) and not (earlier and earlier[1]):
            for key in self.fields:
                if isinstance(source := self._source(key), Source) and (found := source.first_date()):
                    first, reason, self._dating = found, f"the first record of the {key}", key
                    break
        calendar = calendar_name(calendar or (first.calendar if first else "standard"))
        try:
            numbers = parse_date(start) if start is not None else first or parse_date(DEFAULT_START)
        except ValueError as error:
            raise HummockError(f"time.start: {error}") from None
        if (date := in_calendar(numbers, calendar)) is None:
            raise HummockError(
                f"time.start: the {calendar} calendar has no date {start or first or DEFAULT_START}"
            )
        if start is not None:
            reason, self._dating = "as given", None
        self.table.add("start", f"{date} in the {calendar} calendar, {reason}")
        return date

    def sites(self, key: str, x: np.ndarray | None = None) -> Sites:
        """Where an input or a function of the state is wanted: by default at the nodes, or the centroids."""
        each = self.fields.get(key, Input(key, None))
        if x is None:
            x = (
                self.nodes
                if each.quantity in QUANTITIES and QUANTITIES[each.quantity].vector
                else self.centroids
            )
        return Sites(each.quantity, key, self.domain, each.per_ice_area, x, self.start)

    def connect(
        self,
        key: str,
        rows: np.ndarray,
        x: np.ndarray | None = None,
        at_end: bool = False,
        momentum: bool = False,
    ) -> Reader:
        """From now on `update` keeps these rows, one for each site, equal to the input."""
        sites, source = self.sites(key, x), self._source(key)
        with together(self._comm, f"cannot set up the {key}"):
            reader = bind(source, sites)
        self._forced[key] = ForcedField(reader, rows, sites, at_end, momentum)
        self.table.add(key, *reader.heading)
        return reader

    def release(self, key: str) -> None:
        """Leave this field to someone else."""
        self._forced.pop(key, None)
        self.table.replace(key, "from the coupled ocean")

    def update(self, start: float, end: float, centred: bool = False, midway: bool = False) -> None:
        """Fill the rows for the substep between these model times.

        If `centred`, what drives the momentum is that of the end, where it is solved, and the rest is that of
        the middle, which stands for the mean. Subcycles of real time take all of it `midway`.
        """
        # Just short of the end, since a function that changes there would give the next step's value.
        solved, mean = (end - 8 * math.ulp(end), (start + end) / 2) if centred else (start, start)
        if midway:
            solved = mean = (start + end) / 2
        with together(self._comm, "the forcing failed"):
            for key, field in self._forced.items():
                if not (field.reader.steady and key in self._filled):
                    self._fill(field, end if field.at_end else solved if field.momentum else mean)
        for key, field in self._forced.items():
            if self._reviewed.get(key) != field.reader.reads:
                self._review(field, field.rows)

    def _fill(self, field: ForcedField, time: float) -> None:
        field.reader.fill(time, field.rows)
        require_finite(field.rows, field.sites)
        if field.sites.quantity != "depth" and not field.reader.from_files:
            _require_range(field.rows, field.sites)
        self._filled.add(field.sites.key)

    def fill_parameters(self, time: float) -> None:
        """Fill the fields of `Physics`, which the output needs before any step has filled them."""
        for key in PARAMETERS:
            if field := self._forced.get(key):
                try:
                    with together(self._comm, f"cannot set up the {key}"):
                        self._fill(field, time)
                except HummockError:
                    if field.reader.steady or not field.reader.from_files:
                        raise
                    # A resumed run's files need not go back to time 0. A run that needs it is refused then.
                    field.rows[:] = np.nan

    def varies(self, key: str) -> bool:
        """Whether this is an input that changes in time."""
        return key in self._forced and not self._forced[key].reader.steady

    @property
    def steady(self) -> bool:
        """Whether what drives the momentum stays as it is."""
        driving = [field for field in self._forced.values() if field.at_end or field.momentum]
        return "ocean" in self._forced and all(field.reader.steady for field in driving)

    def covering(self) -> dict[str, np.ndarray]:
        """The inputs that cover the whole mesh, with a row of present values for each cell."""
        return {
            key: field.rows[self._cell_nodes].mean(axis=1) if field.sites.x is self.nodes else field.rows
            for key, field in self._forced.items()
            if field.sites.x is self.nodes or field.sites.x is self.centroids
        }

    def _review(self, field: ForcedField, rows: np.ndarray | None) -> None:
        self.table.review(field.sites, field.reader, rows, "" if field.reader.steady else " at the start")
        if rows is not None:
            self._reviewed[field.sites.key] = field.reader.reads

    def require(self, first: float, last: float) -> None:
        """Refuse a run over these times unless the files cover them, and the mesh at the start."""
        for key, field in self._forced.items():
            # A user's function may count on being called once in each step.
            source = self._prepared[key]
            rows = (
                None if callable(source) or callable(getattr(source, "function", None)) else field.rows.copy()
            )
            with together(self._comm, "cannot check the forcing"):
                field.reader.require(first, last)
                if rows is not None:
                    field.reader.fill(first, rows)
            self._review(field, rows)

    def doubt_skipping(self, seconds: float) -> None:
        """Warn of files whose records would be passed over, if they were read once in so many seconds."""
        for key, field in self._forced.items():
            if seconds > LONGEST_SAMPLING and seconds >= 2 * field.reader.interval:
                text = (
                    f"it has a record every {format_time(field.reader.interval)}, but is read only every "
                    f'{format_time(seconds)}; time.substeps = "auto" takes in all of them'
                )
                self.table.doubt(key, text, field.reader.label)

    def set_initial(self, key: str, target: fem.Function) -> Reader:
        """Fill a function from a constant, a function of x or a file, and check it."""
        field, sites = self._source(key), self.sites(key)
        rows = target.x.array.reshape(-1, target.function_space.dofmap.index_map_bs)
        with together(self._comm, f"cannot set up the {key}"):
            reader = bind(Steady(field) if callable(field) else field, sites)
            reader.require(0.0, 0.0)
            reader.fill(0.0, rows)
        self._check(key, rows)
        if reader.from_files and not reader.steady:
            if self._dating and self.fields[self._dating].quantity in (
                "thickness",
                "concentration",
                "velocity",
            ):
                reader.notes.warn(
                    f"its first record, of {self.start}, is taken; {key}.time or time.start chooses another, "
                    "and initial.run goes on from the end of a run"
                )
            else:
                reader.notes.add(f"taken at the start, {self.start}")
        if key != "velocity" or reader.from_files or self._comm.allreduce(rows.any()):
            self.table.review(sites, reader, rows, "")
        return reader

    def accept(self, key: str, rows: np.ndarray) -> None:
        """Check initial values that came as an array, and enter them in the table."""
        self._check(key, rows)
        sites = self.sites(key)
        self.table.review(sites, FunctionReader(lambda x, t: rows, sites, "an array"), rows, "")

    def _check(self, key: str, rows: np.ndarray) -> None:
        """Refuse initial values that the quantity cannot have."""
        with together(self._comm, f"cannot set up the {key}"):
            require_finite(rows, self.sites(key))
            _require_range(rows, self.sites(key), "initial ")
