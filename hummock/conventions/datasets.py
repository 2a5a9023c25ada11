"""Opening NetCDF, with its groups, and GRIB as xarray's lazy variables, with nothing decoded."""

import logging
import posixpath
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from hummock.conventions.packing import Packing

GRIB_KEYS = ["uvRelativeToGrid", "stepType", "startStep", "endStep"]


def _attribute(attributes: Mapping[str, Any], name: str, default: str) -> str:
    found = [value for key, value in attributes.items() if key.lower() == name.lower()]
    return str(found[0]).strip() if found else default


@dataclass(frozen=True, eq=False)
class Variable:
    """`group` is the path of its group, which is empty at the top."""

    name: str
    group: str
    data: xr.Variable

    @property
    def path(self) -> str:
        return posixpath.join(self.group, self.name)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(map(str, self.data.dims))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.data.shape

    @property
    def sizes(self) -> dict[str, int]:
        return dict(zip(self.dims, self.shape, strict=True))

    @property
    def attributes(self) -> dict[str, Any]:
        return self.data.attrs

    @property
    def numeric(self) -> bool:
        return self.data.dtype.kind in "iuf"

    @property
    def units(self) -> str:
        return self.attribute("units") or self.attribute("unit")

    @property
    def standard_name(self) -> str:
        name = self.attribute("standard_name")
        return "" if name.lower() in ("unknown", "none", "missing") else name

    @property
    def long_name(self) -> str:
        return (self.attribute("long_name") or self.attribute("description")).lower()

    def attribute(self, name: str, default: str = "") -> str:
        """An attribute as text, whatever the case of its name."""
        return _attribute(self.attributes, name, default)

    def values(self, index: Any = Ellipsis) -> np.ndarray:
        """As a coordinate's: its valid range is ignored, since joining and shifting leave that stale."""
        raw = self.data[index].to_numpy()
        return Packing(self.attributes, raw.dtype.newbyteorder("=")).unpack(raw)

    def texts(self) -> list[str]:
        """The values of a variable of strings or of characters."""
        raw = self.data.to_numpy()
        if raw.dtype == "S1" and raw.ndim:
            raw = np.ascontiguousarray(raw).view(f"S{raw.shape[-1]}")
        return [(t.decode(errors="replace") if isinstance(t, bytes) else str(t)).strip() for t in raw.ravel()]


@dataclass(eq=False)
class Group:
    """`own` are its variables.

    `visible` adds those of the other groups, of which the nearest hides the rest.
    """

    own: dict[str, Variable]
    attributes: dict[str, Any]
    visible: dict[str, Variable] = field(default_factory=dict)
    by_path: dict[str, Variable] = field(default_factory=dict)

    def attribute(self, name: str, default: str = "") -> str:
        return _attribute(self.attributes, name, default)

    def resolve(self, reference: str, origin: Variable) -> Variable | None:
        """The variable that an attribute of `origin` names."""
        if "/" in reference:
            return self.by_path.get(posixpath.normpath(posixpath.join("/", origin.group, reference))[1:])
        return self.visible.get(reference)

    def named_by(self, origin: Variable, attribute: str) -> list[Variable]:
        found = (self.resolve(name, origin) for name in origin.attribute(attribute).replace(",", " ").split())
        return [variable for variable in found if variable]

    def beside(self, variable: Variable) -> list[Variable]:
        """The others that span only dimensions of this one, with those that it names first."""
        others = dict.fromkeys([*self.named_by(variable, "coordinates"), *self.visible.values()])
        return [v for v in others if v is not variable and v.sizes.items() <= variable.sizes.items()]


def is_grib(path: Path) -> bool:
    with path.open("rb") as file:
        head = file.read(256)
    # A bulletin's header may come first.
    return b"GRIB" in head and not head.startswith((b"CDF", b"\x89HDF"))


def _netcdf_groups(node: netCDF4.Dataset, inherited: dict[str, Any]) -> Iterator[Group]:
    variables, attributes = xr.backends.NetCDF4DataStore(node).load()
    path, attributes = node.path.strip("/"), inherited | dict(attributes)
    yield Group({name: Variable(name, path, data) for name, data in variables.items()}, attributes)
    for child in node.groups.values():
        yield from _netcdf_groups(child, attributes)


def _grib_groups(path: Path) -> list[Group]:
    try:
        import cfgrib
    except (ImportError, RuntimeError):
        raise ValueError("it is GRIB, which needs the extra: pip install 'hummock[grib]'") from None
    options = {"indexpath": "", "time_dims": ("valid_time",), "read_keys": GRIB_KEYS, "errors": "raise"}
    logging.getLogger("cfgrib").setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)
            parts = cfgrib.open_datasets(str(path), backend_kwargs=options, decode_cf=False, cache=False)
    except Exception as error:  # ecCodes has many errors of its own
        raise ValueError(f"it is damaged, or a kind of GRIB that cannot be read: {error}") from None
    return [
        Group({str(name): Variable(str(name), "", v) for name, v in part.variables.items()}, part.attrs)
        for part in parts
    ]


@contextmanager
def open_groups(path: Path) -> Iterator[list[Group]]:
    if is_grib(path):
        groups = _grib_groups(path)
        for group in groups:
            group.visible = group.own
        yield groups
        return
    with path.open("rb") as file:
        if file.read(2) in (b"PK", b"\x1f\x8b"):
            raise ValueError("it is a zip or gzip archive; unpack it first")
    with netCDF4.Dataset(path) as root:
        groups = list(_netcdf_groups(root, {}))
        by_path = {variable.path: variable for group in groups for variable in group.own.values()}
        for group in groups:
            here = next((variable.group for variable in group.own.values()), "")

            def nearness(variable: Variable, here: str = here) -> int:
                return len(variable.group) if f"{here}/".startswith(f"{variable.group}/".lstrip("/")) else -1

            group.visible = {variable.name: variable for variable in sorted(by_path.values(), key=nearness)}
            group.by_path = by_path
        yield groups


class Stored:
    """How to get at a variable's numbers again, on any rank, without reading the headers anew."""

    def __init__(self, path: Path, variable: Variable) -> None:
        self.path, self.name, self.dims = path, variable.path, variable.dims
        self.dtype = variable.data.dtype.newbyteorder("=")
        self.packing = Packing(variable.attributes, self.dtype)
        self.chunks = dict(zip(self.dims, variable.data.encoding.get("chunksizes") or (), strict=False))
        # cfgrib's lazy variable holds the places of its messages.
        self._messages = variable.data if is_grib(path) else None

    @contextmanager
    def opened(self) -> Iterator[Callable[[tuple[Any, ...]], np.ndarray]]:
        if (messages := self._messages) is not None:
            yield lambda index: messages[index].to_numpy()
            return
        with netCDF4.Dataset(self.path) as data:
            variable = data[self.name]
            variable.set_auto_maskandscale(False)
            yield lambda index: np.asarray(variable[index])
