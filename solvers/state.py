"""Everything that one step hands to the next."""

from dolfinx import fem

from ..forms.spaces import Spaces
from .settings import Implicit, Subcycled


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
    """The model's fields, as DOLFINx Functions: the unknowns, and those that only the solver writes.

    `stress` holds ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12), and `carried_strength` the P that it belongs
    to. `memory` is the penalty traction q of an explicit solver, or the dual variable π of Newton's
    method. `held_deformation` is the Δ of mEVP's penalty. Adaptive mEVP on DG1 has its q in
    `side_traction`.
    """

    def __init__(self, spaces: Spaces, solver: Subcycled | Implicit) -> None:
        super().__init__(spaces)
        self.implicit = isinstance(solver, Implicit)
        self.stress = fem.Function(spaces.stress, name="stress")
        self.carried_strength = fem.Function(spaces.cell, name="carried_strength")
        self.held_deformation = fem.Function(spaces.cell, name="held_deformation")
        if self.implicit:
            self.memory = fem.Function(spaces.stress, name="dual")
        else:
            self.memory = fem.Function(spaces.velocity, name="traction")
        self.side_traction = None
        if spaces.name == "DG1" and solver.adaptive:
            self.side_traction = fem.Function(spaces.side_points((2,)), name="side_traction")

    def solvers_own(self) -> list[fem.Function]:
        own = [self.stress, self.carried_strength, self.memory, self.held_deformation, self.side_traction]
        return [f for f in own if f is not None]

    def functions(self) -> list[fem.Function]:
        return self.unknowns() + self.solvers_own()
