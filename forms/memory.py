"""Laws with memory, whose stress and other variables are advanced in each cell by subcycles of real time.

Strain rates and stresses are the triples of `rheology`. The stress is in Pa, and the momentum equation
takes div(hσ).
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from hummock.errors import SettingError
from hummock.forms.pointwise import Value
from hummock.forms.rheology import Rheology, Triple, Viscosities

type Variables = Mapping[str, Value]


class Cell(NamedTuple):
    """What stays as it is during the subcycles. `size` is the root of the cell's area, in m."""

    thickness: Value
    concentration: Value
    size: Value
    density: Value


class LawWithMemory(ABC):
    """An elastic stress law of your own, for `Model(rheology=...)`. docs/rheology.md has an example.

    Its methods take and return UFL. They are called when the model is built, and compiled into its kernel.

    Attributes:
        variables: The least and the largest value of each variable of a cell, by its name. Each is a tracer
            per volume of ice, and is 0 in new ice.
    """

    variables: Mapping[str, tuple[float, float]] = {}

    @abstractmethod
    def subcycle(
        self, stress: Triple, strain: Triple, variables: Variables, cell: Cell, dt: Value
    ) -> tuple[Triple, Variables, Value, Value]:
        """Advance a cell by one subcycle.

        Args:
            stress: ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12) before it, in Pa.
            strain: The strain rate (ε11 + ε22, ε11 − ε22, 2 ε12), in 1/s.
            variables: Their values before it, by name.
            cell: Its `thickness` (the volume of ice per area of sea), `concentration`, `size` (the root of
                its area) and the ice's `density`.
            dt: The subcycle's length, in s.

        Returns:
            The new stress; the new variables, of which any may be left out; and, for the penalty on CR,
            the bulk modulus in Pa and the share of the stress that this subcycle has kept.
        """

    def heal(self, variables: Variables, cell: Cell, seconds: Value) -> Variables:
        """Change the variables slowly, once after the subcycles of each substep. By default nothing changes.

        Args:
            variables: Their values, by name.
            cell: As for `subcycle`.
            seconds: The substep's length.

        Returns:
            The new variables, of which any may be left out. They are then kept within their ranges.
        """
        return {}


class WithoutViscosities(Rheology):
    """Stands where a viscous-plastic law would, to give the total deformation."""

    def viscosities(self, strain: Triple, P: Value) -> Viscosities:
        raise SettingError("a law with memory has no viscosities, and no stress that follows from v alone")
