"""Forcing and initial ice from NetCDF, against fields that are known exactly."""

from files import (
    east_north,
    forced,
    globe,
    lonlat_axes,
    polar_square,
    spin,
    spin_error,
    write_gmsh,
    write_netcdf,
)
from support import L, assert_one_message, assert_same_bits, command, irregular, read_fields, script, shared

import netCDF4
import numpy as np
import pyproj
import pytest

import hummock
from hummock import NetCDF
from hummock.meshes import sphere

SPEED = {"units": "m s**-1"}
LON, LAT = np.arange(0, 360, 2.0), np.arange(50, 91, 2.0)
pytestmark = pytest.mark.filterwarnings("ignore:.*one record")


@pytest.fixture(scope="module")
def arctic(tmp_path_factory):
    return hummock.read_mesh(polar_square(tmp_path_factory.mktemp("mesh"), n=16))


def spinning(lon=LON, lat=LAT, names=("u10", "v10")):
    grid = np.meshgrid(lon, lat)
    components = east_north(*grid, spin(*grid))
    return lonlat_axes(lon, lat) | {
        name: ("lat lon", c, SPEED) for name, c in zip(names, components, strict=True)
    }


@pytest.mark.parametrize(
    "lon", [LON, LON - 180, np.arange(-180, 181, 2.0), (LON + 181) % 360, LON[::-1]], ids=range(5)
)
@pytest.mark.parametrize(
    "lat", [LAT, LAT[::-1], LAT[:-1] + 0.7], ids=["with the pole", "descending", "without"]
)
def test_a_wind_over_the_pole_and_the_seam(tmp_path, arctic, lon, lat):
    variables = spinning(lon, lat)
    variables["u10"][1][lat == 90] = 77
    assert spin_error(arctic, NetCDF(write_netcdf(tmp_path / "w.nc", variables))) < 1e-3


def test_a_wind_over_the_south_pole(tmp_path):
    mesh = hummock.read_mesh(polar_square(tmp_path, north=False))
    assert spin_error(mesh, NetCDF(write_netcdf(tmp_path / "w.nc", spinning(LON, -LAT)))) < 1e-3


def test_longitude_first_upper_case_and_one_component_a_file(tmp_path, arctic):
    variables = spinning()
    for name, component in (("U_10_MOD", "u10"), ("V_10_MOD", "v10")):
        axes = {"LON": ("LON", LON, {}), "LAT": ("LAT", LAT, {})}
        write_netcdf(tmp_path / f"{name}.nc", axes | {name: ("LON LAT", variables[component][1].T, SPEED)})
    assert spin_error(arctic, NetCDF(tmp_path / "*.nc")) < 1e-3


ROTATED_POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 6.55,
    "grid_north_pole_longitude": 20.0,
}
STEREOGRAPHIC = pyproj.CRS("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=58 +R=6371000").to_cf()


def regional(mapping, described_by, descending=False):
    """The spin along the axes of a regional grid."""
    rotated = mapping is ROTATED_POLE
    axis = np.linspace(-25, 25, 81) * (1 if rotated else 1e5)
    x, y = np.meshgrid(axis, axis[::-1] if descending else axis)
    inverse = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(mapping), "EPSG:4326", always_xy=True).transform
    lon, lat = inverse(x, y)
    step = 1e-5 * axis[-1]
    variables = {}
    for name, standard, (dx, dy) in (("a", "x_wind", (step, 0)), ("b", "y_wind", (0, step))):
        along = sphere.unit_vectors(*inverse(x + dx, y + dy)) - sphere.unit_vectors(*inverse(x - dx, y - dy))
        component = (spin(lon, lat) * along).sum(axis=0) / np.linalg.norm(along, axis=0)
        variables[name] = ("j i", component, SPEED | {"standard_name": standard, "grid_mapping": "crs"})
    if described_by == "coordinates":
        return variables | {"nav_lon": ("j i", lon, {}), "nav_lat": ("j i", lat, {})}
    units = {"units": "degrees" if rotated else "km"}
    scale = 1 if rotated else 1e-3
    variables |= {
        "i": ("i", scale * x[0], units | {"axis": "X"}),
        "j": ("j", scale * y[:, 0], units | {"axis": "Y"}),
    }
    return variables | ({"crs": ("", 0, mapping)} if described_by == "mapping" else {})


