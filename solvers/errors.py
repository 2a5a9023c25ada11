"""The error and the warnings of this subpackage."""

import warnings
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from mpi4py import MPI


class SolverError(RuntimeError):
    """A solver cannot be set up or cannot go on. It is raised on every rank."""


class StabilityWarning(UserWarning):
    """A solver's settings are past its linear stability limit."""


class ConvergenceWarning(UserWarning):
    """A step's velocity is not the converged one, and the run goes on."""


def warn(comm: "MPI.Comm", message: str, kind: type[Warning]) -> None:
    """Warn once for all ranks."""
    if comm.rank == 0:
        warnings.warn(message, kind, stacklevel=2)
