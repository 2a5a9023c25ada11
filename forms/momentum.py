"""The backward-Euler momentum equation, as a sum of terms.

ρh (v − vⁿ⁻¹)/k = div σ + τ_air + τ_water + τ_basal + ρh f e_r × (v_w − v)
"""

import copy
import inspect
from collections.abc import Callable, Sequence

import mpi4py.MPI  # noqa: F401  (DOLFINx needs it loaded first)

import ufl
from dolfinx import fem
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity

from hummock.errors import SettingError
from hummock.forms import interior_penalty, penalty, return_mapping
from hummock.forms.parameters import GROUNDING_SPEED, LEAST_DRAG_WEIGHT, LEAST_DRIFT, TINY
from hummock.forms.pointwise import Value
from hummock.forms.rheology import Rheology, Viscosities
from hummock.forms.spaces import Spaces
from hummock.settings.physics import Physics

type Term = Callable[[Value, Value, "Ice"], ufl.Form]


def _with_constants(physics: Physics, spaces: Spaces) -> Physics:
    twin = copy.copy(physics)
    places = {"ice_strength": spaces.cell, "air_drag": spaces.nodal, "water_drag": spaces.nodal}
    for name in sorted(places.keys() - physics.numbers().keys()):
        object.__setattr__(twin, name, fem.Function(places[name], name=name))
    for name, number in physics.numbers().items():
        object.__setattr__(twin, name, fem.Constant(spaces.mesh, number))
    return twin


class Ice:
    """The data of one step's momentum equation, all taken at the start of the step.

    The numbers in `physics`, the penalty and the time step are UFL constants, so that changing
    them compiles nothing. `turning` is the cosine and sine of the water drag's angle, if it has one.
    On a mesh of both hemispheres that sine has the sign of `hemisphere`, which is 1 or −1 at each node.
    """

    def __init__(
        self,
        spaces: Spaces,
        physics: Physics,
        rheology: Callable[[Physics], Rheology],
        turning: tuple[float, float] | None,
        gamma: float,
        velocity: fem.Function,
        thickness: fem.Function,
        concentration: fem.Function,
        tilted: bool,
        both_hemispheres: bool = False,
    ) -> None:
        self.spaces = spaces
        self.physics = _with_constants(physics, spaces)
        self.rheology = rheology(self.physics)
        self.hemisphere = fem.Function(spaces.nodal, name="hemisphere") if both_hemispheres else None
        self.turning: list[Value] | None = None
        if turning:
            self.turn(*turning)
        self.penalty = fem.Constant(spaces.mesh, float(gamma))
        self.time_step = fem.Constant(spaces.mesh, 1.0)
        self.previous_velocity = velocity
        self.thickness = thickness
        self.concentration = concentration
        self.strength = fem.Function(spaces.cell, name="strength")
        self.wind = fem.Function(spaces.velocity, name="wind")
        self.ocean = fem.Function(spaces.velocity, name="ocean")
        self.coriolis = fem.Function(spaces.nodal, name="coriolis")
        self.basal_stress = fem.Function(spaces.nodal, name="basal_stress")
        self.tilt = fem.Function(spaces.velocity, name="tilt") if tilted else None

    def turn(self, cosine: float, sine: float) -> None:
        self.cosine, self.sine = (fem.Constant(self.spaces.mesh, part) for part in (cosine, sine))
        self.turning = [self.cosine, self.sine if self.hemisphere is None else self.sine * self.hemisphere]

    def names(self) -> dict[Value, str]:
        """What generated code calls the Functions and Constants."""
        members = vars(self.physics) | vars(self)
        return {
            value: name for name, value in members.items() if isinstance(value, fem.Function | fem.Constant)
        }

    @property
    def mass(self) -> Value:
        """ρh."""
        return self.physics.ice_density * self.thickness

    @property
    def drag_weight(self) -> Value:
        """What multiplies τ: A or 1."""
        if self.physics.drag_times_concentration:
            return ufl.max_value(self.concentration, LEAST_DRAG_WEIGHT)
        return 1.0

    def work(self, force: Value, phi: Value) -> ufl.Form:
        """∫ force·φ over the true area, by the space's rule for mass and drag."""
        return ufl.inner(force, phi) * self.spaces.area * self.spaces.mass_dx

    @property
    def basal_strength(self) -> Value:
        """T_b. Between the nodes of P2 it could dip below zero, where it would drive the ice."""
        return self.basal_stress if self.spaces.linear else ufl.max_value(self.basal_stress, 0.0)

    def viscosities(self, v: Value) -> Viscosities:
        return self.rheology.viscosities(self.spaces.strain_rate(v), self.strength)

    def viscosity(self, v: Value) -> Value:
        """ζ(v)."""
        return self.viscosities(v).bulk

    def stress(self, v: Value) -> list[Value]:
        """σ(v), as the triple of `rheology`."""
        return self.rheology.stress(self.spaces.strain_rate(v), self.strength)


