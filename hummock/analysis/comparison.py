"""Two runs side by side, on any meshes and spaces."""

import warnings
from collections.abc import Sequence

import numpy as np

from hummock.analysis import pictures
from hummock.analysis.caps import chart_of
from hummock.analysis.periods import matching_records
from hummock.errors import HummockError
from hummock.meshes.locating import Locator
from hummock.meshes.triangulation import SAMPLES
from hummock.output.runs import Run

USUAL = ("velocity", "concentration", "thickness")


class Comparison:
    """The second run against the first, where both meshes cover the sea.

    Attributes:
        numbers: For each variable, the `rms` of the difference, that rms `relative` to the first run's own,
            the `largest` difference, and the mean difference or `bias`. A vector's bias is that of its
            length. They are weighted by area, and for a tracer also by the ice that carries it.
        overlap: The share of the finer mesh's area that both cover.
    """

    def __init__(self, first: Run, second: Run, variables: Sequence[str] | None, time: object) -> None:
        self._runs = runs = (first, second)
        if first.projection != second.projection:
            raise HummockError(
                f"{first.label} and {second.label} are not on the same map, so they cannot be compared"
            )
        self._records = matching_records(first, second, time)
        usual = [name for name in USUAL if all(name in run.variables for run in runs)]
        self._names = list(variables or usual or (name for name in first.stored if name in second.stored))
        if not self._names:
            raise HummockError(f"{first.label} and {second.label} have no variable in common")

        self._fine = fine = min(runs, key=lambda run: np.median(run.mesh["face_area"]))
        count = len(fine.mesh["face_area"])
        points = (SAMPLES @ fine.corners).reshape(-1, 2)
        self._places = []
        for run in runs:
            if np.array_equal(run.corners, fine.corners):
                self._places.append((np.repeat(np.arange(count), len(SAMPLES)), np.tile(SAMPLES, (count, 1))))
            else:
                locator = Locator(run.corners, run.periodicity)
                self._places.append((cells := locator.containing(points), locator.shares(points, cells)))
        self._shared = (self._places[0][0] >= 0) & (self._places[1][0] >= 0)
        if not self._shared.any():
            raise HummockError(f"the meshes of {first.label} and {second.label} do not overlap")
        weights = np.repeat(fine.mesh["face_area"], len(SAMPLES))
        self.overlap = float(weights[self._shared].sum() / weights.sum())
        self.numbers: dict[str, dict[str, float]] = {}
        self._counted: dict[str, np.ndarray] = {}
        for name in self._names:
            self._warn_if_unlike(name)
            weighted = np.where(self._shared, weights * self._ice(name), 0)
            self._counted[name] = weighted != 0
            self.numbers[name] = self._measure(name, weighted[weighted != 0])

    def _warn_if_unlike(self, name: str) -> None:
        a, b = (run.require(name) for run in self._runs)
        if (a.units, a.carrier) != (b.units, b.carrier):
            warnings.warn(
                f"{name} is not the same quantity in both runs: "
                f"{a.long_name} ({a.units}) against {b.long_name} ({b.units})",
                stacklevel=4,
            )

    def _ice(self, name: str) -> np.ndarray:
        """Each point's weight for the ice in it: the smaller of the two runs' carriers, or else 1."""
        carried = []
        for run, record, (cells, _) in zip(self._runs, self._records, self._places, strict=True):
            if (carrier := run.variables[name].carrier) and carrier in run.stored:
                carried.append(run.raw(carrier, record)[cells])
            elif carrier:
                warnings.warn(
                    f"{run.label} has no {carrier}, so its open water counts as ice whose {name} is 0",
                    stacklevel=4,
                )
        return np.min(carried, axis=0) if carried else np.ones(len(self._shared))

    def _sample(self, name: str) -> list[np.ndarray]:
        """Both runs' values at the points, with their components first."""
        values = []
        for run, record, (cells, shares) in zip(self._runs, self._records, self._places, strict=True):
            run.require(name)
            parts = (name,) if name in run.stored else run.vectors.get(name)
            rows = np.array(
                [run.at(p, record, cells, shares) for p in parts]
                if parts
                else [run.on_faces(name, record)[cells]]
            )
            values.append(np.hypot(*rows)[None] if name == "speed" else rows)
        return values

    def _measure(self, name: str, weights: np.ndarray) -> dict[str, float]:
        if not len(weights):
            return dict.fromkeys(("rms", "relative", "largest", "bias"), np.nan)
        a, b = (values[:, self._counted[name]] for values in self._sample(name))
        size = (lambda v: v[0]) if len(a) == 1 else (lambda v: np.hypot(*v))
        rms, own = (float(np.sqrt(np.average(size(v) ** 2, weights=weights))) for v in (b - a, a))
        return {
            "rms": rms,
            "relative": rms / own if own else np.inf if rms else 0.0,
            "largest": float(abs(size(b - a)).max()),
            "bias": float(np.average(size(b) - size(a), weights=weights)),
        }

    def _when(self) -> str:
        first, second = (run.when(record) for run, record in zip(self._runs, self._records, strict=True))
        return first if first == second else f"{second} against {first}"

    def __repr__(self) -> str:
        first, second = self._runs
        lines = [f"{second.label} against {first.label}, {self._when()}"]
        if self.overlap < 0.9995:
            lines[0] += f", on {100 * self.overlap:.1f}% of the finer mesh"
        width = max(len(pictures.title(first, name)) for name in self._names)
        lines.append(" " * width + "".join(f"{column:>11}" for column in self.numbers[self._names[0]]))
        for name, row in self.numbers.items():
            lines.append(
                f"{pictures.title(first, name):{width}}" + "".join(f"{value:11.3g}" for value in row.values())
            )
        return "\n".join(lines)

    def plot(self) -> pictures.Picture:
        """Draw each variable of both runs on one colour scale, and their difference."""
        charts = [chart_of(run.mesh, run.projection) for run in self._runs]
        figure, maps = pictures.panels(3 * len(self._names), charts[0].aspect, 3)
        figure.headline(f"A: {self._runs[0].label};   B: {self._runs[1].label};   {self._when()}")
        for row, name in enumerate(self._names):
            heading = pictures.title(self._fine, name)
            fields = [
                pictures.shown(run, name, record)
                for run, record in zip(self._runs, self._records, strict=True)
            ]
            for column, letter in enumerate("AB"):
                style = pictures.colours(name, fields)
                pictures.paint(
                    charts[column], maps[3 * row + column], fields[column], style, f"{heading}, {letter}"
                )
            a, b = self._sample(name)
            change = (
                np.where(self._counted[name], b - a, np.nan).reshape(len(a), -1, len(SAMPLES)).mean(axis=2)
            )
            change, heading = (change[0], "B − A") if len(a) == 1 else (np.hypot(*change), "|B − A|")
            style = pictures.colours("difference", [change], centred=len(a) == 1)
            pictures.paint(charts[self._runs.index(self._fine)], maps[3 * row + 2], change, style, heading)
        return figure
