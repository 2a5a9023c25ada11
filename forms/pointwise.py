"""Small laws and operations in UFL."""

from typing import Any

import ufl

from hummock.forms import parameters
from hummock.forms.parameters import TINY
from hummock.settings.physics import Physics

# A UFL expression or a number. UFL's annotations leave out its operators.
type Value = Any


def ice_strength(h: Value, A: Value, physics: Physics) -> Value:
    """P = P* hⁿ exp(−C (1 − A)), with h in metres."""
    n = physics.strength_exponent
    thickness = h if isinstance(n, float) and n == 1 else ufl.max_value(h, TINY) ** n
    return physics.ice_strength * thickness * ufl.exp(physics.strength_decay * (A - 1))


def dual_change(n: Value, dual: Value, dt: Value, size: Value) -> Value:
    """C δt, with C = (I − (p nᵀ + n pᵀ)/2) / size and p = π / max(1, |π|)."""
    p = dual / ufl.max_value(1.0, ufl.sqrt(ufl.dot(dual, dual)))
    return (dt - (p * ufl.dot(n, dt) + n * ufl.dot(p, dt)) / 2) / size


def harmonic_mean(a: Value, b: Value) -> Value:
    """2ab / (a + b), and 0 where either is 0."""
    return 2 * (a * b) / (a + b + TINY)


def basal_stress(h: Value, A: Value, depth: Value) -> Value:
    """T_b = 15 max(0, h − A d / 7.5) exp(−20 (1 − A)) where the depth d is under 30 m."""
    excess = ufl.max_value(h - A * depth / parameters.GROUNDING_KEEL_RATIO, 0.0)
    strength = parameters.GROUNDING_STRESS * excess * ufl.exp(parameters.GROUNDING_DECAY * (A - 1))
    return ufl.conditional(ufl.lt(depth, parameters.GROUNDING_DEPTH), strength, 0.0)
