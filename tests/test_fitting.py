"""Twin experiments: fits to the buoys of a run whose constants are known."""

import json
import shutil
import signal
import subprocess
import time

from support import BIN, ENVIRONMENT, ROOT, L, assert_one_message, command, sets

import numpy as np
import pytest
import xarray

import hummock
from hummock.fitting import history

CASE = """
[mesh]
width = "200 km"
resolution = "25 km"
[time]
step = "1 h"
duration = "3 d"
[wind]
pattern = "cyclone"
[thickness]
value = "0.5 m"
[concentration]
value = 0.97
[observed_buoys]
file = "buoys.csv"
interval = "6 h"
"""
TRUTH = {"physics.ice_strength": 18e3, "physics.air_drag": 1.6e-3}
SHORT = {"time.duration": "12 h", "fit.end": "6 h"}


def twin(folder, overrides, count=30, noise=50.0, **arguments):
    """The case's path, with buoys from a run with these keys and arguments."""
    generator, path = np.random.default_rng(0), folder / "case.toml"
    path.write_text(CASE)
    starts = generator.uniform(0.1 * L, 0.9 * L, (count, 2))
    np.savetxt(folder / "starts.csv", starts, delimiter=",", header="x (m),y (m)", comments="")
    keys = {"drifters.file": folder / "starts.csv", "drifters.every": "3 h"} | overrides
    hummock.load_case(path, keys).run(folder / "truth", progress=False, **arguments)
    with hummock.open_run(folder / "truth", "drifters") as tracks:
        x, y = (tracks[name].to_numpy() + generator.normal(0, noise, tracks[name].shape) for name in "xy")
        times = tracks.time.to_numpy().astype("datetime64[s]")
    rows = [f"{n},{t},{x[k, n]:.1f},{y[k, n]:.1f}\n" for k, t in enumerate(times) for n in range(count)]
    (folder / "buoys.csv").write_text("buoy,time,x (m),y (m)\n" + "".join(rows))
    return path


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return twin(tmp_path_factory.mktemp("twin"), TRUTH)


def test_a_twin_experiment_recovers_the_strength_and_the_air_drag(case, tmp_path, capsys):
    result = hummock.fit(case, tmp_path)
    assert "gradient 3 (" in capsys.readouterr().out
    fitted = hummock.load_case(result.case)
    for key, truth in TRUTH.items():
        found = result.constants[key.removeprefix("physics.")]
        assert found["value"] == pytest.approx(truth, rel=0.02)
        assert fitted[key] == pytest.approx(found["value"], rel=1e-4)
        assert abs(found["value"] - truth) < 4 * found["uncertainty"] < 0.1 * truth
    held_out = result.misfits["held_out"]["buoys"]
    assert held_out["period"] == "2000-01-03 to 2000-01-04"
    # What is left is the noise: 50 m in both coordinates at both ends of 6 h.
    assert held_out["fitted"] == pytest.approx(100 / 21600, rel=0.2)
    assert held_out["fitted"] < min(held_out["first"], held_out["wind_rule"]) / 3
    assert result.converged and "correlated with" in repr(result)
    assert json.loads((tmp_path / "fit.json").read_text())["constants"] == result.constants

    fitted.changed({"output.every": "1 h"}).run(tmp_path / "run", progress=False)
    buoys = hummock.ObservedBuoys(case.with_name("buoys.csv"), interval="6 h", start="2 d")
    assert hummock.compare(tmp_path / "run", buoys).numbers["buoys"]["rms"] == pytest.approx(
        held_out["fitted"], rel=0.02
    )


def test_bounds_and_the_prior_hold_a_constant_back(case, tmp_path):
    keys = SHORT | {"fit.constants": "air_drag, min_deformation", "fit.bounds.air_drag": [1e-3, 1.25e-3]}
    result = hummock.fit(hummock.load_case(case, keys), tmp_path / "a", progress=False)
    drag, creep = result.constants.values()
    assert drag["at_bound"] and hummock.load_case(result.case)["physics.air_drag"] == 1.25e-3
    assert creep["share_of_prior"] > 0.9 and creep["value"] == pytest.approx(2e-9, rel=0.3)
    assert "at its bound" in repr(result) and "hardly fixed" in repr(result)

    keys = SHORT | {"fit.constants": "air_drag", "fit.spread.air_drag": 1.002}
    held = hummock.fit(hummock.load_case(case, keys), tmp_path / "b", progress=False).constants["air_drag"]
    assert 1.2e-3 < held["value"] < 1.2e-3 * 1.002 and not held["at_bound"]


def drag(x):
    return 1.2e-3 * np.exp(0.3 * np.sin(np.pi * x[0] / L) * np.cos(np.pi * x[1] / L))


def current(x):
    s, t = np.pi * x / L
    return 0.03 * np.sin(s) * np.cos(t), -0.03 * np.cos(s) * np.sin(t)


