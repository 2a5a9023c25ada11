"""Laws with memory together with the rest of the model, and what they refuse."""

import json
import re
import warnings

from support import (
    ROOT,
    L,
    advance,
    assert_one_message,
    assert_same_bits,
    busy_model,
    command,
    distance,
    every_option,
    irregular,
    irregular_arrays,
    read_fields,
    script,
    swirl,
)

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hummock
from hummock.meshes.globe import icosahedral

BRITTLE = hummock.Brittle()
WINTER = {"air_temperature": 245.0, "humidity": 2e-4, "shortwave": 0.0, "longwave": 160.0}


def brittle(mesh=None, forcing=None, **arguments):
    return busy_model(mesh, forcing, **{"rheology": BRITTLE} | arguments)


def damaged(initial, **others):
    return {"damage": hummock.Tracer(per="volume", initial=initial, **others)}


def everything(space, scheme):
    """The sphere, open water, each boundary, grounding, a sea level, a user's term, growth and a tracer."""
    options = every_option(14)
    given = vars(options["forcing"]) | WINTER
    options["forcing"] = hummock.Forcing(**given)
    options["physics"] = hummock.Physics(turning_angle=20, drag_times_concentration=True, grounding=True)
    if space == "CR":
        # That term is worked out cell by cell, and the kernel then does not pass over open water.
        del options["terms"]
    return brittle(
        **options,
        concentration=lambda x: 1.0 * (np.sin(5 * x[0] / L) < 0.5),
        thickness=2.0,
        thermodynamics=True,
        water_temperature=273.0,
        tracers={"age": hummock.Tracer(source=1.0)},
        space=space,
        transport=hummock.Transport(scheme=scheme),
        time_step="30 min",
        subcycle=None if space == "CR" else 4.5,
    )


RUN = """
import sys, hummock
from test_brittle_runs import everything
for space, scheme in (("CR", "explicit"), ("P1", "second-order")):
    options = {"contents": hummock.Output(mean=True), "drifters": sys.argv[3], "progress": False}
    everything(space, scheme).run(sys.argv[2], f"{sys.argv[1]}/{space}", resume=True, **options)
"""


@pytest.mark.crowded
def test_the_same_bits_on_1_to_4_ranks_and_across_a_restart(tmp_path):
    (buoys := tmp_path / "buoys.csv").write_text("lon,lat\n2,71\n3,70.5\n5,71.5\n")
    script(RUN, tmp_path / "1", "3 h", buoys)
    script(RUN, tmp_path / "2", "3 h", buoys, ranks=2)
    script(RUN, tmp_path / "restarted", "1 h", buoys, ranks=3)
    script(RUN, tmp_path / "restarted", "3 h", buoys, ranks=4)
    for space in ("CR", "P1"):
        for part in ("fields", "means", "drifters"):
            one, *others = (read_fields(tmp_path / run / space, part) for run in ("1", "2", "restarted"))
            for other in others:
                assert_same_bits(*({k: v[-1:] if v.ndim else v for k, v in f.items()} for f in (one, other)))
        last = read_fields(tmp_path / "1" / space)
        assert last["damage"][-1].max() > 0.5 and (last["thickness"][-1] == 0).mean() > 0.05
        summary = json.loads((tmp_path / "1" / space / "summary.json").read_text())
        assert abs(summary["volume_residual"]) < 1e-12 and summary["max_speed"] < 1


@pytest.mark.parametrize("instructions", ["avx2", "generic"])
def test_the_same_bits_with_other_instructions(monkeypatch, instructions):
    usual = advance(everything("CR", "explicit"), 2).snapshot()
    monkeypatch.setenv("HUMMOCK_INSTRUCTIONS", instructions)
    assert_same_bits(advance(everything("CR", "explicit"), 2).snapshot(), usual)


@pytest.mark.parametrize("scheme", ["explicit", "implicit", "second-order"])
def test_the_ice_carries_its_damage_and_its_stress(scheme):
    """A sheet that drifts as one, with a damage and a stress that vary along its way and push nothing."""

    def wave(x):
        return np.sin(2 * np.pi * x[0] / L)

    model = brittle(
        hummock.rectangle(L, L / 10, L / 40, "right", periodic="xy"),
        hummock.Forcing(ocean=(0.5, 0)),
        rheology=hummock.Brittle(relaxation_time=1e30, healing_time=1e30, young_modulus=1e-3),
        thickness=2,
        concentration=1,
        velocity=(0.5, 0),
        physics=hummock.Physics(coriolis=0),
        tracers=damaged(lambda x: 0.5 + 0.4 * wave(x)),
        transport=hummock.Transport(scheme=scheme),
        time_step=L / 4 / 0.5,
    )
    along = 1e-3 * wave(model.core.inputs.centroids)
    model.state.stress.x.array[0::3], model.state.stress.x.array[1::3] = along, -along
    fields = advance(model, 1).snapshot()
    moved = wave([fields["face_x"] - L / 4])
    assert distance((fields["damage"] - 0.5) / 0.4, moved) < 0.12
    assert distance(fields["stress_yy"] / 2e-3, moved) < 0.12


