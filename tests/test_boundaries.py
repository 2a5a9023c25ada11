"""Slip walls, moving walls, and what enters an open boundary."""

from files import write_netcdf
from support import L, advance, busy_model, distance, irregular, irregular_arrays, velocity_distance

import numpy as np
import pytest

import hummock
from hummock import Boundary

FREE_DRIFT = (1.3 * 1.2e-3 / (1026 * 5.5e-3)) ** 0.5
CALM = hummock.Physics(coriolis=0)
WAYS = {
    "fused": {},
    "petsc": {"solver": hummock.MEVP(backend="petsc")},
    "local": {"solver": hummock.MEVP(relaxation="local", subcycles=500)},
    "newton": {"solver": hummock.Newton(tolerance=1e-9)},
    "picard": {"solver": hummock.Picard(tolerance=1e-5)},
    "P1": {"space": "P1"},
    **{space: {"space": space, "solver": hummock.Newton(tolerance=1e-9)} for space in ("P2", "DG1")},
}


def bent(shape, width, height, size):
    """A rectangle, with its tags, whose points have been moved."""
    mesh = hummock.rectangle(width, height, size)
    mesh.geometry.x[:, :2] = np.transpose(shape(*mesh.geometry.x.T[:2]))
    return mesh


def spin(x):
    return -1e-6 * x[1], 1e-6 * x[0]


