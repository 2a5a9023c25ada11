"""A NetCDF file that grows by records.

While it grows it is classic NetCDF with 64-bit offsets. Its records lie one after the other, and the only
thing that a new one changes in place is their count, last of all. A run that is killed therefore
leaves a readable file, which HDF5 does not promise.
"""

import os
import re
import struct
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Final

import netCDF4
import numpy as np

from hummock.errors import HummockError
from hummock.output.files import replacing, reserve, sync
from hummock.output.schema import Entry, Schema
from hummock.output.variables import FORMAT

RECORD_COUNT_OFFSET = 4
CLASSIC: Final = "NETCDF3_64BIT_OFFSET"
HEADER_BYTES = 1 << 20
# NetCDF's limit is 256, which its library cannot read back from a compressed file.
LONGEST_NAME = 255


def library_path(path: Path, hdf5: bool = False) -> str:
    """A path as the NetCDF library must be given it, since that would strip any blanks at its start."""
    text = str(path) if path.is_absolute() else f"./{path}"
    if re.search("[\0\ud800-\udfff]", text):
        raise HummockError(f"the NetCDF library cannot use the path {str(path)!r}, which is not UTF-8 text")
    if hdf5 and "\\" in text:
        raise HummockError(
            f"the NetCDF library cannot compress into {path}, which has a backslash; rename it"
        )
    return text


def define(data: netCDF4.Dataset, schema: Schema, **storage: Any) -> None:
    """Give a new file everything but its records."""
    data.setncatts(schema.attributes)
    for name, size in ({"time": None} | schema.sizes).items():
        data.createDimension(name, size)
    for name, entry in schema.entries.items():
        attributes = dict(entry.attributes)
        fill = attributes.pop("_FillValue", None)
        data.createVariable(name, entry.kind, entry.dims, fill_value=fill, **storage).setncatts(attributes)
    data.set_auto_chartostring(False)
    for name, entry in schema.entries.items():
        if entry.values is not None:
            data[name][...] = entry.values


def _write_header(path: Path, schema: Schema) -> None:
    # Made in memory, because each new attribute of a classic file on disk moves its data.
    data = netCDF4.Dataset(library_path(path), "w", format=CLASSIC, memory=1)
    try:
        data.set_fill_off()
        define(data, schema)
    finally:
        contents = data.close()
    path.write_bytes(contents)


def require_format(path: Path, data: netCDF4.Dataset) -> int:
    """The version of a run's file, which must be one that we read."""
    if "hummock_output_format" not in data.ncattrs():
        raise HummockError(f"{path} holds no records of a Hummock run")
    if (version := int(data.hummock_output_format)) > FORMAT:
        raise HummockError(
            f"{path} has output format {version}, and this version reads up to {FORMAT}; upgrade Hummock"
        )
    return version


def _schema_of(data: netCDF4.Dataset) -> Schema:
    data.set_auto_mask(False)
    sizes = {name: len(dimension) for name, dimension in data.dimensions.items() if name != "time"}
    entries = {
        name: Entry(v.dimensions, v.dtype.str[1:], v.__dict__, None if "time" in v.dimensions else v[...])
        for name, v in data.variables.items()
    }
    return Schema(data.__dict__, sizes, entries)


class Records:
    def __init__(self, path: Path) -> None:
        self.path = path

    def create(self, schema: Schema) -> None:
        with replacing(self.path) as scratch:
            _write_header(scratch, schema)

    def read(self, *names: str) -> dict[str, np.ndarray]:
        with netCDF4.Dataset(library_path(self.path)) as data:
            require_format(self.path, data)
            data.set_auto_mask(False)
            return {name: data[name][:] for name in names}

    def recorded(self) -> list[str]:
        with netCDF4.Dataset(library_path(self.path)) as data:
            return [name for name, variable in data.variables.items() if "time" in variable.dimensions]

    def _cut(self, count: int) -> None:
        """The NetCDF library has no call for this."""
        with self.path.open("r+b") as file:
            file.seek(RECORD_COUNT_OFFSET)
            file.write(struct.pack(">I", count))

    def append(self, index: int, values: Mapping[str, Any], durable: bool = True) -> None:
        """Write a record. Variables that are not among the values get NaN."""
        # Find out first whether there is room: the library cannot close a file once a write has failed.
        with self.path.open("r+b", buffering=0) as file:
            end = file.seek(0, os.SEEK_END)
            try:
                reserve(file, 8 * sum(map(np.size, values.values())))
            finally:
                file.truncate(end)
        try:
            with netCDF4.Dataset(library_path(self.path), "a") as data:
                data.set_fill_off()
                for name, variable in data.variables.items():
                    if "time" in variable.dimensions:
                        variable[index] = values.get(name, np.nan)
            if durable:
                sync(self.path)
        except BaseException:
            self._cut(index)
            raise

    def reopen(self, schema: Schema, count: int, known: Mapping[str, np.ndarray] | None = None) -> None:
        """Keep the first records, and make the file ready to grow as the schema says.

        A compressed or older file is written anew. It keeps all of its variables, and new ones have NaN
        in the old records unless they are `known`.
        """
        with netCDF4.Dataset(library_path(self.path)) as old:
            current = require_format(self.path, old) == FORMAT and old.data_model == CLASSIC
            if not (current and old.variables.keys() >= schema.entries.keys() and self._relabel(old, schema)):
                had = _schema_of(old)
                entries = had.entries | schema.entries
                entries |= {
                    name: entries[name]._replace(kind=had.entries[name].kind) for name in had.recorded
                }
                with replacing(self.path) as scratch:
                    _write_header(
                        scratch, Schema(had.attributes | schema.attributes, had.sizes | schema.sizes, entries)
                    )
                    for index in range(count):
                        values = {name: column[index] for name, column in (known or {}).items()}
                        Records(scratch).append(
                            index, values | {n: old[n][index] for n in had.recorded}, False
                        )
        self._cut(count)

    def _relabel(self, data: netCDF4.Dataset, schema: Schema) -> bool:
        """Bring the global texts up to date in place, if their lengths allow that."""
        pairs = [
            (str(getattr(data, name, "")).encode(), text.encode())
            for name, text in schema.attributes.items()
            if isinstance(text, str) and getattr(data, name, None) != text
        ]
        with self.path.open("r+b") as file:
            header = file.read(HEADER_BYTES)
            if any(len(old) != len(new) or header.count(old) != 1 for old, new in pairs):
                return False
            for old, new in pairs:
                file.seek(header.index(old))
                file.write(new)
        return True

    def compress(self) -> None:
        """Replace the file by one in NetCDF-4, with the same values."""
        with netCDF4.Dataset(library_path(self.path)) as old, replacing(self.path) as scratch:
            schema = _schema_of(old)
            with netCDF4.Dataset(library_path(scratch, hdf5=True), "w", format="NETCDF4_CLASSIC") as data:
                data.set_fill_off()
                define(data, schema, compression="zlib", complevel=3, shuffle=True)
                for name in schema.recorded:
                    for index in range(len(old.dimensions["time"])):
                        data[name][index] = old[name][index]
