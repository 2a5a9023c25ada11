"""Putting a run on a grid, by the areas in which their cells overlap."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

import netCDF4
import numpy as np

from hummock.analysis import targets, templates
from hummock.analysis.overlaps import Overlaps
from hummock.errors import HummockError, SettingError
from hummock.output import schema
from hummock.output.files import replacing
from hummock.output.netcdf import define, library_path
from hummock.output.runs import Run, Source, per_carrier
from hummock.output.variables import VECTORS, choose

CELLS_AT_ONCE = 500_000
# The components along the axes of the run's map.
ON_MAP = {name for parts in VECTORS.values() for name in parts[:2]} | {"stress_xx", "stress_yy", "stress_xy"}


class _Gridder:
    """Gives a field's means in those cells of the grid that overlap the mesh."""

    def __init__(self, run: Run, target: targets.Target) -> None:
        self._run, self._target, overlaps = run, target, Overlaps(run, target)
        self._cells, self._areas, self.sea = overlaps.cells, overlaps.areas, overlaps.sea
        if not len(self._cells):
            raise HummockError(f"the grid does not overlap the mesh of {run.label}")
        self._covered = self._areas.sum(axis=1)

    @cached_property
    def _east(self) -> np.ndarray:
        """The eastward unit vectors, along the map's axes."""
        assert self._run.projection
        parts = np.array_split(self._cells, 1 + len(self._cells) // CELLS_AT_ONCE)
        return np.hstack([self._run.projection.from_geographic(self._target.centres(c), 1, 0) for c in parts])

    def _mean(self, name: str, record: int) -> np.ndarray:
        values, carrier = self._run.on_faces(name, record), self._run.variables[name].carrier
        if not carrier:
            return self._areas @ values / self._covered
        weights = self._run.raw(carrier, record)
        return per_carrier(self._areas @ (weights * values), self._areas @ weights)

    def __call__(self, name: str, record: int) -> np.ndarray:
        run = self._run
        for parts in VECTORS.values():
            # East and north turn within a cell near the pole, so the map's components are averaged.
            if name in parts[2:] and all(
                part in run.stored and not run.variables[part].is_tracer for part in (name, *parts[:2])
            ):
                (x, y), (cos, sin) = (self._mean(part, record) for part in parts[:2]), self._east
                return cos * x + sin * y if name == parts[2] else cos * y - sin * x
        return self._mean(name, record)

    def store(self, variable: netCDF4.Variable, values: np.ndarray, *index: int) -> None:
        """Write a few rows at a time. A field's rows that miss the mesh are left to its fill value."""
        shape, cells = self._target.shape, self._cells
        width = int(np.prod(shape[1:]))
        first, last = (cells[0] // width, cells[-1] // width + 1) if index else (0, shape[0])
        for start in range(first, last, count := max(CELLS_AT_ONCE // width, 1)):
            stop = min(start + count, last)
            block = np.full((stop - start, *shape[1:]), np.nan if index else 0.0)
            some = slice(*np.searchsorted(cells, [start * width, stop * width]))
            block.reshape(-1)[cells[some] - start * width] = values[some]
            variable[*index, start:stop] = block
        # This frees the variable's cache, which may be as large as a record.
        variable.set_var_chunk_cache()


def _names(run: Run, variables: str | Sequence[str] | None, own_axes: bool) -> list[str]:
    wanted = variables.split(",") if isinstance(variables, str) else variables
    derived = [name for name in ("speed", "total_deformation") if wanted and name in run.variables]
    try:
        names = choose(wanted, dict.fromkeys(run.stored + derived))
    except SettingError as error:
        raise HummockError(f"{run.label}: {error}") from None
    # Components along the map's axes would be taken for those of another grid, so they must be asked for.
    names = [name for name in names if own_axes or not _on_map(run, name) or name in (wanted or ())] or names
    for name in list(names):
        if (carrier := run.variables[name].carrier) and carrier not in run.stored:
            cause = f"{run.label} has no {carrier}, by which the means of {name} must be weighted"
            names.remove(name)
            if wanted or not names:
                raise HummockError(cause)
            warnings.warn(f"{cause}, so that is left out", stacklevel=3)
    return names


def _on_map(run: Run, name: str) -> bool:
    return name in ON_MAP and not run.variables[name].is_tracer


def _layout(run: Run, target: targets.Target, history: str) -> schema.Schema:
    """All but the fields."""
    kept = ("hummock_settings", "hummock_case", "comment")
    notes = {name: str(text) for name, text in run.data.attrs.items() if name in kept}
    layout = schema.dated("Sea ice on a grid", run.start, None, notes)
    layout.attributes["history"] = f"{run.data.attrs.get('history', layout.attributes['history'])}\n{history}"
    del layout.attributes["hummock_output_format"]
    layout.sizes |= target.schema.sizes
    layout.entries |= target.schema.entries
    if run.bounds is not None:
        layout.sizes["two"], layout.entries["time"].attributes["bounds"] = 2, "time_bounds"
        layout.add("time_bounds", "time two", "f8")
    described = {"units": "m2", "standard_name": "cell_area", "long_name": "area that the mesh covers"}
    layout.add("sea_area", " ".join(target.dims), "f8", **described, **target.attributes)
    return layout


def _add_fields(layout: schema.Schema, run: Run, target: targets.Target, names: list[str]) -> dict[str, str]:
    """Return each one's name in the file, which differs if the grid has a use for its own."""
    written = {}
    for name in names:
        variable, free = run.variables[name], name
        while free in layout.entries or free in layout.sizes or (free != name and free in names):
            free = f"{'tracer' if variable.is_tracer else 'ice'}_{free}"
        if free != name:
            warnings.warn(
                f"the grid has a {name} of its own, so the run's is written as {free}", stacklevel=3
            )
        described = variable.attributes(run.bounds is not None, gridded=True) | {"_FillValue": np.nan}
        if not target.own_axes and _on_map(run, name):
            described |= {"long_name": f"{variable.long_name}, of the run's map", "standard_name": None}
        dims = " ".join(["time", *target.dims])
        layout.add(free, dims, "f8", **described, **target.attributes, cell_measures="area: sea_area")
        written[name] = free
    # Before format 5, the time means of fields with a carrier were plain.
    if plain := [
        n for n in names if run.variables[n].carrier and run.variables[n].cell_methods == "time: mean"
    ]:
        layout.attributes["comment"] = comment = (
            f"an earlier release averaged {', '.join(plain)} in time without weights, "
            "so times of open water count as 0"
        )
        warnings.warn(f"{run.label}: {comment}", stacklevel=3)
    return written


def regrid(
    run: Source,
    output: str | Path,
    *,
    resolution: float | str | None = None,
    bounds: Sequence[float] | None = None,
    grid: str | Path | None = None,
    variables: str | Sequence[str] | None = None,
    time: object = None,
) -> Path:
    """Write a run's fields as means over the sea in each cell of a grid, so that their totals are kept.

    Give either `resolution` or `grid`. It returns the path of the file.

    Args:
        run: A run's output folder or its means.nc, a Dataset from `open_run`, or a `Model`.
        output: The NetCDF file to write.
        resolution: A length such as "25 km" for a grid on the run's map, or an angle such as "0.5 degrees"
            for one in longitude and latitude.
        bounds: The west, south, east and north of a grid in degrees. By default it covers the mesh.
        grid: A NetCDF file whose grid to take.
        variables: The fields to write. By default, all of them.
        time: A model time, such as "12 h", or a date. Only the nearest record is written; by default, all.
    """
    opened, output = Run(run), Path(output)
    if (resolution is None) == (grid is None) or (grid and bounds is not None):
        raise HummockError("give either a resolution, with or without bounds, or the file of a grid")
    library_path(output, hdf5=True)
    if output.resolve() in [Path(path).resolve() for path in (opened.path, grid) if path]:
        raise HummockError(f"{output} is one of the inputs; name another file for the output")
    target = templates.like(opened, Path(grid)) if grid else targets.regular(opened, resolution or 0, bounds)
    records = range(len(opened.seconds)) if time is None else [opened.record(time)]
    onto = f"the grid of {Path(grid).name!r}" if grid else f"cells of {resolution}"
    layout = _layout(opened, target, f"Regridded conservatively by Hummock, onto {onto}")
    names = _add_fields(layout, opened, target, _names(opened, variables, target.own_axes))
    gridder = _Gridder(opened, target)
    try:
        with replacing(output) as scratch, netCDF4.Dataset(library_path(scratch), "w") as data:
            define(data, layout, compression="zlib", complevel=1)
            gridder.store(data["sea_area"], gridder.sea)
            for index, record in enumerate(records):
                data["time"][index] = opened.seconds[record]
                if opened.bounds is not None:
                    data["time_bounds"][index] = opened.bounds[record]
                for name, written in names.items():
                    gridder.store(data[written], gridder(name, record), index)
    except OSError as error:
        raise HummockError(f"cannot write {output}: {error.strerror}") from None
    return output
