"""The gradients that a fit has taken so far, in a file.

The optimiser is deterministic. So a fit goes on by starting it again, and answering it from that file.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI

import numpy as np

from hummock import __version__
from hummock.errors import HummockError
from hummock.output.files import write_text
from hummock.support.parallel import on_root

FORMAT = 1
NAME = "history.json"


class Evaluation(NamedTuple):
    unknowns: list[float]
    value: float
    slopes: list[float]
    rms: dict[str, float]


def _same(a: Any, b: Any) -> bool:
    """Runs on other ranks or machines may differ by round-off."""
    if isinstance(a, float) and isinstance(b, float):
        return bool(np.isclose(a, b, rtol=1e-4, atol=0))
    if isinstance(a, list) and isinstance(b, list):
        return len(a) == len(b) and all(map(_same, a, b))
    return a == b


class History:
    """`identity` has whatever must not change if the fit is to go on. All methods are collective."""

    def __init__(self, comm: MPI.Comm, folder: Path, identity: Mapping[str, Any], resume: bool) -> None:
        self._comm, self._path, self._identity = comm, folder / NAME, dict(identity)
        self.evaluations: list[Evaluation] = (
            on_root(comm, f"cannot read {self._path}", self._read) if resume else []
        )

    def _read(self) -> list[Evaluation]:
        try:
            stored = json.loads(self._path.read_text(encoding="utf-8"))
            if stored["format"] > FORMAT:
                raise HummockError(
                    f"{self._path} has fit format {stored['format']}, from Hummock {stored['hummock']}, "
                    f"and this version reads up to {FORMAT}; upgrade Hummock"
                )
            changed = [
                name
                for name, value in self._identity.items()
                if not _same(value, stored["identity"].get(name))
            ]
            evaluations = [Evaluation(**each) for each in stored["evaluations"]]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise HummockError(f"{self._path} is damaged; --overwrite starts the fit again") from None
        if changed:
            raise HummockError(
                f"cannot resume the fit in {self._path.parent}: {' and '.join(changed)} changed; "
                "--overwrite starts it again, and --output names another folder"
            )
        return evaluations

    def find(self, unknowns: np.ndarray) -> Evaluation | None:
        return next(
            (each for each in self.evaluations if np.allclose(each.unknowns, unknowns, rtol=0, atol=1e-9)),
            None,
        )

    def add(self, evaluation: Evaluation) -> None:
        self.evaluations.append(evaluation)
        header = {"format": FORMAT, "hummock": __version__, "identity": self._identity}
        text = json.dumps(header | {"evaluations": [each._asdict() for each in self.evaluations]}, indent=1)
        on_root(self._comm, f"cannot write {self._path}", lambda: write_text(self._path, text + "\n"))