def turned(degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return lambda x, y: (cos * x - sin * y, sin * x + cos * y)


# Fixed weights do not settle with replacement pressure, without which the open ends would spread.
@pytest.mark.parametrize("way", [way for way in WAYS if way != "local"])
def test_compact_ice_drifts_freely_between_slanted_slip_walls(way):
    along = np.array(turned(37)(1, 0))
    model = hummock.Model(
        bent(turned(37), 100e3, 30e3, 10e3),
        hummock.Forcing(wind=tuple(10 * along)),
        physics=hummock.Physics(coriolis=0, replacement_pressure=True),
        boundaries={"north": "slip", "south": "slip", "west": "open", "east": "open"},
        transport=False,
        time_step="2 h",
        **WAYS[way],
    )
    velocity = advance(model, 12).state.velocity.x.array.reshape(-1, 2)
    assert abs(velocity - 10 * FREE_DRIFT * along).max() < 1e-3 * 10 * FREE_DRIFT


@pytest.mark.parametrize("way", ["fused", "newton", "P1", "P2", "DG1"])
def test_ice_turns_as_one_body_between_curved_slip_walls(way):
    def sector(x, y):
        return (50e3 + y) * np.cos(-x / 60e3), (50e3 + y) * np.sin(-x / 60e3)

    ends = Boundary("moving", hummock.Steady(spin))
    model = hummock.Model(
        bent(sector, 120e3, 30e3, 6e3),
        hummock.Forcing(ocean=hummock.Steady(spin)),
        physics=CALM,
        boundaries={"north": "slip", "south": "slip", "west": ends, "east": ends},
        transport=False,
        time_step="6 h",
        **WAYS[way],
    )
    s = advance(model, 3).snapshot()
    # A polygon's sides are not quite tangent to the circle, other than at their midpoints.
    bound = 1e-3 if model.spaces.name in ("CR", "DG1") else 0.05
    assert distance(np.array([s["u"], s["v"]]), np.array(spin([s["edge_x"], s["edge_y"]]))) < bound


@pytest.mark.parametrize("way", ["fused", "petsc", "local", "newton", "P1", "P2"])
def test_nothing_crosses_a_slip_wall(way):
    mesh = bent(lambda x, y: (x + 0.3 * y, y + 2e4 * np.sin(x / 5e4)), L, L, L / 6)
    model = busy_model(mesh, boundaries=dict.fromkeys(mesh.tags, "slip"), **WAYS[way])
    before = model.diagnostics()["volume"]
    assert advance(model, 4).diagnostics()["volume"] == pytest.approx(before, rel=1e-13)
    s = model.snapshot()
    on_wall = np.bincount(s["face_edges"].ravel()) == 1
    assert np.hypot(s["u"], s["v"])[on_wall].max() > 0.02


def mixed(solver, **arguments):
    boundaries = {
        "north": "slip",
        "west": Boundary("moving", lambda x, t: (2e-7 * x[1], 1e-5 * t), thickness=2),
        "east": Boundary("open", concentration=lambda x, t: 0.5 + 0.4 * np.sin(x[1] / 3e4)),
    }
    physics = hummock.Physics(turning_angle=25, tensile_strength=0.2)
    mesh = bent(turned(-20), L, L, L / 7)
    arguments |= {"solver": solver, "boundaries": boundaries, "physics": physics, "substeps": 1}
    return advance(busy_model(mesh, **arguments), 3)


def test_the_solvers_agree_with_every_kind_of_boundary():
    fused, petsc, newton = map(
        mixed,
        (
            hummock.MEVP(accuracy=1e-6),
            hummock.MEVP(accuracy=1e-6, backend="petsc"),
            hummock.Newton(tolerance=1e-10),
        ),
    )
    assert fused.backend == "fused" and velocity_distance(fused, petsc) < 1e-10
    assert distance(fused.state.thickness.x.array, petsc.state.thickness.x.array) < 1e-12
    assert velocity_distance(fused, newton) < 1e-4 and newton.convergence.iterations < 20
    assert fused.diagnostics()["residual"] == pytest.approx(petsc.diagnostics()["residual"], rel=1e-5)


@pytest.mark.parametrize("space", ["CR", "P1", "P2", "DG1"])
def test_a_moving_wall_has_its_velocity_at_the_end_of_the_step(space):
    wall = Boundary("moving", lambda x, t: (1e-10 * t * x[0], 0))
    model = hummock.Model(hummock.rectangle(L, L, L / 4), boundaries={"north": wall}, space=space)
    s = advance(model, 2).snapshot()
    inner = (s["edge_y"] == L) & (abs(s["edge_x"] - L / 2) < L / 4)
    np.testing.assert_allclose(s["u"][inner], 1e-10 * 1200 * s["edge_x"][inner], rtol=1e-12)


def test_a_piston_is_followed_by_ice_like_that_before_it():
    push = Boundary("moving", ("10 cm/s", 0))
    model = hummock.Model(
        hummock.rectangle(L, L / 4, L / 12),
        hummock.Forcing(ocean=(0.1, 0)),
        velocity=(0.1, 0),
        thickness=0.7,
        physics=CALM,
        boundaries={"west": push, "east": push, "north": "slip", "south": "slip"},
    )
    assert advance(model, 30).snapshot()["thickness"] == pytest.approx(0.7, rel=1e-9)


def entering(way, scheme="explicit", substeps=1, **ice):
    """The volume that enters the west side in 3 steps of 1000 s, at 0.1 m/s."""
    flow = Boundary("moving", (0.1, 0))
    model = hummock.Model(
        hummock.rectangle(L, L, L / 8),
        thickness=0,
        physics=hummock.Physics(ice_strength=0),
        boundaries={"west": Boundary("moving", (0.1, 0), **ice), "north": flow, "south": flow},
        transport=hummock.Transport(scheme=scheme),
        time_step=1000,
        substeps=substeps,
        **WAYS[way],
    )
    return model.run(3000, progress=False)["volume"]


@pytest.mark.parametrize(("way", "scheme"), [("fused", "explicit"), ("P1", "explicit"), ("P2", "implicit")])
@pytest.mark.parametrize(("substeps", "factors"), [(1, 1 + 2 + 3), ("auto", 1.5 + 2.5 + 3.5)])
def test_what_enters_varies_in_space_and_time(way, scheme, substeps, factors):
    volume = entering(way, scheme, substeps, thickness=lambda x, t: (1 + x[1] / L) * (1 + t / 1000))
    assert volume == pytest.approx(0.1 * 1000 * L * 1.5 * factors, rel=1e-12)


def test_what_enters_can_come_from_a_file(tmp_path):
    axis = np.array([-1e3, L + 1e3])
    values = (1 + axis[:, None] / L + 0 * axis) * np.array([1, 4])[:, None, None]
    variables = {
        "time": ("time", [0, 3000], {"units": "seconds since 2020-01-01"}),
        "y": ("y", axis, {"units": "m"}),
        "x": ("x", axis, {"units": "m"}),
        "sivol": ("time y x", values, {"units": "m"}),
    }
    write_netcdf(path := tmp_path / "edge.nc", variables)
    assert entering("fused", thickness=hummock.NetCDF(path)) == pytest.approx(100 * L * 1.5 * 6, rel=1e-12)
    with pytest.raises(
        hummock.HummockError,
        match=r"boundary.west.concentration.file: .* boundary.west.concentration.variable",
    ):
        entering("fused", concentration=hummock.NetCDF(path))


CASE = """
[mesh]
width = "200 km"
resolution = "40 km"

[boundary.north]
kind = "moving"
velocity = ["5 cm/s", 0]

[boundary.south]
kind = "slip"

[boundary.west]
kind = "open"
thickness = "2 m"

[wind]
value = [10, 0]

[tracer.age]
source = "1 /d"

[tracer.plain]
"""


def test_a_case_file_says_what_python_does(tmp_path):
    (tmp_path / "a.toml").write_text(CASE)
    (tmp_path / "b.toml").write_text(hummock.load_case(tmp_path / "a.toml").to_toml())
    model = hummock.Model(
        hummock.rectangle("200 km", "200 km", "40 km"),
        hummock.Forcing(wind=("10 m/s", 0)),
        boundaries={
            "north": Boundary("moving", np.array([0.05, 0])),
            "south": "slip",
            "west": Boundary("open", thickness=2),
        },
        tracers={"age": hummock.Tracer(source="1 /d"), "plain": hummock.Tracer()},
    )
    expected = advance(model, 2).snapshot()
    for name in "ab":
        found = advance(hummock.load_case(tmp_path / f"{name}.toml").model(), 2).snapshot()
        assert found.keys() == expected.keys() and all((found[k] == expected[k]).all() for k in found)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"boundary.nord.kind": "slip"}, "boundary.nord: the mesh has no boundary tag nord; it has west"),
        ({"boundary.north.kind": "slippy"}, "boundary.north.kind: .*did you mean slip?"),
        ({"boundary.north.knid": "slip"}, "did you mean kind?"),
        ({"boundary.north.kind": "moving"}, "boundary.north: a moving boundary needs a velocity"),
        ({"boundary.north.velocity": [1, 0]}, "boundary.north.kind: is missing"),
        ({"boundary.north.kind": "slip", "boundary.north.velocity": [1, 0]}, 'needs the kind "moving"'),
        ({"boundary.north.kind": "slip", "boundary.north.thickness": 1}, "no ice enters"),
        (
            {"boundary.north.kind": "open", "boundary.north.concentration": 2},
            "north.concentration: must be between",
        ),
        ({"boundary.north.kind": "slip", "mesh.open_boundaries": "north"}, "also among the open boundaries"),
        ({"tracer.shear.per": "area"}, "tracer.shear: a tracer cannot be called shear"),
        ({"tracer.my age.per": "area"}, "letters, digits"),
    ],
)
def test_a_bad_table_is_refused_by_name(settings, message):
    with pytest.raises(hummock.HummockError, match=f"^box: .*{message}"):
        hummock.load_case("box", {"mesh.resolution": "200 km"} | settings).model()