@pytest.mark.parametrize("mapping", [ROTATED_POLE, STEREOGRAPHIC], ids=["rotated pole", "stereographic"])
@pytest.mark.parametrize("described_by", ["mapping", "coordinates"])
@pytest.mark.parametrize("descending", [False, True])
def test_vectors_along_a_grid(tmp_path, arctic, mapping, described_by, descending):
    assert (
        spin_error(
            arctic, NetCDF(write_netcdf(tmp_path / "w.nc", regional(mapping, described_by, descending)))
        )
        < 1e-3
    )


def test_a_coordinate_system_from_global_attributes_or_the_user(tmp_path, arctic):
    variables, text = regional(STEREOGRAPHIC, "nothing"), STEREOGRAPHIC["crs_wkt"]
    assert spin_error(arctic, NetCDF(write_netcdf(tmp_path / "a.nc", variables, proj_crs_code=text))) < 1e-3
    assert spin_error(arctic, NetCDF(write_netcdf(tmp_path / "b.nc", variables), crs=text)) < 1e-3
    with pytest.raises(hummock.HummockError, match="wind.crs"):
        spin_error(arctic, NetCDF(tmp_path / "b.nc"))


def test_components_on_staggered_grids(tmp_path, arctic):
    u, v = spinning(LON + 1, LAT[:-1]), spinning(LON, LAT[:-1] + 1)
    del u["v10"], v["u10"]
    mesh = hummock.read_mesh(
        write_gmsh(tmp_path / "m.msh", arctic.geometry.x[:, :2] / 4e5 + (0, 70), arctic.geometry.dofmaps[0]),
        units="degrees",
    )
    assert (
        spin_error(mesh, NetCDF([write_netcdf(tmp_path / "u.nc", u), write_netcdf(tmp_path / "v.nc", v)]))
        < 1e-3
    )


def test_an_unstructured_current_in_fesoms_rotated_frame(tmp_path, arctic):
    lon, lat, cells = globe(20_000)
    write_gmsh(tmp_path / "globe.msh", sphere.unit_vectors(lon, lat).T, cells)
    a, b, g = np.radians([50, 15, -90])

    def about(axis, angle):
        matrix, (i, j) = np.eye(3), [(1, 2), (2, 0), (0, 1)][axis]
        matrix[[i, i, j, j], [i, j, i, j]] = np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)
        return matrix

    to_rotated = about(2, g) @ about(0, b) @ about(2, a)
    centres = sphere.lonlat(sphere.unit_vectors(lon, lat)[:, cells].mean(axis=2))
    u, v = east_north(*sphere.lonlat(to_rotated @ sphere.unit_vectors(*centres)), to_rotated @ spin(*centres))
    variables = {"nz1": ("nz1", [15.0, 2.5], {"units": "m", "positive": "down"})}
    variables |= {name: ("nz1 elem", [0 * c, c], SPEED) for name, c in (("u", u), ("v", v))}
    path = write_netcdf(tmp_path / "o.nc", variables, FESOM_force_rotation=1, FESOM_autorotate_back_to_geo=0)
    assert (
        spin_error(arctic, NetCDF(path, grid=tmp_path / "globe.msh", euler_angles=(50, 15, -90)), "ocean")
        < 1e-3
    )
    with pytest.raises(hummock.HummockError, match="ocean.euler_angles"):
        spin_error(arctic, NetCDF(path, grid=tmp_path / "globe.msh"), "ocean")


AXIS = np.linspace(-L / 10, 1.1 * L, 13)
PLANE = {name: (name, AXIS, {"units": "m"}) for name in "xy"}


def series(
    path, times, values, units="hours since 2020-02-27", calendar="standard", packing=None, bounds=None
):
    """A uniform wind on a plane, with these values of u."""
    field, own = np.ones((1, 13, 13)) * np.reshape(values, (-1, 1, 1)), SPEED
    if packing:
        field, own = (
            ((field - packing[1]) / packing[0]).round().astype("i2"),
            SPEED | {"scale_factor": packing[0], "add_offset": packing[1]},
        )
    variables = PLANE | {
        "time": ("time", np.array(times, float), {"units": units, "calendar": calendar, "bounds": "ends"})
    }
    variables |= {"ends": ("time two", bounds, {})} if bounds else {}
    return write_netcdf(path, variables | dict.fromkeys(("uas", "vas"), ("time y x", field, own)))


