"""The errors that users see as one message, without a traceback."""

import signal

from .meshes.errors import MeshError
from .solvers.errors import SolverError


class HummockError(Exception):
    """Bad input, or a run that cannot go on. It is raised on every rank."""


class Interrupted(HummockError):
    """A signal stopped the run at the end of a step."""

    def __init__(self, number: int, detail: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} {detail}")
        self.exit_status = 128 + number


ON_EVERY_RANK = (HummockError, MeshError, SolverError)
