"""Regridding at the seam and the poles, and onto grids that are far too large or too fine."""

from files import R, lonlat_axes, polar_square, write_gmsh, write_netcdf

import netCDF4
import numpy as np
import pytest
import shapely

import hummock
from hummock.analysis import overlaps, targets, templates
from hummock.meshes import sphere
from hummock.output.runs import Run

pytestmark = pytest.mark.filterwarnings("error:.*cells overlap")
LON, LAT = np.arange(0, 360, 10.0), np.arange(-87.5, 90, 5)


def on_sphere(folder, lon, lat, cells):
    path = write_gmsh(folder / "a.msh", R * sphere.unit_vectors(lon, lat).T, np.array(cells))
    return hummock.Model(hummock.read_mesh(path)).to_xarray()


@pytest.fixture(scope="module", params=[True, False], ids=["north", "south"])
def cap(request, tmp_path_factory):
    path = polar_square(tmp_path_factory.mktemp("cap"), n=4, north=request.param)
    return hummock.Model(hummock.read_mesh(path), concentration=lambda x: 0.5 + x[0] / 4e6).to_xarray()


def regridded(run, folder, variables=None, **options):
    """The grid's share of the run's ice area, and its concentration."""
    if variables:
        options["grid"] = write_netcdf(folder / "template.nc", variables)
    with netCDF4.Dataset(hummock.regrid(run, folder / "a.nc", variables="concentration", **options)) as data:
        cover = data["concentration"][0]
        return (cover * data["sea_area"][:]).sum() / float((run.concentration * run.face_area).sum()), cover


def test_overlaps_are_those_of_shapely():
    rng = np.random.default_rng(0)
    # Star-shaped, so mostly concave; and squares whose sides lie along the triangle's.
    angles = (np.arange(7)[:, None] + rng.random((7, 300))) * 2 * np.pi / 7
    stars = rng.uniform(-1, 2, (2, 1, 300)) + rng.uniform(0.1, 2, angles.shape) * [
        np.cos(angles),
        np.sin(angles),
    ]
    squares = (
        np.mgrid[-2:3, -2:3].reshape(2, 1, -1) / 2 + np.array([[0, 0, 1, 1], [0, 1, 1, 0]])[..., None] / 2
    )
    for outlines in (stars, squares):
        exact = 2 * shapely.area(
            shapely.intersection(shapely.polygons(outlines.T), shapely.Polygon(np.eye(3, 2)))
        )
        shares = overlaps._shares(*outlines)  # noqa: SLF001
        assert shares == pytest.approx(exact, abs=1e-13) and ((shares > 0) == (exact > 0)).all()


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": "7 deg"},
        {"resolution": "250 deg"},
        {"resolution": "100000 km"},
        {"resolution": "11 deg", "bounds": np.array([10, -90, 10, 90])},
        {"resolution": "11 deg", "bounds": (-180, -100, 360, 100)},
    ],
    ids=str,
)
def test_a_step_need_not_divide_the_circle(cap, tmp_path, options):
    assert regridded(cap, tmp_path, **options)[0] == pytest.approx(1, abs=1e-12)


def with_bounds(lon, bounds):
    spans = {"lon": ("lon", lon, {"units": "degrees_east", "bounds": "b"}), "b": ("lon nv", bounds, {})}
    return lonlat_axes(lon, LAT) | spans


def curvilinear(lon, lat, corners=None):
    (x, y), variables = np.meshgrid(lon, lat), {}
    for axis, (name, values) in enumerate((("nav_lon", x), ("nav_lat", y))):
        variables[name] = ("j i", values, {"bounds": f"b{axis}"} if corners else {})
        if corners:
            variables[f"b{axis}"] = ("j i nv", values[..., None] + corners[axis], {})
    return variables


SEAMS = {
    "bounds wrap at 0": with_bounds(LON, (LON[:, None] + [-5, 5]) % 360),
    "bounds wrap at 180, westwards": with_bounds(175 - LON, (355 - LON[:, None] + [5, -5]) % 360 - 180),
    "the first column again": lonlat_axes(np.r_[LON, 360], LAT),
    "an uneven seam": lonlat_axes(np.arange(0, 360, 7.0), LAT),
    "Gaussian": lonlat_axes(LON, np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))),
    "curvilinear, with a halo": curvilinear(np.r_[350, LON, 0], np.arange(-90, 91, 5.0)),
    "curvilinear, corners in a Z": curvilinear(LON, LAT, ([-5, 5, -5, 5], [-2.5, -2.5, 2.5, 2.5])),
}


