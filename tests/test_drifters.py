"""Virtual buoys: their paths in flows that are known, at coasts, and in drifters.nc."""

from files import polar_square
from support import L, irregular, irregular_arrays, read_fields, slope

import numpy as np
import pytest
import shapely
import xarray

import hummock
from hummock.meshes import sphere
from hummock.output.shore import Shore

SIDES = ["west", "east", "south", "north"]
PERIOD = 10 * 86400


def carried(folder, text, current, until, step, mesh=None, drifters=None, **arguments):
    """Tracks in ice so light that it has the given velocity at the end of each step."""
    (folder / "b.csv").write_text(text)
    model = hummock.Model(
        mesh or hummock.rectangle(L, L, L / 6),
        hummock.Forcing(ocean=lambda x, t: current(x, t + step)),
        thickness=0,
        velocity=lambda x: current(x, 0),
        time_step=step,
        substeps=1,
        **{"open_boundaries": () if mesh else SIDES} | arguments,
    )
    model.run(
        until,
        folder,
        drifters=hummock.Drifters(folder / "b.csv", **drifters or {}),
        overwrite=True,
        progress=False,
    )
    return read_fields(folder, "drifters")


def rotation(x, t):
    return 2 * np.pi / PERIOD * (L / 2 - x[1]), 2 * np.pi / PERIOD * (x[0] - L / 2)


