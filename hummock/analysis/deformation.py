"""The distribution of a run's deformation, and its scaling with length and time (Marsan et al. 2004)."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hummock.analysis import pictures
from hummock.analysis.strain_rates import OfBuoys, OfFields, Triangles
from hummock.errors import HummockError
from hummock.inputs.spans import DAY
from hummock.output.runs import Run, Source, open_run
from hummock.settings.keys import checked
from hummock.settings.units import format_time
from hummock.settings.values import bounded, choice

ORDERS = np.array([1, 2, 3])
MEASURES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "total": lambda strain: np.sqrt((strain**2).sum(axis=0)),
    "shear": lambda strain: np.hypot(strain[1], strain[2]),
    "divergence": lambda strain: abs(strain[0]),
}
# The rates in 1/s between which the area is counted, and how many of those bins go into one of the density.
EDGES, MERGED = np.logspace(-15, 0, 1501), 20
# The tail is that of this share of the area.
TAIL = 0.05
# The smallest squares hold so many of the larger triangles. A size counts if it has so many filled squares.
IN_A_SQUARE, LEAST_SQUARES = 8, 4


def _rounded(scale: float) -> str:
    return f"{float(f'{scale:.3g}'):g}"


class _Moments:
    """Of a rate, and of the scale that goes with it, weighted by area."""

    def __init__(self) -> None:
        self._sums: dict[float, np.ndarray] = defaultdict(lambda: np.zeros(2 + len(ORDERS)))

    def add(self, key: float, area: np.ndarray, scale: np.ndarray | float, rates: np.ndarray) -> None:
        if len(area):
            self._sums[key] += [
                area.sum(),
                (area * scale).sum(),
                *(rates ** ORDERS[:, None] * area).sum(axis=1),
            ]

    def result(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The scales, the moments as [order, scale], and minus their slopes in logarithms."""
        sums = np.array([self._sums[key] for key in sorted(self._sums)]).reshape(-1, 2 + len(ORDERS)).T
        scales, moments = sums[1] / sums[0], sums[2:] / sums[0]
        if len(scales) < 2 or not moments.all():
            return scales, moments, np.full(len(ORDERS), np.nan)
        return scales, moments, -np.polyfit(np.log(scales), np.log(moments.T), 1)[0]


