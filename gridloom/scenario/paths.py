"""The keys of a scenario that name files."""

from collections.abc import Callable
from typing import Any

FILE_KEYS = ("file", "lines", "pandapower", "matpower", "urdb", "register_map")


def with_files_renamed(data: Any, rename: Callable[[str], str], key: str = "") -> Any:
    """A copy of a scenario's data, or of a part. A user's `parameters` stay as they are."""
    if (
        isinstance(data, dict)
        and key == "files"
        and all(isinstance(each, str) for each in data.values())
    ):
        return {parameter: rename(file) for parameter, file in data.items()}
    if isinstance(data, dict) and not key.endswith("parameters"):
        return {inner: with_files_renamed(item, rename, inner) for inner, item in data.items()}
    if key == "command" and isinstance(data, list):
        return [rename(word) if str(word).endswith(".py") else word for word in data]
    if isinstance(data, list) and not key.endswith("parameters"):
        return [with_files_renamed(item, rename) for item in data]
    return rename(data) if key in FILE_KEYS and isinstance(data, str) else data
