"""Rewrite the tables of keys in docs/cases.md from the settings' declarations."""

from collections.abc import Mapping
from pathlib import Path

from hummock.cases.text import to_toml
from hummock.settings.case import FIELDS, OBSERVED_FIELDS, SECTIONS, TABLES
from hummock.settings.inputs import FILE_KEYS, FILE_OPTIONS
from hummock.settings.keys import Key, keys_of

PAGE = Path(__file__).resolve().parents[1] / "docs/cases.md"
START = "<!-- `make docs` writes the rest of this page. -->\n"


def table(heading: str, prefix: str, keys: Mapping[str, Key]) -> str:
    lines = [f"\n### {heading}\n", "| Key | Default | Meaning |", "|---|---|---|"]
    for name, key in keys.items():
        default = "" if key.default is None else f"`{to_toml(key.default)}`"
        meaning = key.help.replace("|", r"\|")
        lines.append(f"| `{prefix}{name}` | {default} | {meaning} |")
    return "\n".join(lines) + "\n"


def page() -> str:
    tables = []
    fields: dict[str, Key] = {}
    for section, keys in SECTIONS.items():
        shared = FILE_KEYS if "value" in keys else FILE_OPTIONS if section in OBSERVED_FIELDS else ()
        own = {name: key for name, key in keys.items() if name not in shared}
        own = {name: key for name, key in own.items() if name.partition(".")[2] not in FILE_OPTIONS}
        if section in FIELDS:
            fields |= {f"{section}.{name}": key for name, key in own.items()}
        else:
            tables.append(table(section, f"{section}.", own))
    for name, (placeholder, kind) in TABLES.items():
        tables.append(table(name, f"{name}.{placeholder}.", keys_of(kind)))
    tables += [table("Fields", "", fields), table("A field from a file", "FIELD.", FILE_KEYS)]
    return PAGE.read_text().partition(START)[0] + START + "".join(tables)


if __name__ == "__main__":
    PAGE.write_text(page())
