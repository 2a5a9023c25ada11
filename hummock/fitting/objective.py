"""What a fit makes least, and the runs that give it.

The size of each kind of error is not known, so the likelihood is taken at the size that suits it best. With
n independent values and the mean square m of each kind, and the unknowns x, the most probable x has the least

    Σ n ln m + |x|².

The objective is the exponential of that over Σ n. For one kind and a weak prior it is simply m, which is near
enough to a quadratic for the optimiser. It is 1 at the first guess.
"""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hummock.cases.case import Case
from hummock.errors import GradientWarning, HummockError
from hummock.fitting.unknowns import Unknowns
from hummock.gradients.costs import Observed, value_of
from hummock.gradients.sweep import Sweep
from hummock.inputs.forcing import Steady
from hummock.model import Model
from hummock.observations.misfit import Misfit
from hummock.output.schedule import Schedule
from hummock.settings.fitting import CURRENT
from hummock.step import Core

# An error that no instrument resolves, in m/s, in m or as a concentration. It keeps ln m finite.
FLOOR = 1e-4


def schedule(model: Model, until: float) -> Schedule:
    return Schedule.of(model.start, until, model.time_step, None, None, None)


def counts(misfits: Sequence[Misfit]) -> np.ndarray:
    return np.array([misfit.settings.weight * misfit.independent for misfit in misfits])


def mean_squares(misfits: Sequence[Misfit]) -> np.ndarray:
    return np.array([misfit.mean_square for misfit in misfits]) + FLOOR**2


class _Posterior(Observed):
    def __init__(
        self, core: Core, misfits: Sequence[Misfit], first: np.ndarray, unknowns: np.ndarray
    ) -> None:
        super().__init__(core, misfits)
        self._first, self._unknowns = first, unknowns

    def value(self) -> float:
        super().value()
        n, m = counts(self.misfits), mean_squares(self.misfits)
        value = math.exp((n @ np.log(m / self._first) + self._unknowns @ self._unknowns) / n.sum())
        self.factors = (value * n / n.sum() / m).tolist()
        return value


class Objective:
    """`model` is the case's own, and `misfits` have followed its run until the `end` of the fitted period."""

    def __init__(
        self,
        case: Case,
        model: Model,
        arguments: Mapping[str, Any],
        unknowns: Unknowns,
        misfits: Sequence[Misfit],
        end: float,
    ) -> None:
        self._case, self._physics, self._arguments = case, model.physics, {**arguments, "mesh": model.mesh}
        self.unknowns, self.misfits, self._end, self._first = unknowns, misfits, end, mean_squares(misfits)
        self._forcing, self._warned = model.forcing, False

    def _model(self, x: np.ndarray) -> Model:
        fields: dict[str, Any] = {
            name: Steady(partial(self.unknowns.field, name, x)) for name in self.unknowns.fields
        }
        forcing = replace(self._forcing, ocean=fields.pop(CURRENT, self._forcing.ocean))
        fields = self.unknowns.values(x) | fields
        physics = replace(self._physics, **fields)
        arguments: dict[str, Any] = self._arguments | {"physics": physics, "forcing": forcing}
        return self._case.model(**arguments)

    def _failed(self, x: np.ndarray, error: HummockError) -> HummockError:
        values = ", ".join(f"{name} = {value:.4g}" for name, value in self.unknowns.values(x).items())
        return type(error)(
            f"the run with {values} failed: {error}; fit.bounds can keep the fit away from that"
        )

    def run(self, x: np.ndarray) -> None:
        """Let the misfits follow a run with these unknowns."""
        # The first run has given the warnings about the case.
        with warnings.catch_warnings(action="ignore"):
            model = self._model(x)
            value_of(Observed(model.core, self.misfits), model.core, schedule(model, self._end))

    def __call__(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Its value and its derivatives."""
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                model = self._model(x)
                cost = _Posterior(model.core, self.misfits, self._first, x)
                # A small bias does a fit no harm, and a gradient that explodes would end it.
                damping = None if model.substeps == "auto" else True
                gradient = Sweep(model.core, [cost], self.unknowns.names, damping, False)(
                    schedule(model, self._end)
                )
        except HummockError as error:
            raise self._failed(x, error) from error.__cause__
        for each in caught:
            if each.category is GradientWarning and not self._warned:
                self._warned = True
                warnings.warn(each.message, stacklevel=1)
        prior = 2 * gradient.value / counts(self.misfits).sum() * x
        return gradient.value, self.unknowns.slopes(x, gradient) + prior
