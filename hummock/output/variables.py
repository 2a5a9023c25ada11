"""The one table of the output's fields: names, places, units and CF standard names."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from hummock.errors import SettingError
from hummock.settings.values import suggestion

# The version of the output folder's files, other than the checkpoints and the case.
FORMAT = 6

# A field that is defined only where there is ice is a ratio, and its long name ends by saying to what.
# Files of every format have these endings, so they must not change.
CARRIERS = {", per ice area": "concentration", ", per ice volume": "thickness", " over P": "strength"}


class Variable(NamedTuple):
    location: str
    units: str
    long_name: str
    standard_name: str | None = None
    cell_methods: str | None = None

    @property
    def carrier(self) -> str | None:
        """The field that weights this one's means, if it is defined only where there is ice."""
        return next((name for ending, name in CARRIERS.items() if self.long_name.endswith(ending)), None)

    @property
    def is_tracer(self) -> bool:
        return self.carrier in ("concentration", "thickness")

    def attributes(self, means: bool, gridded: bool = False) -> dict[str, str | None]:
        """Its CF attributes at an instant or as time `means`, on the mesh or on a grid."""
        on_scale = self.standard_name == "sea_surface_temperature"
        return {
            "units": self.units,
            "units_metadata": "temperature: on_scale" if on_scale else None,
            "long_name": self.long_name,
            "standard_name": self.standard_name,
            "cell_methods": self._methods(means, gridded),
        }

    def _methods(self, means: bool, gridded: bool) -> str:
        time = "time: mean" if means else "time: point"
        if not self.carrier:
            return f"area: mean where sea {time}" if gridded else f"{self.cell_methods or ''} {time}".strip()
        # In CF, a mean "where sea_ice" is weighted by the ice's area already.
        where = "mean where sea_ice" + (
            "" if self.carrier == "concentration" else f" (weighted by {self.carrier})"
        )
        return f"area: time: {where}" if means else f"area: {where} {time}"


FIELDS = {
    "u": Variable("edge", "m s-1", "ice velocity along x", "sea_ice_x_velocity"),
    "v": Variable("edge", "m s-1", "ice velocity along y", "sea_ice_y_velocity"),
    "thickness": Variable(
        "face", "m", "ice volume per area of sea", "sea_ice_thickness", "area: mean where sea"
    ),
    "concentration": Variable("face", "1", "ice concentration", "sea_ice_area_fraction"),
    "strength": Variable("face", "N m-1", "ice strength P", "compressive_strength_of_sea_ice"),
    "divergence": Variable("face", "s-1", "divergence", "divergence_of_sea_ice_velocity"),
    "shear": Variable("face", "s-1", "shear rate, the difference of the principal strain rates"),
    "deformation": Variable("face", "s-1", "deformation rate Delta of the viscous-plastic law"),
    "stress_xx": Variable("face", "N m-1", "vertically integrated stress, xx"),
    "stress_yy": Variable("face", "N m-1", "vertically integrated stress, yy"),
    "stress_xy": Variable("face", "N m-1", "vertically integrated stress, xy"),
    "principal_stress_1": Variable("face", "1", "larger principal stress over P"),
    "principal_stress_2": Variable("face", "1", "smaller principal stress over P"),
}

GEOGRAPHIC_FIELDS = {
    "u_east": Variable("edge", "m s-1", "eastward ice velocity", "eastward_sea_ice_velocity"),
    "v_north": Variable("edge", "m s-1", "northward ice velocity", "northward_sea_ice_velocity"),
}

# The names of each vector's components: along x and y, and on a geographic mesh also east and north.
VECTORS = {"velocity": ("u", "v", "u_east", "v_north")} | {
    name: tuple(f"{name}_{axis}" for axis in ("x", "y", "east", "north"))
    for name in ("wind_stress", "ocean_stress")
}
# A tracer of the same name takes the place of any of these.
DRAG_FIELDS = {
    name: Variable(
        "edge", "N m-2", f"stress of the {medium} on the ice, {way}, per area of sea", pattern.format(axis)
    )
    for vector, medium, pattern in (
        ("wind_stress", "wind", "surface_downward_{}_stress"),
        ("ocean_stress", "ocean", "upward_{}_stress_at_sea_ice_base"),
    )
    for name, axis, way in zip(
        VECTORS[vector],
        ("x", "y", "eastward", "northward"),
        ("along x", "along y", "eastward", "northward"),
        strict=True,
    )
}

