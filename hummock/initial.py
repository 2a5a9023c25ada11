"""The state at the start: from fields and arrays, or from another run's last record."""

from collections.abc import Mapping
from pathlib import Path

from mpi4py import MPI

import numpy as np
from dolfinx import fem

from hummock.errors import HummockError
from hummock.inputs.drivers import Inputs
from hummock.inputs.forcing import THICKNESS_MEANINGS, Reader, is_array, is_floe_thickness
from hummock.inputs.settings import Field
from hummock.meshes.sphere import PolarStereographic
from hummock.meshes.triangulation import SAMPLES
from hummock.output import checkpoint
from hummock.output.snapshot import Snapshots
from hummock.output.stored import Ending, LastRecord
from hummock.parallel import on_root, together, warn
from hummock.settings import is_constant
from hummock.solvers.assembly import owned, total
from hummock.solvers.sources import pair


class EarlierRun:
    """A stored run, which rank 0 holds. All methods are collective."""

    def __init__(self, folder: Path, comm: MPI.Comm, projection: PolarStereographic | None) -> None:
        self.folder, self._comm = folder, comm
        self._record: LastRecord | None = None

        def read() -> Ending:
            self._record = LastRecord(folder)
            if (theirs := self._record.ending.projection) != projection:
                raise HummockError(
                    f"{folder} is on {_map_name(theirs)}, and this mesh on {_map_name(projection)}"
                )
            return self._record.ending

        try:
            self.ending = on_root(comm, f"cannot read {folder}", read)
        except HummockError as error:
            raise HummockError(f"initial.run: {error}") from None

    def fill(self, snapshots: Snapshots, nodes: np.ndarray) -> None:
        """Set the velocity, the ice, and the tracers that both runs have. `nodes` are the velocity's."""
        problem, state, comm = snapshots.problem, snapshots.problem.state, self._comm
        corners = snapshots.faces.gather(problem.cells.corners().T)
        points = snapshots.faces.gather(nodes.T[problem.spaces.nodal.dofmap.list])
        carriers = {name: problem.carriers[name] for name in self.ending.tracers if name in problem.carriers}
        values: dict[str, np.ndarray] = {}
        try:
            same = on_root(
                comm, "cannot interpolate", lambda: self._sample(corners, points, carriers, values)
            )
        except HummockError as error:
            raise HummockError(f"initial.run: {self.folder}: {error}") from None
        functions = {"thickness": state.thickness, "concentration": state.concentration}
        functions |= {f.name: f for f in (*state.volumes(), *state.water()) if f.name in self.ending.heat}
        for name, f in (functions | {name: state.tracers[name] for name in carriers}).items():
            snapshots.scatter_by_cell(values.get(name), f)
        snapshots.scatter_by_cell(values.get("velocity"), state.velocity)
        if same:
            checkpoint.warm_start(snapshots, self.folder / "checkpoints", self.ending.time)

    def _sample(
        self,
        corners: np.ndarray,
        nodes: np.ndarray,
        carriers: Mapping[str, str],
        values: dict[str, np.ndarray],
    ) -> bool:
        """Fill `values` by cell and node, and say whether the mesh is the same."""
        record, count = self._record, len(corners)
        assert record
        if same := record.has_cells(corners.mean(axis=1)):
            values |= record.faces
            homes = np.repeat(np.arange(count), nodes.shape[1])
        else:
            points = np.concatenate([SAMPLES @ corners, nodes], axis=1)
            sizes = np.repeat(np.ptp(corners, axis=1).max(axis=1), points.shape[1])
            cells = record.locate(points.reshape(-1, 2), sizes).reshape(count, -1)
            homes, cells = cells[:, len(SAMPLES) :].ravel(), cells[:, : len(SAMPLES)]
            values |= {
                name: record.faces[name][cells].mean(axis=1)
                for name in ("thickness", "concentration", *self.ending.heat)
            }
            for name, carrier in carriers.items():
                amount = (record.faces[name] * record.faces[carrier])[cells].mean(axis=1)
                values[name] = np.divide(
                    amount, values[carrier], out=np.zeros(count), where=values[carrier] > 0
                )
        values["velocity"] = record.velocity_at(nodes.reshape(-1, 2), homes).reshape(nodes.shape)
        return same


def _map_name(projection: PolarStereographic | None) -> str:
    if projection is None:
        return "a plane"
    return "the northern map" if projection.north else "the southern map"


