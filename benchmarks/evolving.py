"""Six everyday situations in which long steps go wrong, for the benchmark and the tests.

Run as a script, it reads a name and a step on each line, and answers with the seconds of that run's steps.
For that it needs nothing that the release of cd96a84 lacks, so that it can time that too.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

from ordinary import Snapshot, error, floe, storm

import numpy as np

import hummock

LOOSE = {"physics": hummock.Physics(drag_times_concentration=True)}
RECORDS = 4


def _box(width: float, height: float, side: float, wind: Any, **more: Any) -> dict[str, Any]:
    mesh = hummock.rectangle(1e3 * width, 1e3 * height, 1e3 * side)
    return {"mesh": mesh, "forcing": hummock.Forcing(wind=wind), **more}


def _veering(x: np.ndarray, t: float) -> tuple[float, float]:
    return 12 * np.cos(t / 4e4), 12 * np.sin(t / 4e4)


# Each one's hours, and its model's arguments.
EVOLVING: dict[str, tuple[int, Callable[[], dict[str, Any]]]] = {
    "front": (16, lambda: _box(100, 20, 2, (12, 0), thickness=0.8, concentration=0.8, **LOOSE)),
    "loose": (16, lambda: _box(160, 160, 5, _veering, concentration=0.9, **LOOSE)),
    "storm": (12, lambda: _box(128, 128, 4, storm(47e3, 33e3, 17, 1), thickness=0.5)),
    "pack": (16, lambda: _box(1024, 1024, 32, storm(360e3, 300e3, 17, 4), thickness=2)),
    "floe": (12, lambda: floe().arguments),
    "coast": (12, lambda: _box(100, 40, 4, (20, 0))),
}


def follow(name: str, step: float, **changes: Any) -> tuple[Any, float, dict[float, Snapshot]]:
    """The model after its run, the seconds in its steps, and the fields at each whole hour that it met."""
    hours, arguments = EVOLVING[name]
    changes["time_step"] = step
    model, spent, fields = hummock.Model(**arguments() | changes), 0.0, {}
    while model.time + step <= 3600 * hours:
        began = time.perf_counter()
        model.step()
        spent += time.perf_counter() - began
        if model.time % 3600 == 0:
            fields[model.time / 3600] = model.snapshot()
    return model, spent, fields


def converged(name: str) -> dict[float, Snapshot]:
    """The undivided scheme, in steps so short that it is within about 0.1% of their limit."""
    return follow(name, 20, solver=hummock.MEVP(accuracy=3e-4), substeps=1)[2]


def distance(found: dict[float, Snapshot], right: dict[float, Snapshot]) -> float:
    """The rms error at the ends of the run's quarters, as far as its steps met them."""
    hours = [hour for hour in found if RECORDS * hour % max(right) == 0]
    return float(np.sqrt(np.mean([error(found[hour], right[hour]) ** 2 for hour in hours])))


if __name__ == "__main__":
    for line in sys.stdin:
        name, step = line.split()
        print(follow(name, float(step))[1], flush=True)
