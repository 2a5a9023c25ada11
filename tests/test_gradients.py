"""Gradients against differences of runs."""

import warnings
from dataclasses import replace

from differences import NEWTON, SIZES, along_shape, central, cost, nudged, shape, value
from files import globe, lonlat_axes, polar_square, write_netcdf
from sensitivities import SEAS, differences, errors, sea
from sensitivities import cost as moment
from support import (
    L,
    advance,
    assert_same_bits,
    busy_model,
    every_option,
    gyre,
    irregular,
    irregular_arrays,
    script,
    slope,
    swirl,
)

import numpy as np
import pytest
import ufl
from dolfinx import fem

import hummock
from hummock.gradients import sweep

SECOND_ORDER = hummock.Transport(scheme="second-order")
PRECISE = hummock.MEVP(accuracy=1e-7)


@pytest.mark.parametrize(
    ("arguments", "controls"),
    [
        ({}, list(SIZES)),
        ({"fields": True}, ["ice_strength", "air_drag", "water_drag", "thickness", "concentration"]),
        (
            {"space": "P1", "transport": hummock.Transport(scheme="implicit")},
            ["ice_strength", "ocean", "thickness"],
        ),
        ({"space": "P2"}, ["ice_strength", "wind"]),
        ({"space": "DG1"}, ["ice_strength", "wind"]),
    ],
    ids=["constants", "fields", "P1", "P2", "DG1"],
)
def test_taylor_remainders_are_of_second_order(arguments, controls):
    """On the sphere, with each kind of boundary, grounding, a sea level, a user's term and growth."""
    arguments = arguments | {"solver": NEWTON, "options": every_option(6)}
    gradient = nudged(**arguments).gradient(cost, "45 min", controls)
    assert gradient.value == value(nudged(**arguments), "45 min")
    for name in controls:
        steps = (
            SIZES[name]
            * np.array([4e-4, 2e-4, 1e-4])
            * (10 if name in ("velocity", "min_deformation") else 1)
        )
        changes = (
            np.array([value(nudged({name: step}, **arguments), "45 min") for step in steps]) - gradient.value
        )
        assert slope(steps, abs(changes)) == pytest.approx(1, abs=0.05), name
        assert slope(steps, abs(changes - steps * along_shape(gradient, name))) == pytest.approx(
            2, abs=0.05
        ), name


@pytest.mark.parametrize(("name", "size"), [("plastic_potential_ratio", 1.7), ("linear_drag_speed", 0.1)])
def test_taylor_remainders_of_the_constants_that_are_usually_unset(name, size):
    options = every_option(6)

    def model(step):
        physics = replace(options["physics"], **{name: size + step})
        return nudged(solver=NEWTON, options=options | {"physics": physics})

    gradient, steps = model(0).gradient(cost, "45 min", name), size * np.array([4e-4, 2e-4, 1e-4])
    changes = np.array([value(model(step), "45 min") for step in steps]) - gradient.value
    assert slope(steps, abs(changes)) == pytest.approx(1, abs=0.05)
    assert slope(steps, abs(changes - steps * gradient[name])) == pytest.approx(2, abs=0.05)


def test_second_order_transport_is_differentiated_exactly():
    """Its limiter has too many kinks for the remainders of larger changes to fall smoothly."""
    arguments = {"solver": NEWTON, "options": every_option(6), "transport": SECOND_ORDER}
    gradient = nudged(**arguments).gradient(cost, "45 min", list(SIZES))
    for name in ("ice_strength", "air_drag", "ocean", "thickness", "concentration"):
        expected = central(
            lambda step, name=name: value(nudged({name: step}, **arguments), "45 min"), 1e-6 * SIZES[name]
        )
        assert along_shape(gradient, name) == pytest.approx(expected, rel=1e-5), name


