"""The scores of a run against buoys, beside those of the wind rule."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap

from hummock.analysis.maps import WATER, Map
from hummock.inputs.spans import DAY
from hummock.observations.buoys import BuoyMisfit
from hummock.observations.sea import Ice
from hummock.observations.separation import LONGEST_STEP, Separation
from hummock.observations.wind_rule import Wind, WindRule, hemisphere_of
from hummock.settings.keys import checked
from hummock.settings.units import format_time
from hummock.settings.values import bounded, several

USUAL_DURATION = 10 * DAY
# Ice that is slower than this, in m/s, counts as standing still.
STILL = 0.01
COLOURS = {"buoys": "black", "run": "crimson", "wind rule": "tab:blue"}


class BuoyScores:
    """`numbers` are there once it has followed a run."""

    def __init__(self, misfit: BuoyMisfit, wind: Any, rule: tuple[float, float] | None) -> None:
        self.misfit, self._wind = misfit, None if wind is None else Wind(wind, misfit.sea)
        self._given = rule and WindRule(*checked("wind_rule", several(bounded("number"), 2), rule))
        interval, half = misfit.settings.interval, (misfit.last - misfit.first) / 2
        self._duration = misfit.settings.duration or min(USUAL_DURATION, max(1, half // interval) * interval)
        self.numbers: dict[str, float] = {}

    def follow(self, intervals: Iterable[tuple[float, float, Ice, Ice]]) -> None:
        misfit, sea, tracks = self.misfit, self.misfit.sea, self.misfit.tracks
        paths = {"run": Separation(sea, tracks, self._duration, misfit.last)}
        for start, end, before, after in intervals:
            misfit.add(start, end, before, after)
            paths["run"].add(start, end, before.velocity, after.velocity)
        misfit.finish()
        self._drifts, self._rule = {"run": misfit.drift[:, misfit.counted]}, None
        self._observed = tracks.drift[:, misfit.counted]
        if self._wind:
            wind, hemisphere = self._wind.along(tracks)[:, misfit.counted], hemisphere_of(sea, tracks.origins)
            self._rule = self._given or WindRule.fitted(wind, self._observed, hemisphere[misfit.counted])
            self._drifts["wind rule"] = self._rule(wind, hemisphere[misfit.counted])
            paths["wind rule"] = self._blown(self._wind, self._rule)
        # All are judged on the virtual buoys that all of them still have.
        self._paths, distances = paths, {name: each.distances() for name, each in paths.items()}
        self._kept = misfit.counted[paths["run"].stretches] & np.isfinite(list(distances.values())).all(
            axis=0
        )
        self._distances = {name: each[self._kept] for name, each in distances.items()}
        self._count()

    def _blown(self, wind: Wind, rule: WindRule) -> Separation:
        misfit = self.misfit
        paths, hemisphere = (
            Separation(misfit.sea, misfit.tracks, self._duration, misfit.last),
            hemisphere_of(misfit.sea, wind.x),
        )
        step = min(LONGEST_STEP, misfit.settings.interval / 8)
        times = np.linspace(misfit.first, misfit.last, 1 + math.ceil((misfit.last - misfit.first) / step))
        after = rule(wind(times[0]), hemisphere)
        for start, end in zip(times[:-1], times[1:], strict=True):
            before, after = after, rule(wind(end), hemisphere)
            paths.add(start, end, before, after)
        return paths

    def _count(self) -> None:
        speed = np.hypot(*self._observed)
        self.numbers = {"count": len(speed), "tracks": int(self._kept.sum()), "duration": self._duration}
        self.numbers["observed_still"] = float((speed < STILL).mean())
        for (name, drift), prefix in zip(self._drifts.items(), ("", "rule_"), strict=False):
            self.numbers |= {
                f"{prefix}rms": math.sqrt(((drift - self._observed) ** 2).sum(axis=0).mean()),
                f"{prefix}bias": float((np.hypot(*drift) - speed).mean()),
                f"{prefix}separation": float(self._distances[name].mean()) if self._kept.any() else math.nan,
                f"{prefix}still": float((np.hypot(*drift) < STILL).mean()),
            }
        if self._rule:
            self.numbers |= {"rule_factor": self._rule.factor, "rule_angle": self._rule.angle}
            self.numbers["gain"] = 1 - self.numbers["rms"] / (self.numbers["rule_rms"] or math.nan)

    def __str__(self) -> str:
        misfit, numbers = self.misfit, self.numbers
        lines = [
            f"the buoys, {misfit.period()}: "
            f"{numbers['count']} drifts over {format_time(misfit.settings.interval)}, "
            f"and {numbers['tracks']} tracks of {format_time(self._duration)}",
            f"{'':9}{'drift error (m/s)':>19}{'bias of speed':>15}"
            f"{'separation (km)':>17}{'under 1 cm/s':>14}",
        ]
        for name, prefix in zip(self._drifts, ("", "rule_"), strict=False):
            rms, bias, apart, still = (
                numbers[prefix + key] for key in ("rms", "bias", "separation", "still")
            )
            lines.append(f"{name:9}{rms:19.3g}{bias:15.2g}{apart / 1e3:17.3g}{still:14.0%}")
        lines.append(f"{'buoys':60}{numbers['observed_still']:14.0%}")
        if not self._rule:
            return "\n".join(
                [*lines, "there is no wind rule, since the run's wind is not known; give it as the wind"]
            )
        which = "as given" if self._given else "the best for these buoys"
        side = "smaller" if numbers["gain"] >= 0 else "larger"
        return "\n".join(
            [
                *lines,
                f"the rule is {self._rule}, {which}; the run's error is {abs(numbers['gain']):.1%} {side}",
            ]
        )

    def _draw_tracks(self, chart: Map, axes: Axes) -> None:
        paths, tracks = self._paths["run"], self.misfit.tracks
        chart.paint(axes, np.zeros(len(self.misfit.sea.area)), cmap=ListedColormap([WATER]))
        # Each buoy's first track, since the later ones would hide it.
        kept = np.flatnonzero(self._kept)
        first = kept[np.unique(tracks.buoys[paths.stretches[kept]], return_index=True)[1]]
        origins = tracks.origins[:, paths.stretches[first]]
        for name, ends in (("buoys", paths.goals), ("run", paths.x)):
            x, y = chart.track(np.stack([origins, ends[:, first]], axis=1))
            axes.plot(x, y, color=COLOURS[name], linewidth=1.0, zorder=4)
            axes.plot(x[1], y[1], ".", color=COLOURS[name], markersize=3, zorder=4, label=name)
        axes.legend(loc="lower left")
        axes.set_title(f"Displacement in {format_time(self._duration)}", loc="left")

    def draw(self, chart: Map, row: Sequence[Axes]) -> None:
        misfit, (on_map, by_time, by_distance) = self.misfit, row
        self._draw_tracks(chart, on_map)
        marks, which = np.unique(
            np.round(misfit.tracks.ends[misfit.counted] / misfit.settings.interval), return_inverse=True
        )
        for name, drift in self._drifts.items():
            squares = np.bincount(which, ((drift - self._observed) ** 2).sum(axis=0)) / np.bincount(which)
            style: dict[str, Any] = {"color": COLOURS[name], "label": name}
            by_time.plot(marks * misfit.settings.interval / DAY, np.sqrt(squares), ".-", **style)
            if self._kept.any():
                by_distance.ecdf(self._distances[name] / 1e3, **style)
        by_time.set(xlabel=f"days from {misfit.date(0)}", ylim=(0, None))
        by_time.set_title("Rms error of the drift (m/s)", loc="left")
        by_time.legend()
        farthest = np.percentile(list(self._distances.values()), 97) / 1e3 if self._kept.any() else 0.0
        by_distance.set(
            xlabel=f"separation after {format_time(self._duration)} (km)", xlim=(0, farthest or 1.0)
        )
        by_distance.set_title("Share of the tracks that end within it", loc="left")
