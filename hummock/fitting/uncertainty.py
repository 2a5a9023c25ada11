"""How well the observations fix each constant, from one further run for each.

The covariance is Gauss and Newton's. Errors hang together in space and time, so it is widened as far as the
parts of the period disagree about the constants, as in the sandwich estimate for clustered data.
"""

from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from hummock.fitting.objective import Objective, counts, mean_squares

# In spreads: the change of each constant.
CHANGE = 0.1
PARTS = 10


def _residuals(objective: Objective, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    terms, times = zip(*(misfit.residuals() for misfit in objective.misfits), strict=True)
    return np.concatenate(
        [weight * each for weight, each in zip(weights, terms, strict=True)]
    ), np.concatenate(times)


def covariance(
    objective: Objective, best: np.ndarray, comm: MPI.Comm, say: Callable[[str], None]
) -> np.ndarray:
    """That of the constants' unknowns, with the fields' bumps held. The misfits must be those of `best`."""
    misfits, constants = objective.misfits, objective.unknowns.constants
    weights = np.sqrt(counts(misfits) / mean_squares(misfits))
    residuals, times = _residuals(objective, weights)
    slopes = np.empty((len(constants), len(residuals)))
    for n, (name, constant) in enumerate(constants.items()):
        say(f"a run to see how well {name} is fixed")
        (low, high), x = constant.bounds, best.copy()
        x[n] = min(x[n] + CHANGE, high) if high - x[n] > min(x[n] - low, CHANGE) else max(x[n] - CHANGE, low)
        objective.run(x)
        slopes[n] = (_residuals(objective, weights)[0] - residuals) / (x[n] - best[n])

    first, last = min(each.first for each in misfits), max(each.last for each in misfits)
    parts = np.ceil(PARTS * (times - first) / (last - first)).clip(1, PARTS).astype(int) - 1
    pulls = comm.allreduce(np.array([np.bincount(parts, row * residuals, PARTS) for row in slopes]))
    prior = np.eye(len(constants))
    independent = np.linalg.inv(comm.allreduce(slopes @ slopes.T) + prior)
    clustered = independent @ (pulls @ pulls.T + prior) @ independent
    # A few parts cannot show every direction, and may agree by chance.
    widening = np.sqrt(np.maximum(np.diag(clustered) / np.diag(independent), 1.0))
    return independent * np.outer(widening, widening)
