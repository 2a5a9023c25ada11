"""Norms of the velocity, and fields derived from it."""

import ufl

from hummock.forms.momentum import Ice, wind_stress
from hummock.forms.pointwise import Value
from hummock.forms.spaces import Spaces


def gradient_squared(spaces: Spaces, v: Value) -> ufl.Form:
    """‖∇v‖², with the cell-wise gradient. A conformal map leaves it unchanged."""
    return ufl.inner(ufl.grad(v), ufl.grad(v)) * ufl.dx(spaces.mesh)


def jump_squared(spaces: Spaces, v: Value) -> ufl.Form:
    """Σ_e 1/|e| ∫_e |[v]|² ds, over interior edges."""
    length = ufl.FacetArea(spaces.mesh)("+")
    return ufl.inner(ufl.jump(v), ufl.jump(v)) / length * ufl.dS(spaces.mesh)


def strain_invariants(v: Value, ice: Ice) -> Value:
    """The divergence, the shear sqrt((ε11 − ε22)² + 4 ε12²), and Δ."""
    strain = ice.spaces.strain_rate(v)
    shear = ufl.sqrt(strain[1] ** 2 + strain[2] ** 2)
    return ufl.as_vector([strain[0], shear, ice.rheology.deformation(strain)])


def data_force(ice: Ice, wind: Value, ocean: Value, friction: float) -> Value:
    """R = τ_air + c v_w + ρh f e_r × v_w: the force that does not depend on v, for linear drag c."""
    drag = ice.drag_weight * (wind_stress(wind, ice.physics) + friction * ocean)
    return drag + ice.mass * ice.coriolis * ufl.perp(ocean)
