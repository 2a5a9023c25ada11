"""The state at the start: from fields and arrays, or from another run."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem

from hummock.errors import HummockError, SettingError
from hummock.inputs.fields import Inputs
from hummock.inputs.forcing import THICKNESS_MEANINGS, Reader, is_array, is_floe_thickness
from hummock.meshes.sphere import Stereographic
from hummock.output import checkpoint
from hummock.output.remapping import Remapping
from hummock.output.snapshot import Snapshots
from hummock.output.stored import HEAT, Contents, StoredState, exact_time
from hummock.settings.inputs import Tracer
from hummock.settings.keys import Field, is_constant, xarrays_in
from hummock.settings.thermodynamics import Thermodynamics
from hummock.settings.units import LENGTHS, TIMES, normalise
from hummock.solvers.grid.assembly import owned, total
from hummock.solvers.growth.sources import clear_open_water, pair
from hummock.solvers.state import History
from hummock.support.parallel import on_root, together, warn

# The defaults of the initial ice. They are told by identity from equal values that a user gives.
ONE = 1.0
AT_REST: tuple[float, float] = (0.0, 0.0)


@dataclass(frozen=True)
class Start:
    """What the user has said of the start.

    Attributes:
        ice, heat: the initial fields by name. Those in `heat` need thermodynamics.
        run, run_time: the folder of an earlier run, and which of its times to take.
        date, calendar: those of model time 0.
    """

    ice: Mapping[str, Any]
    heat: Mapping[str, Any]
    per_ice_area: bool | None
    run: str | Path | None
    run_time: float | str | None
    date: object
    calendar: str | None

    def __post_init__(self) -> None:
        if self.run_time is not None and self.run is None:
            raise SettingError("initial_time needs `initial`, the output folder of the run to start from")

    def earlier_run(
        self, snapshots: Snapshots, tracers: Mapping[str, Tracer], thermodynamics: Thermodynamics | None
    ) -> "EarlierRun | None":
        """Read the run, if there is one, and warn of the given fields that it overrides. Collective."""
        if self.run is None:
            return None
        earlier = EarlierRun(Path(self.run), self.run_time, snapshots, tracers, thermodynamics)
        own = {**self.ice, **self.heat, **{f"tracer.{name}": t.initial for name, t in tracers.items()}}
        chosen = [name for name, v in own.items() if not (v is None or v is ONE or v is AT_REST)]
        chosen += ["thickness"] if self.per_ice_area is not None and "thickness" not in chosen else []
        earlier.warn_of_overridden(snapshots.comm.bcast(chosen))
        return earlier


class EarlierRun:
    """The run that `initial.run` names. Rank 0 holds its state, and all methods are collective.

    Attributes:
        taken: the names of the model's functions that it fills.
    """

    def __init__(
        self,
        folder: Path,
        time: float | str | None,
        snapshots: Snapshots,
        tracers: Mapping[str, Tracer],
        thermodynamics: Thermodynamics | None,
    ) -> None:
        self._folder, self._snapshots = folder, snapshots
        self._stored: StoredState | None = None

        def read() -> Contents:
            self._stored = StoredState(folder, time)
            if (theirs := self._stored.contents.projection) != snapshots.projection:
                raise HummockError(
                    f"{folder} is on {_map_name(theirs)}, and this mesh on {_map_name(snapshots.projection)}"
                )
            return self._stored.contents

        self.contents = self._on_root(f"cannot read {folder}", read)
        self._notes = self.contents.notes
        self.taken = [name for name in self.contents.fields if name not in HEAT and "." not in name]
        self._match_heat(thermodynamics)
        self._match_tracers(tracers)
        if "velocity" not in self.taken:
            self._warn_unstored("velocity")

    def _on_root[T](self, doing: str, action: Callable[[], T], prefix: str = "") -> T:
        try:
            return on_root(self._snapshots.comm, doing, action)
        except HummockError as error:
            raise HummockError(f"initial.run: {prefix}{error}") from None

    def _warn_unstored(self, name: str) -> None:
        self._notes.warn(
            f"its {name} is not taken, since output.variables left that out and there is no readable "
            "checkpoint of that time; this run's own initial value is used"
        )

    def _match_heat(self, thermodynamics: Thermodynamics | None) -> None:
        fields, settings = self.contents.fields, self.contents.settings
        if not (settings.get("thermodynamics.enabled") or fields.keys() & HEAT):
            if thermodynamics:
                self._notes.add(
                    "that run had no thermodynamics, so the snow and the water are this run's own"
                )
        elif not thermodynamics:
            self._notes.warn(
                "its snow and water_temperature are not taken, since thermodynamics.enabled is off"
            )
        else:
            for name in HEAT:
                if name in fields:
                    self.taken.append(name)
                else:
                    self._warn_unstored(name)
            theirs = settings.get("thermodynamics.freezing_temperature", np.inf)
            if "water_temperature" in fields and theirs < thermodynamics.freezing_temperature:
                self._notes.warn(
                    f"its sea froze at {theirs:g} K and this one does at "
                    f"{thermodynamics.freezing_temperature:g} K, so water between those makes ice at once"
                )

    def _match_tracers(self, tracers: Mapping[str, Tracer]) -> None:
        for name, theirs in self.contents.tracers.items():
            lost, ours = f"its tracer {name} is not taken, since", tracers.get(name)
            if ours is None:
                self._notes.warn(f"{lost} this run has no tracer of that name")
            elif theirs.per != ours.per:
                self._notes.warn(f'{lost} tracer.{name}.per is "{theirs.per}" there but "{ours.per}" here')
            elif theirs.units is not None and not _same_units(theirs.units, ours.units):
                self._notes.warn(
                    f'{lost} tracer.{name}.units is "{theirs.units}" there but "{ours.units}" here'
                )
            elif f"tracer.{name}" in self.contents.fields:
                self.taken.append(f"tracer.{name}")
            else:
                self._warn_unstored(f"tracer {name}")
        if new := [name for name in tracers if name not in self.contents.tracers]:
            self._notes.add(f"that run had no tracer {', '.join(new)}")

    def warn_of_overridden(self, given: Collection[str]) -> None:
        """`given` names the functions whose initial values the user has set."""
        if keys := [f"{name}.initial" if "." in name else name for name in given if name in self.taken]:
            self._notes.warn(f"it overrides what is given for {', '.join(keys)}")

    def fill(self, inputs: Inputs) -> None:
        """Set what is `taken`, with the solver's memory if that fits, and say so in the table of inputs."""
        snapshots, contents = self._snapshots, self.contents
        problem, state, dofmap = (
            snapshots.problem,
            snapshots.problem.state,
            snapshots.problem.spaces.nodal.dofmap,
        )
        numbers = dofmap.index_map.local_to_global(dofmap.list.ravel()).reshape(dofmap.list.shape)
        corners, nodes, numbers = [
            snapshots.faces.gather(rows)
            for rows in (problem.cells.corners().T, inputs.nodes.T[dofmap.list], numbers)
        ]
        rounded, values = checkpoint.corners_of(snapshots), dict[str, np.ndarray]()
        lines, names, state.history = self._on_root(
            "cannot interpolate",
            lambda: self._remap(corners, nodes, numbers, rounded, values),
            f"{self._folder}: ",
        )
        self._stored = None
        for f in state.functions():
            if f.name in names:
                snapshots.scatter_by_cell(values.pop(f.name, None), f)
        # This run may have coast where that one had none.
        state.velocity_change.x.array.reshape(-1, 2)[problem.walls.coast] = 0

        origins: dict[str, list[str]] = {}
        for name in self.taken:
            origins.setdefault(contents.fields[name], []).append(name.replace(".", " "))
        when = exact_time(contents.time) + (f", which is {contents.date}" if contents.dated else "")
        inputs.table.add(
            "initial.run",
            f"{self._folder} at its model time of {when}",
            *(f"{', '.join(fields)} from {origin}" for origin, fields in origins.items()),
            *lines,
        )
        inputs.table.enter("initial.run", self._notes, "initial.run")

    def _remap(
        self,
        corners: np.ndarray,
        nodes: np.ndarray,
        numbers: np.ndarray,
        rounded: np.ndarray,
        values: dict[str, np.ndarray],
    ) -> tuple[list[str], list[str], History]:
        """Fill `values` on rank 0. Return lines for the table, the values' names and the substep history."""
        stored, problem = self._stored, self._snapshots.problem
        assert stored
        remapping = Remapping(stored.corners, corners, nodes, stored.periodicity)
        for name in set(self.taken) - {"velocity"}:
            carrier = problem.carriers[name.removeprefix("tracer.")] if "." in name else None
            values[name] = remapping.field(name, stored.faces, carrier)
        lines = [] if remapping.same_mesh else [f"interpolated from its mesh of {len(stored.corners)} cells"]
        if remapping.outside:
            lines.append(
                f"{remapping.outside} cells lie outside that mesh, and take the nearest cell's values"
            )
        # An elastic stress is part of the solution, and a viscous-plastic one is not.
        same_kind = ("mean_velocity" in stored.arrays) == bool(problem.elastic)
        fits = stored.header and checkpoint.fits(stored.header, stored.arrays, rounded, problem.spaces.name)
        if fits and same_kind:
            own = (problem.state.velocity, problem.state.velocity_change, *problem.state.solvers_own())
            values |= {f.name: stored.arrays[f.name] for f in own if f.name in stored.arrays}
            lines.append("the solver starts from the stress in that checkpoint")
            return lines, list(values), checkpoint.history(stored.header, same_substeps=False)
        if stored.velocity:
            values["velocity"] = remapping.velocity(stored.velocity, numbers)
        fresh = "starts from 0" if problem.elastic else "is computed afresh"
        wanted = "kind of stress law" if fits else "time, mesh and space"
        lines.append(f"the stress {fresh}, since no checkpoint has this {wanted}")
        return lines, list(values), History()


