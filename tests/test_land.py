"""Land and regions that go round a pole or cross 180 degrees, in any system, and those that are absurd."""

import json

import numpy as np
import pyproj
import pytest
import shapefile
import shapely

import hummock
from hummock.meshes import regions, sphere

pytestmark = pytest.mark.filterwarnings("error")


def geojson(folder, rings, crs=None):
    named = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    rings = [np.asarray(ring).tolist() for ring in rings]
    (folder / "land.json").write_text(json.dumps({"type": "Polygon", "coordinates": rings} | named))
    return folder / "land.json"


def shp(folder, rings, crs=None):
    with shapefile.Writer(folder / "land") as writer:
        writer.field("name")
        writer.poly([np.asarray(ring)[::-1].tolist() for ring in rings]), writer.record("land")
    if crs:
        (folder / "land.prj").write_text(pyproj.CRS(crs).to_wkt())
    return folder / "land.shp"


def disc(x, y, radius):
    return shapely.Point(x, y).buffer(radius, quad_segs=40)


# On the southern map, whose seam is the negative y axis. On the northern one it runs to the upper left.
CAP = disc(1e5, 2e5, 2e6)
SHAPES = {
    "cap": CAP,
    "hooked": CAP
    | shapely.LineString([(15e5, 0), (3e6, 0), (3e6, -3e6), (-3e6, -3e6), (-3e6, 3e6)]).buffer(2e5),
    "annulus": CAP - disc(0, -1e5, 7e5),
    "lakes": CAP - disc(0, -12e5, 3e5) - disc(-1e6, 1e6, 3e5) - disc(1e6, 0, 2e5),
    "across": (shapely.box(-25e5, -25e5, 5e5, 25e5) - disc(0, 0, 9e5))
    - disc(0, -17e5, 2e5)
    - disc(-15e5, 15e5, 2e5),
}
AT_THE_POLE = {
    "square": shapely.box(-2e6, -2e6, 2e6, 2e6),
    "half": shapely.box(-2e6, -2e6, 2e6, 0),
    "quadrant": shapely.box(-2e6, 0, 0, 2e6),
    "near": shapely.box(-2e6, -2e6, 2e6, 3e3),
    "short side": shapely.Polygon([(8, -2e6), (2e6, 0), (0, 2e6), (-2e6, 0), (-8, -2e6)]),
}


def rings_of(shape):
    return [np.array(ring.coords) for ring in shapely.get_rings(shapely.geometry.polygon.orient(shape))]


def assert_covers(path, shape, north):
    """As land and as a region. Land is grown by 100 m."""
    projection = sphere.PolarStereographic(north)
    region = regions.polygon(path)
    assert region.projection == projection and len(region.shape.interiors) == len(shape.interiors)
    for found in (hummock.read_land(path, projection, 30 if north else -30), region.shape):
        assert found.symmetric_difference(shape).area < 200 * shape.length


@pytest.mark.parametrize(("north", "write"), [(True, shp), (False, geojson)])
@pytest.mark.parametrize("name", SHAPES | AT_THE_POLE)
def test_projected_polygons(tmp_path, name, north, write):
    shape = (SHAPES | AT_THE_POLE)[name]
    assert_covers(write(tmp_path, rings_of(shape), sphere.PolarStereographic(north).crs), shape, north)


@pytest.mark.parametrize(
    ("north", "write", "west"), [(False, geojson, -180), (True, shp, -180), (True, geojson, 0)]
)
@pytest.mark.parametrize("name", SHAPES)
def test_polygons_in_degrees_that_are_not_cut_at_the_seam(tmp_path, name, north, write, west):
    rings = [sphere.PolarStereographic(north).lonlat(x.T) for x in rings_of(SHAPES[name].segmentize(2e4))]
    rings = [np.c_[(lon - west) % 360 + west, lat] for lon, lat in rings]
    assert_covers(write(tmp_path, rings), SHAPES[name], north)


