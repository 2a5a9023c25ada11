"""Starting from another run, and from arrays."""

import shutil

from support import ROOT, L, advance, assert_same_bits, busy_model, distance, irregular, read_fields, swirl

import numpy as np
import pytest

import hummock

STEADY = hummock.Forcing(wind=hummock.Steady(lambda x: swirl(x, 0)))
AGE = {"age": hummock.Tracer(source="1 /d", initial=lambda x: x[0] / L)}


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    model = busy_model(irregular(16), STEADY, tracers=AGE, start="2022-12-01")
    model.run("1 h", folder, progress=False)
    return folder, model.snapshot(), advance(model, 2).snapshot()


def test_the_same_model_goes_on_with_the_same_bits(earlier):
    model = hummock.Model(irregular(16), STEADY, tracers=AGE, initial=earlier[0])
    assert (model.time, str(model.start)) == (0, "2022-12-01 01:00:00")
    assert_same_bits(advance(model, 2).snapshot(), earlier[2])


@pytest.mark.parametrize("checkpoints", [True, False])
def test_other_physics_solver_and_tracers(earlier, tmp_path, checkpoints):
    folder = shutil.copytree(earlier[0], tmp_path / "copy")
    if not checkpoints:
        shutil.rmtree(folder / "checkpoints")
    tracers = AGE | {"salt": hummock.Tracer(initial=4)}
    physics, solver = hummock.Physics(ellipse_ratio=1), hummock.Newton()
    model = hummock.Model(
        irregular(16), STEADY, physics=physics, solver=solver, tracers=tracers, initial=folder
    )
    s = model.snapshot()
    assert max(distance(s[name], earlier[1][name]) for name in ("u", "v", "thickness", "age")) < 1e-13
    assert (s["salt"] == 4).all() and model.step().converged


@pytest.mark.parametrize(("n", "space"), [(7, "CR"), (25, "CR"), (12, "P1"), (16, "P2"), (9, "DG1")])
def test_another_mesh_or_space(earlier, n, space):
    model = hummock.Model(
        irregular(n, seed=int(n != 16)), STEADY, space=space, tracers=AGE, initial=earlier[0]
    )
    found, old = model.snapshot(), earlier[1]

    def mean(s, values):
        return np.average(values, weights=s["face_area"])

    for name in ("thickness", "concentration", "age"):
        assert mean(found, found[name]) == pytest.approx(mean(old, old[name]), rel=3e-3)
        assert old[name].min() - 1e-12 <= found[name].min() and found[name].max() <= old[name].max() + 1e-12
    speeds = [mean(s, np.hypot(s["u"], s["v"])[s["face_edges"]].mean(axis=1)) for s in (found, old)]
    assert speeds[0] == pytest.approx(speeds[1], rel=0.15)


def test_a_linear_velocity_crosses_meshes_exactly(tmp_path):
    def linear(x):
        return 1e-7 * (x[0] + 2 * x[1]), 1e-7 * (x[1] - 3 * x[0])

    sides = ["west", "east", "south", "north"]
    hummock.Model(hummock.rectangle(L, L, L / 5), velocity=linear, open_boundaries=sides).run(0, tmp_path)
    s = hummock.Model(
        hummock.rectangle(L, L, L / 7, "right"), initial=tmp_path, open_boundaries=sides
    ).snapshot()
    assert distance(np.array([s["u"], s["v"]]), np.array(linear([s["edge_x"], s["edge_y"]]))) < 1e-13


def test_a_case_starts_from_a_run_of_the_first_release(tmp_path):
    stored = ROOT / "tests/fixtures/format-1"
    settings = {
        "mesh.resolution": "128 km",
        "initial.run": stored,
        "time.duration": "4 min",
        "physics.ice_strength": 1e4,
    }
    hummock.load_case("cyclone", settings).run(tmp_path, progress=False)
    for name in ("u", "thickness", "concentration"):
        np.testing.assert_array_equal(read_fields(tmp_path)[name][0], read_fields(stored)[name][-1])
    longer = hummock.load_case(tmp_path / "resolved-case.toml", {"time.duration": "8 min"})
    assert longer.run(tmp_path, resume=True, progress=False)["steps"] == 4
    with pytest.raises(hummock.HummockError, match="initial.run: is the run's own output folder"):
        hummock.load_case("cyclone", {"initial.run": tmp_path}).run(tmp_path, overwrite=True)


def test_what_cannot_be_started_from_is_refused(earlier, tmp_path):
    with pytest.raises(hummock.HummockError, match="initial.run: .* has no fields.nc"):
        hummock.Model(irregular(3), initial=tmp_path)
    with pytest.raises(hummock.HummockError, match="initial.run: .*does not cover this one.* km outside it"):
        hummock.Model(irregular(20, size=2 * L), initial=earlier[0])


def test_arrays_are_in_the_order_of_the_output(earlier):
    s = earlier[1]
    model = hummock.Model(
        irregular(16),
        thickness=s["thickness"],
        concentration=list(s["concentration"]),
        velocity=(s["u"], s["v"]),
        tracers={"age": hummock.Tracer(initial=s["age"])},
    )
    found = model.snapshot()
    for name in ("thickness", "concentration", "u", "v", "age"):
        np.testing.assert_array_equal(found[name], s[name])
    with pytest.raises(hummock.HummockError, match=r"thickness must have a value for each of the 18 faces"):
        hummock.Model(irregular(3), thickness=s["thickness"])
    with pytest.raises(hummock.HummockError, match="initial concentration is 1.* between 0 and 1"):
        hummock.Model(irregular(16), concentration=1 + s["concentration"])