@pytest.mark.parametrize(("space", "steps"), [("CR", 240), ("CR", 10), ("P2", 20)])
def test_a_rigid_rotation_brings_them_back(tmp_path, space, steps):
    solver = {} if space == "CR" else {"solver": hummock.Newton(tolerance=1e-12)}
    s = carried(
        tmp_path, "x (km),y (km)\n180,100\n100,75\n", rotation, PERIOD, PERIOD / steps, space=space, **solver
    )
    assert (np.hypot(s["x"][-1] - s["x"][0], s["y"][-1] - s["y"][0]) < 1e-3 * np.array([80e3, 25e3])).all()
    assert s["x"][steps // 2] == pytest.approx([20e3, 100e3], abs=50)


def test_second_order_in_time(tmp_path):
    def current(x, t):
        return 0.2 * np.cos(t / 1e5) + 0 * x[0], 0 * x[0]

    errors = [
        abs(carried(tmp_path, "x,y\n1e5,1e5", current, 1e5, 1e5 / n)["x"][-1, 0] - 1e5 - 2e4 * np.sin(1))
        for n in (4, 8, 16)
    ]
    assert slope([4, 2, 1], errors) == pytest.approx(2, abs=0.05)


def test_a_release_within_a_step_an_exit_and_a_set_time(tmp_path):
    text = "id,date,x,y\nlate,2000-01-01 00:30,1e4,1e5\nleaver,2000-01-01,199e3,1e5\nashore,2000-01-01,-5,0\n"
    with pytest.warns(UserWarning, match="left out 1 buoy, such as ashore, with no position on the mesh"):
        s = carried(
            tmp_path,
            text,
            lambda x, t: (0.2 + 0 * x[0], 0 * x[0]),
            4 * 3600,
            3600,
            drifters={"duration": "2.5 h"},
        )
    np.testing.assert_allclose(
        s["x"].T, [[np.nan, 10360, 11080, 11800, np.nan], [199e3, 199720, *[np.nan] * 3]]
    )
    with xarray.open_dataset(tmp_path / "drifters.nc") as data:
        assert data.featureType == "trajectory" and data.trajectory.cf_role == "trajectory_id"
        assert data.trajectory.values.tolist() == ["late", "leaver"] and {"x", "y"} <= set(data.u.coords)


def test_the_coast_holds_them(tmp_path):
    text = "x,y\n" + "".join(f"199e3,{y}e3\n" for y in range(5, 200, 10))
    s = carried(
        tmp_path, text, lambda x, t: (1 + 0 * x[0], 0.3 + 0 * x[0]), 40 * 3600, 3600, mesh=irregular(5)
    )
    assert np.isfinite(s["x"]).all() and 0.999 * L < s["x"].max() <= L


def test_true_distances_on_the_sphere(tmp_path):
    mesh = hummock.read_mesh(polar_square(tmp_path))
    s = carried(tmp_path, "lat,lon\n88,45", lambda x, t: (1 + 0 * x[0], 0 * x[0]), 1e5, 1e4, mesh=mesh)
    assert np.radians(88 - s["lat"][-1]) * sphere.EARTH_RADIUS == pytest.approx(1e5, rel=1e-6)
    assert s["lon"][-1] == pytest.approx(45) and s["v_north"][-1] == pytest.approx(-1)
    with xarray.open_dataset(tmp_path / "drifters.nc") as data:
        # CF's trajectories have their time, like their place, for each buoy and record.
        assert data.position_time.dims == data.lon.dims and (data.position_time == data.time).all()
        assert data.position_time.axis == "T" and "Hummock" in data.history


def test_a_resumed_run_keeps_its_buoys(tmp_path):
    def run(text, until):
        (tmp_path / "b.csv").write_text(text)
        model = hummock.Model(irregular(3), hummock.Forcing(wind=(9, 0)), concentration=0.5)
        model.run(until, tmp_path, drifters=tmp_path / "b.csv", resume=True, progress=False)

    run("x,y\n1e5,1e5", "1 h")
    with pytest.raises(hummock.HummockError, match="not those of the run that is resumed"):
        run("x,y\n1e5,2e4", "2 h")
    run("x,y\n1e5,1e5", "2 h")
    assert (np.diff(read_fields(tmp_path, "drifters")["x"][:, 0]) > 100).tolist() == [True, True]


def two_basins(gap):
    """Two squares side by side, with a strip of land between them."""
    nodes, cells = irregular_arrays(3)
    return hummock.from_arrays(
        np.vstack([nodes, nodes + [L + gap, 0]]), np.vstack([cells, cells + len(nodes)])
    )


@pytest.mark.parametrize(("gap", "step"), [(0.01, 3600), (500, 86400), (2e4, 3e5)])
def test_they_neither_cross_land_nor_feel_the_ice_beyond_it(tmp_path, gap, step):
    def paths(beyond):
        def current(x, t):
            return np.where(x[0] < L + gap / 2, 1.0, beyond), 0.1 + 0 * x[0]

        text = "x,y\n" + "".join(f"{x}e3,{y}e3\n" for x in (150, 199) for y in range(5, 200, 20))
        return carried(tmp_path, text, current, 6 * step, step, mesh=two_basins(gap))["x"]

    x = paths(1.0)
    assert np.isfinite(x).all() and 0.999 * L < x.max() <= L
    np.testing.assert_array_equal(x, paths(-2.0))


def test_a_move_of_any_length_is_stopped_if_and_only_if_land_is_in_its_way():
    """Among islands and peninsulas, made by taking cells out of a mesh."""
    nodes, cells = irregular_arrays(8)
    centres = nodes[cells].mean(axis=1) / L
    land = (abs(centres - [0.3, 0.5]) < [0.06, 0.3]).all(axis=1) | (
        abs(centres - [0.7, 0.2]) < [0.07, 0.5]
    ).all(axis=1)
    shore = Shore(hummock.Model(hummock.from_arrays(nodes, cells[~land])).core.problem)
    sea = shapely.union_all(shapely.polygons(nodes[cells[~land]]))
    rng = np.random.default_rng(1)
    start = rng.uniform(0, L, (2, 3000))
    start = start[:, shapely.contains_xy(sea, *start)]
    aim = start + rng.normal(0, L / 5, start.shape)
    end, left = shore.move(start, aim, shore.near(start, aim), None)
    free = shapely.contains(sea, shapely.linestrings(np.stack([start.T, aim.T], axis=1)))
    assert 0.3 < free.mean() < 0.7 and not left.any() and shapely.contains_xy(sea, *end).all()
    np.testing.assert_array_equal((end == aim).all(axis=0), free)


@pytest.mark.parametrize(("outwards", "lost"), [(0.0, False), (-0.01, False), (0.05, True)])
def test_a_moving_wall_lets_them_out_only_with_the_ice(tmp_path, outwards, lost):
    s = carried(
        tmp_path,
        "x,y\n" + "".join(f"{x}e3,199.9e3\n" for x in range(40, 140, 7)),
        lambda x, t: (0.1 + 0 * x[0], 0.1 + 0.3 * np.sin(x[0] / 2e4) ** 2),
        86400,
        7200,
        open_boundaries=(),
        boundaries={"north": hummock.Boundary("moving", (0.1, outwards))},
    )
    assert np.isnan(s["x"][-1]).any() == lost and np.nanmax(s["y"]) <= L


def test_a_run_of_an_earlier_version_keeps_a_buoy_for_each_row_of_a_track(tmp_path):
    def run(names, until):
        rows = "".join(f"{name}2000-01-01 00:{i}0,{1e5 + 50 * i},1e5\n" for i, name in enumerate(names[1:]))
        (tmp_path / "b.csv").write_text(f"{names[0]}time,x,y\n{rows}")
        model = hummock.Model(irregular(3))
        model.run(until, tmp_path, drifters=tmp_path / "b.csv", resume=True, progress=False)

    run(["id,", "1,", "2,", "3,"], "1 h")
    with pytest.warns(UserWarning, match="track of one"):
        run([""] * 4, "2 h")
    assert read_fields(tmp_path, "drifters")["x"][-1] == pytest.approx([1e5, 1e5 + 50, 1e5 + 100])


def test_check_says_what_the_columns_are_and_what_is_doubtful(tmp_path):
    (tmp_path / "b.csv").write_text("Unit,time,x,y,Ta\nA,,1,2,0\nA,2000-01-01 01:00,30,40,0\n")
    case = hummock.load_case("box", {"drifters.file": str(tmp_path / "b.csv"), "mesh.resolution": "250 km"})
    with pytest.warns(UserWarning, match="no date in 1 row|may be km") as caught:
        said = " ".join(case.check().split())
    assert len(caught) == 2
    assert "1 buoy from 2 rows" in said and "column Unit: the buoy's name" in said and "Ta: not used" in said
