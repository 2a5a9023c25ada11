"""Measure every figure of docs/performance.md.

Contenders take turns within one process, so that a busy machine slows them alike. A figure is the
median over the rounds, with the range in brackets. Name some sections to run only those.
"""

import argparse
import importlib.util
import json
import os
import re
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

from answers import answers, error_cost, growth, subcycle_cost
from contenders import (
    DEMO,
    LARGE,
    MEDIUM,
    SMALL,
    SUBCYCLES,
    Stopwatch,
    alternate,
    assembling,
    cyclone,
    edge_count,
    forcing_file,
    resolution_for,
    seconds,
    show,
    tool,
    veris_step,
)
from elastic import brittle
from mpi4py import MPI
from sensitivities import gradient_cost, gradient_errors

import numpy as np
from options import arctic, open_water, seasonal, writers
from peer import peer
from physics import physics
from seas import seas
from sections import section_cost
from substeps import errors, overhead, release

import hummock
from hummock.solvers.momentum.fused.schedule import BATCH

# What one subcycle reads or writes of each cell and edge, on CR, in bytes: see kernel.h.
CELL_BYTES = 8 * (4 + 1 + 1 + 1 + 3 + 1 + 8) + 4 * 3
EDGE_BYTES = 8 * (3 * 2 + 7 + 1) + 4 * 2
WRITTEN_BYTES = 8 * (3 + 1 + 8) * 2 / 3 + 8 * 6
TOUCHED_BYTES = CELL_BYTES * 2 / 3 + EDGE_BYTES


def cost(model: Any) -> Callable[[], float]:
    """A timer of whole steps, in ns per edge and subcycle."""
    return lambda: 1e9 * seconds(model.step) / edge_count(model) / SUBCYCLES


