"""Keeping the ranks together when one of them fails."""

import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import TracebackType
from typing import NoReturn

from mpi4py import MPI

import numpy as np

from hummock.errors import HummockError


@contextmanager
def together(comm: MPI.Comm, doing: str) -> Iterator[None]:
    """Turn an error on any rank into the same HummockError on all. The body must not communicate."""
    error = None
    try:
        yield
    except Exception as caught:
        error = caught
    first = np.array(comm.rank if error else comm.size)
    comm.Allreduce(MPI.IN_PLACE, first, MPI.MIN)
    if first < comm.size:
        message = comm.bcast(error and _describe(error, doing, comm), root=int(first))
        raise HummockError(message) from error


def _describe(error: Exception, doing: str, comm: MPI.Comm) -> str:
    if isinstance(error, HummockError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{doing}: {error.strerror}" + (f" ({error.filename})" if error.filename else "")
    frame = traceback.extract_tb(error.__traceback__)[-1]
    rank = f" on rank {comm.rank}" if comm.size > 1 else ""
    return f"{doing}: {type(error).__name__}{rank}: {error} ({frame.filename}, line {frame.lineno})"


def on_root[T](comm: MPI.Comm, doing: str, action: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give its result or its error to every rank."""
    with together(comm, doing):
        result = action() if comm.rank == 0 else None
    return comm.bcast(result)


def warn(comm: MPI.Comm, message: str, kind: type[Warning] = UserWarning) -> None:
    """Warn once for all ranks."""
    if comm.rank == 0:
        warnings.warn(message, kind, stacklevel=2)


def abort(report: Callable[[], object], status: int = 1) -> NoReturn:
    """Report an error that the other ranks may know nothing of, and end them all."""
    comm = MPI.COMM_WORLD
    # If several ranks have the error, the lowest ends the others before they repeat it.
    time.sleep(comm.rank.bit_length())
    report()
    sys.stderr.flush()
    time.sleep(0.1)  # for the launcher to pass the message on
    comm.Abort(status)


def _excepthook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
    if not isinstance(error, HummockError):
        abort(lambda: sys.__excepthook__(kind, error, trace))
    abort(lambda: print(f"hummock: {error}", file=sys.stderr), getattr(error, "exit_status", 1))


def end_all_ranks_on_error() -> None:
    """Make an uncaught exception end a parallel script; the other ranks would wait for ever."""
    if sys.excepthook is sys.__excepthook__ and MPI.COMM_WORLD.size > 1:
        sys.excepthook = _excepthook
