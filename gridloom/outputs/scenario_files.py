"""A scenario written out, with copies of its inputs beside it."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ruamel.yaml import YAML


def as_yaml(keys: Mapping[str, Any]) -> bytes:
    """Keys keep their order. Raises `RepresenterError` for a Python object."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.width, yaml.sort_base_mapping_type_on_output = 100, False  # type: ignore[assignment]
    yaml.dump(keys, text)
    return text.getvalue().encode()


def input_places(names: Iterable[str]) -> dict[str, str]:
    """A user's name never becomes a path as it is. Files that stood together still do."""
    parents: dict[str, int] = {}
    places: dict[str, str] = {}
    for name in names:
        parent, _, base = name.replace("\\", "/").rpartition("/")
        base = safe_name(base)
        place = f"inputs/{parents.setdefault(parent, len(parents) + 1)}/{base}"
        places[name] = f"inputs/{len(places) + 1}-{base}" if place in places.values() else place
    return places


def safe_name(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name).lstrip(".")[-100:] or "file"