def test_tags_that_share_edges_must_agree():
    mesh = hummock.rectangle(L, L, L / 3)
    mesh.tags["top"] = mesh.tags["north"]
    with pytest.raises(hummock.MeshError, match="north and top share edges"):
        hummock.Model(mesh, boundaries={"north": "slip", "top": "open"})


def test_impossible_ice_is_refused_at_the_boundary():
    boundary = Boundary("open", concentration=lambda x, t: 0.9 + t / 1000)
    with pytest.raises(hummock.HummockError, match="step 2.*boundary.west.concentration is 1.5 at"):
        advance(hummock.Model(hummock.rectangle(L, L, L / 3), boundaries={"west": boundary}, substeps=1), 2)


@pytest.mark.parametrize("way", ["fused", "petsc", "newton"])
@pytest.mark.parametrize("f", [1e-12, -1e-12])
def test_the_water_drag_turns_with_the_hemisphere(way, f):
    """The drag on the ice is turned to the left in the north, so free drift is to the right of the wind."""
    physics = hummock.Physics(coriolis=f, ice_strength=0, turning_angle="25 degrees")
    model = hummock.Model(
        irregular(3),
        hummock.Forcing(wind=(10, 0)),
        physics=physics,
        transport=False,
        time_step=3600,
        **WAYS[way],
    )
    s = advance(model, 20).snapshot()
    drift = (s["u"] + 1j * s["v"])[np.bincount(s["face_edges"].ravel()) == 2]
    np.testing.assert_allclose(drift, 10 * FREE_DRIFT * np.exp(-1j * np.sign(f) * np.radians(25)), rtol=1e-4)


