"""Writes scenario.md from the JSON Schema: python docs/make_scenario_reference.py"""

import json
import re
from pathlib import Path
from typing import Any

from gridloom.scenario.fields import LARGEST
from gridloom.scenario.json_schema import read_meanings, scenario_schema

PAGE = Path(__file__).with_name("scenario.md")
Schema = dict[str, Any]

_HEAD = f"""\
<!-- Written by make_scenario_reference.py from the meanings.yaml files. Edit those. -->
# Scenarios

{{about}}

`gridloom schema` prints this page's keys as a JSON Schema for editors, and `gridloom init` sets it
up for those that use the YAML language server. No quantity may exceed ±{LARGEST:,.0f}.
In a heading, `*` stands for a name of your choice."""
_PLAIN = {"string": "text", "boolean": "`true`, `false`"}


def page() -> str:
    schema = scenario_schema(links=True)
    sections = {"ScenarioSpec": schema, **schema["$defs"]}
    parts = [_HEAD.format(about=schema["description"])]
    earlier: dict[str, dict[str, str]] = {}
    for name, meanings in read_meanings().items():
        section = sections[name]
        if section is not schema:
            level = "###" if re.search(r"\.\w", section["title"]) else "##"
            parts += [f"{level} {section['title']}", section.get("description", "")]
        if lacking := section["properties"].keys() - meanings["keys"]:
            raise SystemExit(f"meanings.yaml lacks {', '.join(sorted(lacking))} of {name}")
        keys = section["properties"] if section is schema else meanings["keys"]
        rows = {key: _row(key, section, sections) for key in keys}
        parts += _table(rows, earlier)
        earlier[_link(section)] = rows
    return "\n\n".join(filter(None, parts)) + "\n"


def _table(rows: dict[str, str], earlier: dict[str, dict[str, str]]) -> list[str]:
    """Three or more rows that an earlier section has are only named."""
    shared, note = [], ""
    for link, others in earlier.items():
        same = [key for key, row in rows.items() if others.get(key) == row]
        if max(len(shared), 2) < len(same) < len(rows):
            shared, note = (
                same,
                f"These keys are the same as for {link}: {', '.join(f'`{key}`' for key in same)}.",
            )
    head = ["| Key | Type or range | Default | Meaning |", "| --- | --- | --- | --- |"]
    return ["\n".join(head + [row for key, row in rows.items() if key not in shared]), note]


def _row(key: str, section: Schema, sections: dict[str, Schema]) -> str:
    entry = section["properties"][key]
    meaning, _, default = entry["description"].partition(". Default: ")
    if key in section.get("required", ()):
        default = "required"
    cells = f"`{key}`", _kind(entry, sections), default or _value(entry.get("default")), meaning
    return f"| {' | '.join(cells)} |".replace("|  |", "| |")


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return _value(value["type"])
    if value is None or value == "":
        return ""
    if isinstance(value, bool | list):
        return "`" + json.dumps(value).replace('"', "") + "`"
    return f"`{value}`" if isinstance(value, str) else f"{value:,.6g}".replace("e-0", "e-")


def _link(section: Schema, text: str = "") -> str:
    anchor = re.sub(r"[^\w -]", "", section["title"].lower()).replace(" ", "-")
    return f"[{text or section['title']}](#{anchor})"


def _choices(entry: Schema) -> list[Schema]:
    if "anyOf" not in entry:
        return [] if entry.get("type") == "null" else [entry]
    return [choice for each in entry["anyOf"] for choice in _choices(each)]


def _kind(entry: Schema, sections: dict[str, Schema]) -> str:
    choices = _choices(entry)
    if {"$ref": "#/$defs/SeriesFile"} in choices:  # which covers numbers and lists
        choices = [choice for choice in choices if "$ref" in choice]
    items = [choice["items"] for choice in choices if "items" in choice]
    kinds = [_one_kind(choice, sections) for choice in choices if choice not in items]
    return " or ".join(kinds)


def _one_kind(entry: Schema, sections: dict[str, Schema]) -> str:
    if "$ref" in entry:
        section = sections[entry["$ref"].rpartition("/")[2]]
        title = section["title"]
        variant = title.partition(": ")[2] or ("keys" if title.startswith("`") else title.lower())
        return _link(section, variant)
    if "enum" in entry or "const" in entry:
        return ", ".join(f"`{value}`" for value in entry.get("enum") or [entry["const"]])
    if "title" in entry:
        return entry["title"]
    if "prefixItems" in entry:
        return "pair"
    if entry["type"] == "array":
        return f"list: {_kind(entry['items'], sections)}"
    if entry["type"] == "object":
        values = entry["additionalProperties"]
        return "any keys" if values is True else f"by name: {_kind(values, sections)}"
    return _PLAIN.get(entry["type"]) or _range(entry)


def _range(entry: Schema) -> str:
    signs = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}
    bounds = {
        sign: entry[key] for key, sign in signs.items() if abs(entry.get(key, LARGEST)) < LARGEST
    }
    if ">" in bounds and "≥" in bounds:
        del bounds[">" if bounds["≥"] > bounds[">"] else "≥"]
    if "<" in bounds and "≤" in bounds:
        del bounds["<" if bounds["≤"] < bounds["<"] else "≤"]
    spelt = {
        sign: f"{bound:,.10g}".replace("-", "\N{MINUS SIGN}") for sign, bound in bounds.items()
    }
    if list(spelt) == ["≥", "≤"]:
        span = " to ".join(spelt.values())
    else:
        span = ", ".join(f"{sign} {bound}" for sign, bound in spelt.items())
    return f"integer {span}".strip() if entry["type"] == "integer" else span or "number"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
