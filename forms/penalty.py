"""The stabilisation of the Crouzeix-Raviart element: a penalty on jumps across edges."""

from collections.abc import Sequence

import ufl

from hummock.forms import pointwise
from hummock.forms.parameters import TINY
from hummock.forms.pointwise import Value
from hummock.forms.spaces import Spaces


def jump_penalty(spaces: Spaces, zeta: Value, gamma: Value, v: Value, phi: Value) -> ufl.Form:
    """Σ_e 2γ ζ_e / |e| ∫_e [v]·[φ] ds, with ζ_e the harmonic mean of the two cells' ζ.

    The arithmetic mean would tie thin ice to the stiffness of thick ice beside it.
    """
    zeta_e = pointwise.harmonic_mean(zeta("+"), zeta("-"))
    length = ufl.FacetArea(spaces.mesh)("+")
    jumps = ufl.inner(ufl.jump(v), ufl.jump(phi))
    return 2 * gamma * zeta_e / length * jumps * ufl.dS(spaces.mesh, degree=2)


def jump_traction(zetas: Sequence[Value], gamma: Value, slope: Value) -> list[Value]:
    """q = (2/3) γ ζ_e J_e(v), from the ζ of the edge's two cells. See `jump_slope`."""
    stiffness = 2 / 3 * gamma * pointwise.harmonic_mean(zetas[0], zetas[1])
    return [stiffness * part for part in slope]


def update_traction(
    q: Value, zetas: Sequence[Value], gamma: Value, slope: Value, modulus: Value
) -> list[Value]:
    """q after an adaptive subcycle: an elastic step, of which the share ζ_e / (ζ_e + s) stays."""
    product = 2 * (zetas[0] * zetas[1])
    kept = product / (product + modulus * (zetas[0] + zetas[1]) + TINY)
    return [kept * (q[n] + 2 / 3 * gamma * modulus * slope[n]) for n in range(2)]


def elastic_traction(
    q: Value, moduli: Sequence[Value], gamma: Value, slope: Value, kept: Value, dt: Value
) -> list[Value]:
    """q after a subcycle of a law with memory, from its cells' hK and the smaller share that they keep."""
    change = jump_traction(moduli, gamma * dt, slope)
    return [kept * (q[n] + change[n]) for n in range(2)]


def jump_slope(spaces: Spaces, v: Value, psi: Value) -> ufl.Form:
    """J_e(v) = ½ ∫_e [∂v/∂t] ds, tested with the CR basis function ψ of the edge e.

    The jump is linear and zero at the midpoint, so the penalty is Σ_e (2/3) γ ζ_e J(v)·J(φ).
    """
    slope = ufl.dot(ufl.grad(v), ufl.perp(ufl.FacetNormal(spaces.mesh)))
    return ufl.inner(ufl.avg(slope), ufl.avg(psi)) * ufl.dS(spaces.mesh, degree=1)
