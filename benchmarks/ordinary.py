"""Seven everyday situations in which a lagging solver goes wrong. The tests use small versions.

Each starts from rest, with transport. `coarse` multiplies the size of the cells.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import hummock

NORTH_SEA = Path(__file__).resolve().parents[2] / "shared/data/gmsh/north_sea.msh"
type Snapshot = dict[str, np.ndarray]


@dataclass(frozen=True)
class Situation:
    steps: int
    arguments: dict[str, Any]

    def model(self, **changes: Any) -> Any:
        return hummock.Model(**self.arguments | changes)

    def run(self, **changes: Any) -> tuple[dict[str, Any], Snapshot]:
        model = self.model(**changes)
        return model.run(self.steps * model.time_step, progress=False), model.snapshot()


def storm(
    start: float, radius: float, peak: float, speed: float
) -> Callable[[np.ndarray, float], np.ndarray]:
    """A cyclone on the diagonal x = y, with its `peak` wind at `radius`, 72° from the inward direction."""

    def wind(x: np.ndarray, t: float) -> np.ndarray:
        offset = (x[0] + 1j * x[1] - (1 + 1j) * (start + speed * t)) / radius
        velocity = -peak * np.exp(1 - abs(offset) - 0.4j * np.pi) * offset
        return np.array([velocity.real, velocity.imag])

    return wind


def pack(coarse: float = 1, **physics: Any) -> Situation:
    """A storm over a basin of thick, compact ice."""
    arguments = {
        "mesh": hummock.rectangle(1024e3, 1024e3, 25e3 * coarse),
        "forcing": hummock.Forcing(wind=storm(360e3, 300e3, 17, 7)),
        "thickness": lambda x: 2 + 0.3 * np.sin(1e-5 * x[0]),
        "physics": hummock.Physics(**physics),
        "time_step": 1800,
    }
    return Situation(24, arguments)


def replacement(coarse: float = 1) -> Situation:
    """The same with replacement pressure."""
    return pack(coarse, replacement_pressure=True)


def coast(coarse: float = 1) -> Situation:
    """A gale towards the end of a bay, which the ice withstands."""
    mesh = hummock.rectangle(100e3, 40e3, 4e3 * coarse)
    return Situation(144, {"mesh": mesh, "forcing": hummock.Forcing(wind=(20, 0))})


def strait(coarse: float = 1) -> Situation:
    """Landfast ice in a strait with open ends."""
    arguments = {
        "mesh": hummock.rectangle(200e3, 40e3, 5e3 * coarse),
        "forcing": hummock.Forcing(wind=(16, 0)),
        "thickness": 2,
        "open_boundaries": ["west", "east"],
        "transport": hummock.Transport(inflow_thickness=2, inflow_concentration=1),
    }
    return Situation(36, arguments)


def fine(coarse: float = 1) -> Situation:
    """A small storm on 2 km cells."""
    mesh, forcing = (
        hummock.rectangle(128e3, 128e3, 2e3 * coarse),
        hummock.Forcing(wind=storm(47e3, 33e3, 17, 4)),
    )
    return Situation(12, {"mesh": mesh, "forcing": forcing, "thickness": 0.5})


def north_sea() -> Situation:
    """A veering wind on a real mesh, with cells from 0.5 to 44 km."""
    forcing = hummock.Forcing(wind=lambda x, t: (10 * np.cos(t / 3e4), 10 * np.sin(t / 3e4)))
    return Situation(12, {"mesh": hummock.read_mesh(NORTH_SEA), "forcing": forcing})


def floe(coarse: float = 1) -> Situation:
    """A floe 180 km across, blown through open water into a coast."""

    def cover(x: np.ndarray) -> np.ndarray:
        return np.where(np.hypot(x[0] - 220e3, x[1] - 150e3) < 90e3, 1.0, 0.0)

    arguments = {
        "mesh": hummock.rectangle(300e3, 300e3, 8e3 * coarse),
        "forcing": hummock.Forcing(wind=(10, 3)),
        "thickness": lambda x: 2 * cover(x),
        "concentration": cover,
        "physics": hummock.Physics(drag_times_concentration=True),
        "time_step": 1800,
    }
    return Situation(24, arguments)


SITUATIONS: dict[str, Callable[..., Situation]] = {
    f.__name__: f for f in (pack, replacement, coast, strait, fine, north_sea, floe)
}


def error(found: Snapshot, right: Snapshot) -> float:
    """The relative L² distance of two velocities over the ice, with speeds under 1 mm/s counted as that."""
    weights, edges = right["face_area"] * right["concentration"], right["face_edges"]

    def mean_square(u: np.ndarray, v: np.ndarray) -> float:
        return float(np.average((u**2 + v**2)[edges].mean(axis=1), weights=weights))

    size = max(mean_square(right["u"], right["v"]), 1e-3**2)
    return (mean_square(found["u"] - right["u"], found["v"] - right["v"]) / size) ** 0.5