@pytest.mark.parametrize("kind", SEAMS)
def test_a_global_template_keeps_the_total(cap, tmp_path, kind):
    share, cover = regridded(cap, tmp_path, SEAMS[kind])
    assert share == pytest.approx(1, abs=1e-12)
    if kind == "the first column again":
        assert cover[:, -1].compressed() == pytest.approx(cover[:, 0].compressed()) and cover[:, -1].count()


def test_cells_that_overlap_are_warned_of(cap, tmp_path):
    with pytest.warns(UserWarning, match="too large by about 25%"):
        share = regridded(cap, tmp_path, with_bounds(LON, LON[:, None] + [-6.25, 6.25]))[0]
    assert share == pytest.approx(1.25, rel=0.01)


@pytest.mark.parametrize(
    ("lon", "lat", "cells"),
    [
        ([0, 120, 240, 60], [80, 80, 80, 70], [[0, 1, 2], [0, 3, 1]]),
        ([150, 210, 180, 180], [75, 75, 70, 65], [[0, 1, 2], [0, 2, 3]]),
        ([0.1, 0.3, 0.2, 0.4], [60, 60, 60.1, 60.1], [[0, 1, 2], [1, 2, 3]]),
    ],
    ids=["the pole in a cell", "an edge bulges past its ends", "nodes on the last parallel"],
)
def test_the_default_grid_covers_the_whole_mesh(tmp_path, lon, lat, cells):
    run = on_sphere(tmp_path, lon, lat, cells)
    assert regridded(run, tmp_path, resolution="1 deg")[0] == pytest.approx(1, abs=1e-10)


def test_only_the_cells_near_the_mesh_are_looked_at(tmp_path):
    run = on_sphere(tmp_path, [179, -179, 179, -179], [70, 70, 71, 71], [[0, 1, 2], [1, 2, 3]])
    axes = lonlat_axes(*(np.arange(-12 * n, 12 * n) / 12 + 1 / 24 for n in (180, 90)))
    target = templates.like(Run(run), write_netcdf(tmp_path / "global.nc", axes))
    assert target.shape == (2160, 4320) and 24 * 12 <= len(target.near) <= 26 * 14
    assert overlaps.Overlaps(Run(run), target).sea.sum() == pytest.approx(
        float(run.face_area.sum()), rel=1e-12
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"resolution": "1000 deg"}, "at most 360 degrees"),
        ({"resolution": 1e200}, "at most 1e.08 m"),
        ({"resolution": 0}, "must be positive"),
        ({"resolution": 1e-320}, "too fine.*without a unit is in metres"),
        ({"resolution": "460 m"}, f"near the mesh.* is {targets.MOST_NEAR:,.0f}"),
        ({"resolution": "1e-7 deg", "bounds": (-180, 85, 180, 85 + 1e-9)}, "1,000,000 along an axis"),
        ({"resolution": "1 deg", "bounds": (0, 80, 10, 70)}, "south below the north"),
        ({"resolution": "1 deg", "bounds": (0, 80, np.inf, 90)}, "bounds.*infinite"),
        ({"resolution": "1 deg", "bounds": (0, 80, 10)}, "bounds.*4 values"),
        ({"resolution": "1 deg", "bounds": (0, -10, 10, 10)}, "does not overlap"),
    ],
)
def test_an_absurd_grid_is_refused(cap, tmp_path, options, cause):
    with pytest.raises(hummock.HummockError, match=cause):
        hummock.regrid(cap, tmp_path / "a.nc", **options)


def test_a_million_slivers_are_refused(cap):
    edges = np.linspace(0, 360, 1_000_001)
    x, y, run = np.column_stack([edges[:-1], edges[1:]]), np.array([[-90.0, 0], [0, 90]]), Run(cap)
    target = targets.of_axes(run, ("y", "x"), x, y, run.projection.xy, True, (-180, -90, 180, 90))
    with pytest.raises(hummock.HummockError, match="take too long, since each of its 2,000,000 cells"):
        overlaps.Overlaps(run, target)
