"""The fields and the observations that a case's sections describe."""

from typing import Any

from hummock.cases.description import Description
from hummock.inputs.forcing import Geographic
from hummock.inputs.patterns import Box, Pattern
from hummock.settings.case import COMPASS, OBSERVED_FIELDS
from hummock.settings.inputs import FILE_KEYS
from hummock.settings.keys import Field
from hummock.settings.observations import Observations, ObservedBuoys, ObservedField

PATTERN_KEYS = {"box": ["wind.period"], "gyre": ["ocean.speed"]}


def _files(case: Description, section: str) -> Any:
    from hummock.inputs.netcdf import NetCDF

    keys = case.section(section)
    return NetCDF(**{"grid": case["mesh.file"]} | {name: keys[name] for name in FILE_KEYS if name in keys})


def field_of(case: Description, section: str, box: Box, unset: Field | None = None) -> Any:
    keys = case.section(section)
    if "file" in keys:
        return _files(case, section)
    if keys.keys() & COMPASS:
        return Geographic((keys.get("east", 0.0), keys.get("north", 0.0)))
    if name := keys.get("pattern"):
        return Pattern(name, box, tuple(case[key] for key in PATTERN_KEYS.get(name, ())))
    return keys.get("value", unset)


def observations_of(case: Description) -> list[Observations]:
    found: list[Observations] = (
        [ObservedBuoys(**case.section("observed_buoys"))] if case["observed_buoys.file"] else []
    )
    for section, quantity in OBSERVED_FIELDS.items():
        if "file" in (keys := case.section(section)):
            own = {name: value for name, value in keys.items() if name not in FILE_KEYS}
            found.append(ObservedField(quantity, _files(case, section), **own))
    return found
