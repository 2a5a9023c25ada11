"""The analytic fields of the built-in cases, stretched over a mesh's bounding box."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hummock.inputs.forcing import FunctionReader, Reader, Sites, Source

DAY = 86400.0


@dataclass(frozen=True)
class Box:
    """A bounding box."""

    corner: tuple[float, float]
    size: tuple[float, float]

    def offset(self, x: np.ndarray) -> np.ndarray:
        return x - np.array(self.corner)[:, None]

    def fraction(self, x: np.ndarray) -> np.ndarray:
        return self.offset(x) / np.array(self.size)[:, None]


# Each takes the sites, the box and its own parameters, and returns the field as a function of t.
type Field = Callable[[float], Any]


def gyre(x: np.ndarray, box: Box, speed: float) -> Field:
    """v_w = U (2y/L − 1, 1 − 2x/L)."""
    s = box.fraction(x)
    return lambda t: (speed * (2 * s[1] - 1), speed * (1 - 2 * s[0]))


def box_wind(x: np.ndarray, box: Box, period: float) -> Field:
    """Both components are 5 + (sin(2πt/T) − 3) sin(2πx/L) sin(2πy/L)."""
    shape = np.sin(2 * np.pi * box.fraction(x)).prod(axis=0)
    return lambda t: [5 + (math.sin(2 * math.pi * t / period) - 3) * shape] * 2


def cyclone(x: np.ndarray, box: Box) -> Field:
    """v_a = −3e-4 exp(−r / 100 km) R(−72°) (X, Y), about a centre that moves 51.2 km a day in x and y."""
    cos, sin = math.cos(math.radians(72)), math.sin(math.radians(72))

    def turned(X: Any, Y: Any) -> np.ndarray:
        return -3e-4 * np.array([X * cos + Y * sin, Y * cos - X * sin])

    start = turned(*(box.offset(x) - np.array(box.size)[:, None] / 2))

    def wind(t: float) -> np.ndarray:
        moved = 51.2e3 * t / DAY
        v = start - turned(moved, moved)[:, None]
        decay = v[0] * v[0]
        decay += v[1] * v[1]
        np.sqrt(decay, out=decay)
        decay *= -1 / (3e-4 * 1e5)
        v *= np.exp(decay, out=decay)
        return v

    return wind


def ramp(x: np.ndarray, box: Box) -> Field:
    """A = x/L."""
    return lambda t: box.fraction(x)[0]


def ripples(x: np.ndarray, box: Box) -> Field:
    """h = 0.3 + 0.005 (sin(6e-5 x) + sin(3e-5 y))."""
    X, Y = box.offset(x)
    return lambda t: 0.3 + 0.005 * (np.sin(6e-5 * X) + np.sin(3e-5 * Y))


PATTERNS: dict[str, Callable[..., Field]] = {
    "gyre": gyre,
    "box": box_wind,
    "cyclone": cyclone,
    "ramp": ramp,
    "ripples": ripples,
}


@dataclass(frozen=True)
class Pattern(Source):
    name: str
    box: Box
    parameters: tuple[float, ...] = ()

    def bind(self, sites: Sites) -> Reader:
        field = PATTERNS[self.name](sites.x, self.box, *self.parameters)
        return FunctionReader(
            lambda x, t: field(t), sites, f"the pattern {self.name}", sites.quantity != "wind"
        )

    def describe(self) -> str:
        return " ".join([self.name, *map(str, self.parameters)])
