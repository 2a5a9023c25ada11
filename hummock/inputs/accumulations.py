"""Fluxes that a file gives as amounts, such as ERA5's: the period that each one was gathered over."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from hummock.conventions import units
from hummock.conventions.datasets import Group, Variable
from hummock.inputs.options import Options
from hummock.inputs.times import Record
from hummock.notes import Notes
from hummock.units import format_time

HOUR, DAY = 3600.0, 86400.0
ERA5_NAMES = ("ssrd", "strd", "sf", "tp")
# The mean downward longwave of any region lies in this range, in W/m².
LONGWAVE = (90.0, 480.0)


def _by_longwave(group: Group, records: list[Record], candidates: list[float]) -> float | None:
    """The one of these periods that makes sense of a longwave amount in the same file, if there is one."""
    found = group.visible.get("strd")
    if not (found and (size := units.factor(found.units, "J m-2"))):
        return None
    means = []
    for record in records[:4]:
        values = found.values(
            tuple(record.index.get(d, slice(None, None, 1 + n // 40)) for d, n in found.sizes.items())
        )
        means += [size * np.nanmean(values)] if np.isfinite(values).any() else []
    if means and max(means) > 1.7 * min(means):
        raise ValueError(
            "its amounts add up from record to record, as ERA5-Land's and forecasts' do; "
            "take their differences"
        )
    fitting = [period for period in candidates if means and LONGWAVE[0] < means[0] / period < LONGWAVE[1]]
    # A fit near 250 W/m² is better than one at the end of the range.
    return min(fitting, key=lambda period: abs(np.log(means[0] / period / 250)), default=None)


def period(
    group: Group, variable: Variable, records: list[Record], options: Options, key: str, notes: Notes
) -> float:
    """In seconds."""

    def decided(seconds: float, reason: str) -> float:
        notes.add(f"each value is an amount over {format_time(seconds)}, by {reason}")
        return seconds

    if options.accumulation:
        return decided(options.accumulation, f"{key}.accumulation")
    if len(spans := {record.before + record.after for record in records}) == 1 and min(spans):
        return decided(min(spans), "its bounds")
    gaps = [(b.stamp - a.stamp).total_seconds() for a, b in zip(records, records[1:], strict=False)]
    gap = abs(float(np.median(gaps))) if gaps else None
    # ERA5 gathers over an hour however sparsely it is sampled, and its monthly means over a day.
    if found := _by_longwave(group, records, [HOUR, DAY, *([gap] if gap else [])]):
        return decided(found, "the size of its strd")
    if gap == HOUR:
        return decided(HOUR, "the time between its records")
    if variable.name in ERA5_NAMES and (gap is None or HOUR < gap < DAY):
        notes.warn(
            f"its amounts are taken to be over 1 h, as ERA5's are at any spacing; {key}.accumulation can say"
        )
        return HOUR
    raise ValueError(
        f"{variable.name} is an amount in {variable.units!r}, but it does not say over how long; "
        f"set {key}.accumulation, "
        'which is "1 h" for ERA5 and its daily means, and "1 d" for its daily sums and monthly means'
    )


def centred(records: list[Record], seconds: float) -> list[Record]:
    """Each amount ends at its date, and so sits half its period earlier. Bounds and monthly means stay."""
    monthly = len(records) > 1 and abs((records[1].stamp - records[0].stamp).days) > 27
    if monthly or any(record.before + record.after for record in records):
        return records
    half = seconds // 2
    return [replace(r, date=r.stamp - timedelta(seconds=half), before=half, after=half) for r in records]
