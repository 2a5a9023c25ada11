"""The one table of case keys: how each is read, its default, and what it means."""

from dataclasses import dataclass
from typing import Any

from ..forms.parameters import Physics
from ..solvers.settings import EVP, FIXED_SUBCYCLES, MEVP, ExplicitVP, Newton, Picard
from .values import (
    Reader,
    bounded,
    choice,
    count,
    date,
    flag,
    index,
    label,
    petsc_options,
    positive,
    several,
    text,
    word_or,
)

FORMAT = 1
SOLVERS = {solver.name: solver for solver in (MEVP, EVP, ExplicitVP, Picard, Newton)}
SPELLINGS = {"discretization": "discretisation"}
# A field's section takes its values from exactly one of these keys.
SOURCES = ("value", "pattern", "file")
FILE_OPTIONS = (
    "variable",
    "units",
    "time",
    "level",
    "crs",
    "grid",
    "reach",
    "fill",
    "frame",
    "euler_angles",
    "positive",
)
MESH_FILE_OPTIONS = ("units", "crs", "cut_latitude", "euler_angles")
PATHS = ("file", "grid")
FIELDS = ("wind", "ocean", "depth", "thickness", "concentration")


@dataclass(frozen=True)
class Key:
    """A key without a default is unset unless given, and `init` shows it with its `example`."""

    read: Reader
    help: str
    default: Any = None
    example: Any = None


def _physics(name: str, read: Reader, help: str) -> dict[str, Key]:
    return {f"physics.{name}": Key(read, help, getattr(Physics, name))}


def _file_keys(section: str, example: str, variable: Any, units: str, fill: Reader) -> dict[str, Key]:
    """The keys of a field that comes from NetCDF."""
    keys = {
        "file": Key(several(text), "NetCDF: a path, a pattern with *, or a list", example=example),
        "variable": Key(
            several(text), "its name there, if that is not a standard or usual one", example=variable
        ),
        "units": Key(label, "its units, if the file's are missing or wrong", example=units),
        "time": Key(date, "take the values of this one date", example="2022-12-01"),
        "level": Key(index, "the level, counting from 0 (unset: the surface)", example=0),
        "crs": Key(
            text, "the coordinate system of the file's x and y, if it does not say", example="EPSG:3411"
        ),
        "grid": Key(text, "the mesh of a file without coordinates (unset: mesh.file)", example="mesh.nc"),
        "reach": Key(
            positive("length"),
            "how far a missing value may be fetched (unset: 6 grid spacings)",
            example="200 km",
        ),
        "fill": Key(fill, "instead, the value wherever the file has none", example=0),
    }
    if isinstance(variable, list):
        keys["frame"] = Key(
            choice("geographic", "grid"),
            "geographic or grid: what the components follow, if the file does not say",
            example="grid",
        )
        keys["euler_angles"] = Key(
            ANGLES, "the angles of vectors in FESOM's rotated frame", example=[50, 15, -90]
        )
    return {f"{section}.{name}": key for name, key in keys.items()}


ANGLES = several(bounded("angle", -360, 360), 3)
CALENDARS = (
    "standard",
    "gregorian",
    "proleptic_gregorian",
    "julian",
    "noleap",
    "365_day",
    "all_leap",
    "366_day",
    "360_day",
)

