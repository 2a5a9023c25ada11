"""Upwind transport of a DG0 tracer: (∂c/∂t, ψ) + upwind(c, ψ) = what enters."""

import basix
import numpy as np
import ufl

from hummock.forms.pointwise import Value
from hummock.forms.spaces import OPEN, Spaces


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


def inflow(spaces: Spaces, v: Value) -> tuple[Value, np.ndarray]:
    """What enters a unit length of an open boundary, and the points of a side at which to average it."""
    points = basix.make_quadrature(basix.CellType.interval, _degree(spaces))[0]
    return ufl.max_value(-ufl.dot(v, ufl.FacetNormal(spaces.mesh)), 0) * spaces.length, points
