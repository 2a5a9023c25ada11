"""Small generated meshes and NetCDF files, with the quirks that real ones have."""

from support import irregular_arrays

import meshio
import netCDF4
import numpy as np
from scipy.spatial import ConvexHull

import hummock
from hummock.meshes import sphere

R = sphere.EARTH_RADIUS


def globe(count=3000):
    """Longitudes, latitudes and cells of a whole sphere, with the poles inside cells."""
    i = np.arange(count)
    lon, lat = i * 137.50776405 % 360, np.degrees(np.arcsin(1 - (2 * i + 1) / count))
    return lon, lat, ConvexHull(sphere.unit_vectors(lon, lat).T).simplices.astype(np.int64)


def write_gmsh(path, nodes, cells, lines=None, version="2.2", binary=False):
    points = np.pad(nodes, ((0, 0), (0, 3 - nodes.shape[1])))
    blocks = [("triangle", cells, 9), *(("line", pairs, tag) for tag, pairs in (lines or {}).items())]
    tags = [np.full(len(table), tag) for _, table, tag in blocks]
    mesh = meshio.Mesh(
        points, [block[:2] for block in blocks], cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags}
    )
    meshio.gmsh.write(path, mesh, fmt_version=version, binary=binary)
    return path


def polar_square(folder, n=8, size=2000e3, north=True):
    """An irregular geographic mesh with a node on the pole, so that it also crosses every seam."""
    nodes, cells = irregular_arrays(n, size=size)
    nodes -= nodes[np.hypot(*(nodes - size / 2).T).argmin()]
    return write_gmsh(folder / "polar.msh", R * sphere.PolarStereographic(north).points(nodes.T).T, cells)


def write_netcdf(path, variables, **attributes):
    """`variables` maps a name to (dimensions, values, attributes). Values are written as they are."""
    with netCDF4.Dataset(path, "w") as data:
        data.setncatts(attributes)
        for name, (dimensions, values, own) in variables.items():
            values, dimensions, own = np.asarray(values), dimensions.split(), dict(own)
            for dimension, size in zip(dimensions, values.shape, strict=True):
                if dimension not in data.dimensions:
                    data.createDimension(dimension, size)
            variable = data.createVariable(
                name, values.dtype, dimensions, fill_value=own.pop("_FillValue", None)
            )
            variable.set_auto_maskandscale(False)
            variable.setncatts(own)
            variable[...] = values
    return path


def lonlat_axes(lon, lat):
    return {"lon": ("lon", lon, {"units": "degrees_east"}), "lat": ("lat", lat, {"units": "degrees_north"})}


def spin(lon, lat):
    """A rigid rotation about a tilted axis, which blows straight over the poles, as 3-D vectors."""
    return np.cross([6, -8, 3], sphere.unit_vectors(lon, lat), axis=0)


def east_north(lon, lat, vectors):
    east = sphere.east(lon)
    north = np.cross(sphere.unit_vectors(lon, lat), east, axis=0)
    return (vectors * east).sum(axis=0), (vectors * north).sum(axis=0)


def forced(mesh, quantity, source, t=0.0, **arguments):
    """The (2, n) values that a model takes from a source of vectors."""
    model = hummock.Model(mesh, hummock.Forcing(**{quantity: source}), **arguments)
    model.core.inputs.require(t, t)
    model.core.inputs.update(t, t)
    return getattr(model.core.problem.ice, quantity).x.array.reshape(-1, 2).T.copy()


def spin_error(mesh, source, quantity="wind"):
    exact = forced(
        mesh, quantity, hummock.Geographic(lambda lon, lat, t: east_north(lon, lat, spin(lon, lat)))
    )
    return abs(forced(mesh, quantity, source) - exact).max() / 10
