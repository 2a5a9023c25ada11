"""The sections of a case file: the settings of this folder, and the few keys that only a case has."""

import re
from dataclasses import replace
from functools import cache

from hummock.settings import brittle
from hummock.settings import model as model_settings
from hummock.settings.fitting import Fit
from hummock.settings.inputs import QUANTITIES, Boundary, Tracer, constant_keys, file_keys
from hummock.settings.keys import Key, Settings, keys_of
from hummock.settings.meshes import READING_KEYS, RECTANGLE_KEYS
from hummock.settings.observations import GRIDDED, ObservedBuoys, ObservedField
from hummock.settings.output import Drifters, Output
from hummock.settings.physics import Physics
from hummock.settings.sections import Region, Section
from hummock.settings.solvers import EVP, FIXED_SUBCYCLES, MEVP, ExplicitVP, Newton, Picard, Solver, Transport
from hummock.settings.spaces import PENALTY, SPACE
from hummock.settings.thermodynamics import Thermodynamics
from hummock.settings.values import bounded, choice, count, positive, text

FORMAT = 1
SOLVERS: dict[str, type[Solver]] = {solver.name: solver for solver in (MEVP, EVP, ExplicitVP, Picard, Newton)}
SPELLINGS = {
    "discretization": "discretisation",
    "boundaries": "boundary",
    "tracers": "tracer",
    "sections": "section",
    "regions": "region",
}
# A field's section takes its values from exactly one of these keys, or from the last two.
SOURCES = ("value", "pattern", "file", "east", "north")
COMPASS = {"east", "north"}
PATHS = ("file", "grid", "run")
# The fields that have no keys but those of a value and a file, each with its help and an example.
PLAIN_FIELDS = {
    "sea_level": ("the height of the sea surface (unset: its slope balances the current)", "0 m"),
    "air_temperature": ("the temperature of the air near the surface", "-20 degC"),
    "humidity": ("the air's specific humidity; a file may have the dew point", "0.5 g/kg"),
    "shortwave": ("the downward solar radiation", "0 W/m2"),
    "longwave": ("the downward thermal radiation", "180 W/m2"),
    "snowfall": (
        "the snowfall as water equivalent; a file may have total precipitation (unset: none)",
        "0.5 mm/day",
    ),
    "wind_speed": ("the wind speed in the turbulent heat fluxes (unset: the speed of [wind])", "6 m/s"),
    "sea_temperature": (
        "the temperature to which the mixed layer is restored, with thermodynamics.restoring_time",
        "2 degC",
    ),
    "restoring_mask": ("the weight of that restoring, from 0 to 1 (unset: 1 everywhere)", 1.0),
    "snow": (
        "the initial snow volume per area of sea, or its depth on ice from a file or a run (unset: none)",
        "0.1 m",
    ),
    "water_temperature": ("the initial temperature of the mixed layer (unset: freezing)", "-1.8 degC"),
}
FIELDS = ("wind", "ocean", "depth", "thickness", "concentration", *PLAIN_FIELDS)
OBSERVED_FIELDS = {f"observed_{name}": name for name in GRIDDED}
# The constants that may be read from files instead, with the keys NAME.file, NAME.variable and so on.
PARAMETERS = {f"physics.{name}": key.quantity for name, key in keys_of(Physics).items() if key.quantity}
# The sections that a case has once for each name that it gives, with the placeholder for that name.
TABLES: dict[str, tuple[str, type[Settings]]] = {
    "boundary": ("TAG", Boundary),
    "tracer": ("NAME", Tracer),
    "section": ("NAME", Section),
    "region": ("NAME", Region),
}


def _field(quantity: str, help: str, example: object, **others: Key) -> dict[str, Key]:
    return {
        "value": Key(QUANTITIES[quantity].constant, help, example=example),
        **constant_keys(quantity),
        **others,
        **file_keys(quantity),
    }


def _observed(name: str) -> dict[str, Key]:
    files = {short: key for short, key in file_keys(GRIDDED[name]).items() if short != "time"}
    files["file"] = replace(files["file"], help=f"files with the observed {name}, for compare and fit")
    own = {
        short: key
        for short, key in keys_of(ObservedField).items()
        if short != "per_ice_area" or name == "thickness"
    }
    return files | own


def _with_files(keys: dict[str, Key]) -> dict[str, Key]:
    """These keys, each followed by those of its files if it may be a field."""
    every = {}
    for name, key in keys.items():
        every[name] = key
        if key.quantity:
            files = file_keys(key.quantity)
            files["file"] = replace(
                files["file"], help=f"files with a field, in place of the constant {name}"
            )
            every |= {f"{name}.{short}": each for short, each in files.items()}
    return every


