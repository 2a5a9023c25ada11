"""What drives the ice, and how each kind of source fills a field."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.inputs.domain import Domain
from hummock.meshes.sphere import Stereographic
from hummock.settings.inputs import QUANTITIES
from hummock.settings.keys import Field, checked, is_constant
from hummock.settings.values import bounded
from hummock.support.notes import Notes

THICKNESS_MEANINGS = {
    True: "per area of ice (floe thickness), so it is multiplied by the concentration",
    False: "volume per area of sea, so it is not multiplied by the concentration",
}


@dataclass(frozen=True)
class Wanted:
    """A kind of quantity, and the case key that gives it.

    `per_ice_area` is the user's word on a thickness.
    """

    quantity: str
    key: str
    domain: Domain
    per_ice_area: bool | None

    def require_geographic(self) -> Stereographic:
        if self.domain.projection is None:
            raise HummockError(
                f"the {self.key} is given by longitude and latitude, but the mesh is on a plane; "
                "use a geographic mesh, or give the mesh's coordinate system in mesh.crs"
            )
        return self.domain.projection


@dataclass(frozen=True)
class Sites(Wanted):
    """The (2, n) points at which it is wanted, and the date at model time 0.

    What is `observed` may have gaps, which stay NaN, and each of its records counts only at its own time.
    """

    x: np.ndarray
    start: cftime.datetime
    observed: bool = False

    @cached_property
    def lonlat(self) -> np.ndarray:
        return self.require_geographic().lonlat(self.x)

    def name(self, index: int) -> str:
        """Where a point is, for a message."""
        if self.domain.projection is None:
            return "x = {:.6g} km, y = {:.6g} km".format(*self.x[:, index] / 1e3)
        return "longitude {:.3f}, latitude {:.3f}".format(*self.lonlat[:, index])


def span_of(rows: np.ndarray, within: tuple[float, float] = (np.inf, -np.inf)) -> tuple[float, float]:
    """The least and largest of some scalars or lengths of vectors, and of an earlier such pair."""
    sizes = np.hypot(*rows.T) if rows.shape[1] == 2 else rows[:, 0]
    return sizes.min(initial=within[0]), sizes.max(initial=within[1])


class Reader(ABC):
    """A source tied to some sites.

    Attributes:
        label, heading, notes: what it is, for messages and for the table of inputs.
        reads: the records that it has read so far, which is the same on all ranks.
        interval: the usual time between its records, in s.
        signs: how many of its depths are above the sea, and how many below.
        span: the least and the largest size in those records.
    """

    steady = False
    interval = np.inf
    from_files = False
    per_ice_area = False
    sign_given = False
    total_precipitation = False

    def __init__(self, *heading: str) -> None:
        self.label, self.heading, self.notes = "", list(heading), Notes()
        self.reads, self.signs, self.span = 0, np.zeros(2, int), (np.inf, -np.inf)

    @abstractmethod
    def fill(self, t: float, out: np.ndarray) -> None:
        """Write the values at model time t into `out`, which has a row for each site."""

    def require(self, first: float, last: float) -> None:
        """Raise HummockError unless there are values for all of these model times."""
        return

    def periods(self, first: float, last: float) -> list[tuple[float, float, float]]:
        """The beginning, time and end of each record between these model times, but not at the first."""
        return []

    def worded(self, text: str) -> str:
        """A message about it, whose remedy is a case key, as its user is to read it."""
        return text

    def fill_distance(self) -> float:
        """The farthest that a missing value has been fetched from, in metres."""
        return 0.0


class Source:
    """A source that has to know its sites beforehand."""

    def prepare(self, wanted: Wanted, comm: MPI.Comm) -> "Source":
        """Do once, for all ranks, what does not depend on the sites. Collective."""
        return self

    def bind(self, sites: Sites) -> Reader:
        raise NotImplementedError

    def first_date(self) -> cftime.datetime | None:
        return None

    def describe(self) -> str:
        """What a checkpoint remembers, to notice that the forcing has changed."""
        return "a function"


@dataclass(frozen=True)
class Steady(Source):
    """A function of x alone, which is evaluated once rather than in every step."""

    function: Callable[[np.ndarray], Any]

    def bind(self, sites: Sites) -> Reader:
        return FunctionReader(lambda x, t: self.function(x), sites, "a function of x", steady=True)


@dataclass(frozen=True)
class Geographic(Source):
    """A function of (longitude, latitude, t), in degrees, whose vectors point east and north.

    A constant (east, north) will do too. On a plane, those are x and y.
    """

    function: Callable[[np.ndarray, np.ndarray, float], Any] | Sequence[float | str]

    def bind(self, sites: Sites) -> Reader:
        given, vector = self.function, QUANTITIES[sites.quantity].vector
        constant: Any = None if callable(given) else given
        if constant is not None and not (vector and sites.domain.projection):
            return bind(constant, sites)
        lon, lat = sites.lonlat
        cos, sin = sites.require_geographic().from_geographic(sites.x, 1.0, 0.0)

        def along_the_map(x: np.ndarray, t: float) -> Any:
            value = given(lon, lat, t) if callable(given) else constant
            if not vector:
                return value
            east, north = value
            return cos * east - sin * north, sin * east + cos * north

        if constant is None:
            return FunctionReader(along_the_map, sites, "a function of longitude, latitude and t")
        reader = FunctionReader(
            along_the_map, sites, f"constant{_components(constant, sites, 'east', 'north')}", True
        )
        low, high = sites.domain.box
        if np.any(constant) and (low < 0).all() and (high > 0).all():
            reader.notes.add("east and north rotate around the pole, so it is not uniform there")
        return reader

    def describe(self) -> str:
        return "a function" if callable(self.function) else f"east and north {describe(self.function)}"


class FunctionReader(Reader):
    """`what` describes the function. Its vectors are along the mesh's axes."""

    def __init__(
        self, function: Callable[[np.ndarray, float], Any], sites: Sites, what: str, steady: bool = False
    ) -> None:
        super().__init__(what)
        self._function, self._sites, self.steady = function, sites, steady

    def fill(self, t: float, out: np.ndarray) -> None:
        value = self._function(self._sites.x, t)
        count, width = out.shape
        try:
            if value is None:
                raise TypeError
            for column, component in zip(out.T, value if width > 1 else [value], strict=True):
                column[:] = component
        except (TypeError, ValueError):
            what = "two components, each" if width > 1 else "one component:"
            got = f"an array of shape {value.shape}" if isinstance(value, np.ndarray) else f"{value!r:.60}"
            raise HummockError(
                f"{self._sites.key} must have {what} a number or an array with a value for "
                f"each of the {count} points in x; it is {got}"
            ) from None


