"""What brittle ice costs, against viscous-plastic ice."""

from collections.abc import Callable
from typing import Any

from contenders import SMALL, Stopwatch, alternate, cyclone, edge_count, seconds, show

import numpy as np

import hummock


def _timer(model: Any, kernel: Any, method: str) -> Callable[[], Any]:
    """The ns for each edge and subcycle of a step: those in its subcycles, and all of them."""
    setattr(kernel, method, watch := Stopwatch(getattr(kernel, method)))

    def measure() -> Any:
        watch.seconds = 0.0
        whole = seconds(model.step, 0)
        return 1e9 * np.array([watch.seconds, whole]) / model.convergence.iterations / edge_count(model)

    return measure


def brittle(rounds: int) -> None:
    """Steps of the cyclone at 60,000 edges, after it has broken the ice, with as many subcycles each."""
    for space in ("CR", "P1"):
        broken = cyclone(SMALL, None, hummock.MEVP(), brittle_enabled=True, discretisation_space=space)
        broken.run("3 h", progress=False)
        solver = hummock.MEVP(subcycles=broken.convergence.iterations)
        plastic = cyclone(SMALL, None, solver, discretisation_space=space)
        plastic.run("20 min", progress=False)
        timers = {
            "brittle": _timer(broken, broken.core.momentum.elastic, "subcycle"),
            "adaptive": _timer(plastic, plastic.core.momentum.fused, "adapt"),
        }
        results = alternate(timers, 9 * rounds)
        for name, values in results.items():
            show(f"{space}, {name}: a subcycle, per edge", values[:, 0], "ns")
        inside, whole = (results["brittle"] / results["adaptive"]).T
        show(f"{space}: a brittle subcycle against an adaptive one", inside, "times")
        show(f"  whole steps of {solver.subcycles} subcycles", whole, "times")
