"""Everything that one step hands to the next."""

from dolfinx import fem

from ..forms.spaces import Spaces


class State:
    """The model's fields, as DOLFINx Functions.

    `stress` holds ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12). The rest is the solver's own. `memory` is
    the relaxed penalty traction q of an explicit solver, or the dual variable π of Newton's method.
    `held_deformation` is the Δ of mEVP's penalty.
    """

    def __init__(self, spaces: Spaces, implicit: bool) -> None:
        self.velocity = fem.Function(spaces.velocity, name="velocity")
        self.thickness = fem.Function(spaces.cell, name="thickness")
        self.concentration = fem.Function(spaces.cell, name="concentration")
        self.stress = fem.Function(spaces.stress, name="stress")
        self.held_deformation = fem.Function(spaces.cell, name="held_deformation")
        if implicit:
            self.memory = fem.Function(spaces.stress, name="dual")
        else:
            self.memory = fem.Function(spaces.velocity, name="traction")

    def functions(self) -> list[fem.Function]:
        return [
            self.velocity,
            self.thickness,
            self.concentration,
            self.stress,
            self.memory,
            self.held_deformation,
        ]

    def assign(self, other: "State") -> None:
        for mine, theirs in zip(self.functions(), other.functions(), strict=True):
            mine.x.array[:] = theirs.x.array
