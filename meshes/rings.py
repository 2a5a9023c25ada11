"""Polygons that go round a pole or cross 180°, redrawn as plain polygons in longitude and latitude.

A ring is an (n, 2) array whose last point is its first. The longitudes of a result may run past 180°.
"""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import shapely

# Latitudes beyond this are the pole. Natural Earth has -89.9989 for it.
POLE = 89.99
# A projected side is halved until it spans at most this many degrees of longitude.
WIDEST = 1.0


def polygons_of(geometry: Any) -> np.ndarray:
    """The polygons in a geometry or a list of them, however deeply they are nested."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def rings_of(polygon: shapely.Polygon) -> list[np.ndarray]:
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]


def _valid(points: np.ndarray) -> shapely.Geometry:
    return shapely.multipolygons(polygons_of(shapely.make_valid(shapely.Polygon(points))))


def _unwrapped(ring: np.ndarray) -> np.ndarray:
    turns = np.r_[0, np.cumsum(np.round(np.diff(ring[:, 0]) / 360))]
    return np.column_stack([ring[:, 0] - 360 * turns, ring[:, 1]])


def _goes_round(ring: np.ndarray) -> bool:
    return bool(np.round(np.diff(ring[:, 0]) / 360).sum())


def jumps(ring: np.ndarray) -> bool:
    """Whether a ring of a file in degrees has a side that goes the short way, across the seam."""
    if not (abs(np.diff(ring[:, 0])) > 180).any():
        return False
    ring = ring[np.r_[True, np.diff(ring, axis=0).any(axis=1)]]
    steps, polar = abs(np.diff(ring[:, 0])), abs(ring[:, 1]) > POLE
    # A ring that is already cut at the seam runs down it, along the whole map, and up its other side.
    cut = (steps > 359) & (np.roll(steps, 1) < 1e-3) & (np.roll(steps, -1) < 1e-3)
    plain = len(ring) > 3 and shapely.Polygon(ring).is_valid
    if not (polar.any() or (plain and _goes_round(ring))):
        cut &= steps > 359.999
    longest = steps[~(cut | (polar[1:] & polar[:-1]))].max(initial=0)
    # GeoJSON's sides are straight in degrees, so a wide box is no jump.
    return bool(longest > 270 or (longest > 180 and not plain and not cut.any()))


def _closed(ring: np.ndarray, north: bool | None = None) -> np.ndarray:
    """A ring whose sides go the short way. If it goes round, it is closed over the nearer or given pole."""
    points = _unwrapped(ring)
    if _goes_round(ring):
        lon, lat = points.T
        if north is None and abs(lat).max() > POLE:
            north = lat[abs(lat).argmax()] > 0
        elif north is None:
            north = np.diff(lon) @ (lat[1:] + lat[:-1]) * (lon[-1] - lon[0]) > 0
        # A cut to the pole from any other point might cross the ring.
        pole = 90.0 if north else -90.0
        start = np.argmax(pole * lat[:-1])
        points = _unwrapped(np.vstack([ring[start:-1], ring[: start + 1]]))
        points = np.vstack([points, [points[-1, 0], pole], [points[0, 0], pole]])
    return points


def _within_one_turn(shape: shapely.Geometry) -> shapely.Geometry:
    if shape.is_empty or (shape.bounds[0] >= -180 and shape.bounds[2] <= 180):
        return shape
    first, last = (round(lon / 360) for lon in shape.bounds[::2])
    turns = [shapely.affinity.translate(shape, -360 * turn) for turn in range(first, last + 1)]
    pieces = polygons_of(shapely.intersection(shapely.make_valid(turns), shapely.box(-180, -90, 180, 90)))
    # On a grid of 0.1 mm, so that the two sides of a cut to the pole meet in spite of rounding.
    return shapely.union_all(pieces, grid_size=1e-9)


def inside(shapes: list[shapely.Geometry]) -> shapely.Geometry:
    """What lies in an odd number of these rings' insides: so a ring within another is a hole."""
    if len(shapes) > 1:
        shapes = [_within_one_turn(shape) for shape in shapes]
    while len(shapes) > 1:
        pairs = zip(shapes[::2], shapes[1::2], strict=False)
        shapes = [a.symmetric_difference(b) for a, b in pairs] + shapes[len(shapes) // 2 * 2 :]
    return shapes[0]


def as_drawn(outlines: Iterable[list[np.ndarray]]) -> list[shapely.Polygon]:
    """Each ring without its jumps, and not yet mended, for a look at its length and its crossings."""
    return [shapely.Polygon(_closed(ring) if jumps(ring) else ring) for rings in outlines for ring in rings]


def in_degrees(rings: list[np.ndarray]) -> shapely.Geometry:
    return inside([_valid(_closed(ring) if jumps(ring) else ring) for ring in rings])


def of_corners(corners: np.ndarray) -> np.ndarray:
    """The polygon of a user's corners, not yet mended. Its sides go the short way, or along the whole map."""
    ring = np.vstack([corners, corners[:1]])
    whole = (abs(np.diff(ring[:, 0])) > 359.999).any() and not jumps(ring)
    return np.array([shapely.Polygon(ring if whole else _closed(ring))])


def _traced(ring: np.ndarray, lonlat: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A projected ring in degrees, with points added where it passes so near a pole that its sides bend."""
    points = lonlat(ring)
    for _ in range(16):
        wide = np.flatnonzero(abs(np.diff(_unwrapped(points)[:, 0])) > WIDEST)
        if not len(wide):
            break
        middles = (ring[wide] + ring[wide + 1]) / 2
        ring = np.insert(ring, wide + 1, middles, axis=0)
        points = np.insert(points, wide + 1, lonlat(middles), axis=0)
    return points


def unprojected(
    polygons: np.ndarray, lonlat: Callable[[np.ndarray], np.ndarray], poles: np.ndarray
) -> np.ndarray:
    """Polygons with short sides in any system, in degrees. `poles` has the north and the south in that."""
    found = shapely.transform(polygons, lonlat)
    # Most are far from the poles and the seam.
    x, which = shapely.get_coordinates(found, return_index=True)
    for index in np.unique(which[1:][(abs(np.diff(x[:, 0])) > WIDEST) & (np.diff(which) == 0)]):
        rings, shapes = rings_of(polygons[index]), []
        traced = [_traced(ring, lonlat) for ring in rings]
        if not any((abs(np.diff(points[:, 0])) > 180).any() for points in traced):
            found[index] = shapely.Polygon(traced[0], traced[1:])
            continue
        for ring, points in zip(rings, traced, strict=True):
            north, south = shapely.contains_xy(shapely.Polygon(ring), *poles.T)
            shape = _valid(_closed(points, None if north == south else north))
            shapes += [shape, shapely.box(-180, -90, 180, 90)] if north and south else [shape]
        found[index] = inside(shapes)
    return found
