"""The constants of the thermodynamics. Importing them loads nothing heavy."""

from dataclasses import dataclass
from typing import Any

from hummock.settings import Key, Quantity, Settings, setting
from hummock.values import bounded, count, positive

MOST_CLASSES = 32


def _classes(value: Any) -> int:
    if (number := count(value)) > MOST_CLASSES:
        raise ValueError(f"must be at most {MOST_CLASSES}, not {value!r}")
    return number


def _share(help: str, default: float) -> Any:
    return setting(Key(bounded("fraction", 0, 1), help, default))


@dataclass(frozen=True, kw_only=True)
class Thermodynamics(Settings):
    """Zero-layer ice with snow, over a slab mixed layer.

    The densities of ice, water and air are in `Physics`.
    """

    mixed_layer_depth: Quantity = setting(Key(positive("length"), "H, the depth of the slab", "20 m"))
    deep_heat_flux: Quantity = setting(
        Key(bounded("heat flux"), "Q_deep, from below into the slab", "2 W/m2")
    )
    freezing_temperature: Quantity = setting(
        Key(bounded("temperature", 263.15, 273.15), "T_f, of the sea", "-1.8 degC")
    )
    classes: int = setting(Key(_classes, "N, the number of thickness classes", 7))
    new_ice_thickness: Quantity = setting(
        Key(positive("length"), "h0, of the ice that closes leads", "0.5 m")
    )
    least_thickness: Quantity = setting(Key(positive("length"), "h_min, of floes and of classes", "0.05 m"))
    trace_thickness: Quantity = setting(
        Key(positive("length"), "less ice than this melts at once, with heat from the slab", 1e-6)
    )
    snow_albedo: Quantity = _share("of dry snow", 0.81)
    melting_snow_albedo: Quantity = _share("of melting snow", 0.77)
    ice_albedo: Quantity = _share("of bare, dry ice", 0.70)
    melting_ice_albedo: Quantity = _share("of melting ice", 0.68)
    water_albedo: Quantity = _share("of open water", 0.10)
    snow_scale: Quantity = setting(
        Key(positive("length"), "the depth of snow that half hides the ice", "0.02 m")
    )
    emissivity: Quantity = _share("of ice, snow and water", 0.97)
    transfer_coefficient: Quantity = setting(
        Key(bounded("number", 0), "C, of sensible and latent heat", 1.75e-3)
    )
    stanton_number: Quantity = setting(Key(bounded("number", 0), "St, of the slab's heat to the ice", 0.006))
    least_friction_velocity: Quantity = setting(Key(bounded("speed", 0), "the least u* under the ice", 0.005))
    snow_density: Quantity = setting(Key(positive("density"), "kg/m3", 330.0))
    ice_conductivity: Quantity = setting(Key(positive("number"), "k_i in W/m/K", 2.1656))
    snow_conductivity: Quantity = setting(Key(positive("number"), "k_s in W/m/K", 0.31))
    fusion_heat: Quantity = setting(Key(positive("number"), "L in J/kg", 3.34e5))
    vaporisation_heat: Quantity = setting(Key(bounded("number", 0), "L_v in J/kg", 2.501e6))
    air_heat_capacity: Quantity = setting(Key(positive("number"), "c_a in J/kg/K", 1005.0))
    water_heat_capacity: Quantity = setting(Key(positive("number"), "c_w in J/kg/K", 3990.0))
