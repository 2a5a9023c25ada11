"""The conditions on a mesh's boundary tags, and bringing their values up to date in each step."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import dolfinx
import numpy as np

from hummock.errors import MeshError, SettingError
from hummock.inputs.drivers import Input, Inputs
from hummock.inputs.forcing import is_floe_thickness
from hummock.inputs.settings import Boundary, Tracer
from hummock.meshes.distribute import tagged_facets
from hummock.parallel import warn
from hummock.settings import keys_of
from hummock.solvers.problem import Problem
from hummock.solvers.settings import Transport
from hummock.solvers.sources import pair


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
    domain, ledger, comm = inputs.domain, inputs.ledger, mesh.comm
    counts = (mesh.topology.index_map(dimension).size_global for dimension in (2, 1))
    sides = f"sides of {domain.shortest_side / 1e3:.3g} to {domain.longest_side / 1e3:.3g} km"
    ledger.add("mesh", *([str(domain.origin.path)] if domain.origin else []))
    ledger.add(
        "mesh",
        "{} cells and {} edges, with ".format(*counts) + sides + (" on the map" if domain.projection else ""),
    )
    ledger.add(
        "mesh",
        domain.extent if domain.projection else f"on a plane, {domain.extent}",
        *getattr(mesh, "notes", ()),
    )
    kinds = [
        f"{tag} is {b.kind} ({comm.allreduce(len(tagged_facets(mesh, [tag])))} edges)"
        for tag, b in boundaries.items()
    ]
    ledger.add(
        "mesh",
        f"of its boundary, {', '.join(kinds)}, and the rest is coast"
        if kinds
        else "all of its boundary is coast",
    )
    named = tagged_facets(mesh, boundaries)
    for tag in getattr(mesh, "tags", {}).keys() & {"open"}:
        if comm.allreduce(not np.isin(tagged_facets(mesh, [tag]), named).all()):
            ledger.doubt(
                "mesh", 'its edges with the tag open are coast; mesh.open_boundaries = ["open"] opens them'
            )


def facets_by_kind(mesh: dolfinx.mesh.Mesh, boundaries: Mapping[str, Boundary]) -> dict[str, np.ndarray]:
    facets: dict[str, np.ndarray] = {}
    for tag, boundary in boundaries.items():
        mine = tagged_facets(mesh, [tag])
        for other, theirs in facets.items():
            if boundaries[other] != boundary and mesh.comm.allreduce(np.isin(mine, theirs).any()):
                raise MeshError(f"the boundary tags {other} and {tag} share edges, but not their conditions")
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
class Gate:
    """The ice beyond one tag. `rows` are its places among the problem's gates.

    `values` has its concentration and its volumes, and `per_ice_area` names those that are not per area of
    sea.
    """

    rows: np.ndarray
    values: dict[str, np.ndarray]
    per_ice_area: set[str]


class Boundaries:
    """Sets the problem's wall velocities and inflow from the inputs.

    `exports` has the rows among the problem's gates of each boundary whose export is reported.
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
        self._gates: list[Gate] = []
        # The gates that let in ice like their own cells', and the functions that this applies to.
        self._mirrored = np.zeros(len(problem.gates), bool)
        self._unset = [f"tracer.{name}" for name, tracer in tracers.items() if tracer.inflow is None]
        for tag, boundary in boundaries.items():
            facets = tagged_facets(problem.spaces.mesh, [tag])
            if boundary.kind == "moving":
                nodes = problem.walls.moved_by(facets)
                values = np.zeros((len(nodes), 2))
                inputs.drive(f"boundary.{tag}.velocity", values, inputs.nodes[:, nodes], at_end=True)
                self._walls.append((np.searchsorted(problem.walls.fixed, nodes), values))
            if boundary.kind in ("open", "moving"):
                self._add_gate(tag, boundary, np.searchsorted(problem.gates.facets, facets), transport)
        mesh = problem.spaces.mesh
        crossed = [t for t, b in boundaries.items() if b.kind in ("open", "moving")]
        self.exports = {}
        for tag in dict.fromkeys(
            [*crossed, *(t for t in getattr(mesh, "tags", {}) if re.fullmatch(r"open_\d+", t))]
        ):
            rows = np.flatnonzero(np.isin(problem.gates.facets, tagged_facets(mesh, [tag])))
            if problem.comm.allreduce(len(rows)):
                self.exports[re.sub(r"[^\w.-]", "_", tag)] = rows
        for name, tracer in tracers.items():
            if tracer.inflow is not None:
                values = problem.inflow[f"tracer.{name}"][:, None]
                inputs.drive(f"tracer.{name}.inflow", values, problem.gates.midpoints)

    def _add_gate(self, tag: str, boundary: Boundary, rows: np.ndarray, transport: Transport | None) -> None:
        transport = transport or Transport()
        defaults = {"thickness": transport.inflow_thickness, "concentration": transport.inflow_concentration}
        if boundary.thickness is not None or boundary.concentration is not None:
            # Half a description is completed as the initial ice is, with 1 m or full cover.
            defaults = {name: value or 1.0 for name, value in defaults.items()}
        elif boundary.kind == "moving":
            self._mirrored[rows] = True
            return
        elif any(defaults.values()) and not all(defaults.values()):
            message = (
                f"no ice enters {tag}: it needs both transport.inflow_thickness and inflow_concentration"
            )
            warn(self._problem.comm, message)
        defaults |= {f.name: 0.0 for f in self._problem.state.volumes()[1:]}
        values = {name: np.full((len(rows), 1), value) for name, value in defaults.items()}
        readers = {
            name: self._inputs.drive(
                f"boundary.{tag}.{name}", values[name], self._problem.gates.midpoints[:, rows]
            )
            for name in values
            if getattr(boundary, name) is not None
        }
        floes = {
            f.name
            for f in self._problem.state.volumes()
            if is_floe_thickness(getattr(boundary, f.name), readers.get(f.name), readers.get("concentration"))
        }
        self._gates.append(Gate(rows, {name: column[:, 0] for name, column in values.items()}, floes))

    def update(self) -> None:
        problem = self._problem
        for rows, values in self._walls:
            problem.walls.values[rows] = values
        if not len(problem.gates):
            return
        h, A = problem.inflow["thickness"], problem.inflow["concentration"]
        for gate in self._gates:
            for name, values in gate.values.items():
                cover = gate.values["concentration"] if name in gate.per_ice_area else 1.0
                problem.inflow[name][gate.rows] = values * cover
        pair(h, A)
        for f in problem.state.volumes():
            problem.inflow[f.name][h == 0] = 0
        for f in problem.state.by_cell():
            if f.name in ("thickness", "concentration", "snow", *self._unset):
                problem.inflow[f.name][self._mirrored] = f.x.array[problem.gates.cells[self._mirrored]]
