"""The conditions on a mesh's boundary tags, and bringing their values up to date in each step."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np

from hummock.errors import MeshError, SettingError
from hummock.inputs.fields import Input, Inputs
from hummock.inputs.forcing import is_floe_thickness
from hummock.meshes.distribute import tagged_facets
from hummock.meshes.mesh import boundary_facets
from hummock.settings.inputs import Boundary, Tracer
from hummock.settings.keys import keys_of
from hummock.settings.solvers import Transport
from hummock.solvers.growth.sources import clear_open_water, pair
from hummock.solvers.problem import Problem
from hummock.support.parallel import warn


def gather(
    mesh: dolfinx.mesh.Mesh, open_tags: Sequence[str | int] | int, given: Mapping[str | int, Boundary | str]
) -> dict[str, Boundary]:
    """One condition for each tag that the user has named, or that the mesh's file calls open."""
    found = {str(tag): b if isinstance(b, Boundary) else Boundary(b) for tag, b in given.items()}  # type: ignore[arg-type]
    for tag in map(str, [open_tags] if isinstance(open_tags, str | int) else open_tags):
        if found.setdefault(tag, Boundary("open")).kind != "open":
            raise SettingError(
                f'boundary.{tag} is "{found[tag].kind}", but is also among the open boundaries'
            )
    named = tagged_facets(mesh, found)
    for tag in getattr(mesh, "open_tags", ()):
        if not mesh.comm.allreduce(np.isin(tagged_facets(mesh, [tag]), named).any()):
            found[tag] = Boundary("open")
    return found


def enter(mesh: dolfinx.mesh.Mesh, boundaries: Mapping[str, Boundary], inputs: Inputs) -> None:
    """Put the mesh and its boundaries into the table of inputs."""
    domain, table, comm = inputs.domain, inputs.table, mesh.comm
    counts = (mesh.topology.index_map(dimension).size_global for dimension in (2, 1))
    sides = f"sides of {domain.shortest_side / 1e3:.3g} to {domain.longest_side / 1e3:.3g} km"
    on_map = bool(domain.projection and not domain.is_global)
    table.add("mesh", *([str(domain.origin.path)] if domain.origin else []))
    table.add(
        "mesh",
        "{} cells and {} edges, with ".format(*counts) + sides + " on the map" * on_map,
    )
    table.add(
        "mesh",
        domain.extent if domain.projection else f"on a plane, {domain.extent}",
        *getattr(mesh, "notes", ()),
    )
    kinds = [
        f"{tag} is {b.kind} ({comm.allreduce(len(tagged_facets(mesh, [tag])))} edges)"
        for tag, b in boundaries.items()
    ]
    if kinds:
        table.add("mesh", f"of its boundary, {', '.join(kinds)}, and the rest is coast")
    elif comm.allreduce(len(boundary_facets(mesh)[0])):
        table.add("mesh", "all of its boundary is coast")
    named = tagged_facets(mesh, boundaries)
    for tag in getattr(mesh, "tags", {}).keys() & {"open"}:
        if comm.allreduce(not np.isin(tagged_facets(mesh, [tag]), named).all()):
            table.doubt(
                "mesh", 'its edges with the tag open are coast; mesh.open_boundaries = ["open"] opens them'
            )


def _differ(one: Boundary, other: Boundary) -> bool:
    try:
        return one is not other and one != other
    except ValueError:  # two arrays, whose comparison is neither true nor false
        return True


def facets_by_kind(mesh: dolfinx.mesh.Mesh, boundaries: Mapping[str, Boundary]) -> dict[str, np.ndarray]:
    facets: dict[str, np.ndarray] = {}
    for tag, boundary in boundaries.items():
        mine = tagged_facets(mesh, [tag])
        for other, theirs in facets.items():
            if mesh.comm.allreduce(np.isin(mine, theirs).any() and _differ(boundaries[other], boundary)):
                raise MeshError(
                    f"the boundary tags {other} and {tag} share edges, but have different conditions"
                )
        facets[tag] = mine
    kinds = {boundary.kind for boundary in boundaries.values()}
    return {k: tagged_facets(mesh, [tag for tag, b in boundaries.items() if b.kind == k]) for k in kinds}


