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
# In spreads: the length of the first step.
FIRST_STEP = 0.5


class _SpentError(Exception):
    """All the gradients have been taken."""


class Search:
    """`taken` has the evaluations so far. All ranks run the optimiser, on the same numbers."""

    def __init__(
        self,
        objective: Objective,
        history: History,
        settings: Fit,
        comm: MPI.Comm,
        say: Callable[[str], None],
    ) -> None:
        self._objective, self._history, self._settings = objective, history, settings
        self._comm, self._say = comm, say
        self.taken: list[Evaluation] = []
        self._least = [1.0]

    def _evaluate(self, x: np.ndarray) -> Evaluation:
        if self.taken and not x.any():
            return self.taken[0]
        if len(self.taken) == self._settings.gradients:
            raise _SpentError
        objective, began, x = self._objective, time.perf_counter(), self._comm.bcast(x)
        if not (found := (stored := self._history.find(x))):
            value, slopes = objective(x)
            rms = {misfit.quantity: math.sqrt(misfit.mean_square) for misfit in objective.misfits}
            self._history.add(found := self._comm.bcast(Evaluation(x.tolist(), value, slopes.tolist(), rms)))
        self.taken.append(found)
        errors = ", ".join(f"{name} {rms:.4g}" for name, rms in found.rms.items())
        constants = "".join(f", {name} {value:.4g}" for name, value in objective.unknowns.values(x).items())
        took = "stored" if stored else format_time(round(time.perf_counter() - began))
        self._say(f"gradient {len(self.taken)} ({took}): rms of {errors}{constants}")
        return found

    def _stop_if_flat(self, intermediate_result: OptimizeResult) -> None:
        (least := self._least).append(min(each.value for each in self.taken))
        if len(least) > PATIENCE and least[-1 - PATIENCE] < (1 + self._settings.tolerance) * least[-1]:
            raise StopIteration

    def __call__(self) -> tuple[np.ndarray, bool]:
        """The best unknowns, and whether the search ended by itself."""
        unknowns, ended = self._objective.unknowns, True
        start = np.zeros(len(unknowns.bounds))
        units = unknowns.units(slopes := np.array(self._evaluate(start).slopes))
        # The optimiser's first step is as long as its gradient.
        scale = FIRST_STEP / (np.linalg.norm(units * slopes) or 1.0)

        def scaled(z: np.ndarray) -> tuple[float, np.ndarray]:
            found = self._evaluate(units * z)
            return scale * found.value, scale * units * found.slopes

        bounds = np.divide(unknowns.bounds, units[:, None])
        options = {"ftol": 0.0, "gtol": 1e-8, "maxls": MOST_TRIALS, "maxcor": 20}
        try:
            minimize(
                scaled,
                start,
                jac=True,
                method="L-BFGS-B",
                bounds=bounds,
                callback=self._stop_if_flat,
                options=options,
            )
        except _SpentError:
            ended = False
        return np.array(min(self.taken, key=lambda each: each.value).unknowns), ended
