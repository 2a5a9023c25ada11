"""Land as polygons in degrees, from GeoJSON and Shapefiles, and its projection onto a run's map."""

import json
import struct
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from hummock.conventions.systems import System
from hummock.errors import MeshError
from hummock.meshes.sphere import PolarStereographic
from hummock.meshes.text import read_text

SUFFIXES = (".json", ".geojson", ".shp", ".zip")
# Growing by this many metres welds the pieces that were cut at 180 degrees.
WELD = 100.0


def polygons_of(geometry: Any) -> np.ndarray:
    """The polygons in a geometry or a list of them, however deeply they are nested."""
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[(shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)]


def _geometries(item: dict[str, Any]) -> Iterator[shapely.Geometry]:
    if item["type"] == "FeatureCollection":
        for feature in item["features"]:
            yield from _geometries(feature)
    elif geometry := (item["geometry"] if item["type"] == "Feature" else item):
        yield shapely.geometry.shape(geometry)


def _not_a_number(word: str) -> None:
    raise ValueError(f"it has {word} for a number")


def _geojson(path: Path) -> tuple[list[shapely.Geometry], str | None]:
    try:
        document = json.loads(read_text(path), parse_constant=_not_a_number)
        return list(_geometries(document)), ((document.get("crs") or {}).get("properties") or {}).get("name")
    except RecursionError:
        raise MeshError(f"{path} is not valid GeoJSON: it is nested too deeply") from None
    except (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError) as error:
        raise MeshError(f"{path} is not valid GeoJSON ({type(error).__name__}: {error})") from None


def _shapefile(path: Path) -> tuple[list[shapely.Geometry], str | None]:
    import shapefile

    def shapes(folder: Any, name: str) -> tuple[list[shapely.Geometry], str | None]:
        files = {file.name.lower(): file for file in folder.iterdir()}
        system = files.get(f"{name[:-4]}.prj".lower())
        with (folder / name).open("rb") as file, shapefile.Reader(shp=file) as reader:
            found = [shapely.geometry.shape(shape) for shape in reader.iterShapes() if shape and shape.points]
        return found, system.read_text(errors="replace").lstrip("\ufeff") if system else None

    try:
        if path.suffix.lower() != ".zip":
            return shapes(path.parent, path.name)
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if n.lower().endswith(".shp") and "__MACOSX" not in n]
            if len(names) != 1:
                raise MeshError(f"{path} holds {len(names)} Shapefiles; unpack it and name the land's .shp")
            inside = zipfile.Path(archive, names[0])
            return shapes(inside.parent, inside.name)
    except (shapefile.ShapefileException, struct.error, zipfile.BadZipFile, LookupError, TypeError) as error:
        raise MeshError(f"{path} is damaged or not a Shapefile ({type(error).__name__}: {error})") from None


def unwrapped(ring: np.ndarray) -> shapely.Geometry:
    """A ring that jumps at the date line made continuous, and closed over the pole if it goes round it."""
    lon = np.unwrap(ring[:, 0], period=360)
    points = np.column_stack([lon, ring[:, 1]])
    if abs(lon[-1] - lon[0]) > 180:
        pole = np.copysign(90, ring[:, 1].mean())
        points = np.vstack([points, [lon[-1], pole], [lon[0], pole]])
    return shapely.make_valid(shapely.Polygon(points))


def _across_the_date_line(polygon: shapely.Polygon) -> shapely.Geometry:
    outline = np.array(polygon.exterior.coords)[:, :2]
    steps = abs(np.diff(outline[:, 0]))
    # A side of a whole turn runs along the map's edge, as Antarctica's does.
    if not ((steps > 270) & (steps < 359.999)).any():
        return polygon
    shape = unwrapped(outline)
    for ring in polygon.interiors:
        hole = unwrapped(np.array(ring.coords)[:, :2])
        shape = shape.difference(
            shapely.union_all([shapely.affinity.translate(hole, x) for x in (-360, 0, 360)])
        )
    return shape


def read_polygons(path: Path) -> np.ndarray:
    """Valid polygons in degrees. Their longitudes may run past the date line."""
    try:
        shapes, crs = (_shapefile if path.suffix.lower() in (".shp", ".zip") else _geojson)(path)
    except OSError as error:
        raise MeshError(f"cannot read {path}: {error.strerror}") from None
    polygons = polygons_of(shapes) if shapes else np.empty(0)
    if not len(polygons):
        raise MeshError(f"{path} has no polygons; the land must be given as areas, not as lines")
    try:
        system = System(crs) if crs else None
    except ValueError as error:
        raise MeshError(f"{path}: {error}") from None
    if not np.isfinite(shapely.get_coordinates(polygons)).all():
        raise MeshError(f"{path} has coordinates that are not finite")
    if system and not system.angular:
        spacing = max(2e4 / system.metres, shapely.length(polygons).sum() / 1e6)
        polygons = shapely.transform(
            shapely.segmentize(polygons, spacing), lambda x: system.inverse(*system.metres * x.T).T
        )
    if not (abs(shapely.get_coordinates(polygons)) <= (360.01, 90.01)).all():
        raise MeshError(
            f"{path} is not in degrees of longitude and latitude, and names no system that it is in"
        )
    return polygons_of(shapely.make_valid([_across_the_date_line(polygon) for polygon in polygons]))


def project(polygons: np.ndarray, projection: PolarStereographic, latitude: float) -> shapely.Geometry:
    cap = shapely.box(-720, latitude, 720, 90) if projection.north else shapely.box(-720, -90, 720, latitude)
    polygons = shapely.segmentize(polygons_of(shapely.intersection(polygons, cap)), 0.25)
    projected = shapely.make_valid(shapely.transform(polygons, lambda points: projection.xy(*points.T).T))
    return shapely.union_all(shapely.buffer(projected, WELD, quad_segs=1))


def read_land(path: str | Path, projection: PolarStereographic, latitude: float) -> shapely.Geometry:
    """The land poleward of a latitude, as one shapely geometry on the map."""
    return project(read_polygons(Path(path)), projection, latitude)
