"""fields.nc, in the CF and UGRID conventions.

The file is classic NetCDF with 64-bit offsets. Its records lie one after the other, and the only
thing that a new one changes in place is their count, last of all. A run that is killed therefore
leaves a readable file, which HDF5 does not promise.
"""

import os
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np

from hummock import __version__
from hummock.errors import HummockError
from hummock.meshes.sphere import PolarStereographic
from hummock.output.files import replacing, reserve, sync
from hummock.output.variables import BOUNDARY_KINDS, COORDINATES, FORMAT, SERIES, Variable

RECORD_COUNT_OFFSET = 4


def _write_whole(path: Path, fill: Callable[[netCDF4.Dataset], None]) -> None:
    # Made in memory, because each new attribute of a classic file on disk moves its data.
    data = netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET", memory=1)
    try:
        data.set_fill_off()
        fill(data)
    finally:
        contents = data.close()
    path.write_bytes(contents)


def create(
    path: Path,
    mesh: dict[str, np.ndarray],
    variables: dict[str, Variable],
    start: cftime.datetime,
    projection: PolarStereographic | None,
) -> None:
    """Write the mesh, with no records."""

    def fill(data: netCDF4.Dataset) -> None:
        _define(data, mesh, variables, start, projection)
        for name in {"mesh", "crs"} & set(data.variables):
            data[name].assignValue(0)
        for name, values in mesh.items():
            data[name][:] = values

    with replacing(path) as scratch:
        _write_whole(scratch, fill)


def _define(
    data: netCDF4.Dataset,
    mesh: dict[str, np.ndarray],
    variables: dict[str, Variable],
    start: cftime.datetime,
    projection: PolarStereographic | None,
) -> None:
    def define(name: str, kind: str, dimensions: tuple[str, ...], **attributes: Any) -> None:
        given = {key: value for key, value in attributes.items() if value is not None}
        data.createVariable(name, kind, dimensions).setncatts(given)

    def coordinates(place: str) -> str:
        return " ".join(f"{place}_{axis}" for axis in COORDINATES if f"{place}_{axis}" in mesh)

    data.setncatts(
        {
            "Conventions": "CF-1.11 UGRID-1.0",
            "title": "Sea-ice dynamics",
            "source": f"Hummock {__version__}",
            "hummock_output_format": np.int32(FORMAT),
        }
    )
    places = ("node", "edge", "face")
    for name, size in {
        "time": None,
        "two": 2,
        "three": 3,
        **{p: len(mesh[f"{p}_x"]) for p in places},
    }.items():
        data.createDimension(name, size)
    define(
        "mesh",
        "i4",
        (),
        cf_role="mesh_topology",
        topology_dimension=np.int32(2),
        face_node_connectivity="face_nodes",
        edge_node_connectivity="edge_nodes",
        face_edge_connectivity="face_edges",
        edge_dimension="edge",
        face_dimension="face",
        **{f"{place}_coordinates": f"{place}_x {place}_y" for place in places},
    )
    for place, part, count in (("face", "node", "three"), ("edge", "node", "two"), ("face", "edge", "three")):
        role = f"{place}_{part}_connectivity"
        define(f"{place}_{part}s", "i4", (place, count), cf_role=role, start_index=np.int32(0))
    for place in places:
        for axis, (units, standard_name) in COORDINATES.items():
            if f"{place}_{axis}" in mesh:
                define(f"{place}_{axis}", "f8", (place,), units=units, standard_name=standard_name)
    define("face_area", "f8", ("face",), units="m2", standard_name="cell_area", mesh="mesh", location="face")
    define(
        "edge_boundary",
        "i4",
        ("edge",),
        long_name="the condition on the edge",
        flag_values=np.arange(len(BOUNDARY_KINDS), dtype=np.int32),
        flag_meanings=" ".join(BOUNDARY_KINDS),
        mesh="mesh",
        location="edge",
    )
    define(
        "time",
        "f8",
        ("time",),
        standard_name="time",
        axis="T",
        units=f"seconds since {start}",
        calendar=start.calendar,
    )
    if projection:
        define("crs", "i4", (), **projection.cf_attributes())
    for name, variable in variables.items():
        place = variable.location
        where = {"mesh": "mesh", "coordinates": coordinates(place), "grid_mapping": projection and "crs"}
        define(name, "f8", ("time", place), **where, **variable._asdict())
    _define_series(data)


def _define_series(data: netCDF4.Dataset) -> None:
    for name, variable in SERIES.items():
        series = data.createVariable(name, "f8", ("time",))
        series.setncatts({"units": variable.units, "long_name": variable.long_name})


def require_format(path: Path, data: netCDF4.Dataset) -> int:
    """The version of a run's fields, which must be one that we read."""
    if "hummock_output_format" not in data.ncattrs():
        raise HummockError(f"{path} holds no records of a Hummock run")
    if (version := int(data.hummock_output_format)) > FORMAT:
        raise HummockError(
            f"{path} has output format {version}, and this version reads up to {FORMAT}; upgrade Hummock"
        )
    return version


def upgrade(path: Path, residuals: dict[float, float]) -> None:
    """Bring a file of format 1 up to date, given the residuals by time. Its errors were never measured."""
    with netCDF4.Dataset(path) as old:
        if require_format(path, old) == FORMAT:
            return
        old.set_auto_mask(False)
        recorded = [name for name, variable in old.variables.items() if "time" in variable.dimensions]

        def fill(data: netCDF4.Dataset) -> None:
            data.setncatts(old.__dict__ | {"hummock_output_format": np.int32(FORMAT)})
            for name, dimension in old.dimensions.items():
                data.createDimension(name, None if dimension.isunlimited() else dimension.size)
            for name, variable in old.variables.items():
                data.createVariable(name, variable.dtype, variable.dimensions).setncatts(variable.__dict__)
            _define_series(data)
            for name in old.variables.keys() - set(recorded):
                data[name][...] = old[name][...]

        with replacing(path) as scratch:
            _write_whole(scratch, fill)
            for index, time in enumerate(old["time"][:]):
                fields = {name: old[name][index] for name in recorded if name != "time"}
                series = {"velocity_error": np.nan, "residual": residuals.get(time, np.nan)}
                append(scratch, index, time, fields | series)


def read(path: Path, *names: str) -> dict[str, np.ndarray]:
    with netCDF4.Dataset(path) as data:
        data.set_auto_mask(False)
        return {name: data[name][:] for name in names}


def cut(path: Path, count: int) -> None:
    """Keep only the first records. The NetCDF library has no call for this."""
    with path.open("r+b") as file:
        file.seek(RECORD_COUNT_OFFSET)
        file.write(struct.pack(">I", count))


def append(path: Path, index: int, time: float, fields: dict[str, Any]) -> None:
    # Find out first whether there is room: the library cannot close a file once a write has failed.
    with path.open("r+b", buffering=0) as file:
        end = file.seek(0, os.SEEK_END)
        try:
            reserve(file, 8 + 8 * sum(map(np.size, fields.values())))
        finally:
            file.truncate(end)
    try:
        with netCDF4.Dataset(path, "a") as data:
            data.set_fill_off()
            data["time"][index] = time
            for name, values in fields.items():
                data[name][index] = values
        sync(path)
    except BaseException:
        cut(path, index)
        raise
