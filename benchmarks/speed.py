"""Measure every figure of docs/performance.md on the cyclone case.

Contenders take turns within one process, so that a busy machine slows them alike. A figure is the
median over the rounds, with the range in brackets. Name some sections to run only those.
"""

import argparse
import importlib.util
import json
import math
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

from contenders import (
    SUBCYCLES,
    alternate,
    assembling,
    cyclone,
    edge_count,
    resolution_for,
    seconds,
    veris_step,
    with_file_forcing,
)
from mpi4py import MPI

import numpy as np

import hummock
from hummock.solvers.fused import backend

SMALL, MEDIUM, LARGE = 60e3, 230e3, 2.3e6
# What one subcycle reads or writes of each cell and edge, in bytes: see kernel.h.
CELL_BYTES = 8 * (4 + 1 + 1 + 1 + 3 + 1 + 8) + 4 * 3
EDGE_BYTES = 8 * (4 * 2 + 4) + 4 * 2
WRITTEN_BYTES = 8 * (3 + 1 + 8) * 2 / 3 + 8 * 4
TOUCHED_BYTES = CELL_BYTES * 2 / 3 + EDGE_BYTES


def show(name: str, values: Any, unit: str, target: str = "") -> None:
    values = np.atleast_1d(values)
    spread = f"({values.min():.3g} to {values.max():.3g})" if len(values) > 1 else ""
    print(f"{name:58} {np.median(values):8.3g} {unit:6} {spread:20} {target}", flush=True)


def cost(model: Any) -> Callable[[], float]:
    """A timer of whole steps, in ns per edge and subcycle."""
    return lambda: 1e9 * seconds(model.step) / edge_count(model) / SUBCYCLES


def tool(name: str) -> str:
    return shutil.which(name, path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}") or name


def one_core(rounds: int) -> None:
    timers = {
        "assembling the forms": cost(assembling(SMALL)),
        "petsc": cost(cyclone(SMALL, solver_backend="petsc")),
        "fused": cost(cyclone(SMALL)),
    }
    # JAX would use every core that it is given.
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    if importlib.util.find_spec("veris"):
        step, points = veris_step(SMALL)
        timers["Veris"] = lambda: 1e9 * seconds(step) / points / SUBCYCLES
    else:
        print("Veris is left out; pip install -e '.[benchmark]' adds it")
    results = alternate(timers, rounds)
    os.sched_setaffinity(0, cores)
    for name, values in results.items():
        show(f"{name}, per velocity point and subcycle", values, "ns")
    show("fused against assembling", results["assembling the forms"] / results["fused"], "times", "target 30")
    show("petsc against assembling", results["assembling the forms"] / results["petsc"], "times", "target 3")
    if "Veris" in results:
        show("fused against Veris", results["Veris"] / results["fused"], "times", "target 7")


def overhead(rounds: int) -> None:
    def share(model: Any) -> Callable[[], float]:
        fused, inside = model._stepper.fused, [0.0]
        subcycle = fused.subcycle

        def timed(count: int) -> None:
            inside[0] += seconds(partial(subcycle, count), 0)

        def measure() -> float:
            # An hour, so that it includes reading a record.
            inside[0] = 0.0
            whole = sum(seconds(model.step, 0) for _ in range(30))
            return 100 * (1 - inside[0] / whole)

        fused.subcycle = timed
        return measure

    with tempfile.TemporaryDirectory() as folder:
        models = {"analytic": cyclone(SMALL), "file": with_file_forcing(SMALL, Path(folder))}
        for name, values in alternate({name: share(model) for name, model in models.items()}, rounds).items():
            show(f"all but the subcycles, {name} forcing", values, "%", "target 10")