HEAT_FIELDS = {
    "snow": Variable(
        "face", "m", "snow volume per area of sea", "surface_snow_thickness", "area: mean where sea"
    ),
    "water_temperature": Variable("face", "K", "temperature of the mixed layer", "sea_surface_temperature"),
    "heat_flux": Variable(
        "face", "W m-2", "heat into the mixed layer from above", "surface_downward_heat_flux_in_sea_water"
    ),
    "fresh_water_flux": Variable("face", "kg m-2 s-1", "fresh water into the sea, from ice and snow"),
}

# Those that are means over a step already.
STEP_MEANS = (*DRAG_FIELDS.values(), HEAT_FIELDS["heat_flux"], HEAT_FIELDS["fresh_water_flux"])

# One number for each record, from the diagnostics.
SERIES = {
    "velocity_error": Variable("", "1", "relative distance of the velocity from the step's converged one"),
    "time_error": Variable("", "1", "relative distance of the velocity from that of very short steps"),
    "residual": Variable("", "1", "residual of the viscous-plastic equation, relative to that of rest"),
}

# The fields and diagnostics that a law with memory is without.
NOT_ELASTIC = (
    *("strength", "principal_stress_1", "principal_stress_2", "velocity_error", "largest_velocity_error"),
    *("time_error", "residual", "least_viscosity", "energy"),
)

# What each number of `edge_boundary` stands for.
BOUNDARY_KINDS = ("interior", "coast", "slip", "open", "moving")

COORDINATES = {
    "lon": ("degrees_east", "longitude"),
    "lat": ("degrees_north", "latitude"),
    "x": ("m", "projection_x_coordinate"),
    "y": ("m", "projection_y_coordinate"),
}


def catalogue(geographic: bool, thermal: bool, elastic: bool = False) -> dict[str, Variable]:
    """The fields of a run, apart from its tracers."""
    drag = {name: v for name, v in DRAG_FIELDS.items() if geographic or name.endswith(("_x", "_y"))}
    fields = FIELDS | (GEOGRAPHIC_FIELDS if geographic else {}) | drag | (HEAT_FIELDS if thermal else {})
    if elastic:
        fields = {name: variable for name, variable in fields.items() if name not in NOT_ELASTIC}
        fields["deformation"] = Variable("face", "s-1", "total deformation rate")
    return fields


def choose(wanted: Iterable[str] | None, available: Collection[str]) -> list[str]:
    """The names that a user means, in their usual order. That of a vector stands for its components."""
    if wanted is None:
        return list(available)
    groups = VECTORS | {"stress": ("stress_xx", "stress_yy", "stress_xy")}
    chosen = set()
    for name in wanted:
        found = {name} if name in available else set(groups.get(name, ())) & set(available)
        if not found:
            hint = suggestion(name, [*available, *groups]) if name not in groups else ""
            hint = (
                "; a law with memory, such as the brittle one, has none"
                if name in NOT_ELASTIC and name in FIELDS
                else hint
            )
            raise SettingError(f"there is no variable {name}{hint or f'; there are {", ".join(available)}'}")
        chosen |= found
    return [name for name in available if name in chosen]


def with_carriers(names: Collection[str], variables: Mapping[str, Variable]) -> list[str]:
    """These and their carriers, without which they could not be averaged later, in their usual order."""
    carriers = {variables[name].carrier for name in names}
    return [name for name in variables if name in names or name in carriers]


def is_taken(name: str) -> bool:
    """Whether every run's fields have a variable or a dimension of this name, so that no tracer can."""
    places = ("node", "edge", "face")
    others = ("time", "mesh", "crs", "two", "three", "velocity", "speed", *places)
    return name in (*FIELDS, *GEOGRAPHIC_FIELDS, *SERIES, *others) or name.partition("_")[0] in places