SECTIONS: dict[str, dict[str, Key]] = {
    "mesh": {
        **RECTANGLE_KEYS,
        "file": Key(
            text,
            "a mesh in one of the formats that Hummock reads, in place of the rectangle",
            example="sea.msh",
        ),
        **READING_KEYS,
        "open_boundaries": model_settings.OPEN_BOUNDARIES,
    },
    "time": {
        "start": model_settings.START,
        "calendar": model_settings.CALENDAR,
        "step": model_settings.TIME_STEP,
        "substeps": model_settings.SUBSTEPS,
        "subcycle": model_settings.SUBCYCLE,
        "duration": model_settings.DURATION,
        "end": model_settings.END,
    },
    "discretisation": {"space": SPACE, "penalty": PENALTY},
    "solver": {
        "name": Key(choice(*SOLVERS), f"the momentum solver: {', '.join(SOLVERS)}", "mevp"),
        **{name: key for solver in SOLVERS.values() for name, key in keys_of(solver).items()},
        "fallback_subcycles": Key(
            count,
            "the number of subcycles where solver.subcycles is unset, except in adaptive mevp",
            FIXED_SUBCYCLES,
        ),
    },
    "transport": {"enabled": model_settings.TRANSPORT, **keys_of(Transport)},
    "physics": _with_files(keys_of(Physics)),
    "brittle": {"enabled": brittle.ENABLED, **keys_of(brittle.Brittle)},
    "wind": _field(
        "wind",
        "a uniform wind along x and y (unset: calm)",
        [5, 0],
        pattern=Key(
            choice("box", "cyclone"), "the wind of a built-in case: box or cyclone", example="cyclone"
        ),
        period=Key(positive("time"), "the period of the box pattern", "4 d"),
    ),
    "ocean": _field(
        "ocean",
        "a uniform current along x and y (unset: at rest)",
        [0.1, 0],
        pattern=Key(choice("gyre"), "gyre, a clockwise rotation about the mesh's centre", example="gyre"),
        speed=Key(bounded("speed"), "the speed of the gyre at the middle of each side", "0.1 m/s"),
    ),
    "depth": _field("depth", "a uniform depth of the sea, for grounding", "20 m"),
    "thickness": _field(
        "thickness",
        "the initial volume of ice per area of sea (unset: 1 m)",
        "1 m",
        pattern=Key(choice("ripples"), "ripples, the 0.3 m ice of the cyclone case", example="ripples"),
        per_ice_area=model_settings.PER_ICE_AREA,
    ),
    "concentration": _field(
        "concentration",
        "the initial concentration (unset: 1)",
        1.0,
        pattern=Key(choice("ramp"), "ramp, which rises from 0 to 1 along x", example="ramp"),
    ),
    "thermodynamics": {"enabled": model_settings.THERMODYNAMICS, **keys_of(Thermodynamics)},
    **{name: _field(name, *described) for name, described in PLAIN_FIELDS.items()},
    "initial": {"run": model_settings.INITIAL_RUN, "time": model_settings.INITIAL_TIME},
    "output": {"every": model_settings.OUTPUT_EVERY, **keys_of(Output)},
    "diagnostics": {"every": model_settings.DIAGNOSTICS_EVERY},
    "drifters": keys_of(Drifters),
    "checkpoint": {"every": model_settings.CHECKPOINT_EVERY},
    "observed_buoys": {
        "file": Key(text, "a CSV file of real buoys' tracks, for compare and fit", example="buoys.csv"),
        **keys_of(ObservedBuoys),
    },
    **{section: _observed(name) for section, name in OBSERVED_FIELDS.items()},
    "fit": keys_of(Fit),
}
KEYS = {f"{section}.{name}": key for section, keys in SECTIONS.items() for name, key in keys.items()}


@cache
def table_keys(table: str) -> dict[str, Key]:
    """The keys of one [boundary.TAG] or [tracer.NAME]. A field has its constant in FIELD.value."""
    keys: dict[str, Key] = {}
    for name, key in keys_of(TABLES[table][1]).items():
        parts = {"": key}
        if key.quantity:
            parts = {"value": key, **constant_keys(key.quantity), **file_keys(key.quantity)}
        keys |= {f"{name}.{part}".rstrip("."): each for part, each in parts.items()}
    return keys


def split_table_key(name: str) -> tuple[str, str, str] | None:
    """ "boundary.west.velocity" as ("boundary", "west", "velocity.value"), or None if it is no such key."""
    table = name.partition(".")[0]
    if table not in TABLES:
        return None
    keys = table_keys(table)
    written = {short.removesuffix(".value"): short for short in keys} | {short: short for short in keys}
    if "initial" in written:
        written["value"] = "initial.value"  # as [thickness] has it
    # A tag may have dots of its own.
    found = re.fullmatch(rf"{table}\.(.+?)\.({'|'.join(map(re.escape, written))})", name)
    return (table, found[1], written[found[2]]) if found else None
