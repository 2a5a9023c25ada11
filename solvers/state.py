"""Everything that one step hands to the next."""

from dolfinx import fem

from ..forms.spaces import Spaces


class Unknowns:
    """The fields of the equations themselves."""

    def __init__(self, spaces: Spaces) -> None:
        self.velocity = fem.Function(spaces.velocity, name="velocity")
        self.thickness = fem.Function(spaces.cell, name="thickness")
        self.concentration = fem.Function(spaces.cell, name="concentration")

    def unknowns(self) -> list[fem.Function]:
        return [self.velocity, self.thickness, self.concentration]

    def assign(self, other: "Unknowns") -> None:
        for mine, theirs in zip(self.unknowns(), other.unknowns(), strict=True):
            mine.x.array[:] = theirs.x.array


class State(Unknowns):
    """The model's fields, as DOLFINx Functions: the unknowns, and three that only the solver writes.

    `stress` holds ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12). `memory` is the relaxed penalty traction q
    of an explicit solver, or the dual variable π of Newton's method. `held_deformation` is the Δ of
    mEVP's penalty.
    """

    def __init__(self, spaces: Spaces, implicit: bool) -> None:
        super().__init__(spaces)
        self.stress = fem.Function(spaces.stress, name="stress")
        self.held_deformation = fem.Function(spaces.cell, name="held_deformation")
        if implicit:
            self.memory = fem.Function(spaces.stress, name="dual")
        else:
            self.memory = fem.Function(spaces.velocity, name="traction")

    def solvers_own(self) -> list[fem.Function]:
        return [self.stress, self.memory, self.held_deformation]

    def functions(self) -> list[fem.Function]:
        return self.unknowns() + self.solvers_own()
