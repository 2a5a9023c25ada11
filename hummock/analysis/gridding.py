"""Putting a run on a grid, by the areas in which their cells overlap."""

from collections.abc import Sequence
from pathlib import Path

import netCDF4
import numpy as np
import shapely
from scipy import sparse

from hummock.analysis import targets
from hummock.errors import HummockError, SettingError
from hummock.meshes.locating import Locator
from hummock.output import schema
from hummock.output.files import replacing
from hummock.output.netcdf import define
from hummock.output.runs import Run, Source
from hummock.output.variables import VECTORS, choose

CELLS_AT_ONCE = 50_000


def overlaps(run: Run, target: targets.Target) -> sparse.csr_array:
    """The true area that each of the target's cells shares with each face."""
    locator, centres = Locator(run.corners), target.centres.reshape(2, -1)
    density = run.mesh["face_area"] / shapely.area(locator.polygons)
    low, high = run.corners.min(axis=(0, 1)), run.corners.max(axis=(0, 1))
    # On a polar map the cells near the other pole have no sensible outline.
    near = np.flatnonzero(np.hypot(*centres) < (3e7 if run.projection else np.inf))
    found = [(np.empty(0), np.empty(0, int), np.empty(0, int))]
    for cells in np.array_split(near, 1 + len(near) // CELLS_AT_ONCE) if len(near) else ():
        outlines = target.outlines(cells)
        touching = ((outlines.max(axis=1) > low) & (outlines.min(axis=1) < high)).all(axis=1)
        cells, polygons = cells[touching], shapely.polygons(outlines[touching])
        invalid = ~shapely.is_valid(polygons)
        polygons[invalid] = shapely.make_valid(polygons[invalid])
        which, faces = locator.tree.query(polygons, predicate="intersects")
        areas = shapely.area(shapely.intersection(polygons[which], locator.polygons[faces]))
        found.append((areas * density[faces], cells[which], faces))
    areas, rows, columns = map(np.concatenate, zip(*found, strict=True))
    kept = areas > 1e-14 * run.mesh["face_area"][columns]
    return sparse.csr_array(
        (areas[kept], (rows[kept], columns[kept])), shape=(centres.shape[1], len(density))
    )


class _Gridder:
    def __init__(self, run: Run, target: targets.Target) -> None:
        self._run, self._target, self._weights = run, target, overlaps(run, target)
        self.shape = target.centres.shape[1:]
        self.sea = self._weights.sum(axis=1).reshape(self.shape)
        if not self.sea.any():
            raise HummockError(f"the grid does not overlap the mesh of {run.label}")

    def _mean(self, name: str, record: int, carrier: np.ndarray | None = None) -> np.ndarray:
        values = self._run.on_faces(name, record)
        total = (self._weights @ (values if carrier is None else values * carrier)).reshape(self.shape)
        weight = self.sea if carrier is None else (self._weights @ carrier).reshape(self.shape)
        return np.divide(total, weight, out=np.where(self.sea > 0, 0.0, np.nan), where=weight > 0)

    def __call__(self, name: str, record: int) -> np.ndarray:
        run = self._run
        for parts in VECTORS.values():
            # East and north turn within a cell near the pole, so the map's components are averaged.
            if name in parts[2:] and run.projection and set(parts[:2]) <= set(run.stored):
                x, y = (self._mean(part, record) for part in parts[:2])
                return run.projection.to_geographic(self._target.centres, x, y)[parts.index(name) - 2]
        per = run.variables[name].long_name.partition(", per ice ")[2]
        carrier = {"area": "concentration", "volume": "thickness"}.get(per)
        return self._mean(
            name, record, run.raw(carrier, record) if carrier and carrier in run.stored else None
        )


def _names(run: Run, variables: str | Sequence[str] | None, own_axes: bool) -> list[str]:
    """Components along the map's axes would be taken for those of another grid, so they must be asked for."""
    wanted = variables.split(",") if isinstance(variables, str) else variables
    try:
        names = choose(
            wanted, run.variables if wanted and set(wanted) & {"speed", "total_deformation"} else run.stored
        )
    except SettingError as error:
        raise HummockError(f"{run.label}: {error}") from None
    on_map = {name for parts in VECTORS.values() for name in parts[:2]} | {
        "stress_xx",
        "stress_yy",
        "stress_xy",
    }
    return [name for name in names if own_axes or name not in on_map or name in (wanted or ())] or names


def _layout(run: Run, target: targets.Target, names: list[str], sea: np.ndarray) -> schema.Schema:
    notes = {
        name: str(text)
        for name, text in run.data.attrs.items()
        if name in ("hummock_settings", "hummock_case")
    }
    layout, dims = schema.dated("Sea ice on a grid", run.start, None, notes), " ".join(target.dims)
    del layout.attributes["hummock_output_format"]
    layout.sizes |= target.schema.sizes
    layout.entries |= target.schema.entries
    if run.bounds is not None:
        layout.sizes["two"], layout.entries["time"].attributes["bounds"] = 2, "time_bounds"
        layout.add("time_bounds", "time two", "f8")
    layout.add(
        "sea_area",
        dims,
        "f8",
        sea,
        units="m2",
        standard_name="cell_area",
        long_name="area that the mesh covers",
        **target.attributes,
    )
    for name in names:
        described = run.variables[name]._asdict() | {"location": None, "_FillValue": np.nan}
        if not target.own_axes and "along" in run.variables[name].long_name:
            described |= {"long_name": f"{described['long_name']}, of the run's map", "standard_name": None}
        layout.add(
            name, f"time {dims}", "f8", **described, **target.attributes, cell_measures="area: sea_area"
        )
    return layout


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

    Args:
        resolution: "25 km" for a grid on the run's map, or "0.5 degrees" for one in longitude and latitude.
        bounds: The west, south, east and north of the latter. By default it covers the mesh.
        grid: Instead, a NetCDF file whose grid to take.
        time: Only the record nearest this model time or date.
    """
    opened, output = Run(run), Path(output)
    if (resolution is None) == (grid is None) or (grid and bounds):
        raise HummockError("give either a resolution, with or without bounds, or the file of a grid")
    if output.resolve() in [Path(path).resolve() for path in (opened.path, grid) if path]:
        raise HummockError(f"{output} is one of the inputs; name another file for the output")
    target = targets.like(opened, Path(grid)) if grid else targets.regular(opened, resolution or 0, bounds)
    names, records = _names(opened, variables, target.own_axes), range(len(opened.seconds))
    gridder = _Gridder(opened, target)
    try:
        with replacing(output) as scratch, netCDF4.Dataset(scratch, "w") as data:
            define(data, _layout(opened, target, names, gridder.sea), compression="zlib", complevel=1)
            for index, record in enumerate(records if time is None else [opened.record(time)]):
                data["time"][index] = opened.seconds[record]
                if opened.bounds is not None:
                    data["time_bounds"][index] = opened.bounds[record]
                for name in names:
                    data[name][index] = gridder(name, record)
    except OSError as error:
        raise HummockError(f"cannot write {output}: {error.strerror}") from None
    return output