def _squares(ice: Triangles, side: float) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """For that side and each double of it: the area of the ice in each square, and its mean strain."""
    # The first centres lie about this far inside the ice.
    places = ice.centres - ice.centres.min(axis=1, keepdims=True) + side / 6
    column, row = (places // side).astype(np.int64)
    sums = np.vstack([ice.flat_area, ice.area, ice.area * ice.strain])
    while len(column) >= LEAST_SQUARES:
        _, first, square = np.unique(column * (row.max() + 1) + row, return_index=True, return_inverse=True)
        sums = np.array([np.bincount(square, part) for part in sums])
        filled = (sums[0] > 0.5 * side**2) & (sums[0] < 2 * side**2)
        if filled.sum() >= LEAST_SQUARES:
            yield side, sums[1, filled], sums[2:, filled] / sums[1, filled]
        side, column, row = 2 * side, column[first] // 2, row[first] // 2


class DeformationStatistics:
    """The statistics of a run's deformation. Rates are in 1/s, and all means are weighted by area.

    Attributes:
        mean: the mean rate of the single cells, or triangles of drifters, over one interval.
        rates, density: the middles of some bins, and the probability density of that rate in them.
        tail: the exponent of that density, ∝ rate^−tail, in the 5% of the area that deforms fastest.
        half_area: the share of the area in which half of the deformation takes place.
        lengths, length_moments: the scales in m, and the means of rate^q at them, for q = 1, 2 and 3.
        length_exponents: β(q), where those means go with length^−β.
        times, time_moments, time_exponents: likewise, in s, and α(q).
    """

    def __init__(self, source: OfFields | OfBuoys, measure: str) -> None:
        self._source, self._measure, count = source, measure, len(source.records)
        # All times must cover the same records, so those that are left over at the start are dropped.
        longest = max(2**n for n in range(count.bit_length()) if count % 2**n <= count / 4)
        by_length, by_time, areas, side = _Moments(), _Moments(), np.zeros(len(EDGES) - 1), 0.0
        rate_of, amount = MEASURES[measure], 0.0
        for intervals, first, ice in source.windows(count % longest, longest):
            rates = rate_of(ice.strain)
            if first >= count % longest:
                by_time.add(intervals, ice.area, intervals * source.interval, rates)
            if intervals > 1 or not len(rates):
                continue
            areas += np.histogram(rates.clip(EDGES[0], EDGES[-1]), EDGES, weights=ice.area)[0]
            amount += rates @ ice.area
            if not side:
                larger = np.quantile(ice.flat_area, 0.9, weights=ice.flat_area, method="inverted_cdf")
                side = np.sqrt(IN_A_SQUARE * larger)
            for key, area, strain in _squares(ice, side):
                by_length.add(key, area, np.sqrt(area), rate_of(strain))
        if not areas.any():
            raise HummockError(f"the {source.what} have no triangle of ice{self._offshore()} in that period")
        self.mean = amount / areas.sum()
        self._describe(areas / areas.sum())
        self.lengths, self.length_moments, self.length_exponents = by_length.result()
        self.times, self.time_moments, self.time_exponents = by_time.result()

    def _describe(self, shares: np.ndarray) -> None:
        middles, edges = np.sqrt(EDGES[1:] * EDGES[:-1]), EDGES[::MERGED]
        merged = shares.reshape(-1, MERGED).sum(axis=1)
        used = slice(*np.flatnonzero(merged)[[0, -1]] + [0, 1])
        self.rates, self.density = np.sqrt(edges[1:] * edges[:-1])[used], (merged / np.diff(edges))[used]
        above, deformed = (np.cumsum(each[::-1])[::-1] for each in (shares, shares * middles))
        self.half_area = float(np.interp(-0.5, -deformed / deformed[0], above))
        # Hill's estimator, which is that of greatest likelihood.
        start = np.flatnonzero(above >= TAIL)[-1]
        self._tail_start = EDGES[start], above[start]
        spread = np.average(np.log(middles[start:] / EDGES[start]), weights=shares[start:])
        self.tail = 1 + 1 / float(spread) if np.count_nonzero(shares[start:]) > 2 else np.nan

    def _offshore(self) -> str:
        shore = self._source.shore
        return f" over {shore.margin / 1e3:.3g} km from the boundary" if shore and shore.margin else ""

    def _heading(self) -> str:
        source, name = self._source, "total deformation" if self._measure == "total" else self._measure
        first, last = (format_time(seconds) for seconds in source.period)
        when = f"from t = {first} to {last}, every {format_time(source.interval)}"
        return (
            f"{name} of the {source.what}{self._offshore()}, {when if source.interval else f'at t = {last}'}"
        )

    def __repr__(self) -> str:
        def scaling(
            name: str, scales: np.ndarray, exponents: np.ndarray, show: Callable[[float], str]
        ) -> str:
            if np.isnan(exponents).any():
                return f"with {name}: none, since that needs two scales at which the ice deforms"
            listed = ", ".join(f"{each:.2f}" for each in exponents)
            span = f"from {show(scales[0])} to {show(scales[-1])}"
            return f"with {name}, {span}: exponents {listed} for q = 1, 2, 3"

        return "\n".join(
            [
                self._heading(),
                f"mean {self.mean * DAY:.3g} a day; half of it in {self.half_area:.1%} of the area; "
                f"tail exponent {self.tail:.2f}",
                scaling("length", self.lengths, self.length_exponents, lambda m: f"{_rounded(m / 1e3)} km"),
                scaling("time", self.times, self.time_exponents, format_time),
            ]
        )

    def plot(self) -> pictures.Picture:
        """Draw the distribution, and the moments against length and against time."""
        figure = pictures.Picture(figsize=(12, 4.2), layout="constrained")
        spread, by_length, by_time = figure.subplots(1, 3)
        shown = (self.density > 0) & (self.rates > 1e-4 * self.mean)
        spread.loglog(self.rates[shown] * DAY, self.density[shown] / DAY, "o", markersize=4)
        if np.isfinite(self.tail):
            (start, share), ends = self._tail_start, np.array([self._tail_start[0], self.rates[-1]])
            fitted = share * (self.tail - 1) / start * (ends / start) ** -self.tail
            spread.loglog(ends * DAY, fitted / DAY, "k--", label=f"slope −{self.tail:.2f}")
            spread.legend()
        spread.set(xlabel="rate (1/day)", ylabel="probability density (day)")
        for axes, label, symbol, scales, moments, exponents in (
            (by_length, "length (km)", "β", self.lengths / 1e3, self.length_moments, self.length_exponents),
            (by_time, "time (h)", "α", self.times / 3600, self.time_moments, self.time_exponents),
        ):
            axes.set(xlabel=label, ylabel="mean of (rate × day)$^q$")
            if np.isnan(exponents).any():
                axes.set(xticks=[], yticks=[])
                axes.text(0.5, 0.5, "too few scales", ha="center", transform=axes.transAxes)
                continue
            for q, row, exponent in zip(ORDERS, moments, exponents, strict=True):
                axes.loglog(scales, row * DAY**q, "o-", label=f"{symbol}({q}) = {exponent:.2f}")
            axes.set_xticks(scales, list(map(_rounded, scales)))
            axes.set_xticks([], minor=True)
            axes.margins(y=0.18)
            axes.legend(loc="upper center", ncols=3, fontsize="small", columnspacing=0.8, handlelength=1.2)
        figure.headline(self._heading().capitalize())
        return figure


def deformation_statistics(
    run: Source,
    *,
    drifters: bool = False,
    start: object = None,
    end: object = None,
    coast: float | str | None = None,
    measure: Literal["total", "shear", "divergence"] = "total",
) -> DeformationStatistics:
    """Find the distribution of a run's deformation, and how its moments scale with length and with time.

    The result has `mean`, `tail`, `half_area`, `length_exponents` and `time_exponents`, with the curves
    behind them, and `plot()` draws those. docs/deformation.md has the method.

    Args:
        run: A run's output folder, its means.nc or drifters.nc, a Dataset from `open_run`, or a `Model`. A
            Dataset of other tracks will do too, with x and y in m by time and buoy.
        drifters: Whether to take the drifters of that folder, rather than its fields.
        start: The model time or date from which the records count. By default, the first.
        end: The one up to which they count. By default, the last.
        coast: Ice within this distance of the mesh's boundary is left out. By default, two sides of a cell.
        measure: The rate: "total" deformation, "shear", or the size of the "divergence".
    """
    measure = checked("measure", choice(*MEASURES), measure)
    margin = None if coast is None else checked("coast", bounded("length", 0), coast)
    data: Any = open_run(run, "drifters" if drifters else "fields") if isinstance(run, str | Path) else run
    tracked = {"x", "y", "time"} <= set(getattr(data, "variables", ())) and "face_nodes" not in data
    if drifters and not tracked:
        raise HummockError("drifters=True needs a run's folder, or a Dataset of tracks with x, y and time")
    opened = None if tracked else Run(data)
    if tracked and "source" in data.encoding:
        beside = Path(data.encoding["source"]).parent / "fields.nc"
        opened = Run(beside) if beside.is_file() else None
    if opened is None and (start is not None or end is not None):
        raise HummockError("start and end need the tracks' run; choose the times of other tracks with xarray")
    first, last = (
        limit if opened is None or time is None else opened.model_time(time)
        for time, limit in ((start, -np.inf), (end, np.inf))
    )
    if tracked:
        return DeformationStatistics(OfBuoys(data, opened, (first, last), margin), measure)
    assert opened
    return DeformationStatistics(OfFields(opened, (first, last), margin), measure)
