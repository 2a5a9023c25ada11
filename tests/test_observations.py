"""Scores against observations whose errors are known, and the same misfits as costs."""

import math
import pickle
import warnings

from differences import central, shape
from files import write_netcdf
from support import L, assert_one_message, busy_model, command, irregular, script, shared

import numpy as np
import pytest
import xarray

import hummock

HOUR, DAY = 3600.0, 86400.0
WIND = (8.0, -6.0)
PRECISE = hummock.MEVP(accuracy=1e-7)
CASE = """
[mesh]
width = "200 km"
resolution = "25 km"
periodic = "xy"
[time]
step = "1 h"
duration = "3 d"
[physics]
coriolis = 0
[wind]
value = [8, -6]
[thickness]
value = "0.01 m"
[concentration]
value = 0.8
[output]
every = "1 d"
mean = true
"""
# Thin ice without Coriolis takes up its free drift at once.
FACTOR = math.sqrt(1.3 * 1.2e-3 / (1026 * 5.5e-3))
DRIFT = FACTOR * np.array(WIND)


def write_tracks(path, origins, velocities, times, extra=""):
    rows = [
        f"b{n},{np.datetime64('2000-01-01T00:00:00') + np.timedelta64(int(t), 's')},"
        f"{x + t * u:.3f},{y + t * v:.3f}\n"
        for n, ((x, y), (u, v)) in enumerate(zip(origins, velocities, strict=True))
        for t in times
    ]
    path.write_text("buoy,time,x (m),y (m)\n" + "".join(rows) + extra)
    return path


def gridded(path, times, method="point", **fields):
    """Each field is a function of x, y and t, with its units and its standard name."""
    axis = np.arange(-L / 16, L + L / 8, L / 16)
    t, y, x = np.meshgrid(times, axis, axis, indexing="ij")
    variables = {
        name: (
            "time y x",
            f(x, y, t) + 0 * x,
            {"units": units, "standard_name": standard, "cell_methods": f"time: {method}"},
        )
        for name, (f, units, standard) in fields.items()
    }
    variables |= {
        name: (name, axis, {"units": "m", "standard_name": f"projection_{name}_coordinate"}) for name in "xy"
    }
    bounds = {"bounds": "bounds"} if method == "mean" else {}
    variables["time"] = ("time", np.array(times, float), {"units": "seconds since 2000-01-01"} | bounds)
    if bounds:
        variables["bounds"] = (
            "time two",
            np.add.outer(times, np.array([-0.5, 0.5]) * (times[1] - times[0])),
            {},
        )
    return write_netcdf(path, variables)


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drifting")
    (folder / "case.toml").write_text(CASE)
    hummock.load_case(folder / "case.toml").run(folder / "run", progress=False)
    return folder / "run"


@pytest.fixture
def tracks(tmp_path):
    """Buoys that go at 2% of the wind, 30° to its right, and cross the seams."""
    turned = 0.02 * (WIND[0] + 1j * WIND[1]) * np.exp(-1j * math.radians(30))
    velocity, origins = np.array([turned.real, turned.imag]), np.random.default_rng(0).uniform(0, L, (12, 2))
    return write_tracks(
        tmp_path / "buoys.csv", origins, [velocity] * 12, np.arange(0, 3 * DAY + 1, 6 * HOUR)
    ), velocity


def test_buoys_are_scored_beside_the_wind_rule(drifting, tracks):
    path, velocity = tracks
    with warnings.catch_warnings(action="error", category=UserWarning):
        scores = hummock.compare(drifting, hummock.ObservedBuoys(path, start="1 d"))
    numbers, error = scores.numbers["buoys"], np.linalg.norm(DRIFT - velocity)
    assert (numbers["count"], numbers["tracks"], numbers["duration"]) == (24, 24, DAY)
    assert numbers["rms"] == pytest.approx(error, rel=1e-3)
    assert numbers["bias"] == pytest.approx(10 * (FACTOR - 0.02), rel=1e-3)
    assert numbers["separation"] == pytest.approx(error * DAY, rel=1e-3)
    assert (numbers["rule_factor"], numbers["rule_angle"]) == pytest.approx((0.02, 30), rel=1e-5)
    assert numbers["rule_rms"] < 1e-7 and numbers["rule_separation"] < 0.1
    assert "2.00% of the wind, turned 30°" in repr(scores)

    given = hummock.compare(
        drifting, hummock.ObservedBuoys(path, start="1 d"), wind=(16, -12), wind_rule=(FACTOR / 2, 0)
    )
    assert given.numbers["buoys"]["gain"] == pytest.approx(0, abs=1e-3)


