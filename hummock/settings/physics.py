"""The physical parameters, and the switches that choose between formulations."""

from dataclasses import dataclass
from numbers import Real

from hummock.errors import SettingError
from hummock.settings.keys import (
    Field,
    Key,
    OptionalQuantity,
    Quantity,
    QuantityOrField,
    Settings,
    checked,
    is_labelled,
    keys_of,
    setting,
)
from hummock.settings.values import bounded, choice, flag, positive, word_or


@dataclass(frozen=True, kw_only=True)
class Physics(Settings):
    """The parameters of the momentum equation, for `Model(physics=...)`.

    They are the case keys of `[physics]`. docs/model.md gives the equations and defines the symbols.
    `ice_strength`, `air_drag` and `water_drag` may also vary: each takes a function of (x, t), a `Steady` or
    `Geographic` function, `NetCDF` files or a DataArray.
    """

    ice_density: Quantity = setting(Key(positive("density"), "the density of ice, in kg/m3", 900.0))
    air_density: Quantity = setting(Key(positive("density"), "the density of air, in kg/m3", 1.3))
    water_density: Quantity = setting(Key(positive("density"), "the density of sea water, in kg/m3", 1026.0))
    air_drag: QuantityOrField = setting(
        Key(bounded("number", 0), "the air drag coefficient C_a", 1.2e-3, quantity="air_drag")
    )
    water_drag: QuantityOrField = setting(
        Key(positive("number"), "the water drag coefficient C_w", 5.5e-3, quantity="water_drag")
    )
    turning_angle: Quantity = setting(
        Key(
            bounded("angle", 0, 45),
            "the turning angle of the water drag, from 0 to 45 degrees; the hemisphere gives its sign",
            0.0,
        )
    )
    coriolis: OptionalQuantity = setting(
        Key(
            word_or("auto", None, bounded("rate")),
            "the Coriolis parameter f, in 1/s; auto is 1.46e-4 on a plane, and follows the latitude on Earth",
            "auto",
        )
    )
    ice_strength: QuantityOrField = setting(
        Key(
            bounded("pressure", 0),
            "P* in the ice strength P = P* h exp(-C (1 - A)), in N/m2",
            27.5e3,
            quantity="ice_strength",
        )
    )
    strength_decay: Quantity = setting(
        Key(bounded("number", 0), "C in the ice strength P = P* h exp(-C (1 - A))", 20.0)
    )
    strength_exponent: Quantity = setting(
        Key(
            bounded("number", 0.25, 3), "n, for a strength that goes with h^n in place of h, with h in m", 1.0
        )
    )
    yield_curve: str = setting(
        Key(
            choice("ellipse", "truncated-ellipse"),
            "ellipse (Hibler's), or truncated-ellipse, which holds no tension",
            "ellipse",
        )
    )
    tensile_strength: Quantity = setting(
        Key(bounded("fraction", 0, 1), "the strength in tension, as a fraction of that in compression", 0.0)
    )
    ellipse_ratio: Quantity = setting(
        Key(positive("number"), "e, the ratio of the yield ellipse's axes", 2.0)
    )
    plastic_potential_ratio: OptionalQuantity = setting(
        Key(
            positive("number"),
            "e_G, the ratio of the plastic potential's axes (unset: ellipse_ratio, a normal flow rule)",
            example=1.5,
        )
    )
    min_deformation: Quantity = setting(
        Key(positive("rate"), "Delta_min, the deformation rate under which the ice creeps, in 1/s", 2e-9)
    )
    drag_times_concentration: bool = setting(
        Key(flag, "multiply the air and water stress by the ice concentration", False)
    )
    replacement_pressure: bool = setting(
        Key(flag, "let the pressure vanish in ice that does not deform", False)
    )
    grounding: bool = setting(Key(flag, "let thick ice ground in shallow water; needs [depth]", False))
    linear_drag_speed: OptionalQuantity = setting(
        Key(
            positive("speed"),
            "make the water drag linear, with this speed in place of |v_w - v| (unset: quadratic drag)",
            example="0.1 m/s",
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, field in self.fields().items():
            if isinstance(field, Real):
                object.__setattr__(
                    self, name, checked(f"Physics: {name}", keys_of(Physics)[name].read, field)
                )
            elif not (callable(field) or is_labelled(field) or hasattr(field, "bind")):
                raise SettingError(
                    f"Physics: {name} must be a number, a function of (x, t), a Steady or Geographic "
                    f"function, a DataArray with coordinates, or NetCDF files, not {field!r:.60}"
                )

    def fields(self) -> dict[str, Field]:
        """The parameters that are given as functions or files, by name."""
        given = {name: getattr(self, name) for name, key in keys_of(Physics).items() if key.quantity}
        return {name: value for name, value in given.items() if not isinstance(value, float)}

    def numbers(self) -> dict[str, float]:
        """The numerical parameters that are set, by name."""
        return {name: value for name, value in vars(self).items() if isinstance(value, float)}