def test_new_ice_is_sound():
    options = {"rheology": hummock.Brittle(healing_time=1e30), "thermodynamics": True, "transport": False}
    model = brittle(forcing=hummock.Forcing(**WINTER), thickness=0.1, tracers=damaged(0.8), **options)
    fields = advance(model, 50).snapshot()
    assert fields["thickness"].min() > 0.11
    np.testing.assert_allclose(fields["damage"] * fields["thickness"], 0.8 * 0.1, rtol=1e-12)


@pytest.mark.parametrize("inflow", [None, 0.3])
def test_ice_that_enters_is_sound_unless_it_is_given_damage(inflow):
    sides = {"west": hummock.Boundary("open", thickness=1, concentration=1), "east": "open"}
    model = brittle(
        hummock.rectangle(L / 4, L / 4, L / 12, periodic="y"),
        hummock.Forcing(ocean=(1, 0)),
        rheology=hummock.Brittle(healing_time=1e30),
        thickness=1,
        concentration=1,
        velocity=(1, 0),
        boundaries=sides,
        tracers=damaged(0.9, inflow=inflow),
        time_step="2 d",
    )
    np.testing.assert_allclose(advance(model, 1).snapshot()["damage"], inflow or 0, atol=1e-3)


@pytest.mark.parametrize("space", ["CR", "P1"])
def test_ice_slides_freely_between_slip_walls_and_as_fast_as_open_water(space):
    mesh = hummock.rectangle(L, L / 2, L / 8, periodic="x")
    for ice in (1, 0):
        options = {"thickness": ice, "concentration": ice, "space": space, "time_step": "8 h"}
        model = brittle(
            mesh, hummock.Forcing(wind=(10, 0)), boundaries={"north": "slip", "south": "slip"}, **options
        )
        fields = advance(model, 1).snapshot()
        np.testing.assert_allclose(fields["u"], 10 * np.sqrt(1.3 * 1.2e-3 / (1026 * 5.5e-3)), rtol=1e-3)
        assert not fields["damage"].any() and abs(fields["v"]).max() < 1e-4


def test_grounded_ice_holds():
    def speed(depth):
        mesh, forcing = (
            hummock.rectangle(L, L, L / 4, periodic="xy"),
            hummock.Forcing(wind=(15, 0), depth=depth),
        )
        model = brittle(mesh, forcing, thickness=2, concentration=1, physics=hummock.Physics(grounding=True))
        return advance(model, 20).diagnostics()["max_speed"]

    wind, keels = 1.3 * 1.2e-3 * 15**2, 15 * (2 - 10 / 7.5)
    assert speed(10) == pytest.approx(5e-5 * wind / (keels - wind), rel=1e-3) and speed(100) > 0.2


def test_a_shell_that_turns_with_the_sea_is_strained_only_by_an_error_of_first_order():
    """Without the map's metric the stress would not converge. The bound is a tenth of the cohesion."""

    def stress(divisions):
        nodes, cells = icosahedral(divisions)
        tags = {"rim": lambda x: np.isfinite(x[0])}
        mesh = hummock.from_arrays(
            nodes, cells[nodes[cells, 2].mean(axis=1) > 0.98], units="cartesian", tags=tags
        )

        def turning(x, t=0):
            points = mesh.projection.points(x)
            return mesh.projection.along_axes(points, 0.2 * np.cross((1, 0, 0), points.T).T)

        options = {"thickness": 1, "concentration": 1, "velocity": turning, "transport": False}
        model = brittle(
            mesh, hummock.Forcing(ocean=turning), open_boundaries="rim", time_step="6 h", **options
        )
        return advance(model, 1).snapshot()["stress_xx"].std()

    coarse, fine = stress(48), stress(96)
    assert fine < 0.1 * 2e6 * np.sqrt(0.1 / 50e3) and coarse / fine == pytest.approx(2, rel=0.15)


