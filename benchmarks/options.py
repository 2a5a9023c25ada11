"""What the options add to a step, what open water saves, and how fast the Arctic runs."""

import json
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from contenders import (
    MEDIUM,
    SMALL,
    SUBCYCLES,
    WIDTH,
    Stopwatch,
    alternate,
    cyclone,
    resolution_for,
    seconds,
    show,
    tool,
    unmeasured,
)
from mpi4py import MPI

import numpy as np

import hummock

ROOT = Path(__file__).parent.parent
DATA = ROOT.parent / "shared/data"
WINTER = {"air_temperature": "-25 degC", "humidity": 4e-4, "shortwave": 50, "longwave": 180, "snowfall": 3e-6}


def _built(overrides: dict[str, Any], **arguments: Any) -> Any:
    case = hummock.load_case("cyclone", {"mesh.resolution": resolution_for(MEDIUM)} | overrides)
    return unmeasured(case.model(MPI.COMM_SELF, **{"solver": hummock.MEVP(subcycles=SUBCYCLES)} | arguments))


def writers(rounds: int) -> None:
    """Means of all fields, and 200 buoys that are stored every hour, over two hours of the cyclone."""

    def share(solver: hummock.MEVP, buoys: Path) -> float:
        model, ends = cyclone(SMALL, solver=solver), []
        model.core.step = stepping = Stopwatch(model.core.step)
        model.run(
            "2 h",
            buoys.parent / "run",
            overwrite=True,
            progress=False,
            contents=hummock.Output(mean=True),
            drifters=buoys,
            after_step=lambda _: ends.append(time.perf_counter() - stepping.seconds),
        )
        # All that happens between the steps counts.
        return 100 * (ends[-1] - ends[0]) / (len(ends) - 1) / (stepping.seconds / len(ends))

    with tempfile.TemporaryDirectory() as folder:
        buoys, places = Path(folder) / "buoys.csv", np.random.default_rng(0).uniform(0, WIDTH, (200, 2))
        np.savetxt(buoys, places, delimiter=",", header="x,y", comments="")
        timers: dict[str, Callable[[], float]] = {
            "the default step": partial(share, hummock.MEVP(), buoys),
            f"a step of {SUBCYCLES} subcycles": partial(share, hummock.MEVP(subcycles=SUBCYCLES), buoys),
        }
        for name, values in alternate(timers, rounds).items():
            show(f"means and drifters, as a share of {name}", values, "%")


def seasonal(rounds: int) -> None:
    """Each step is measured against its own subcycles, which cancels the changing speed of the machine."""

    def against_subcycles(model: Any) -> Callable[[], float]:
        model.core.momentum.fused.adapt = inside = Stopwatch(model.core.momentum.fused.adapt)

        def measure() -> float:
            inside.seconds = 0.0
            return sum(seconds(model.step, 0) for _ in range(3)) / inside.seconds

        return measure

    weather = {f"{name}.value": value for name, value in WINTER.items()}
    ages = {f"age{n}": hummock.Tracer(initial=lambda x: x[0] / WIDTH) for n in range(3)}
    second = {"transport.scheme": "second-order"}
    models = {
        "plain": _built({}),
        "thermodynamics": _built(weather | {"thermodynamics.enabled": True, "snow.value": 0.05}),
        "second-order transport of h, A and a tracer": _built(second, tracers={"age": ages["age0"]}),
        "second-order transport of h, A and three tracers": _built(second, tracers=ages),
    }
    results = alternate({name: against_subcycles(model) for name, model in models.items()}, 3 * rounds)
    for name in list(models)[1:]:
        show(f"{name} adds", 100 * (results[name] / results["plain"] - 1), "%")


def open_water(rounds: int) -> None:
    def floe(x: np.ndarray) -> np.ndarray:
        return np.pi * ((x[0] - WIDTH / 2) ** 2 + (x[1] - WIDTH / 2) ** 2) < 0.2 * WIDTH**2

    def scattered(x: np.ndarray) -> np.ndarray:
        return floe(4 * x % WIDTH)

    covers = {"covered": 1.0, "one floe": floe, "16 floes": scattered}
    models = {name: _built({}, concentration=cover, thickness=0.3) for name, cover in covers.items()}
    for model in models.values():
        model.run("1 h", progress=False)  # so that the ice has spread its traces
    results = alternate({name: partial(seconds, model.step) for name, model in models.items()}, 9 * rounds)
    for name in list(covers)[1:]:
        show(f"80% open water, {name}, against a covered sea", 100 * results[name] / results["covered"], "%")

    # The general path passes over no cell.
    skipping, whole = (
        _built({"mesh.resolution": "8 km"}, concentration=floe, thickness=0.3, solver=solver)
        for solver in (hummock.MEVP(), hummock.MEVP(backend="petsc"))
    )
    ours, theirs = (m.run("1 h", progress=False) and m.snapshot() for m in (skipping, whole))
    cover = np.bincount(theirs["face_edges"].ravel(), np.repeat(theirs["concentration"], 3))
    error, size = (
        (cover * (u**2 + v**2)).sum()
        for u, v in ((ours["u"] - theirs["u"], ours["v"] - theirs["v"]), (theirs["u"], theirs["v"]))
    )
    show("the floe's velocity after an hour, from that without passing over", np.sqrt(error / size), "")


def arctic(rounds: int) -> None:
    """The demos' cases on 25 km cells, on 2 ranks."""
    if not DATA.is_dir():
        print(f"the Arctic is left out; it needs the files of docs/real-data.md in {DATA}")
        return
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder = Path(name)
        (folder / "data").symlink_to(DATA)
        (folder / "hindcast-ocean.nc").symlink_to(ROOT / "demos/hindcast-ocean.nc")
        land, days = DATA / "coast/ne_50m_land.json", 5
        brittle = ["brittle.enabled=true"]
        for case, latitude, keys in (
            ("hindcast", 66.5, []),
            ("hindcast", 66.5, brittle),
            ("hindcast", 66.5, [*brittle, "time.subcycle=3.6s"]),
            ("seasons", 60, []),
        ):
            hummock.mesh_coastline(land, folder / "sea.msh", resolution=25e3, cut_latitude=latitude)
            text = (ROOT / f"demos/{case}.toml").read_text()
            (folder / "case.toml").write_text(text)
            run = [tool("hummock"), "run", "case.toml", "--output", case, "--overwrite"]
            run += [f"--set=time.duration={days} d", *(f"--set={key}" for key in keys)]
            # The demo makes its own mask, whose values do not change the cost.
            run += ["--set=restoring_mask.value=0"] if case == "seasons" else []
            subprocess.run(
                [tool("mpirun"), "-n", "2", *run], cwd=folder, check=True, stdout=subprocess.DEVNULL
            )
            summary = json.loads((folder / case / "summary.json").read_text())
            note = f"{summary['edges']} edges, {summary['mean_subcycles']:.0f} subcycles a step {keys or ''}"
            speed = days / 365 / (summary["stepping_seconds"] / 86400)
            show(f"the first {days} days of {case}.toml at 25 km", speed, "y/d", note)
