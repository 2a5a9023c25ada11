"""What a rheology is, and all that follows from its viscosities alone.

A strain rate is the triple (ε11 + ε22, ε11 − ε22, 2 ε12) and a stress is the triple
((σ11 + σ22)/2, (σ11 − σ22)/2, σ12), so that their dot product is σ : ε.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import ufl

from hummock.errors import SettingError
from hummock.forms.parameters import TINY
from hummock.forms.pointwise import Value
from hummock.settings.physics import Physics

type Triple = Sequence[Value]
# ζ, η and p, as a function of the divergence, the shear rate and P, in UFL.
type Law = Callable[[Value, Value, Value], tuple[Value, Value, Value]]


class Viscosities(NamedTuple):
    """σ = 2η ε + (ζ − η) tr(ε) I − p I."""

    bulk: Value
    shear: Value
    pressure: Value

    def viscous_stress(self, strain: Triple) -> list[Value]:
        return [self.bulk * strain[0], self.shear * strain[1], self.shear * strain[2]]

    def stress(self, strain: Triple) -> list[Value]:
        mean, difference, shear = self.viscous_stress(strain)
        return [mean - self.pressure, difference, shear]


class Update(NamedTuple):
    """A stress after an adaptive subcycle, with its Δ and ζ."""

    stress: list[Value]
    delta: Value
    bulk: Value


class Rheology(ABC):
    """A stress law with its linearisations, its bound on stiffness and its implicit update.

    A subclass needs only `viscosities`. The rest works for any law, and may be replaced by something faster.

    Attributes:
        span: ζ Δ / P, so that no ζ is over span · P / Δ_min.
        shear_ratio: η / ζ, or a bound on it.
        rest: The mean stress over P with which new ice starts an iteration.
        has_ratio: Whether η / ζ is always `shear_ratio`, as EVP and DG1 need.
        picard_step: The share of each update that Picard's method takes.
    """

    has_ratio = False
    # The teardrop swings for ever under longer ones.
    picard_step = 0.6

    def __init__(self, physics: Physics) -> None:
        self.physics = physics
        self.span: Value = 0.5
        self.shear_ratio: Value = 1.0
        self.rest: Value = 0.0

    @abstractmethod
    def viscosities(self, strain: Triple, P: Value) -> Viscosities: ...

    def stress(self, strain: Triple, P: Value) -> list[Value]:
        return self.viscosities(strain, P).stress(strain)

    def deformation(self, strain: Triple) -> Value:
        """Δ, for the output. Without an ellipse it is the total deformation."""
        return ufl.sqrt(self.physics.min_deformation**2 + strain[0] ** 2 + strain[1] ** 2 + strain[2] ** 2)

    def size_squared(self, stress: Triple) -> Value:
        """A measure of the stress in which the yield curve lies within P."""
        return stress[0] ** 2 + stress[1] ** 2 + stress[2] ** 2

    def elastic_stress(self, strain: Triple, modulus: Value) -> list[Value]:
        """The viscous stress for ζ = `modulus`."""
        return Viscosities(modulus, modulus * self.shear_ratio, 0.0).viscous_stress(strain)

    def plastic_rate(self, strain: Triple, P: Value) -> Value:
        """Δ, in the sense that ζ = span · P / Δ."""
        return (self.span * P + TINY) / (self.viscosities(strain, P).bulk + TINY)

    def update(self, stress: Triple, strain: Triple, P: Value, modulus: Value, delta: Value) -> Update:
        """The stress after an adaptive subcycle of this modulus. `delta` is the last one's Δ."""
        found = self.viscosities(strain, P)
        weight, target = modulus / (modulus + ufl.max_value(found.bulk, found.shear)), found.stress(strain)
        relaxed = [stress[n] + weight * (target[n] - stress[n]) for n in range(3)]
        return Update(relaxed, self.plastic_rate(strain, P), found.bulk)

    def strain_of(self, stress: Triple, delta: Value, P: Value) -> list[Value]:
        """The strain rate that belongs to a stress and a Δ of `update`, for a law that replaces that."""
        raise NotImplementedError

    def frozen_stress(self, strain: Triple, change: Triple, P: Value) -> list[Value]:
        """Picard's change of σ. The larger viscosity stands for both, or the iteration can swing for ever."""
        found = self.viscosities(strain, P)
        return self.elastic_stress(change, ufl.max_value(found.bulk, found.shear))

    # Newton's method has a dual variable: here the viscous stress over P.

    def _linearise(self, strain: Value, change: Value, P: Value, dual: Value) -> tuple[Value, Value, Value]:
        """The viscous stress, and the changes of it and of the pressure.

        The viscosities are frozen where the dual variable disagrees with the stress, and differentiated
        as far as it agrees.
        """
        variable = ufl.variable(strain)
        found = self.viscosities(variable, P)
        viscous, frozen = (ufl.as_vector(found.viscous_stress(x)) for x in (variable, change))
        n = viscous / ufl.max_value(P, TINY)
        sizes = ufl.sqrt(ufl.dot(n, n) * ufl.max_value(ufl.dot(n, n), ufl.dot(dual, dual)))
        trust = ufl.max_value(ufl.dot(n, dual), 0.0) / (sizes + TINY)
        slope = frozen + trust * (ufl.diff(viscous, variable) * change - frozen)
        return viscous, slope, ufl.dot(ufl.diff(ufl.as_ufl(found.pressure), variable), change)

    def stress_change(self, strain: Value, change: Value, P: Value, dual: Value, exact: Value) -> list[Value]:
        """The change of σ with the strain rate. The pressure is frozen while `exact` is 0."""
        _, slope, pressure = self._linearise(strain, change, P, dual)
        return [slope[0] - exact * pressure, slope[1], slope[2]]

    def next_dual(self, strain: Value, change: Value, P: Value, dual: Value) -> Value:
        viscous, slope, _ = self._linearise(strain, change, P, dual)
        return (viscous + slope) / ufl.max_value(P, TINY)

    def dual_of(self, stress: Value, strain: Value, P: Value) -> Value:
        """The dual variable of a stress that adaptive subcycles have found."""
        mean = stress[0] + self.viscosities(strain, P).pressure
        return ufl.as_vector([mean, stress[1], stress[2]]) / ufl.max_value(P, TINY)


class OwnRheology(Rheology):
    """A user's law for plastic flow. Slow ice creeps, with both viscosities under ζ_max = P / (2Δ_min)."""

    def __init__(self, law: Law, physics: Physics) -> None:
        super().__init__(physics)
        self._law = law

    def viscosities(self, strain: Triple, P: Value) -> Viscosities:
        least = self.physics.min_deformation
        # Neither is ever zero, so that the law may divide by them.
        shear, P = ufl.sqrt(strain[1] ** 2 + strain[2] ** 2 + (1e-6 * least) ** 2), ufl.max_value(P, TINY)
        try:
            zeta, eta, pressure = map(ufl.as_ufl, self._law(strain[0], shear, P))
        except (TypeError, ValueError) as error:
            raise SettingError(
                f"rheology must be a function of (divergence, shear, P) that returns (ζ, η, p): {error}"
            ) from error
        creep = 1 / ufl.sqrt(1 + (ufl.max_value(zeta, eta) * 2 * least / P) ** 2)
        return Viscosities(creep * zeta, creep * eta, pressure)
