"""Brittle ice against theory, and against its equations written out in NumPy."""

import brittle_reference as law
from support import L, advance, distance, irregular

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hummock

WIDTH, HOUR, DAY = 100e3, 3600.0, 86400.0
STILL = hummock.Physics(coriolis=0)
SPACES = pytest.mark.parametrize("space", ["CR", "P1"])
SIDES = ("west", "east", "south", "north")


def brittle(mesh, forcing=None, constants=None, **arguments):
    return hummock.Model(mesh, forcing, rheology=hummock.Brittle(**constants or {}), **arguments)


def wind_for(stress):
    return np.sqrt(stress / (1.3 * 1.2e-3))


def stress_in_pascals(fields):
    xx, yy, xy = (fields[f"stress_{part}"] / fields["thickness"] for part in ("xx", "yy", "xy"))
    return np.array([(xx + yy) / 2, (xx - yy) / 2, xy])


@pytest.mark.parametrize("gamma", [1.0, 0.3])
def test_the_kernel_takes_the_subcycles_of_the_manual(gamma):
    rng, mesh = np.random.default_rng(1), irregular(8)
    faces, edges = (mesh.topology.index_map(dimension).size_global for dimension in (2, 1))
    h, A, d = rng.uniform(0.5, 3, faces), rng.uniform(0.93, 1, faces), rng.uniform(0, 0.9, faces)
    model = brittle(
        mesh,
        hummock.Forcing(wind=(20, 0)),
        {"healing_time": 1e200},
        thickness=h,
        concentration=A,
        velocity=rng.normal(0, 0.1, (2, edges)),
        tracers={"damage": hummock.Tracer(per="volume", initial=d)},
        physics=STILL,
        penalty=gamma,
        transport=False,
    )
    before, count = model.snapshot(), model.step(150).iterations
    v, wind = np.array([before["u"], before["v"]]), [[1.3 * 1.2e-3 * 400], [0]]
    S, damage, _, mean = law.subcycles(before, h, A, d, v, wind, 150 / count, count, gamma)
    after = model.snapshot()
    assert count > 20 and (damage > d + 0.01).mean() > 0.5
    assert distance(stress_in_pascals(after), S) < 1e-10
    assert distance(after["damage"], damage) < 1e-10
    assert distance(np.array([after["u"], after["v"]]), mean) < 1e-10


def channel(space, stress, pattern="equilateral"):
    """Cells of 10 km, and a wind stress that rises to `stress` in six hours."""
    mesh = hummock.rectangle(2 * WIDTH, WIDTH, 10e3, pattern, periodic="x")
    wind = hummock.Forcing(wind=lambda x, t: (wind_for(stress * t / (6 * HOUR)), 0))
    return brittle(mesh, wind, physics=STILL, space=space, time_step=120)


@SPACES
@pytest.mark.parametrize("pattern", ["equilateral", "irregular"])
def test_a_channel_bends_as_an_elastic_sheet(space, pattern):
    model, moved = channel(space, 0.1, pattern), 0
    while model.time < 6 * HOUR:
        model.step()
        moved += model.time_step * model.snapshot()["u"]
    assert not model.snapshot()["damage"].any()
    assert moved.max() == pytest.approx(0.1 * WIDTH**2 / (8 * law.G0), rel=0.02)


@SPACES
def test_a_channel_first_breaks_at_its_walls_under_the_wind_of_theory(space):
    model = channel(space, 0.25)
    while not (fields := model.snapshot())["damage"].any():
        model.step()
    broken, cohesion = fields["damage"] > 0, law.cohesion(np.median(fields["face_area"]))
    assert 0.25 * model.time / (6 * HOUR) == pytest.approx(2 * cohesion / WIDTH, rel=0.1)
    assert (abs(fields["face_y"][broken] - WIDTH / 2) > 0.4 * WIDTH).all()


def strained(rates, space="CR", constants=None, **arguments):
    """Ice whose walls keep up the strain rates ε11 and ε22, on cells of one size."""

    def velocity(x, t=0):
        return rates[0] * x[0], rates[1] * x[1]

    return brittle(
        hummock.rectangle(40e3, 40e3, 10e3, "right"),
        hummock.Forcing(ocean=velocity),
        constants,
        velocity=velocity,
        boundaries=dict.fromkeys(SIDES, hummock.Boundary("moving", velocity)),
        physics=STILL,
        space=space,
        transport=False,
        **arguments,
    )


