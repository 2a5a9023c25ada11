"""The symmetric interior penalty terms of DG1, on interior edges and on the no-slip coast."""

from collections.abc import Sequence

import ufl

from . import rheology
from .parameters import TINY
from .rheology import Parameters, Value
from .spaces import COAST, Spaces

# In units of ζ |e| / |K|; about twice what coercivity needs for e ≥ 1.
PENALTY = 4.0


def _traction(stress: Sequence[Value], n: Value) -> Value:
    mean, difference, shear = stress
    return ufl.as_matrix([[mean + difference, shear], [shear, mean - difference]]) * n


def _average(P: Value, plus: Value, minus: Value) -> Value:
    """{·}, which leans to the weaker cell, so that an ice edge is free of stress."""
    return (P("-") * plus + P("+") * minus) / (P("+") + P("-") + TINY)


def _integrate(spaces: Spaces, inside: Value, coast: Value) -> ufl.Form:
    return inside * ufl.dS(spaces.mesh, degree=2) + coast * spaces.ds(COAST, degree=2)


def consistency(spaces: Spaces, stress: Sequence[Value], P: Value, phi: Value) -> ufl.Form:
    """−∫ {σ} n·[φ] ds, which integration by parts leaves."""
    t = spaces.length * _traction(stress, ufl.FacetNormal(spaces.mesh))
    return -_integrate(spaces, ufl.dot(_average(P, t("+"), -t("-")), ufl.jump(phi)), ufl.dot(t, phi))


def jump_terms(
    spaces: Spaces,
    physics: Parameters,
    zeta: Value,
    P: Value,
    gamma: Value,
    v: Value,
    phi: Value,
    slip: Value = None,
) -> ufl.Form:
    """∫ {ζ (4γ |e|/|K| [φ] − D(φ) n)}·[v] ds, with the first part doubled on the coast.

    ζ D is the viscous stress. Given the velocity `slip`, its jump counts as deformation in ζ, so
    that an edge yields as a cell does. Without that, a rigid
    cell that slides would meet an unbounded force, and neither Picard nor Newton converges.
    """
    across = ufl.FacetArea(spaces.mesh) / ufl.CellVolume(spaces.mesh)
    unit_stress = rheology.viscous_stress(spaces.strain_rate(phi), 1.0, physics)
    t = spaces.length * _traction(unit_stress, ufl.FacetNormal(spaces.mesh))

    def term(side: str | None) -> Value:
        def on(f: Value) -> Value:
            return f(side) if side else f

        def jump(f: Value) -> Value:
            return f(side) - f("-" if side == "+" else "+") if side else f

        viscosity = on(zeta)
        if slip is not None:
            rate = 2 * on(zeta * across / spaces.length) * jump(slip)
            viscosity *= on(P) / ufl.sqrt(on(P) ** 2 + ufl.dot(rate, rate) + TINY)
        stiffness = (1 if side else 2) * PENALTY * gamma * on(across)
        return viscosity * ufl.dot(stiffness * jump(phi) - on(t), jump(v))

    return _integrate(spaces, _average(P, term("+"), term("-")), term(None))
