"""The description of a case: a file's keys and the overrides, all checked before any work starts."""

import copy
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NoReturn, Self

from hummock.cases import text
from hummock.errors import HummockError
from hummock.output.variables import is_taken
from hummock.settings.brittle import Brittle, check_solver
from hummock.settings.case import (
    COMPASS,
    FIELDS,
    FORMAT,
    KEYS,
    OBSERVED_FIELDS,
    PARAMETERS,
    PATHS,
    SECTIONS,
    SOLVERS,
    SOURCES,
    SPELLINGS,
    TABLES,
    split_table_key,
    table_keys,
)
from hummock.settings.inputs import FILE_OPTIONS, Boundary, check_tracer_name
from hummock.settings.keys import Key, keys_of
from hummock.settings.meshes import READING_KEYS
from hummock.settings.physics import Physics
from hummock.settings.sections import Region, Section, check_outline
from hummock.settings.solvers import Implicit, Subcycled
from hummock.settings.spaces import ELEMENTS
from hummock.settings.values import suggestion

BUILT_IN = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}
OVERRIDE = "--set"


class Description:
    """`case["time.step"]` is a key's value in SI units, or None if it is unset."""

    def __init__(self, path: Path, values: Mapping[str, Any], overrides: Mapping[str, Any]) -> None:
        self.name, self._path = path.stem, path
        self.label = self.name if path in BUILT_IN.values() else str(path)
        self._given: dict[str, Any] = {}
        self._origins: dict[str, str] = {}
        self._values = {name: key.initial() for name, key in KEYS.items()}
        # The tags of [boundary.TAG] and the names of [tracer.NAME], in the order given.
        self.tables: dict[str, list[str]] = {table: [] for table in TABLES}
        values = dict(values)
        self._check_format(values.pop("format", FORMAT))
        for name, value in values.items():
            self._set(name, value, self.label)
        for name, value in overrides.items():
            self._set(name, value, OVERRIDE)
        self._check_together()

    def __getitem__(self, name: str) -> Any:
        return self._values[name] if name in self._values else self._values[f"{name}.value"]

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.label!r})"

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
        written = name.removesuffix(".value") if name.startswith(tuple(TABLES)) else name
        raise HummockError(f"{self.label}: {override}{written}: {cause}") from None

    def _check_format(self, version: Any) -> None:
        if str(version).strip() != str(FORMAT):
            self.refuse("format", f"is {version!r}, but this version of Hummock reads format {FORMAT}")

    @property
    def _keys(self) -> dict[str, Key]:
        # Not kept, since a case is sent to the other ranks, and a key's reader cannot be.
        return KEYS | {
            f"{table}.{entry}.{short}": key
            for table, entries in self.tables.items()
            for entry in entries
            for short, key in table_keys(table).items()
        }

    def _open_table(self, table: str, entry: str) -> None:
        if entry not in self.tables[table]:
            self.tables[table].append(entry)
            self._values = {name: key.initial() for name, key in self._keys.items()} | self._values

    def _set(self, written: str, value: Any, origin: str) -> None:
        section, dot, rest = written.partition(".")
        section = SPELLINGS.get(section, section)
        name = section + dot + rest
        if found := re.fullmatch(r"(.+\.select|fit\.bounds|fit\.spread)\.(.+)", name):
            self._set_one(
                found[1], (self._values.get(found[1]) or {}) | {found[2]: value}, origin, again=True
            )
        elif (section in TABLES or name in PARAMETERS) and isinstance(value, Mapping):
            if section in TABLES and rest and not split_table_key(name) and "." not in rest:
                self._open_table(section, rest)
            for short, each in value.items():
                self._set(f"{name}.{short}", each, origin)
        else:
            self._set_one(name, value, origin)

    def _set_one(self, name: str, value: Any, origin: str, again: bool = False) -> None:
        name = _key_name(name)
        if parts := split_table_key(name):
            self._open_table(*parts[:2])
            name = ".".join(parts)
        if self._origins.get(name) == origin != OVERRIDE and not again:
            self.refuse(name, "is given twice, under two spellings of its name")
        self._origins[name] = origin
        if name not in self._keys:
            self.refuse(name, f"unknown key{_nearest(name)}")
        section, _, short = (f"{name}.value" if name in PARAMETERS else name).rpartition(".")
        if origin == OVERRIDE and short in SOURCES and section in self._fields():
            # Another source takes the place of the case's, and of a file's options unless it is a file.
            options = [
                o for o in FILE_OPTIONS if short != "file" and self._origins.get(f"{section}.{o}") != OVERRIDE
            ]
            rivals = set(SOURCES) - COMPASS if short in COMPASS else SOURCES
            for other in {_key_name(f"{section}.{key}") for key in (*rivals, *options)} & set(self._keys):
                self._values[other] = None
                self._given.pop(other, None)
        try:
            self._values[name] = self._keys[name].read(value)
            if short in PATHS:
                folder = Path() if origin == OVERRIDE else self._path.parent
                value = self._values[name] = _absolute(self[name], folder)
        except ValueError as error:
            self.refuse(name, error)
        self._given[name] = value

    def _fields(self) -> list[str]:
        """The sections that describe a field."""
        return [*FIELDS, *(name.removesuffix(".value") for name, key in self._keys.items() if key.quantity)]

    @contextmanager
    def blaming(self, name: str) -> Iterator[None]:
        """Put the file and this key in front of an error."""
        try:
            yield
        except HummockError as error:
            self.refuse(name, error)

    def _choose_end(self) -> None:
        """A run has a duration or an end. An override of one takes the place of the file's other."""
        if "time.end" not in self._given:
            return
        if self._origins.get("time.duration") == self._origins["time.end"]:
            self.refuse("time.end", "cannot be given with time.duration; remove one of them")
        unused = "time.end" if self._origins.get("time.duration") == OVERRIDE else "time.duration"
        self._values[unused] = self._given[unused] = None

    def _check_together(self) -> None:
        self._choose_end()
        for name in PARAMETERS:
            if self[f"{name}.file"] is not None:
                if name in self._given:
                    self.refuse(f"{name}.file", f"cannot be given with a constant {name}")
                self._values[name] = None
        for section in self._fields():
            keys = self.section(section)
            sources = [source for source in SOURCES if source in keys]
            options = sorted(keys.keys() & FILE_OPTIONS)
            if len(sources) > 1 and set(sources) != COMPASS:
                self.refuse(f"{section}.{sources[1]}", f"cannot be given with {section}.{sources[0]}")
            if options and "file" not in sources:
                hint = (
                    f"; {section}.east and {section}.north give a geographic constant"
                    if "frame" in options
                    else ""
                )
                self.refuse(f"{section}.{options[0]}", f"applies only with {section}.file{hint}")
        for section in ("observed_buoys", *OBSERVED_FIELDS):
            changed = [k for k, v in self.section(section).items() if v != KEYS[f"{section}.{k}"].initial()]
            if changed and self[f"{section}.file"] is None:
                self.refuse(f"{section}.{changed[0]}", f"applies only with {section}.file")
        if self["mesh.file"] is None:
            for name in ("mesh.width", "mesh.resolution"):
                if self[name] is None:
                    self.refuse(name, "is missing; a case needs mesh.file, or mesh.width and mesh.resolution")
            if options := sorted(self.section("mesh").keys() & READING_KEYS):
                self.refuse(f"mesh.{options[0]}", "applies only with mesh.file")
        if self["initial.time"] is not None and not self["initial.run"]:
            self.refuse("initial.time", "applies only with initial.run")
        if self["physics.grounding"] and not self.section("depth"):
            self.refuse("physics.grounding", "needs depth.value or depth.file")
        element, solver = ELEMENTS[self["discretisation.space"]], SOLVERS[self["solver.name"]]
        with self.blaming("solver.name"):
            solver.check_space(element)
        with self.blaming("discretisation.penalty"):
            element.check_penalty(self["discretisation.penalty"])
        if self["solver.backend"] == "fused" and issubclass(solver, Implicit):
            self.refuse("solver.backend", "fused is for mevp, evp and explicit; use petsc or auto")
        if self["brittle.enabled"]:
            with self.blaming("brittle.enabled"):
                check_solver("brittle ice", self.solver(), element)
        for tag in self.tables["boundary"]:
            if f"boundary.{tag}.kind" not in self._given:
                self.refuse(f"boundary.{tag}.kind", "is missing; it is coast, slip, open or moving")
            with self.blaming(f"boundary.{tag}"):
                Boundary(**self.entry("boundary", tag, lambda section: self.section(section) or None))
        for name in self.tables["tracer"]:
            with self.blaming(f"tracer.{name}"):
                check_tracer_name(name, is_taken(name))
        for table, kind in (("section", Section), ("region", Region)):
            for name in self.tables[table]:
                with self.blaming(f"{table}.{name}"):
                    check_outline(kind, name, kind(**self.entry(table, name, self.section)))

    def entry(self, table: str, name: str, field: Callable[[str], object]) -> dict[str, Any]:
        """The arguments of one `Boundary` or `Tracer`. `field` makes a field from its section."""
        return {
            short: field(f"{table}.{name}.{short}") if key.quantity else self[f"{table}.{name}.{short}"]
            for short, key in keys_of(TABLES[table][1]).items()
        }

    def physics(self, field: Callable[[str], Any]) -> Physics:
        """`field` makes a field from its section."""
        constants = {name: value for name, value in self.section("physics").items() if "." not in name}
        files = {name.partition(".")[2]: field(name) for name in PARAMETERS if self[name] is None}
        return Physics(**constants | files)

    def rheology(self) -> Brittle | None:
        constants = self.section("brittle")
        return Brittle(**constants) if constants.pop("enabled") else None

    def _solver_keys(self) -> set[str]:
        return set(keys_of(SOLVERS[self["solver.name"]]))

    def solver(self) -> Subcycled | Implicit:
        given = self.section("solver")
        kind: Any = SOLVERS[given["name"]]
        if given["name"] != "mevp" or given["relaxation"] != "adaptive":
            given.setdefault("subcycles", given["fallback_subcycles"])
        return kind(**{k: v for k, v in given.items() if k in self._solver_keys()})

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
        for section in ("thermodynamics", "brittle"):
            if not self[switch := f"{section}.enabled"]:
                idle |= {name for name in KEYS if name.startswith(f"{section}.")} - {switch}
        if not self["brittle.enabled"]:
            idle.add("time.subcycle")
        if not self["physics.grounding"]:
            idle |= {"depth.value", "depth.file"}
        # PETSc's options are always reported, since nothing else would show that they are lost.
        given = [
            name
            for name, origin in self._origins.items()
            if origin == OVERRIDE or name == "solver.petsc_options"
        ]
        return [name for name in given if name in idle]

    def changed(self, overrides: Mapping[str, Any]) -> Self:
        """The same case with further overrides."""
        twin = copy.deepcopy(self)
        for name, value in overrides.items():
            twin._set(name, value, OVERRIDE)  # noqa: SLF001
        twin._check_together()  # noqa: SLF001
        return twin

    def to_toml(self, substeps: int | str | None = None) -> str:
        """The case with all its keys, as a commented file. `substeps` fills in that key if it is unset."""
        given = ({"time.substeps": substeps} if substeps else {}) | self._given
        return text.render(f"The Hummock case {self.name}.", given, self.tables)


