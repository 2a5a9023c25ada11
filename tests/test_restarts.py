"""Checkpoints and --resume."""

import json
import shutil

from support import (
    ROOT,
    advance,
    assert_same_bits,
    busy_model,
    command,
    distance,
    irregular,
    read_fields,
    sets,
)

import numpy as np
import pytest
from any_sea import globe, polar_model

import hummock

SMALL = {
    "mesh.resolution": "40 km",
    "time.duration": "2 h",
    "output.every": "20 min",
    "checkpoint.every": "30 min",
}
SERIES = {"velocity_error", "time_error", "residual"}
pytestmark = pytest.mark.usefixtures("past_the_limit")


def run(folder, changes=None, **options):
    return hummock.load_case("cyclone", SMALL | (changes or {})).run(folder, progress=False, **options)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def whole_and_resumed(tmp_path, **arguments):
    busy_model(**arguments).run(3600, tmp_path / "whole", output_every=600, progress=False)
    busy_model(**arguments).run(1800, tmp_path / "parts", output_every=600, progress=False)
    busy_model(**arguments).run(3600, tmp_path / "parts", output_every=600, resume=True, progress=False)
    return read_fields(tmp_path / "whole"), read_fields(tmp_path / "parts")


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            {"solver": kind(backend=backend)}
            for kind in (hummock.MEVP, hummock.EVP, hummock.ExplicitVP)
            for backend in ("fused", "petsc")
        ),
        {"solver": hummock.MEVP(relaxation="local")},
        {"solver": hummock.MEVP(relaxation="local"), "space": "DG1"},
        *({"space": space, "solver": hummock.MEVP(subcycles=40)} for space in ("P1", "P2", "DG1")),
        {"transport": hummock.Transport(scheme="implicit")},
        {
            "mesh": hummock.rectangle(2e5, 2e5, 3e4),
            "boundaries": {"north": "slip", "west": hummock.Boundary("moving", lambda x, t: (1e-5 * t, 0))},
            "tracers": {"age": hummock.Tracer(source="1 /d", initial=lambda x: x[0])},
            "physics": hummock.Physics(tensile_strength=0.2, turning_angle=20),
        },
    ],
    ids=range(13),
)
def test_explicit_solvers_resume_bit_for_bit(tmp_path, arguments):
    assert_same_bits(*whole_and_resumed(tmp_path, **arguments))
    assert (tmp_path / "whole/diagnostics.csv").read_text() == (
        tmp_path / "parts/diagnostics.csv"
    ).read_text()


@pytest.mark.parametrize("solver", [hummock.Newton(), hummock.Picard()], ids=lambda s: s.name)
def test_implicit_solvers_resume_to_their_tolerance(tmp_path, solver):
    whole, parts = whole_and_resumed(tmp_path, solver=solver)
    assert max(distance(parts[name], whole[name]) for name in whole.keys() - SERIES) < solver.tolerance
    # The same counts show that Newton's dual variable came along.
    counts = [
        np.genfromtxt(tmp_path / f"{name}/convergence.csv", delimiter=",", names=True)["iterations"]
        for name in ("whole", "parts")
    ]
    np.testing.assert_array_equal(*counts)


@pytest.mark.long
def test_the_number_of_ranks_may_change_at_each_restart(tmp_path):
    whole = run(tmp_path / "whole", {"time.duration": "120 min"})
    for ranks, minutes in ((2, 40), (4, 60), (1, 80), (3, 120)):
        settings = sets(SMALL | {"time.duration": f"{minutes} min"})
        command("run", "cyclone", *settings, "--output", tmp_path / "parts", "--resume", ranks=ranks)
    assert (tmp_path / "parts/fields.nc").read_bytes() == (tmp_path / "whole/fields.nc").read_bytes()
    assert json.loads((tmp_path / "parts/summary.json").read_text())["energy"] == pytest.approx(
        whole["energy"], rel=1e-13
    )


def test_a_crash_before_the_last_record_does_not_change_it(tmp_path, monkeypatch):
    from hummock.output.netcdf import Records

    def crash(file, index, *arguments):
        if index:
            raise SystemExit
        append(file, index, *arguments)

    rare, append = {"output.every": "never"}, Records.append
    whole = run(tmp_path / "whole", rare)
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Records, "append", crash)
        run(tmp_path / "parts", rare)
    assert run(tmp_path / "parts", rare, resume=True)["residual"] == whole["residual"]
    assert_same_bits(read_fields(tmp_path / "parts"), read_fields(tmp_path / "whole"))


