"""The scores of a run against a gridded product."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from hummock.analysis import pictures
from hummock.analysis.maps import Map
from hummock.inputs.spans import DAY
from hummock.observations.fields import FieldMisfit, Record
from hummock.observations.sea import Ice
from hummock.output.buoys.files import counted
from hummock.output.sections import ICE_EDGE


def _size(values: np.ndarray) -> np.ndarray:
    return values[0] if len(values) == 1 else np.hypot(*values)


class FieldScores:
    """`numbers` are there once it has followed a run."""

    def __init__(self, misfit: FieldMisfit) -> None:
        self.misfit, self.numbers = misfit, dict[str, float]()

    def _sums(self, record: Record) -> list[float]:
        """The integrals of 1, the error and its square, and the areas where only one of the two has ice."""
        ours, theirs = _size(self.misfit.modelled(record)), np.nan_to_num(_size(record.observed))
        misplaced = (ours >= ICE_EDGE) & (theirs < ICE_EDGE), (ours < ICE_EDGE) & (theirs >= ICE_EDGE)
        squares = (self.misfit.errors(record) ** 2).sum(axis=0)
        return [
            float(np.sum(np.asarray(record.area) * terms))
            for terms in (1.0, ours - theirs, squares, *misplaced)
        ]

    def follow(self, intervals: Iterable[tuple[float, float, Ice, Ice]]) -> None:
        misfit = self.misfit
        for interval in intervals:
            misfit.add(*interval)
        misfit.finish()
        sums = np.array(list(map(self._sums, misfit.records)))
        self._used = np.flatnonzero(sums[:, 0])
        self._by_record = area, error, _, extra, missing = sums[self._used].T
        self.numbers = {"count": len(area), "covered": area.mean() / misfit.sea.area.sum()}
        self.numbers |= {"rms": math.sqrt(misfit.mean_square), "bias": error.sum() / area.sum()}
        if misfit.quantity == "concentration":
            self.numbers |= {
                "misplaced_area": (extra + missing).mean(),
                "extra_area": extra.mean(),
                "missing_area": missing.mean(),
            }
        self.numbers = {name: np.asarray(value).item() for name, value in self.numbers.items()}

    @property
    def _name(self) -> str:
        return "thickness of the floes" if self.misfit.of_floes else self.misfit.quantity

    def __str__(self) -> str:
        numbers, unit = self.numbers, "" if self.misfit.units == "1" else f" {self.misfit.units}"
        lines = [
            f"the observed {self._name}, {self.misfit.period()}: {counted(int(numbers['count']), 'record')}, "
            f"on {numbers['covered']:.0%} of the mesh",
            f"rms error {numbers['rms']:.3g}{unit}, bias {numbers['bias']:+.3g}{unit}"
            + " in speed" * (unit == " m/s"),
        ]
        if "misplaced_area" in numbers:
            misplaced, extra, missing = (
                numbers[f"{name}_area"] / 1e6 for name in ("misplaced", "extra", "missing")
            )
            lines.append(
                f"misplaced ice area {misplaced:,.0f} km²: {extra:,.0f} where only the run has ice, "
                f"and {missing:,.0f} where only the observations have"
            )
        return "\n".join(lines)

    def draw(self, chart: Map, row: Sequence[Axes]) -> None:
        misfit, record, by_time = self.misfit, self.misfit.records[self._used[-1]], row[2]
        unit, name = (
            "" if misfit.units == "1" else f" ({misfit.units})",
            misfit.quantity.replace("drift", "speed"),
        )
        fields = [_size(misfit.modelled(record)), _size(record.observed)]
        style, last = pictures.colours(name, fields), self._used[-1]
        when = " to ".join(dict.fromkeys(misfit.date(times[last]) for times in (misfit.begins, misfit.ends)))
        style["cmap"] = style["cmap"].with_extremes(bad="0.6")
        for axes, values, whose in zip(row, fields, ("The run's", "The observed"), strict=False):
            pictures.paint(chart, axes, values, style, f"{whose} {self._name}{unit}\n{when}")
        days, (area, error, squares, extra, missing) = misfit.ends[self._used] / DAY, self._by_record
        lines = by_time.plot(days, np.sqrt(squares / area), ".-", label="rms error")
        lines += by_time.plot(days, error / area, ".-", label="bias")
        by_time.axhline(0, color="0.6", linewidth=0.6)
        if misfit.quantity == "concentration":
            lines += (other := by_time.twinx()).plot(
                days, (extra + missing) / 1e9, "k.--", label="misplaced area"
            )
            other.set(ylabel="1000 km²", ylim=(0, None))
        by_time.set_xlabel(f"days from {misfit.date(0)}")
        by_time.set_title(f"Error of the {self._name}{unit}", loc="left")
        by_time.legend(handles=lines)
