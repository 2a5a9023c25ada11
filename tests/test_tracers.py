"""Named tracers, and ice that stays consistent."""

from support import L, advance, busy_model, distance, irregular, read_fields

import numpy as np
import pytest
import pyvista

import hummock
from hummock import Tracer

WAYS = {
    "fused": {},
    "petsc": {"solver": hummock.MEVP(backend="petsc", accuracy=0.01)},
    "implicit": {"transport": hummock.Transport(scheme="implicit")},
}


def floes(x):
    return np.where(np.sin(9 * x[0] / L) * np.sin(9 * x[1] / L) > 0, 0.15, 0)


def stripes(x):
    return np.sin(x[0] / 2e4)


@pytest.mark.parametrize("step", ["10 min", "2 d"])
@pytest.mark.parametrize("way", WAYS)
def test_uniform_stays_uniform_and_totals_are_conserved(way, step):
    tracers = {
        f"{kind}_{per}": Tracer(per=per, initial=initial)
        for per in ("area", "volume")
        for kind, initial in (("uniform", 3.0), ("varied", lambda x: 2 + stripes(x)))
    }
    # So little ice that it does not ridge, which would take area away.
    model = busy_model(
        thickness=floes, concentration=lambda x: floes(x) / 100, tracers=tracers, time_step=step, **WAYS[way]
    )
    before = model.diagnostics()
    after, s = advance(model, 3).diagnostics(), model.snapshot()
    ice = s["thickness"] > 0
    assert s["concentration"].max() < 1 and ice.sum() > 120
    for name in tracers:
        assert after[f"total_{name}"] == pytest.approx(before[f"total_{name}"], rel=1e-13)
        assert not s[name][~ice].any()
        if name.startswith("uniform"):
            np.testing.assert_allclose(s[name][ice], 3, rtol=1e-13)
        else:
            assert s[name][ice].min() >= 1 and s[name].max() <= 3


def test_ridging_keeps_a_tracers_value_and_its_amount_by_volume():
    tracers = {"flat": Tracer(initial=3), "salt": Tracer(per="volume", initial=lambda x: 2 + stripes(x))}
    model = busy_model(thickness=0.1, concentration=1, tracers=tracers, time_step="1 h")
    before, after = model.diagnostics(), advance(model, 10).diagnostics()
    assert after["ice_area"] < 0.99 * before["ice_area"] and (model.snapshot()["flat"] == 3).all()
    assert after["total_salt"] == pytest.approx(before["total_salt"], rel=1e-13)


def test_a_tracer_moves_as_its_carrier_does_on_both_back_ends():
    def run(backend):
        tracers = {"h_over_A": Tracer(initial=lambda x: 2 + stripes(x), inflow=4)}
        model = busy_model(
            hummock.rectangle(L, L, L / 8),
            thickness=lambda x: 0.3 * (2 + stripes(x)),
            concentration=0.3,
            tracers=tracers,
            boundaries={
                tag: hummock.Boundary("open", thickness=0.8, concentration=0.2) for tag in ("west", "south")
            },
            solver=hummock.MEVP(backend=backend),
            time_step="3 h",
        )
        return advance(model, 5).snapshot()

    fused, petsc = run("fused"), run("petsc")
    assert fused["h_over_A"].max() > 3.1
    assert distance(fused["h_over_A"], fused["thickness"] / fused["concentration"]) < 1e-13
    assert distance(fused["h_over_A"], petsc["h_over_A"]) < 1e-10


def test_age_is_in_the_output_and_the_checkpoints(tmp_path):
    def model(**tracers):
        return busy_model(irregular(4), tracers={"age": Tracer(source="1 /d", units="d")} | tracers)

    model().run("1 h", tmp_path, progress=False)
    model().run("3 h", tmp_path, resume=True, progress=False)
    np.testing.assert_allclose(read_fields(tmp_path)["age"].T, [[0, 1 / 24, 3 / 24]] * 32, rtol=1e-13)
    assert pyvista.read(tmp_path / "paraview/fields-000002.vtu")["age"] == pytest.approx(0.125)
    with pytest.raises(hummock.HummockError, match="tracer.salt.per is area here but None there"):
        model(salt=Tracer()).run("4 h", tmp_path, resume=True)


def test_new_ice_is_young_and_melting_changes_no_age():
    forcing = hummock.Forcing(thickness_source=lambda x, t: np.where(x[0] < L / 2, 1e-3, -1e-3))
    tracers = {"age": Tracer(per="volume", initial=8)}
    s = advance(hummock.Model(irregular(4), forcing, tracers=tracers, transport=False), 1).snapshot()
    np.testing.assert_allclose(s["age"], np.where(s["face_x"] < L / 2, 8 / 1.6, 8))


def assert_consistent(model):
    s = model.snapshot()
    np.testing.assert_array_equal(s["thickness"] > 0, s["concentration"] > 0)
    return s


@pytest.mark.parametrize("given", ["thickness", "concentration"])
def test_ice_given_by_one_field_alone_has_open_water(given):
    s = assert_consistent(hummock.Model(irregular(), **{given: floes}))
    np.testing.assert_array_equal(s["thickness"] > 0, floes([s["face_x"], s["face_y"]]) > 0)


def test_two_fields_that_disagree_are_told_of():
    with pytest.warns(UserWarning, match="of the initial volume is left out, since its concentration is 0"):
        assert_consistent(hummock.Model(irregular(), thickness=lambda x: 1 + x[0] / L, concentration=floes))


@pytest.mark.parametrize(
    ("sources", "h", "A"),
    [
        ({"thickness_source": -1e-3}, 0, 0),
        ({"concentration_source": -1e-3}, 0, 0),
        ({"concentration_source": 1e-5}, 0, 0),
        ({"thickness_source": 1e-5}, 0.018, 0.012),
        ({"thickness_source": 1e-5, "concentration_source": 1e-4}, 0.018, 0.18),
    ],
)
def test_sources_leave_no_orphans(sources, h, A):
    physics = hummock.Physics(ice_strength=0)
    model = hummock.Model(
        irregular(), hummock.Forcing(**sources), concentration=floes, physics=physics, substeps=1
    )
    s = assert_consistent(advance(model, 3))
    where = floes([s["face_x"], s["face_y"]]) == 0 if max(sources.values()) > 0 else slice(None)
    assert s["thickness"][where] == pytest.approx(h) and s["concentration"][where] == pytest.approx(A)
