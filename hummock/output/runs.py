"""A run's fields as an xarray Dataset: from its folder, or from a model in memory."""

import json
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol

import cftime
import netCDF4
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.periodic import Periodicity
from hummock.meshes.sphere import from_cf
from hummock.output.files import Table
from hummock.output.netcdf import library_path, require_format
from hummock.output.schema import PLACES, Schema
from hummock.output.variables import COORDINATES, VECTORS, Variable
from hummock.settings.units import DEFAULT_START, format_time, is_date, months, parse_date, quantity
from hummock.settings.values import suggestion
from hummock.support.calendars import model_time, seconds_from

if TYPE_CHECKING:
    import xarray as xr


class HasFields(Protocol):
    def to_xarray(self) -> "xr.Dataset": ...


# A run's folder or one of its files, what `open_run` or `Model.to_xarray` gives, or a model.
type Source = "str | Path | xr.Dataset | HasFields"
# One record, or several consecutive time means that are to be taken as one.
type Record = int | range
CASE_FILE = "resolved-case.toml"
ABSENT = {
    "fields": "the folder holds no run",
    "means": "output.mean writes it if set to true",
    "drifters": "a run writes it if drifters.file is set",
}


def _decoded(raw: "xr.Dataset", start: str, calendar: str) -> "xr.Dataset":
    import xarray as xr

    # NumPy's dates have the modern calendar, and at this precision only some centuries.
    usual = calendar in ("standard", "proleptic_gregorian") and 1700 < parse_date(start)[0] < 2200
    coder = xr.coders.CFDatetimeCoder(use_cftime=not usual)
    # A tracer's units are the user's own text, even if they read "days since formation".
    dates: Any = {name: "face" not in variable.dims and coder for name, variable in raw.variables.items()}
    try:
        data = xr.decode_cf(raw, decode_times=dates, decode_timedelta=False)
    except (ValueError, OverflowError) as error:
        last = format_time(float(abs(raw["time"]).max()))
        raise HummockError(f"the run's times, which reach {last}, cannot be turned into dates") from error
    data = data.set_coords(
        [name for place in PLACES for axis in COORDINATES if (name := f"{place}_{axis}") in data]
    )
    data.set_close(raw.close)
    return data


def from_schema(schema: Schema, record: Mapping[str, Any]) -> "xr.Dataset":
    import xarray as xr

    variables = {
        name: (e.dims, np.asarray([record[name]] if e.values is None else e.values, e.kind), e.attributes)
        for name, e in schema.entries.items()
    }
    time = schema.entries["time"].attributes
    return _decoded(
        xr.Dataset(variables, attrs=schema.attributes), time["units"].split("since ")[1], time["calendar"]
    )


def open_run(
    folder: str | Path, part: Literal["fields", "means", "drifters", "diagnostics"] = "fields"
) -> "xr.Dataset":
    """Open a stored run as an xarray Dataset, whose values are read when they are used.

    Args:
        folder: The run's output folder, or one of its NetCDF files.
        part: Which results to open: the fields, their time means, the buoys' tracks or the diagnostics.
    """
    import xarray as xr

    folder = Path(folder)
    if part not in (*ABSENT, "diagnostics"):
        raise HummockError(f"a run has fields, means, drifters and diagnostics, but no {part}")
    path = folder if folder.is_file() else folder / f"{'fields' if part == 'diagnostics' else part}.nc"
    if not path.is_file():
        raise HummockError(f"there is no {path}; {ABSENT[path.stem]}")
    try:
        with netCDF4.Dataset(library_path(path)) as file:
            require_format(path, file)
            units, calendar = file["time"].units, file["time"].calendar
            if not file["time"].size:
                raise HummockError(f"{path} has no records yet")
    except OSError as error:
        raise HummockError(f"cannot read {path}: {error.strerror}") from None
    if part == "diagnostics":
        if not (rows := Table(path.with_name("diagnostics.csv")).rows()):
            raise HummockError(f"{path.with_name('diagnostics.csv')} is missing or empty")
        raw = xr.Dataset({name: ("time", [row[name] for row in rows]) for name in rows[0]})
        raw["time"].attrs.update(units=units, calendar=calendar)
    else:
        raw = xr.open_dataset(path.absolute(), engine="netcdf4", decode_cf=False)
    data = _decoded(raw, units.split("since ")[1], calendar)
    data.encoding["source"] = str(path)
    return data


