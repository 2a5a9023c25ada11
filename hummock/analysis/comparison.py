"""Two runs side by side, on any meshes and spaces."""

import warnings
from collections.abc import Sequence

import numpy as np

from hummock.analysis import pictures
from hummock.analysis.maps import Map
from hummock.errors import HummockError
from hummock.meshes.locating import Locator
from hummock.meshes.triangulation import SAMPLES
from hummock.output.runs import Run, Source

USUAL = ("velocity", "concentration", "thickness")


class Comparison:
    """The second run against the first, where both meshes cover the sea.

    Attributes:
        numbers: for each variable, the area-weighted `rms` of the difference, that `relative` to the first
            run's own rms, its `largest` size, and the `bias`. A vector's bias is that of its length.
        overlap: the share of the finer mesh's area that both cover.
    """

    def __init__(self, first: Run, second: Run, variables: Sequence[str] | None, time: object) -> None:
        self._runs = runs = (first, second)
        if first.projection != second.projection:
            raise HummockError(
                f"{first.label} and {second.label} are not on the same map, so they cannot be compared"
            )
        self._records = self._common_records(time)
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
                locator = Locator(run.corners)
                self._places.append((cells := locator.containing(points), locator.shares(points, cells)))
        self._shared = (self._places[0][0] >= 0) & (self._places[1][0] >= 0)
        if not self._shared.any():
            raise HummockError(f"the meshes of {first.label} and {second.label} do not overlap")
        weights = np.repeat(fine.mesh["face_area"], len(SAMPLES))
        self.overlap = float(weights[self._shared].sum() / weights.sum())
        self.numbers = {name: self._measure(name, weights[self._shared]) for name in self._names}

    def _common_records(self, time: object) -> tuple[int, int]:
        first, second = self._runs
        if time is not None:
            records = first.record(time), second.record(time)
            if first.when(records[0]) != second.when(records[1]):
                warnings.warn(
                    f"the nearest records differ: {first.when(records[0])} and {second.when(records[1])}",
                    stacklevel=4,
                )
            return records
        dates = [{str(run.date(t)): i for i, t in enumerate(run.seconds)} for run in self._runs]
        if not (common := dates[0].keys() & dates[1].keys()):
            raise HummockError(
                f"{first.label} and {second.label} have no record of the same date: "
                f"they end at {max(dates[0])} "
                f"and {max(dates[1])}; give a time, to compare the records nearest to it"
            )
        if max(common) not in (max(dates[0]), max(dates[1])):
            warnings.warn(
                f"the last date that both runs have is {max(common)}, before either ends", stacklevel=4
            )
        return dates[0][max(common)], dates[1][max(common)]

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
        a, b = (values[:, self._shared] for values in self._sample(name))
        size = (lambda v: v[0]) if len(a) == 1 else (lambda v: np.hypot(*v))
        rms, own = (float(np.sqrt(np.average(size(v) ** 2, weights=weights))) for v in (b - a, a))
        return {
            "rms": rms,
            "relative": rms / own if own else np.inf if rms else 0.0,
            "largest": float(abs(size(b - a)).max()),
            "bias": float(np.average(size(b) - size(a), weights=weights)),
        }

    def __repr__(self) -> str:
        first, second = self._runs
        lines = [f"{second.label} against {first.label}, {first.when(self._records[0])}"]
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
        """For each variable the two runs on one scale, and their difference."""
        charts = [Map(run.mesh, run.projection) for run in self._runs]
        figure, maps = pictures.panels(3 * len(self._names), charts[0].aspect, 3)
        figure.suptitle(
            f"A: {self._runs[0].label};   B: {self._runs[1].label};   {self._runs[0].when(self._records[0])}"
        )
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
            change = np.where(self._shared, b - a, np.nan).reshape(len(a), -1, len(SAMPLES)).mean(axis=2)
            change, heading = (change[0], "B − A") if len(a) == 1 else (np.hypot(*change), "|B − A|")
            style = pictures.colours("difference", [change], centred=len(a) == 1)
            pictures.paint(charts[self._runs.index(self._fine)], maps[3 * row + 2], change, style, heading)
        return figure


def compare(
    first: Source, second: Source, variables: str | Sequence[str] | None = None, *, time: object = None
) -> Comparison:
    """Compare two models, Datasets or stored runs, at the last date that both have or at `time`."""
    return Comparison(
        Run(first), Run(second), variables.split(",") if isinstance(variables, str) else variables, time
    )
