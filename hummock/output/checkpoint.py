"""Checkpoints: the whole state in one NumPy archive, whose checksums reveal damage.

Every field is stored cell by cell, in the order of the input mesh, so that any number of ranks can
read it. docs/restarts.md describes the format.
"""

import json
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from hummock import __version__
from hummock.errors import HummockError
from hummock.output.files import replacing
from hummock.output.sections import Sections
from hummock.output.snapshot import Snapshots
from hummock.solvers.state import Clock, History, Tally
from hummock.solvers.time_steps.substeps import Substeps
from hummock.support.parallel import together

FORMAT = 3
KEPT = 2


class Identity:
    """The settings that a checkpoint must share with the model that resumes it.

    `defaults` are the values of settings that an older checkpoint does not name. The `sections` and
    regions may come and go, so they compare and keep their own entries.
    """

    def __init__(self, defaults: Mapping[str, object], sections: Sections | None) -> None:
        self._defaults, self.sections = defaults, sections
        self.values: dict[str, object] = {}

    def update(self, *groups: Mapping[str, object]) -> None:
        for group in groups:
            self.values |= group

    def differences(self, stored: Mapping[str, object]) -> list[str]:
        ours, theirs = ({**self._defaults, **values} for values in (self.values, stored))
        for switch in ("thermodynamics.enabled", "brittle.enabled"):
            if ours.get(switch) != theirs.get(switch):
                return [f"{switch} is {bool(ours.get(switch))} here but {bool(theirs.get(switch))} there"]
        return [
            f"{key} is {ours.get(key)} here but {theirs.get(key)} there"
            for key in theirs | ours
            if ours.get(key) != theirs.get(key)
        ]


def listed(folder: Path) -> list[Path]:
    """The checkpoints in a folder, newest first."""
    return sorted(folder.glob("step-*.npz"), reverse=True)


def times(folder: Path) -> dict[Path, float]:
    """The model time of each checkpoint in a folder whose header can be read."""
    found = {}
    for path in listed(folder):
        # Damage can surface as almost any error of zipfile or NumPy.
        with suppress(Exception), path.open("rb") as file, np.load(file) as archive:
            found[path] = float(Fraction(json.loads(str(archive["header"]))["clock"]["time"]))
    return found


def corners_of(snapshots: Snapshots) -> np.ndarray:
    # Single precision, since the same mesh may be projected with other rounding elsewhere.
    geometry = snapshots.problem.spaces.mesh.geometry
    return snapshots.faces.gather(geometry.x[:, :2].astype(np.float32)[geometry.dofmaps[0]])


def write(
    snapshots: Snapshots,
    identity: Identity,
    substeps: Substeps | None,
    folder: Path,
    records: int,
    extras: Mapping[str, np.ndarray],
) -> None:
    """Save the state, with the number of output records that belong to it, and the writers' own arrays."""
    state = snapshots.problem.state
    outlines, sums = identity.sections.save() if identity.sections else ({}, {})
    extras = {**extras, **sums}
    header = {
        "format": FORMAT,
        "hummock": __version__,
        "clock": asdict(state.clock) | {"time": str(state.clock.time)},
        "tally": asdict(state.tally),
        "history": asdict(state.history),
        "substeps": substeps,
        "budget": state.budget,
        "records": records,
        "tracer_units": {name: snapshots.variables[name].units for name in state.tracers},
        "arrays": ["corners", *(f.name for f in state.functions()), *extras],
        "identity": identity.values,
    } | ({"sections": outlines} if outlines else {})
    path = folder / f"step-{state.clock.steps:010d}.npz"

    def gather() -> Iterator[tuple[str, np.ndarray]]:
        """One at a time, since all of them together would be the peak of a run's memory."""
        yield "header", np.array(json.dumps(header, default=float))
        yield "corners", corners_of(snapshots)
        yield from ((f.name, snapshots.gather_by_cell(f)) for f in state.functions())
        yield from extras.items()

    arrays = gather()
    with together(snapshots.comm, f"cannot write {path}"):
        try:
            if snapshots.comm.rank == 0:
                _save(path, arrays)
        finally:
            # Every rank takes part in every gathering, even after an error.
            for _ in arrays:
                pass


def _save(path: Path, arrays: Iterator[tuple[str, np.ndarray]]) -> None:
    path.parent.mkdir(exist_ok=True)
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, values in arrays:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                np.lib.format.write_array(entry, values)
    for old in listed(path.parent)[KEPT:]:
        old.unlink()


