"""The observations that a run is scored against or fitted to. Importing this loads nothing heavy."""

from dataclasses import KW_ONLY, dataclass
from pathlib import Path
from typing import ClassVar

from hummock.errors import SettingError
from hummock.settings.keys import Field, Key, OptionalQuantity, Quantity, Settings, checked, keys_of, setting
from hummock.settings.model import PER_ICE_AREA, UNTIL
from hummock.settings.output import Drifters
from hummock.settings.values import choice, positive, text

# What can be observed on a grid, with the kind of quantity that the readers take it for.
GRIDDED = {"concentration": "concentration", "thickness": "thickness", "drift": "velocity"}
WEIGHT = Key(
    positive("number"), "the factor of its misfit, against other observations and a fit's prior", 1.0
)
START = Key(
    UNTIL.read, "the model time or date from which it counts (unset: the run's start)", example="2024-02-01"
)
END = Key(
    UNTIL.read, "the model time or date up to which it counts (unset: the run's end)", example="2024-03-01"
)


@dataclass(frozen=True)
class ObservedBuoys(Settings):
    """The tracks of drifting buoys. Their misfit is the mean square error of the drift, in m²/s².

    docs/observations.md says how that is measured.

    Args:
        file: A CSV file of the buoys' names, dates and positions, in any form that `Drifters` reads.
        interval: The time over which each drift is measured.
        duration: How long virtual buoys are followed for their separation from the real ones. By default
            it is 10 days, or half of a period under 20 days.
        date_format: How the dates are written, in strptime's codes, if they are ambiguous.
        start: The model time or date from which the buoys count. By default they do from the run's start.
        end: That up to which they count.
        weight: The factor of their misfit in a sum with others.
    """

    section: ClassVar = "observed_buoys"
    file: str | Path
    _: KW_ONLY
    interval: Quantity = setting(Key(positive("time"), "the time over which each drift is measured", "1 d"))
    duration: OptionalQuantity = setting(
        Key(
            positive("time"),
            "how long virtual buoys are followed for their separation (unset: 10 d, or half of the period)",
            example="10 d",
        )
    )
    date_format: str | None = setting(keys_of(Drifters)["date_format"])
    start: float | str | None = setting(START)
    end: float | str | None = setting(END)
    weight: Quantity = setting(WEIGHT)

    def __post_init__(self) -> None:
        super().__post_init__()
        checked("ObservedBuoys: file", text, self.file)


@dataclass(frozen=True)
class ObservedField(Settings):
    """Observed concentration, thickness or drift. Its misfit is the mean square error, by area.

    Args:
        quantity: "concentration", "thickness" or "drift".
        source: The name or the pattern of NetCDF or GRIB files, a `NetCDF` with its options, or a DataArray
            or a pair of them. Where it has no values, the run is not scored.
        per_ice_area: Whether a thickness is that of the floes. By default its file says.
        start: The model time or date after which its records count. By default they do from the run's start.
        end: That up to which they count.
        weight: The factor of its misfit in a sum with others.
    """

    quantity: str
    source: Field | Path
    _: KW_ONLY
    per_ice_area: bool | None = setting(
        Key(PER_ICE_AREA.read, "whether this is the floes' thickness (unset: as the files say)", example=True)
    )
    start: float | str | None = setting(START)
    end: float | str | None = setting(END)
    weight: Quantity = setting(WEIGHT)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(
            self, "quantity", checked("ObservedField: quantity", choice(*GRIDDED), self.quantity)
        )
        if self.per_ice_area is not None and self.quantity != "thickness":
            raise SettingError("ObservedField: per_ice_area applies only to a thickness")

    @property
    def section(self) -> str:
        return f"observed_{self.quantity}"


type Observations = ObservedBuoys | ObservedField