def size(rounds: int) -> None:
    a, b = np.ones((2, 50_000_000))
    timers = {
        "medium": cost(cyclone(MEDIUM)),
        "large": cost(cyclone(LARGE)),
        "bandwidth": lambda: 3 * a.nbytes / seconds(lambda: np.add(a, b, out=a)) / 1e9,
    }
    results = alternate(timers, rounds)
    show("230,000 edges, per edge and subcycle", results["medium"], "ns")
    show("2.3 million edges, per edge and subcycle", results["large"], "ns")
    show(
        "cost per edge at 2.3 million against 230,000",
        results["large"] / results["medium"],
        "times",
        "target 1.5",
    )
    moved = TOUCHED_BYTES + WRITTEN_BYTES
    show("read and written back per edge and subcycle, counted", moved, "bytes")
    show("  of which from memory, once a wavefront", moved / backend.DEPTH_ALONE, "bytes")
    show("memory bandwidth of one core", results["bandwidth"], "GB/s")
    share = 100 * moved / results["large"] / results["bandwidth"]
    show("share of it at 2.3 million edges, without the wavefront", share, "%")
    show("  and with it", share / backend.DEPTH_ALONE, "%")


def ranks(rounds: int) -> None:
    command = [
        tool("mpirun"),
        "--bind-to",
        "core",
        "-n",
        "2",
        sys.executable,
        __file__,
        "--on-two-ranks",
        "--rounds",
        str(rounds),
    ]
    results = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    for edges, times in results.items():
        show(
            f"2 ranks against 1, {float(edges):,.0f} edges",
            np.divide(times["one"], times["two"]),
            "times",
            "target 1.7",
        )
        show("  two separate runs at once against 1", 2 * np.divide(times["one"], times["both"]), "times")
        show("  one exchange", 1e6 * np.array(times["exchange"]), "µs")

    # Fit an exchange as a latency plus a cost for each edge of the halo.
    small, medium = results.values()
    exchange = [float(np.median(times["exchange"])) for times in (small, medium)]
    per_halo_edge = max(0.0, (exchange[1] - exchange[0]) / (medium["halo"] - small["halo"]))
    per_edge = float(np.median(medium["both"])) / MEDIUM / SUBCYCLES
    show("computing, per edge and subcycle, both cores busy", 1e9 * per_edge, "ns")
    show("exchanging, per edge of the halo", 1e9 * per_halo_edge, "ns")
    print(
        "A model, not a measurement: the speed-up with square parts, 6 neighbours at 5 µs each, and 10 GB/s"
    )
    for edges in (LARGE, 10 * LARGE):
        speedups = {
            n: edges * per_edge / modelled_subcycle(edges / n, per_edge, per_halo_edge)
            for n in (10, 100, 1000)
        }
        print(
            f"  {edges:.2g} edges:", ", ".join(f"{value:.3g} on {n} ranks" for n, value in speedups.items())
        )


def modelled_subcycle(edges: float, per_edge: float, per_halo_edge: float) -> float:
    """The seconds of a subcycle on a rank with this many edges of its own."""
    depth, side = backend.depth_for(edges / 1.5), math.sqrt(edges / (2 * math.sqrt(3)))
    halo = edges * ((1 + 2 * depth * 0.93 / side) ** 2 - 1)
    exchange = 6 * 5e-6 + halo * (per_halo_edge + 8 * (4 + 4 * 2 / 3) / 10e9)
    return (edges + halo) * per_edge + exchange / depth


def on_two_ranks(rounds: int) -> None:
    comm = MPI.COMM_WORLD

    def timer(action: Callable[[], object], count: int, both: bool = True) -> Callable[[], float]:
        def measure() -> float:
            comm.barrier()
            began = time.perf_counter()
            for _ in range(count if both or comm.rank == 0 else 0):
                action()
            elapsed, waiting = time.perf_counter() - began, comm.Ibarrier()
            while not waiting.Test():  # an idle rank must not spin
                time.sleep(0.01)
            return comm.allreduce(elapsed, MPI.MAX) / count

        return measure

    results: dict[float, dict[str, Any]] = {}
    for edges in (SMALL, MEDIUM):
        alone, shared, count = cyclone(edges), cyclone(edges, comm), round(7e5 / edges)
        fused = shared._stepper.fused
        timers = {
            "one": timer(alone.step, count, both=False),
            "two": timer(shared.step, count),
            "both": timer(alone.step, count),
            "exchange": timer(fused.exchange, 200),
        }
        results[edges] = {name: values.tolist() for name, values in alternate(timers, 2 * rounds).items()}
        results[edges]["halo"] = fused.halo_edges
    if comm.rank == 0:
        print(json.dumps(results))