@pytest.mark.parametrize(
    "arguments", [{"transport": SECOND_ORDER}, {"space": "P1", "fields": True}], ids=["CR", "P1"]
)
def test_transposed_subcycles_converge_to_the_direct_solver(arguments):
    model = nudged(solver=PRECISE, substeps=2, **arguments)
    controls = ["ice_strength", "ocean", "thickness"] if "space" in arguments else list(SIZES)
    subcycled, direct = (model.gradient(cost, "45 min", controls, direct=each) for each in (False, True))
    assert "transposed subcycles" in subcycled.approximations[0]
    assert "direct solver" in direct.approximations[0]
    for name in controls:
        assert np.linalg.norm(subcycled[name] - direct[name]) < 2e-4 * np.linalg.norm(direct[name]), name


@pytest.mark.parametrize("name", SEAS)
def test_the_default_solver_is_within_two_percent_of_central_differences(name):
    with warnings.catch_warnings(action="error"):
        expected = differences(name, "12 h")
        if name == "floe":
            # Differences of default runs miss this small derivative by 4%, and are 2.6% from the gradient.
            expected |= differences(name, "12 h", ["ellipse_ratio"], solver=hummock.MEVP(accuracy=1e-4))
        found = errors(sea(name), "12 h", expected)
    assert max(map(abs, found.values())) < 0.02, found


def test_automatic_substeps_are_differentiated_exactly():
    """Their BDF2 reaches two substeps back. So small a change leaves their lengths alone."""

    def model(change):
        return busy_model(
            irregular(5), solver=NEWTON, substeps="auto", physics=hummock.Physics(air_drag=1e-3 + change)
        )

    gradient = model(0).gradient(cost, "20 min", "air_drag")
    assert gradient.air_drag == pytest.approx(
        central(lambda change: value(model(change), "20 min"), 1e-9), rel=1e-6
    )
    assert advance(model(0), 2).diagnostics()["mean_substeps"] > 3


def test_second_order_transport_stays_bounded_at_an_ice_edge():
    expected = differences("floe", "12 h", ["ice_strength", "air_drag"], transport=SECOND_ORDER)
    assert max(map(abs, errors(sea("floe", transport=SECOND_ORDER), "12 h", expected).values())) < 0.02


def own_model(numbers, solver, pointwise):
    mesh = irregular(5)
    own = {name: fem.Constant(mesh, number) for name, number in numbers.items()}
    roughness = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    roughness.interpolate(shape)

    def term(v, phi, ice):
        if pointwise:
            return ice.work(own["keels"] * roughness * ice.thickness**2 * ice.wind[0] ** 2 / 100 * v, phi)
        return 1e9 * own["keels"] * ice.thickness * ufl.inner(ufl.grad(v), ufl.grad(phi)) * ufl.dx

    def law(divergence, shear, P):
        delta = ufl.sqrt(divergence**2 + own["friction"] * shear**2)
        return P / (2 * delta), own["friction"] * P / (2 * delta), P / 2

    def strength(h, A):
        return 1e4 * h ** own["power"] * A**12

    changes = {"thickness": lambda x: 1 + numbers["thickness"] * shape(x)}
    return busy_model(
        mesh, terms=[term], rheology=law, strength=strength, solver=solver, substeps=1, **changes
    ), own


@pytest.mark.parametrize(
    ("solver", "pointwise"), [(PRECISE, True), (PRECISE, False)], ids=["subcycled", "direct"]
)
def test_a_users_terms_laws_and_constants_are_included(solver, pointwise):
    numbers = {"keels": 0.5, "friction": 0.3, "power": 1.5, "thickness": 0.1}
    model, own = own_model(numbers, solver, pointwise)
    gradient = model.gradient(cost, "20 min", own | {"thickness": None})
    assert ("transposed subcycles" in gradient.approximations[0]) == pointwise
    for name, number in numbers.items():
        expected = central(
            lambda change, name=name, number=number: value(
                own_model(numbers | {name: number + change}, solver, pointwise)[0], "20 min"
            ),
            2e-3 * number,
        )
        assert along_shape(gradient, name) == pytest.approx(expected, rel=1e-3), name
    with pytest.raises(hummock.HummockError, match="nothing in this model uses ice_strength"):
        model.gradient(cost, "20 min", "ice_strength")


