"""The errors that users see as one message, without a traceback, and the warnings."""

import signal


class HummockError(Exception):
    """Bad input, or a run that cannot go on. Hummock raises only these, on all ranks together."""


class SettingError(HummockError, ValueError):
    """A setting has a value that it cannot have."""


class FixedSettingError(HummockError, AttributeError):
    """A setting that cannot change was assigned."""


class MeshError(HummockError, ValueError):
    """A mesh cannot be made, read or used."""


class SolverError(HummockError, RuntimeError):
    """A solver cannot be set up or cannot go on."""


class Interrupted(HummockError):
    """A signal, such as that of Ctrl-C, stopped the run at the end of a step.

    Args:
        number: The signal's number.
        detail: The rest of the message.

    Attributes:
        exit_status: 128 plus the signal's number, with which the command exits.
    """

    def __init__(self, number: int, detail: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name} {detail}")
        self.exit_status = 128 + number


class StabilityWarning(UserWarning):
    """A solver's settings are past its linear stability limit."""


class TimeStepWarning(UserWarning):
    """The velocity is far from what very short time steps would give. The run goes on."""


class ConvergenceWarning(UserWarning):
    """The solver stopped well short of a step's converged velocity. The run goes on."""


class GradientWarning(UserWarning):
    """A gradient has grown on its way back through the run, so that it may be far off."""
