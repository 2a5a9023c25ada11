"""Choosing the records of two runs that stand for the same date, or for the same period."""

import warnings
from itertools import pairwise

import numpy as np

from hummock.errors import HummockError
from hummock.output.runs import Record, Run


def _dates(run: Run, seconds: np.ndarray | list[float]) -> list[str]:
    """As text, so that dates of different calendars can be matched."""
    return [str(run.date(t)) for t in seconds]


def _common_periods(runs: tuple[Run, Run]) -> list[list[range]]:
    """For each of the shortest periods that both runs fill with whole means, those means of each run."""
    starts, ends = [], []
    for run in runs:
        assert run.bounds is not None
        starts.append(_dates(run, run.bounds[:, 0]))
        ends.append(_dates(run, run.bounds[:, 1]))
    first, last = ([{date: i for i, date in enumerate(dates)} for dates in each] for each in (starts, ends))

    def filling(which: int, start: str, end: str) -> range:
        records = range(first[which].get(start, len(starts[which])), last[which].get(end, -1) + 1)
        return records if all(ends[which][i] == starts[which][j] for i, j in pairwise(records)) else range(0)

    common = sorted({*starts[0], *ends[0]} & {*starts[1], *ends[1]})
    periods = [[filling(which, *period) for which in range(2)] for period in pairwise(common)]
    return [records for records in periods if all(records)]


def _covers(run: Run, records: range, time: object) -> bool:
    start, end = run.period(records)
    return start <= run.model_time(time) <= end


def _of_means(runs: tuple[Run, Run], time: object) -> list[Record] | None:
    periods = _common_periods(runs)
    if time is not None:
        periods = [
            period
            for period in periods
            if all(_covers(run, records, time) for run, records in zip(runs, period, strict=True))
        ][:1]
    return [records if len(records) > 1 else records[0] for records in periods[-1]] if periods else None


def _last_in_common(runs: tuple[Run, Run]) -> list[Record]:
    both = f"{runs[0].label} and {runs[1].label}"
    last = f"their last records are {runs[0].when(-1)} and {runs[1].when(-1)}"
    remedy = "give a time, to compare the records nearest to it"
    if all(run.bounds is not None for run in runs):
        raise HummockError(f"{both} have no means that cover the same period: {last}; {remedy}")
    dates = [{date: i for i, date in enumerate(_dates(run, run.seconds))} for run in runs]
    if not (common := dates[0].keys() & dates[1].keys()):
        ends = f"they end at {max(dates[0])} and {max(dates[1])}"
        raise HummockError(f"{both} have no record of the same date: {ends}; {remedy}")
    return [each[max(common)] for each in dates]


def matching_records(first: Run, second: Run, time: object) -> list[Record]:
    """Each run's record at `time`, or at the last date that both have. It warns if they do not match."""
    runs = (first, second)
    records = _of_means(runs, time) if all(run.bounds is not None for run in runs) else None
    records = records or (_last_in_common(runs) if time is None else [run.record(time) for run in runs])
    a, b = (_dates(run, run.period(record)) for run, record in zip(runs, records, strict=True))
    if a != b:
        ours, theirs = (x[0] if len(x) == 1 else f"the mean from {x[0]} to {x[1]}" for x in (a, b))
        warnings.warn(f"the nearest records differ: {ours} is compared with {theirs}", stacklevel=4)
    elif time is None and all(a[-1] != _dates(run, run.period(-1))[-1] for run in runs):
        warnings.warn(f"the last date that both runs have is {a[-1]}, before either ends", stacklevel=4)
    return records
