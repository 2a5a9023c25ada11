"""The Python interface as a script and an editor meet it."""

import inspect
import sys

from support import ROOT, L, assert_same_bits, execute, irregular

import numpy as np
import promises
import pytest

import hummock

SCRIPT = """
import hummock

mesh = hummock.rectangle("100 km", 1e5, "10 km")
solver = hummock.EVP(damping_time="2 min")
model = hummock.Model(mesh, time_step="10 min", physics=hummock.Physics(ice_strength="20 kPa"), solver=solver)
model.time_step = "5 min"
seconds: float = model.time_step + solver.damping_time
hummock.Model(mesh, thicknes=1)
hummock.Modle
model.physics = hummock.Physics()
hummock.Physics(ice_strenght=1)
"""


def test_a_type_checker_finds_the_mistakes_in_a_script_and_no_others(tmp_path):
    (tmp_path / "mine.py").write_text(SCRIPT)
    report = execute(sys.executable, "-m", "mypy", tmp_path / "mine.py", cwd=ROOT, check=False).stdout
    errors = [line for line in report.splitlines() if ": error:" in line]
    assert [int(line.split(":")[1]) for line in errors] == [9, 10, 11, 12], report
    assert 'did you mean "thickness"' in errors[0]


def test_every_public_name_loads():
    assert len(hummock.__all__) > 25 and all(
        getattr(hummock, name).__name__ == name for name in hummock.__all__
    )


@pytest.fixture(scope="module")
def interface():
    return promises.current()


def test_no_public_name_argument_flag_or_key_is_removed_or_changed(interface):
    broken = "\n".join(sorted(promises.stored() - interface))
    assert not broken, f"users' programs rely on these lines of tests/promises.txt; restore them:\n{broken}"


def test_additions_to_the_public_interface_are_recorded(interface):
    new = "\n".join(sorted(interface - promises.stored()))
    assert not new, f"run `python tests/promises.py` to promise these, or make them private:\n{new}"


@pytest.mark.parametrize(
    ("later", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, False),
        (lambda a, b=1, d=3, *, e=4, c=2: 0, False),
        (lambda a, d=3, b=1, *, c=2: 0, True),
        (lambda a, b=5, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
        (lambda z, b=1, *, c=2: 0, True),
        (lambda a, b=1: 0, True),
    ],
)
def test_the_listing_tells_a_break_from_an_addition(later, breaks):
    first = set(promises.arguments("f", lambda a, b=1, *, c=2: 0))
    assert bool(first - set(promises.arguments("f", later))) == breaks


@pytest.mark.parametrize(
    ("attempt", "also"),
    [
        (lambda: hummock.rectangle(L, L, 2 * L), ValueError),
        (lambda: hummock.rectangle(L, L, "8 h"), hummock.MeshError),
        (lambda: hummock.read_mesh("nowhere.msh"), hummock.MeshError),
        (lambda: hummock.Physics(ice_density=0), ValueError),
        (lambda: hummock.Physics(tensile_strength=2), ValueError),
        (lambda: hummock.MEVP(relaxation="locl"), ValueError),
        (lambda: hummock.Newton(tolerance=None), ValueError),
        (lambda: hummock.Transport(scheme="upwind"), ValueError),
        (lambda: hummock.Boundary("moving"), ValueError),
        (lambda: hummock.Model(irregular(2), space="P3"), ValueError),
        (lambda: hummock.Model(irregular(2), space="P2", solver=hummock.EVP()), RuntimeError),
        (lambda: hummock.Model(irregular(2), hummock.Forcing(wind=("5 kg", 0))), ValueError),
        (lambda: hummock.Model(irregular(2)).run("2 km"), ValueError),
        (lambda: hummock.StrainCase(space="P3"), ValueError),
    ],
)
def test_one_except_catches_all_and_the_older_ones_still_do(attempt, also):
    with pytest.raises(hummock.HummockError) as caught:
        attempt()
    assert isinstance(caught.value, also)


def test_only_the_time_step_can_be_assigned():
    model = hummock.Model(irregular(2))
    for name in inspect.signature(hummock.Model).parameters.keys() - {"time_step"} | {"state", "time"}:
        with pytest.raises(hummock.HummockError, match=f"{name} cannot be assigned"):
            setattr(model, name, None)
    with pytest.raises(AttributeError):
        model.physics.ice_strength = 1
    model.time_step = "5 min"
    assert model.run("10 min", progress=False)["steps"] == 2


def test_text_means_what_the_numbers_do(tmp_path):
    text = hummock.Model(
        hummock.rectangle("200 km", "100 km", "50 km"),
        hummock.Forcing(wind=("10 m/s", 0), ocean=["5 cm/s", "0"], depth="12 m", thickness_source="1 cm/d"),
        thickness="190 cm",
        concentration="90 %",
        time_step="2 s",
        physics=hummock.Physics(ice_strength="20 kPa", coriolis="auto", grounding="yes"),
        solver=hummock.EVP(damping_time="2 min"),
        transport=hummock.Transport(inflow_thickness="50 cm", inflow_concentration="50 %"),
        open_boundaries="west",
    )
    numbers = hummock.Model(
        hummock.rectangle(2e5, np.float32(1e5), np.int64(50_000)),
        hummock.Forcing(wind=np.array([10, 0]), ocean=(0.05, 0), depth=12, thickness_source=1 / 8_640_000),
        thickness=1.9,
        concentration=0.9,
        time_step=2,
        physics=hummock.Physics(ice_strength=2e4, grounding=1),
        solver=hummock.EVP(damping_time=120),
        transport=hummock.Transport(inflow_thickness=0.5, inflow_concentration=0.5),
        open_boundaries=["west"],
    )
    text.step("4 s"), numbers.step(4)
    text.run("1 min", tmp_path, output_every="30 s", checkpoint_every="never", progress=False)
    numbers.run(60, progress=False)
    assert_same_bits(text.snapshot(), numbers.snapshot())
