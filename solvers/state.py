"""Everything that one step hands to the next."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from dolfinx import fem

from hummock.forms.spaces import Spaces
from hummock.settings.solvers import Implicit, Solver


@dataclass
class Clock:
    """The time, which is exact so that it does not drift, and what accumulates with it."""

    time: Fraction = Fraction(0)
    steps: int = 0
    gradient_integral: float = 0.0
    least_viscosity: float = math.inf
    unconverged_steps: int = 0
    stepping_seconds: float = 0.0


@dataclass
class Tally:
    """What `VelocityError` has counted since the start. `error` is the latest estimate."""

    steps: int = 0
    substeps: int = 0
    iterations: int = 0
    error: float = math.nan
    largest_error: float = math.nan
    spent_watching: float = 0.0
    spent_recording: float = 0.0
    next_step: int = 1

    def report(self) -> dict[str, float]:
        return {
            "velocity_error": self.error,
            "largest_velocity_error": self.largest_error,
            "mean_subcycles": self.iterations / self.steps if self.steps else math.nan,
            "mean_substeps": self.substeps / self.steps if self.steps else math.nan,
        }


@dataclass
class History:
    """What the substeps so far hand to the next. Lengths are in s, and 0 until there are some.

    `smooth` counts the automatic ones since one was rejected. `age` is the time that all have covered,
    and `error` the running error in time over the last so many `seconds`.
    """

    last_length: float = 0.0
    next_length: float = 0.0
    smooth: int = 0
    age: float = 0.0
    seconds: float = 0.0
    error: float = 0.0


class Unknowns:
    """The fields of the equations themselves. `tracers` has the named ones.

    `snow` and `water_temperature` are None without thermodynamics. `arrays` has all their values by name,
    which is quicker than asking DOLFINx for them in every substep. `carried` has all that rides on the
    thickness or the concentration: the tracers, and the state's `stress_parts`.
    """

    def __init__(self, spaces: Spaces, tracers: Iterable[str], thermal: bool) -> None:
        self.velocity: fem.Function = fem.Function(spaces.velocity, name="velocity")
        self.thickness: fem.Function = fem.Function(spaces.cell, name="thickness")
        self.concentration: fem.Function = fem.Function(spaces.cell, name="concentration")
        self.tracers: dict[str, fem.Function] = {
            name: fem.Function(spaces.cell, name=f"tracer.{name}") for name in tracers
        }

        self.snow: fem.Function | None = fem.Function(spaces.cell, name="snow") if thermal else None
        self.water_temperature: fem.Function | None = (
            fem.Function(spaces.cell, name="water_temperature") if thermal else None
        )
        self.arrays: dict[str, np.ndarray] = {f.name: f.x.array for f in self.unknowns()}
        self.carried = dict(self.tracers)

    def volumes(self) -> list[fem.Function]:
        """Those that are volumes per area of sea."""
        return [self.thickness] if self.snow is None else [self.thickness, self.snow]

    def water(self) -> list[fem.Function]:
        return [] if self.water_temperature is None else [self.water_temperature]

    def by_cell(self) -> list[fem.Function]:
        """Those that move with the ice."""
        return [self.thickness, self.concentration, *self.volumes()[1:], *self.tracers.values()]

    def transported(self) -> list[fem.Function]:
        """Likewise, with the parts of a stress."""
        return [self.thickness, self.concentration, *self.volumes()[1:], *self.carried.values()]

    def unknowns(self) -> list[fem.Function]:
        return [self.velocity, *self.by_cell(), *self.water()]

    def assign(self, other: "Unknowns") -> None:
        for name, values in self.arrays.items():
            values[:] = other.arrays[name]


class State(Unknowns):
    """The unknowns, as DOLFINx Functions, with the solver's memory and the clock.

    `stress` holds ((σ11 + σ22)/2, (σ11 − σ22)/2, σ12), and `carried_strength` the P that it belongs
    to. `memory` is the penalty traction q of an explicit solver, or the dual variable π of Newton's
    method. `held_deformation` is the Δ of mEVP's penalty. Adaptive mEVP on DG1 has its q in
    `side_traction`. `velocity_change` is that of the last substep, and `stress_trend` is explained in
    adaptive.py. `fluxes` are the last step's into the ocean, and `budget` has the sums since the start.

    Under an `elastic` law, one with memory, the stress and q are part of the solution. `mean_velocity` is
    then that of the last substep's subcycles, which moves the ice and goes into the output, and
    `stress_parts` holds the stress over the thickness during a substep. Otherwise the first is the velocity
    itself, and the second is empty.
    """

    def __init__(
        self, spaces: Spaces, solver: Solver, tracers: Iterable[str], thermal: bool, elastic: bool = False
    ) -> None:
        super().__init__(spaces, tracers, thermal)
        self.mean_velocity = fem.Function(spaces.velocity, name="mean_velocity") if elastic else self.velocity
        self.stress_parts = [fem.Function(spaces.cell, name=f"stress {n + 1}") for n in range(3 * elastic)]
        self.carried |= {f.name: f for f in self.stress_parts}
        self.arrays |= {f.name: f.x.array for f in self.stress_parts}
        self.clock, self.tally, self.history = Clock(), Tally(), History()
        self.budget: dict[str, float] = {}
        self.fluxes = [
            fem.Function(spaces.cell, name=name) for name in ("heat_flux", "fresh_water_flux") if thermal
        ]
        self.implicit = isinstance(solver, Implicit)
        self.stress: fem.Function = fem.Function(spaces.stress, name="stress")
        self.velocity_change = fem.Function(spaces.velocity, name="velocity_change")
        self.stress_trend = fem.Function(spaces.stress, name="stress_trend")
        self.carried_strength = fem.Function(spaces.cell, name="carried_strength")
        self.held_deformation = fem.Function(spaces.cell, name="held_deformation")
        if self.implicit:
            self.memory = fem.Function(spaces.stress, name="dual")
        else:
            self.memory = fem.Function(spaces.velocity, name="traction")
        self.side_traction = None
        if spaces.element.interior_penalty and solver.adaptive:
            self.side_traction = fem.Function(spaces.side_points((2,)), name="side_traction")

    def solvers_own(self) -> list[fem.Function]:
        if self.stress_parts:
            return [self.stress, self.memory, self.mean_velocity]
        own = [self.stress, self.carried_strength, self.memory, self.held_deformation, self.side_traction]
        return [f for f in (*own, self.stress_trend) if f is not None]

    def functions(self) -> list[fem.Function]:
        return [*self.unknowns(), self.velocity_change, *self.solvers_own(), *self.fluxes]


class Backup:
    """A copy of some of a state's functions, in `arrays` by their names, and of its history."""

    def __init__(self, state: State, functions: Iterable[fem.Function]) -> None:
        self._state, self._history = state, state.history
        self._sources = {f.name: f.x.array for f in functions}
        self.arrays = {name: np.empty_like(values) for name, values in self._sources.items()}

    def save(self) -> None:
        self._history = History(**vars(self._state.history))
        for name, values in self._sources.items():
            self.arrays[name][:] = values

    def restore(self) -> None:
        self._state.history = self._history
        for name, values in self._sources.items():
            values[:] = self.arrays[name]
