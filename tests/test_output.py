"""What goes into a run's files, and what other programs make of them."""

import json
import shutil
import subprocess
import sys

from files import lonlat_axes, polar_square, write_netcdf
from support import BIN, L, advance, assert_same_bits, busy_model, command, execute, irregular, read_fields

import netCDF4
import numpy as np
import pyproj
import pytest
import xarray
import xugrid

import hummock
from hummock import Output
from hummock.meshes.sphere import PolarStereographic

HOURLY = {"output_every": "1 h", "progress": False}


def small(**arguments):
    return busy_model(irregular(5), time_step="20 min", **arguments)


def test_chosen_variables_in_single_precision_without_paraview(tmp_path):
    contents = Output(variables=["thickness", "velocity"], precision="single", paraview=False)
    small().run("1 h", tmp_path, contents=contents, **HOURLY)
    with netCDF4.Dataset(tmp_path / "fields.nc") as data:
        assert {
            n: v.dtype for n, v in data.variables.items() if v.ndim == 2 and "time" in v.dimensions
        } == dict.fromkeys(["u", "v", "thickness"], "f4")
        assert json.loads(data.hummock_settings)["time.step"] == 1200
    assert not list(tmp_path.glob("*paraview*")) + list(tmp_path.glob("*.pvd"))
    shutil.rmtree(tmp_path / "checkpoints")
    with pytest.raises(hummock.HummockError, match="has no concentration.*, since its output.variables"):
        small(initial=tmp_path)
    with pytest.raises(hummock.HummockError, match="output.variables: .*thicknes; did you mean thickness"):
        small().run(0, tmp_path / "new", contents=Output(variables="thicknes"))
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("space", ["CR", "P1"])
def test_means_are_over_every_step(tmp_path, space):
    steps = []
    model = small(space=space, tracers={"age": hummock.Tracer(source=1)}, substeps=1)
    model.run(
        "150 min",
        tmp_path,
        contents=Output(mean=True),
        after_step=lambda m: steps.append(m.snapshot()),
        **HOURLY,
    )
    means = read_fields(tmp_path, "means")
    assert means["time_bounds"].tolist() == [[0, 3600], [3600, 7200], [7200, 9000]]
    assert means["time"].tolist() == [1800, 5400, 8100]
    carriers = {"age": "concentration", "principal_stress_1": "strength", "principal_stress_2": "strength"}
    for name in model.core.snapshots.variables:
        values = np.array([step[name] for step in steps])
        weights = np.array([step.get(carriers.get(name), np.ones_like(step[name])) for step in steps])
        weights[7] /= 2
        exact = [np.average(values[i : i + 3], axis=0, weights=weights[i : i + 3]) for i in (0, 3, 6)]
        np.testing.assert_allclose(means[name], exact, rtol=0, atol=1e-14 * abs(values).max(), err_msg=name)
    with xarray.open_dataset(tmp_path / "means.nc") as data:
        assert data.u.cell_methods == "time: mean" and data.time.attrs["bounds"] == "time_bounds"
        assert data.age.cell_methods == "area: time: mean where sea_ice" and "Hummock" in data.history
        np.testing.assert_array_equal(steps[0]["edge_area"], data.edge_area)


@pytest.mark.parametrize("compression", [False, True])
def test_means_are_exact_across_a_restart(tmp_path, compression):
    options = {"contents": Output(mean=True, compression=compression), "resume": True} | HOURLY
    small().run("3 h", tmp_path / "whole", **options | {"contents": Output(mean=True)})
    for minutes in (40, 120, 120, 180):
        small().run(60 * minutes, tmp_path / "parts", **options)
    assert_same_bits(read_fields(tmp_path / "parts", "means"), read_fields(tmp_path / "whole", "means"))
    np.testing.assert_array_equal(
        read_fields(tmp_path / "parts")["u"][[0, 2, 3, 4]], read_fields(tmp_path / "whole")["u"]
    )
    with netCDF4.Dataset(tmp_path / "parts/fields.nc") as data:
        assert bool((data["u"].filters() or {}).get("zlib")) == compression


def test_a_resumed_run_may_change_its_variables_and_start_means(tmp_path):
    small().run("1 h", tmp_path, contents=Output(variables=["u", "shear"]), **HOURLY)
    small().run("2 h", tmp_path, contents=Output(variables=["u", "v"], mean=True), resume=True, **HOURLY)
    fields = read_fields(tmp_path)
    assert [np.isnan(fields[name]).all(axis=1).tolist() for name in ("u", "v", "shear")] == [
        [0, 0, 0],
        [1, 1, 0],
        [0, 0, 1],
    ]
    assert read_fields(tmp_path, "means")["time_bounds"].tolist() == [[3600, 7200]]