def test_drifters_and_time_means_follow_the_mean_of_the_subcycles(tmp_path):
    """A sheet that only rings has moved by the strain that its stress shows."""
    (tmp_path / "buoy.csv").write_text(f"x,y\n{L / 2},{L / 2}\n")
    model = brittle(forcing=hummock.Forcing(wind=(4, 0)), thickness=1, concentration=1, time_step="1 h")
    options = {"drifters": tmp_path / "buoy.csv", "contents": hummock.Output(mean=True), "progress": False}
    model.run("2 h", tmp_path / "run", **options)
    means, buoy = (read_fields(tmp_path / "run", part) for part in ("means", "drifters"))
    fields, nearest = model.snapshot(), np.hypot(means["edge_x"] - L / 2, means["edge_y"] - L / 2).argmin()
    mean_stress = (fields["stress_xx"] + fields["stress_yy"]) / 2
    assert distance(7200 * 5.96e8 * 0.75 * means["divergence"][0], mean_stress) < 2e-3
    assert buoy["x"][-1, 0] - L / 2 == pytest.approx(7200 * means["u"][0, nearest], rel=0.05)


@pytest.mark.parametrize("substeps", [1, 3])
def test_the_ocean_gains_what_the_ice_loses(substeps):
    def floe(x):
        return np.hypot(x[0] - L / 2, x[1] - L / 2) < L / 3

    options = {"thickness": floe, "concentration": floe, "transport": False, "substeps": substeps}
    wind = hummock.Steady(lambda x: swirl(x, 0))
    model = brittle(irregular(12), hummock.Forcing(wind=wind), physics=hummock.Physics(coriolis=0), **options)
    edges = hummock.Coupler(model)
    mass = 300 * np.bincount(
        edges.cell_edges.ravel(), np.repeat(model.state.thickness.x.array * edges.cell_areas, 3)
    )
    edges.set_current(0.1 * np.sin(edges.x[0] / 3e4) * edges.normals[1])
    model.step()
    wind = np.array(swirl(edges.x, 0))
    air, ocean = (
        600 * edges.areas * part for part in (1.56e-3 * np.hypot(*wind) * wind, edges.stress_vector())
    )
    left = air - ocean - mass * model.state.velocity.x.array.reshape(-1, 2).T
    assert np.hypot(*left[:, ~edges.coast].sum(axis=1)) < 1e-10 * np.hypot(*air.sum(axis=1))
    assert np.hypot(*ocean[:, mass > 0].sum(axis=1)) > 0.02 * np.hypot(*air.sum(axis=1))


def test_a_term_of_ones_own_acts_alike_whether_generated_or_assembled():
    def run(term):
        return advance(brittle(terms=[term] if term else [], concentration=0.8), 2).snapshot()["u"]

    generated = run(lambda v, phi, ice: ice.work(0.5 * v, phi))
    assert distance(run(lambda v, phi, ice: ufl.inner(0.5 * v, phi) * ufl.dx), generated) < 1e-9
    assert distance(run(None), generated) > 0.05


def manuals_law():
    names, text = {"hummock": hummock}, (ROOT / "docs/rheology.md").read_text()
    exec(
        re.search(r"^class Maxwell.*?(?=^mesh =)", text, re.DOTALL | re.MULTILINE)[0],
        names | {"ufl": ufl},
        names,
    )
    return names["MaxwellElastoBrittle"]


def test_the_manuals_law_is_the_brittle_one_without_ridging_or_a_cap():
    built_in = hummock.Brittle(ridging_threshold=0, compressive_strength=1e30)
    ours, theirs = (advance(brittle(rheology=law), 2).snapshot() for law in (manuals_law()(), built_in))
    assert ours["damage"].max() > 0.3
    assert max(distance(ours[name], theirs[name]) for name in ("u", "damage", "stress_xy")) < 1e-7


class Elastic(hummock.LawWithMemory):
    def __init__(self, modulus=1e8):
        self.modulus = modulus

    def subcycle(self, stress, strain, variables, cell, dt):
        return [stress[n] + dt * self.modulus * strain[n] for n in range(3)], {}, self.modulus, 1


class Remembering(Elastic):
    variables = {"opened": (-np.inf, np.inf), "seconds": (0, 1000)}

    def subcycle(self, stress, strain, variables, cell, dt):
        new, _, *rest = super().subcycle(stress, strain, variables, cell, dt)
        return (
            new,
            {"seconds": variables["seconds"] + dt, "opened": variables["opened"] + dt * strain[0]},
            *rest,
        )