@pytest.mark.parametrize("name", ["air_drag", "ocean"])
def test_a_smooth_field_is_recovered_and_written(tmp_path, name):
    keys = {"time.duration": "18 h", "wind.value": [9, 4], "concentration.value": 0.8}
    truth = {"physics": hummock.Physics(air_drag=hummock.Steady(drag))}
    if name == "ocean":
        truth = {"forcing": hummock.Forcing(wind=(9, 4), ocean=hummock.Steady(current))}
    path = twin(tmp_path, keys, count=80, noise=10, **truth)
    keys |= {"fit.fields": name, "fit.length": "70 km", "fit.end": "12 h", "fit.tolerance": 0.05}
    result = hummock.fit(hummock.load_case(path, keys), tmp_path / "fit", progress=False)
    errors = result.misfits["held_out"]["buoys"]
    assert errors["fitted"] < errors["first"] / 5
    with xarray.open_dataset(tmp_path / "fit" / f"{name}.nc") as file:
        inner = file.sel(x=slice(0.15 * L, 0.85 * L), y=slice(0.15 * L, 0.85 * L))
        x = np.array(np.meshgrid(inner.x, inner.y))
        found, expected = (
            (np.log(inner.air_drag / 1.2e-3), np.log(drag(x) / 1.2e-3))
            if name == "air_drag"
            else ([inner.uo, inner.vo], current(x))
        )
        assert np.linalg.norm(np.subtract(found, expected)) < 0.15 * np.linalg.norm(expected)


@pytest.mark.crowded
def test_a_killed_fit_goes_on_to_the_same_result_on_other_ranks(case, tmp_path):
    options = [case, *sets(SHORT | {"fit.tolerance": 0.05}), "--output"]
    whole = hummock.fit(
        hummock.load_case(case, SHORT | {"fit.tolerance": 0.05}), tmp_path / "whole", progress=False
    )
    stored = tmp_path / "fit" / "history.json"
    with subprocess.Popen([BIN / "hummock", "fit", *options, stored.parent], env=ENVIRONMENT) as process:
        while process.poll() is None and not (
            stored.exists() and len(json.loads(stored.read_text())["evaluations"]) > 1
        ):
            time.sleep(0.02)
        process.send_signal(signal.SIGKILL)
    assert not stored.with_name("fit.json").exists()
    assert_one_message(
        command("fit", *options, stored.parent, check=False), "already holds a fit", "--resume"
    )
    said = command("fit", *options, stored.parent, "--resume", ranks=2).stdout
    assert "gradient 2 (stored)" in said and "buoys, held out" in said
    resumed = json.loads(stored.with_name("fit.json").read_text())
    assert resumed["gradients"] == whole.gradients
    for name, expected in whole.constants.items():
        assert resumed["constants"][name]["value"] == pytest.approx(expected["value"], rel=1e-6)
        assert resumed["constants"][name]["uncertainty"] == pytest.approx(expected["uncertainty"], rel=1e-3)


def test_a_fit_of_format_1_goes_on_but_not_with_other_settings(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/fixtures/fit-1", tmp_path, dirs_exist_ok=True)
    path, folder = tmp_path / "case.toml", tmp_path / "fit"
    stored = (folder / "history.json").read_text()
    for keys, words in (
        ({"physics.air_drag": 1e-3}, "the first guess"),
        ({"thickness.value": 0.6}, "the run or its data"),
    ):
        with pytest.raises(hummock.HummockError, match=f"cannot resume.*{words}"):
            hummock.fit(hummock.load_case(path, keys), folder, resume=True)
    with pytest.warns(UserWarning, match="has not converged after 3 gradients"):
        assert not hummock.fit(hummock.load_case(path, {"fit.gradients": 3}), folder, resume=True).converged
    assert "gradient 2 (stored)" in capsys.readouterr().out
    for text, words in (
        (stored[:-30], "is damaged"),
        (stored.replace('"format": 1', f'"format": {history.FORMAT + 1}'), "upgrade"),
    ):
        (folder / "history.json").write_text(text)
        with pytest.raises(hummock.HummockError, match=words):
            hummock.fit(path, folder, resume=True)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fit.constants": "ice_strenght"}, "did you mean ice_strength"),
        ({"fit.fields": "turning_angle"}, "fit.fields: must be one of"),
        ({"fit.bounds.air_drag": [2e-3, 1e-3]}, "fit.bounds: air_drag: the lower bound must come first"),
        ({"fit.bounds.air_drag": [2e-3, 3e-3]}, "air_drag starts at 0.0012, which is not between"),
        ({"fit.bounds.water_drag": [2e-3, 9e-3]}, "water_drag is not among fit.constants"),
        ({"fit.spread.ice_strength": 0.5}, "must be a factor over 1"),
        ({"fit.constants": "plastic_potential_ratio"}, "this case gives it no value"),
        ({"physics.ice_strength": 0}, "this case gives it 0"),
        ({"fit.fields": "ocean", "ocean.pattern": "gyre"}, "takes the place of the case's own"),
        (
            {"fit.fields": "air_drag", "fit.length": "1 km"},
            "fit.length: is 1 km, but on this mesh must be over",
        ),
        ({"fit.end": "4 d"}, "fit.end: the fitted period must lie within the run"),
        ({"solver.name": "evp"}, "which the solver evp does not give"),
        ({"observed_buoys.start": "2.5 d"}, "leave nothing"),
        ({"observed_drift.weight": 2}, "applies only with observed_drift.file"),
    ],
)
def test_a_fit_that_cannot_be_made_is_refused_before_any_run(case, tmp_path, keys, words):
    with pytest.raises(hummock.HummockError, match=words):
        hummock.fit(hummock.load_case(case, keys), tmp_path)


def test_a_fit_needs_observations(tmp_path):
    assert_one_message(
        command("fit", "box", cwd=tmp_path, check=False), "box: observed_buoys.file: is missing"
    )