def wind_at(source, hours, **arguments):
    return forced(irregular(3), "wind", source, 3600 * hours, **arguments)[0].mean()


def test_files_with_their_own_packing_and_time_units(tmp_path):
    series(tmp_path / "b.nc", [0, 6], [1, 2], "hours since 2019-12-31 12:00", packing=(0.01, 5.0))
    series(tmp_path / "a.nc", [0, 0.25], [4, 8], "days since 2020-01-01", packing=(0.5, -3.0))
    assert [wind_at(NetCDF(tmp_path / "*.nc"), h) for h in (0, 9, 13.5, 18)] == pytest.approx([1, 3, 5, 8])
    assert wind_at(NetCDF(tmp_path / "*.nc", time="2020-01-01 03:00"), 500) == pytest.approx(6)


@pytest.mark.parametrize(
    ("calendar", "march"), [("standard", 3), ("NOLEAP", 2), ("all_leap", 3), ("360_day", 4), ("julian", 3)]
)
def test_each_calendar_has_its_own_february(tmp_path, calendar, march):
    source = NetCDF(series(tmp_path / "w.nc", 24 * np.arange(6), np.arange(6), calendar=calendar))
    assert wind_at(source, 12, start="2020-03-01") == pytest.approx(march + 0.5)


def test_calendars_are_matched_by_date(tmp_path):
    noleap = NetCDF(series(tmp_path / "a.nc", 24 * np.arange(6), np.arange(6), calendar="noleap"))
    with pytest.warns(UserWarning, match="lacks days"):
        assert wind_at(noleap, 0, start="2020-02-29", calendar="standard") == pytest.approx(1.5)
    with pytest.raises(hummock.HummockError, match="noleap calendar has no date 2020-02-29"):
        wind_at(noleap, 0, start="2020-02-29")
    leap = NetCDF(series(tmp_path / "b.nc", 24 * np.arange(6), np.arange(6)))
    assert wind_at(leap, 48, calendar="noleap") == pytest.approx(3)


def test_icons_dates_and_a_mean_with_bounds(tmp_path):
    assert wind_at(
        NetCDF(series(tmp_path / "a.nc", [19791231.75, 19800101.25], [0, 4], "day as %Y%m%d.%f")), 3
    ) == pytest.approx(1)
    means = NetCDF(series(tmp_path / "b.nc", [12, 36], [1, 3], bounds=[[0.0, 24], [24, 48]]))
    assert [wind_at(means, h, start="2020-02-27") for h in (0, 24, 48)] == pytest.approx([1, 2, 3])


@pytest.mark.parametrize("units", ["m s**-1", "ms-1", "meter second-1", "m/sec", "M/S"])
def test_era5_as_the_data_store_writes_it(tmp_path, arctic, units):
    variables = spinning(LON, LAT[::-1])
    for name in ("u10", "v10"):
        own = {"units": units, "standard_name": "unknown", "coordinates": "number expver"}
        variables[name] = ("valid_time lat lon", [variables[name][1]] * 2, own)
    variables["valid_time"] = (
        "valid_time",
        [0, 3600],
        {"units": "seconds since 1970-01-01", "calendar": "proleptic_gregorian"},
    )
    variables |= {"number": ("", 0, {}), "expver": ("valid_time", ["0001"] * 2, {})}
    assert spin_error(arctic, NetCDF(write_netcdf(tmp_path / "w.nc", variables))) < 1e-3


def test_the_ices_own_drift_is_not_taken_for_a_wind(tmp_path, arctic):
    variables = spinning(names="uv")
    variables["u"] = (*variables["u"][:2], SPEED | {"standard_name": "eastward_sea_ice_velocity"})
    with pytest.raises(hummock.HummockError, match="no variable for the wind"):
        spin_error(arctic, NetCDF(write_netcdf(tmp_path / "w.nc", variables)))