def uneven_ring():
    """A sector of a ring, whose edges along the arcs differ in length by up to three times."""

    def shape(x, y):
        angle = -(x + 5e3 * np.sin(np.pi * x / 24e3) ** 2 * np.sin(x / 5e3)) / 60e3
        return (50e3 + y) * np.cos(angle), (50e3 + y) * np.sin(angle)

    mesh = hummock.rectangle(120e3, 24e3, 12e3, "right")
    mesh.geometry.x[:, :2] = np.transpose(shape(*mesh.geometry.x.T[:2]))
    return mesh


@pytest.mark.parametrize(
    "way", [WAYS["P1"], WAYS["P2"], WAYS["picard"] | {"space": "P1"}], ids=["mevp", "newton", "picard"]
)
def test_rigid_ice_slides_along_uneven_edges_up_to_an_open_end(way):
    model = hummock.Model(
        uneven_ring(),
        hummock.Forcing(ocean=hummock.Steady(spin)),
        velocity=spin,
        physics=hummock.Physics(coriolis=0, replacement_pressure=True),
        boundaries={"north": "slip", "south": "slip", "west": "open", "east": "open"},
        transport=False,
        **way,
    )
    s = advance(model, 1).snapshot()
    assert distance(np.array([s["u"], s["v"]]), np.array(spin([s["edge_x"], s["edge_y"]]))) < 1e-6


@pytest.mark.parametrize("way", ["P1", "P2"])
def test_a_curved_slip_wall_bears_the_pressure_and_its_corners_hold(way):
    mesh = uneven_ring()
    walls = dict.fromkeys(mesh.tags, "slip")
    assert advance(hummock.Model(mesh, boundaries=walls, **WAYS[way]), 1).diagnostics()["max_speed"] < 1e-12
    model = advance(hummock.Model(mesh, hummock.Forcing(wind=(30, 9)), boundaries=walls, **WAYS[way]), 1)
    assert (model.state.velocity.x.array.reshape(-1, 2) == 0).all(axis=1).sum() == 4


WEATHER = {"air_temperature": 250, "humidity": 4e-4, "shortwave": 0, "longwave": 170}


@pytest.mark.parametrize(
    ("ice", "expected"),
    [({}, 0.1), ({"thickness": 2}, 0.1), ({"thickness": 1e-9, "concentration": 1e-9}, 1e-9 * 126 / 330)],
)
def test_the_snow_that_is_given_enters_if_there_is_ice_to_bear_it(ice, expected):
    flow = Boundary("moving", (0.1, 0), snow=0.1, **ice)
    model = hummock.Model(
        hummock.rectangle(L, L, L / 3),
        hummock.Forcing(**WEATHER),
        thermodynamics=True,
        boundaries={"west": flow},
    )
    assert model.run(600, progress=False)["snow_volume"] == pytest.approx(expected * 60 * L, rel=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"boundaries": {"west": Boundary("open", thickness=1, snow=0.1)}}, "west.snow: .* thermodynamics"),
        (
            {"boundaries": {"west": Boundary("open", thickness=1)}, "transport": False},
            "thickness: .* transport",
        ),
        ({"open_boundaries": "west", "tracers": {"a": hummock.Tracer(inflow=1)}}, "a.inflow: .* no boundary"),
    ],
)
def test_a_value_that_other_settings_leave_unused_is_warned_of(arguments, message):
    with pytest.warns(UserWarning, match=message):
        hummock.Model(hummock.rectangle(L, L, L / 2), **arguments)


def test_a_value_that_cannot_be_used_is_refused():
    mesh, weather = hummock.rectangle(L, L, L, "right"), hummock.Forcing(**WEATHER)
    with pytest.raises(hummock.HummockError, match="boundary.west.snow has no ice to lie on"):
        hummock.Model(mesh, weather, thermodynamics=True, boundaries={"west": Boundary("open", snow=0.1)})
    with pytest.raises(hummock.HummockError, match="boundary.west.velocity cannot be used"):
        hummock.Model(mesh, space="P1", boundaries={"west": Boundary("moving", (0.1, 0))})


def test_tags_that_differ_only_in_punctuation_have_their_own_exports():
    tags = {"a b": lambda x: x[0] < 1, "a_b": lambda x: x[0] > L - 1}
    mesh = hummock.from_arrays(*irregular_arrays(3), tags=tags)
    model = hummock.Model(mesh, hummock.Forcing(wind=(10, 0)), concentration=0.5, open_boundaries=list(tags))
    model.step()
    found = model.diagnostics()
    assert found["export_a_b"] > 0 and found["export_a_b"] + found["export_a_b_"] == pytest.approx(
        found["volume_exported"]
    )