def test_drifts_go_from_position_to_position_and_skip_gaps_and_jumps(drifting, tmp_path):
    noon = np.array([0.45, 1.52, 2.4]) * DAY
    jump = "c,2000-01-01T00,0,0\nc,2000-01-01T06,9e4,0\nc,2000-01-01T12,0,0\nc,2000-01-01T18,9e4,0\n"
    path = write_tracks(
        tmp_path / "b.csv", [(L / 2, L / 2)], [DRIFT], noon, "gap,2000-01-01T00,0,0\ngap,2000-01-03T12,9,9\n"
    )
    numbers = hummock.compare(drifting, hummock.ObservedBuoys(path)).numbers["buoys"]
    assert numbers["count"] == 2 and numbers["rms"] < 1e-4
    path = write_tracks(tmp_path / "b.csv", [(L / 2, L / 2)], [DRIFT], np.arange(4, 9) * 6 * HOUR, jump)
    with pytest.warns(UserWarning) as caught:
        numbers = hummock.compare(drifting, hummock.ObservedBuoys(path, interval="6 h")).numbers["buoys"]
    assert numbers["count"] == 4
    assert "left out 3 drifts of over 3 m/s" in str(caught[0].message)
    assert "has a record only every" in str(caught[1].message)


def test_gridded_products_are_scored_where_they_have_values(drifting, tmp_path):
    def cover(x, y, t):
        """Open water in the first quarter of the sea, and no values in the last."""
        return np.where(x < L / 4 - 1, 0.0, np.where(x > 3 * L / 4 + 1, np.nan, 90.0))

    days = [0, DAY, 2 * DAY, 5 * DAY]
    files = {
        "concentration": gridded(tmp_path / "a.nc", days, siconc=(cover, "%", "sea_ice_area_fraction")),
        "thickness": hummock.NetCDF(
            gridded(tmp_path / "h.nc", days, h=(lambda x, y, t: 1 + t / DAY, "cm", "sea_ice_thickness")), "h"
        ),
        "drift": xarray.open_dataset(
            gridded(
                tmp_path / "v.nc",
                [1.5 * DAY, 2.5 * DAY],
                "mean",
                u=(lambda x, y, t: DRIFT[0] + 0.03, "m/s", "sea_ice_x_velocity"),
                v=(lambda x, y, t: DRIFT[1] + 0.04, "m/s", "sea_ice_y_velocity"),
            )
        ),
    }
    observations = [
        hummock.ObservedField(name, file, per_ice_area=name == "thickness" or None)
        for name, file in files.items()
    ]
    scores = hummock.compare(drifting, observations)
    A, h, v = (scores.numbers[name] for name in files)
    assert (A["count"], h["count"], v["count"]) == (2, 2, 2)
    # The edges fall between the grid's points, where the cells are only about right.
    assert A["covered"] == pytest.approx(0.75, abs=0.02)
    assert A["misplaced_area"] == A["extra_area"] == pytest.approx(L * L / 4, rel=0.3)
    assert A["missing_area"] == 0
    assert A["rms"] == pytest.approx(math.sqrt((0.64 + 2 * 0.01) / 3), rel=0.15)
    assert (h["bias"], h["rms"]) == pytest.approx((0.0125 - 0.025, math.hypot(0.0075, 0.0175) / 2**0.5))
    assert v["rms"] == pytest.approx(0.05, rel=1e-3)
    assert "misplaced ice area" in repr(scores) and "thickness of the floes" in repr(scores)
    assert len(scores.plot().png()) > 1e4


