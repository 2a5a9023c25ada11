"""The exchange with a C-grid ocean."""

from support import L, busy_model, irregular, script, swirl

import numpy as np
import pytest
from dolfinx import fem

import hummock


def test_an_rt0_current_reaches_the_ice_untouched():
    model = busy_model()
    edges = hummock.Coupler(model)
    current = fem.Function(fem.functionspace(model.mesh, ("RT", 1)))
    current.x.array[:] = 1e3 * np.random.default_rng(0).normal(size=edges.owned)
    edges.set_current(current)
    model.step()

    normal = (model.core.problem.ice.ocean.x.array.reshape(-1, 2).T * edges.normals).sum(axis=0)
    fluxes = current.x.array[model.core.problem.cells.anticlockwise(current.function_space.dofmap.list)]
    np.testing.assert_allclose(abs(normal * edges.lengths)[edges.cell_edges], abs(fluxes), rtol=1e-11)
    s = model.snapshot()
    np.testing.assert_array_equal(
        edges.ice_velocity(), (np.array([s["u"], s["v"]])[:, edges.numbers] * edges.normals).sum(axis=0)
    )


def test_a_uniform_current_is_the_same_as_uniform_forcing():
    forced, coupled = (busy_model(forcing=hummock.Forcing(ocean=ocean)) for ocean in ((0.1, -0.2), (9, 9)))
    edges = hummock.Coupler(coupled)
    edges.set_current(0.1 * edges.normals[0] - 0.2 * edges.normals[1])
    forced.step(), coupled.step()
    np.testing.assert_allclose(coupled.state.velocity.x.array, forced.state.velocity.x.array, atol=1e-14)


def momentum_imbalance(solver, times_a):
    """For a floe with no coast, whose own stress cancels: the wind's impulse less both gains."""

    def floe(x):
        return np.hypot(x[0] - L / 2, x[1] - L / 2) < L / 3

    physics = hummock.Physics(coriolis=0, drag_times_concentration=times_a, min_deformation=1e-7)
    model = busy_model(irregular(12), thickness=floe, concentration=floe, physics=physics, solver=solver)
    edges = hummock.Coupler(model)

    def on_edges(cell_values):
        return np.bincount(edges.cell_edges.ravel(), np.repeat(cell_values * edges.cell_areas / 3, 3))

    def total(vectors):
        return model.comm.allreduce(vectors[:, : edges.owned][:, ~edges.coast[: edges.owned]].sum(axis=1))

    worst = 0
    for _ in range(3):
        mass = 900 * on_edges(model.state.thickness.x.array)
        exposed = on_edges(model.state.concentration.x.array) if times_a else edges.areas
        before, wind = model.state.velocity.x.array.copy(), np.array(swirl(edges.x, model.time))
        edges.set_current(0.1 * np.sin(edges.x[0] / 3e4) * edges.normals[1])
        model.step()
        ice = total(mass * (model.state.velocity.x.array - before).reshape(-1, 2).T)
        ocean = 600 * total(edges.areas * edges.stress_vector())
        air = 600 * total(exposed * 1.3 * 1.2e-3 * np.hypot(*wind) * wind)
        assert np.hypot(*ocean) > 0.1 * np.hypot(*air)
        np.testing.assert_array_equal(edges.stress(), (edges.stress_vector() * edges.normals).sum(axis=0))
        worst = max(worst, np.hypot(*(air - ice - ocean)) / np.hypot(*air))
    return worst


@pytest.mark.parametrize("times_a", [False, True])
@pytest.mark.parametrize(
    "solver",
    [hummock.Newton(tolerance=1e-11), hummock.MEVP(subcycles=50_000, tolerance=1e-11)],
    ids=["newton", "mevp"],
)
def test_the_momentum_that_the_ice_loses_is_what_the_ocean_gains(solver, times_a):
    assert momentum_imbalance(solver, times_a) < 1e-9


def test_momentum_balances_on_three_ranks():
    code = """
from test_coupling import *
imbalance = momentum_imbalance(hummock.Newton(tolerance=1e-11), True)
assert imbalance < 1e-9, imbalance
"""
    assert script(code, ranks=3, check=False).returncode == 0


def test_misuse_is_named():
    with pytest.raises(hummock.HummockError, match="CR space"):
        hummock.Coupler(busy_model(space="P1"))
    edges = hummock.Coupler(busy_model())
    with pytest.raises(hummock.HummockError, match="a value for each"):
        edges.set_current(np.zeros(5))
    with pytest.raises(hummock.HummockError, match="not finite at x"):
        edges.set_current(np.full(edges.owned, np.nan))
