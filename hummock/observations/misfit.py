"""What the misfits to all kinds of observation share."""

from abc import ABC, abstractmethod
from datetime import timedelta

import numpy as np

from hummock.errors import SettingError
from hummock.observations.sea import Ice, Sea
from hummock.settings.observations import Observations
from hummock.support.calendars import model_time
from hummock.support.notes import Notes


class Misfit[Settings: Observations](ABC):
    """It is told how the ice changes from `first` to `last`, and takes it to be linear in between.

    All methods are collective.

    Attributes:
        key: that of its section in a case.
        quantity, units: what it measures.
        independent: about how many independent values it has.
        mean_square: the misfit, once it has been told of the whole period.
        notes: what its reader has to say.
    """

    quantity: str
    units: str
    independent = 0
    mean_square = np.nan

    def __init__(self, settings: Settings, sea: Sea, first: float, last: float) -> None:
        self.key, self.settings, self.sea, self.notes = settings.section, settings, sea, Notes()
        self.first = max(first, self._model_time("start", first))
        self.last = min(last, self._model_time("end", last))
        if self.first > self.last:
            raise SettingError(
                f"{self.key}: its start and end leave nothing of the run, {self.period(first, last)}"
            )

    def _model_time(self, name: str, unset: float) -> float:
        try:
            return (
                unset
                if (given := getattr(self.settings, name)) is None
                else model_time(self.sea.start, given)
            )
        except ValueError as error:
            raise SettingError(f"{self.key}.{name}: {error}") from None

    def date(self, seconds: float) -> str:
        return (
            str(self.sea.start + timedelta(seconds=round(seconds))).removesuffix(":00").removesuffix(" 00:00")
        )

    def period(self, *times: float) -> str:
        return " to ".join(map(self.date, times or (self.first, self.last)))

    @abstractmethod
    def begin(self) -> None:
        """Forget the last run. What was found to be in the ice then still is what counts."""

    @abstractmethod
    def add(self, start: float, end: float, before: Ice, after: Ice) -> None:
        """The ice at two model times, of which the first is the last call's second."""

    @abstractmethod
    def finish(self) -> None:
        """Work out the misfit."""

    @abstractmethod
    def add_slopes(self, earlier: float, now: float, later: float, slopes: Ice) -> None:
        """Add the misfit's derivatives by the ice of `now`, which came between those two times."""

    @abstractmethod
    def residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """This rank's terms, whose squares over all ranks add up to the misfit, and the time of each."""


def shares_of_end(
    begins: np.ndarray, ends: np.ndarray, start: float, end: float
) -> tuple[np.ndarray, np.ndarray]:
    """For means over periods, or instants: the share of each in (start, end], and the end's part of that."""
    if end <= start:
        return np.zeros(len(begins)), np.zeros(len(begins))
    low, high = begins.clip(start, end), ends.clip(start, end)
    instant = ((start < ends) & (ends <= end)).astype(float)
    inside = np.divide(high - low, ends - begins, out=instant, where=ends > begins)
    return inside, inside * ((low + high) / 2 - start) / (end - start)


def hat(begins: np.ndarray, ends: np.ndarray, earlier: float, now: float, later: float) -> np.ndarray:
    """The weight of the ice of `now` in each of those."""
    (_, rising), (inside, falling) = (
        shares_of_end(begins, ends, earlier, now),
        shares_of_end(begins, ends, now, later),
    )
    return rising + inside - falling
