"""What a gradient costs in time and in memory, and how far it is from central differences."""

import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from scipy.spatial import Delaunay

import hummock
from hummock.solvers.grid.assembly import integral

L = 200e3
CONSTANTS = ("ice_strength", "air_drag", "water_drag", "strength_decay", "ellipse_ratio")
EVERYTHING = (*CONSTANTS, "turning_angle", "thickness", "concentration", "wind", "ocean")
SEAS = ("pack", "coast", "strait", "floe")
# The share by which the differences change each constant. A smaller one would measure the solves' own errors.
CHANGE = 0.03
# That of the cyclone with 20,000 edges.
RESOLUTION = "6.7 km"
WINTER = {"air_temperature": 250, "humidity": 3e-4, "shortwave": 0, "longwave": 170}


def cost(state: Any) -> ufl.Form:
    """The ice's mean square speed, and how far its volume has got."""
    x = ufl.SpatialCoordinate(state.thickness.function_space.mesh)
    moment = state.thickness * (x[0] + x[1] / 2) / L
    return state.concentration * (100 * state.velocity**2 + moment) / L**2 * ufl.dx


def _mesh(count: int, neck: float) -> Any:
    """An irregular square, or a strait whose neck is this much narrower."""
    generator, side = np.random.default_rng(0), np.linspace(0, 1, count + 1)
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    nodes = grid + generator.uniform(-0.3, 0.3, grid.shape) / count * ((grid > 0) & (grid < 1))
    x, y = nodes.T
    x = 0.5 + (x - 0.5) * (1 - neck * np.exp(-(((y - 0.4) / 0.2) ** 2)))
    tags = {"south": lambda x: x[1] < 1}
    return hummock.from_arrays(
        L * np.column_stack([x, y]), Delaunay(nodes).simplices, MPI.COMM_SELF, tags=tags
    )


def sea(name: str, count: int = 20, physics: dict[str, float] | None = None, **arguments: Any) -> Any:
    """Pack ice, a gale onto a coast, ice that is blown through a strait, or a floe in open water."""

    def disc(x: np.ndarray) -> np.ndarray:
        return np.hypot(x[0] / L - 0.4, x[1] / L - 0.5) < 0.2

    swirling = hummock.Forcing(
        wind=lambda x, t: (12 * np.sin(3 * x[1] / L + t / 5e3), 9 * np.cos(4 * x[0] / L) - 2),
        ocean=hummock.Steady(lambda x: (0.1 * (2 * x[1] / L - 1), 0.1 * (1 - 2 * x[0] / L))),
    )
    settings: dict[str, dict[str, Any]] = {
        "pack": {
            "forcing": swirling,
            "thickness": lambda x: 1 + 0.5 * np.sin(5 * x[0] / L) * np.cos(3 * x[1] / L),
            "concentration": lambda x: 0.9 + 0.1 * np.cos(4 * x[1] / L),
        },
        "coast": {"forcing": hummock.Forcing(wind=(20, 5)), "thickness": 0.7, "concentration": 0.95},
        "strait": {
            "forcing": hummock.Forcing(wind=(2, -15)),
            "thickness": 0.7,
            "concentration": 0.97,
            "open_boundaries": ["south"],
        },
        "floe": {
            "forcing": swirling,
            "thickness": lambda x: 1.0 * disc(x),
            "concentration": lambda x: 0.98 * disc(x),
        },
    }
    chosen: dict[str, Any] = {"drag_times_concentration": name == "floe"} | (physics or {})
    own: dict[str, Any] = settings[name] | {"physics": hummock.Physics(**chosen), "time_step": 3600}
    return hummock.Model(_mesh(count, 0.7 * (name == "strait")), **own | arguments)


def differences(
    name: str, until: str, constants: Iterable[str] = CONSTANTS, **arguments: Any
) -> dict[str, float]:
    """Central ones of the cost, by the logarithm of each constant."""

    def value(constant: str, factor: float) -> float:
        model = sea(name, physics={constant: factor * getattr(hummock.Physics(), constant)}, **arguments)
        model.run(until, progress=False)
        return integral(cost(model.state), model.comm)()

    return {each: (value(each, 1 + CHANGE) - value(each, 1 - CHANGE)) / (2 * CHANGE) for each in constants}