def test_the_case_in_the_file_follows_the_run(tmp_path):
    for changes in (
        {"time.duration": "10 min"},
        {"time.duration": "30 min"},
        {"time.duration": "1 h", "solver.accuracy": 0.002},
    ):
        hummock.load_case("box", {"mesh.resolution": "250 km"} | changes).run(
            tmp_path, resume=True, progress=False
        )
        with netCDF4.Dataset(tmp_path / "fields.nc") as data:
            assert data.hummock_case == (tmp_path / "resolved-case.toml").read_text()
    assert read_fields(tmp_path)["time"].tolist() == [0, 600, 1800, 3600]


def test_the_stresses_balance_the_change_of_momentum():
    physics = hummock.Physics(ice_strength=0, coriolis=0, drag_times_concentration=True, turning_angle=20)
    model = advance(
        small(physics=physics, thickness=2, transport=False, solver=hummock.Newton(tolerance=1e-12)), 1
    )
    before, s = model.snapshot(), advance(model, 1).snapshot()
    inner = s["edge_boundary"] == 0
    for axis, name in ("xu", "yv"):
        force = (s[f"wind_stress_{axis}"] + s[f"ocean_stress_{axis}"])[inner]
        np.testing.assert_allclose(force, 1800 * (s[name] - before[name])[inner] / 1200, atol=1e-10)
    assert abs(s["wind_stress_x"]).max() > 0.1


def test_a_tracer_may_keep_the_name_of_a_later_variable():
    s = small(tracers={name: hummock.Tracer(initial=4) for name in ("snow", "wind_stress_x")}).snapshot()
    assert (s["snow"] == 4).all() and (s["wind_stress_x"] == 4).all()


def test_a_model_and_its_stored_run_are_the_same_dataset(tmp_path):
    model = small(start="2001-02-29", calendar="360_day")
    model.run("1 h", tmp_path, progress=False)
    with hummock.open_run(tmp_path) as stored:
        xarray.testing.assert_identical(stored.isel(time=[-1]), model.to_xarray())
    assert str(model.to_xarray().time.item()) == "2001-02-29 01:00:00"
    assert hummock.open_run(tmp_path, "diagnostics").volume.values == pytest.approx(
        model.diagnostics()["volume"]
    )
    with pytest.raises(hummock.HummockError, match="no .*means.nc; output.mean writes it"):
        hummock.open_run(tmp_path, "means")


@pytest.fixture(scope="module")
def arctic(tmp_path_factory):
    folder = tmp_path_factory.mktemp("arctic")
    model = hummock.Model(
        hummock.read_mesh(polar_square(folder)),
        hummock.Forcing(wind=(9, 4)),
        concentration=lambda x: 0.5 + x[0] / 3e6,
    )
    model.run("1 h", folder, contents=Output(mean=True), progress=False)
    return folder


@pytest.mark.skipif(not shutil.which("cdo"), reason="needs CDO")
@pytest.mark.parametrize("part", ["fields", "means"])
@pytest.mark.parametrize(("name", "place"), [("concentration", "face"), ("u_east", "edge")])
def test_cdo_places_and_weighs_the_values(arctic, tmp_path, part, name, place):
    s, path = read_fields(arctic, part), arctic / f"{part}.nc"

    def cdo(*operators):
        words = ["cdo", "-s", "outputf,%.12g,1", *operators, "-seltimestep,-1", f"-selname,{name}", path]
        return np.array(subprocess.run(words, capture_output=True, check=True).stdout.split(), float)

    values, area = s[name][-1], s[f"{place}_area"]
    for i in (0, 60, 127):
        assert cdo(
            f"-remapnn,lon={s[f'{place}_lon'][i]:.5f}_lat={s[f'{place}_lat'][i]:.5f}"
        ) == pytest.approx(values[i])
    assert cdo("-fldmean") == pytest.approx(values @ area / area.sum())
    assert cdo("-fldmean", "-remapcon,r720x360") == pytest.approx(
        values @ area / area.sum(), abs=0.02 * abs(values).max()
    )
    subprocess.run(["cdo", "-s", "remapnn,r36x18", path, tmp_path / "all.nc"], check=True)


