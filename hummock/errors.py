"""The errors that users see as one message, without a traceback, and the warnings."""

import signal


class HummockError(Exception):
    """Bad input, or a run that cannot go on. All our errors are of this kind, and raised on every rank."""


class SettingError(HummockError, ValueError):
    """A setting has a value that it cannot have."""


class FixedSettingError(HummockError, AttributeError):
    """A setting that cannot change was assigned."""


class MeshError(HummockError, ValueError):
    """A mesh cannot be made, read or used."""


class SolverError(HummockError, RuntimeError):
    """A solver cannot be set up or cannot go on."""


class Interrupted(HummockError):
    """A signal stopped the run at the end of a step."""

    def __init__(self, number: int, detail: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} {detail}")
        self.exit_status = 128 + number


class StabilityWarning(UserWarning):
    """A solver's settings are past its linear stability limit."""


class TimeStepWarning(UserWarning):
    """A run is far from what very short steps would give, and goes on."""


class ConvergenceWarning(UserWarning):
    """A step's velocity is not the converged one, and the run goes on."""
