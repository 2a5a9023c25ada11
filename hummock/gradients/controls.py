"""What a gradient can be taken by, and how each of those stands in the forms."""

import difflib
import math
from collections.abc import Iterable, Mapping

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hummock.errors import SettingError
from hummock.forms.parameters import TRACE
from hummock.forms.pointwise import Value
from hummock.settings.fitting import CONSTANTS
from hummock.solvers.adjoint.derivatives import Derivatives
from hummock.solvers.adjoint.equation import Equation
from hummock.solvers.grid.assembly import total
from hummock.step import Core

INITIAL = ("thickness", "concentration", "velocity")
FORCING = ("wind", "ocean")
NAMES = (*CONSTANTS, *INITIAL, *FORCING)

type Wanted = str | Iterable[str] | Mapping[str, fem.Constant | None]


def is_open_water(h: np.ndarray, A: np.ndarray) -> np.ndarray:
    return np.minimum(h, A) < TRACE


def by_name(controls: Wanted) -> dict[str, fem.Constant | None]:
    """Each name, with its Constant if it is a user's own."""
    names = list(controls) if isinstance(controls, Iterable) and not isinstance(controls, str) else [controls]
    if not all(isinstance(name, str) for name in names):
        raise SettingError(f'controls must be names, such as ["ice_strength", "wind"], not {controls!r:.60}')
    found = dict(controls) if isinstance(controls, Mapping) else dict.fromkeys(names)
    if not found:
        raise SettingError(f"controls is empty; choose from {', '.join(NAMES)}")
    for name, constant in found.items():
        if constant is not None and not (isinstance(constant, fem.Constant) and constant.ufl_shape == ()):
            raise SettingError(
                f"controls: {name} must be a scalar dolfinx.fem.Constant, not {constant!r:.60}"
            )
        if constant is not None and name in NAMES:
            raise SettingError(f"controls: {name} is Hummock's own; give your Constant another name")
        if constant is None and name not in NAMES:
            close = difflib.get_close_matches(name.rpartition(".")[2], NAMES, 1, 0.8)
            hint = f"did you mean {close[0]}?" if close else f"it can be by {', '.join(NAMES)}"
            raise SettingError(f"controls: the gradient cannot be by {name}; {hint}")
    return found


class Controls:
    """`data` has the Functions and Constants of each name."""

    def __init__(self, core: Core, equation: Equation, wanted: Mapping[str, fem.Constant | None]) -> None:
        self._core, self._ice = core, equation.ice
        self.data = {name: [own] if own is not None else self._data_of(name) for name, own in wanted.items()}

    def _data_of(self, name: str) -> list[Value]:
        ice = self._ice
        if name in INITIAL:
            return [getattr(self._core.state, name)]
        if name == "ocean":
            return [ice.ocean] if ice.tilt is None else [ice.ocean, ice.tilt]
        if name == "turning_angle":
            return [ice.cosine, ice.sine]
        if (found := ice.wind if name == "wind" else getattr(ice.physics, name)) is None:
            raise SettingError(f"controls: {name} is not set in this model's physics; give it a value")
        return [found]

    def check(self, used: Iterable[Value]) -> None:
        """Refuse those whose derivative would be 0 for a wrong reason. The run depends on all `used`."""
        known = set(map(id, used))
        for name, data in self.data.items():
            if name not in INITIAL and id(data[0]) not in known:
                raise SettingError(
                    f"controls: nothing in this model uses {name}; your own strength or rheology replaces "
                    'the usual constants, and {"name": constant} names one of yours'
                )
        if data := self.data.get("ice_strength", []):
            values = data[0].x.array if isinstance(data[0], fem.Function) else data[0].value
            if total(self._core.comm, np.min(values, initial=1.0), MPI.MIN) <= 0:
                raise SettingError(
                    "controls: where ice_strength is 0 the ice has no stress to differentiate; "
                    "give it a small positive value"
                )

    def derivative(self, name: str, derivatives: Derivatives) -> float | np.ndarray:
        """A number, or this rank's values. The state must be that of the start. Collective."""
        core, (first, *others) = self._core, self.data[name]
        if isinstance(first, fem.Constant):
            slopes = [total(core.comm, derivatives[each][0]) for each in self.data[name]]
            if name != "turning_angle":
                return slopes[0]
            turned = float(first.value) * slopes[1] - float(others[0].value) * slopes[0]
            return core.problem.turning_sign * math.radians(turned)
        values = derivatives[first].copy()
        if others and core.tilt:
            values += core.tilt.by_current(derivatives[others[0]])
        derivatives.ghosts(first).complete(values)
        if name in ("thickness", "concentration"):
            # The smallest trace there would change the velocity, or the floes' thickness, by any amount.
            np.putmask(values, is_open_water(*(core.state.arrays[n] for n in INITIAL[:2])), 0.0)
        return values
