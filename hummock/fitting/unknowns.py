"""What a fit changes, as a vector in which the first guess is 0 and the prior has unit variance."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hummock.cases.description import Description
from hummock.fitting.smooth import Bumps
from hummock.gradients.result import Gradient
from hummock.observations.sea import Sea
from hummock.settings.case import SOURCES
from hummock.settings.fitting import CONSTANTS, CURRENT, USUAL, Fit

# In spreads: the bounds where none are given.
USUAL_BOUND = 3.0
# A field's length, as a share of the root of the sea's area, where none is given.
USUAL_LENGTH = 0.2
MOST_BUMPS = 10_000
# In spreads of the prior.
LARGEST_UNIT = 10.0


@dataclass(frozen=True)
class Constant:
    """`spread` is added to the `first` guess, or else to its logarithm."""

    name: str
    first: float
    added: bool
    spread: float
    low: float
    high: float

    @classmethod
    def of(cls, case: Description, settings: Fit, name: str) -> "Constant":
        prior, first, key = CONSTANTS[name], case[f"physics.{name}"], f"physics.{name}"
        if first is None or not (first or prior.added):
            given = "a file" if case.section(key).get("file") else "no value" if first is None else "0"
            case.refuse(key, f"a fit starts from a positive constant, and this case gives it {given}")
        spread = (settings.spread or {}).get(name, prior.spread)
        free = cls(name, first, prior.added, spread if prior.added else math.log(spread), *prior.limits)
        low, high = (settings.bounds or {}).get(name, (free.value(-USUAL_BOUND), free.value(USUAL_BOUND)))
        if not low <= first <= high:
            case.refuse(
                "fit.bounds", f"{name} starts at {first:g}, which is not between {low:g} and {high:g}"
            )
        return cls(name, first, free.added, free.spread, low, high)

    def value(self, unknown: Any) -> Any:
        change = self.spread * unknown
        return np.clip(
            self.first + change if self.added else self.first * np.exp(change), self.low, self.high
        )

    def slope(self, unknown: Any) -> Any:
        return self.spread * (1.0 if self.added else self.value(unknown))

    @property
    def bounds(self) -> tuple[float, float]:
        """Those of its unknown."""
        with np.errstate(divide="ignore"):
            ends = np.array([self.low, self.high])
            low, high = (ends - self.first if self.added else np.log(ends / self.first)) / self.spread
        return float(low), float(high)


class Unknowns:
    """The `constants` come first, and then the weights of each field's bumps.

    A field of `Physics` is among the constants too, for its mean. The current has no such mean.
    """

    def __init__(self, case: Description, settings: Fit) -> None:
        self._case, self._settings, self.fields = case, settings, tuple(settings.fields or ())
        self.names = list(
            dict.fromkeys([*(settings.constants or (() if self.fields else USUAL)), *self.fields])
        )
        self.constants = {name: Constant.of(case, settings, name) for name in self.names if name != CURRENT}
        for key in ("bounds", "spread"):
            if idle := [name for name in getattr(settings, key) or () if name not in self.constants]:
                case.refuse(f"fit.{key}", f"{idle[0]} is not among fit.constants or fit.fields")
        if CURRENT in self.fields and any(np.any(case[f"ocean.{key}"]) for key in SOURCES):
            case.refuse(
                "fit.fields", "a fitted current takes the place of the case's own; remove that from [ocean]"
            )
        self.bounds = [each.bounds for each in self.constants.values()]

    def cover(self, sea: Sea) -> None:
        """Give the fields their bumps. Collective."""
        if not self.fields:
            return
        *centroids, areas = sea.comm.bcast([sea.whole.get(f"face_{name}") for name in ("x", "y", "area")])
        length = self._settings.length or USUAL_LENGTH * math.sqrt(areas.sum())
        if length < (least := math.sqrt(areas.sum() / min(MOST_BUMPS, len(areas)))):
            cause = f"is {length / 1e3:.3g} km, but on this mesh must be over {least / 1e3:.3g} km"
            self._case.refuse("fit.length", cause)
        self.bumps = Bumps(sea.domain, np.array(centroids), length)
        self.bounds += [(-math.inf, math.inf)] * (len(self.fields) * self.bumps.count)

    def _weights(self, name: str) -> slice:
        first = len(self.constants) + self.fields.index(name) * self.bumps.count
        return slice(first, first + self.bumps.count)

    def _worth(self, name: str) -> float:
        """What a unit weight of a bump is, in m/s or in spreads of the field's mean."""
        if name == CURRENT:
            return self._settings.ocean_speed
        return math.log(self._settings.field_spread) / self.constants[name].spread

    def field(self, name: str, unknowns: np.ndarray, x: np.ndarray) -> np.ndarray:
        weights = self._worth(name) * unknowns[self._weights(name)]
        if name == CURRENT:
            return np.array([part @ weights for part in self.bumps.currents(x)])
        mean = unknowns[list(self.constants).index(name)]
        return self.constants[name].value(mean + self.bumps.at(x) @ weights)

    def units(self, slopes: np.ndarray) -> np.ndarray:
        """For the optimiser, from the first slopes. A bump sees few observations, so it needs long steps."""
        units, steepest = np.ones_like(slopes), np.linalg.norm(slopes[: len(self.constants)])
        for name in self.fields:
            own = np.linalg.norm(slopes[self._weights(name)])
            units[self._weights(name)] = np.clip(steepest / (own or 1.0), 1.0, LARGEST_UNIT)
        return units

    def values(self, unknowns: np.ndarray) -> dict[str, float]:
        """The constants, and the fields' means."""
        pairs = zip(self.constants.items(), unknowns, strict=False)
        return {name: float(each.value(x)) for (name, each), x in pairs}

    def slopes(self, unknowns: np.ndarray, gradient: Gradient) -> np.ndarray:
        """From the derivatives by the constants and the fields' values to those by the unknowns."""
        slopes = np.zeros_like(unknowns)
        for n, (name, constant) in enumerate(self.constants.items()):
            if name not in self.fields:
                slopes[n] = gradient[name] * constant.slope(unknowns[n])
                continue
            values = self.field(name, unknowns, x := gradient.points[name])
            free = (constant.low < values) & (values < constant.high)
            by_point = gradient[name] * constant.spread * values * free
            slopes[n], slopes[self._weights(name)] = (
                by_point.sum(),
                self._worth(name) * (by_point @ self.bumps.at(x)),
            )
        if CURRENT in self.fields:
            parts = zip(gradient[CURRENT], self.bumps.currents(gradient.points[CURRENT]), strict=True)
            slopes[self._weights(CURRENT)] = self._worth(CURRENT) * sum(slope @ part for slope, part in parts)
        return slopes
