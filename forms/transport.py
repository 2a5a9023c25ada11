"""Upwind transport of a DG0 tracer: (∂c/∂t, ψ) + upwind(c, ψ) + inflow(ψ) = (Q, ψ)."""

import ufl

from .rheology import Value
from .spaces import OPEN, Spaces


def _degree(spaces: Spaces) -> int:
    # The midpoint is the only place where the normal velocity of CR is single-valued.
    return 1 if spaces.linear else 2


def upwind(spaces: Spaces, v: Value, c: Value, psi: Value) -> ufl.Form:
    """Σ_e ∫_e (v·n) c_upwind [ψ] ds, with the outflow through open boundaries."""
    n = ufl.FacetNormal(spaces.mesh)
    vn = ufl.dot(ufl.avg(v), n("+"))
    flux = ufl.max_value(vn, 0) * c("+") + ufl.min_value(vn, 0) * c("-")
    outflow = ufl.max_value(ufl.dot(v, n), 0) * c
    inside = flux * ufl.jump(psi) * spaces.length * ufl.dS(spaces.mesh, degree=_degree(spaces))
    return inside + outflow * psi * spaces.length * spaces.ds(OPEN, degree=_degree(spaces))


def inflow(spaces: Spaces, v: Value, psi: Value) -> ufl.Form:
    """∫ min(v·n, 0) ψ ds over open boundaries: the term for a unit value of the tracer outside."""
    vn = ufl.dot(v, ufl.FacetNormal(spaces.mesh))
    return ufl.min_value(vn, 0) * psi * spaces.length * spaces.ds(OPEN, degree=_degree(spaces))
