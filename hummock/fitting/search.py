"""The search for the least objective, by SciPy's L-BFGS-B."""

import math
import time
from collections.abc import Callable

from mpi4py import MPI

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from hummock.fitting.history import Evaluation, History
from hummock.fitting.objective import Objective
from hummock.settings.fitting import Fit
from hummock.settings.units import format_time

# The iterations over which the gain is judged.
PATIENCE = 3
# A line search that needs more trials than this is only following the noise of the runs' own errors.
MOST_TRIALS = 4


class _SpentError(Exception):
    """All the gradients have been taken."""


def search(
    objective: Objective, history: History, settings: Fit, comm: MPI.Comm, say: Callable[[str], None]
) -> tuple[np.ndarray, bool, int]:
    """The best unknowns, whether the search came to an end by itself, and its count of gradients. Collective."""
    taken: list[Evaluation] = []
    values = [1.0]

    def evaluate(x: np.ndarray) -> tuple[float, np.ndarray]:
        if len(taken) == settings.gradients:
            raise _SpentError
        began, x = time.perf_counter(), comm.bcast(x)
        if not (found := (stored := history.find(x))):
            value, slopes = objective(x)
            rms = {misfit.quantity: math.sqrt(misfit.mean_square) for misfit in objective.misfits}
            history.add(found := comm.bcast(Evaluation(x.tolist(), value, slopes.tolist(), rms)))
        taken.append(found)
        errors = ", ".join(f"{name} {rms:.4g}" for name, rms in found.rms.items())
        constants = ", ".join(f"{name} {value:.4g}" for name, value in objective.unknowns.values(x).items())
        took = "stored" if stored else format_time(round(time.perf_counter() - began))
        say(f"gradient {len(taken)} ({took}): rms of {errors}, with {constants}")
        # The first step is as long as the gradient, which this makes half a spread.
        scale = 0.5 / (np.linalg.norm(taken[0].slopes) or 1.0)
        return scale * found.value, scale * np.array(found.slopes)

    def stop_if_flat(intermediate_result: OptimizeResult) -> None:
        values.append(min(each.value for each in taken))
        if len(values) > PATIENCE and values[-1 - PATIENCE] < (1 + settings.tolerance) * values[-1]:
            raise StopIteration

    start, ended = np.zeros(len(objective.unknowns.bounds)), True
    options = {"ftol": 0.0, "gtol": 1e-8, "maxls": MOST_TRIALS, "maxcor": 20}
    try:
        minimize(
            evaluate,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=objective.unknowns.bounds,
            callback=stop_if_flat,
            options=options,
        )
    except _SpentError:
        ended = False
    return np.array(min(taken, key=lambda each: each.value).unknowns), ended, len(taken)
