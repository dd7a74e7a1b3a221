"""Writes out the scenario and input files that a result holds, so that it can run again."""

import json
import re
from pathlib import Path

from gridloom.errors import InputError
from gridloom.outputs.results import Results
from gridloom.scenario.paths import with_files_renamed


def unpack(results: Results, folder: Path) -> tuple[Path, list[str]]:
    """Returns the new scenario file, and the inputs that the result does not hold."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not an empty folder; choose a new one")
    files, hashes = results.stored_inputs()
    # A stored name never becomes a path as it is. Files that stood together still do.
    parents: dict[str, int] = {}
    places: dict[str, str] = {}
    for name in files:
        parent, _, base = name.replace("\\", "/").rpartition("/")
        place = f"inputs/{parents.setdefault(parent, len(parents) + 1)}/{_safe(base)}"
        places[name] = (
            f"inputs/{len(places) + 1}-{_safe(base)}" if place in places.values() else place
        )

    keys = with_files_renamed(results.scenario, lambda name: places.get(name, name))
    path = folder / f"{_safe(results.summary['scenario'])}.yaml"
    text = json.dumps(keys, indent=2, ensure_ascii=False)
    try:
        for target, content in [
            (path, text.encode()),
            *((folder / places[name], files[name]) for name in files),
        ]:
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}") from None
    return path, [name for name in hashes if name not in files and not name.startswith("pvlib:")]


def _safe(name: str) -> str:
    return re.sub(r"[^\w.-]", "_", name).lstrip(".")[-100:] or "file"
