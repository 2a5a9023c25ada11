"""Fluxes that a file gives as amounts, in J/m² or mm: what their values show that the file does not say.

The downward longwave is the best witness, since its mean over any region is near 250 W/m².
"""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hummock.conventions import units
from hummock.conventions.datasets import Group, Stored, Variable
from hummock.inputs import names
from hummock.inputs.time_axes import Stamp

# In W/m²: the range of that mean, and a usual value.
LONGWAVE, USUAL_LONGWAVE = (90.0, 480.0), 250.0
SINCE_THE_START = (
    r"^(?!.*(hour|\dh\b|daily|monthly)).*(accumulated|cumulative|running total|since|integral|_acc\b)"
)
# So many records that never fall are enough to tell.
ENOUGH = 60


class Samples:
    """A few thousand of a variable's values in a record, in the model's units times seconds."""

    def __init__(self, stored: Stored, variable: Variable, fixed: dict[str, int], factor: float) -> None:
        self._stored, self._factor = stored, factor
        most = 40 if sum(size > 40 for size in variable.shape) > 1 else 1600
        self._index = {d: fixed.get(d, slice(None, None, 1 + n // most)) for d, n in variable.sizes.items()}

    def at(self, stamp: Stamp) -> np.ndarray:
        with self._stored.opened() as fetch:
            raw = fetch(tuple((self._index | stamp.index).values()))
        return self._factor * self._stored.packing.unpack(raw).ravel()

    def mean(self, stamp: Stamp) -> float:
        values = self.at(stamp)
        return float(np.nanmean(values)) if np.isfinite(values).any() else np.nan


class Amounts:
    """A variable in one file, and the `longwave` there if that is an amount too."""

    def __init__(
        self, stored: Stored, group: Group, variable: Variable, fixed: dict[str, int], factor: float
    ):
        self.name, self.units = variable.name, variable.units
        self.is_era5 = variable.name.lower() in ("ssrd", "strd", "sf", "tp")
        words = f"{variable.long_name} {variable.standard_name} {variable.name.lower()}"
        self.said_to_run = bool(re.search(SINCE_THE_START, words))
        self.own, self.longwave = Samples(stored, variable, fixed, factor), None
        for other in (variable, *group.own.values()):
            size = other.dims == variable.dims and units.factor(other.units, "J m-2")
            if size and names.could_be(other, names.COMPONENTS["longwave"][0]):
                self.longwave = Samples(Stored(stored.path, other), other, fixed, size)
                break

    def fitting(self, stamp: Stamp, candidates: list[float]) -> list[float]:
        """Those of these seconds over which the record's longwave would be usual, with the best first."""
        mean = self.longwave.mean(stamp) if self.longwave else np.nan
        fits = [seconds for seconds in candidates if seconds and LONGWAVE[0] < mean / seconds < LONGWAVE[1]]
        return sorted(fits, key=lambda seconds: abs(np.log(mean / seconds / USUAL_LONGWAVE)))


def longwave_adds_up(stamps: list[Stamp], files: dict[int, Amounts]) -> bool | None:
    """Whether it grows from record to record as a running total must. None if there is none to ask."""
    firsts = stamps[:4]
    means = [found.mean(s) if (found := files[s.file].longwave) else np.nan for s in firsts]
    seconds = np.array([(b.date - a.date).total_seconds() or np.nan for a, b in pairwise(firsts)])
    fluxes = np.diff(means) / seconds
    if not np.isfinite(fluxes).any():
        return None
    usual = (LONGWAVE[0] < fluxes) & (fluxes < LONGWAVE[1])
    if 2 * usual.sum() >= np.isfinite(fluxes).sum():
        return True
    if len(means) > 2 and all(b > 1.3 * a for a, b in pairwise(means)):
        raise ValueError("its amounts add up from record to record, but not at the rate of any longwave")
    return False


def _change(before: np.ndarray, after: np.ndarray) -> str:
    """A running total "rises", "stays", or "starts again" from 0. It never "falls" in any other way."""
    known = np.isfinite(before + after)
    before, after = before[known], after[known]
    # Each record may be packed into 12 bits of its own range.
    noise = 1e-3 * max(before.max(initial=0), after.max(initial=0))
    if (after < before - noise).sum() <= 0.002 * len(after):
        return "rises" if (after > before + noise).any() else "stays"
    return "starts again" if after.sum() < 0.7 * before.sum() else "falls"


class Totals:
    """Records in order of time, read as running totals.

    Attributes:
        possible: whether they can be that.
        empty: whether they are all 0, as sunshine is in the polar night.
        rising, longest: the most records that rise, and the most seconds that pass, without a fall.
    """

    def __init__(self, stamps: list[Stamp], files: dict[int, Amounts], certain: bool) -> None:
        self.possible, self.empty, self.rising, self.longest = True, True, 0, 0.0
        self.stamps: list[Stamp] = []
        before, last, since, rises = np.empty(0), "", stamps[0].date, 0
        for number, stamp in enumerate(stamps):
            values = (files[stamp.file].longwave or files[stamp.file].own).at(stamp)
            previous = stamps[number - 1]
            is_new = number == 0 or stamp.origin != previous.origin
            change = "new" if is_new else _change(before, values)
            if not certain and (
                change == "falls" or change == last == "starts again" or (number > ENOUGH and not self.rising)
            ):
                self.possible = False
                return
            if is_new or change in ("falls", "starts again"):
                # A first total that is of unknown age, or of none, only serves to be subtracted.
                restarted = not is_new and np.nansum(values) > 0
                begin = (
                    previous.date if restarted else stamp.origin if is_new and stamp.origin else stamp.date
                )
                since, rises = stamp.date, 0
            self.stamps.append(replace(stamp, bounds=(begin, stamp.date), origin=since))
            self.empty &= not np.nansum(values)
            rises += change == "rises"
            self.rising = max(self.rising, rises)
            self.longest = max(self.longest, (stamp.date - since).total_seconds())
            before, last = values, change