def test_records_are_read_as_needed_and_only_once(tmp_path, monkeypatch):
    from hummock.inputs.files import FileReader

    read, original = [], FileReader.read
    monkeypatch.setattr(
        FileReader, "read", lambda self, number: read.append(number) or original(self, number)
    )
    source = NetCDF(series(tmp_path / "w.nc", np.arange(20), np.arange(20)))
    hummock.Model(irregular(3), hummock.Forcing(wind=source)).run(3 * 3600, progress=False)
    assert read == [0, 1, 2, 3]


def test_a_run_past_the_forcing_is_refused_before_it_starts(tmp_path):
    series(tmp_path / "w.nc", [0, 6, 12], [1, 2, 3])
    (tmp_path / "case.toml").write_text('[mesh]\nwidth = 2e5\nresolution = 5e4\n[wind]\nfile = "w.nc"')
    result = command("run", "case.toml", cwd=tmp_path, ranks=2, check=False)
    assert_one_message(
        result,
        "wind.file",
        "w.nc",
        "covers 2020-02-27 00:00:00 to 2020-02-27 12:00:00",
        "needs 2020-02-27 00:00:00 to 2020-02-28",
    )
    assert not (tmp_path / "output").exists()


def test_a_missing_file_in_the_middle_is_refused(tmp_path):
    source = NetCDF(series(tmp_path / "w.nc", [0, 6, 12, 48, 54], np.arange(5)))
    with pytest.raises(hummock.HummockError, match="no records between 2020-02-27 12:00:00 and 2020-02-29"):
        hummock.Model(irregular(3), hummock.Forcing(wind=source)).run(86400)


@pytest.mark.parametrize("lon, lat", [(LON[:100], LAT), (LON, LAT[:-3]), (LON, LAT[-4:])])
def test_a_file_that_misses_part_of_the_mesh_is_refused(tmp_path, arctic, lon, lat):
    path = write_netcdf(tmp_path / "w.nc", spinning(lon, lat))
    with pytest.raises(
        hummock.HummockError,
        match=f"covers longitudes 0.0 to {lon[-1]} and latitudes {lat[0]} .* the mesh longitudes .* outside",
    ):
        spin_error(arctic, NetCDF(path))
    assert (forced(arctic, "wind", NetCDF(path, fill=0)) == 0).any()


def initial(tmp_path, values, attributes, quantity="concentration", name="siconc", **options):
    path = write_netcdf(tmp_path / "ice.nc", PLANE | {name: ("y x", values, attributes)})
    return hummock.Model(irregular(), **{"concentration": 0.5, quantity: NetCDF(path, **options)}).snapshot()[
        quantity
    ]


def with_island(sea, land, kind, size=2):
    values = np.full((13, 13), sea, kind)
    values[4 : 4 + size, 4 : 4 + size] = land
    return values


@pytest.mark.parametrize(
    ("values", "attributes"),
    [
        (with_island(0.8, np.nan, "f4"), {"units": "1"}),
        (with_island(0.8, 2.53, "f4"), {"units": "1"}),
        (with_island(0.8, 1e20, "f8"), {"units": "(0 - 1)", "missing_value": 1e20}),
        (with_island(0.8, -9, "f8"), {"units": "fraction", "valid_range": [0.0, 1.0]}),
        (with_island(80, 120, "f4"), {"units": "%"}),
        (
            with_island(80, -3, "i1"),
            {"units": "1", "scale_factor": 0.01, "_Unsigned": "true", "flag_values": np.int8([-5, -3])},
        ),
        (
            with_island(8000, -32767, "i2"),
            {"units": "percent", "scale_factor": 0.01, "_FillValue": -32767, "valid_range": [0.0, 100.0]},
        ),
    ],
    ids=range(7),
)
def test_flags_and_land_do_not_leak_into_the_ice(tmp_path, values, attributes):
    with pytest.warns(UserWarning, match="nearest valid ones are used, from up to .* km away"):
        np.testing.assert_allclose(initial(tmp_path, values, attributes), 0.8, rtol=1e-6)