def one_core(rounds: int) -> None:
    timers = {
        "assembling the forms": cost(assembling(SMALL)),
        "petsc, local": cost(cyclone(SMALL, solver=hummock.MEVP(relaxation="local", backend="petsc"))),
        "petsc": cost(cyclone(SMALL, solver=hummock.MEVP(subcycles=SUBCYCLES, backend="petsc"))),
        "fused, local": cost(cyclone(SMALL, solver=hummock.MEVP(relaxation="local"))),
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
    for name in list(results)[1:]:
        show(f"{name}, against assembling", results["assembling the forms"] / results[name], "times")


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
    show("cost per edge at 2.3 million against 230,000", results["large"] / results["medium"], "times")
    moved = TOUCHED_BYTES + WRITTEN_BYTES
    show("read and written back per edge and subcycle, counted", moved, "bytes")
    show("  of which from memory, once a wavefront", moved / BATCH, "bytes")
    show("memory bandwidth of one core", results["bandwidth"], "GB/s")
    share = 100 * moved / results["large"] / results["bandwidth"]
    show("share of it at 2.3 million edges, without the wavefront", share, "%")
    show("  and with it", share / BATCH, "%")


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
    for name, times in results.items():
        one, two, both = (np.array(times[key]) for key in ("one", "two", "both"))
        show(f"2 ranks against 1, {name}, {times['subcycles']:.0f} subcycles", one / two, "times")
        show("  two separate runs at once against 1", 2 * one / both, "times")
        show("  the first as a share of the second", 100 * both / (2 * two), "%")
        least, most = 100 * np.transpose(times["exchanging"]) / two
        show("  in exchanges, on the rank that is waited for", least, "%")
        show("  and on the one that waits", most, "%")
        show("  the share if the exchanges were free", 100 * both / (2 * two) / (1 - least / 100), "%")


def _in_exchanges(exchanges: Stopwatch, steps: int) -> Any:
    """A step's seconds since the last call, of the rank that spent less in them and of the other."""
    spent, exchanges.seconds = exchanges.seconds / steps, 0.0
    return sorted(MPI.COMM_WORLD.allgather(spent))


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

    results: dict[str, dict[str, Any]] = {}
    for edges, step, count in ((DEMO, 120, 40), (DEMO, 3600, 2), (SMALL, 120, 3), (MEDIUM, 120, 1)):
        # Each takes the same steps, and so the same subcycles.
        one, two, both = (cyclone(edges, c, hummock.MEVP(), time_step=step) for c in (None, comm, None))
        timers = {
            "one": timer(one.step, count, both=False),
            "two": timer(two.step, count),
            "both": timer(both.step, count),
        }
        fused = two.core.momentum.fused
        fused.exchange_adapted = exchanges = Stopwatch(fused.exchange_adapted)
        timers |= {"exchanging": partial(_in_exchanges, exchanges, count)}
        times = {name: values.tolist() for name, values in alternate(timers, 6 * rounds).items()}
        results[f"{edges:,.0f} edges, {step} s"] = times | {"subcycles": two.convergence.iterations}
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
            run = _run(
                folder,
                f"mesh.resolution={resolution_for(LARGE)}",
                "time.duration=4 min",
                "concentration.value=0.5",
            )
            output = subprocess.run(
                [*launcher, sys.executable, "-c", code, *run], check=True, stdout=subprocess.PIPE, text=True
            )
            edges = json.loads((Path(folder) / "summary.json").read_text())["edges"]
        return sorted(1024 * int(size) / edges for size in re.findall(r"VmHWM:\s*(\d+)", output.stdout))

    show("peak memory per edge of a whole run at 2.3 million", peaks(), "bytes")
    other, root = peaks(tool("mpirun"), "-n", "2")
    show("what rank 0 of two needs more, per edge of the mesh", root - other, "bytes")


def start(rounds: int) -> None:
    def first_step(*settings: str) -> float:
        with tempfile.TemporaryDirectory() as folder:
            began, run = time.perf_counter(), _run(folder, "time.duration=4 min", *settings)
            with subprocess.Popen(
                run, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
            ) as process:
                assert process.stdout
                times = [time.perf_counter() - began for line in process.stdout if line.startswith("step 1/")]
            return times[0]

    usage = partial(subprocess.run, [tool("hummock"), "--help"], check=True, stdout=subprocess.DEVNULL)
    with tempfile.TemporaryDirectory() as folder:
        path = forcing_file(Path(folder))
        timers: dict[str, Callable[[], float]] = {
            "a second run finishes its first step": first_step,
            "  with its wind and current from NetCDF": partial(
                first_step, f"wind.file={path}", f"ocean.file={path}"
            ),
            "--help": partial(seconds, usage, 0),
        }
        for name, values in alternate(timers, rounds).items():
            show(name, values, "s")


def solvers(rounds: int) -> None:
    choices = {
        "adaptive mEVP": hummock.MEVP(tolerance=1e-4),
        "local mEVP": hummock.MEVP(relaxation="local", subcycles=200_000, tolerance=1e-4),
        "Newton, MUMPS": hummock.Newton(tolerance=1e-4),
        "Newton, GAMG": hummock.Newton(tolerance=1e-4, linear_solver="gamg"),
    }
    for km in (8, 4):
        case = hummock.load_case("cyclone", {"mesh.resolution": 1e3 * km})
        for name, solver in choices.items():
            outcome = case.model(solver=solver).step()
            note = f"{outcome.iterations} iterations{'' if outcome.converged else ', not converged'}"
            show(f"{name}: the first step to a residual of 1e-4 at {km} km", outcome.seconds[-1], "s", note)


if __name__ == "__main__":
    sections = {
        f.__name__: f
        for f in (
            errors,
            release,
            peer,
            answers,
            subcycle_cost,
            error_cost,
            growth,
            one_core,
            physics,
            brittle,
            overhead,
            writers,
            seasonal,
            open_water,
            seas,
            section_cost,
            gradient_cost,
            gradient_errors,
            arctic,
            ranks,
            size,
            memory,
            start,
            solvers,
        )
    }
    for kind in (hummock.ConvergenceWarning, hummock.StabilityWarning, hummock.TimeStepWarning):
        warnings.simplefilter("ignore", kind)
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
