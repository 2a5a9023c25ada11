"""The statistics of deformation, on fields and tracks whose exponents are known."""

from support import L, assert_one_message, busy_model, command, irregular_arrays

import numpy as np
import pytest
import xarray as xr

import hummock

Q, SIDE, HOUR, RATE = np.array([1, 2, 3]), 512e3, 3600.0, 1e-7


def cascade(levels, share, seed=0):
    """Binomial, with a mean of 1. Its moments go with scale^−log₂⟨Wᵠ⟩, for the factors W of one halving."""
    rng, values = np.random.default_rng(seed), np.ones(1)
    for _ in range(levels):
        factors = rng.permuted(np.tile([2 * share, 2 - 2 * share], (len(values), 1)), axis=1)
        values = (values[:, None] * factors).ravel()
    return values, np.log2(((2 * share) ** Q + (2 - 2 * share) ** Q) / 2)


def sheared(rates):
    """The velocity along x of bands across the square, which shear at these rates."""
    ends, speeds = np.linspace(0, SIDE, len(rates) + 1), np.r_[0, np.cumsum(rates)] * SIDE / len(rates)
    return lambda x, y: (np.interp(y, ends, speeds), 0 * y)


def fields(velocity, factors=(1.0,), mesh=None):
    """Hourly records after a start from rest, each with that velocity times a factor."""
    data = hummock.Model(mesh or hummock.rectangle(SIDE, SIDE, SIDE / 64, "right")).to_xarray()
    start, factors = data.time[0].to_numpy(), np.r_[0, factors][:, None]
    u, v = velocity(data.edge_x.to_numpy(), data.edge_y.to_numpy())
    times = start + np.arange(len(factors)) * np.timedelta64(1, "h")
    moving = {"u": (("time", "edge"), factors * u), "v": (("time", "edge"), factors * v)}
    return data.drop_dims("time").assign_coords(time=times).assign(moving)


def tracks(velocity, factors=(1.0,)):
    """Buoys on a lattice, which move too little to spoil it."""
    x, y = np.indices((65, 65)).reshape(2, -1) * SIDE / 64
    (u, v), seconds = velocity(x, y), 1e-4 * HOUR * np.r_[0, np.cumsum(factors)][:, None]
    places = {"x": (("time", "buoy"), x + seconds * u), "y": (("time", "buoy"), y + seconds * v)}
    return xr.Dataset(places, {"time": 1e-4 * HOUR * np.arange(len(seconds))})


def statistics(data, **options):
    return hummock.deformation_statistics(data, **({"coast": 0} | options))


SOURCES = pytest.mark.parametrize("source", [fields, tracks])


@SOURCES
@pytest.mark.parametrize("share", [0.5, 0.7, 1.0], ids=["uniform", "multifractal", "one fault"])
def test_the_exponents_of_a_cascade_in_space(source, share):
    rates, exponents = cascade(6, share)
    found = statistics(source(sheared(RATE * rates)))
    np.testing.assert_allclose(found.length_exponents, exponents, atol=1e-5)
    np.testing.assert_allclose(found.lengths, 16e3 * 2 ** np.arange(5), rtol=1e-5)
    assert found.mean == pytest.approx(RATE, rel=1e-5) and np.isnan(found.time_exponents).all()


@SOURCES
def test_the_exponents_of_a_cascade_in_time(source):
    factors, exponents = cascade(5, 0.75)
    # The first three are left over.
    found = statistics(source(sheared([RATE]), [50, 50, 50, *factors]))
    np.testing.assert_allclose(found.time_exponents, exponents, atol=1e-5)
    np.testing.assert_allclose(found.times / found.times[0], 2 ** np.arange(6))
    np.testing.assert_allclose(found.length_exponents, 0, atol=1e-5)


@SOURCES
def test_noise_cancels_as_it_should(source):
    """Around a square of side ℓ its sum goes with √ℓ, and is divided by ℓ². In time it goes with 1/√t."""
    rng = np.random.default_rng(0)
    data = source(lambda x, y: (0 * x, 0 * y), np.ones(16))
    for name in ("u", "v") if source is fields else ("x", "y"):
        noise = rng.normal(0, 0.01, data[name].shape)
        data[name] += noise if source is fields else noise.cumsum(axis=0)
    found = statistics(data)
    np.testing.assert_allclose(found.length_exponents / Q, 1.5, rtol=0.05)
    np.testing.assert_allclose(found.time_exponents / Q, 0.5, rtol=0.03)


def test_a_fault_on_an_irregular_mesh():
    mesh = hummock.rectangle(SIDE, SIDE, 4e3, "irregular")
    found = statistics(fields(lambda x, y: 0.1 * np.outer([0.8, 0.6], 0.8 * y - 0.6 * x > 41e3), mesh=mesh))
    np.testing.assert_allclose(found.length_exponents, Q - 1, atol=0.15)
    assert found.half_area < 0.01