def test_a_term_in_the_gradient_of_the_wind_is_followed_by_a_direct_solver():
    def model(change):
        forcing = hummock.Forcing(wind=lambda x, t: np.array(swirl(x, t)) + change * shape(x))
        terms = [lambda v, phi, ice: ice.work(2e3 * ufl.grad(ice.wind[0]), phi)]
        return busy_model(irregular(5), forcing, terms=terms, solver=PRECISE, substeps=1)

    gradient = model(0).gradient(cost, "20 min", "wind")
    expected = central(lambda change: value(model(change), "20 min"), 0.01)
    assert along_shape(gradient, "wind") == pytest.approx(expected, rel=1e-4)


def elsewhere(where, folder, angle):
    physics = hummock.Physics(
        turning_angle=angle, yield_curve="truncated-ellipse" if where == "periodic" else "ellipse"
    )
    if where == "periodic":
        mesh, forcing = hummock.rectangle(L, L, L / 5, periodic="x"), None
    elif where == "globe":
        lon, lat, cells = globe(300)
        # An island, to hold the map's singular point.
        sea_cells = cells[(np.hypot(lon[cells] - 100, lat[cells]) > 15).all(axis=1)]
        mesh = hummock.from_arrays(np.column_stack([lon, lat]), sea_cells, units="degrees")
        forcing = hummock.Forcing(wind=hummock.Geographic((8, 3)))
    else:
        lon, lat = np.arange(0.0, 360, 10), np.arange(-90.0, -59, 3)
        wind = np.multiply.outer([6.0, 12.0], np.ones((len(lat), 1)) * (1 + 0.5 * np.sin(np.radians(lon))))
        variables = {
            name: ("time lat lon", wind * part, {"units": "m/s"})
            for name, part in (("u10", 1), ("v10", -0.5))
        }
        variables |= lonlat_axes(lon, lat) | {
            "time": ("time", [0.0, 1.0], {"units": "hours since 2000-01-01"})
        }
        mesh = hummock.read_mesh(polar_square(folder, 5, north=False))
        forcing = hummock.Forcing(wind=hummock.NetCDF(write_netcdf(folder / "wind.nc", variables)))
    return busy_model(mesh, forcing, physics=physics, solver=PRECISE, substeps=1)


@pytest.mark.parametrize("where", ["periodic", "globe", "south, from a file"])
def test_the_turning_angle_has_a_derivative_at_zero_in_any_sea(where, tmp_path):
    def northwards(state):
        v, x = state.velocity, ufl.SpatialCoordinate(state.thickness.function_space.mesh)
        return (
            (v[1] * (1 + 0.3 * ufl.sin(x[0] / 1e7)) + 0.1 * v**2) / (1 + (x**2 / 1e14) ** 3) / L**2 * ufl.dx
        )

    gradient = elsewhere(where, tmp_path, 0).gradient(northwards, "30 min", "turning_angle")
    a, b = (
        value(elsewhere(where, tmp_path, angle), "30 min", northwards) - gradient.value for angle in (0.5, 1)
    )
    assert gradient.turning_angle == pytest.approx(4 * a - b, rel=2e-3)