def _set(key: str, target: fem.Function, inputs: Inputs, snapshots: Snapshots) -> Reader | None:
    """Fill a function from its input. An array by face is taken from rank 0."""
    field, comm = inputs.fields[key].field, snapshots.comm
    if not comm.bcast(is_array(field)):
        return inputs.set_initial(key, target)
    faces = snapshots.problem.spaces.cell.dofmap.index_map.size_global
    values = np.empty(0)
    with together(comm, f"cannot take the {key}"):
        if comm.rank == 0:
            values = np.ma.filled(np.ma.asarray(field, float), np.nan)
            if values.shape != (faces,):
                raise HummockError(
                    f"{key} must have a value for each of the {faces} faces, not the shape {values.shape}"
                )
    snapshots.scatter_by_cell(values, target)
    inputs.accept(key, target.x.array[:, None])
    return None


def _set_velocity(field: Field | None, inputs: Inputs, snapshots: Snapshots) -> None:
    problem, comm = snapshots.problem, snapshots.comm
    velocity, edges = problem.state.velocity, problem.spaces.mesh.topology.index_map(1).size_global
    if not comm.bcast(is_array(field)):
        inputs.set_initial("velocity", velocity)
        return
    values = np.empty((0, 2))
    with together(comm, "cannot take the velocity"):
        if comm.rank == 0:
            values = np.asarray(field, float).T
            if values.shape != (edges, 2):
                raise HummockError(
                    f"velocity must be u and v, each with a value for each of the {edges} edges"
                )
    snapshots.scatter_by_edge(values, velocity)
    inputs.accept("velocity", velocity.x.array.reshape(-1, 2))


def set_initial_state(
    inputs: Inputs, snapshots: Snapshots, per_ice_area: bool | None, earlier: EarlierRun | None
) -> None:
    """Fill the unknowns, and leave no area without volume nor volume without area."""
    problem, state, comm = snapshots.problem, snapshots.problem.state, snapshots.comm
    h, A = state.thickness.x.array, state.concentration.x.array
    readers: list[Reader | None] = [None, None]
    if earlier:
        earlier.fill(snapshots, inputs.nodes)
        inputs.ledger.add("initial.run", f"{earlier.folder}, whose last record is of {earlier.ending.date}")
    else:
        readers = [_set(f.name, f, inputs, snapshots) for f in (state.thickness, state.concentration)]
        thickness = inputs.fields["thickness"].field
        if floes := is_floe_thickness(thickness, *readers) if per_ice_area is None else per_ice_area:
            h *= A
        if per_ice_area is not None or not (readers[0] and readers[0].from_files):
            reason = ", by thickness.per_ice_area" if per_ice_area is not None else ""
            inputs.ledger.add("thickness", THICKNESS_MEANINGS[bool(floes)] + reason)
        _set_velocity(inputs.fields["velocity"].field, inputs, snapshots)
        # A constant just says what the ice is like, but two fields that disagree may be a mistake.
        if not comm.bcast(is_constant(thickness) or is_constant(inputs.fields["concentration"].field)):
            _tell_of_orphans(snapshots)
    pair(h, A)
    for f in (*state.volumes()[1:], *state.water()):
        if not (earlier and f.name in earlier.ending.heat):
            reader = _set(f.name, f, inputs, snapshots)
            if f.name == "snow" and is_floe_thickness(inputs.fields["snow"].field, reader, readers[1]):
                f.x.array[:] *= A
                inputs.ledger.add(
                    "snow", *([] if reader and reader.from_files else [THICKNESS_MEANINGS[True]])
                )
    for f in state.volumes():
        f.x.array[h == 0] = 0
    for name, tracer in state.tracers.items():
        if not (earlier and name in earlier.ending.tracers):
            _set(f"{tracer.name}.initial", tracer, inputs, snapshots)
        tracer.x.array[h == 0] = 0
    state.velocity.x.array.reshape(-1, 2)[problem.walls.coast] = 0


def _tell_of_orphans(snapshots: Snapshots) -> None:
    problem, comm = snapshots.problem, snapshots.comm
    h, A = (owned(f)[:, 0] for f in (problem.state.thickness, problem.state.concentration))
    for name, values, other, others in (("volume", h, "concentration", A), ("area", A, "thickness", h)):
        amount = values * problem.cells.area[: len(values)]
        lost, whole = total(comm, amount[others == 0].sum()), total(comm, amount.sum())
        if lost > 1e-6 * whole:
            warn(
                comm,
                f"{100 * lost / whole:.2g}% of the initial {name} is left out, since its {other} is 0",
            )