def _run(folder: str, *settings: str) -> list[str]:
    return [
        tool("hummock"),
        "run",
        "cyclone",
        "--output",
        folder,
        "--overwrite",
        *(f"--set={s}" for s in settings),
    ]


def memory(rounds: int) -> None:
    code = (
        "import re, sys, hummock.cli; status = hummock.cli.main(sys.argv[2:]); "
        "print(re.search('VmHWM.*', open('/proc/self/status').read())[0]); sys.exit(status)"
    )

    def peaks(*launcher: str) -> list[float]:
        with tempfile.TemporaryDirectory() as folder:
            run = _run(folder, f"mesh.resolution={resolution_for(LARGE)}", "time.duration=4 min")
            output = subprocess.run(
                [*launcher, sys.executable, "-c", code, *run], check=True, stdout=subprocess.PIPE, text=True
            )
            edges = json.loads((Path(folder) / "summary.json").read_text())["edges"]
        return sorted(1024 * int(size) / edges for size in re.findall(r"VmHWM:\s*(\d+)", output.stdout))

    show("peak memory per edge of a whole run at 2.3 million", peaks(), "bytes", "target 1000")
    other, root = peaks(tool("mpirun"), "-n", "2")
    show("what rank 0 of two needs more, per edge of the mesh", root - other, "bytes")


def start(rounds: int) -> None:
    def first_step() -> float:
        with tempfile.TemporaryDirectory() as folder:
            began = time.perf_counter()
            with subprocess.Popen(
                _run(folder, "time.duration=4 min"),
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                text=True,
            ) as process:
                assert process.stdout
                return [time.perf_counter() - began for line in process.stdout if line.startswith("step 1/")][
                    0
                ]

    usage = partial(subprocess.run, [tool("hummock"), "--help"], check=True, stdout=subprocess.DEVNULL)
    results = alternate({"run": first_step, "help": lambda: seconds(usage, 0)}, rounds)
    show("a second run finishes its first step", results["run"], "s", "target 3")
    show("--help", results["help"], "s", "target 0.3")


def solvers(rounds: int) -> None:
    choices = {
        "mEVP": hummock.MEVP(subcycles=200_000, tolerance=1e-4),
        "Newton, MUMPS": hummock.Newton(tolerance=1e-4),
        "Newton, GAMG": hummock.Newton(tolerance=1e-4, linear_solver="gamg"),
    }
    results = {}
    for km in (8, 4, 8 / math.sqrt(10)):
        case = hummock.load_case("cyclone", {"mesh.resolution": 1e3 * km})
        for name, solver in list(choices.items())[km < 4 :]:
            outcome = case.model(solver=solver).step()
            results[km, name] = outcome.seconds[-1]
            note = f"{outcome.iterations} iterations" + ", not converged" * (not outcome.converged)
            show(f"{name}: the first step to 1e-4 at {km:.2g} km", outcome.seconds[-1], "s", note)
    for name in list(choices)[1:]:
        show(f"{name}: ten times the edges", results[km, name] / results[8, name], "times")


if __name__ == "__main__":
    sections = {f.__name__: f for f in (one_core, overhead, ranks, size, memory, start, solvers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(sections))
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--on-two-ranks", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(sections):
        parser.error(f"no section {', '.join(unknown)}")
    for section in (
        [on_two_ranks] if arguments.on_two_ranks else [sections[s] for s in arguments.sections or sections]
    ):
        section(arguments.rounds)
