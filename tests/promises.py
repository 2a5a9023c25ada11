"""The public interface, with one promise on each line, as promises.txt stores it.

`python tests/promises.py` adds what is new to that file. It never drops or changes a line.
"""

import argparse
import ast
import dataclasses
import inspect
import sys
import types
from functools import cache
from pathlib import Path

import hummock

LISTING = Path(__file__).with_suffix(".txt")
HEADER = """\
# What Hummock promises to keep: its Python names and their arguments, its command, and its case keys.
# `python tests/promises.py` records additions. Dropping or changing a line breaks users' programs.
"""
# Members that only Hummock itself uses, although they have no underscore, by their class or a base of it.
INTERNAL = {
    "Case": "blaming entry idle_overrides physics refuse rheology tables",
    "Mesh": "notes of open_tags origin tags vertex_numbers",
    "Model": "core",
    "NetCDF": "names patterns",
    "ObservedBuoys": "section",
    "ObservedField": "section",
    "Physics": "fields",
    "Picture": "headline legend png set",
    "Region": "columns table",
    "Section": "columns table",
    "Solver": "adaptive check_space spaces stops_at_accuracy",
    "Source": "bind describe first_date prepare",
    "Tracer": "carrier",
}


def ours(kind):
    return inspect.isclass(kind) and kind.__module__.startswith("hummock.")


def shown(value):
    return "MPI.COMM_WORLD" if type(value).__name__ == "Intracomm" else repr(value)


def arguments(name, function, owner=None):
    """The first line has the required arguments, so that a new required one counts as a change."""
    given = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    variable = {inspect.Parameter.VAR_POSITIONAL: "*", inspect.Parameter.VAR_KEYWORD: "**"}
    yield f"{name}({', '.join(p.name for p in given if p.default is p.empty and p.kind not in variable)})"
    fields = getattr(owner, "__dataclass_fields__", {})
    for place, p in enumerate(given, 1):
        default = p.default
        if p.name in fields and fields[p.name].default_factory is not dataclasses.MISSING:
            default = fields[p.name].default_factory()
        written = variable.get(p.kind, "") + p.name + ("" if default is p.empty else f"={shown(default)}")
        how = {
            p.POSITIONAL_ONLY: f"in place {place}",
            p.POSITIONAL_OR_KEYWORD: f"by name or in place {place}",
            p.KEYWORD_ONLY: "by name",
        }
        yield f"{name}: {written} {how.get(p.kind, 'in any number')}"


@cache
def assigned(kind):
    """The attributes that a class's own methods give to its instances."""
    module = ast.parse(inspect.getsource(sys.modules[kind.__module__]))
    (body,) = (node for node in module.body if isinstance(node, ast.ClassDef) and node.name == kind.__name__)
    return {
        node.attr
        for node in ast.walk(body)
        if isinstance(node, ast.Attribute)
        and isinstance(node.ctx, ast.Store)
        and getattr(node.value, "id", "") == "self"
    }


def members(name, kind, returned):
    names = set(getattr(kind, "__dataclass_fields__", ()))
    for base in filter(ours, kind.__mro__):
        names |= vars(base).keys() | inspect.get_annotations(base).keys() | assigned(base)
    for member in names.difference(*(INTERNAL.get(base.__name__, "").split() for base in kind.__mro__)):
        if member.startswith("_") and member not in ("__call__", "__getitem__"):
            continue
        if inspect.isroutine(method := getattr(kind, member, None)):
            returned.add(method.__annotations__.get("return"))
            yield from arguments(f"{name}.{member}", method)
        else:
            yield f"{name}.{member}"


def python():
    public, returned = {name: getattr(hummock, name) for name in hummock.__all__}, set()
    for name, thing in public.items():
        if not inspect.isclass(thing):
            kind = thing.__annotations__.get("return")
            returned.update(kind.__args__ if isinstance(kind, types.UnionType) else [kind])
            yield from arguments(name, thing)
            continue
        if issubclass(thing, BaseException):
            bases = (b for b in thing.__mro__[1:-2] if b in public.values() or not ours(b))
            yield from (f"{name} is caught as {base.__name__}" for base in bases)
        elif name not in ("Case", "FitResult", "Gradient", "Scores"):  # which only Hummock makes
            yield from arguments(name, thing, thing)
        yield from members(name, thing, returned)
    for kind in filter(ours, returned - set(public.values())):
        yield from members(f"a returned {kind.__name__}", kind, set())


def command(parser, name="hummock"):
    actions = parser._actions  # noqa: SLF001  (argparse has no public way to list them)
    needed = [a.option_strings[-1] if a.option_strings else a.dest for a in actions if a.required]
    yield f"{name}: needs {' '.join(needed)}"
    # What may be left out can still be given where it once had to be.
    given = {"*": "1 or more values", "?": "1 value"}
    for action in (action for action in actions if action.nargs in given and not action.option_strings):
        yield f"{name}: needs {' '.join([*needed, action.dest])}"
        yield f"{name}: {action.dest} takes {given[action.nargs]}"
    for action in (action for action in actions if action.dest != "help"):
        if isinstance(action.choices, dict):
            for word, sub in action.choices.items():
                yield from command(sub, f"{name} {word}")
            continue
        values = {None: "1 value", 0: "no value", "+": "1 or more values", "*": "any number of values"}
        values["?"] = "1 value or none"
        takes = values.get(action.nargs, f"{action.nargs} values")
        unset = action.default in (None, False, [], argparse.SUPPRESS)
        default = "" if unset else f", by default {action.default}"
        for flag in action.option_strings or [action.dest]:
            yield f"{name}: {flag} takes {takes}{default}"


def keys():
    from hummock.settings.case import KEYS, SPELLINGS, TABLES, table_keys

    every = dict(KEYS)
    for table, (placeholder, _) in TABLES.items():
        every |= {f"{table}.{placeholder}.{name}": key for name, key in table_keys(table).items()}
    for name, key in every.items():
        yield name + ("" if key.default is None else f" = {key.initial()!r}")
    yield from (f"[{other}] means [{section}]" for other, section in SPELLINGS.items())


def current():
    from hummock.cli.parser import _parser

    parts = {"python": python(), "command": command(_parser()), "key": keys()}
    return {f"{part:8}{line}" for part, lines in parts.items() for line in lines}


def stored():
    return {line for line in LISTING.read_text(encoding="utf-8").splitlines() if not line.startswith("#")}


if __name__ == "__main__":
    now, before = current(), stored()
    LISTING.write_text(HEADER + "".join(f"{line}\n" for line in sorted(now | before)), encoding="utf-8")
    print(*(f"recorded: {line}" for line in sorted(now - before)), sep="\n")
    if before - now:
        sys.exit("\n".join(f"broken: {line}" for line in sorted(before - now)))