def test_a_law_may_have_any_variables_and_fields(tmp_path):
    mesh = irregular()
    modulus = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    modulus.interpolate(lambda x: 1e8 * (1 + 3 * x[0] / L))
    plain, model = (brittle(mesh, rheology=law(modulus), transport=False) for law in (Elastic, Remembering))
    model.run("10 min", tmp_path, progress=False)
    fields = {name: values[-1] for name, values in read_fields(tmp_path).items() if values.ndim == 2}
    assert distance(fields["u"], advance(plain, 1).snapshot()["u"]) == 0
    mean = (fields["stress_xx"] + fields["stress_yy"]) / 2 / fields["thickness"]
    assert distance(1e8 * (1 + 3 * model.snapshot()["face_x"] / L) * fields["opened"], mean) < 1e-10
    np.testing.assert_allclose(fields["seconds"], 600)
    np.testing.assert_array_equal(advance(model, 1).snapshot()["seconds"], 1000)


def faulty(result=None, **members):
    return type(
        "Faulty", (Elastic,), members | ({"subcycle": lambda self, s, *_: result(s)} if result else {})
    )()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"solver": hummock.Newton()}, r"brittle ice .* \(Newton\) has no meaning"),
        ({"solver": hummock.EVP()}, "evp"),
        ({"solver": hummock.MEVP(backend="petsc")}, "solver.backend"),
        ({"space": "P2"}, "CR and P1.*P2"),
        ({"space": "DG1"}, "CR and P1.*DG1"),
        ({"strength": lambda h, A: h}, "`strength`"),
        ({"rheology": hummock.Brittle}, r"such as Brittle\(\), not its class"),
        ({"tracers": {"damage": hummock.Tracer()}}, "tracer.damage: damage is a variable of brittle ice"),
        ({"tracers": damaged(1.5)}, "tracer.damage is 1.5 in a cell, but must be between 0 and 1"),
        ({"rheology": faulty(lambda s: s)}, "Faulty.subcycle: it must return the stress, the variables"),
        ({"rheology": faulty(lambda s: (s, {"d": 0}, 1, 1))}, "'d', which is not among"),
        ({"rheology": faulty(lambda s: ([s[0]], {}, 1, 1))}, "three parts, not 1"),
        ({"rheology": faulty(lambda s: (s, {}, s, 1))}, "must be a scalar"),
        ({"rheology": faulty(lambda s: s.missing)}, "Faulty.subcycle: AttributeError"),
        ({"rheology": faulty(lambda s: (s, {}, 0, 1))}, "no finite elastic stress"),
        ({"rheology": faulty(lambda s: (s / s[0], {}, 1, 1))}, "no finite elastic stress"),
        ({"rheology": faulty(variables={"d": (1, 2)})}, "must include 0"),
        ({"rheology": faulty(variables=["d"])}, "must be a dict"),
        ({"rheology": faulty(variables={"shear": (0, 1)})}, "cannot be called shear"),
        ({"terms": [lambda v, phi, ice: ice.work(ice.viscosity(v) * v, phi)]}, "has no viscosities"),
    ],
)
def test_what_is_refused(arguments, words):
    with pytest.raises(hummock.HummockError, match=words):
        brittle(**arguments)


def test_gradients_fits_and_the_energy_estimates_are_refused(tmp_path):
    case = hummock.load_case("cyclone", {"brittle.enabled": True, "mesh.resolution": "128 km"})
    for action in (
        lambda: case.model().gradient("volume", "1 h", "air_drag"),
        lambda: hummock.fit(case, tmp_path),
        lambda: hummock.EnergyEstimates(case.model(), 0.1),
    ):
        with pytest.raises(hummock.HummockError, match="brittle ice"):
            action()


def test_what_is_not_used_or_not_wise_is_warned_of():
    with pytest.warns(UserWarning, match="does not use physics.ice_strength, solver.subcycles$"):
        brittle(physics=hummock.Physics(ice_strength=1e4, air_drag=2e-3), solver=hummock.MEVP(subcycles=5))
    with pytest.warns(hummock.TimeStepWarning, match='substeps of 2 h, .* set time.substeps = "auto"'):
        brittle(substeps=1).step("2 h")
    with warnings.catch_warnings(action="error"):
        brittle(hummock.rectangle(L, L, L / 20, "irregular")).step("3 h")


def with_a_sliver():
    """The mesh, and the x of that cell's centre."""
    nodes, cells = irregular_arrays(16)
    (a, b, c), new = cells[200], len(nodes)
    nodes = np.vstack([nodes, [0.4975, 0.4975, 0.005] @ nodes[cells[200]]])
    cells = np.vstack([np.delete(cells, 200, axis=0), [[a, b, new], [b, c, new], [c, a, new]]])
    return hummock.from_arrays(nodes, cells), nodes[[a, b, new], 0].mean()