KEYS: dict[str, Key] = {
    "mesh.width": Key(positive("length"), "the rectangle's extent in x", example="500 km"),
    "mesh.height": Key(positive("length"), "its extent in y, if not the width", example="500 km"),
    "mesh.resolution": Key(positive("length"), "the length of a triangle's side", example="10 km"),
    "mesh.pattern": Key(choice("equilateral", "right"), "equilateral or right triangles", "equilateral"),
    "mesh.file": Key(
        text, "a Gmsh, XDMF, UGRID, ICON or FESOM mesh, in place of the rectangle", example="sea.msh"
    ),
    "mesh.units": Key(
        choice("m", "km", "degrees", "radians", "cartesian"),
        "m, km, degrees, radians or cartesian, if the file does not say",
        example="m",
    ),
    "mesh.crs": Key(
        text, "the coordinate system of a mesh in metres, to place it on Earth", example="EPSG:3413"
    ),
    "mesh.cut_latitude": Key(
        bounded("angle", -90, 90), "keep the cells north of this or, if negative, south", example=60
    ),
    "mesh.euler_angles": Key(ANGLES, "the angles of a mesh in FESOM's rotated frame", example=[50, 15, -90]),
    "mesh.open_boundaries": Key(
        several(label), "the tags of the open boundaries; the rest is coast", example=["east"]
    ),
    "time.start": Key(
        date, "the date at time 0 (unset: the forcing's first, else 2000-01-01)", example="2022-12-01 06:00"
    ),
    "time.calendar": Key(
        choice(*CALENDARS), "a CF calendar (unset: the forcing's, else standard)", example="noleap"
    ),
    "time.step": Key(positive("time"), "the time step", "10 min"),
    "time.duration": Key(bounded("time", 0), "the length of the whole run", "1 d"),
    "discretisation.space": Key(
        choice("CR", "P1", "P2", "DG1"), "the velocity space: CR, P1, P2 or DG1", "CR"
    ),
    "discretisation.penalty": Key(
        bounded("number", 0), "gamma, the weight of the jump penalty; 0 leaves CR unstabilised", 1.0
    ),
    "solver.name": Key(choice(*SOLVERS), ", ".join(SOLVERS), "mevp"),
    "solver.subcycles": Key(
        count, "mevp, evp, explicit: N in each step (unset: adaptive mevp takes what it needs)", example=100
    ),
    "solver.relaxation": Key(
        word_or("adaptive", "adaptive", word_or("local", "local", bounded("number", 1))),
        'mevp: "adaptive", "local", or a number for alpha = beta',
        MEVP.relaxation,
    ),
    "solver.accuracy": Key(
        positive("fraction", 1), "adaptive mevp: the relative error at which a step stops", MEVP.accuracy
    ),
    "solver.fallback_subcycles": Key(
        count, "N of all but adaptive mevp, where solver.subcycles is unset", FIXED_SUBCYCLES
    ),
    "solver.tolerance": Key(
        positive("number", 1),
        "the relative VP residual at which to stop (unset: none for mevp, picard 1e-3, newton 1e-6)",
        example=1e-6,
    ),
    "solver.backend": Key(
        word_or("auto", None, choice("fused", "petsc")),
        "fused or petsc; auto takes fused where it applies",
        "auto",
    ),
    "solver.damping_time": Key(positive("time"), "evp: the damping time T", "100 s"),
    "solver.method": Key(
        choice("stress-velocity", "plain"),
        "newton: stress-velocity, or plain with a line search",
        "stress-velocity",
    ),
    "solver.max_iterations": Key(count, "the cap in each step (unset: picard 1000, newton 100)", example=100),
    "solver.allow_unconverged": Key(
        flag, "go on after a step that misses the tolerance (unset: only mevp does)", example=True
    ),
    "solver.lagged": Key(
        flag, "picard, newton: take drag and Coriolis at the old time, as the paper does", False
    ),
    "solver.linear_solver": Key(choice("mumps", "gamg"), "picard, newton: mumps or gamg", "mumps"),
    "solver.petsc_options": Key(petsc_options, "picard, newton: options for PETSc", example="-snes_monitor"),
    "transport.enabled": Key(flag, "whether thickness and concentration move", True),
    "transport.scheme": Key(
        choice("explicit", "implicit"), "explicit, subdivided as needed, or implicit", "explicit"
    ),
    "transport.inflow_thickness": Key(
        bounded("length", 0), "of the ice that enters through an open boundary", 0.0
    ),
    "transport.inflow_concentration": Key(bounded("fraction", 0, 1), "likewise", 0.0),
    **_physics("ice_density", positive("density"), "kg/m3"),
    **_physics("air_density", positive("density"), "kg/m3"),
    **_physics("water_density", positive("density"), "kg/m3"),
    **_physics("air_drag", bounded("number", 0), "the drag coefficient C_a"),
    **_physics("water_drag", positive("number"), "the drag coefficient C_w"),
    "physics.coriolis": Key(
        word_or("auto", None, bounded("rate")),
        "f in 1/s; auto is 1.46e-4 on a plane, and by latitude on a geographic mesh",
        "auto",
    ),
    **_physics("ice_strength", bounded("pressure", 0), "P* in N/m2"),
    **_physics("strength_decay", bounded("number", 0), "C in P = P* h exp(-C (1 - A))"),
    **_physics("ellipse_ratio", positive("number"), "e, the ratio of the yield ellipse's axes"),
    **_physics("min_deformation", positive("rate"), "Delta_min in 1/s"),
    **_physics("drag_times_concentration", flag, "multiply the air and water stress by A"),
    **_physics("replacement_pressure", flag, "let the pressure vanish in ice that does not deform"),
    **_physics("grounding", flag, "let thick ice ground in shallow water; needs [depth]"),
    "physics.linear_drag_speed": Key(
        positive("speed"), "make the water drag linear, with this speed for |v_w - v|", example="0.1 m/s"
    ),
    "wind.value": Key(
        several(bounded("speed"), 2), "a uniform wind along x and y (unset: calm)", example=[5, 0]
    ),
    "wind.pattern": Key(
        choice("box", "cyclone"), "the wind of a built-in case: box or cyclone", example="cyclone"
    ),
    "wind.period": Key(positive("time"), "of the box pattern", "4 d"),
    **_file_keys("wind", "era5_*.nc", ["u10", "v10"], "m/s", bounded("speed", 0, 0)),
    "ocean.value": Key(
        several(bounded("speed"), 2), "a uniform current along x and y (unset: at rest)", example=[0.1, 0]
    ),
    "ocean.pattern": Key(
        choice("gyre"), "gyre, a clockwise rotation about the mesh's centre", example="gyre"
    ),
    "ocean.speed": Key(bounded("speed"), "of the gyre, at the middle of each side", "0.1 m/s"),
    **_file_keys("ocean", "glorys.nc", ["uo", "vo"], "m/s", bounded("speed", 0, 0)),
    "depth.value": Key(bounded("length", 0), "a uniform depth of the sea, for grounding", example="20 m"),
    **_file_keys("depth", "bathymetry.nc", "deptho", "m", bounded("length", 0)),
    "depth.positive": Key(choice("down", "up"), "down or up, if the file does not say", example="up"),
    "thickness.value": Key(
        bounded("length", 0), "the initial volume of ice per area of sea (unset: 1 m)", example="1 m"
    ),
    "thickness.pattern": Key(
        choice("ripples"), "ripples, the 0.3 m ice of the cyclone case", example="ripples"
    ),
    "thickness.per_ice_area": Key(
        flag, "it is the floes' thickness, so multiply it by A (unset: by what the files say)", example=True
    ),
    **_file_keys("thickness", "ice.nc", "sithick", "m", bounded("length", 0)),
    "concentration.value": Key(
        bounded("fraction", 0, 1), "the initial concentration (unset: 1)", example=1.0
    ),
    "concentration.pattern": Key(choice("ramp"), "ramp, which rises from 0 to 1 along x", example="ramp"),
    **_file_keys("concentration", "ice.nc", "siconc", "%", bounded("fraction", 0, 1)),
    "output.every": Key(
        word_or("never", None, positive("time")),
        "model time between records; the first and last are always written",
        "never",
    ),
    "checkpoint.every": Key(
        word_or("never", None, positive("time")),
        "model time between checkpoints; there is always one at the end",
        "never",
    ),
}
SECTIONS = list(dict.fromkeys(name.split(".")[0] for name in KEYS))
