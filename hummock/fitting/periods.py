"""The period that is fitted and the one that is held out, with the misfits of each."""

import math
from typing import Any

from hummock.cases.description import Description
from hummock.cases.fields import observations_of
from hummock.errors import HummockError
from hummock.fitting.objective import schedule
from hummock.gradients.costs import Observed, sea_of, value_of
from hummock.inputs.spans import DAY
from hummock.model import Model
from hummock.observations.buoys import BuoyMisfit
from hummock.observations.kinds import misfit_to
from hummock.observations.misfit import Misfit
from hummock.observations.sea import Sea
from hummock.observations.wind_rule import Wind, WindRule, hemisphere_of
from hummock.settings.fitting import Fit
from hummock.simulation import require_inputs
from hummock.support.calendars import model_time
from hummock.support.parallel import on_root

# The share of the run that is fitted where the case does not say.
USUAL_SHARE = 0.75


class Periods:
    """The first lasts until the `end`, and the second from there to the run's `last` time. Collective."""

    def __init__(self, case: Description, settings: Fit, model: Model) -> None:
        self.sea, times = sea_of(model.core), {}
        for key in ("time.end" if case["time.end"] else "time.duration", "fit.end"):
            try:
                times[key] = case[key] and model_time(model.start, case[key])
            except ValueError as error:
                case.refuse(key, error)
        self.last, given = times.values()
        unit = DAY if self.last >= 2 * DAY else model.time_step
        self.end = min(max(1, USUAL_SHARE * self.last // unit) * unit, self.last) if given is None else given
        if not 0 < self.end <= self.last:
            case.refuse(
                "fit.end" if given is not None else "time.duration",
                "the fitted period must lie within the run, and not be empty",
            )

        self.fitted: list[Misfit] = []
        self.held_out: list[Misfit] = []
        self._remarks: list[str] = []
        for each in observations_of(case):
            with case.blaming("fit"):
                self.fitted.append(misfit_to(each, self.sea, 0.0, self.end))
            try:
                self.held_out += (
                    [misfit_to(each, self.sea, self.end, self.last)] if self.end < self.last else []
                )
            except HummockError as error:
                self._remarks.append(f"none of the {self.fitted[-1].quantity} is held out: {error}")
        if self.end == self.last:
            self._remarks.append("nothing is held out, since fit.end is the end of the run")
        self._schedule = schedule(model, self.last if self.held_out else self.end)
        require_inputs(model.core, self._schedule)

    def __str__(self) -> str:
        return " and ".join(f"the {misfit.quantity} of {misfit.period()}" for misfit in self.fitted)

    def score(self, model: Model) -> dict[Misfit, float]:
        """Run a model, and return the rms errors. The first run decides which observations are in the ice."""
        fitted, held_out = (Observed(model.core, misfits) for misfits in (self.fitted, self.held_out))
        value_of(fitted, model.core, self._schedule, also=held_out)
        for misfit in list(self.held_out):
            try:
                misfit.finish()
            except HummockError as error:
                self.held_out.remove(misfit)
                self._remarks.append(f"none of the {misfit.quantity} is held out: {error}")
        return {misfit: math.sqrt(misfit.mean_square) for misfit in (*self.fitted, *self.held_out)}

    def _wind_rule(self, field: Any) -> tuple[WindRule, list[float]]:
        """On rank 0: that of the fitted buoys, and its rms error on those and on any that are held out."""
        sea, rule, errors = Sea.of_mesh(self.sea.whole, self.sea.domain, self.sea.start), None, []
        for buoys in self._buoys():
            tracks, counted = buoys.tracks, buoys.counted
            wind, drift = Wind(field, sea).along(tracks)[:, counted], tracks.drift[:, counted]
            hemisphere = hemisphere_of(sea, tracks.origins[:, counted])
            rule = rule or WindRule.fitted(wind, drift, hemisphere)
            errors.append(math.sqrt(((rule(wind, hemisphere) - drift) ** 2).sum(axis=0).mean()))
        assert rule
        return rule, errors

    def _buoys(self) -> list[BuoyMisfit]:
        return [misfit for misfit in (*self.fitted, *self.held_out) if isinstance(misfit, BuoyMisfit)]

    def table(
        self, first: dict[Misfit, float], last: dict[Misfit, float], wind: Any
    ) -> tuple[dict[str, dict[str, dict[str, Any]]], list[str]]:
        """The `misfits` and the `remarks` of a `FitResult`, from the scores of two runs."""
        rows: dict[Misfit, dict[str, Any]] = {
            misfit: {"period": misfit.period(), "first": first[misfit], "fitted": rms}
            for misfit, rms in last.items()
        }
        remarks = []
        if self._buoys():
            rule, errors = on_root(self.sea.comm, "cannot fit the wind rule", lambda: self._wind_rule(wind))
            for misfit, error in zip(self._buoys(), errors, strict=True):
                rows[misfit]["wind_rule"] = error
            remarks.append(f"the wind rule of the fitted period is {rule}")
        parts = {"fitted": self.fitted, "held_out": self.held_out}
        return {
            name: {each.quantity: rows[each] for each in part} for name, part in parts.items()
        }, remarks + self._remarks
