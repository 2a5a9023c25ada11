"""The text of a case file: decoding and parsing it, and writing it out with comments."""

import json
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hummock.errors import HummockError
from hummock.meshes.text import read_text
from hummock.settings.case import FIELDS, FORMAT, OBSERVED_FIELDS, PARAMETERS, SECTIONS, TABLES, table_keys
from hummock.settings.inputs import FILE_OPTIONS
from hummock.settings.keys import Key

LARGEST = 1 << 20
HINTS = {
    r"[“”‘’]": "use straight quotes",
    r"\\": "write paths with / or in 'single quotes'",
    r"=\s*[-+]?\d+,\d": "use a decimal point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*[^\s\"'\[{]": 'text, and a number with a unit, need quotes, as in "8 km"',
}


def parse(path: Path) -> dict[str, Any]:
    """The file's values, by "section.key"."""
    if path.stat().st_size > LARGEST:
        raise HummockError(f"{path} is over 1 MB, so it is not a case file")
    # An old code page does no harm in a comment. Anywhere else it is refused below.
    text = read_text(path)
    # The parser's time and memory grow with the square of a key's parts.
    if re.search(r"""(?:\. *+(?:[\w-]++|"[^"\n]{0,99}"|'[^'\n]{0,99}') *+){100}""", text):
        raise HummockError(f"{path}: not a case file: it has a key of over 100 parts")
    try:
        tables = tomllib.loads(text)
    except RecursionError:
        raise HummockError(f"{path}: not a case file: its values are nested too deeply") from None
    except tomllib.TOMLDecodeError as error:
        raise HummockError(f"{path}: not valid TOML: {error}{_explain(text, str(error))}") from None
    values: dict[str, Any] = {}
    for section, table in tables.items():
        if isinstance(table, dict):
            values |= {f"{section}.{key}": value for key, value in table.items()}
        else:
            values[section] = table
    for name, value in values.items():
        if "\ufffd" in name + str(value):
            raise HummockError(f"{path}: {name}: the text is not UTF-8; save the file as UTF-8")
    return values


def _explain(text: str, error: str) -> str:
    lines = text.split("\n")
    found = re.search(r"line (\d+)", error)
    line = lines[int(found[1]) - 1] if found else lines[-1]
    if "\ufffd" in line or "\0" in line:
        return "; the file is not UTF-8 text"
    if "\xa0" in line:
        return f": {line.strip()!r}; it has a no-break space, so retype its spaces"
    parameters = "|".join(name.partition(".")[2] for name in PARAMETERS)
    if error.startswith("Cannot overwrite") and (
        found := re.match(rf"\s*(?:\[physics\.)?({parameters})\s*[.\]]", line)
    ):
        return f": {line.strip()[:80]!r}; to read {found[1]} from a file, remove the line with its constant"
    hints = [hint for pattern, hint in HINTS.items() if re.search(pattern, line.split("#")[0])]
    hint = f"; {hints[0]}" if hints and not error.startswith("Cannot") else ""
    return f": {line.strip()[:80]!r}{hint}"


def parse_setting(setting: str) -> tuple[str, Any]:
    """Split `section.key=value`. A value that is not TOML is text, so it needs no quotes."""
    name, equals, value = (part.strip() for part in setting.partition("="))
    if not equals:
        raise HummockError(f"--set {setting}: expected section.key=value")
    try:
        return name, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        if value.startswith("[") and value.endswith("]"):
            return name, [item.strip() for item in value[1:-1].split(",")]
        return name, value


def to_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_bare(name)} = {to_toml(each)}" for name, each in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(to_toml, value))}]"
    if hasattr(value, "tolist"):  # NumPy's arrays and numbers
        return to_toml(value.tolist())
    if isinstance(value, int | float):
        return str(value).lower()
    # TOML has no null. Only a PETSc option without a value has one, and there empty text means the same.
    quoted = json.dumps("" if value is None else str(value), ensure_ascii=False)
    return "".join(letter if letter.isprintable() else _escaped(letter) for letter in quoted)


def _escaped(letter: str) -> str:
    """A byte of a file's name that is not UTF-8 comes as a surrogate, which TOML cannot hold."""
    code = 0xFFFD if 0xD800 <= ord(letter) <= 0xDFFF else ord(letter)
    return f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}"


def _bare(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else to_toml(name)


def _entry(name: str, key: Key, value: Any) -> str:
    example = key.default if key.example is None else key.example
    entry = f"# {name} = {to_toml(example)}" if value is None else f"{name} = {to_toml(value)}"
    return f"{entry:<33} # {key.help}"


def _table(table: str, entry: str, given: Mapping[str, Any]) -> list[str]:
    """One [boundary.TAG] or [tracer.NAME]. Of the keys of its fields' files, it shows only those given."""
    lines = [f"[{table}.{_bare(entry)}]"]
    for short, key in table_keys(table).items():
        value = given.get(f"{table}.{entry}.{short}", key.default)
        from_file = key.quantity and f"{table}.{entry}.{short.removesuffix('value')}file" in given
        if value is not None or ((key.quantity or "." not in short) and not from_file):
            lines.append(_entry(short.removesuffix(".value"), key, value))
    return lines


def render(title: str, given: Mapping[str, Any], tables: Mapping[str, Sequence[str]]) -> str:
    """A complete case file, with a comment on each key and the unset keys commented out."""
    lines = [
        "# " + "".join(letter if letter.isprintable() else " " for letter in title),
        '# Quantities are SI numbers, or text with a unit such as "8 km" or "2 d".',
        f"format = {FORMAT}",
    ]
    for section, keys in SECTIONS.items():
        lines += ["", f"[{section}]"]
        for name, key in keys.items():
            value = given.get(f"{section}.{name}", key.default)
            if f"{section}.{name}" in PARAMETERS and f"{section}.{name}.file" in given:
                continue
            # The first field shows the options for files, which all of them share.
            shared = (section in (*FIELDS[1:], *OBSERVED_FIELDS) or "." in name) and name.rpartition(".")[
                2
            ] in FILE_OPTIONS
            if value is not None or not shared:
                lines.append(_entry(name, key, value))
    for table, (placeholder, _) in TABLES.items():
        for entry in tables[table]:
            lines += ["", *_table(table, entry, given)]
        if not tables[table]:
            lines += ["", *(f"# {line.removeprefix('# ')}" for line in _table(table, placeholder, {}))]
    return "\n".join(lines) + "\n"