@SPACES
@pytest.mark.parametrize("sign", [-1, 1])
def test_uniaxial_stress_does_damage_from_mohr_and_coulombs_threshold(space, sign):
    model, borne = strained((sign * 1e-8, -sign * 1e-8 / 3), space, time_step=10), None
    while not (fields := model.snapshot())["damage"].any():
        borne = fields
        model.step()
    threshold = 2 * law.cohesion(fields["face_area"]) / (1 + sign * law.MU)
    np.testing.assert_allclose(sign * borne["stress_xx"], threshold, rtol=0.01)
    assert abs(borne["stress_yy"]).max() < 1e-3 * threshold.min()


def test_pressure_from_all_sides_does_damage_from_the_cap():
    model, borne = strained((-1e-8, -1e-8), constants={"compressive_strength": 4e6}, time_step=10), None
    while not (fields := model.snapshot())["damage"].any():
        borne = fields
        model.step()
    np.testing.assert_allclose(-borne["stress_xx"], 2 * law.cohesion(fields["face_area"]), rtol=0.01)


@pytest.mark.parametrize(
    ("mean", "lasting"), [(4e3, 0), (-4e3, -4e3), (-5e4, -1e4 * 2**1.5)], ids=["tension", "under", "over"]
)
def test_at_rest_stress_decays_to_the_ridging_threshold(mean, lasting):
    damage = {"damage": hummock.Tracer(per="volume", initial=0.8)}
    model = strained((0, 0), constants={"healing_time": 1e200}, thickness=2, tracers=damage)
    model.state.stress.x.array[0::3] = 2 * mean
    model.run("4 h", progress=False)
    expected = lasting + (mean - lasting) * np.exp(-4 * HOUR / (law.LAMBDA0 * 0.2**4))
    np.testing.assert_allclose(stress_in_pascals(model.snapshot())[0], expected, rtol=2e-4)


def test_damage_heals_at_a_steady_rate_and_stops_at_0():
    model = strained((0, 0), tracers={"damage": hummock.Tracer(per="volume", initial=0.1)}, time_step="1 d")
    np.testing.assert_allclose(advance(model, 1).snapshot()["damage"], 0.1 - 1 / 15, rtol=1e-10)
    assert not advance(model, 1).snapshot()["damage"].any()


@settings(max_examples=12)
@given(
    st.integers(0, 2**16),
    st.sampled_from(["CR", "P1"]),
    st.sampled_from(["explicit", "implicit", "second-order"]),
)
@pytest.mark.filterwarnings("ignore:.*(implausible|initial area)")
def test_damage_stays_within_0_and_1_under_random_forcing(seed, space, scheme):
    rng = np.random.default_rng(seed)
    model = brittle(
        irregular(8, seed),
        hummock.Forcing(
            wind=lambda x, t: rng.normal(0, 20, x.shape), ocean=lambda x, t: rng.normal(0, 0.3, x.shape)
        ),
        thickness=lambda x: 10 ** rng.uniform(-7, 1, x.shape[1]) * (rng.random(x.shape[1]) > 0.1),
        concentration=lambda x: np.minimum(rng.uniform(0.6, 1.6, x.shape[1]), 1),
        space=space,
        transport=hummock.Transport(scheme=scheme),
    )
    volume = model.diagnostics()["volume"]
    for _ in range(20):
        model.step()
        damage = model.snapshot()["damage"]
        assert damage.min() >= 0 and damage.max() <= 1
    assert damage.max() > 0.5 and model.diagnostics()["max_speed"] < 3
    assert model.diagnostics()["volume"] == pytest.approx(volume, rel=1e-12)


def cyclone(gamma, km=16):
    keys = {"mesh.resolution": 1e3 * km, "time.step": 240, "physics.drag_times_concentration": False}
    model = hummock.load_case(
        "cyclone", keys | {"brittle.enabled": True, "discretisation.penalty": gamma}
    ).model()
    summary, fields = model.run("2 d", progress=False), model.snapshot()
    jumps = np.sqrt(3 * summary["jump_squared"] / (fields["edge_boundary"] == 0).sum())
    damage = np.average(fields["damage"], weights=fields["face_area"])
    return summary["mean_speed"], summary["mean_concentration"], damage, jumps