def fields_of(boundaries: Mapping[str, Boundary]) -> dict[str, Input]:
    return {
        f"boundary.{tag}.{name}": Input(key.quantity, field)
        for tag, boundary in boundaries.items()
        for name, key in keys_of(Boundary).items()
        if key.quantity and (field := getattr(boundary, name)) is not None
    }


def identity(boundaries: Mapping[str, Boundary]) -> dict[str, object]:
    """What a checkpoint remembers of them, apart from their fields."""
    walls = {f"boundary.{tag}.kind": b.kind for tag, b in boundaries.items() if b.kind in ("slip", "moving")}
    return {"mesh.open_boundaries": sorted(tag for tag, b in boundaries.items() if b.kind == "open"), **walls}


@dataclass(frozen=True)
class Inflow:
    """The ice beyond one tag. `rows` are its edges' places in `problem.open_sides`.

    `values` has the concentration and the volumes that do not come from the cells beside it, and
    `per_ice_area` names those that are not per area of sea.
    """

    rows: np.ndarray
    values: dict[str, np.ndarray]
    per_ice_area: set[str]


class Boundaries:
    """Sets the problem's wall velocities and inflow from the inputs.

    `exports` has the rows in `problem.open_sides` of each boundary whose export is reported.
    """

    def __init__(
        self,
        problem: Problem,
        inputs: Inputs,
        boundaries: Mapping[str, Boundary],
        tracers: Mapping[str, Tracer],
        transport: Transport | None,
    ) -> None:
        self._problem, self._inputs = problem, inputs
        self._walls: list[tuple[np.ndarray, np.ndarray]] = []
        self._inflows: list[Inflow] = []
        # The edges that let in ice like that of their own cells, and the tracers that come with it.
        self._mirrored = np.zeros(len(problem.open_sides), bool)
        self._unset = [f"tracer.{n}" for n in tracers if inputs.fields[f"tracer.{n}.inflow"].field is None]
        self._unset += [f.name for f in problem.state.stress_parts]
        admits_ice = False
        for tag, boundary in boundaries.items():
            facets = tagged_facets(problem.spaces.mesh, [tag])
            if boundary.kind == "moving":
                self._add_wall(tag, facets)
            if boundary.kind in ("open", "moving"):
                rows = np.searchsorted(problem.open_sides.facets, facets)
                admits_ice |= self._add_inflow(tag, boundary, rows, transport or Transport())
        self._warn_of_unused(bool(transport), admits_ice)
        mesh = problem.spaces.mesh
        crossed = [t for t, b in boundaries.items() if b.kind in ("open", "moving")]
        self.exports: dict[str, np.ndarray] = {}
        for tag in dict.fromkeys(
            [*crossed, *(t for t in getattr(mesh, "tags", {}) if re.fullmatch(r"open_\d+", t))]
        ):
            rows = np.flatnonzero(np.isin(problem.open_sides.facets, tagged_facets(mesh, [tag])))
            if problem.comm.allreduce(len(rows)):
                name = re.sub(r"[^\w.-]", "_", tag)
                # "Fram Strait" must not take the name of Fram_Strait.
                while name in self.exports or (name != tag and name in crossed):
                    name += "_"
                self.exports[name] = rows
        for name in tracers:
            if f"tracer.{name}" not in self._unset:
                values = problem.inflow[f"tracer.{name}"][:, None]
                inputs.connect(f"tracer.{name}.inflow", values, problem.open_sides.midpoints)

    def _add_wall(self, tag: str, facets: np.ndarray) -> None:
        problem, inputs = self._problem, self._inputs
        nodes = problem.walls.moved_by(facets)
        if problem.comm.allreduce(len(facets)) and not problem.comm.allreduce(len(nodes)):
            raise SettingError(
                f"boundary.{tag}.velocity cannot be used: on {problem.spaces.name} all of this boundary's "
                "nodes are also on the coast, which is at rest; refine the mesh there"
            )
        values = np.zeros((len(nodes), 2))
        inputs.connect(f"boundary.{tag}.velocity", values, inputs.nodes[:, nodes], at_end=True)
        self._walls.append((np.searchsorted(problem.walls.fixed, nodes), values))

    def _add_inflow(self, tag: str, boundary: Boundary, rows: np.ndarray, transport: Transport) -> bool:
        """Set up what enters through these edges, and say whether any ice can."""
        defaults = {"thickness": transport.inflow_thickness, "concentration": transport.inflow_concentration}
        if boundary.thickness is not None or boundary.concentration is not None:
            # Half a description is completed as the initial ice is, with 1 m or full cover.
            defaults = {name: value or 1.0 for name, value in defaults.items()}
        elif boundary.kind == "moving":
            self._mirrored[rows], defaults = True, {}
        elif any(defaults.values()) and not all(defaults.values()):
            message = (
                f"no ice enters {tag}: it needs both transport.inflow_thickness and inflow_concentration"
            )
            warn(self._problem.comm, message)
        admits_ice = all(defaults.values())
        if self._problem.state.snow is not None and (defaults or boundary.snow is not None):
            defaults["snow"] = 0.0
            if not admits_ice and boundary.snow is not None:
                raise SettingError(
                    f"boundary.{tag}.snow has no ice to lie on, since none enters there; "
                    f"give boundary.{tag}.thickness or boundary.{tag}.concentration too"
                )
        values = {name: np.full((len(rows), 1), value) for name, value in defaults.items()}
        readers = {
            name: self._inputs.connect(
                f"boundary.{tag}.{name}", values[name], self._problem.open_sides.midpoints[:, rows]
            )
            for name in values
            if getattr(boundary, name) is not None
        }
        floes = {
            name
            for name in values.keys() - {"concentration"}
            if is_floe_thickness(getattr(boundary, name), readers.get(name), readers.get("concentration"))
        }
        self._inflows.append(Inflow(rows, {name: column[:, 0] for name, column in values.items()}, floes))
        return admits_ice

    def _warn_of_unused(self, transported: bool, admits_ice: bool) -> None:
        """Name each value for entering ice that the rest of the settings leave without effect."""
        for key, each in self._inputs.fields.items():
            entering = key.startswith("boundary.") and each.quantity != "velocity"
            if each.field is None or not (entering or re.fullmatch(r"tracer\..+\.inflow", key)):
                continue
            if not transported:
                self._inputs.table.doubt(key, "not used, since transport.enabled is off")
            elif each.quantity == "snow" and self._problem.state.snow is None:
                self._inputs.table.doubt(key, "not used, since thermodynamics.enabled is off")
            elif not admits_ice:
                self._inputs.table.doubt(key, "not used, since no boundary lets ice in")

    def update(self) -> None:
        problem, beyond = self._problem, self._problem.inflow
        for rows, values in self._walls:
            problem.walls.values[rows] = values
        if not len(problem.open_sides):
            return
        beside = problem.open_sides.cells[self._mirrored]
        for name in beyond.keys() & {"thickness", "concentration", "snow", *self._unset}:
            beyond[name][self._mirrored] = problem.state.arrays[name][beside]
        h, A = beyond["thickness"], beyond["concentration"]
        for inflow in self._inflows:
            for name, values in inflow.values.items():
                beyond[name][inflow.rows] = values
            for name in inflow.per_ice_area:
                beyond[name][inflow.rows] *= A[inflow.rows]
        pair(h, A)
        if "snow" in beyond:
            clear_open_water(beyond["snow"], h, A, problem.snow_limit)

    def pull_back(self, by_inflow: Mapping[str, np.ndarray], by_cell: Mapping[str, np.ndarray]) -> None:
        """Hand a cost's derivatives by the ice that enters to the cells that `update` took it from."""
        problem, cells = self._problem, self._problem.open_sides.cells
        for name, slopes in by_inflow.items():
            taken = self._mirrored.copy()
            for inflow in self._inflows:
                taken[inflow.rows] &= name not in inflow.values
            unchanged = problem.inflow[name] == problem.state.arrays[name][cells]
            np.add.at(by_cell[name], cells[taken & unchanged], slopes[taken & unchanged])
            if name == "snow":
                afloat = self._mirrored & ~unchanged
                afloat &= problem.inflow[name] == problem.snow_limit * problem.inflow["thickness"]
                np.add.at(by_cell["thickness"], cells[afloat], problem.snow_limit * slopes[afloat])