@pytest.mark.parametrize("scheme", ["explicit", "second-order", "implicit"])
def test_the_transport_across_a_section_or_a_boundary_is_a_cost(scheme):
    mesh = hummock.from_arrays(*irregular_arrays(5), tags={"south": lambda x: x[1] < 1})
    names = ["transport_gate", "area_transport_gate", "export_south"]

    def model(change):
        return busy_model(
            mesh,
            hummock.Forcing(wind=lambda x, t: np.array(swirl(x, t)) - [[0], [8]], ocean=hummock.Steady(gyre)),
            thickness=lambda x: 0.5 + (0.1 + change) * shape(x),
            sections={"gate": [(0, L / 2), (L, L / 3)]},
            boundaries={"south": hummock.Boundary("open", thickness=0.3)},
            transport=hummock.Transport(scheme=scheme),
            solver=PRECISE,
            time_step="2 h",
            substeps=1,
        )

    more, less = (model(change).run("4 h", progress=False) for change in (1e-4, -1e-4))
    for name in names:
        gradient = model(0).gradient(name, "4 h", "thickness")
        assert gradient.value == pytest.approx((more[name] + less[name]) / 2, rel=1e-6)
        assert gradient.along("thickness", shape) == pytest.approx(
            (more[name] - less[name]) / 2e-4, rel=2e-3
        ), name
    assert model(0).gradient(names, "4 h", "thickness").value == pytest.approx(
        sum(more[name] for name in names), rel=1e-3
    )


RANKS = """
import sys
from differences import *
from support import MPI

found = {}
for label, arguments, controls in (
    ("default", {"transport": hummock.Transport(scheme="second-order")}, list(SIZES)),
    ("P1", {"space": "P1", "fields": True}, ["ice_strength", "ocean", "thickness"]),
    ("newton", {"solver": NEWTON, "fields": True}, [*FIELDS, "thickness", "concentration"]),
):
    model = nudged(sections={"gate": [(0.5, 71), (5.5, 71.2)]}, **arguments)
    gradient = model.gradient([cost, "transport_gate"] if label == "P1" else cost, "30 min", controls)
    found |= {f"{label} {name}": each for name, each in {**gradient, "value": gradient.value}.items()}
    found |= {f"{label} points of {name}": points for name, points in gradient.points.items()}
if MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
    np.savez(sys.argv[1], **found)
"""


@pytest.mark.crowded
def test_one_to_three_ranks_agree(tmp_path):
    for ranks in (1, 2, 3):
        script(RANKS, tmp_path / f"{ranks}.npz", ranks=ranks)
    one, *others = (np.load(tmp_path / f"{ranks}.npz") for ranks in (1, 2, 3))
    for other in others:
        for name, expected in one.items():
            # Newton's solves differ by round-off, which the differences of the thermodynamics magnify.
            assert (
                abs(other[name] - expected).max()
                <= (1e-6 if "newton" in name else 1e-9) * abs(expected).max()
            ), name


def test_the_model_is_left_as_it_was():
    models = [
        advance(
            nudged(sections={"gate": [(0.5, 71), (5.5, 71.2)]}, tracers={"age": hummock.Tracer(source=1)}), 1
        )
        for _ in range(2)
    ]
    gradient = models[0].gradient(cost, "1 h", ["wind", "thickness"])
    assert models[0].time == 900
    assert gradient.value == value(models[0], "1 h") == value(models[1], "1 h")
    assert_same_bits(*(model.snapshot() for model in models))
    assert_same_bits(*(model.diagnostics() for model in models))


@pytest.mark.parametrize("solver", [hummock.MEVP(), NEWTON], ids=["mevp", "newton"])
def test_a_long_run_is_taken_in_stretches_with_the_same_result(monkeypatch, solver):
    controls = ["ice_strength", "air_drag", "water_drag", "thickness", "concentration"]
    whole = nudged(fields=True, solver=solver).gradient(cost, "1 h", controls)
    monkeypatch.setattr(sweep, "MOST_STORED", 1)
    assert_same_bits(dict(nudged(fields=True, solver=solver).gradient(cost, "1 h", controls)), dict(whole))


def test_a_long_run_that_does_not_repeat_itself_is_refused(monkeypatch):
    monkeypatch.setattr(sweep, "MOST_STORED", 1)
    gusts = np.random.default_rng(0)
    model = busy_model(irregular(5), hummock.Forcing(wind=lambda x, t: (gusts.uniform(5, 10), 0)), substeps=1)
    with pytest.raises(hummock.HummockError, match="did not repeat itself"):
        model.gradient(cost, "30 min", "air_drag")
    assert model.time == 0