@dataclass(frozen=True, kw_only=True)
class Forcing:
    """Wind and ocean current in m/s, depth in m, and the sources Q_h in m/s and Q_A in 1/s.

    Each is a constant such as 10 or "10 m/s", a function of (x, t), a `Steady` or `Geographic` function,
    `NetCDF` files, or an xarray DataArray or a pair of them. x has the shape (2, n), in metres, and t is the
    model time in seconds.

    Thermodynamics takes the air's temperature in K and specific humidity in kg/kg, the downward radiation in
    W/m², the snowfall in kg/m²/s, and a wind speed if that is not the wind's own. `sea_level`, in m, gives
    the tilt of the sea, which otherwise balances the current. The mixed layer is restored to
    `sea_temperature`, in K, over the `restoring_time` of `Thermodynamics`, with the weight `restoring_mask`.
    """

    wind: Field = (0.0, 0.0)
    ocean: Field = (0.0, 0.0)
    depth: Field | None = None
    thickness_source: Field | None = None
    concentration_source: Field | None = None
    air_temperature: Field | None = None
    humidity: Field | None = None
    shortwave: Field | None = None
    longwave: Field | None = None
    snowfall: Field | None = None
    wind_speed: Field | None = None
    sea_level: Field | None = None
    sea_temperature: Field | None = None
    restoring_mask: Field | None = None


def in_si(field: Any, quantity: str, key: str) -> Any:
    """A field with any text such as "10 m/s" read into a number."""
    if isinstance(field, Geographic) and not callable(field.function):
        return Geographic(in_si(field.function, quantity, key))
    if isinstance(field, str):
        return checked(key, bounded(QUANTITIES[quantity].dimension), field)
    if isinstance(field, list | tuple) and is_constant(field):
        return tuple(in_si(part, quantity, key) for part in field)
    return field


def is_array(field: Any) -> bool:
    """Whether a field is given as values by face or by edge."""
    return not (field is None or callable(field) or isinstance(field, Source) or is_constant(field))


def is_floe_thickness(thickness: object, reader: Reader | None, concentration: Reader | None) -> bool:
    """Whether a thickness is per area of ice: its file says so, or it is a constant beside observed ice."""
    constant = thickness is None or is_constant(thickness)
    return bool((reader and reader.per_ice_area) or (constant and concentration and concentration.from_files))


def bind(field: Field, sites: Sites) -> Reader:
    if isinstance(field, Source):
        return field.bind(sites)
    if callable(field):
        reader = FunctionReader(field, sites, "a function of x and t")
        if sites.domain.projection and QUANTITIES[sites.quantity].vector:
            reader.notes.add("its components are along the map's x and y, not east and north")
        return reader
    reader = FunctionReader(
        lambda x, t: field, sites, f"constant{_components(field, sites, 'x', 'y')}", steady=True
    )
    if (
        (projection := sites.domain.projection)
        and isinstance(field, tuple | np.ndarray)
        and np.size(field) == 2
        and np.any(field)
    ):
        middle = np.mean(sites.domain.box, axis=0)
        east, north = projection.to_geographic(middle, *np.asarray(field, float))
        lon, lat = projection.lonlat(middle)
        reader.notes.add(
            f"those are the map's axes, not east and north: at longitude {lon:.1f}, "
            f"latitude {lat:.1f} it points "
            f"{np.degrees(np.arctan2(east, north)) % 360:.0f} degrees clockwise from north; "
            f"{sites.key}.east and {sites.key}.north give a geographic one"
        )
    return reader


def _components(field: Any, sites: Sites, first: str, second: str) -> str:
    if np.shape(field) != (2,) or not QUANTITIES[sites.quantity].vector:
        return ""
    along = "along " if first == "x" else ""
    return f", {field[0]:g} m/s {along}{first} and {field[1]:g} m/s {along}{second}"


def describe(field: Field | None) -> str:
    if isinstance(field, Source):
        return field.describe()
    if field is None:
        return "none"
    if is_array(field):
        return "an array"
    return "a function" if callable(field) else str(np.asarray(field, float).tolist())
