"""Checkpoints: the whole state in one NumPy archive, whose checksums reveal damage.

Every field is stored cell by cell, in the order of the input mesh, so that any number of ranks can
read it. docs/restarts.md describes the format.
"""

import json
import warnings
from dataclasses import asdict, replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import __version__
from ..errors import HummockError
from ..parallel import on_root, together
from ..solvers.gauge import Tally
from .files import replacing

if TYPE_CHECKING:
    from ..model import Model

FORMAT = 1
KEPT = 2


def listed(folder: Path) -> list[Path]:
    """The checkpoints in a folder, newest first."""
    return sorted(folder.glob("step-*.npz"), reverse=True)


def _corners(model: "Model") -> np.ndarray:
    # Single precision, since the same mesh may be projected with other rounding elsewhere.
    geometry = model.mesh.geometry
    return model._snapshots.faces.gather(geometry.x[:, :2].astype(np.float32)[geometry.dofmaps[0]])


def write(model: "Model", folder: Path, records: int) -> None:
    """Save the state, with the number of output records that belong to it."""
    arrays: dict[str, Any] = {"corners": _corners(model)}
    for f in model.state.functions():
        dofmap = f.function_space.dofmap
        rows = f.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list]
        arrays[f.name] = model._snapshots.faces.gather(rows)
    header = {
        "format": FORMAT,
        "hummock": __version__,
        "clock": asdict(model._clock) | {"time": str(model._clock.time)},
        "tally": asdict(model._stepper.gauge.tally),
        "records": records,
        "arrays": list(arrays),
        "identity": model._identity,
    }
    path = folder / f"step-{model.steps:010d}.npz"

    def save() -> None:
        folder.mkdir(exist_ok=True)
        with replacing(path) as scratch, scratch.open("wb") as file:
            np.savez(file, header=json.dumps(header, default=float), **arrays)
        for old in listed(folder)[KEPT:]:
            old.unlink()

    on_root(model.comm, f"cannot write {path}", save)


def _load(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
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
            return path, *_load(path), damaged
        except (HummockError, PermissionError, MemoryError):
            raise
        except Exception as error:  # damage can surface as almost any error of zipfile or NumPy
            warnings.warn(f"{path} is damaged ({error}), so it is passed over", stacklevel=2)
            damaged.append(path)
    raise HummockError(f"every checkpoint in {folder} is damaged; --overwrite starts again")


def _differences(
    header: dict[str, Any], stored: np.ndarray, identity: dict[str, Any], corners: np.ndarray
) -> list[str]:
    found = [
        f"{key} is {identity.get(key)} here but {value} there"
        for key, value in header["identity"].items()
        if identity.get(key) != value
    ]
    if len(stored) != len(corners):
        return [f"the mesh has {len(corners)} cells here but {len(stored)} there", *found]
    moved = abs(stored - corners).max(axis=(1, 2)) > 1e-6 * abs(corners).max()
    if moved.any():
        return [f"the mesh differs in {moved.sum()} cells, the first being cell {moved.argmax()}", *found]
    return found


def restore(model: "Model", folder: Path, until: Fraction) -> int:
    """Load the newest whole checkpoint into the model, and return its number of output records."""
    comm, corners = model.comm, _corners(model)
    header: dict[str, Any] = {}
    arrays: dict[str, np.ndarray] = {}
    with together(comm, f"cannot read the checkpoints in {folder}"):
        if comm.rank == 0:
            path, header, arrays, damaged = _newest_whole(folder)
            if found := _differences(header, arrays["corners"], model._identity, corners):
                raise HummockError(f"cannot resume from {path}: {'; '.join(found)}")
            if (time := Fraction(header["clock"]["time"])) > until:
                raise HummockError(
                    f"cannot resume from {path}: it is at {float(time):g} s, "
                    f"past the time.duration of {float(until):g} s"
                )
            # Out of the way, or they would count among those kept, in place of good ones.
            for path in damaged:
                path.rename(path.with_suffix(".damaged"))
    header = comm.bcast(header)
    for f in model.state.functions():
        if f.name not in header["arrays"]:
            # Only the solver's first guesses can be absent, and it copes with zeros.
            f.x.array[:] = 0
            continue
        rows = model._snapshots.faces.scatter(arrays.pop(f.name, np.empty(0)))
        dofmap = f.function_space.dofmap
        f.x.array.reshape(-1, dofmap.index_map_bs)[dofmap.list[: len(rows)]] = rows
        f.x.scatter_forward()
    model._clock = replace(model._clock, **header["clock"] | {"time": Fraction(header["clock"]["time"])})
    model._stepper.gauge.tally = Tally(**header.get("tally", {}))
    model.convergence = None
    model._stepper.reload()
    return header["records"]