def _same_units(one: str, other: str) -> bool:
    one, other = normalise(one), normalise(other)
    return one == other or any(one in sizes and sizes[one] == sizes.get(other) for sizes in (TIMES, LENGTHS))


def _map_name(projection: Stereographic | None) -> str:
    if projection is None:
        return "a plane"
    return projection.name


def _doubt_labels(key: str, inputs: Inputs, snapshots: Snapshots) -> None:
    """Warn if values by face or by edge are DataArrays that a file's reader would take otherwise."""
    arrays = xarrays_in(inputs.fields[key].field)
    if not snapshots.comm.bcast(bool(arrays)):
        return
    from hummock.inputs.by_face import unheeded

    mesh = snapshots.mesh()
    sites = inputs.sites(key, np.array([mesh.get("face_x", []), mesh.get("face_y", [])]))
    for doubt in on_root(
        snapshots.comm, f"cannot take the {key}", lambda: [unheeded(a, sites) for a in arrays]
    ):
        if doubt:
            inputs.table.doubt(key, doubt)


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
    _doubt_labels(key, inputs, snapshots)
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
    _doubt_labels("velocity", inputs, snapshots)


def set_initial_state(
    inputs: Inputs, snapshots: Snapshots, per_ice_area: bool | None, earlier: EarlierRun | None
) -> None:
    """Fill the unknowns, and leave no area without volume nor volume without area."""
    problem, state, comm = snapshots.problem, snapshots.problem.state, snapshots.comm
    h, A = state.thickness.x.array, state.concentration.x.array
    readers: list[Reader | None] = [None, None]
    taken = earlier.taken if earlier else []
    if earlier:
        earlier.fill(inputs)
    else:
        readers = [_set(f.name, f, inputs, snapshots) for f in (state.thickness, state.concentration)]
        thickness = inputs.fields["thickness"].field
        if floes := is_floe_thickness(thickness, *readers) if per_ice_area is None else per_ice_area:
            h *= A
        if per_ice_area is not None or not (readers[0] and readers[0].from_files):
            reason = ", by thickness.per_ice_area" if per_ice_area is not None else ""
            inputs.table.add("thickness", THICKNESS_MEANINGS[bool(floes)] + reason)
        # A constant just says what the ice is like, but two fields that disagree may be a mistake.
        if not comm.bcast(is_constant(thickness) or is_constant(inputs.fields["concentration"].field)):
            _tell_of_orphans(snapshots)
    pair(h, A)
    if "velocity" not in taken:
        _set_velocity(inputs.fields["velocity"].field, inputs, snapshots)
    state.velocity.x.array.reshape(-1, 2)[problem.walls.coast] = 0
    state.mean_velocity.x.array[:] = state.velocity.x.array
    if state.snow is not None:
        if "snow" not in taken:
            _set_snow(state.snow, inputs, snapshots, readers[1], earlier is not None)
        _limit_snow(state.snow, inputs, snapshots)
    for f in state.water():
        if f.name not in taken:
            _set(f.name, f, inputs, snapshots)
    for tracer in state.tracers.values():
        if tracer.name not in taken:
            _set(f"{tracer.name}.initial", tracer, inputs, snapshots)
        tracer.x.array[h == 0] = 0


