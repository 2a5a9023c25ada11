"""Terms on edges: the Crouzeix-Raviart penalty, and the interior penalty method for DG1."""

import ufl

from . import rheology
from .parameters import TINY
from .rheology import Parameters, Value
from .spaces import COAST, Spaces

# In units of ζ |e| / |K|; about twice what coercivity needs for e ≥ 1.
INTERIOR_PENALTY = 4.0


def jump_penalty(spaces: Spaces, zeta: Value, gamma: Value, v: Value, phi: Value) -> ufl.Form:
    """Σ_e 2γ ζ_e / |e| ∫_e [v]·[φ] ds, with ζ_e the harmonic mean of the two cells' ζ.

    The arithmetic mean would tie thin ice to the stiffness of thick ice beside it.
    """
    zeta_e = rheology.harmonic_mean(zeta("+"), zeta("-"))
    length = ufl.FacetArea(spaces.mesh)("+")
    jumps = ufl.inner(ufl.jump(v), ufl.jump(phi))
    return 2 * gamma * zeta_e / length * jumps * ufl.dS(spaces.mesh, degree=2)


def jump_slope(spaces: Spaces, v: Value, psi: Value) -> ufl.Form:
    """J_e(v) = −½ ∫_e [∂v/∂t] ds, tested with the CR basis function ψ of the edge e.

    On CR the jump is linear and zero at the midpoint, so the penalty is Σ_e (2/3) γ ζ_e J(v)·J(φ).
    """
    tangent = ufl.perp(ufl.FacetNormal(spaces.mesh))
    slope = ufl.grad(v) * tangent
    return -0.5 * ufl.inner(slope("+") + slope("-"), ufl.avg(psi)) * ufl.dS(spaces.mesh, degree=1)


def _traction(stress: Value, n: Value) -> Value:
    mean, difference, shear = stress
    return ufl.as_matrix([[mean + difference, shear], [shear, mean - difference]]) * n


def _weighted_average(f: Value, P: Value) -> Value:
    """{f}, which leans to the weaker cell, so that an ice edge is free of stress."""
    return (P("-") * f("+") + P("+") * f("-")) / (P("+") + P("-") + TINY)


def _flux(spaces: Spaces, stress: Value, P: Value, w: Value) -> ufl.Form:
    """−∫ {σ} n·[w] ds over interior edges and the coast."""
    n = ufl.FacetNormal(spaces.mesh)
    average = [_weighted_average(component, P) for component in stress]
    inside = spaces.length * ufl.dot(_traction(average, n("+")), ufl.jump(w))
    coast = spaces.length * ufl.dot(_traction(stress, n), w)
    return -inside * ufl.dS(spaces.mesh, degree=2) - coast * spaces.ds(COAST, degree=2)


def consistency(spaces: Spaces, stress: Value, P: Value, phi: Value) -> ufl.Form:
    """−∫ {σ} n·[φ] ds, what integration by parts leaves on DG1. It is empty on other spaces."""
    return _flux(spaces, stress, P, phi) if spaces.name == "DG1" else ufl.Form([])


def interior_penalty(
    spaces: Spaces, physics: Parameters, zeta: Value, P: Value, gamma: Value, v: Value, phi: Value
) -> ufl.Form:
    """−∫ {σ_visc(φ)} n·[v] ds + ∫ 4γ {ζ |e| / |K|} [v]·[φ] ds, the second doubled on the coast."""
    symmetry = _flux(spaces, rheology.viscous_stress(spaces.strain_rate(phi), zeta, physics), P, v)
    mesh = spaces.mesh
    stiffness = INTERIOR_PENALTY * gamma * zeta * ufl.FacetArea(mesh) / ufl.CellVolume(mesh)
    inside = _weighted_average(stiffness, P) * ufl.inner(ufl.jump(v), ufl.jump(phi))
    coast = 2 * stiffness * ufl.inner(v, phi)
    return symmetry + inside * ufl.dS(mesh, degree=2) + coast * spaces.ds(COAST, degree=2)


def jump_terms(
    spaces: Spaces, physics: Parameters, zeta: Value, P: Value, gamma: Value, v: Value, phi: Value
) -> ufl.Form:
    """The space's terms in [v], which are linear in v for a given ζ. P1 and P2 have none."""
    if spaces.name == "CR":
        return jump_penalty(spaces, zeta, gamma, v, phi)
    if spaces.name == "DG1":
        return interior_penalty(spaces, physics, zeta, P, gamma, v, phi)
    return ufl.Form([])