def errors(model: Any, until: str, expected: dict[str, float], **options: Any) -> dict[str, float]:
    """The gradient's, relative to those differences."""
    gradient = model.gradient(cost, until, list(expected), **options)
    return {
        name: gradient[name] * getattr(model.physics, name) / slope - 1 for name, slope in expected.items()
    }


def _row(label: str, model: Any, until: str, expected: dict[str, float], **options: Any) -> None:
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = errors(model, until, expected, **options)
    warned = any(each.category is hummock.GradientWarning for each in caught)
    print(
        f"{label:44}" + "".join(f"{100 * error:+16.1f}" for error in found.values()) + "  warned" * warned,
        flush=True,
    )


def gradient_errors(rounds: int) -> None:
    """The gradient against central differences of 3%, in percent."""
    warnings.simplefilter("ignore")
    print(f"{'':44}" + "".join(f"{name:>16}" for name in CONSTANTS))
    second_order = {"transport": hummock.Transport(scheme="second-order")}
    runs: list[tuple[str, str, dict[str, Any]]] = [
        *((name, "12 h", {}) for name in SEAS),
        *((name, "12 h", {"count": 32}) for name in SEAS),
        *((name, "12 h", second_order) for name in SEAS),
        ("pack", "12 h", {"space": "P1"}),
        ("pack", "12 h", {"space": "P2", "count": 10}),
        ("pack", "4 d", {}),
        ("pack", "4 d", second_order),
        ("coast", "3 d", {"count": 48}),
        ("coast", "2 d", {"count": 32, "substeps": 1}),
    ]
    for name, until, arguments in runs:
        words = [
            "second order" if key == "transport" else f"{key} {value}" for key, value in arguments.items()
        ]
        expected, label = differences(name, until, **arguments), ", ".join([name, until, *words])
        print(f"{label:44}" + "".join(f"{slope:16.3f}" for slope in expected.values()))
        _row("  by default", sea(name, **arguments), until, expected)
        if not arguments or (name == "coast" and until != "12 h"):
            for damping in (False, True):
                _row(f"  damping={damping}", sea(name, **arguments), until, expected, damping=damping)
        if not arguments and until == "12 h":
            _row("  direct=True", sea(name), until, expected, direct=True)


def _cyclone(overrides: dict[str, Any]) -> Any:
    return hummock.load_case("cyclone", {"mesh.resolution": RESOLUTION} | overrides).model(MPI.COMM_SELF)


def _seconds(action: Callable[[], object]) -> float:
    began = time.perf_counter()
    action()
    return time.perf_counter() - began


def _peak(until: str) -> float:
    """In MB, of a process that takes one gradient."""
    return float(subprocess.run([sys.executable, __file__, until], capture_output=True, check=True).stdout)


def gradient_cost(rounds: int) -> None:
    """A gradient of the cyclone at 20,000 edges, against a run that writes nothing."""
    heat = {f"{name}.value": value for name, value in WINTER.items()} | {"thermodynamics.enabled": True}
    hourly = {"time.step": "1 h"}
    runs: dict[str, tuple[str, dict[str, Any], Iterable[str]]] = {
        "one control": ("12 h", {}, ["ice_strength"]),
        "ten controls": ("12 h", {}, EVERYTHING),
        "ten, in steps of 1 h": ("1 d", hourly, EVERYTHING),
        "ten, second order and thermodynamics": (
            "12 h",
            heat | {"transport.scheme": "second-order"},
            EVERYTHING,
        ),
        "ten, long enough to be run twice": ("4 d", {}, EVERYTHING),
    }
    for label, (until, overrides, controls) in runs.items():
        _cyclone(overrides).gradient(cost, "2 min", controls)
        ratios = []
        for _ in range(rounds):
            model = _cyclone(overrides)
            back = _seconds(lambda: model.gradient(cost, until, controls))  # noqa: B023
            ratios.append(back / _seconds(lambda: model.run(until, progress=False)))  # noqa: B023
        print(
            f"{label:40}{np.median(ratios):5.1f} runs, from {min(ratios):.1f} to {max(ratios):.1f}",
            flush=True,
        )
    short, long = _peak("9.6 h"), _peak("4 d")
    print(f"the peak of memory is {short:.0f} MB for 288 steps, and {long / short:.2f} times that for 2,880")


if __name__ == "__main__":
    _cyclone({}).gradient(cost, sys.argv[1], EVERYTHING)
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
