"""Meshing the sea around a pole with gmsh, from land polygons."""

import math
from pathlib import Path
from types import ModuleType

from mpi4py import MPI

import meshio
import numpy as np
import shapely

from hummock.errors import MeshError
from hummock.meshes.gmsh_files import gmsh_session
from hummock.meshes.land import polygons_of, read_land
from hummock.meshes.memory import require_memory
from hummock.meshes.settings import number
from hummock.meshes.sphere import EARTH_RADIUS, PolarStereographic

TAGS = {"coast": 1, "open": 2}
# As shares of the resolution at the coast: the radius of the smallest bay or cape, and how far the
# coast may be moved. Seas with fewer cells than SMALLEST_SEA are left out.
SMOOTHING, TOLERANCE = 0.3, 0.25
SMALLEST_SEA = 100
# The growth of the cell size with the distance from the coast.
GRADING = 0.15


def _outline(disc: shapely.Polygon, land: shapely.Geometry, size: float) -> np.ndarray:
    """The seas, without any feature that cells of this size cannot follow."""
    radius = SMOOTHING * size
    sea = disc.difference(land).simplify(radius / 4)
    for step in (-radius, 2 * radius, -radius):
        sea = sea.buffer(step, quad_segs=3)
    seas = polygons_of(sea.simplify(TOLERANCE * size))
    seas = seas[shapely.area(seas) > SMALLEST_SEA * size**2 * math.sqrt(3) / 4]
    return polygons_of(shapely.make_valid([_without_short_sides(sea, size / 2) for sea in seas]))


def _without_short_sides(sea: shapely.Polygon, shortest: float) -> shapely.Polygon:
    """Drop the corners that would force tiny cells, wherever the outline stays valid without them."""
    rings = [sea.exterior, *sea.interiors]
    for index, ring in enumerate(rings):
        thinned = shapely.remove_repeated_points(shapely.LineString(ring.coords), shortest)
        if len(thinned.coords) >= 4:
            trial = [*rings[:index], shapely.LinearRing(thinned.coords), *rings[index + 1 :]]
            if shapely.Polygon(trial[0], trial[1:]).is_valid:
                rings[index] = trial[index]
    return shapely.Polygon(rings[0], rings[1:])


def mesh_coastline(
    land: str | Path,
    output: str | Path,
    *,
    resolution: float | str,
    cut_latitude: float | str,
    coast_resolution: float | str | None = None,
) -> None:
    """Mesh the sea poleward of a latitude, and write it as a Gmsh file. Call it on one rank.

    Sides are about `resolution` long, shrinking to `coast_resolution` at the coast. The
    boundary has the tags "coast" (1) and, along the latitude, "open" (2).
    """
    resolution, cut_latitude = number("resolution", resolution), number("cut_latitude", cut_latitude)
    finest = number("coast_resolution", coast_resolution or resolution, like="resolution")
    if not (0 < finest <= resolution and 0 < abs(cut_latitude) < 90):
        raise MeshError(
            "the resolution must be positive and no finer than that of the coast, and the latitude under 90"
        )
    projection = PolarStereographic(north=cut_latitude > 0)
    radius = float(np.hypot(*projection.xy(np.array(0.0), np.array(cut_latitude))))
    require_memory(2 * math.sqrt(3) * math.pi * (radius / resolution) ** 2, MPI.COMM_SELF)
    disc = shapely.Point(0, 0).buffer(radius, quad_segs=256)
    ground = read_land(land, projection, cut_latitude - math.copysign(1, cut_latitude))
    # The cells grow away from the coast, which puts this many beside each length of it.
    shore = ground.intersection(disc).simplify(finest).length
    require_memory(2 * math.sqrt(3) * shore / GRADING * (1 / finest - 1 / resolution), MPI.COMM_SELF)
    seas = _outline(disc, ground, finest)
    if not len(seas):
        raise MeshError(f"{land} leaves no sea of {SMALLEST_SEA} cells poleward of latitude {cut_latitude:g}")

    with gmsh_session() as gmsh:
        curves = _draw(gmsh, seas, disc.exterior.difference(ground), finest)
        _set_sizes(gmsh, projection, curves["coast"], resolution, finest)
        gmsh.model.mesh.generate(2)
        numbers, coordinates, _ = gmsh.model.mesh.getNodes()
        place = np.zeros(int(numbers.max()) + 1, np.int64)
        place[numbers] = np.arange(len(numbers))
        blocks = [("triangle", place[gmsh.model.mesh.getElementsByType(2)[1]].reshape(-1, 3), 3)]
        for name, tags in curves.items():
            if tags:
                ends = np.concatenate([gmsh.model.mesh.getElementsByType(1, tag)[1] for tag in tags])
                blocks.append(("line", place[ends].reshape(-1, 2), TAGS[name]))

    # On the sphere in three dimensions, so that the file needs no word on its projection.
    points = EARTH_RADIUS * projection.points(coordinates.reshape(-1, 3).T).T
    physical = [np.full(len(cells), tag) for _, cells, tag in blocks]
    data = meshio.Mesh(
        points,
        [(kind, cells) for kind, cells, _ in blocks],
        cell_data={"gmsh:physical": physical, "gmsh:geometrical": physical},
        field_data={name: np.array([tag, 1]) for name, tag in TAGS.items()},
    )
    try:
        meshio.gmsh.write(output, data, fmt_version="2.2", binary=True)
    except OSError as error:
        raise MeshError(f"cannot write {output}: {error.strerror}") from None


def _draw(gmsh: ModuleType, seas: np.ndarray, wet_rim: shapely.Geometry, size: float) -> dict[str, list[int]]:
    """Add the seas to gmsh's model, and return its curves under each tag."""
    geo, near_rim = gmsh.model.geo, wet_rim.buffer(2 * TOLERANCE * size)
    shapely.prepare(near_rim)
    curves: dict[str, list[int]] = {name: [] for name in TAGS}
    for sea in seas:
        loops = []
        for ring in (sea.exterior, *sea.interiors):
            corners = np.array(ring.coords)
            points = [geo.addPoint(x, y, 0) for x, y in corners[:-1]]
            lines = [geo.addLine(a, b) for a, b in zip(points, [*points[1:], points[0]], strict=True)]
            is_open = shapely.covers(
                near_rim, shapely.linestrings(np.stack([corners[:-1], corners[1:]], axis=1))
            )
            for line, flag in zip(lines, is_open, strict=True):
                curves["open" if flag else "coast"].append(line)
            loops.append(geo.addCurveLoop(lines))
        geo.addPlaneSurface(loops)
    geo.synchronize()
    return curves


def _set_sizes(
    gmsh: ModuleType, projection: PolarStereographic, coast: list[int], coarsest: float, finest: float
) -> None:
    fields, size = gmsh.model.mesh.field, f"{coarsest:f}"
    if finest < coarsest and coast:
        distance = fields.add("Distance")
        fields.setNumbers(distance, "CurvesList", coast)
        fields.setNumber(distance, "Sampling", 30)
        size = f"Min({size}, {finest:f} + {GRADING} * F{distance})"
    on_map = fields.add("MathEval")
    fields.setString(
        on_map, "F", f"({projection.at_pole} + (x*x + y*y) / {1 / projection.growth:f}) * {size}"
    )
    fields.setAsBackgroundMesh(on_map)
    for option in ("MeshSizeExtendFromBoundary", "MeshSizeFromPoints"):
        gmsh.option.setNumber(f"Mesh.{option}", 0)