def test_the_penalty_removes_the_checkerboard():
    """The figures are those of an independent implementation. The jumps are the rms of J_e(v), in m/s."""
    stabilised, plain = cyclone(1), cyclone(0)
    for found, expected in ((stabilised, (0.081, 0.964, 0.85, 0.019)), (plain, (0.081, 0.977, 0.73, 0.109))):
        assert (abs(np.divide(found, expected) - 1) < (0.05, 0.005, 0.05, 0.15)).all(), found
    assert stabilised[-1] < plain[-1] / 4


@SPACES
@pytest.mark.parametrize("scheme", ["explicit", "second-order"])
@pytest.mark.parametrize("weighted", [False, True])
def test_an_ice_edge_does_not_blow_up(space, scheme, weighted):
    """Thick, compact ice is blown off a coast, across open water, and onto the other."""

    def ice(x):
        return 1.0 * (x[0] < L / 3 + 0.1 * L * np.sin(9 * x[1] / L))

    model = brittle(
        irregular(12),
        hummock.Forcing(wind=lambda x, t: (25 * np.cos(t / 2e5), 8)),
        thickness=lambda x: 3 * ice(x),
        concentration=ice,
        physics=hummock.Physics(drag_times_concentration=weighted, turning_angle=25),
        space=space,
        transport=hummock.Transport(scheme=scheme),
        time_step="1 h",
    )
    free_drift, volume = (
        np.hypot(25, 8) * np.sqrt(1.3 * 1.2e-3 / (1026 * 5.5e-3)),
        model.diagnostics()["volume"],
    )
    speeds = [advance(model, 1).diagnostics()["max_speed"] for _ in range(96)]
    fields = model.snapshot()
    assert 0.9 * free_drift < max(speeds) < 1.25 * free_drift
    assert np.average(fields["face_x"], weights=fields["thickness"] * fields["face_area"]) > L / 2
    assert model.diagnostics()["volume"] == pytest.approx(volume, rel=1e-12)


@SPACES
@pytest.mark.parametrize(("gamma", "ratio"), [(1, 1 / 3), (4, 0.5), (0, 0)])
def test_elastic_waves_do_not_grow_on_any_cells_or_ice(space, gamma, ratio):
    """Nothing damps them here, and Coriolis is strong. Ice that broke would hide an instability."""
    rng = np.random.default_rng(0)
    model = brittle(
        irregular(8),
        None,
        {"poisson_ratio": ratio, "relaxation_time": 1e30},
        thickness=lambda x: 10 ** rng.uniform(-2, 1, x.shape[1]),
        velocity=lambda x: rng.normal(0, 1e-8, x.shape),
        physics=hummock.Physics(coriolis=1e-3),
        space=space,
        penalty=gamma,
        transport=False,
        time_step="1 d",
    )
    advance(model, 2)
    assert 1e-9 < abs(model.state.velocity.x.array).max() < 1e-6


def test_coriolis_does_not_feed_the_waves_of_a_regular_mesh():
    """Its many equal frequencies would let a Coriolis force that lagged make them grow by e in 1/f."""
    rng, mesh = np.random.default_rng(0), hummock.rectangle(L, L, L / 6, periodic="xy")
    options = {"velocity": lambda x: rng.normal(0, 1e-8, x.shape), "time_step": "4 d", "transport": False}
    model = advance(brittle(mesh, **options), 1)
    assert 1e-9 < abs(model.state.velocity.x.array).max() < 1e-7


def test_a_floe_turns_in_inertial_circles():
    mesh = hummock.rectangle(L, L, L / 4, periodic="xy")
    physics, period = hummock.Physics(coriolis=1e-4, water_drag=1e-12), 2 * np.pi / 1e-4
    model = advance(brittle(mesh, velocity=(0.1, 0), physics=physics, time_step=period / 4), 5)
    # The floor on the friction of open water is far under the inertia.
    np.testing.assert_allclose(model.state.velocity.x.array.reshape(-1, 2) - (0, -0.1), 0, atol=1e-6)


def test_the_subcycle_follows_from_the_mesh():
    def subcycle(km, **keys):
        keys |= {"brittle.enabled": True, "mesh.resolution": 1e3 * km, "mesh.width": 64e3}
        return 600 / hummock.load_case("cyclone", keys).model().step(600).iterations

    assert subcycle(8) == pytest.approx(1.3, rel=0.05)
    assert subcycle(4) == pytest.approx(subcycle(8) / 2, rel=0.1)
    assert subcycle(8, **{"brittle.young_modulus": 4 * law.E0}) == pytest.approx(subcycle(8) / 2, rel=0.01)