def test_xugrid_has_the_faces_in_degrees(arctic):
    data, s = xugrid.open_dataset(arctic / "fields.nc"), read_fields(arctic)
    np.testing.assert_array_equal(
        data.ugrid.grid.node_y[data.ugrid.grid.face_node_connectivity], s["face_lat_bounds"]
    )


@pytest.mark.skipif(not (BIN.parent / "readers/uxarray").is_dir(), reason="needs `make readers`")
def test_uxarray_integrates_over_the_sphere(arctic):
    code = """
import sys, uxarray
unknown = [f"{place}_{axis}" for place in ("node", "edge", "face") for axis in "xy"] + ["face_areas"]
for options in {}, {"drop_variables": unknown}:
    data = uxarray.open_dataset(sys.argv[1], sys.argv[1], grid_kwargs=options)
    print(6371e3**2 * data.concentration.isel(time=-1).integrate().item())
"""
    result = execute(
        sys.executable, "-c", code, arctic / "fields.nc", env={"PYTHONPATH": str(BIN.parent / "readers")}
    )
    area = json.loads((arctic / "summary.json").read_text())["ice_area"]
    assert np.array(result.stdout.split(), float) == pytest.approx([area, area], rel=1e-3)


def gridded(path):
    with xarray.open_dataset(path) as data:
        return data.load()


@pytest.mark.parametrize("resolution", ["130 km", "2 degrees"])
def test_a_regular_grid_keeps_the_totals(arctic, tmp_path, resolution):
    data, s = gridded(hummock.regrid(arctic, tmp_path / "a.nc", resolution=resolution)), read_fields(arctic)
    for name in ("thickness", "concentration"):
        assert (data[name][-1] * data.sea_area).sum() == pytest.approx(
            s[name][-1] @ s["face_area"], rel=1e-12
        )
    assert ("u" in data) == ("km" in resolution) and data.concentration.max() <= s[
        "concentration"
    ].max() + 1e-12
    x = data.x if "km" in resolution else PolarStereographic().xy(*np.meshgrid(data.lon, data.lat))[0]
    # The field is constant in cells of 250 km.
    assert abs(data.concentration[0] - 0.5 - x / 3e6).max() < 250e3 / 3e6


@pytest.mark.parametrize("kind", ["axes", "curvilinear", "projected"])
def test_a_given_grid(arctic, tmp_path, kind):
    km, crs = np.linspace(-1900, 1900, 39), pyproj.CRS("EPSG:6931")
    lon, lat = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(
        *np.meshgrid(1e3 * km, 1e3 * km[::-1])
    )
    variables = {"nav_lon": ("j i", lon, {}), "nav_lat": ("j i", lat, {})}
    if kind == "projected":
        variables = {
            "x": ("x", km, {"units": "km"}),
            "y": ("y", km[::-1], {"units": "km"}),
            "map": ("", 0, crs.to_cf()),
        }
        variables["ice"] = ("y x", lon, {"grid_mapping": "map"})
    if kind == "axes":
        variables = lonlat_axes(np.arange(0, 360, 4.0), np.arange(90, -91.0, -1))
        lon, lat = np.meshgrid(variables["lon"][1], variables["lat"][1])
    data = gridded(
        hummock.regrid(
            arctic / "means.nc", tmp_path / "a.nc", grid=write_netcdf(tmp_path / "g.nc", variables)
        )
    )
    s, sphere = read_fields(arctic, "means"), PolarStereographic()
    assert (data.thickness * data.sea_area).sum() == pytest.approx(
        s["thickness"][0] @ s["face_area"], rel=1e-12
    )
    assert (
        abs(data.concentration[0] - 0.5 - sphere.xy(lon, lat)[0] / 3e6).max() < 250e3 / 3e6
        and "time_bounds" in data
    )
    east = sphere.to_geographic(sphere.xy(lon, lat), s["wind_stress_x"].max(), s["wind_stress_y"].max())[0]
    assert abs(data.wind_stress_east[0] - east).max() < 1e-12


def test_the_regrid_command_on_a_plane(tmp_path):
    small().run(0, tmp_path, progress=False)
    words = [
        "regrid",
        tmp_path,
        "--resolution",
        "50km",
        "--variables",
        "thickness",
        "--output",
        tmp_path / "a.nc",
    ]
    command(*words)
    assert gridded(tmp_path / "a.nc").sea_area.values == pytest.approx(np.full((4, 4), L**2 / 16))
    assert "--overwrite" in command(*words, check=False).stderr
    with pytest.raises(hummock.HummockError, match="on a plane"):
        hummock.regrid(tmp_path, tmp_path / "b.nc", resolution="1 deg")
