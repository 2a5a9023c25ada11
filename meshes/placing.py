"""From a file's coordinates to metres in a plane: units, the cut at a latitude, and the projection."""

import warnings
from collections.abc import Sequence

import numpy as np

from hummock.errors import MeshError
from hummock.meshes import sphere
from hummock.meshes.triangulation import Triangulation, edge_keys

METRES = {"m": 1.0, "km": 1000.0}
UNITS = (*METRES, "degrees", "radians", "cartesian")
# How far a mesh may reach into the other hemisphere. The map's scale factor is 4 there.
FARTHEST_LATITUDE = 30.0


def infer_units(nodes: np.ndarray) -> str:
    if nodes.shape[1] == 3 and np.ptp(nodes[:, 2]) > 0:
        # A sphere or ellipsoid, rather than a plane with depths in its third coordinate.
        radius = np.linalg.norm(nodes, axis=1)
        if np.ptp(radius) < 0.02 * np.ptp(nodes, axis=0).max():
            return "cartesian"
    x, y = abs(nodes[:, :2]).max(axis=0)
    if x <= 2 * np.pi and y <= np.pi / 2 + 1e-6:
        raise MeshError("its coordinates have no units, and could be radians or degrees; set mesh.units")
    if x <= 360 and y <= 90:
        warnings.warn(
            "the mesh has no units, and is taken to be in degrees; mesh.units can say so", stacklevel=2
        )
        return "degrees"
    return "m"


def on_sphere(nodes: np.ndarray, units: str, crs: str | None = None) -> np.ndarray | None:
    """The nodes as (3, n) unit vectors, or None if they lie in a plane that is nowhere on Earth."""
    if units == "cartesian":
        if nodes.shape[1] != 3:
            raise MeshError("cartesian coordinates need three components, and it has two")
        return nodes.T / np.linalg.norm(nodes, axis=1)
    if units in METRES:
        if crs is None:
            return None
        try:
            x, y = METRES[units] * nodes.T[:2]
            lon, lat = sphere.coordinate_system(crs).transform(x, y, direction="INVERSE")
        except ValueError as error:
            raise MeshError(f"mesh.crs: {error}") from None
    else:
        lon, lat = np.degrees(nodes.T[:2]) if units == "radians" else nodes.T[:2]
    if not abs(lat).max() < 90.0001:
        raise MeshError(f"taken in {crs or units}, it reaches latitude {abs(lat).max():g}; check mesh.units")
    return sphere.unit_vectors(lon, lat)


def place(
    mesh: Triangulation,
    units: str | None,
    crs: str | None,
    cut_latitude: float | None,
    euler_angles: Sequence[float] | None,
) -> None:
    if units not in (None, *UNITS):
        raise MeshError(f"units must be one of {', '.join(UNITS)}, not {units!r}")
    mesh.drop_unused_nodes()
    units = units or mesh.units or ("m" if crs else infer_units(mesh.nodes))
    points = on_sphere(mesh.nodes, units, crs)
    if points is None:
        if cut_latitude is not None or euler_angles is not None:
            raise MeshError(f"it is in {units}, so it has no latitudes unless mesh.crs places it on Earth")
        mesh.nodes = METRES[units] * mesh.nodes[:, :2]
        return
    if euler_angles is not None:
        points = sphere.turn(sphere.euler_rotation(euler_angles), points)
    mesh.nodes = points.T
    _merge_coincident_nodes(mesh)
    if cut_latitude is not None:
        _cut(mesh, cut_latitude)
    latitude = sphere.lonlat(mesh.nodes.T)[1]
    if latitude.min() < -FARTHEST_LATITUDE and latitude.max() > FARTHEST_LATITUDE:
        raise MeshError(
            f"it spans the latitudes {latitude.min():.0f} to {latitude.max():.0f}, too much for one "
            "polar map; set mesh.cut_latitude, such as 60 for the north or -55 for the south"
        )
    mesh.projection = sphere.PolarStereographic(north=bool(latitude.min() + latitude.max() >= 0))
    mesh.nodes = np.ascontiguousarray(mesh.projection.project(mesh.nodes.T).T)


def _merge_coincident_nodes(mesh: Triangulation) -> None:
    """Join a seam whose nodes are given twice, and cells that come with their own corners."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    lengths, count = mesh.side_lengths().max(axis=1), len(mesh.nodes)
    pairs = KDTree(mesh.nodes).query_pairs(1e-3 * lengths.min(), output_type="ndarray")
    if len(pairs):
        graph = coo_array((np.ones(len(pairs)), pairs.T), shape=(count, count))
        _, first, new = np.unique(
            connected_components(graph, directed=False)[1], return_index=True, return_inverse=True
        )
        mesh.renumber(new, mesh.nodes[first])


def _cut(mesh: Triangulation, latitude: float) -> None:
    """Keep the cells wholly poleward of a latitude, and tag the new boundary "cut"."""
    latitudes = sphere.lonlat(mesh.nodes.T)[1]
    inside = np.copysign(1, latitude) * (latitudes - latitude) >= -1e-9
    coast = edge_keys(mesh.boundary())
    mesh.keep(inside[mesh.cells].all(axis=1))
    if not len(mesh.cells):
        raise MeshError(
            f"no cell lies poleward of latitude {latitude:g}: "
            f"the mesh spans {latitudes.min():.1f} to {latitudes.max():.1f}"
        )
    boundary = mesh.boundary()
    mesh.lines["cut"] = boundary[~np.isin(edge_keys(boundary), coast)]
    mesh.drop_unused_nodes()
