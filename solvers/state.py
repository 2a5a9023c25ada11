"""Everything that one step hands to the next."""

from dolfinx import fem

from ..forms.spaces import Spaces


class State:
    """The model's fields, as DOLFINx Functions.

    `stress` holds ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12). `memory` is the solver's own: the relaxed
    penalty traction q of an explicit solver, or the dual variable π of Newton's method.
    """

    def __init__(self, spaces: Spaces, implicit: bool) -> None:
        self.velocity = fem.Function(spaces.velocity, name="velocity")
        self.thickness = fem.Function(spaces.cell, name="thickness")
        self.concentration = fem.Function(spaces.cell, name="concentration")
        self.stress = fem.Function(spaces.stress, name="stress")
        if implicit:
            self.memory = fem.Function(spaces.stress, name="dual")
        else:
            self.memory = fem.Function(spaces.velocity, name="traction")

    def functions(self) -> list[fem.Function]:
        return [self.velocity, self.thickness, self.concentration, self.stress, self.memory]

    def assign(self, other: "State") -> None:
        for mine, theirs in zip(self.functions(), other.functions(), strict=True):
            mine.x.array[:] = theirs.x.array
