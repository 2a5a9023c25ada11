"""Virtual buoys that move with the ice, and drifters.nc."""

import math
from collections.abc import Mapping
from pathlib import Path

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.notes import Notes
from hummock.output import schema
from hummock.output.buoy_files import BuoyTable
from hummock.output.netcdf import Records
from hummock.output.runs import seconds_from
from hummock.output.settings import Drifters
from hummock.output.snapshot import Snapshots
from hummock.output.variables import COORDINATES, FIELDS, GEOGRAPHIC_FIELDS
from hummock.parallel import on_root
from hummock.solvers.probe import Probe
from hummock.solvers.substeps import Substep
from hummock.solvers.walls import Sides

# The most parts into which a substep is cut, so that none carries a buoy across more than a cell.
MOST_PARTS = 50


class Shore:
    """The whole boundary, on every rank, in an order that no partition affects."""

    def __init__(self, snapshots: Snapshots) -> None:
        problem, rows = snapshots.problem, []
        for kind, facets in problem.spaces.facets.items():
            sides = Sides(problem.spaces, problem.cells, facets)
            rows.append(
                np.vstack([sides.midpoints, sides.normals, np.full(len(sides), kind in ("open", "moving"))])
            )
        table = np.hstack([part for each in problem.comm.allgather(rows) for part in each])
        table = table[:, np.lexsort(table[:2])]
        self._middle, self._normal, self._open = table[:2], table[2:4], table[4] > 0

    def nearest(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (2, n) points outside: the nearest places inside, and whether their edges are open."""
        along = np.array([-self._normal[1], self._normal[0]])[:, None]
        arms = x[..., None] - self._middle[:, None]
        share = ((arms * along).sum(axis=0) / (along * along).sum(axis=0)).clip(-0.499, 0.499)
        edges = np.hypot(*(arms - share * along)).argmin(axis=1)
        places = self._middle[:, edges] + share[np.arange(len(edges)), edges] * along[:, 0, edges]
        return places - 1e-5 * self._normal[:, edges], self._open[edges]


class Buoys:
    """Every rank holds all of them, and all methods are collective.

    Attributes:
        names, release: each buoy's name, and the model time at which it starts.
        x: the (2, n) positions on the map, which are NaN once a buoy has left or had its time.
    """

    def __init__(self, settings: Drifters, snapshots: Snapshots, start: cftime.datetime) -> None:
        self.settings, self.snapshots, self._start = settings, snapshots, start
        self._problem, self._comm, self.notes = snapshots.problem, snapshots.comm, Notes()
        self._table = on_root(
            self._comm,
            f"cannot read {settings.file}",
            lambda: BuoyTable(Path(settings.file or ""), settings.date_format),
        )
        self._probe, self._shore = Probe(self._problem), Shore(snapshots)
        self._size = self._comm.allreduce(np.sqrt(self._problem.cells.area.min(initial=np.inf)), min)
        self._before_step: np.ndarray | None = None
        self._choose(0.0)

    def _refuse(self, cause: str) -> HummockError:
        return HummockError(f"drifters.file: {self.settings.file}: {cause}")

    def _choose(self, now: float) -> None:
        """Start each buoy at its first position on the mesh that is not in the past."""
        table, projection = self._table, self.snapshots.projection
        if table.geographic and not projection:
            raise self._refuse(
                "it has longitudes and latitudes, but the mesh is on a plane; give x and y, or mesh.crs"
            )
        x = np.array([fix.position for fix in table.fixes]).T
        x = projection.xy(*x) if projection and table.geographic else x
        times = np.full(len(table.fixes), now)
        for index, fix in enumerate(table.fixes):
            try:
                if fix.date:
                    times[index] = seconds_from(self._start, fix.date)
            except ValueError:
                raise self._refuse(
                    f"line {fix.line}: the {self._start.calendar} calendar has no such date"
                ) from None
        self._probe.place(x)
        first: dict[str, int | None] = dict.fromkeys(fix.name for fix in table.fixes)
        usable = np.flatnonzero(self._probe.inside & (times >= now))
        for index in usable[np.argsort(times[usable], kind="stable")][::-1]:
            first[table.fixes[index].name] = index
        chosen = [index for index in first.values() if index is not None]
        if not chosen:
            cause = (
                "lies on the mesh"
                if not self._probe.inside.any()
                else f"on the mesh is dated {self._start} or later"
            )
            raise self._refuse(f"none of its {len(table.fixes)} positions {cause}")
        self.names, self.release, self.x = [table.fixes[i].name for i in chosen], times[chosen], x[:, chosen]
        self._origin, self._chosen_at = self.x.copy(), now

        self.notes = Notes()
        self.notes.add(str(self.settings.file))
        dated = "each from its first position" if table.fixes[0].date else "without dates, so from the start"
        self.notes.add(
            f"{len(chosen)} buoys by {'longitude and latitude' if table.geographic else 'x and y'}, {dated}"
        )
        if lost := [name for name, index in first.items() if index is None]:
            self.notes.warn(
                f"{len(lost)} buoys, such as {lost[0]}, "
                "have no position on the mesh from the start on, and are left out"
            )
        if table.skipped:
            self.notes.warn(f"{table.skipped} rows have no position, and are passed over")

    def save(self) -> dict[str, np.ndarray]:
        origins = np.vstack([self._origin, self.release])
        return {"drifters": self.x, "drifter_origins": origins, "drifters_since": np.array(self._chosen_at)}

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        """Go on from what rank 0 has of a checkpoint, or else start at the model's present time."""
        saved = self._comm.bcast({name: saved[name] for name in self.save() if name in saved})
        if (since := float(saved.get("drifters_since", self._problem.state.clock.time))) != self._chosen_at:
            self._choose(since)
        if saved:
            ours, theirs = self.save()["drifter_origins"], saved["drifter_origins"]
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=0, atol=0.01):
                raise self._refuse("its buoys are not those of the run that is resumed")
            self.x = saved["drifters"]

    def _rate(self, x: np.ndarray, share: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """The speed on the map, at this share of the way through the substep."""
        self._probe.place(x)
        old, new = self._probe.vectors(self._problem.previous.velocity, self._problem.state.velocity)
        scale = self._problem.spaces.scale(x) if self._problem.spaces.scale else 1.0
        return np.where(self._probe.inside, scale * (old + share * (new - old)), otherwise)

    def undo(self) -> None:
        """Go back to the start of a step that has not ended."""
        if self._before_step is not None:
            self.x, self._before_step = self._before_step, None

    def advance(self, substep: Substep) -> None:
        """Follow the substep just taken by Runge and Kutta's rule, with the velocity linear in time."""
        end, length = substep.end, substep.length
        if substep.last or not substep.number:
            self._before_step = None if substep.last else self.x.copy()
        self.x[:, self.release + (self.settings.duration or np.inf) <= end - length] = np.nan
        if not (afloat := np.flatnonzero((self.release < end) & ~np.isnan(self.x[0]))).size:
            return
        x, share = self.x[:, afloat], np.maximum(1 - (end - self.release[afloat]) / length, 0)
        a, gone = self._rate(x, share, 0.0), np.zeros(len(afloat), bool)
        parts = min(1 + math.floor(np.hypot(*a).max() * length / self._size), MOST_PARTS)
        stride = (1 - share) / parts
        for _ in range(parts):
            k = stride * length
            b = self._rate(x + k / 2 * a, share + stride / 2, a)
            c = self._rate(x + k / 2 * b, share + stride / 2, b)
            d = self._rate(x + k * c, share + stride, c)
            before, x, share = x, x + k / 6 * (a + 2 * b + 2 * c + d), share + stride
            a = self._rate(x, share, 0.0)
            # The velocity along a coast vanishes only at the midpoints, so a buoy can cross it.
            if (outside := ~self._probe.inside).any():
                x[:, outside], left = self._shore.nearest(x[:, outside])
                gone[outside] |= left
                a = self._rate(x, share, 0.0)
                x = np.where(self._probe.inside, x, before)
        self.x[:, afloat] = np.where(gone, np.nan, x)

    def observe(self) -> dict[str, np.ndarray]:
        """Position, velocity and ice of each buoy. They are NaN before it starts and after it has left."""
        state, projection = self._problem.state, self.snapshots.projection
        afloat = (self.release <= float(state.clock.time)) & ~np.isnan(self.x[0])
        self._probe.place(x := self.x[:, afloat])
        velocity = self._probe.vectors(state.velocity)[0]
        rows = dict(zip(("x", "y", "u", "v"), (*x, *velocity), strict=True))
        rows["thickness"], rows["concentration"] = self._probe.scalars(state.thickness, state.concentration)
        if projection:
            rows["lon"], rows["lat"] = projection.lonlat(x)
            rows["u_east"], rows["v_north"] = projection.to_geographic(x, *velocity)
        table = np.full((len(rows), len(afloat)), np.nan)
        table[:, afloat] = list(rows.values())
        return dict(zip(rows, table, strict=True))


class Tracks:
    """The buoys as CF trajectories that share their times. All methods are collective."""

    def __init__(self, path: Path, buoys: Buoys, start: cftime.datetime, notes: Mapping[str, str]) -> None:
        self.buoys, self._file, self._comm = buoys, Records(path), buoys.snapshots.comm
        self._doing = f"cannot write {path}"
        layout = self._schema(start, notes)
        self._count, self._last = on_root(self._comm, self._doing, lambda: self._prepare(layout))
        if not self._count:
            self.write()

    @property
    def _now(self) -> float:
        return float(self.buoys.snapshots.problem.state.clock.time)

    def _schema(self, start: cftime.datetime, notes: Mapping[str, str]) -> schema.Schema:
        buoys, projection = self.buoys, self.buoys.snapshots.projection
        layout = schema.dated(
            "Virtual buoys on sea ice", start, projection, {"featureType": "trajectory", **notes}
        )
        letters = np.array([name.encode() for name in buoys.names]).view("S1").reshape(len(buoys.names), -1)
        layout.add(
            "trajectory",
            "trajectory letter",
            "S1",
            letters,
            cf_role="trajectory_id",
            long_name="name",
            _Encoding="utf-8",
        )
        time = layout.entries["time"].attributes
        layout.add(
            "release",
            "trajectory",
            "f8",
            buoys.release,
            long_name="time of release",
            units=time["units"],
            calendar=time["calendar"],
        )
        axes, fill = list(COORDINATES)[0 if projection else 2 :], {"_FillValue": np.nan}
        for axis in axes:
            layout.add(
                axis,
                "time trajectory",
                "f8",
                units=COORDINATES[axis][0],
                standard_name=COORDINATES[axis][1],
                **fill,
            )
        fields = {name: FIELDS[name] for name in ("u", "v", "thickness", "concentration")}
        for name, field in (fields | (GEOGRAPHIC_FIELDS if projection else {})).items():
            described = {
                "units": field.units,
                "long_name": field.long_name,
                "standard_name": field.standard_name,
            }
            where = {"coordinates": " ".join(["time", *axes]), "grid_mapping": projection and "crs"}
            layout.add(name, "time trajectory", "f8", **described, **where, **fill)
        return layout

    def _prepare(self, layout: schema.Schema) -> tuple[int, float | None]:
        if self._file.path.exists():
            stored = self._file.read("time", "release")
            if count := int((stored["time"] <= self._now).sum()) if self._now else 0:
                if not np.array_equal(stored["release"], self.buoys.release):
                    raise HummockError(f"{self._file.path} holds other buoys; move it away to start new ones")
                self._file.reopen(layout, count)
                return count, stored["time"][count - 1]
        self._file.create(layout)
        return 0, None

    def write(self) -> None:
        """Add the present time, unless it is there."""
        if self._now != self._last:
            values = self.buoys.observe() | {"time": self._now}
            on_root(self._comm, self._doing, lambda: self._file.append(self._count, values, durable=False))
            self._count, self._last = self._count + 1, self._now
