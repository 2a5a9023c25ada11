"""Meshes in NetCDF: UGRID, ICON's grid files, and files that only give each cell's corners."""

from pathlib import Path

import netCDF4
import numpy as np

from hummock.errors import MeshError
from hummock.meshes import cf
from hummock.meshes.triangulation import Triangulation, triangles

ICON_PLANAR_TORUS, ICON_PLANAR_CHANNEL = "2", "3"


def read(path: Path) -> Triangulation:
    with netCDF4.Dataset(path) as data:
        if cf.attribute(data, "is_periodic").upper() == "YES" or cf.attribute(data, "grid_geometry") in (
            ICON_PLANAR_TORUS,
            ICON_PLANAR_CHANNEL,
        ):
            raise MeshError("its attributes say that it is periodic, which Hummock does not support")
        for topology in data.get_variables_by_attributes(cf_role="mesh_topology"):
            if cf.attribute(topology, "face_node_connectivity"):
                return _ugrid(data, topology)
        if {"vertex_of_cell", "vlon", "vlat"} <= set(data.variables):
            return _icon(data)
        return _from_bounds(data)


def _variable(data: netCDF4.Dataset, name: str) -> netCDF4.Variable:
    if name not in data.variables:
        raise MeshError(f"it refers to the variable {name}, which it does not have")
    return data[name]


def _connectivity(variable: netCDF4.Variable, node_count: int, faces: str = "") -> np.ndarray:
    table = cf.values(variable)
    if faces in variable.dimensions:
        table = table if variable.dimensions[0] == faces else table.T
    elif table.shape[1] != 3 and table.shape[0] < table.shape[1]:
        table = table.T
    table[~(table >= 0)] = np.nan
    # Numbers that only fit one base overrule the attribute, which is often absent or wrong.
    start = int(float(cf.attribute(variable, "start_index", "0")))
    if np.nanmax(table) == node_count:
        start = 1
    elif np.nanmin(table) == 0 and table.shape[1] == 3:
        start = 0
    return triangles(np.nan_to_num(table - start, nan=-1).astype(np.int64))


def _ugrid(data: netCDF4.Dataset, topology: netCDF4.Variable) -> Triangulation:
    listed = [_variable(data, name) for name in cf.attribute(topology, "node_coordinates").split()]
    if len(listed) < 2:
        raise MeshError(f"{topology.name} has no node_coordinates")
    on_nodes = [v for v in data.variables.values() if v.dimensions == listed[0].dimensions]
    by_axis = {cf.axis(v): v for v in [*on_nodes, *listed]}
    if "lon" in by_axis and "lat" in by_axis:
        columns, units = [cf.degrees(by_axis["lon"]), cf.degrees(by_axis["lat"])], "degrees"
    else:
        if cf.axis(listed[0]) == "y":
            listed[:2] = listed[1::-1]
        columns, units = [cf.values(v) for v in listed[:3]], cf.units(listed[0]) if len(listed) == 2 else None  # type: ignore[assignment]
    faces = _variable(data, cf.attribute(topology, "face_node_connectivity"))
    cells = _connectivity(faces, len(columns[0]), cf.attribute(topology, "face_dimension"))
    return Triangulation(np.column_stack(columns), cells, units)


def _icon(data: netCDF4.Dataset) -> Triangulation:
    nodes = np.column_stack([cf.values(data["vlon"]), cf.values(data["vlat"])])
    table = cf.values(data["vertex_of_cell"]).astype(np.int64)
    cells = table.T if len(table) == 3 else table
    mesh = Triangulation(nodes, cells - (cells.min() > 0), cf.units(data["vlon"]) or "radians")
    # The ocean's grid files include land, which is positive in this mask.
    if "cell_sea_land_mask" in data.variables and (sea := cf.values(data["cell_sea_land_mask"]) < 0).any():
        mesh.keep(sea)
    return mesh


def _from_bounds(data: netCDF4.Dataset) -> Triangulation:
    bounds: dict[str | None, np.ndarray] = {}
    for centres in data.variables.values():
        name = cf.attribute(centres, "bounds")
        if centres.ndim == 1 and name in data.variables and data[name].shape[-1] > 2:
            corners = cf.values(data[name])
            corners = np.degrees(corners) if cf.units(centres) == "radians" else corners
            if cf.axis(centres) not in bounds or corners.shape[1] == 3:
                bounds[cf.axis(centres)] = corners
    if not {"lon", "lat"} <= set(bounds):
        raise MeshError(
            "it holds no triangular mesh: no UGRID topology, no ICON vertex_of_cell, "
            "and no cells with bounds in longitude and latitude"
        )
    lon, lat = bounds["lon"], bounds["lat"]
    table = np.arange(lon.size).reshape(lon.shape)
    # A cell with fewer corners than the widest repeats its last one.
    table[:, 3:][(np.diff(lon) == 0)[:, 2:] & (np.diff(lat) == 0)[:, 2:]] = -1
    table[np.isnan(lon)] = -1
    return Triangulation(np.column_stack([lon.ravel(), lat.ravel()]), triangles(table), "degrees")