def _key_name(name: str) -> str:
    """A parameter's constant has its plain name, though it may be written with .value as a field's is."""
    return plain if (plain := name.removesuffix(".value")) in PARAMETERS else name


def _absolute(paths: str | tuple[str, ...], folder: Path) -> Any:
    if isinstance(paths, tuple):
        return tuple(_absolute(path, folder) for path in paths)
    return str((folder / Path(paths).expanduser()).absolute())


def _nearest(name: str) -> str:
    if (table := name.partition(".")[0]) in TABLES:
        placeholder, kind = TABLES[table]
        known = [short.removesuffix(".value") for short in table_keys(table)]
        return (
            suggestion(name.split(".", 2)[-1], known)
            or f"; [{table}.{placeholder}] has {', '.join(keys_of(kind))}"
        )
    section, _, short = name.rpartition(".")
    elsewhere = [key for key in KEYS if key.endswith(f".{short}")]
    siblings = [key.rpartition(".")[2] for key in KEYS if key.rpartition(".")[0] == section]
    if len(elsewhere) == 1:
        return f"; did you mean {elsewhere[0]}?"
    if siblings:
        hint = suggestion(short, siblings).replace("mean ", f"mean {section}.")
        return hint or f"; [{section}] has {', '.join(siblings)}"
    return suggestion(name, KEYS) or f"; the sections are {', '.join([*SECTIONS, *TABLES])}"
