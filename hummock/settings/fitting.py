"""What a fit changes, and within what limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from hummock.settings.keys import Key, OptionalQuantity, Quantity, Settings, keys_of, setting
from hummock.settings.model import UNTIL
from hummock.settings.physics import Physics
from hummock.settings.values import Reader, bounded, choice, count, positive, several, text


class Prior(NamedTuple):
    """How far a constant is likely to be from its first guess: by a factor, or an `added` amount.

    By default it stays within three times that, and within its `limits`.
    """

    spread: float
    added: bool = False
    limits: tuple[float, float] = (0.0, float("inf"))


# The constants of `Physics` that a gradient can be by.
CONSTANTS = {
    "ice_strength": Prior(2.0),
    "strength_decay": Prior(1.5),
    "strength_exponent": Prior(0.3, True, (0.25, 3)),
    "air_drag": Prior(1.5),
    "water_drag": Prior(1.5),
    "turning_angle": Prior(15.0, True, (0, 45)),
    "ellipse_ratio": Prior(1.3),
    "plastic_potential_ratio": Prior(1.3),
    "tensile_strength": Prior(0.1, True, (0, 1)),
    "min_deformation": Prior(3.0),
    "linear_drag_speed": Prior(1.5),
}
CURRENT = "ocean"
FIELDS = (*(name for name, key in keys_of(Physics).items() if key.quantity), CURRENT)
USUAL = ("ice_strength", "air_drag")


def _names(*known: str) -> Reader:
    def read(value: Any) -> tuple[str, ...]:
        words = (word for part in several(text)(value) for word in part.replace(",", " ").split())
        return tuple(dict.fromkeys(choice(*known)(word.removeprefix("physics.")) for word in words))

    return read


def _by_constant(reader: Any, example: str) -> Reader:
    def read(value: Any) -> dict[str, Any]:
        if not isinstance(value, Mapping):
            raise ValueError(f"must be a table, as in {example}, not {value!r}")
        found = {}
        for name, each in value.items():
            known = choice(*CONSTANTS)(name)
            try:
                found[known] = reader(known, each)
            except ValueError as error:
                raise ValueError(f"{known}: {error}") from None
        return found

    return read


def _bounds(name: str, value: Any) -> tuple[float, ...]:
    low, high = pair = several(keys_of(Physics)[name].read, 2)(value)
    if not low < high:
        raise ValueError(f"the lower bound must come first, and be under the upper one, not {value!r}")
    return pair


def _factor(value: Any) -> float:
    if (factor := bounded("number")(value)) <= 1:
        raise ValueError(
            f"must be a factor over 1, as 2 is for half to twice the case's value, not {value!r}"
        )
    return factor


def _spread(name: str, value: Any) -> float:
    return (
        positive("angle" if name == "turning_angle" else "number")(value)
        if CONSTANTS[name].added
        else _factor(value)
    )


@dataclass(frozen=True, kw_only=True)
class Fit(Settings):
    """The keys of [fit]."""

    constants: Sequence[str] | None = setting(
        Key(
            _names(*CONSTANTS),
            f"the constants of [physics] to fit (unset: {' and '.join(USUAL)}, unless there are fields)",
            example=["ice_strength", "air_drag", "turning_angle"],
        )
    )
    fields: Sequence[str] | None = setting(
        Key(
            _names(*FIELDS),
            f"those to fit as smooth fields, out of {', '.join(FIELDS)}",
            example=["air_drag"],
        )
    )
    bounds: Mapping[str, Sequence[float]] | None = setting(
        Key(
            _by_constant(_bounds, '{ice_strength = ["5 kPa", "60 kPa"]}'),
            "the least and the largest value of each (unset: three spreads from the case's value)",
            example={"ice_strength": ["5 kPa", "60 kPa"]},
        )
    )
    spread: Mapping[str, float] | None = setting(
        Key(
            _by_constant(_spread, "{ice_strength = 2}"),
            "the prior's standard deviation about the case's value: a factor, or an amount for "
            "turning_angle, strength_exponent and tensile_strength",
            example={"ice_strength": 2, "turning_angle": 15},
        )
    )
    length: OptionalQuantity = setting(
        Key(
            positive("length"),
            "the distance over which a field varies (unset: a fifth of the sea's width)",
            example="500 km",
        )
    )
    field_spread: Quantity = setting(
        Key(_factor, "the factor by which a field is likely to vary about its mean", 1.3)
    )
    ocean_speed: Quantity = setting(
        Key(positive("speed"), "the likely size of each component of a fitted current", "0.02 m/s")
    )
    end: float | str | None = setting(
        Key(
            UNTIL.read,
            "the model time or date after which the run is held out of the fit (unset: after 3/4 of it)",
            example="2024-02-15",
        )
    )
    gradients: int = setting(Key(count, "the most gradients that it may take", 40))
    tolerance: Quantity = setting(
        Key(
            positive("fraction", 1),
            "it stops once three iterations have gained under this share of the misfit",
            1e-3,
        )
    )