def _set_snow(
    snow: fem.Function, inputs: Inputs, snapshots: Snapshots, concentration: Reader | None, on_run: bool
) -> None:
    """A constant is a depth on the floes if the ice is from a file or, `on_run`, from another run."""
    field, reader = inputs.fields["snow"].field, _set("snow", snow, inputs, snapshots)
    if snapshots.comm.bcast(
        is_floe_thickness(field, reader, concentration) or (on_run and is_constant(field))
    ):
        snow.x.array[:] *= snapshots.problem.state.concentration.x.array
        if not (reader and reader.from_files):
            inputs.table.add("snow", "a depth on the ice, so it is multiplied by the concentration")


def _limit_snow(snow: fem.Function, inputs: Inputs, snapshots: Snapshots) -> None:
    problem, comm, arrays = snapshots.problem, snapshots.comm, snapshots.problem.state.arrays
    area = problem.cells.area[: problem.cells.owned]
    given = total(comm, area @ owned(snow)[:, 0])
    clear_open_water(snow.x.array, arrays["thickness"], arrays["concentration"], problem.snow_limit)
    if (lost := given - total(comm, area @ owned(snow)[:, 0])) > 1e-6 * given:
        inputs.table.add("snow", f"{100 * lost / given:.3g}% of it would lie on open water, and is left out")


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
