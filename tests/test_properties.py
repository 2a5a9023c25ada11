"""Seeded properties over irregular meshes and random ice."""

from support import L, advance, distance, irregular_arrays, swirl

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hummock

SEEDS = st.integers(0, 2**32 - 1)
PHYSICS = st.builds(hummock.Physics, drag_times_concentration=st.booleans(), ellipse_ratio=st.floats(1, 3))


def random_ice(nodes, cells, seed):
    """Thickness and concentration by position: open water, traces of ice and ridges, side by side."""
    rng = np.random.default_rng(seed)
    centres = nodes[cells].mean(axis=1)
    A = rng.choice([0, 1e-12, 0.3, 0.9, 1], len(cells))
    h = A * 10 ** rng.uniform(-2, 1, len(cells))

    def field(values):
        return lambda x: values[np.linalg.norm(x.T[:, None] - centres, axis=2).argmin(axis=1)]

    return {"thickness": field(h), "concentration": field(A)}


@given(
    st.integers(2, 14),
    SEEDS,
    PHYSICS,
    st.sampled_from([60, 600, 7200, 86400]),
    st.sampled_from(["CR", "CR", "P1"]),
)
def test_conservation_bounds_and_finite_fields(n, seed, physics, step, space):
    nodes, cells = irregular_arrays(n, seed)
    model = hummock.Model(
        hummock.from_arrays(nodes, cells),
        hummock.Forcing(wind=swirl),
        physics=physics,
        time_step=step,
        substeps="auto" if step < 86400 and space == "CR" else 1,
        space=space,
        **random_ice(nodes, cells, seed),
    )
    before = model.diagnostics()
    s, after = advance(model, 8).snapshot(), model.diagnostics()
    assert all(np.isfinite(values).all() for values in s.values())
    assert after["volume"] == pytest.approx(before["volume"], rel=1e-13)
    assert after["ice_area"] <= before["ice_area"] * (1 + 1e-13)
    assert s["thickness"].min() >= 0 and s["concentration"].min() >= 0 and s["concentration"].max() <= 1
    assert after["max_speed"] < 2


@given(st.integers(2, 12), SEEDS, PHYSICS, st.sampled_from(["fused", "petsc"]))
def test_renumbering_leaves_the_answer_unchanged(n, seed, physics, backend):
    nodes, cells = irregular_arrays(n, seed)
    ice, rng = random_ice(nodes, cells, seed), np.random.default_rng(seed)
    node_order, cell_order = rng.permutation(len(nodes)), rng.permutation(len(cells))
    shuffled = nodes[node_order], rng.permuted(np.argsort(node_order)[cells][cell_order], axis=1)

    def run(arrays):
        solver = hummock.MEVP(backend=backend)
        s = advance(
            hummock.Model(
                hummock.from_arrays(*arrays),
                hummock.Forcing(wind=swirl),
                physics=physics,
                solver=solver,
                **ice,
            ),
            2,
        ).snapshot()
        return s, np.lexsort((s["edge_x"], s["edge_y"]))

    (a, edges_a), (b, edges_b) = run((nodes, cells)), run(shuffled)
    assert distance(b["u"][edges_b], a["u"][edges_a]) < 1e-10
    assert distance(b["thickness"], a["thickness"][cell_order]) < 1e-12
    np.testing.assert_array_equal(b["node_x"], nodes[node_order, 0])


@given(SEEDS, st.floats(0, 2 * np.pi))
def test_turning_the_mesh_and_wind_turns_the_answer(seed, angle):
    nodes, cells = irregular_arrays(6, seed)
    ice = random_ice(nodes, cells, seed)

    def run(turn):
        fields = {name: lambda x, f=f: f(turn.T @ (x - L)) for name, f in ice.items()}
        forcing = hummock.Forcing(wind=lambda x, t: turn @ swirl(turn.T @ (x - L), t))
        s = advance(
            hummock.Model(hummock.from_arrays(nodes @ turn.T + L, cells), forcing, **fields), 2
        ).snapshot()
        return turn.T @ [s["u"], s["v"]]

    cos, sin = np.cos(angle), np.sin(angle)
    assert distance(run(np.array([[cos, -sin], [sin, cos]])), run(np.eye(2))) < 1e-9
