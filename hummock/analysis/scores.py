"""A stored run against observations."""

import json
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hummock.analysis import pictures
from hummock.analysis.buoy_scores import BuoyScores
from hummock.analysis.caps import chart_of
from hummock.analysis.field_scores import FieldScores
from hummock.errors import HummockError, SettingError
from hummock.observations.buoys import BuoyMisfit
from hummock.observations.fields import FieldMisfit
from hummock.observations.kinds import misfit_to
from hummock.observations.sea import Ice, Sea
from hummock.output.runs import Run
from hummock.settings.observations import Observations
from hummock.settings.physics import Physics
from hummock.settings.units import format_time

# In s: the longest time between two instants over which the velocity, and the ice, can pass for linear.
LONGEST_FOR_DRIFT, LONGEST_FOR_ICE = 6 * 3600.0, 5 * 86400.0


def _span(run: Run) -> tuple[float, float]:
    """A single instant stands for the second before it."""
    times = run.seconds if run.bounds is None else run.bounds
    return min(times.min(), times.max() - 1), times.max()


def _intervals(run: Run, misfit: BuoyMisfit | FieldMisfit) -> Iterator[tuple[float, float, Ice, Ice]]:
    """Those of the run that overlap the misfit's period, each with the ice at its two ends."""
    needed = {"concentration", *(("u", "v") if misfit.units == "m/s" else (misfit.quantity,))}
    if missing := sorted(needed - set(run.stored)):
        raise HummockError(
            f"{run.label} has no {missing[0]}, which {misfit.key} needs; output.variables chooses them"
        )

    def ice(record: int) -> Ice:
        u, v, h, A = (
            run.raw(name, record) if name in needed else np.empty(0) for name in ("u", "v", *Ice._fields[1:])
        )
        return Ice(np.array([u, v]), h, A)

    instants = run.bounds is None and len(run.seconds) > 1
    periods = np.column_stack([run.seconds[:-1], run.seconds[1:]]) if instants else run.bounds
    after = None
    for record, (start, end) in enumerate([_span(run)] if periods is None else periods):
        if end > misfit.first and start < misfit.last:
            before = after if instants and after else ice(record)
            yield start, end, before, (after := ice(record + 1) if instants else before)


def _best_for(misfit: BuoyMisfit | FieldMisfit, runs: list[Run]) -> Run:
    """Time means, if there are some, for what is a mean itself. It warns of too few records."""
    averaged = isinstance(misfit, BuoyMisfit) or bool((misfit.ends > misfit.begins).any())
    periods = misfit.tracks if isinstance(misfit, BuoyMisfit) else misfit
    longest = LONGEST_FOR_DRIFT if misfit.units == "m/s" else LONGEST_FOR_ICE
    run = runs[-1] if averaged else runs[0]
    if run.bounds is None:
        if not averaged and np.isin(periods.ends, run.seconds).all():
            return run
        spacing, remedy = np.diff(run.seconds).max(initial=0.0), "output.every, or set output.mean = true"
    else:
        spacing, remedy = np.diff(run.bounds).max(), "output.every"
        longest = max(longest, 1.1 * (periods.ends - periods.begins).max())
    if spacing > longest:
        warnings.warn(
            f"{run.label} has a record only every {format_time(spacing)}, so its score against {misfit.key} "
            f"includes an error of sampling; shorten {remedy}",
            stacklevel=5,
        )
    return run


class Scores:
    """How far a run is from some observations.

    Attributes:
        numbers: The scores in SI units, under "buoys", "concentration", "thickness" and "drift".
            docs/observations.md lists them.
    """

    def __init__(
        self,
        run: Run,
        observations: Sequence[Observations],
        wind: Any,
        rule: tuple[float, float] | None = None,
    ) -> None:
        if len({each.section for each in observations}) < len(observations):
            raise SettingError("a run is scored against one set of each kind of observation at a time")
        means = run.path.with_name("means.nc") if run.path and run.bounds is None else None
        runs = [run, Run(means)] if means and means.is_file() and run.is_whole else [run]
        density = json.loads(run.data.attrs.get("hummock_settings", "{}")).get("physics.ice_density")
        self._run, sea = run, Sea.of_run(run, density or Physics().ice_density)
        self._parts: list[BuoyScores | FieldScores] = []
        for each in observations:
            misfit = misfit_to(each, sea, *_span(run))
            source = _best_for(misfit, runs)
            part = BuoyScores(misfit, wind, rule) if isinstance(misfit, BuoyMisfit) else FieldScores(misfit)
            part.follow(_intervals(source, misfit))
            self._parts.append(part)
        self.numbers = {part.misfit.quantity: part.numbers for part in self._parts}

    def __repr__(self) -> str:
        return "\n\n".join(f"{self._run.label} against {part}" for part in self._parts)

    def plot(self) -> pictures.Picture:
        """Draw the run and the observations on maps, with the errors in time: a row for each kind."""
        chart = chart_of(self._run.mesh, self._run.projection)
        height = 4.2 * min(max(chart.aspect, 0.7), 1.3)
        figure = pictures.Picture(figsize=(15, 0.4 + height * len(self._parts)), layout="constrained")
        figure.headline(self._run.label)
        for part, row in zip(self._parts, figure.subplots(len(self._parts), 3, squeeze=False), strict=True):
            part.draw(chart, row)
        return figure