def test_a_rotated_pole(tmp_path):
    crs = "+proj=ob_tran +o_proj=longlat +o_lat_p=5 +lon_0=20 +R=6371000 +type=crs"
    lonlat = sphere.PolarStereographic().lonlat(rings_of(CAP.segmentize(5e4))[0].T)
    ring = np.transpose(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*lonlat))
    assert_covers(geojson(tmp_path, [ring], crs), CAP, True)


COAST = [[lon, -70] for lon in range(-170, 171, 10)]
SPELLINGS = {
    "cut to the pole": ([[-180, -90], [-180, -70], *COAST, [180, -70], [180, -90]], -90),
    "a box": ([[-180, -90], [-180, -70], [180, -70], [180, -90]], -90),
    "a box just short": ([[-179.9999, -90], [-179.9999, -70], [179.9999, -70], [179.9999, -90]], -90),
    "only the coast": ([[-180, -70], *COAST, [180, -70]], -90),
    "four corners": ([[0, -70], [90, -70], [180, -70], [-90, -70]], -90),
    "clipped as for the web": ([[-180, -85], [-180, -70], *COAST, [180, -70], [180, -85]], -85),
    "a band": ([[0, -80], [0, -70], [360, -70], [360, -80]], -80),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_ways_to_write_a_cap(tmp_path, name):
    corners, inner = SPELLINGS[name]
    outer, hole = (np.hypot(*sphere.PolarStereographic(False).xy(0, lat)) for lat in (-70, inner))
    for outline in (corners, geojson(tmp_path, [[*corners, corners[0]]])):
        assert regions.polygon(outline).shape.area == pytest.approx(np.pi * (outer**2 - hole**2), rel=1e-4)


@pytest.mark.parametrize(("west", "east", "width"), [(179.75, -179.75, 0.5), (-100, 100, 200), (350, 10, 20)])
def test_a_box_in_a_file_is_narrow_only_if_it_is_nearly_a_turn_wide(tmp_path, west, east, width):
    region = regions.polygon(
        geojson(tmp_path, [[[west, 60], [east, 60], [east, 70], [west, 70], [west, 60]]])
    )
    outer, inner = (np.hypot(*region.projection.xy(0, lat)) for lat in (60, 70))
    assert region.shape.area == pytest.approx(np.radians(width) / 2 * (outer**2 - inner**2), rel=1e-4)


def test_a_loop_in_a_coast_is_mended_and_a_scribble_is_refused(tmp_path):
    bow = [[0, 70], [2, 71], [2, 70], [0, 71], [0, 70]]
    assert regions.polygon(geojson(tmp_path, [bow])).shape.area == pytest.approx(
        regions.box([0, 70, 2, 71]).shape.area / 2, rel=1e-3
    )
    scribble = np.random.default_rng(0).uniform((0, 60), (30, 80), (400, 2))
    for outline in (scribble, geojson(tmp_path, [[*scribble, scribble[0]]])):
        with pytest.raises(hummock.MeshError, match="cross one another more than"):
            regions.polygon(outline)


@pytest.mark.parametrize(
    ("far", "cause"),
    [(np.nan, "not finite"), (1e30, "fill values"), (1e11, "the limit is"), (2e7, "not on the Earth")],
)
def test_absurd_coordinates_are_refused(tmp_path, far, cause):
    path = shp(tmp_path, [[[0, 0], [1e5, 0], [far, 1e5], [0, 0]]], "+proj=laea +lat_0=90 +type=crs")
    with pytest.raises(hummock.MeshError, match=f"land.shp .*{cause}"):
        regions.polygon(path)


@pytest.mark.parametrize(("resolution", "bounds"), [(1e-300, [0, 70, 10, 80]), (1e-6, [0, 70, 1e-12, 80])])
def test_absurd_resolutions_are_refused(tmp_path, resolution, bounds):
    with pytest.raises(hummock.MeshError, match="use a coarser resolution"):
        hummock.mesh_coastline("land.json", tmp_path / "a.msh", resolution=resolution, bounds=bounds)
