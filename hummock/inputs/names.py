"""Finding the variable that holds a quantity: by what the file says of it first, and by its name last."""

import re
from typing import NamedTuple

from hummock.conventions.datasets import Group, Variable
from hummock.inputs import levels
from hummock.inputs.settings import QUANTITIES


class Names(NamedTuple):
    """Standard names and usual names in lower case, best first, and a pattern for like standard names."""

    standard: str
    usual: str
    related: str = "(?!)"


WINDS = r"(.*_)?(ward|x|y)?_?wind(_at_10m)?|.*wind_velocity"
CURRENTS = r"(?!.*(barotropic|ice|stokes|upward|bottom|floor|mean)).*(water|current).*velocity.*"
COMPONENTS = {
    "wind": (
        Names(
            "eastward_wind x_wind grid_eastward_wind",
            "u10 10u u10m u_10m u_10 u_10_mod uas uwnd uwind u_wind wind_u windx ugrd u",
            WINDS,
        ),
        Names(
            "northward_wind y_wind grid_northward_wind",
            "v10 10v v10m v_10m v_10 v_10_mod vas vwnd vwind v_wind wind_v windy vgrd v",
            WINDS,
        ),
    ),
    "ocean": (
        Names(
            "surface_eastward_sea_water_velocity eastward_sea_water_velocity "
            "sea_water_x_velocity x_sea_water_velocity",
            "uo uos ssu uocn uvel vozocrtx water_u vxo unod u-vel horizontalvelx u",
            CURRENTS,
        ),
        Names(
            "surface_northward_sea_water_velocity northward_sea_water_velocity "
            "sea_water_y_velocity y_sea_water_velocity",
            "vo vos ssv vocn vvel vomecrty water_v vyo vnod v-vel horizontalvely v",
            CURRENTS,
        ),
    ),
    "velocity": (
        Names("eastward_sea_ice_velocity sea_ice_x_velocity", "siu usi uice u_ice uvel u", ".*ice.*velocity"),
        Names(
            "northward_sea_ice_velocity sea_ice_y_velocity", "siv vsi vice v_ice vvel v", ".*ice.*velocity"
        ),
    ),
    "tracer": (Names("", "", ".*"),),
    "tracer_source": (Names("", "", ".*"),),
    "concentration": (
        Names(
            "sea_ice_area_fraction",
            "siconc sic aice a_ice ice_conc icec ci fice concentration cdr_seaice_conc "
            "cdr_seaice_conc_monthly cice",
            r"(?!land).*ice_(area_)?(fraction|concentration|cover)|area_fraction",
        ),
    ),
    "thickness": (
        Names(
            "sea_ice_thickness",
            "sivol hi m_ice heff sithick sit hice sea_ice_thickness thickness",
            r"(?!land).*ice_(thickness|amount|volume|mass)",
        ),
    ),
    "snow": (
        Names(
            "surface_snow_thickness",
            "sisnthick snvol hs m_snow hsnow hsno snow_thickness snow_depth",
            ".*snow.*(thickness|amount|volume|depth)",
        ),
    ),
    "water_temperature": (
        Names(
            "sea_surface_temperature sea_water_potential_temperature sea_water_temperature "
            "sea_water_conservative_temperature",
            "sst tos thetao analysed_sst sosstsst votemper water_temp temp",
            "(sea|ocean)_(surface|water).*temperature",
        ),
    ),
    "air_temperature": (Names("air_temperature", "t2m 2t tas t_10_mod t_10 t2 t_2m tair air"),),
    "humidity": (
        Names(
            "specific_humidity surface_specific_humidity dew_point_temperature",
            "huss q_10_mod q_10 sh2 q2 q2m qv2m shum d2m 2d",
            "humidity_mixing_ratio",
        ),
    ),
    "shortwave": (
        Names(
            "surface_downwelling_shortwave_flux_in_air surface_downwelling_shortwave_flux",
            "ssrd rsds swdn_mod swdn swdown dswrf swgdn msdwswrf avg_sdswrf",
            ".*downwelling_shortwave_flux.*",
        ),
    ),
    "longwave": (
        Names(
            "surface_downwelling_longwave_flux_in_air surface_downwelling_longwave_flux",
            "strd rlds lwdn_mod lwdn lwdown dlwrf glw msdwlwrf avg_sdlwrf",
            ".*downwelling_longwave_flux.*",
        ),
    ),
    "snowfall": (
        Names(
            "snowfall_flux lwe_snowfall_rate lwe_thickness_of_snowfall_amount snowfall_amount",
            "prsn sf snow snowfall precsno msr avg_tsrwe",
            "(?!thickness).*(snowfall|precipitation).*",
        ),
    ),
    "wind_speed": (Names("wind_speed", "sfcwind si10 ws10 wspd wind_speed"),),
    "sea_level": (
        Names(
            "sea_surface_height_above_geoid sea_surface_height_above_sea_level sea_surface_height "
            "sea_surface_elevation",
            "zos ssh adt sossheig zeta",
            "(sea|water)_surface_(height|elevation).*",
        ),
    ),
    "depth": (
        Names(
            "sea_floor_depth_below_geoid sea_floor_depth_below_sea_surface "
            "sea_floor_depth_below_mean_sea_level "
            "sea_floor_depth_below_sea_level sea_floor_depth height_above_mean_sea_level bedrock_altitude",
            "deptho bathymetry bathy bathy_metry depth h elevation topo z zbar_n_bottom",
            r"sea_floor_depth.*|depth|height(_above.*)?|.*altitude|.*bathymetry.*|.*elevation",
        ),
    ),
}

