"""A case: a file's keys and the overrides, all checked before any work starts."""

from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

from ..errors import HummockError
from ..solvers.settings import Implicit, Subcycled
from . import text
from .keys import (
    FIELDS,
    FILE_OPTIONS,
    FORMAT,
    KEYS,
    MESH_FILE_OPTIONS,
    PATHS,
    SECTIONS,
    SOLVERS,
    SOURCES,
    SPELLINGS,
)
from .values import suggestion

if TYPE_CHECKING:
    from mpi4py import MPI

    from ..model import Model

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
OVERRIDE = "--set"


def load_case(case: str | Path, overrides: Mapping[str, Any] | None = None) -> "Case":
    """A built-in case or a TOML file, with some keys changed, as in {"mesh.resolution": "4 km"}."""
    path = BUILT_IN.get(case) if isinstance(case, str) else None
    path = path or Path(case).expanduser()
    try:
        values = text.parse(path)
    except OSError as error:
        hint = suggestion(str(case), BUILT_IN) or f"; the built-in cases are {', '.join(BUILT_IN)}"
        raise HummockError(f"cannot read the case {case}: {error.strerror}{hint}") from None
    return Case(path, values, overrides or {})


class Case:
    """`case["time.step"]` is a key's value in SI units, or None if it is unset."""

    def __init__(self, path: Path, values: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self.name, self._path = path.stem, path
        self.label = self.name if path in BUILT_IN.values() else str(path)
        self._given: dict[str, Any] = {}
        self._origins: dict[str, str] = {}
        self._values = {
            name: None if key.default is None else key.read(key.default) for name, key in KEYS.items()
        }
        values = dict(values)
        self._check_format(values.pop("format", FORMAT))
        for name, value in values.items():
            self._set(name, value, self.label)
        for name, value in overrides.items():
            self._set(name, value, OVERRIDE)
        self._check_together()

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __repr__(self) -> str:
        return f"Case({self.label!r})"

    def section(self, name: str) -> dict[str, Any]:
        """The keys of a section that have a value, by their short names."""
        prefix = f"{name}."
        return {
            k.removeprefix(prefix): v
            for k, v in self._values.items()
            if k.startswith(prefix) and v is not None
        }

    def refuse(self, name: str, cause: object) -> NoReturn:
        """Raise the error that names the file, the key and the cause."""
        override = f"{OVERRIDE} " if self._origins.get(name) == OVERRIDE else ""
        raise HummockError(f"{self.label}: {override}{name}: {cause}") from None

    def _check_format(self, version: Any) -> None:
        if str(version).strip() != str(FORMAT):
            self.refuse("format", f"is {version!r}, but this version of Hummock reads format {FORMAT}")

    def _set(self, written: str, value: Any, origin: str) -> None:
        section, dot, short = written.partition(".")
        name = SPELLINGS.get(section, section) + dot + short
        if self._origins.get(name) == origin != OVERRIDE:
            self.refuse(name, "is given twice, in two spellings")
        self._origins[name] = origin
        if name not in KEYS:
            self.refuse(name, f"unknown key{_nearest(name)}")
        if origin == OVERRIDE and short in SOURCES and section in FIELDS:
            # Another source takes the place of the case's, and of a file's options unless it is a file.
            options = [
                o for o in FILE_OPTIONS if short != "file" and self._origins.get(f"{section}.{o}") != OVERRIDE
            ]
            for other in {f"{section}.{key}" for key in (*SOURCES, *options)} & set(KEYS):
                self._values[other] = None
                self._given.pop(other, None)
        try:
            self._values[name] = KEYS[name].read(value)
            if short in PATHS:
                folder = Path() if origin == OVERRIDE else self._path.parent
                value = self._values[name] = _absolute(self[name], folder)
        except ValueError as error:
            self.refuse(name, error)
        self._given[name] = value

    def _check_together(self) -> None:
        for section in FIELDS:
            sources = [source for source in SOURCES if source in self.section(section)]
            if len(sources) > 1:
                self.refuse(f"{section}.{sources[1]}", f"cannot be given with {section}.{sources[0]}")
            for short in self.section(section).keys() & FILE_OPTIONS if "file" not in sources else ():
                self.refuse(f"{section}.{short}", f"applies only with {section}.file")
        if self["mesh.file"] is None:
            for name in ("mesh.width", "mesh.resolution"):
                if self[name] is None:
                    self.refuse(name, "is missing; a case needs mesh.file, or mesh.width and mesh.resolution")
            for short in self.section("mesh").keys() & MESH_FILE_OPTIONS:
                self.refuse(f"mesh.{short}", "applies only with mesh.file")
        if self["physics.grounding"] and not self.section("depth"):
            self.refuse("physics.grounding", "needs depth.value or depth.file")
        space, solver = self["discretisation.space"], SOLVERS[self["solver.name"]]
        if space not in solver.spaces:
            self.refuse("solver.name", f"{solver.name} runs on {', '.join(solver.spaces)}, not on {space}")
        if space == "DG1" and self["discretisation.penalty"] < 1:
            self.refuse("discretisation.penalty", "must be at least 1 on DG1, which is unstable with less")
        if self["solver.backend"] == "fused" and (space != "CR" or issubclass(solver, Implicit)):
            self.refuse("solver.backend", "fused is for mevp, evp and explicit on CR; use petsc or auto")

    def _solver_keys(self) -> set[str]:
        return {f.name for f in fields(SOLVERS[self["solver.name"]])}

    def solver(self) -> Subcycled | Implicit:
        given = self.section("solver")
        if given["name"] != "mevp" or given["relaxation"] != "adaptive":
            given.setdefault("subcycles", given["fallback_subcycles"])
        return SOLVERS[given["name"]](**{k: v for k, v in given.items() if k in self._solver_keys()})

    def idle_overrides(self) -> list[str]:
        """The overrides that have no effect on this case."""
        idle = {name for name in KEYS if name.startswith("solver.")}
        idle -= {f"solver.{key}" for key in (*self._solver_keys(), "name", "backend")}
        solver, counted = self.solver(), self["solver.subcycles"] is not None
        if not solver.adaptive or counted or self["solver.tolerance"]:
            idle.add("solver.accuracy")
        if isinstance(solver, Subcycled) and not solver.adaptive and not counted:
            idle.discard("solver.fallback_subcycles")
        if self["mesh.file"]:
            idle |= {"mesh.width", "mesh.height", "mesh.resolution", "mesh.pattern"}
        if not self["physics.grounding"]:
            idle |= {"depth.value", "depth.file"}
        return [name for name, origin in self._origins.items() if origin == OVERRIDE and name in idle]

    def to_toml(self) -> str:
        """The case with all its keys, as a commented file."""
        return text.render(f"The Hummock case {self.name}.", self._given)

    def model(self, comm: "MPI.Comm | None" = None, **arguments: Any) -> "Model":
        """The case's model. `arguments` go to `Model`, in place of the case's own."""
        from .build import build_model

        return build_model(self, comm, arguments)

    def run(
        self, output: str | Path, *, resume: bool = False, overwrite: bool = False, progress: bool = True
    ) -> dict[str, Any]:
        """Do what `hummock run` does, and return the summary."""
        from .build import run_case

        return run_case(self, Path(output), resume, overwrite, progress)


def _absolute(paths: str | tuple[str, ...], folder: Path) -> Any:
    if isinstance(paths, tuple):
        return tuple(_absolute(path, folder) for path in paths)
    return str((folder / Path(paths).expanduser()).absolute())


def _nearest(name: str) -> str:
    section, _, short = name.rpartition(".")
    elsewhere = [key for key in KEYS if key.endswith(f".{short}")]
    siblings = [key.partition(".")[2] for key in KEYS if key.startswith(f"{section}.")]
    if len(elsewhere) == 1:
        return f"; did you mean {elsewhere[0]}?"
    if siblings:
        hint = suggestion(short, siblings).replace("mean ", f"mean {section}.")
        return hint or f"; [{section}] has {', '.join(siblings)}"
    return suggestion(name, KEYS) or f"; the sections are {', '.join(SECTIONS)}"