def speed(v: Value) -> Value:
    """|v|, differentiable at 0."""
    return ufl.sqrt(v[0] ** 2 + v[1] ** 2 + TINY)


def _drag(coefficient: Value) -> Value:
    """Between the nodes of P2, a field of C_a or C_w could dip below zero, where it would drive the ice."""
    curved = isinstance(coefficient, fem.Function) and coefficient.ufl_element().embedded_superdegree > 1
    return ufl.max_value(coefficient, TINY) if curved else coefficient


def wind_stress(wind: Value, physics: Physics) -> Value:
    """τ_air = ρ_a C_a |v_a| v_a."""
    return physics.air_density * _drag(physics.air_drag) * speed(wind) * wind


def water_friction(relative: Value, physics: Physics) -> Value:
    """c = ρ_w C_w |v_w − v| of the relative velocity v_w − v, so that τ_water = c (v_w − v)."""
    size = speed(relative) if physics.linear_drag_speed is None else physics.linear_drag_speed
    return physics.water_density * _drag(physics.water_drag) * size


def turned(vector: Value, turning: Sequence[Value] | None) -> list[Value]:
    """The vector turned anticlockwise by the angle with this cosine and sine."""
    x, y = vector[0], vector[1]
    return [x, y] if turning is None else [turning[0] * x - turning[1] * y, turning[0] * y + turning[1] * x]


def basal_friction(basal_stress: Value, v: Value) -> Value:
    """T_b / (|v| + 5e-5), so that τ_basal is −v times this."""
    return basal_stress / (speed(v) + GROUNDING_SPEED)


def drift_friction(wind: Value, physics: Physics) -> Value:
    """The value of c in free drift.

    Where the ice has no mass, an iteration that lags c swings for ever. Damping the update by
    this much makes it converge like Newton's method, and leaves its fixed point alone.
    """
    water = physics.water_density * _drag(physics.water_drag)
    drift = (physics.air_density * _drag(physics.air_drag) / water) ** 0.5 * speed(wind)
    return water * ufl.max_value(drift, LEAST_DRIFT)


def drift_damping(ice: Ice) -> Value:
    """That value, on the ice."""
    return ice.drag_weight * drift_friction(ice.wind, ice.physics)


def brake(v: Value, grip: Value) -> Value:
    """The share of v that the grounding leaves, in a time in which T_b alone would take away `grip`."""
    return return_mapping.brake(ufl.sqrt(v[0] ** 2 + v[1] ** 2), grip, GROUNDING_SPEED)


def lumped(density: Value, psi: Value, spaces: Spaces) -> ufl.Form:
    """The diagonal of the lumped mass matrix of a density that is constant in each cell."""
    return density * psi * spaces.cell_area * spaces.lumping_dx


def inertia(v: Value, phi: Value, ice: Ice) -> ufl.Form:
    """(ρh (v − vⁿ⁻¹) / k, φ)."""
    return ice.work(ice.mass * (v - ice.previous_velocity) / ice.time_step, phi)


def air_stress(ice: Ice) -> Value:
    """τ_air, on the ice."""
    return ice.drag_weight * wind_stress(ice.wind, ice.physics)


def drag_friction(v: Value, ice: Ice) -> Value:
    """c, on the ice."""
    return ice.drag_weight * water_friction(ice.ocean - v, ice.physics)


def water_stress(v: Value, ice: Ice, friction_at: Value) -> Value:
    """τ_water = c R_θ (v_w − v), with c taken at the velocity `friction_at`, and R_θ the turning."""
    return drag_friction(friction_at, ice) * ufl.as_vector(turned(ice.ocean - v, ice.turning))


def air_drag(phi: Value, ice: Ice) -> ufl.Form:
    """−(τ_air, φ)."""
    return -ice.work(air_stress(ice), phi)


def water_drag(v: Value, phi: Value, ice: Ice, friction_at: Value) -> ufl.Form:
    """−(τ_water, φ)."""
    return -ice.work(water_stress(v, ice, friction_at), phi)


def grounding(v: Value, phi: Value, ice: Ice, friction_at: Value) -> ufl.Form:
    """−(τ_basal, φ)."""
    if not ice.physics.grounding:
        return ufl.Form([])
    return ice.work(basal_friction(ice.basal_strength, friction_at) * v, phi)