def test_values_are_not_fetched_from_far_away(tmp_path):
    values = with_island(0.8, np.nan, float, size=6)
    with pytest.raises(hummock.HummockError, match="km from its nearest valid value; concentration.reach"):
        initial(tmp_path, values, {"units": "1"}, reach=30e3)
    assert set(initial(tmp_path, values, {"units": "1"}, fill=0.1).round(6)) == {0.1, 0.8}


@pytest.mark.parametrize(
    ("name", "value", "attributes", "cause"),
    [
        ("siconc", 80, {"units": "1"}, "if it is in percent"),
        ("siconc", 0.8, {"units": "oktas"}, "which are unknown; .* concentration.units"),
        ("siconc", 0.8, {"units": "m"}, "do not suit"),
        ("stuff", 0.8, {"units": "1"}, "it has stuff; name yours in concentration.variable"),
    ],
)
def test_what_would_be_a_guess_is_refused(tmp_path, name, value, attributes, cause):
    with pytest.raises(hummock.HummockError, match=f"concentration.file: .*ice.nc: .*{cause}"):
        initial(tmp_path, np.full((13, 13), float(value)), attributes, name=name)
    given = initial(
        tmp_path,
        np.full((13, 13), float(value)),
        attributes,
        name=name,
        variable=name,
        units="%" if value > 1 else "1",
    )
    np.testing.assert_allclose(given, 0.8)


@pytest.mark.parametrize(
    ("name", "attributes", "h"),
    [("sivol", {}, 2), ("sithick", {}, 1), ("hi", {"cell_methods": "area: time: mean where sea_ice"}, 1)],
)
def test_the_thickness_of_floes_becomes_volume_per_area(tmp_path, name, attributes, h):
    np.testing.assert_allclose(
        initial(tmp_path, np.full((13, 13), 200.0), {"units": "cm"} | attributes, "thickness", name), h
    )


def test_a_constant_thickness_leaves_observed_open_water_open(tmp_path):
    source = NetCDF(
        write_netcdf(
            tmp_path / "a.nc",
            PLANE | {"siconc": ("y x", np.tile(AXIS > L / 2, (13, 1)) * 1.0, {"units": "1"})},
        )
    )
    for per_ice_area in (None, False):
        s = hummock.Model(
            irregular(), thickness=2, concentration=source, per_ice_area=per_ice_area
        ).snapshot()
        cover = s["concentration"] if per_ice_area is None else s["concentration"] > 0
        np.testing.assert_array_equal(s["thickness"], 2 * cover)


@pytest.mark.parametrize(("name", "sign"), [("deptho", 1), ("elevation", -1)])
def test_depth_from_scattered_points(tmp_path, name, sign):
    x, y = np.random.default_rng(0).uniform(-L / 4, 1.25 * L, (2, 900))
    variables = {"x": ("n", x, {}), "y": ("n", y, {}), name: ("n", sign * (20 + x / 1e4), {"units": "m"})}
    model = hummock.Model(
        irregular(),
        hummock.Forcing(depth=NetCDF(write_netcdf(tmp_path / "d.nc", variables))),
        physics=hummock.Physics(grounding=True),
    )
    model.step()
    np.testing.assert_allclose(model.core.problem.depth.x.array, 20 + model.core.inputs.centroids[0] / 1e4)


def test_a_geographic_run_has_the_same_bits_on_any_number_of_ranks(tmp_path):
    polar_square(tmp_path, n=20)
    write_netcdf(tmp_path / "w.nc", spinning())
    current = regional(STEREOGRAPHIC, "coordinates")
    current["a"][1][38:42, 30:34] = np.nan
    write_netcdf(tmp_path / "o.nc", current)
    (tmp_path / "case.toml").write_text(
        'mesh.file = "polar.msh"\nwind.file = "w.nc"\ntime.duration = "1 h"\n'
        "physics.grounding = true\ndepth.value = 7\n"
        'ocean = {file = "o.nc", variable = ["a", "b"], units = "cm/s"}'
    )
    for ranks in (1, 3):
        result = command("run", "case.toml", "--output", ranks, ranks=ranks, cwd=tmp_path)
        assert result.stderr.count("nearest valid") == 1
    assert_same_bits(read_fields(tmp_path / "3"), read_fields(tmp_path / "1"))


