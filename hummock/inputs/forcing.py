"""What drives the ice, and how each kind of source fills a field."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.inputs.settings import QUANTITIES, Field
from hummock.meshes.sphere import PolarStereographic
from hummock.settings import checked, is_constant
from hummock.values import bounded


@dataclass(frozen=True)
class Sites:
    """The points at which a quantity is wanted, and what is needed to place them on Earth."""

    # What kind of quantity it is, and the case key that gives it.
    quantity: str
    key: str
    x: np.ndarray
    projection: PolarStereographic | None
    start: cftime.datetime
    # The whole mesh's bounding box, and its range in words.
    box: tuple[np.ndarray, np.ndarray]
    extent: str

    def require_geographic(self) -> PolarStereographic:
        if self.projection is None:
            raise HummockError(
                f"the {self.key} is given by longitude and latitude, but the mesh is on a plane; "
                "use a geographic mesh, or give the mesh's coordinate system in mesh.crs"
            )
        return self.projection

    @cached_property
    def lonlat(self) -> np.ndarray:
        return self.require_geographic().lonlat(self.x)

    def name(self, index: int) -> str:
        """Where a point is, for a message."""
        if self.projection is None:
            return "x = {:.6g} km, y = {:.6g} km".format(*self.x[:, index] / 1e3)
        return "longitude {:.3f}, latitude {:.3f}".format(*self.lonlat[:, index])


def describe_range(points: Any, geographic: bool) -> str:
    """The range of two rows of coordinates, in degrees or metres, for a message."""
    limits = np.array([limit(row) for row in points for limit in (np.nanmin, np.nanmax)])
    if geographic:
        return "longitudes {:.1f} to {:.1f} and latitudes {:.1f} to {:.1f}".format(*limits)
    return "x = {:.6g} to {:.6g} km and y = {:.6g} to {:.6g} km".format(*limits / 1e3)


class Reader(ABC):
    """A source tied to some sites."""

    steady = False
    from_files = False
    per_ice_area = False

    @abstractmethod
    def fill(self, t: float, out: np.ndarray) -> None:
        """Write the values at model time t into `out`, which has a row for each site."""

    def require(self, first: float, last: float) -> None:
        """Raise HummockError unless there are values for all of these model times."""
        return

    def notes(self) -> dict[str, float]:
        """What the user should be told, each with a distance in metres or 0."""
        return {}


class Source(ABC):
    """A source that has to know its sites beforehand."""

    @abstractmethod
    def bind(self, sites: Sites) -> Reader: ...

    def first_date(self, quantity: str, key: str) -> cftime.datetime | None:
        return None

    def describe(self) -> str:
        """What a checkpoint remembers, to notice that the forcing has changed."""
        return "a function"


@dataclass(frozen=True)
class Steady(Source):
    """A function of x alone, which is evaluated once rather than in every step."""

    function: Callable[[np.ndarray], Any]

    def bind(self, sites: Sites) -> Reader:
        return FunctionReader(lambda x, t: self.function(x), sites, steady=True)


@dataclass(frozen=True)
class Geographic(Source):
    """A function of (longitude, latitude, t), in degrees, whose vectors point east and north."""

    function: Callable[[np.ndarray, np.ndarray, float], Any]

    def bind(self, sites: Sites) -> Reader:
        lon, lat = sites.lonlat
        if not QUANTITIES[sites.quantity].vector:
            return FunctionReader(lambda x, t: self.function(lon, lat, t), sites)
        cos, sin = sites.require_geographic().from_geographic(sites.x, 1.0, 0.0)

        def along_the_map(x: np.ndarray, t: float) -> Any:
            east, north = self.function(lon, lat, t)
            return cos * east - sin * north, sin * east + cos * north

        return FunctionReader(along_the_map, sites)


class FunctionReader(Reader):
    def __init__(
        self, function: Callable[[np.ndarray, float], Any], sites: Sites, steady: bool = False
    ) -> None:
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
    or `NetCDF` files. x has the shape (2, n), in metres, and t is the model time in seconds.
    """

    wind: Field = (0.0, 0.0)
    ocean: Field = (0.0, 0.0)
    depth: Field | None = None
    thickness_source: Field | None = None
    concentration_source: Field | None = None


def in_si(field: Any, quantity: str, key: str) -> Any:
    """A field with any text such as "10 m/s" read into a number."""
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
        return FunctionReader(field, sites)
    return FunctionReader(lambda x, t: field, sites, steady=True)


def describe(field: Field | None) -> str:
    if isinstance(field, Source):
        return field.describe()
    if field is None:
        return "none"
    if is_array(field):
        return "an array"
    return "a function" if callable(field) else str(np.asarray(field, float).tolist())
