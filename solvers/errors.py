"""The error and the warnings of this subpackage."""


class SolverError(RuntimeError):
    """A solver cannot be set up or cannot go on. It is raised on every rank."""


class StabilityWarning(UserWarning):
    """An explicit solver's settings are past its linear stability limit."""


class ConvergenceWarning(UserWarning):
    """A step missed its tolerance, and the user has allowed the run to go on."""