def observed(folder):
    def wave(x, y, t):
        return np.sin(3 * x / L + t / 4e3) * np.cos(2 * y / L)

    generator, times = np.random.default_rng(1), [0.4 * HOUR, 1.2 * HOUR]
    path = write_tracks(
        folder / "b.csv",
        generator.uniform(0.1 * L, 0.9 * L, (15, 2)),
        generator.normal(0, 0.1, (15, 2)),
        np.arange(7) * 1200,
    )
    ice = gridded(
        folder / "ice.nc",
        times,
        A=(
            lambda *at: np.where(at[0] > 0.8 * L, np.nan, 0.8 + 0.1 * wave(*at)),
            "1",
            "sea_ice_area_fraction",
        ),
        h=(lambda *at: 1 + wave(*at) / 2, "m", "sea_ice_thickness"),
    )
    drift = gridded(
        folder / "v.nc",
        times,
        "mean",
        u=(lambda *at: 0.1 * wave(*at), "m/s", "sea_ice_x_velocity"),
        v=(lambda *at: 0.02, "m/s", "sea_ice_y_velocity"),
    )
    return [
        hummock.ObservedBuoys(path, interval="40 min", weight=3),
        hummock.ObservedField("concentration", ice),
        hummock.ObservedField("thickness", ice, per_ice_area=True),
        hummock.ObservedField("drift", drift),
    ]


@pytest.mark.parametrize("space", ["CR", "P1"])
def test_the_scores_are_the_costs_of_a_gradient(tmp_path, space):
    def model(change):
        def concentration(x):
            return 0.8 + (0.1 + change) * shape(x)

        return busy_model(
            irregular(6),
            concentration=concentration,
            solver=PRECISE,
            substeps=1,
            space=space,
            time_step="20 min",
        )

    def scores(change):
        model(change).run("2 h", tmp_path / "run", output_every="20 min", overwrite=True, progress=False)
        numbers = hummock.compare(tmp_path / "run", observations).numbers
        return np.array(
            [each.weight * row["rms"] ** 2 for each, row in zip(observations, numbers.values(), strict=True)]
        )

    observations = observed(tmp_path)
    for each, value, slope in zip(observations, scores(0), central(scores, 1e-4), strict=True):
        gradient = model(0).gradient(each, "2 h", "concentration")
        assert gradient.value == pytest.approx(value, rel=1e-10)
        assert gradient.along("concentration", shape) == pytest.approx(slope, rel=1e-3)


RANKS = """
import pickle, sys
from support import *

observations = pickle.loads(Path(sys.argv[1]).read_bytes())
model = busy_model(irregular(6), time_step="20 min")
gradient = model.gradient(observations, "2 h", ["air_drag", "thickness"])
if MPI.COMM_WORLD.rank == 0:
    np.savez(sys.argv[2], value=gradient.value, **gradient)
"""


@pytest.mark.crowded
def test_the_misfits_are_the_same_on_three_ranks(tmp_path):
    (tmp_path / "observed").write_bytes(pickle.dumps(observed(tmp_path)))
    for ranks in (1, 3):
        script(RANKS, tmp_path / "observed", tmp_path / f"{ranks}.npz", ranks=ranks)
    one, three = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 3))
    for name, expected in one.items():
        assert abs(three[name] - expected).max() < 1e-9 * abs(expected).max()


def test_the_command_takes_its_observations_from_options_or_the_case(drifting, tracks, tmp_path):
    ice = gridded(tmp_path / "a.nc", [0, DAY], a=(lambda x, y, t: 0.5, "1", "unknown"))
    options = ["--concentration", ice, "--set", "observed_concentration.variable=a", "--end", "2000-01-03"]
    said = command("compare", drifting, tracks[0], *options, cwd=tmp_path).stdout
    assert "2000-01-01 to 2000-01-03: 24 drifts" in said and "turned 30°" in said and "bias +0.3" in said
    assert (tmp_path / "comparison.png").stat().st_size > 1e4
    assert_one_message(command("compare", drifting, check=False), "nothing to compare", "--buoys")
    assert_one_message(command("compare", drifting, ice, check=False), "no records", "--concentration")

    (tmp_path / "case.toml").write_text(CASE.replace("3 d", "1 d") + '[observed_buoys]\nfile = "buoys.csv"\n')
    hummock.load_case(tmp_path / "case.toml").run(tmp_path / "run", progress=False)
    assert "12 drifts" in command("compare", "run", cwd=tmp_path).stdout


