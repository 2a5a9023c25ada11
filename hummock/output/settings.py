"""What a run writes. Importing this loads nothing heavy."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from hummock.settings import Key, OptionalQuantity, Quantity, Settings, setting
from hummock.values import choice, flag, positive, several, text


def _names(value: Any) -> tuple[str, ...]:
    """A list of names, or text with commas between them."""
    names = tuple(
        dict.fromkeys(name for part in several(text)(value) for name in part.replace(",", " ").split())
    )
    if not names:
        raise ValueError("must name at least one variable")
    return names


@dataclass(frozen=True, kw_only=True)
class Output(Settings):
    """What goes into a run's folder. docs/output.md lists the variables."""

    variables: Sequence[str] | None = setting(
        Key(_names, "the fields to write (unset: all)", example=["thickness", "concentration", "velocity"])
    )
    mean: bool = setting(Key(flag, "also write their means between the records, to means.nc", False))
    precision: Literal["double", "single"] = setting(
        Key(choice("double", "single"), "double or single, for the fields", "double")
    )
    compression: bool = setting(Key(flag, "compress fields.nc and means.nc when the run ends", False))
    paraview: bool = setting(Key(flag, "also write a copy for ParaView", True))


@dataclass(frozen=True)
class Drifters(Settings):
    """Virtual buoys, from a CSV file of their positions and dates. docs/drifters.md describes it."""

    file: str | Path | None = setting(
        Key(text, "a CSV of positions and dates, at which virtual buoys start", example="buoys.csv")
    )
    every: Quantity = setting(Key(positive("time"), "model time between their stored positions", "1 h"))
    duration: OptionalQuantity = setting(
        Key(positive("time"), "how long each is followed (unset: to the end)", example="10 d")
    )
    date_format: str | None = setting(
        Key(text, "how its dates are written, if that is ambiguous", example="%d/%m/%Y %H:%M")
    )
