"""The matrices of the implicit solvers. Each acts on the update δv of the iterate v."""

from collections.abc import Sequence

import ufl

from . import momentum, rheology
from .momentum import Ice, Term
from .parameters import GROUNDING_SPEED, TINY
from .rheology import Value


def _stress_terms(stress: Sequence[Value], phi: Value, ice: Ice) -> ufl.Form:
    flux = momentum.stress_flux(stress, phi, ice)
    return momentum.stress_divergence(stress, phi, ice.spaces) + flux


def open_water_damping(dv: Value, phi: Value, ice: Ice, less: Value = 0.0) -> ufl.Form:
    """A diagonal that keeps the matrix regular where there is no ice, and is zero in real ice."""
    drift = ice.drag_weight * (momentum.drift_friction(ice.wind, ice.physics) - less)
    return ice.work(ufl.max_value(drift - ice.mass / ice.time_step, 0.0) * dv, phi)


def _newton_body(
    v: Value, dv: Value, phi: Value, ice: Ice, terms: Sequence[Term], lagged: bool, basal: bool = True
) -> ufl.Form:
    rest = momentum.body_terms(v, phi, ice, lagged, basal=basal) + momentum.user_terms(v, phi, ice, terms)
    friction = momentum.water_friction(ice.ocean - (momentum.lagging(v, ice) if lagged else v), ice.physics)
    return ufl.derivative(rest, v, dv) + open_water_damping(dv, phi, ice, less=friction)


def picard(v: Value, dv: Value, phi: Value, ice: Ice, terms: Sequence[Term], lagged: bool) -> ufl.Form:
    """The residual's matrix with ζ, the pressure and the drag coefficients frozen at v."""
    zeta = ice.viscosity(v)
    stress = rheology.viscous_stress(ice.spaces.strain_rate(dv), zeta, ice.physics)
    matrix = (
        _stress_terms(stress, phi, ice)
        + momentum.jump_terms(dv, phi, ice, v)
        + ufl.lhs(momentum.body_terms(dv, phi, ice, lagged, friction_at=v))
        + open_water_damping(dv, phi, ice)
    )
    if terms:
        matrix += ufl.derivative(momentum.user_terms(v, phi, ice, terms), v, dv)
    return matrix


def plain_newton(v: Value, dv: Value, phi: Value, ice: Ice, terms: Sequence[Term], lagged: bool) -> ufl.Form:
    """The derivative of the residual."""
    internal = ufl.derivative(momentum.internal_terms(v, phi, ice), v, dv)
    return internal + _newton_body(v, dv, phi, ice, terms, lagged)


def _scaled_strain(v: Value, ice: Ice) -> Value:
    """t(v) = (ε1, ε2/e, 2ε12/e), so that Δ² = Δ_min² + |t|²."""
    strain, e = ice.spaces.strain_rate(v), ice.physics.ellipse_ratio
    return ufl.as_vector([strain[0], strain[1] / e, strain[2] / e])


def _change(n: Value, dual: Value, dt: Value, size: Value) -> Value:
    """C δt, with C = (I − (p nᵀ + n pᵀ)/2) / size and p = π / max(1, |π|)."""
    p = dual / ufl.max_value(1.0, ufl.sqrt(ufl.dot(dual, dual)))
    return (dt - (p * ufl.dot(n, dt) + n * ufl.dot(p, dt)) / 2) / size


def _direction(v: Value, dv: Value, dual: Value, ice: Ice) -> tuple[Value, Value]:
    """n = t/Δ and its change C t(δv)."""
    delta = rheology.deformation(ice.spaces.strain_rate(v), ice.physics)
    n = _scaled_strain(v, ice) / delta
    return n, _change(n, dual, _scaled_strain(dv, ice), delta)


def _sliding(v: Value, dv: Value, dual: Value) -> tuple[Value, Value]:
    """The basal stress in units of T_b, which is v / (|v| + 5e-5), and its change."""
    speed = momentum.speed(v)
    return v / (speed + GROUNDING_SPEED), _change(v / speed, dual, dv, speed + GROUNDING_SPEED)


def next_dual(v: Value, dv: Value, dual: Value, ice: Ice) -> Value:
    """π ← n + C t(δv)."""
    n, dn = _direction(v, dv, dual, ice)
    return n + dn


def next_basal_dual(v: Value, dv: Value, dual: Value) -> Value:
    """Likewise for the basal stress."""
    w, dw = _sliding(v, dv, dual)
    return w + dw


def dual_of_stress(stress: Value, ice: Ice) -> Value:
    """The π of a stress."""
    e, half = ice.physics.ellipse_ratio, ufl.max_value(0.5 * ice.strength, TINY)
    mean, shear = stress[0] / half, [e * stress[1] / half, e * stress[2] / half]
    if not ice.physics.replacement_pressure:
        return ufl.as_vector([mean + 1, *shear])
    # Here mean = π1 − |π|. Pure divergence has no stress, and is taken for rest.
    size = (mean**2 + shear[0] ** 2 + shear[1] ** 2) / ufl.max_value(-2 * mean, TINY)
    return ufl.as_vector([mean + ufl.min_value(size, 1.0), *shear])


def stress_velocity_newton(
    v: Value,
    dv: Value,
    phi: Value,
    ice: Ice,
    terms: Sequence[Term],
    lagged: bool,
    dual: Value,
    basal_dual: Value,
    exact: Value,
) -> ufl.Form:
    """The matrix of Shih, Mehlmann, Losch and Stadler (2023), with the dual variable π ≈ t/Δ.

    Grounding is plastic too, and has its own dual variable. While `exact` is 0, the ζ of the edge
    terms and the replacement pressure are frozen. At 1 they are differentiated, which converges
    faster but only from close by.
    """
    n, dn = _direction(v, dv, dual, ice)
    half, e = 0.5 * ice.strength, ice.physics.ellipse_ratio
    stress = [half * dn[0], half * dn[1] / e, half * dn[2] / e]
    if ice.physics.replacement_pressure:
        stress[0] -= exact * half * ufl.dot(n, dn) / ufl.sqrt(ufl.dot(n, n) + TINY)
    matrix = _stress_terms(stress, phi, ice) + _newton_body(v, dv, phi, ice, terms, lagged, basal=False)
    if ice.physics.grounding:
        matrix += ice.work(ice.basal_strength * _sliding(v, dv, basal_dual)[1], phi)
    if (jumps := momentum.jump_terms(v, phi, ice, v)).empty():
        return matrix
    frozen = momentum.jump_terms(dv, phi, ice, v)
    return (
        matrix
        + (1 - exact) * frozen
        + exact * ufl.algorithms.expand_derivatives(ufl.derivative(jumps, v, dv))
    )
