"""The variables and attributes of a run's files, in the CF and UGRID conventions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cftime
import numpy as np

from hummock import __version__
from hummock.meshes.sphere import EARTH_RADIUS, Stereographic
from hummock.output.variables import BOUNDARY_KINDS, COORDINATES, FORMAT, Variable

PLACES = ("node", "edge", "face")
REAL_CALENDARS = ("standard", "proleptic_gregorian", "julian")


class Entry(NamedTuple):
    """A variable. One along time has no `values`, since it grows by records."""

    dims: tuple[str, ...]
    kind: str
    attributes: dict[str, Any]
    values: Any = None


@dataclass
class Schema:
    attributes: dict[str, Any]
    sizes: dict[str, int] = field(default_factory=dict)
    entries: dict[str, Entry] = field(default_factory=dict)

    def add(self, name: str, dims: str, kind: str, values: Any = None, **attributes: Any) -> None:
        given = {key: value for key, value in attributes.items() if value is not None}
        self.entries[name] = Entry(tuple(dims.split()), kind, given, values)
        if values is not None:
            self.sizes |= dict(zip(dims.split(), np.shape(values), strict=True))

    @property
    def recorded(self) -> list[str]:
        return [name for name, entry in self.entries.items() if "time" in entry.dims]


def dated(
    title: str, start: cftime.datetime, projection: Stereographic | None, notes: Mapping[str, str]
) -> Schema:
    """What all of a run's files begin with. `notes` are further global attributes."""
    attributes = {"Conventions": "CF-1.11", "title": title, "source": f"Hummock {__version__}"}
    # CF suggests a date in the history, but then no two runs would give the same file.
    attributes["history"] = "Written by a run of Hummock"
    schema = Schema(attributes | {"hummock_output_format": np.int32(FORMAT), **notes})
    schema.add(
        "time",
        "time",
        "f8",
        standard_name="time",
        axis="T",
        units=f"seconds since {start}",
        calendar=start.calendar,
        # CF asks this only of the calendars that could have any.
        units_metadata="leap_seconds: none" if start.calendar in REAL_CALENDARS else None,
    )
    if projection:
        schema.add("crs", "", "i4", 0, **projection.cf_attributes())
    return schema


def _corners(mesh: Mapping[str, np.ndarray], projection: Stereographic) -> dict[str, np.ndarray]:
    """In degrees: each face's corners, and the diamond between each edge's ends and faces' centres."""
    nodes, ends = np.array([mesh["node_x"], mesh["node_y"]]), mesh["edge_nodes"].T
    # On the boundary, one tip of the diamond is the edge's own midpoint.
    right, left = np.array([[mesh["edge_x"], mesh["edge_y"]]] * 2)
    centres = np.repeat([mesh["face_x"], mesh["face_y"]], 3, axis=1)
    edges = mesh["face_edges"].ravel()
    forwards = mesh["face_nodes"].ravel() == ends[0, edges]
    left[:, edges[forwards]], right[:, edges[~forwards]] = centres[:, forwards], centres[:, ~forwards]
    diamonds = np.stack([nodes[:, ends[0]], right, nodes[:, ends[1]], left], axis=-1)
    return {
        "face": np.array([mesh["node_lon"], mesh["node_lat"]])[:, mesh["face_nodes"]],
        "edge": projection.lonlat(diamonds.reshape(2, -1)).reshape(diamonds.shape),
    }


def _add_mesh(schema: Schema, mesh: Mapping[str, np.ndarray], projection: Stereographic | None) -> None:
    axes = [axis for axis in COORDINATES if f"node_{axis}" in mesh]
    schema.add(
        "mesh",
        "",
        "i4",
        0,
        cf_role="mesh_topology",
        topology_dimension=np.int32(2),
        face_node_connectivity="face_nodes",
        edge_node_connectivity="edge_nodes",
        face_edge_connectivity="face_edges",
        edge_dimension="edge",
        face_dimension="face",
        **{f"{place}_coordinates": _placement(place, projection)["coordinates"] for place in PLACES},
    )
    for place, part, count in (("face", "node", "three"), ("edge", "node", "two"), ("face", "edge", "three")):
        name, role = f"{place}_{part}s", f"{place}_{part}_connectivity"
        schema.add(name, f"{place} {count}", "i4", mesh[name], cf_role=role, start_index=np.int32(0))
    corners = _corners(mesh, projection) if projection else {}
    for place in PLACES:
        for index, axis in enumerate(axes):
            name, (units, standard_name) = f"{place}_{axis}", COORDINATES[axis]
            bounds = f"{name}_bounds" if place in corners and index < 2 else None
            schema.add(name, place, "f8", mesh[name], units=units, standard_name=standard_name, bounds=bounds)
            if bounds:
                schema.add(
                    bounds,
                    f"{place} {'three' if place == 'face' else 'edge_corner'}",
                    "f8",
                    corners[place][index],
                )
    for place in ("face", "edge"):
        schema.add(
            f"{place}_area",
            place,
            "f8",
            mesh[f"{place}_area"],
            units="m2",
            standard_name="cell_area",
            mesh="mesh",
            location=place,
        )
    schema.add(
        "edge_boundary",
        "edge",
        "i4",
        mesh["edge_boundary"],
        long_name="the condition on the edge",
        flag_values=np.arange(len(BOUNDARY_KINDS), dtype=np.int32),
        flag_meanings=" ".join(BOUNDARY_KINDS),
        **_placement("edge", projection),
    )
    if projection:
        # uxarray would work these out from node_x, which it takes to be Cartesian.
        schema.add(
            "face_areas",
            "face",
            "f8",
            mesh["face_area"] / EARTH_RADIUS**2,
            units="sr",
            long_name="area on the unit sphere",
        )
    if "node_periods" in mesh:
        described = {"units": "m", "long_name": "translations in x and y under which the mesh repeats"}
        schema.add("node_periods", "node_period two", "f8", mesh["node_periods"], **described)
    # CDO would take these for fields on grids of their own, and then refuse the whole file.
    used = [f"{place}_{axis}" for place in ("edge", "face") for axis in (*axes[:2], "area")]
    for name, entry in schema.entries.items():
        if name.startswith(PLACES) and name.removesuffix("_bounds") not in used:
            entry.attributes["cdi"] = "ignore"


def _placement(place: str, projection: Stereographic | None) -> dict[str, str]:
    # One pair only: uxarray fails on more, and CDO would take the metres for radians.
    coordinates = f"{place}_lon {place}_lat" if projection else f"{place}_x {place}_y"
    return {
        "mesh": "mesh",
        "location": place,
        "coordinates": coordinates,
        "cell_measures": f"area: {place}_area",
    }


def on_mesh(
    mesh: Mapping[str, np.ndarray],
    variables: Mapping[str, Variable],
    series: Mapping[str, Variable],
    start: cftime.datetime,
    projection: Stereographic | None,
    notes: Mapping[str, str],
    kind: str = "f8",
    means: bool = False,
) -> Schema:
    """fields.nc, or means.nc."""
    schema = dated("Time means of sea ice" if means else "Sea-ice dynamics", start, projection, notes)
    schema.attributes["Conventions"] += " UGRID-1.0"
    _add_mesh(schema, mesh, projection)
    for name, variable in variables.items():
        described = variable.attributes(means) | _placement(variable.location, projection)
        schema.add(name, f"time {variable.location}", kind, **described)
    if means:
        schema.entries["time"].attributes["bounds"] = "time_bounds"
        schema.add("time_bounds", "time two", "f8")
    else:
        for name, variable in series.items():
            schema.add(name, "time", "f8", units=variable.units, long_name=variable.long_name)
    return schema
