"""The matrices of the implicit solvers. Each acts on the update δv of the iterate v."""

from collections.abc import Sequence

import ufl

from hummock.forms import momentum, pointwise
from hummock.forms.momentum import Ice, Term
from hummock.forms.parameters import GROUNDING_SPEED
from hummock.forms.pointwise import Value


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


def _frozen_body(v: Value, dv: Value, phi: Value, ice: Ice, lagged: bool) -> ufl.Form:
    """The derivative of the body terms, but for that of their friction."""
    frozen = ufl.Coefficient(v.ufl_function_space())
    matrix = ufl.derivative(momentum.body_terms(v, phi, ice, lagged, friction_at=frozen), v, dv)
    return ufl.replace(ufl.algorithms.expand_derivatives(matrix), {frozen: v})


def picard(v: Value, dv: Value, phi: Value, ice: Ice, terms: Sequence[Term], lagged: bool) -> ufl.Form:
    """The residual's matrix with ζ, the pressure and the drag coefficients frozen at v."""
    stress = ice.rheology.frozen_stress(ice.spaces.strain_rate(v), ice.spaces.strain_rate(dv), ice.strength)
    matrix = (
        _stress_terms(stress, phi, ice)
        + momentum.jump_terms(dv, phi, ice, v)
        + _frozen_body(v, dv, phi, ice, lagged)
        + open_water_damping(dv, phi, ice)
    )
    if not (own := momentum.user_terms(v, phi, ice, terms)).empty():
        matrix += ufl.derivative(own, v, dv)
    return matrix


def plain_newton(v: Value, dv: Value, phi: Value, ice: Ice, terms: Sequence[Term], lagged: bool) -> ufl.Form:
    """The derivative of the residual."""
    internal = ufl.derivative(momentum.internal_terms(v, phi, ice), v, dv)
    return internal + _newton_body(v, dv, phi, ice, terms, lagged)


def _sliding(v: Value, dv: Value, dual: Value) -> tuple[Value, Value]:
    """The basal stress in units of T_b, which is v / (|v| + 5e-5), and its change."""
    speed = momentum.speed(v)
    return v / (speed + GROUNDING_SPEED), pointwise.dual_change(v / speed, dual, dv, speed + GROUNDING_SPEED)


def next_dual(v: Value, dv: Value, dual: Value, ice: Ice) -> Value:
    """The dual variable of the stress, after the update δv."""
    return ice.rheology.next_dual(ice.spaces.strain_rate(v), ice.spaces.strain_rate(dv), ice.strength, dual)


def next_basal_dual(v: Value, dv: Value, dual: Value) -> Value:
    """Likewise for the basal stress."""
    w, dw = _sliding(v, dv, dual)
    return w + dw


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
    """The matrix of Shih, Mehlmann, Losch and Stadler (2023), with a dual variable for the stress.

    Grounding is plastic too, and has its own dual variable. While `exact` is 0, the ζ of the edge
    terms and the replacement pressure are frozen. At 1 they are differentiated, which converges
    faster but only from close by.
    """
    strain, change = ice.spaces.strain_rate(v), ice.spaces.strain_rate(dv)
    stress = ice.rheology.stress_change(strain, change, ice.strength, dual, exact)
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


def hardened(strain: Value, hardening: Value) -> Value:
    """∂P/∂(div v), if converging ice gains this strength from a unit of convergence within the substep."""
    return ufl.conditional(ufl.lt(strain[0], 0), -hardening, 0.0)
