"""Hibler's elliptical yield curve, with tensile strength k and a plastic potential of ratio e_G.

    Δ² = Δ_min² + |t|²,     t = (ε11 + ε22, (e/e_G²) (ε11 − ε22), (e/e_G²) 2 ε12)
    ζ = (1 + k) P / (2Δ)    η = ζ / e_G²    p = (1 − k) P / 2, times |t|/Δ with replacement pressure

(König Beatty and Holland 2010; Ringeisen, Tremblay and Losch 2021.)
"""

import ufl

from hummock.forms import return_mapping
from hummock.forms.parameters import TINY
from hummock.forms.pointwise import Value, dual_change
from hummock.forms.rheology import Rheology, Triple, Update, Viscosities
from hummock.settings.physics import Physics


class Ellipse(Rheology):
    """It is `span` · P wide on each side of its centre, at the pressure `centre` · P.

    `ratio` is e, and `flow_weight` is e²/e_G⁴.
    """

    has_ratio = True
    picard_step = 1.0

    def __init__(self, physics: Physics) -> None:
        super().__init__(physics)
        self.ratio: Value = physics.ellipse_ratio
        potential: Value = (
            self.ratio if physics.plastic_potential_ratio is None else physics.plastic_potential_ratio
        )
        self.span, self.centre = 0.5 * (1 + physics.tensile_strength), 0.5 * (1 - physics.tensile_strength)
        self.shear_ratio = 1 / (potential * potential)
        self.flow_weight = self.shear_ratio * (self.ratio / potential) ** 2
        self.rest = 0.0 if physics.replacement_pressure else -self.centre

    def _flow_squared(self, strain: Triple) -> Value:
        return strain[0] ** 2 + (strain[1] ** 2 + strain[2] ** 2) * self.flow_weight

    def deformation(self, strain: Triple) -> Value:
        return ufl.sqrt(self.physics.min_deformation**2 + self._flow_squared(strain))

    def viscosities(self, strain: Triple, P: Value) -> Viscosities:
        inverse = 1 / self.deformation(strain)
        zeta, pressure = self.span * P * inverse, self.centre * P
        if self.physics.replacement_pressure:
            pressure = pressure * ufl.sqrt(self._flow_squared(strain) + TINY) * inverse
        return Viscosities(zeta, zeta * self.shear_ratio, pressure)

    def size_squared(self, stress: Triple) -> Value:
        return stress[0] ** 2 + self.ratio**2 * (stress[1] ** 2 + stress[2] ** 2)

    def plastic_rate(self, strain: Triple, P: Value) -> Value:
        return self.deformation(strain)

    def update(self, stress: Triple, strain: Triple, P: Value, modulus: Value, delta: Value) -> Update:
        """The return mapping: the law's own stress, for the strain that an elastic step leaves."""
        elastic = self.elastic_stress(strain, modulus)
        mean, difference, shear = (stress[n] + elastic[n] for n in range(3))
        H, pressure = self.span * P, self.centre * P
        deviator = self.ratio**2 * (difference**2 + shear**2)
        creep, guess = modulus * self.physics.min_deformation, modulus * delta
        if self.physics.replacement_pressure:
            A, pressure = return_mapping.replaced_slip(mean, deviator, H, pressure, creep, guess)
        else:
            A = return_mapping.slip((mean + pressure) ** 2 + deviator, H, creep, guess)
        kept, delta, zeta = return_mapping.shares(H, A, modulus)
        return Update([kept * (mean + pressure) - pressure, kept * difference, kept * shear], delta, zeta)

    def strain_of(self, stress: Triple, delta: Value, P: Value) -> list[Value]:
        fluidity, pressure = delta / (self.span * P), self.centre * P
        if self.physics.replacement_pressure:
            pressure = pressure * ufl.sqrt(
                ufl.max_value(1 - (self.physics.min_deformation / delta) ** 2, 0.0)
            )
        return [fluidity * (stress[0] + pressure), *(fluidity / self.shear_ratio * stress[n] for n in (1, 2))]

    def frozen_stress(self, strain: Triple, change: Triple, P: Value) -> list[Value]:
        return self.viscosities(strain, P).viscous_stress(change)

    # The dual variable is π ≈ t/Δ, after Shih, Mehlmann, Losch and Stadler (2023).

    def _direction(self, strain: Value, change: Value, dual: Value) -> tuple[Value, Value]:
        """n = t/Δ and its change."""
        scale, delta = self.ratio * self.shear_ratio, self.deformation(strain)
        t, dt = (ufl.as_vector([x[0], scale * x[1], scale * x[2]]) for x in (strain, change))
        return t / delta, dual_change(t / delta, dual, dt, delta)

    def stress_change(self, strain: Value, change: Value, P: Value, dual: Value, exact: Value) -> list[Value]:
        n, dn = self._direction(strain, change, dual)
        H = self.span * P
        stress = [H * dn[0], H * dn[1] / self.ratio, H * dn[2] / self.ratio]
        if self.physics.replacement_pressure:
            stress[0] -= exact * self.centre * P * ufl.dot(n, dn) / ufl.sqrt(ufl.dot(n, n) + TINY)
        return stress

    def next_dual(self, strain: Value, change: Value, P: Value, dual: Value) -> Value:
        n, dn = self._direction(strain, change, dual)
        return n + dn

    def dual_of(self, stress: Value, strain: Value, P: Value) -> Value:
        H, offset = ufl.max_value(self.span * P, TINY), self.centre / self.span
        mean, shear = stress[0] / H, [self.ratio * stress[1] / H, self.ratio * stress[2] / H]
        if self.physics.replacement_pressure:
            # Here mean = π1 − offset |π|. Without tensile strength, pure divergence is taken for rest.
            squared = mean**2 + shear[0] ** 2 + shear[1] ** 2
            root = ufl.sqrt((offset * mean) ** 2 + (1 - offset**2) * squared)
            offset *= ufl.min_value(squared / ufl.max_value(root - offset * mean, TINY), 1.0)
        return ufl.as_vector([mean + offset, *shear])
