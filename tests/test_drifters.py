"""Virtual buoys: their files, and their paths in flows that are known."""

from files import polar_square
from support import L, irregular, read_fields, shared, slope

import numpy as np
import pytest
import xarray

import hummock
from hummock.meshes import sphere
from hummock.output.buoy_files import BuoyTable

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
    with pytest.warns(UserWarning, match="1 buoys, such as ashore, have no position on the mesh"):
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


@pytest.mark.parametrize(
    "text",
    [
        "buoy,time,lon,lat,u_wind\nA,2024-01-31T06,-20.5,80.25,3\n",
        "\ufeffOur buoys, with lon and lat\r\n\r\nName;Datum;Date;Latitude (°N);Longitude "
        '(°E)\r\nA;x;31.01.2024 06:00;80,25;"-20,5"\r\n;;;;\r\n',
        "ID\tDate\tTime\tLat\tLong\nA\t1/31/2024\t6:00 AM\t80°15'N\t20.5 W\n",
        "# id date lat lon\nA 2024-01-31 06:00 80.25 -20.5\n",
        "BuoyID,Year,Hour,Min,DOY,POS_DOY,Lat,Lon\nA,2024,7,0,31.29,31.25,80.25,-20.5\nA,2024,8,0,31.3,31.3,-999,-999\n",
        "name,time,latitude,longitude\n,UTC,degrees_north,degrees_east\nA,2024-01-31T08:00:00+02:00,80.25,-20.5\n",
        "id,year,month,day,hour,lon,lat\nA,2024,1,31,6,-20.5,80.25\n",
        "id,date,lon,lat\nA,31 Jan 2024 06:00 UTC,-20.5,80.25\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_files_as_people_save_them(tmp_path, text, encoding):
    (tmp_path / "b.csv").write_bytes(text.encode(encoding))
    (fix,) = BuoyTable(tmp_path / "b.csv", None).fixes
    assert (fix.name, fix.position, fix.date) == ("A", (-20.5, 80.25), (2024, 1, 31, 6, 0, 0))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,lon,lat\n01/02/2024,0,80", "the day or the month could come first"),
        ("date,lon,lat\n45322.25,0,80", "line 2: '45322.25' is not a date"),
        ("date,lon,lat\nJan 2024,0,80", "lacks its year, month or day"),
        ("lon,lat\n80,120", "line 2: .*the other way round"),
        ("lon,lat\n20,5,80,25", "line 2: it has 4 cells"),
        ("1,20,80", "no header"),
        ("deploy_date_local,lon,lat\n2024-01-01,0,80", "deploy_date_local is not understood"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, cause):
    (tmp_path / "b.csv").write_text(text)
    with pytest.raises(hummock.HummockError, match=f"drifters.file: .*b.csv.*{cause}"):
        BuoyTable(tmp_path / "b.csv", None)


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


def test_the_real_buoys():
    table = BuoyTable(shared("data/drift/iabp_2024_jan_feb.csv"), None)
    assert len(table.fixes) == 23510 and table.fixes[1].date == (2024, 1, 1, 6, 0, 0)
