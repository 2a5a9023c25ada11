"""Virtual buoys that move with the ice, and drifters.nc."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import cftime
import numpy as np

from hummock.errors import HummockError
from hummock.meshes.mesh import periodicity_of
from hummock.output import schema
from hummock.output.buoys.columns import short
from hummock.output.buoys.files import BuoyTable, Fixes, counted
from hummock.output.netcdf import Records
from hummock.output.shore import Shore
from hummock.output.snapshot import Snapshots
from hummock.output.variables import COORDINATES, FIELDS, GEOGRAPHIC_FIELDS
from hummock.settings.output import Drifters
from hummock.solvers.grid.points import Interpolator
from hummock.solvers.substep import Substep
from hummock.support.notes import Notes
from hummock.support.parallel import on_root

# The most parts into which a substep is cut, so that none carries a buoy across more than a cell.
MOST_PARTS = 50
MOST_BUOYS = 500_000
# In s. A resumed run keeps its own times of release, which an earlier version may have rounded otherwise.
SAME_RELEASE = 60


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
            lambda: BuoyTable(Path(settings.file or ""), settings.date_format, not snapshots.projection),
        )
        if (count := len(self._table.fixes.names)) > MOST_BUOYS:
            raise self._table.refuse(f"it has {count:,} buoys, and a run can follow {MOST_BUOYS:,}")
        self._interpolator, self._shore = Interpolator(self._problem.spaces), Shore(self._problem)
        self._size = self._comm.allreduce(np.sqrt(self._problem.cells.area.min(initial=np.inf)), min)
        self._periodicity = periodicity_of(self._problem.spaces.mesh)
        self._before_step: np.ndarray | None = None
        x = self._table.on_map(snapshots.projection)
        self._x, self._on_mesh = self._wrapped(x), self._interpolator.contains(x)
        self._times = self._table.model_times(start)
        self._choose(self._table.fixes, 0.0)

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        """Within the box of periods along x and y, as pictures show it, and else on the mesh."""
        if not self._periodicity:
            return x
        if self._periodicity.along_axes:
            return self._periodicity.wrap(x)
        self._interpolator.place(x := np.where(abs(x) < 1e30, x, 0.0))
        return self._interpolator.on_mesh(x)

    def _choose(self, fixes: Fixes, now: float) -> None:
        """Start each buoy at its first position on the mesh that is not in the past."""
        undated = np.isnan(self._times)
        # In a track, a row that has lost its date says nothing about the start.
        stray = undated & np.isin(fixes.buoys, fixes.buoys[~undated])
        times = np.where(undated & ~stray, now, self._times)
        usable = np.flatnonzero(self._on_mesh & (times >= now))
        usable = usable[np.argsort(times[usable], kind="stable")]
        buoys, first = np.unique(fixes.buoys[usable], return_index=True)
        if not self._on_mesh.any():
            raise self._table.refuse(f"none of its {counted(len(fixes), 'position')} lies on the mesh")
        if not len(buoys):
            raise self._table.refuse(
                f"none of its {counted(len(fixes), 'position')} on the mesh is dated {self._start} or later; "
                "check time.start"
            )
        chosen = usable[first]
        self.names = [fixes.names[buoy] for buoy in buoys.tolist()]
        self.release, self.x = times[chosen], self._x[:, chosen]
        self._origin, self._chosen_at = self.x.copy(), now

        self.notes = Notes()
        self.notes.add(str(self.settings.file))
        how = (
            "without dates, so from the start" if undated.all() else "each from its first position in the run"
        )
        self.notes.add(f"{counted(len(chosen), 'buoy')} from {counted(len(fixes), 'row')}, {how}")
        self.notes.extend(self._table.notes)
        if (lost := np.setdiff1d(np.arange(len(fixes.names)), buoys)).size:
            self.notes.warn(
                f"left out {counted(len(lost), 'buoy')}, such as {short(fixes.names[lost[0]])}, "
                "with no position on the mesh at or after the start"
            )
        if undated.any() and not undated.all():
            self.notes.warn(
                f"there is no date in {counted(int(undated.sum()), 'row')}, "
                f"such as line {fixes.lines[undated][0]}; a buoy that has no date at all starts with the run"
            )
        if self._table.unit_assumed and 0 < 1e3 * abs(self._x).max() <= self._shore.extent:
            self.notes.warn(
                "x and y are taken in m, but are so small that they may be km; if so, write x (km)"
            )

    def save(self) -> dict[str, np.ndarray]:
        origins = np.vstack([self._origin, self.release])
        return {"drifters": self.x, "drifter_origins": origins, "drifters_since": np.array(self._chosen_at)}

    def begin(self, saved: Mapping[str, np.ndarray]) -> None:
        """Go on from what rank 0 has of a checkpoint, or else start at the model's present time."""
        saved = self._comm.bcast({name: saved[name] for name in self.save() if name in saved})
        since, fixes = float(saved.get("drifters_since", self._problem.state.clock.time)), self._table.fixes
        if since != self._chosen_at:
            self._choose(fixes, since)
        if not saved:
            return
        origins = saved["drifter_origins"]
        if origins.shape[1] > len(self.names):
            # Earlier versions started a buoy at every row of a track whose name they did not find.
            rows = np.arange(len(fixes))
            self._choose(replace(fixes, names=[str(row + 1) for row in rows], buoys=rows), since)
        ours = self.save()["drifter_origins"]
        if ours.shape != origins.shape or (abs(ours - origins).T > [0.01, 0.01, SAME_RELEASE]).any():
            raise self._table.refuse("its buoys are not those of the run that is resumed")
        self.x, self.release = saved["drifters"], origins[2]

    def _rate(self, x: np.ndarray, share: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """The velocity on the map, at this share of the way through the substep."""
        self._interpolator.place(x)
        old, new = self._interpolator.vectors(*self._problem.velocities)
        scale = self._problem.spaces.scale(x) if self._problem.spaces.scale else 1.0
        return np.where(self._interpolator.inside, scale * (old + share * (new - old)), otherwise)

    def undo(self) -> None:
        """Go back to the start of a step that has not ended."""
        if self._before_step is not None:
            self.x, self._before_step = self._before_step, None

    def advance(self, substep: Substep) -> None:
        """Follow the substep just taken by Runge-Kutta steps, with the velocity linear in time."""
        end, length = substep.end, substep.length
        if substep.last or not substep.number:
            self._before_step = None if substep.last else self.x.copy()
        self.x[:, self.release + (self.settings.duration or np.inf) <= end - length] = np.nan
        if not (afloat := np.flatnonzero((self.release < end) & ~np.isnan(self.x[0]))).size:
            return
        x, share = self.x[:, afloat], np.maximum(1 - (end - self.release[afloat]) / length, 0)
        a = self._rate(x, share, 0.0)
        parts = min(1 + math.floor(np.hypot(*a).max() * length / self._size), MOST_PARTS)
        stride, gone = (1 - share) / parts, np.zeros(len(afloat), bool)
        for part in range(parts):
            a = self._rate(x, share, 0.0) if part else a
            end_x, left = self._part(x, a, share, stride, stride * length)
            end_x = self._wrapped(end_x)
            # Round-off, or the sharpest of corners, could still leave one outside.
            self._interpolator.place(end_x)
            x, share, gone = np.where(self._interpolator.inside, end_x, x), share + stride, gone | left
        self.x[:, afloat] = np.where(gone, np.nan, x)

    def _part(
        self, x: np.ndarray, a: np.ndarray, share: np.ndarray, stride: np.ndarray, seconds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """One Runge-Kutta step from `x`, where the rate is `a`: the new positions, and which have left."""
        rates, stages, inside = [a], [], []
        for way in (0.5, 0.5, 1.0):
            stages.append(x + way * seconds * rates[-1])
            rates.append(self._rate(stages[-1], share + way * stride, rates[-1]))
            inside.append(self._interpolator.inside)
        end = x + seconds / 6 * (a + 2 * rates[1] + 2 * rates[2] + rates[3])
        straight, count = x + seconds * a, len(seconds)
        if not (near := self._shore.near(x, end, straight, *stages)).size:
            return end, np.zeros(count, bool)
        pairs = np.hstack([near + [[stage * count], [0]] for stage in range(4)])
        if not (over := self._shore.crossings(np.tile(x, 4), np.hstack([*stages, end]), pairs)[0]).size:
            return end, np.zeros(count, bool)
        # Ice on the far side of a strip of land must not move a buoy, so Euler's step is taken there.
        misled = over[np.concatenate([*inside, np.zeros(count, bool)])[over]] % count
        end[:, misled] = straight[:, misled]
        return self._shore.move(x, end, near, self._velocity)

    def _velocity(self, x: np.ndarray) -> np.ndarray:
        self._interpolator.place(x)
        return self._interpolator.vectors(self._problem.state.mean_velocity)[0]

    def observe(self) -> dict[str, np.ndarray]:
        """Position, velocity and ice of each buoy. They are NaN before it starts and after it has left."""
        state, projection = self._problem.state, self.snapshots.projection
        afloat = (self.release <= float(state.clock.time)) & ~np.isnan(self.x[0])
        self._interpolator.place(x := self.x[:, afloat])
        velocity = self._interpolator.vectors(state.mean_velocity)[0]
        rows = dict(zip(("x", "y", "u", "v"), (*x, *velocity), strict=True))
        rows["thickness"], rows["concentration"] = self._interpolator.scalars(
            state.thickness, state.concentration
        )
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
            units_metadata=time.get("units_metadata"),
        )
        # CF's trajectories have a time for each position, and readers know them by that.
        layout.add("position_time", "time trajectory", "f8", **time | {"long_name": "time of the position"})
        del time["axis"]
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
            where = {"coordinates": " ".join(["position_time", *axes]), "grid_mapping": projection and "crs"}
            layout.add(name, "time trajectory", "f8", **described, **where, **fill)
        return layout

    def _prepare(self, layout: schema.Schema) -> tuple[int, float | None]:
        if self._file.path.exists():
            stored = self._file.read("time", "release")
            if count := int((stored["time"] <= self._now).sum()) if self._now else 0:
                if not np.array_equal(stored["release"], self.buoys.release):
                    raise HummockError(f"{self._file.path} holds other buoys; move it away to start new ones")
                self._file.reopen(layout, count, {"position_time": stored["time"]})
                return count, stored["time"][count - 1]
        self._file.create(layout)
        return 0, None

    def write(self) -> None:
        """Add the present time, unless it is there."""
        if self._now != self._last:
            values = self.buoys.observe() | {"time": self._now}
            values["position_time"] = np.full(len(self.buoys.names), self._now)
            on_root(self._comm, self._doing, lambda: self._file.append(self._count, values, durable=False))
            self._count, self._last = self._count + 1, self._now