def test_resuming_a_finished_run_changes_nothing(tmp_path):
    first, fields = run(tmp_path), read_fields(tmp_path)
    assert run(tmp_path, resume=True) == first
    assert_same_bits(read_fields(tmp_path), fields)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"mesh.resolution": "50 km"}, "mesh has 252 cells here but 405 there"),
        ({"mesh.height": "513 km"}, "mesh differs in 405 cells"),
        ({"physics.ice_strength": 2e4}, "physics.ice_strength is 20000.0 here but 27500.0 there"),
        ({"discretisation.space": "P1"}, "discretisation.space is P1"),
        ({"discretisation.penalty": 0}, "discretisation.penalty is 0"),
        ({"solver.name": "newton"}, "solver.name is newton"),
        ({"transport.enabled": False}, "transport.enabled is False"),
        ({"ocean.speed": 0.2}, "ocean is gyre 0.2 here but gyre 0.01 there"),
        ({"time.duration": "1 h"}, "past the time.duration"),
    ],
)
def test_another_mesh_or_physics_is_refused_and_nothing_is_touched(tmp_path, changes, named):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(hummock.HummockError, match=named):
        run(tmp_path, changes, resume=True)
    assert contents(tmp_path) == before


def test_a_run_is_overwritten_only_on_request(tmp_path):
    run(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(hummock.HummockError, match="already holds a run"):
        run(tmp_path)
    assert contents(tmp_path) == before
    run(tmp_path, {"time.duration": "20 min"}, overwrite=True)
    assert len(read_fields(tmp_path)["time"]) == len(list(tmp_path.glob("paraview/*"))) == 2
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_output_without_a_checkpoint_is_not_resumed_over(tmp_path):
    run(tmp_path)
    shutil.rmtree(tmp_path / "checkpoints")
    with pytest.raises(hummock.HummockError, match="no checkpoint"):
        run(tmp_path, resume=True)


def test_two_runs_cannot_share_a_folder(tmp_path):
    def intrude(model):
        with pytest.raises(hummock.HummockError, match="another run is writing"):
            busy_model(irregular(4)).run(600, tmp_path, overwrite=True)

    assert busy_model(irregular(4)).run(600, tmp_path, after_step=intrude)["steps"] == 1


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "one bit": lambda data: data[:30_000] + bytes([data[30_000] ^ 1]) + data[30_001:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_newest_checkpoint_falls_back_on_the_one_before(tmp_path, damage):
    run(tmp_path / "whole", {"time.duration": "3 h"})
    run(tmp_path / "parts")
    newest = max(tmp_path.glob("parts/checkpoints/*"))
    newest.write_bytes(DAMAGE[damage](newest.read_bytes()))
    with pytest.warns(UserWarning, match=f"{newest.name} is damaged"):
        run(tmp_path / "parts", {"time.duration": "3 h"}, resume=True)
    assert_same_bits(read_fields(tmp_path / "parts"), read_fields(tmp_path / "whole"))


@pytest.mark.filterwarnings("ignore:.*is damaged")
def test_with_every_checkpoint_damaged_the_output_is_kept(tmp_path):
    run(tmp_path)
    for path in tmp_path.glob("checkpoints/*"):
        path.write_bytes(b"")
    before = contents(tmp_path)
    with pytest.raises(hummock.HummockError, match="every checkpoint"):
        run(tmp_path, resume=True)
    assert contents(tmp_path) == before


def test_a_checkpoint_from_a_later_format_is_refused(tmp_path):
    run(tmp_path)
    np.savez(max(tmp_path.glob("checkpoints/*")), header=json.dumps({"format": 99, "hummock": "9.0"}))
    with pytest.raises(hummock.HummockError, match="format 99.*upgrade"):
        run(tmp_path, resume=True)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_run_resumes(tmp_path, version):
    """The fixtures stand for users' files, so they must never be regenerated."""
    stored = shutil.copytree(ROOT / f"tests/fixtures/format-{version}", tmp_path / "stored")
    before = read_fields(stored)
    case = hummock.load_case(stored / "resolved-case.toml", {"time.duration": "2 h"})
    assert case.run(stored, resume=True, progress=False)["steps"] == 60
    undivided = {"time.duration": "2 h", "time.substeps": 1}
    hummock.load_case(stored / "resolved-case.toml", undivided).run(tmp_path / "whole", progress=False)
    resumed, whole = read_fields(stored), read_fields(tmp_path / "whole")
    assert resumed.keys() == whole.keys()
    for name, values in before.items():
        np.testing.assert_array_equal(resumed[name][: len(values)] if values.ndim else resumed[name], values)
    # Format 1 names local relaxation, whose results are fixed. The default is held only to its accuracy.
    compared = before.keys() if version == 1 else ("u", "v", "thickness", "concentration")
    assert max(distance(resumed[name], whole[name]) for name in compared) < (1e-10 if version == 1 else 1e-3)
    assert (resumed["residual"][1:] > 0).all()
    series = np.genfromtxt(stored / "diagnostics.csv", delimiter=",", names=True)
    assert series["velocity_error"][-1] == resumed["velocity_error"][-1] > 0


@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_run_resumes_its_snow_means_and_buoys(tmp_path, version):
    stored = shutil.copytree(ROOT / f"tests/fixtures/format-{version}", tmp_path / "stored")
    changes = {"time.duration": "2 h", "drifters.file": stored / "buoys.csv"}
    case = hummock.load_case(stored / "resolved-case.toml", changes)
    before = read_fields(stored)
    summary = case.run(stored, resume=True, progress=False)
    # Resuming has put the stored run's substeps into its case, if that needs them.
    expected = hummock.load_case(stored / "resolved-case.toml").run(tmp_path / "whole", progress=False)
    assert summary["heat_gained"] == pytest.approx(expected["heat_gained"], rel=1e-3)
    for name, values in before.items():
        np.testing.assert_array_equal(np.ravel(read_fields(stored)[name])[: values.size], values.ravel())
    for part, names in {
        "fields": ["snow", "u"],
        "means": ["thickness", "u", "time"],
        "drifters": ["x", "u"],
    }.items():
        resumed, whole = read_fields(stored, part), read_fields(tmp_path / "whole", part)
        kept = np.isin(resumed["time"], whole["time"])
        assert max(distance(resumed[name][kept], whole[name]) for name in names) < 1e-3


def test_a_stored_run_goes_on_with_the_default_solver(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-1", tmp_path / "stored")
    summary = run(stored, {"mesh.resolution": "128 km"}, resume=True)
    whole = run(tmp_path / "whole", {"mesh.resolution": "128 km", "time.substeps": 1})
    assert summary["rms_speed"] == pytest.approx(whole["rms_speed"], rel=1e-3)
    assert summary["mean_subcycles"] == pytest.approx(whole["mean_subcycles"], rel=0.1)


def test_a_stored_periodic_run_resumes_its_sections_and_its_ocean_heat(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-6", tmp_path / "stored")
    case = hummock.load_case(stored / "resolved-case.toml", {"time.duration": "2 h"})
    resumed, whole = (
        case.run(stored, resume=True, progress=False),
        case.run(tmp_path / "whole", progress=False),
    )
    for name in ("transport_seam", "volume_melted_west", "heat_restored", "rms_speed"):
        assert resumed[name] == pytest.approx(whole[name], rel=1e-3)
    assert hummock.open_run(stored, "diagnostics").time.size == 7
    assert hummock.read_mesh(stored / "fields.nc").periodicity.periods == ((512e3, 0),)


def test_a_stored_brittle_run_resumes_its_damage_and_stress(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-6-brittle", tmp_path / "stored")
    case = hummock.load_case(stored / "resolved-case.toml", {"time.duration": "70 min"})
    case.run(stored, resume=True, progress=False)
    case.run(tmp_path / "whole", progress=False)
    resumed, whole = read_fields(stored), read_fields(tmp_path / "whole")
    assert resumed["damage"][1].max() > 0.3
    for name in ("damage", "stress_xy", "u"):
        assert distance(resumed[name][-1], whole[name][-1]) < 1e-3


def test_a_stored_global_run_resumes(tmp_path):
    stored = shutil.copytree(ROOT / "tests/fixtures/format-6-global", tmp_path / "stored")
    resumed, whole = polar_model(globe(3)), advance(polar_model(globe(3)), 2)
    resumed.run("2 h", stored, resume=True, progress=False)
    assert hummock.compare(stored, whole).numbers["velocity"]["relative"] < 1e-3