def test_a_run_without_a_case_has_no_wind_rule_until_it_is_given_the_wind(tmp_path):
    busy_model(irregular(6)).run("2 h", tmp_path / "run", output_every="20 min", progress=False)
    buoys = observed(tmp_path)[0]
    assert "there is no wind rule" in repr(scores := hummock.compare(tmp_path / "run", buoys))
    assert len(scores.plot().png()) > 1e4
    assert (
        "gain"
        in hummock.compare(tmp_path / "run", buoys, wind=lambda x, t: (5 + 0 * x[0], t / 1e3)).numbers[
            "buoys"
        ]
    )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda b, f: hummock.ObservedBuoys(f / "none.csv"), "observed_buoys.file: cannot read"),
        (
            lambda b, f: hummock.ObservedBuoys(b, interval="1 h"),
            "no buoy has two positions about 60 min apart",
        ),
        (lambda b, f: hummock.ObservedBuoys(b, start="5 d"), "its start and end leave nothing"),
        (
            lambda b, f: hummock.ObservedBuoys(b, start="2000-02-30"),
            "observed_buoys.start|ObservedBuoys: start",
        ),
        (
            lambda b, f: hummock.ObservedBuoys(write_tracks(b, [(0, 0)], [(0, 0)], [9 * DAY, 10 * DAY])),
            "it covers 2000-01-10",
        ),
        (
            lambda b, f: hummock.ObservedField("speed", "a.nc"),
            "must be one of concentration, thickness, drift",
        ),
        (lambda b, f: hummock.ObservedField("drift", 0.1), "must come from files"),
        (
            lambda b, f: hummock.ObservedField("thickness", f / "none.nc"),
            "observed_thickness.file: there is no file",
        ),
        (
            lambda b, f: hummock.ObservedField(
                "concentration",
                gridded(f / "a.nc", [8 * DAY, 9 * DAY], a=(lambda x, y, t: 1, "1", "sea_ice_area_fraction")),
            ),
            "has no record from 2000-01-01 to 2000-01-04: 2 records from 2000-01-09",
        ),
        (
            lambda b, f: hummock.ObservedField(
                "concentration",
                gridded(f / "a.nc", [DAY, 2 * DAY], a=(lambda x, y, t: np.nan, "1", "sea_ice_area_fraction")),
            ),
            "has no values on the mesh",
        ),
        (lambda b, f: [hummock.ObservedBuoys(b)] * 2, "one set of each kind"),
        (lambda b, f: [hummock.ObservedBuoys(b), f], "not with both"),
    ],
)
def test_observations_that_cannot_be_used_are_refused(drifting, tracks, tmp_path, make, words):
    with pytest.raises(hummock.HummockError, match=words):
        hummock.compare(drifting, make(tracks[0], tmp_path))


def test_a_run_from_real_concentrations_has_no_misplaced_ice_at_its_start(tmp_path):
    path = shared("data/ice/nsidc_cdr_sic_202212.nc")
    hummock.mesh_coastline(None, tmp_path / "sea.msh", cut_latitude=66.5, resolution="200 km", keep="largest")
    with warnings.catch_warnings(action="ignore"):
        model = hummock.Model(hummock.read_mesh(tmp_path / "sea.msh"), concentration=hummock.NetCDF(path))
    numbers = hummock.compare(model, hummock.ObservedField("concentration", path)).numbers["concentration"]
    assert numbers["covered"] > 0.9
    assert numbers["rms"] < 1e-12 and numbers["misplaced_area"] == 0
