"""Compiling and loading the C code, once for each instruction set."""

import ctypes
import hashlib
import importlib.util
import os
import shlex
import subprocess
import sysconfig
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from hummock.errors import SolverError
from hummock.solvers.compiler.cache import TAG, cached

INTERFACE = ("momentum/fused/kernel/kernel.h", "transport/transport.h", "growth/thermodynamics.h")
SOURCES = (
    *INTERFACE,
    "compiler/vectors.h",
    "momentum/fused/kernel/exact_sums.h",
    "momentum/fused/kernel/sums.c",
    "momentum/fused/kernel/copy.c",
    "transport/upwind.c",
    "transport/second_order.c",
    "growth/thermodynamics.c",
)
# Contraction into FMA would make the bits depend on the processor.
FLAGS = ["-O3", "-g0", "-ffp-contract=off", "-fno-math-errno", "-fno-strict-aliasing"]
# Best first, each with the processor's features that it needs.
INSTRUCTION_SETS = {"avx512": ("avx512f", "avx512dq", "avx512vl"), "avx2": ("avx2",), "generic": ()}
# For the subcycles alone, which it speeds up on AMD's processors too. It would slow the sums.
TUNING = "-mtune=icelake-server"


def supported() -> list[str]:
    """The instruction sets that this processor has, best first."""
    info = Path("/proc/cpuinfo")
    with info.open() if info.exists() else Path(os.devnull).open() as lines:
        features = next((line.split() for line in lines if line.startswith("flags")), [])
    return [name for name, needs in INSTRUCTION_SETS.items() if set(needs) <= set(features)]


@cache
def _text(name: str) -> str:
    return (Path(__file__).parents[1] / name).read_text()


class Library:
    """The functions that no model changes, in `lib`. HUMMOCK_INSTRUCTIONS overrides the choice of build."""

    def __init__(self, comm: MPI.Comm) -> None:
        available = supported()
        self.instructions = os.environ.get("HUMMOCK_INSTRUCTIONS") or available[0]
        if any(comm.allgather(self.instructions not in available)):
            raise SolverError(
                f"HUMMOCK_INSTRUCTIONS is {self.instructions!r}, which not every processor "
                f"of this run has; this one has {', '.join(available)}"
            )
        self._comm, texts = comm, list(map(_text, SOURCES))
        features = [f"-m{feature}" for feature in INSTRUCTION_SETS[self.instructions]]
        flags = FLAGS + features
        self._kernel_flags = [*flags, TUNING] if features else flags
        digest = hashlib.sha1("\n".join([*texts, *flags, TAG]).encode()).hexdigest()
        name = f"kernel_{self.instructions}_{digest}"

        def build(folder: Path) -> None:
            import cffi

            ffi = cffi.FFI()
            ffi.cdef("\n".join(texts[: len(INTERFACE)]))
            ffi.set_source(name, "\n".join(texts), extra_compile_args=flags)
            ffi.compile(tmpdir=str(folder), target=f"{name}.so")

        spec = importlib.util.spec_from_file_location(name, cached(name, build, comm) / f"{name}.so")
        assert spec
        module = importlib.util.module_from_spec(spec)
        self.ffi, self.lib = module.ffi, module.lib
        self._types = {"d": self.ffi.typeof("double[]"), "i": self.ffi.typeof("int[]")}

    def load_kernel(self, before: Sequence[str], physics: str, after: Sequence[str]) -> tuple[Any, Path]:
        """The `Kernel` of kernel.h, from generated code between these files, and that code's file."""
        code, source = self.load(before, physics, after)
        return self.ffi.cast("Kernel *", ctypes.addressof(ctypes.c_char.in_dll(code, "kernel"))), source

    def load(self, before: Sequence[str], physics: str, after: Sequence[str]) -> tuple[ctypes.CDLL, Path]:
        """Any generated code between these files, compiled, and that code's file. Collective."""
        whole = "\n".join([*map(_text, before), '#include "physics.h"', *map(_text, after)])
        digest = hashlib.sha1("\n".join([whole, physics, *self._kernel_flags, TAG]).encode()).hexdigest()

        def build(folder: Path) -> None:
            (folder / "physics.h").write_text(physics)
            (folder / "kernel.c").write_text(whole)
            compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
            command = [
                *compiler,
                *self._kernel_flags,
                "-shared",
                "-fPIC",
                "kernel.c",
                "-o",
                "kernel.so",
                "-lm",
            ]
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                raise OSError(done.stderr[:2000])

        folder = cached(f"kernel_physics_{self.instructions}_{digest}", build, self._comm)
        return ctypes.CDLL(str(folder / "kernel.so")), folder / "physics.h"

    def pointer(self, array: np.ndarray) -> Any:
        """A C pointer to a contiguous array of doubles or 32-bit integers."""
        return self.ffi.from_buffer(self._types[array.dtype.char], array)