def test_a_gradient_that_explodes_is_warned_of_and_both_remedies_cure_it():
    with pytest.warns(hummock.GradientWarning, match='unbounded.*substeps = "auto".*damping=True'):
        gradient = sea("coast", 32, substeps=1).gradient(moment, "2 d", "ice_strength")
    assert "unbounded" in gradient.approximations[-1]
    expected = differences("coast", "2 d", ["ice_strength"], count=32, substeps=1)
    assert abs(gradient.ice_strength * 27.5e3 / expected["ice_strength"] - 1) > 1
    with warnings.catch_warnings():
        warnings.simplefilter("error", hummock.GradientWarning)
        assert abs(errors(sea("coast", 32, substeps=1), "2 d", expected, damping=True)["ice_strength"]) < 0.02
        assert abs(errors(sea("coast", 32), "2 d", expected)["ice_strength"]) < 0.03


def test_open_water_has_no_derivative_by_its_ice():
    model = sea("floe", 10)
    gradient, water = (
        model.gradient(moment, "2 h", ["thickness", "concentration", "wind"]),
        model.snapshot()["thickness"] == 0,
    )
    assert not gradient.thickness[water].any() and not gradient["concentration"][water].any()
    assert gradient.thickness[~water].all()
    assert "open water" in gradient.approximations[-1]
    fields = model.snapshot()
    np.testing.assert_allclose(gradient.points["thickness"], [fields["face_x"], fields["face_y"]])
    np.testing.assert_allclose(gradient.points["wind"], [fields["edge_x"], fields["edge_y"]])
    assert gradient.along("wind", (1, 0)) == pytest.approx(gradient.wind[0].sum())
    assert "by wind: values at" in repr(gradient)


@pytest.mark.parametrize(
    ("arguments", "call", "words"),
    [
        ({"solver": hummock.EVP()}, {}, "converge, which the solver evp does not"),
        ({"solver": hummock.MEVP(subcycles=100)}, {}, "a fixed number of subcycles"),
        ({}, {"controls": ["ice_strenght"]}, "did you mean ice_strength"),
        ({}, {"controls": ["physics.air_drag"]}, "did you mean air_drag"),
        ({}, {"controls": ["ice_density"]}, "cannot be by ice_density; it can be by ice_strength"),
        ({}, {"controls": []}, "controls is empty"),
        ({}, {"controls": 3}, "controls must be names"),
        ({}, {"controls": {"mine": 3.0}}, "mine must be a scalar"),
        ({}, {"controls": ["plastic_potential_ratio"]}, "is not set"),
        (
            {"physics": hummock.Physics(ice_strength=0)},
            {"controls": "ice_strength"},
            "where ice_strength is 0",
        ),
        ({}, {"until": 0}, "until must be after"),
        ({}, {"cost": 3}, "cost must be a function"),
        ({}, {"cost": lambda state: state.thickness}, "must return an integral"),
        ({}, {"cost": lambda state: state.stress[0] * ufl.dx}, "does not follow stress"),
        (
            {"tracers": {"age": hummock.Tracer()}},
            {"cost": lambda state: state.tracers["age"] * ufl.dx},
            "not follow tracer.age",
        ),
        (
            {},
            {"cost": lambda state: 1 * ufl.dx(state.thickness.function_space.mesh)},
            "does not depend on the state",
        ),
        ({}, {"cost": "transport_fram"}, "no transport of this model's"),
        ({}, {"cost": "volume_exported"}, "always 0"),
        ({"thickness": 0}, {"cost": lambda state: ufl.sqrt(state.thickness) * ufl.dx}, "is not finite"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name(arguments, call, words):
    model = busy_model(irregular(4), **arguments)
    with pytest.raises(hummock.HummockError, match=words):
        model.gradient(**{"cost": cost, "until": "10 min", "controls": ["air_drag"]} | call)
    assert model.time == 0