def test_a_sliver_is_warned_of_and_the_advice_gives_the_same_answer_sooner():
    (mesh, x), wind = with_a_sliver(), hummock.Forcing(wind=lambda x, t: (3 * t / 3600, 1 * t / 3600))
    options = {"thickness": lambda x: 1 + x[0] / L, "concentration": 1, "time_step": "1 h", "substeps": 30}
    with pytest.warns(
        hummock.StabilityWarning, match=f"thin cell at x = {x / 1e3:.6g} km, .* cuts the"
    ) as said:
        slow = brittle(mesh, wind, **options)
    advised = re.search('time.subcycle = "(.*?)"', str(said[0].message))[1]
    with warnings.catch_warnings(action="error"):
        fast = brittle(mesh, wind, subcycle=advised, **options)
    assert slow.step().iterations > 5 * fast.step().iterations
    assert "cells get more inertia" in fast.core.inputs.table.text() and not fast.snapshot()["damage"].any()
    assert distance(fast.snapshot()["stress_xx"], slow.snapshot()["stress_xx"]) < 0.01
    with pytest.raises(hummock.HummockError, match=f"time.subcycle: 9 s is too long for .* take {advised}"):
        brittle(mesh, subcycle=9)


def test_one_key_switches_a_case(tmp_path):
    run = ["run", "cyclone", "--set=mesh.resolution=32km", "--output", tmp_path]
    result = command(*run, "--set=time.duration=1h", "--set=brittle.enabled=true")
    assert "brittle ice, in subcycles of up to 5." in result.stdout and not result.stderr
    summary, fields = json.loads((tmp_path / "summary.json").read_text()), read_fields(tmp_path)
    absent = ("velocity_error", "time_error", "residual", "strength", "principal_stress_1", "energy")
    assert not any(name in summary or name in fields for name in absent)
    assert all(name in (tmp_path / "inputs.txt").read_text() for name in absent)
    assert hummock.load_case(tmp_path / "resolved-case.toml")["brittle.enabled"]
    assert hummock.draw(tmp_path, "damage") and hummock.draw_series(tmp_path) and hummock.draw(tmp_path)
    for keys, words in (
        ({}, "brittle.enabled is False here but True there"),
        ({"brittle.enabled": True, "brittle.cohesion": "1 MPa"}, "brittle.cohesion is 1000000.0 here"),
        (
            {"brittle.enabled": True, "output.variables": "strength"},
            "no variable strength; a law with memory",
        ),
    ):
        with pytest.raises(hummock.HummockError, match=words):
            hummock.load_case("cyclone", keys | {"mesh.resolution": "32 km"}).run(tmp_path, resume=True)
    refused = command(*run, "--set=brittle.enabled=on", "--set=solver.name=newton", check=False)
    assert_one_message(refused, "cyclone", "brittle.enabled", "newton")
    idle = {"brittle.friction": 1, "time.subcycle": 3}
    assert set(hummock.load_case("cyclone", idle).idle_overrides()) == idle.keys()


def test_a_run_goes_on_from_another(tmp_path):
    steady = hummock.Forcing(wind=(15, 5))
    first = brittle(forcing=steady)
    first.run("1 h", tmp_path / "brittle", progress=False)
    busy_model(forcing=steady).run("1 h", tmp_path / "plastic", progress=False)

    def after(name, mesh=None, rheology=BRITTLE):
        return hummock.Model(mesh or irregular(), steady, initial=tmp_path / name, rheology=rheology)

    assert_same_bits(advance(after("brittle"), 1).snapshot(), advance(first, 1).snapshot())
    finer = after("brittle", irregular(14)).diagnostics()
    assert finer["total_damage"] == pytest.approx(first.diagnostics()["total_damage"], rel=0.1)
    switched = after("plastic")
    assert switched.snapshot()["u"].any() and not switched.state.memory.x.array.any()
    assert not switched.snapshot()["stress_xx"].any() and not switched.snapshot()["damage"].any()
    with pytest.warns(UserWarning, match="its tracer damage is not taken"):
        assert after("brittle", rheology=None).step().converged


def test_a_step_that_fails_changes_nothing():
    def wind(x, t):
        return (15, np.nan if failing and t > 5000 else 0)

    failing = False
    whole, broken = (
        advance(brittle(forcing=hummock.Forcing(wind=wind), time_step="1 h"), 1) for _ in range(2)
    )
    failing = True
    with pytest.raises(hummock.HummockError, match="step 2"):
        broken.step()
    failing = False
    assert_same_bits(advance(broken, 1).snapshot(), advance(whole, 1).snapshot())
