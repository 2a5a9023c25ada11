from support import L, advance, busy_model, gyre, irregular, swirl

import numpy as np
import pytest

import hummock


@pytest.mark.parametrize("space", ["CR", "P1", "P2", "DG1"])
def test_a_linear_velocity_has_exact_invariants(space):
    model = busy_model(space=space)
    model.state.velocity.interpolate(lambda x: 1e-6 * np.array([x[0] + 3 * x[1], x[0] - 2 * x[1]]))
    s, now = model.snapshot(), model.diagnostics()
    np.testing.assert_allclose(s["u"], 1e-6 * (s["edge_x"] + 3 * s["edge_y"]), atol=1e-15)
    np.testing.assert_allclose(s["divergence"], -1e-6)
    np.testing.assert_allclose(s["shear"], 5e-6)
    np.testing.assert_allclose(s["deformation"], np.sqrt(4e-18 + 1e-12 * (1 + 25 / 4)))
    assert now["gradient_squared"] == pytest.approx(15e-12 * L**2)
    assert now["jump_squared"] < 1e-26


def test_the_jump_norm_of_one_moving_cell():
    model = busy_model(space="DG1")
    cell = np.hypot(*(model.core.inputs.centroids - L / 2)).argmin()
    model.state.velocity.x.array.reshape(-1, 2)[model.spaces.velocity.dofmap.list[cell]] = (3, 4)
    assert model.diagnostics()["jump_squared"] == pytest.approx(3 * 25)


def test_principal_stresses_lie_on_the_ellipse_where_the_ice_flows():
    s = advance(busy_model(solver=hummock.Newton()), 2).snapshot()
    a, b = s["principal_stress_1"], s["principal_stress_2"]
    np.testing.assert_allclose(
        (a + b + 1) ** 2 + 4 * (a - b) ** 2, 1 - (2e-9 / s["deformation"]) ** 2, atol=1e-12
    )
    assert (a >= b).all()


def test_energy_sums_the_gradient_and_takes_the_least_viscosity():
    model, gradients, viscosities = busy_model(substeps=1), [], []
    for _ in range(4):
        model.step()
        s = model.snapshot()
        gradients.append(model.diagnostics()["gradient_squared"])
        viscosities.append((s["strength"] / (2 * s["deformation"])).min())
    assert model.diagnostics()["energy"] == pytest.approx(min(viscosities) * 600 * sum(gradients), rel=1e-12)


def followed(solver, forcing, concentration, steps=12, **physics):
    physics = hummock.Physics(linear_drag_speed=0.1, **physics)
    model = hummock.Model(
        irregular(), forcing, concentration=concentration, physics=physics, solver=solver, transport=False
    )
    estimates = hummock.EnergyEstimates(model)
    model.run(steps * 600, progress=False, after_step=estimates)
    return model, estimates.sides()


@pytest.mark.parametrize("concentration", [0.6, 0.9, 1.0])
@pytest.mark.parametrize(("kind", "solver"), [("vp", hummock.Newton()), ("evp", hummock.EVP(subcycles=500))])
@pytest.mark.usefixtures("past_the_limit")
def test_the_estimates_hold_for_uniform_ice_and_linear_drag(kind, solver, concentration):
    _, sides = followed(
        solver, hummock.Forcing(wind=swirl, ocean=hummock.Steady(gyre)), concentration, steps=6
    )
    assert 0 < sides[f"{kind}_left"] < sides[f"{kind}_right"]


def test_the_right_hand_sides_for_a_uniform_wind():
    model, sides = followed(hummock.Newton(), hummock.Forcing(wind=(6, 8)), 0.9)
    zeta, poincare = model.diagnostics()["least_viscosity"], L**2 / (2 * np.pi**2)
    squared, T, friction = (1.3 * 1.2e-3 * 100 * L) ** 2, 100, 1026 * 5.5e-3 * 0.1
    assert sides["vp_right"] == pytest.approx(poincare / (0.5 * zeta) * squared * 7200)
    start = (T / 4 + 1 / T) * squared / 900
    assert sides["evp_right"] == pytest.approx(
        start + (poincare * T / zeta + T / (4 * friction)) * squared * 7200
    )
