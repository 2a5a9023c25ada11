"""What the user has chosen for a model, and the checks that need no more than the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import dolfinx

from hummock.errors import SettingError
from hummock.forms.memory import LawWithMemory
from hummock.forms.momentum import Term
from hummock.forms.rheology import Law
from hummock.inputs.forcing import Forcing
from hummock.meshes.lineage import doubt_plane, require_ghosts
from hummock.output.variables import HEAT_FIELDS, is_taken
from hummock.settings.inputs import Tracer, check_tracer_name
from hummock.settings.physics import Physics
from hummock.settings.sections import Points, Region, Section
from hummock.settings.solvers import Implicit, Subcycled, Transport
from hummock.settings.spaces import ELEMENTS
from hummock.settings.thermodynamics import Thermodynamics
from hummock.setup import elastic
from hummock.solvers.problem import StrengthLaw


@dataclass(frozen=True)
class Choices:
    """The equations and how they are solved: the arguments of `Model` of the same names."""

    forcing: Forcing
    physics: Physics
    solver: Subcycled | Implicit
    transport: Transport | None
    thermodynamics: Thermodynamics | None
    space: str
    penalty: float
    tracers: Mapping[str, Tracer]
    terms: Sequence[Term]
    strength: StrengthLaw | None
    rheology: Law | LawWithMemory | None
    sections: Mapping[str, Section | Points]
    regions: Mapping[str, Region | Points]
    subcycle: float | None = None

    def check(self, mesh: dolfinx.mesh.Mesh) -> None:
        """Refuse those that do not suit the mesh or one another."""
        require_ghosts(mesh)
        if self.physics.coriolis is None:
            doubt_plane(mesh)
        ELEMENTS[self.space].check_penalty(self.penalty)
        if isinstance(self.rheology, LawWithMemory):
            elastic.check(self.rheology, self.solver, self.space, bool(self.strength))
        if self.physics.grounding and mesh.comm.bcast(self.forcing.depth is None):
            raise SettingError("grounding needs the depth of the sea; give it in the forcing")
        for name, tracer in self.tracers.items():
            check_tracer_name(name, is_taken(name) or bool(self.thermodynamics and name in HEAT_FIELDS))
            require(f"the tracer {name}", tracer, Tracer, "Tracer()")


def require[T](name: str, value: T, kind: Any, example: str) -> T:
    if not isinstance(value, kind):
        raise SettingError(f"{name} must be an object such as {example}, not {value!r}")
    return value


def transport_from(given: bool | Transport) -> Transport | None:
    if isinstance(given, Transport):
        return given
    return Transport() if given else None


def thermodynamics_from(given: bool | Thermodynamics | None) -> Thermodynamics | None:
    if isinstance(given, bool | None):
        return Thermodynamics() if given else None
    return require("thermodynamics", given, Thermodynamics, "Thermodynamics()")