def load(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    with path.open("rb") as file, np.load(file) as archive:
        header = json.loads(str(archive["header"]))
        if header["format"] > FORMAT:
            raise HummockError(
                f"{path} has checkpoint format {header['format']}, from Hummock {header['hummock']}, "
                f"and this version reads up to {FORMAT}; upgrade Hummock"
            )
        return header, {name: archive[name] for name in header["arrays"]}


def _newest_whole(folder: Path) -> tuple[Path, dict[str, Any], dict[str, np.ndarray], list[Path]]:
    damaged: list[Path] = []
    for path in listed(folder):
        try:
            return path, *load(path), damaged
        except (HummockError, PermissionError, MemoryError):
            raise
        except Exception as error:  # damage can surface as almost any error of zipfile or NumPy
            warnings.warn(f"{path} is damaged ({error}), so it is passed over", stacklevel=2)
            damaged.append(path)
    raise HummockError(f"every checkpoint in {folder} is damaged; --overwrite starts again")


def _mesh_differences(stored: np.ndarray, corners: np.ndarray) -> list[str]:
    if len(stored) != len(corners):
        return [f"the mesh has {len(corners)} cells here but {len(stored)} there"]
    moved = abs(stored - corners).max(axis=(1, 2)) > 1e-6 * abs(corners).max()
    return (
        [f"the mesh differs in {moved.sum()} cells, the first being cell {moved.argmax()}"]
        if moved.any()
        else []
    )


def history(header: Mapping[str, Any], same_substeps: bool) -> History:
    """The error of other substeps says nothing of those to come."""
    found = History(**header.get("history", {}))
    return found if same_substeps else replace(found, seconds=0.0, error=0.0)


def restore(
    snapshots: Snapshots, identity: Identity, substeps: Substeps | None, folder: Path, until: Fraction
) -> tuple[int, Substeps | None, dict[str, np.ndarray]]:
    """Load the newest whole checkpoint into the state.

    Returns its number of records, its substeps unless others are given, and on rank 0 its other arrays.
    """
    comm, state, corners = snapshots.comm, snapshots.problem.state, corners_of(snapshots)
    header: dict[str, Any] = {}
    arrays: dict[str, np.ndarray] = {}
    with together(comm, f"cannot read the checkpoints in {folder}"):
        if comm.rank == 0:
            path, header, arrays, damaged = _newest_whole(folder)
            found = _mesh_differences(arrays["corners"], corners) + identity.differences(header["identity"])
            if identity.sections and not found:
                found = identity.sections.differences(header.get("sections", {}))
            if found:
                raise HummockError(f"cannot resume from {path}: {'; '.join(found)}")
            if (time := Fraction(header["clock"]["time"])) > until:
                raise HummockError(
                    f"cannot resume from {path}: it is at {float(time):g} s, "
                    f"past the time.duration or time.end, at {float(until):g} s"
                )
            # Out of the way, or they would count among those kept, in place of good ones.
            for path in damaged:
                path.rename(path.with_suffix(".damaged"))
    header = comm.bcast(header)
    for f in state.functions():
        # Only the solver's first guesses can be absent, and it copes with zeros.
        f.x.array[:] = 0
        if f.name in header["arrays"]:
            snapshots.scatter_by_cell(arrays.pop(f.name, None), f)
    state.clock = Clock(**header["clock"] | {"time": Fraction(header["clock"]["time"])})
    # Before format 3, steps were not divided.
    tally = header.get("tally", {})
    state.tally = Tally(**{"substeps": tally.get("steps", 0)} | tally)
    substeps = substeps or header.get("substeps", 1)
    state.history = history(header, substeps == header.get("substeps"))
    state.budget = {name: header.get("budget", {}).get(name, 0.0) for name in state.budget}
    if identity.sections:
        identity.sections.restore(header.get("sections", {}), arrays)
    return header["records"], substeps, arrays


def fits(
    header: Mapping[str, Any], arrays: Mapping[str, np.ndarray], corners: np.ndarray, space: str
) -> bool:
    """Whether a checkpoint's velocity and stress can be copied to a model with this mesh and space."""
    same_space = header["identity"]["discretisation.space"] == space
    return same_space and not _mesh_differences(arrays["corners"], corners)
