"""The grid that a GRIB message describes: where its points lie, and in what order it stores them."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

# The keys of the spacing along x and y, by the kind of projection.
SPACINGS = {
    "polar_stereographic": ("DxInMetres", "DyInMetres"),
    "lambert": ("DxInMetres", "DyInMetres"),
    "lambert_lam": ("DxInMetres", "DyInMetres"),
    "albers": ("DxInMetres", "DyInMetres"),
    "mercator": ("DiInMetres", "DjInMetres"),
    "lambert_azimuthal_equal_area": ("xDirectionGridLengthInMetres", "yDirectionGridLengthInMetres"),
}
LONGITUDE, LATITUDE = {"units": "degrees_east"}, {"units": "degrees_north"}
# A message is decoded whole.
MOST_POINTS = 50_000_000


@dataclass(frozen=True)
class Geometry:
    """`sizes` are those of the axes of a message's values, of which every other row runs back if `winding`.

    `coordinates` have an axis, values and attributes. `crs` is their system, unless they are longitude and
    latitude. A grid that cannot be used has a `fault`, which matters only if its field is wanted.
    """

    sizes: dict[str, int]
    coordinates: dict[str, tuple[str, np.ndarray, dict[str, str]]] = field(default_factory=dict)
    crs: str = ""
    winding: bool = False
    fault: str = ""


def vectors_follow_grid(message: Any) -> bool:
    """ecCodes calls this bit uvRelativeToGrid, but not on GRIB 2's polar stereographic grids."""
    return bool(message.get("resolutionAndComponentFlags", 0, int) & 0b1000)


def _ends(message: Any, what: str) -> tuple[float, float]:
    return message[f"{what}OfFirstGridPointInDegrees"], message[f"{what}OfLastGridPointInDegrees"]


def _longitudes(message: Any, count: int) -> np.ndarray:
    """The last one may be written on any turn of the circle, so only the scanning gives the direction."""
    (first, last), sign = _ends(message, "longitude"), -1 if message["iScansNegatively"] else 1
    return first + sign * np.linspace(0, round(sign * (last - first), 7) % 360 or 360, count)


def _latitudes(message: Any, count: int) -> np.ndarray:
    import eccodes

    first, last = _ends(message, "latitude")
    if count > 1 and (last > first) != bool(message["jScansPositively"]):
        raise ValueError(f"its latitudes run from {first:g} to {last:g}, against its scanning mode")
    if not message["gridType"].endswith("_gg"):
        return np.linspace(first, last, count)
    if not 0 < message["N"] <= 8000:
        raise ValueError(f"its Gaussian grid has {message['N']} latitudes in each hemisphere")
    gaussian = np.array(list(eccodes.codes_get_gaussian_latitudes(message["N"])))
    begin, end = (abs(gaussian - latitude).argmin() for latitude in (first, last))
    if abs(end - begin) + 1 != count:
        raise ValueError(f"its Gaussian grid does not have {count} latitudes from {first:g} to {last:g}")
    return gaussian[np.linspace(begin, end, count).round().astype(int)]


def _rotation(message: Any) -> str:
    if angle := message.get("angleOfRotationInDegrees"):
        raise ValueError(f"its grid is also turned about its pole, by {angle:g} degrees; regrid it first")
    lon, lat = (message[f"{what}OfSouthernPoleInDegrees"] for what in ("longitude", "latitude"))
    return f"+proj=ob_tran +o_proj=longlat +o_lon_p=0 +o_lat_p={-lat} +lon_0={lon} +R=6371229"


def _projection(message: Any) -> str:
    """ecCodes' own projString fails on some grids and shapes of the Earth, and in GRIB 1's south."""
    kind = message["gridType"]

    def angles(**keys: str) -> str:
        return " ".join(f"+{name}={message[key + 'InDegrees']}" for name, key in keys.items())

    if kind == "polar_stereographic":
        sign = -1 if message["projectionCentreFlag"] & 128 else 1
        own = f"stere +lat_0={90 * sign} +lat_ts={abs(message['LaDInDegrees']) * sign} "
        own += angles(lon_0="orientationOfTheGrid")
    elif kind == "mercator":
        own = f"merc +lon_0={_longitudes(message, 3)[1]} " + angles(lat_ts="LaD")
    elif kind == "lambert_azimuthal_equal_area":
        own = "laea " + angles(lon_0="centralLongitude", lat_0="standardParallel")
    else:
        own = "aea " if kind == "albers" else "lcc "
        own += angles(lon_0="LoV", lat_0="Latin1", lat_1="Latin1", lat_2="Latin2")
    if not message.get("earthIsOblate"):
        return f"+proj={own} +R={message['radius']}"
    if message["edition"] == 1:
        return f"+proj={own} +a=6378160 +b=6356775"
    return f"+proj={own} +a={message['earthMajorAxisInMetres']} +b={message['earthMinorAxisInMetres']}"