# What stands in for the snowfall in files that have none.
PRECIPITATION = Names(
    "precipitation_flux lwe_precipitation_rate lwe_thickness_of_precipitation_amount precipitation_amount",
    "pr tp precip prate prectot mtpr avg_tprate",
)


class Found(NamedTuple):
    group: Group
    variable: Variable


def contradicts(variable: Variable, names: Names) -> bool:
    """Whether its standard name is another quantity's. Free text in that attribute counts for nothing."""
    name, _, modifier = variable.standard_name.partition(" ")
    if modifier:
        return modifier in ("standard_error", "status_flag", "number_of_observations", "detection_minimum")
    if not re.fullmatch(r"[a-z0-9]+(_[a-z0-9]+)+", name) or name == variable.name.lower():
        return False
    return name not in names.standard.split() and not re.fullmatch(names.related, name)


def fields(groups: list[Group]) -> list[Found]:
    return [
        Found(group, variable)
        for group in groups
        for variable in group.own.values()
        if variable.numeric and variable.dims and variable.name not in variable.dims
    ]


def _place(name: str, names: str) -> int:
    listed = names.split()
    return listed.index(name) if name in listed else 1000


def find(groups: list[Group], quantity: str, names: Names, given: str, key: str) -> Found | None:
    """The variable that holds a component, or None."""
    height = QUANTITIES[quantity].height
    ranked = []
    for found in fields(groups):
        variable = found.variable
        if given:
            spellings = [variable.path, variable.name, variable.attribute("GRIB_shortName")]
            spellings += [spelling.lower() for spelling in spellings]
            asked = [given.lstrip("/")] * 3 + [given.lstrip("/").lower()] * 3
            rank = next(([i] for i in range(6) if spellings[i] == asked[i]), None)
        else:
            rank = [
                _place(variable.standard_name, names.standard),
                _place(variable.name.lower(), names.usual),
            ]
            if min(rank) == 1000 or contradicts(variable, names):
                rank = None
        if rank is not None:
            # A wind near the surface comes before any aloft, however well that is labelled.
            aloft = levels.distance_from(height, *found) if height else 0.0
            ranked.append(([*rank, aloft] if given else [aloft, *rank], found))
    if not ranked:
        return None
    best = [found for rank, found in ranked if rank == min(rank for rank, _ in ranked)]
    if len(best) > 1:
        paths = ", ".join(found.variable.path for found in best)
        raise ValueError(f"{paths} could each be the {quantity}; name one in {key}.variable")
    return best[0]
