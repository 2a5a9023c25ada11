"""The brittle Bingham-Maxwell law (Ólason et al. 2022). docs/brittle.md has the symbols."""

import ufl

from hummock.forms.memory import Cell, LawWithMemory, Variables
from hummock.forms.parameters import TINY
from hummock.forms.pointwise import Value
from hummock.forms.rheology import Triple
from hummock.settings.brittle import Brittle

# The size of the samples whose strength the constants give, in m.
SAMPLE = 0.1


class BinghamMaxwell(LawWithMemory):
    """Factors that stay as they are during the subcycles stand together, so that they are worked out once."""

    variables = {"damage": (0.0, 1.0)}

    def __init__(self, constants: Brittle) -> None:
        self.constants = constants

    def subcycle(
        self, stress: Triple, strain: Triple, variables: Variables, cell: Cell, dt: Value
    ) -> tuple[Triple, Variables, Value, Value]:
        constants, d = self.constants, variables["damage"]
        f = ufl.exp(constants.concentration_decay * (cell.concentration - 1))
        z = (1 - d) * f
        K0, G0 = (constants.young_modulus / (2 * (1 + way * constants.poisson_ratio)) for way in (-1, 1))

        r = self._relaxation(stress[0], z, f, cell, dt)
        trial = [r * (stress[n] + (dt * modulus) * z * strain[n]) for n, modulus in enumerate((K0, G0, G0))]

        # The excess goes in the time in which a shear wave crosses the cell.
        crossed = dt * ufl.sqrt(G0 * f / cell.density) / cell.size * ufl.sqrt(1 - d)
        w = (1 - 1 / ufl.max_value(self._load(trial, cell), 1.0)) * ufl.min_value(crossed, 1.0)
        return [(1 - w) * part for part in trial], {"damage": d + (1 - d) * w}, K0 * z, r * (1 - w)

    def _relaxation(self, mean: Value, z: Value, f: Value, cell: Cell, dt: Value) -> Value:
        """r = λ / (λ + (1 − p) δt), with p = min(1, −P_max / S1) under pressure, by one division."""
        constants, size = self.constants, abs(mean) + TINY
        exponent = constants.relaxation_exponent - 1
        lasting = constants.relaxation_time / dt * z**exponent * size
        threshold = constants.ridging_threshold * cell.thickness**constants.ridging_exponent * f
        excess = ufl.conditional(ufl.lt(mean, 0), ufl.max_value(size - threshold, 0.0), size)
        # Wholly damaged ice keeps a pressure that is under the threshold.
        return (lasting + TINY**2) / (lasting + TINY**2 + excess)

    def _load(self, stress: Triple, cell: Cell) -> Value:
        """L, the stress over what the ice bears: Mohr and Coulomb's criterion, with a cap in compression."""
        constants, weakening = self.constants, ufl.sqrt(cell.size / SAMPLE)
        shear = ufl.sqrt(stress[1] ** 2 + stress[2] ** 2)
        sliding = (shear + constants.friction * stress[0]) / constants.cohesion
        return weakening * ufl.max_value(sliding, -stress[0] / constants.compressive_strength)

    def heal(self, variables: Variables, cell: Cell, seconds: Value) -> Variables:
        return {"damage": variables["damage"] - seconds / self.constants.healing_time}