def test_a_run_without_files_loads_none_of_their_libraries():
    code = "import sys, hummock; hummock.load_case('box').model().step(); print(*sys.modules)"
    assert not {"pyproj", "shapely", "gmsh", "h5py", "pyvista", "matplotlib", "scipy.spatial"} & set(
        script(code).stdout.split()
    )


def patch_at(tmp_path, lon, lat):
    """A tiny mesh around one point."""
    nodes = np.array([[-1, -1], [1, -1], [0, 2]]) * 1e-4 + (lon, lat)
    return hummock.read_mesh(write_gmsh(tmp_path / "m.msh", nodes, np.array([[0, 1, 2]])), units="degrees")


@pytest.mark.parametrize(
    ("quantity", "files", "names", "axes", "index"),
    [
        (
            "wind",
            ["wind/core2_u_10.1948.nc", "wind/core2_v_10.1948.nc"],
            ["U_10_MOD", "V_10_MOD"],
            ["LON", "LAT"],
            (0, 90, 0),
        ),
        (
            "wind",
            ["wind/ERA5_regional_test_data.nc"] * 2,
            ["u10", "v10"],
            ["longitude", "latitude"],
            (0, 20, 100),
        ),
        (
            "ocean",
            ["ocean/GLORYS_coarse_test_data.nc"] * 2,
            ["uo", "vo"],
            ["longitude", "latitude"],
            (0, 30, 25),
        ),
    ],
)
def test_real_vectors_at_a_point_of_their_grid(tmp_path, quantity, files, names, axes, index):
    paths, expected = [shared(f"data/{name}") for name in files], []
    for path, name in zip(paths, names, strict=True):
        with netCDF4.Dataset(path) as data:
            expected.append(float(data[name][index]))
            lon, lat = float(data[axes[0]][index[2]]), float(data[axes[1]][index[1]])
    mesh = patch_at(tmp_path, lon, lat)
    values = forced(mesh, quantity, NetCDF(paths)).mean(axis=1)
    assert mesh.projection.to_geographic(mesh.projection.xy(lon, lat), *values) == pytest.approx(
        expected, abs=2e-3
    )


@pytest.mark.filterwarnings("ignore:.*nearest valid")
def test_real_fesom_currents_follow_the_coast_once_turned():
    folder = shared("data/ugrid/fesom_pi")
    mesh = hummock.read_mesh(folder / "fesom.mesh.diag.nc", cut_latitude=60)
    edges = hummock.Coupler(hummock.Model(mesh, open_boundaries=["cut"]))

    def across_the_coast(**frame):
        source = NetCDF(folder / "?.fesom.1948.nc", grid=folder / "fesom.mesh.diag.nc", level=8, **frame)
        current = forced(mesh, "ocean", source)[:, edges.coast]
        return ((current * edges.normals[:, edges.coast]).sum(axis=0) ** 2).sum() / (current**2).sum()

    assert across_the_coast(euler_angles=(50, 15, -90)) < min(
        across_the_coast(frame="geographic"), across_the_coast(euler_angles=(230, 15, -90))
    )


def test_real_icon_winds_need_a_level(tmp_path):
    path, mesh = shared("data/icon/psymaps_icon_test.nc"), patch_at(tmp_path, 10, 75)
    with pytest.raises(hummock.HummockError, match="4 values along lev; choose one with wind.level"):
        forced(mesh, "wind", NetCDF(path))
    model = hummock.Model(mesh, hummock.Forcing(wind=NetCDF(path, level=0)))
    assert model.run(600, progress=False)["steps"] == 1 and str(model.start) == "1979-01-31 18:00:00"


def test_a_depth_file_that_misses_all_of_a_ranks_cells_leaves_them_to_fill(tmp_path):
    axes = {name: (name, AXIS + 10 * L, {"units": "m"}) for name in "xy"}
    path = write_netcdf(tmp_path / "d.nc", axes | {"deptho": ("y x", np.full((13, 13), 5.0), {"units": "m"})})
    forcing = hummock.Forcing(depth=NetCDF(path, fill=100))
    model = hummock.Model(irregular(), forcing, physics=hummock.Physics(grounding=True))
    model.step()
    assert (model.core.problem.depth.x.array == 100).all()
