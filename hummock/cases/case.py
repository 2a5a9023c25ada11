"""A case, which can make its model and run. Only that loads anything heavy."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hummock.cases import text
from hummock.cases.description import BUILT_IN, Description
from hummock.errors import HummockError
from hummock.values import suggestion

if TYPE_CHECKING:
    from mpi4py import MPI

    from hummock.model import Model


def load_case(case: str | Path, overrides: Mapping[str, Any] | None = None) -> "Case":
    """A built-in case or a TOML file, with some keys changed, as in {"mesh.resolution": "4 km"}."""
    path = BUILT_IN.get(case) if isinstance(case, str) else None
    path = path or Path(case).expanduser()
    try:
        values = text.parse(path)
    except OSError as error:
        nearby = [str(other) for other in path.parent.glob("*.toml")]
        hint = suggestion(f"{path}.toml", [other for other in nearby if other == f"{path}.toml"])
        hint = (
            hint
            or suggestion(str(case), [*BUILT_IN, *nearby])
            or f"; the built-in cases are {', '.join(BUILT_IN)}"
        )
        raise HummockError(f"cannot read the case {case}: {error.strerror}{hint}") from None
    return Case(path, values, overrides or {})


class Case(Description):
    """`case["time.step"]` is a key's value in SI units, or None if it is unset."""

    def model(self, comm: "MPI.Comm | None" = None, **arguments: Any) -> "Model":
        """The case's model. `arguments` go to `Model`, in place of the case's own."""
        from hummock.cases.build import build_model

        return build_model(self, comm, arguments)

    def check(self, picture: str | Path | None = None) -> str:
        """Do what `hummock check` does: return the table of inputs, and draw them if given a PNG's name."""
        from hummock.cases.build import check_case

        return check_case(self, Path(picture) if picture else None)

    def run(
        self, output: str | Path, *, resume: bool = False, overwrite: bool = False, progress: bool = True
    ) -> dict[str, Any]:
        """Do what `hummock run` does, and return the summary."""
        from hummock.cases.build import run_case

        return run_case(self, Path(output), resume, overwrite, progress)