def per_carrier(amount: np.ndarray, carrier: np.ndarray) -> np.ndarray:
    """Their ratio, which is 0 where there is no ice, as in the state, and NaN where either is unknown."""
    return np.divide(amount, carrier, out=0.0 * amount, where=carrier != 0)


class Run:
    """What pictures and other analyses need of a source.

    Attributes:
        is_whole: whether it was given by its name, rather than as a Dataset that may be a part of it.
        seconds: the model time of each record.
        variables: the fields that it has, and those that follow from them.
    """

    def __init__(self, source: Source) -> None:
        self.is_whole = isinstance(source, str | Path)
        if isinstance(source, str | Path):
            source = open_run(source)
        data: Any = source if hasattr(source, "data_vars") else getattr(source, "to_xarray", lambda: None)()
        if data is None or "face_nodes" not in data:
            raise HummockError(
                "expected a run's folder, a Model, or a Dataset that includes its mesh; "
                "under MPI, only rank 0 gets such a Dataset"
            )
        self.data: xr.Dataset = data
        self.path = Path(data.encoding["source"]) if "source" in data.encoding else None
        self.label = (
            str(self.path.parent if self.path.name == "fields.nc" else self.path)
            if self.path
            else "the model"
        )
        self.mesh = {
            str(name): v.to_numpy()
            for name, v in data.variables.items()
            if "time" not in v.dims and str(name).startswith(PLACES) and "bounds" not in str(name)
        }
        self.projection = from_cf(data["crs"].attrs) if "crs" in data else None
        self.periodicity = Periodicity.stored_in(self.mesh)
        self._find_times()
        self.variables = {
            str(name): Variable(
                str(v.dims[-1]),
                v.attrs.get("units", "1"),
                v.attrs.get("long_name", name),
                v.attrs.get("standard_name"),
                v.attrs.get("cell_methods"),
            )
            for name, v in data.data_vars.items()
            if v.dims[-1:] in (("edge",), ("face",)) and not str(name).startswith(("edge_", "face_"))
        }
        self.stored = list(self.variables)
        # A tracer may have the name of a vector or of a component.
        on_edges = {name for name, variable in self.variables.items() if variable.location == "edge"}
        self.vectors = {
            name: parts[:2]
            for name, parts in VECTORS.items()
            if set(parts[:2]) <= on_edges and name not in self.stored
        }
        self.vectors |= {"speed": self.vectors["velocity"]} if "velocity" in self.vectors else {}
        for name, (x, _) in self.vectors.items():
            self.variables.setdefault(name, Variable("face", self.variables[x].units, name.replace("_", " ")))
        if {"divergence", "shear"} <= set(self.variables):
            self.variables.setdefault("total_deformation", Variable("face", "s-1", "total deformation"))

    def _find_times(self) -> None:
        import xarray as xr

        time = self.data["time"]
        units = time.encoding.get("units", f"seconds since {DEFAULT_START}")
        calendar = time.encoding.get("calendar") or getattr(
            time.to_numpy().ravel()[0], "calendar", "standard"
        )
        self.start = cftime.num2date(0, units, calendar)
        self.seconds = self.seconds_of(time).reshape(-1)
        bounds: xr.DataArray | None = self.data.get("time_bounds")
        self.bounds = (
            None if bounds is None or "face" in bounds.dims else self.seconds_of(bounds).reshape(-1, 2)
        )

    def seconds_of(self, dates: "xr.DataArray") -> np.ndarray:
        values = dates.to_numpy()
        if values.dtype.kind == "M":
            return (values - np.datetime64(self.start.isoformat())) / np.timedelta64(1, "s")
        seconds = cftime.date2num(values.ravel(), f"seconds since {self.start}")
        return np.reshape(seconds, values.shape).astype(float)

    @property
    def shows_dates(self) -> bool:
        """Whether pictures label its times with dates. On the Earth they do even if those are the default."""
        said = json.loads(self.data.attrs.get("hummock_settings", "{}")).get("time.dated")
        return bool(said) or self.projection is not None or str(self.start) != f"{DEFAULT_START} 00:00:00"

    def date(self, seconds: float) -> cftime.datetime:
        return cftime.num2date(round(seconds), f"seconds since {self.start}", self.start.calendar)

    def period(self, record: Record) -> list[float]:
        """The model time of an instant, or the start and end of a mean."""
        records = np.atleast_1d(record)
        if self.bounds is None:
            return [self.seconds[records[0]]]
        return [self.bounds[records[0], 0], self.bounds[records[-1], 1]]

    def when(self, record: Record) -> str:
        texts = [
            str(self.date(t))[:16] if self.shows_dates else f"t = {format_time(t)}"
            for t in self.period(record)
        ]
        return texts[0] if self.bounds is None else f"mean from {texts[0]} to {texts[1]}"

    def model_time(self, time: object) -> float:
        """The seconds that a duration or a date stands for."""
        try:
            if is_date(time):
                return seconds_from(self.start, parse_date(time))
            if months(time):
                return model_time(self.start, str(time))
            return quantity(time, "time")
        except ValueError as error:
            raise HummockError(f"time: {error}; it may also be a date") from None

    def record(self, time: object = None) -> int:
        """The last record, or that nearest a model time or a date."""
        if time is None:
            return len(self.seconds) - 1
        wanted, spans = self.model_time(time), self.seconds if self.bounds is None else self.bounds
        record = int(abs(self.seconds - np.clip(wanted, spans.min(), spans.max())).argmin())
        if not spans.min() - 1 <= wanted <= spans.max() + 1:
            warnings.warn(
                f"{self.label} does not reach {time}; its nearest record is taken, {self.when(record)}",
                stacklevel=3,
            )
        return record

    def require(self, name: str) -> Variable:
        if name not in self.variables:
            hint = suggestion(name, self.variables) or f"; it has {', '.join(self.variables)}"
            raise HummockError(f"{self.label} has no variable {name}{hint}")
        return self.variables[name]

    def raw(self, name: str, record: Record) -> np.ndarray:
        self.require(name)
        if isinstance(record, range):
            return self._joined(name, record)
        variable = self.data[name]
        return np.asarray(variable.isel(time=record) if "time" in variable.dims else variable, float)

    def _joined(self, name: str, records: range) -> np.ndarray:
        """The mean over several time means, as the run would have written it."""
        assert self.bounds is not None
        carrier, lengths = self.variables[name].carrier, np.diff(self.bounds).ravel()
        amount, weight = np.zeros((2, self.data[name].shape[-1]))
        for record in records:
            share = lengths[record] * (self.raw(carrier, record) if carrier and carrier in self.stored else 1)
            amount += share * self.raw(name, record)
            weight += share
        return per_carrier(amount, weight)

    def on_faces(self, name: str, record: Record) -> np.ndarray:
        """A field's mean over each face. That of a vector is the length of its mean."""
        self.require(name)
        if name not in self.stored:
            parts = self.vectors.get(name, ("divergence", "shear"))
            return np.hypot(*(self.on_faces(part, record) for part in parts))
        values = self.raw(name, record)
        return (
            values
            if self.variables[name].location == "face"
            else values[self.mesh["face_edges"]].mean(axis=1)
        )

    @property
    def is_global(self) -> bool:
        return bool(self.projection and not self.projection.hemisphere)

    @property
    def corners(self) -> np.ndarray:
        return np.column_stack([self.mesh["node_x"], self.mesh["node_y"]])[self.mesh["face_nodes"]]

    def at(self, name: str, record: Record, cells: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """A stored field at places in cells. One on edges is linear between their midpoints."""
        values = self.raw(name, record)
        if self.variables[name].location == "face":
            return values[cells]
        # A face's edge i lies opposite its corner i + 2.
        return ((1 - 2 * np.roll(shares, 1, axis=1)) * values[self.mesh["face_edges"][cells]]).sum(axis=1)