@pytest.mark.parametrize("tail", [3.0, 4.0])
def test_the_distribution_of_a_power_law(tail):
    rates = RATE * ((np.arange(64 * 256) + 0.5) / (64 * 256)) ** (1 / (1 - tail))
    data = fields(sheared([0]), np.ones(256))
    for record, bands in enumerate(rates.reshape(256, 64)):
        data["u"][record + 1] = sheared(bands)(0, data.edge_y.to_numpy())[0]
    found = statistics(data)
    assert found.tail == pytest.approx(tail, rel=0.01)
    assert found.half_area == pytest.approx(0.5 ** ((tail - 1) / (tail - 2)), rel=0.02)
    # Each bin's mean density is a little over that at its middle.
    exact, inner = (tail - 1) / RATE * (found.rates / RATE) ** -tail, slice(1, 4)
    np.testing.assert_allclose(found.density[inner], exact[inner], rtol=0.12)


@SOURCES
@pytest.mark.parametrize(("measure", "rate"), [("total", 5), ("shear", 4), ("divergence", 3)])
def test_each_measure_of_a_uniform_strain(source, measure, rate):
    data = source(lambda x, y: (RATE * (-1.5 * x + 9 * y), RATE * (-1.5 * y - 5 * x)))
    assert statistics(data, measure=measure).mean == pytest.approx(rate * RATE, rel=1e-5)


def test_buoys_that_turn_rigidly_by_a_large_angle_do_not_deform():
    z = np.random.default_rng(0).normal(0, SIDE, (200, 2)) @ [1, 1j] * np.exp(0.4j * np.arange(3))[:, None]
    data = xr.Dataset({"x": (("time", "buoy"), z.real), "y": (("time", "buoy"), z.imag)}, {"time": [0, 1, 2]})
    assert statistics(data).time_moments[0].max() < 1e-12


def test_on_the_sphere_the_rate_is_the_models_own():
    nodes, cells = irregular_arrays(24)
    mesh = hummock.from_arrays(nodes / L * (60, 20) + (0, 50), cells, units="degrees")
    data = hummock.Model(mesh, velocity=hummock.Geographic((0, 0.1))).to_xarray()
    inner = (abs(data.face_lon - 30) < 24) & (abs(data.face_lat - 60) < 8)
    data["concentration"] = data.concentration * inner
    own = np.average(np.hypot(data.divergence, data.shear)[0], weights=data.face_area * inner)
    assert statistics(data).mean == pytest.approx(own, rel=0.005)


def test_open_water_the_coast_and_other_times_are_left_out():
    data = fields(sheared(RATE * np.r_[100, np.ones(40), 100 * np.ones(23)]), [9, 1, 1, 9])
    data["concentration"] = (("time", "face"), np.tile(data.face_y < 41 * 8e3, (5, 1)) * 1.0)
    assert statistics(data, coast=None, start="1 h", end="3 h").mean == pytest.approx(RATE)
    assert statistics(data, coast=None, start="4 h", end="4 h").mean == pytest.approx(9 * RATE)
    for options, words in (
        ({"coast": "300 km"}, "no triangle of ice over 300 km"),
        ({"start": "4 h"}, "period"),
    ):
        with pytest.raises(hummock.HummockError, match=words):
            statistics(data, **options)


@pytest.mark.parametrize("periodic", [None, "xy"])
def test_a_runs_drifters_deform_as_its_fields_do(tmp_path, periodic):
    places = (
        (np.indices((30, 30)).reshape(2, -1).T + np.random.default_rng(0).uniform(0.3, 0.7, (900, 2)))
        * L
        / 30
    )
    np.savetxt(tmp_path / "buoys.csv", places, delimiter=",", header="x,y", comments="")
    wind = hummock.Steady(lambda x: (15 + 8 * np.sin(2 * np.pi * x[1] / L), 8 * np.cos(2 * np.pi * x[0] / L)))
    mesh = hummock.rectangle(L, L, L / 20, periodic=periodic)
    model = busy_model(mesh, hummock.Forcing(wind=wind), concentration=0.6, thickness=0.5)
    options = {"output_every": "1 h", "contents": hummock.Output(mean=True), "progress": False}
    model.run("6 h", tmp_path / "run", drifters=tmp_path / "buoys.csv", **options)
    instants, means, buoys = (
        hummock.deformation_statistics(tmp_path / "run" / name, start="2 h")
        for name in ("", "means.nc", "drifters.nc")
    )
    assert buoys.mean == pytest.approx(means.mean, rel=0.05) == pytest.approx(instants.mean, rel=0.05)
    np.testing.assert_allclose([buoys.times, means.times], [[HOUR, 2 * HOUR, 4 * HOUR]] * 2)
    if periodic:
        return
    said = command("deformation", tmp_path / "run", "--drifters", "--start", "2h").stdout
    assert said.startswith(repr(buoys)) and (tmp_path / "run/deformation.png").stat().st_size > 1e4
    assert_one_message(
        command("deformation", tmp_path / "run", "--coast=3 h", check=False), "coast", "a length"
    )