def coriolis(v: Value, phi: Value, ice: Ice) -> ufl.Form:
    """−(ρh f e_r × (v_w − v), φ), which includes the tilt of the sea surface."""
    return -ice.work(ice.mass * ice.coriolis * ufl.perp(ice.ocean - v), phi)


def sea_level(phi: Value, ice: Ice) -> ufl.Form:
    """−(ρh a, φ), where a = −g ∇η − f e_r × v_w puts a given sea level's tilt in place of that one."""
    return ufl.Form([]) if ice.tilt is None else -ice.work(ice.mass * ice.tilt, phi)


def stress_divergence(stress: Sequence[Value], phi: Value, spaces: Spaces) -> ufl.Form:
    """(σ, ε(φ)), cell by cell."""
    work = ufl.dot(ufl.as_vector(stress), spaces.strain_rate(phi))
    return work * spaces.area * spaces.stress_dx


def stress_flux(stress: Sequence[Value], phi: Value, ice: Ice) -> ufl.Form:
    """The stress's term on edges, which only DG1 has."""
    if not ice.spaces.element.interior_penalty:
        return ufl.Form([])
    return interior_penalty.consistency(ice.spaces, stress, ice.strength, phi)


def jump_terms(v: Value, phi: Value, ice: Ice, viscosity_at: Value) -> ufl.Form:
    """The terms in [v], with ζ taken at the velocity `viscosity_at`. P1 and P2 have none."""
    spaces, zeta = ice.spaces, ice.viscosity(viscosity_at)
    if spaces.element.jump_penalty:
        return penalty.jump_penalty(spaces, zeta, ice.penalty, v, phi)
    if spaces.element.interior_penalty:
        return interior_penalty.jump_terms(
            spaces, ice.rheology, zeta, ice.strength, ice.penalty, v, phi, slip=viscosity_at
        )
    return ufl.Form([])


def edge_terms(v: Value, phi: Value, ice: Ice) -> ufl.Form:
    return stress_flux(ice.stress(v), phi, ice) + jump_terms(v, phi, ice, v)


def internal_terms(v: Value, phi: Value, ice: Ice) -> ufl.Form:
    """−div σ, weakly."""
    return stress_divergence(ice.stress(v), phi, ice.spaces) + edge_terms(v, phi, ice)


def lagging(v: Value, ice: Ice) -> Value:
    """vⁿ⁻¹, except in open water, where a lagged drag coefficient would swing from step to step."""
    heavy = ufl.gt(ice.mass / ice.time_step, drift_damping(ice))
    return ufl.conditional(heavy, ice.previous_velocity, v)


def body_terms(
    v: Value, phi: Value, ice: Ice, lagged: bool = False, friction_at: Value = None, basal: bool = True
) -> ufl.Form:
    """Every term without a derivative in space. `lagged` takes Coriolis and c at n − 1."""
    friction_at = v if friction_at is None else friction_at
    return (
        inertia(v, phi, ice)
        + air_drag(phi, ice)
        + water_drag(v, phi, ice, lagging(friction_at, ice) if lagged else friction_at)
        + (grounding(v, phi, ice, friction_at) if basal else ufl.Form([]))
        + coriolis(ice.previous_velocity if lagged else v, phi, ice)
        + sea_level(phi, ice)
    )


def label(term: Term) -> str:
    term = inspect.unwrap(term)
    return f"the term {getattr(getattr(term, 'func', term), '__name__', type(term).__name__)}"


def _checked(term: Term, v: Value, phi: Value, ice: Ice) -> ufl.Form:
    form = term(v, phi, ice)
    if not isinstance(form, ufl.Form):
        if isinstance(form, int | float) and not form:
            return ufl.Form([])
        raise SettingError(f"{label(term)} must return a UFL form, such as ice.work(f, phi)")
    # This also drops the integrals that a coefficient of 0 has left without φ.
    lowered = ufl.algorithms.expand_derivatives(form).integrals()
    try:
        for integral in lowered:
            check_integrand_arity(integral.integrand(), (phi,))
    except ArityMismatch:
        raise SettingError(f"{label(term)} must be linear in the test function phi") from None
    return ufl.Form(lowered)


def user_terms(v: Value, phi: Value, ice: Ice, terms: Sequence[Term]) -> ufl.Form:
    return sum((_checked(term, v, phi, ice) for term in terms), ufl.Form([]))


def residual(v: Value, phi: Value, ice: Ice, terms: Sequence[Term] = (), lagged: bool = False) -> ufl.Form:
    """R(v; φ) of the viscous-plastic equation."""
    return body_terms(v, phi, ice, lagged) + internal_terms(v, phi, ice) + user_terms(v, phi, ice, terms)
