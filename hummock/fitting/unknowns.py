"""What a fit changes, as a vector in which the first guess is 0 and the prior has unit variance."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from hummock.cases.description import Description
from hummock.fitting.smooth import Bumps
from hummock.gradients.result import Gradient
from hummock.inputs.forcing import Steady
from hummock.observations.sea import Sea
from hummock.settings.fitting import CONSTANTS, USUAL, Fit

# In spreads: the bounds where none are given.
USUAL_BOUND = 3.0
# A field's length, as a share of the root of the sea's area, where none is given.
USUAL_LENGTH = 0.2
MOST_BUMPS = 10_000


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
    """The `constants` come first. One that is among the `fields` is its mean, and its bumps' weights follow."""

    def __init__(self, case: Description, settings: Fit) -> None:
        self._case, self._settings, self.fields = case, settings, tuple(settings.fields or ())
        names = dict.fromkeys([*(settings.constants or (() if self.fields else USUAL)), *self.fields])
        for key in ("bounds", "spread"):
            if idle := [name for name in getattr(settings, key) or () if name not in names]:
                case.refuse(f"fit.{key}", f"{idle[0]} is not among fit.constants or fit.fields")
        self.constants = {name: Constant.of(case, settings, name) for name in names}
        self.bounds = [each.bounds for each in self.constants.values()]

    def cover(self, sea: Sea) -> None:
        """Give the fields their bumps. Collective."""
        if not self.fields:
            return
        centroids, area = sea.comm.bcast(
            sea.whole and (np.array([sea.whole["face_x"], sea.whole["face_y"]]), sea.whole["face_area"].sum())
        )
        length = self._settings.length or USUAL_LENGTH * math.sqrt(area)
        if area > min(MOST_BUMPS, centroids.shape[1]) * length**2:
            least = math.sqrt(area / min(MOST_BUMPS, centroids.shape[1]))
            self._case.refuse(
                "fit.length", f"is {length / 1e3:.3g} km, but on this mesh must be over {least / 1e3:.3g} km"
            )
        self.bumps = Bumps(sea.domain, centroids, length)
        self.bounds += [(-math.inf, math.inf)] * (len(self.fields) * self.bumps.count)

    def _places(self, name: str) -> tuple[int, slice, float]:
        """Those of a field's mean and of its bumps, and what a bump's unit is worth in the mean's."""
        first = len(self.constants) + self.fields.index(name) * self.bumps.count
        worth = math.log(self._settings.field_spread) / self.constants[name].spread
        return list(self.constants).index(name), slice(first, first + self.bumps.count), worth

    def field(self, name: str, unknowns: np.ndarray, x: np.ndarray) -> np.ndarray:
        mean, bumps, worth = self._places(name)
        return self.constants[name].value(unknowns[mean] + worth * (self.bumps.at(x) @ unknowns[bumps]))

    def values(self, unknowns: np.ndarray) -> dict[str, float]:
        """The constants, and the fields' means."""
        return {
            name: float(each.value(x))
            for (name, each), x in zip(self.constants.items(), unknowns, strict=False)
        }

    def physics(self, unknowns: np.ndarray) -> dict[str, Any]:
        """As arguments of `Physics`."""
        return self.values(unknowns) | {
            name: Steady(partial(self.field, name, unknowns)) for name in self.fields
        }

    def slopes(self, unknowns: np.ndarray, gradient: Gradient) -> np.ndarray:
        """From the derivatives by the physics to those by the unknowns."""
        slopes = np.zeros_like(unknowns)
        for n, (name, constant) in enumerate(self.constants.items()):
            if name not in self.fields:
                slopes[n] = gradient[name] * constant.slope(unknowns[n])
                continue
            (_, bumps, worth), x = self._places(name), gradient.points[name]
            values = self.field(name, unknowns, x)
            by_point = (
                gradient[name]
                * constant.spread
                * values
                * ((constant.low < values) & (values < constant.high))
            )
            slopes[n], slopes[bumps] = by_point.sum(), worth * (self.bumps.at(x).T @ by_point)
        return slopes