def _projected(message: Any, counts: tuple[int, int]) -> tuple[list[np.ndarray], str]:
    """The x and y in metres, and their system. ecCodes' own positions hold for one scanning mode only."""
    import pyproj

    kind, crs = message["gridType"], _projection(message)
    first = [message[f"{what}OfFirstGridPointInDegrees"] for what in ("longitude", "latitude")]
    try:
        corner = pyproj.Proj(crs)(*first)
    except pyproj.exceptions.ProjError:
        raise ValueError(f"its projection, {crs}, is not a valid one") from None
    signs = -1 if message["iScansNegatively"] else 1, 1 if message["jScansPositively"] else -1
    steps = [sign * abs(message[key]) for sign, key in zip(signs, SPACINGS[kind], strict=True)]
    return [start + step * np.arange(n) for start, step, n in zip(corner, steps, counts, strict=True)], crs


def _rectangular(message: Any) -> Geometry:
    kind = message["gridType"]
    counts = message.get("Ni") or message["Nx"], message.get("Nj") or message["Ny"]
    if counts[0] * counts[1] != message["numberOfPoints"]:
        raise ValueError(f"its grid of {counts[0]} by {counts[1]} has {message['numberOfPoints']} points")
    if message["edition"] == 2 and message.get("scanningMode", 0) & 0b1111:
        raise ValueError("its rows are staggered; regrid it first")
    if kind in SPACINGS:
        names, attributes = ("x", "y"), [{"units": "m"}] * 2
        axes, crs = _projected(message, counts)
    else:
        axes, crs = [_longitudes(message, counts[0]), _latitudes(message, counts[1])], ""
        names, attributes = ("longitude", "latitude"), [LONGITUDE, LATITUDE]
        if "rotated" in kind:
            attributes = [{"units": "degrees", "standard_name": f"grid_{name}"} for name in names]
            names, crs = ("rlon", "rlat"), _rotation(message)
    order = (0, 1) if message.get("jPointsAreConsecutive") else (1, 0)
    return Geometry(
        {names[i]: counts[i] for i in order},
        {name: (name, values, own) for name, values, own in zip(names, axes, attributes, strict=True)},
        crs,
        winding=bool(message.get("alternativeRowScanning")),
    )


def _listed(message: Any) -> Geometry:
    """Reduced grids and the like, whose points ecCodes lists. ICON's lie on a mesh in another file."""
    kind, sizes = message["gridType"], {"point": message["numberOfPoints"]}
    if kind == "unstructured_grid":
        return Geometry(sizes)
    if kind.endswith("sh"):
        raise ValueError("it is given as spherical harmonics; put it on a grid first, as `cdo sp2gp` does")
    along_meridians = kind in ("reduced_gg", "reduced_ll", "healpix")
    if not along_meridians and (vectors_follow_grid(message) or "longitudes" not in message):
        raise ValueError(f"its grid is of the kind {kind}, which cannot be read; regrid it first")
    lon, lat = message.array("longitudes"), message.array("latitudes")
    return Geometry(sizes, {"longitude": ("point", lon, LONGITUDE), "latitude": ("point", lat, LATITUDE)})


def geometry(message: Any) -> Geometry:
    import eccodes

    kind = message["gridType"]
    try:
        if (count := message.get("numberOfPoints", 0)) > MOST_POINTS:
            raise ValueError(f"its grid has {count:,} points, and the limit in GRIB is {MOST_POINTS:,}")
        rectangular = kind in SPACINGS or re.fullmatch("(regular|rotated|regular_rotated)_(ll|gg)", kind)
        return _rectangular(message) if rectangular else _listed(message)
    except (ValueError, eccodes.CodesInternalError) as error:
        ours = isinstance(error, ValueError)
        return Geometry({"point": 1}, fault=str(error) if ours else f"its {kind} grid is damaged: {error}")
