"""Pointwise laws. Each works on UFL expressions and on NumPy arrays alike.

A strain rate is the triple (ε11 + ε22, ε11 − ε22, 2 ε12) and a stress is the triple
((σ11 + σ22)/2, (σ11 − σ22)/2, σ12), so that their dot product is σ : ε.
"""

from typing import Any

import numpy as np
import ufl

from . import parameters
from .parameters import TINY

# A UFL expression or a NumPy array.
type Value = Any
# `Physics`, or its twin whose numbers are UFL constants.
type Parameters = Any


def _library(x: Value) -> Any:
    return ufl if isinstance(x, ufl.core.expr.Expr) else np


def sqrt(x: Value) -> Value:
    return _library(x).sqrt(x)


def maximum(a: Value, b: Value) -> Value:
    return np.maximum(a, b) if _library(a) is np else ufl.max_value(a, b)


def ice_strength(h: Value, A: Value, physics: Parameters) -> Value:
    """P = P* h exp(−C (1 − A))."""
    return physics.ice_strength * h * _library(A).exp(physics.strength_decay * (A - 1))


def deformation_squared(strain: Value, physics: Parameters) -> Value:
    """Δ₀² = (ε11 + ε22)² + ((ε11 − ε22)² + 4 ε12²) / e²."""
    return strain[0] ** 2 + (strain[1] ** 2 + strain[2] ** 2) * physics.ellipse_ratio**-2


def deformation(strain: Value, physics: Parameters) -> Value:
    """Δ = sqrt(Δ_min² + Δ₀²)."""
    return sqrt(physics.min_deformation**2 + deformation_squared(strain, physics))


def viscosity(strain: Value, P: Value, physics: Parameters) -> Value:
    """ζ = P / (2Δ)."""
    return 0.5 * P / deformation(strain, physics)


def viscous_stress(strain: Value, zeta: Value, physics: Parameters) -> list[Value]:
    """2η ε + (ζ − η) tr(ε) I, with η = ζ / e²."""
    eta = zeta * physics.ellipse_ratio**-2
    return [zeta * strain[0], eta * strain[1], eta * strain[2]]


def stress(strain: Value, zeta: Value, P: Value, physics: Parameters) -> list[Value]:
    """σ = the viscous stress − (P/2) I. Replacement pressure takes P Δ₀/Δ = 2ζ Δ₀ for P."""
    mean, difference, shear = viscous_stress(strain, zeta, physics)
    if physics.replacement_pressure:
        pressure = zeta * sqrt(deformation_squared(strain, physics) + TINY)
    else:
        pressure = 0.5 * P
    return [mean - pressure, difference, shear]


def harmonic_mean(a: Value, b: Value) -> Value:
    """2ab / (a + b), and 0 where either is 0."""
    return 2 * a * b / (a + b + TINY)


def basal_stress(h: np.ndarray, A: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """T_b = 15 max(0, h − A d / 7.5) exp(−20 (1 − A)) where the depth d is under 30 m."""
    excess = np.maximum(0.0, h - A * depth / parameters.GROUNDING_KEEL_RATIO)
    strength = parameters.GROUNDING_STRESS * excess * np.exp(parameters.GROUNDING_DECAY * (A - 1))
    return np.where(depth < parameters.GROUNDING_DEPTH, strength, 0.0)
