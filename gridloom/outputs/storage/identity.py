"""Whether stored results are those of a scenario as it is now."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

from gridloom.errors import InputError
from gridloom.outputs.storage.head import scenario_json
from gridloom.scenario.loading import Scenario


def refuse_changes(stored: Path, scenario: Scenario, folder: Path) -> None:
    """`stored` is a result, or the head of one."""
    try:
        with h5py.File(stored, "r", locking=False) as file:
            keys, hashes = (json.loads(file[name][()]) for name in ("scenario", "input_hashes"))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"{stored} is damaged or missing: {error}") from None
    now = json.loads(scenario_json(scenario))
    stated = json.loads(scenario.spec.model_dump_json(exclude_defaults=True, fallback=repr))
    changes = list(_changes(_with_new_defaults(keys, now, stated), now, ""))
    changes += [
        f"the file {name} has changed"
        for name, digest in scenario.input_hashes.items()
        if hashes.get(name, digest) != digest
    ]
    if changes:
        raise InputError(
            *(f"the run in {folder} cannot be resumed: {change}" for change in changes[:20]),
            "undo the changes, or leave out --resume to start again",
        )


def _with_new_defaults(old: Any, now: Any, stated: Any) -> Any:
    """A key that an earlier version did not have is no change while it keeps its default."""
    if not (isinstance(old, dict) and isinstance(now, dict)):
        return old
    stated = stated if isinstance(stated, dict) else {}
    kept = {key: _with_new_defaults(old[key], now.get(key), stated.get(key)) for key in old}
    added = {key: now[key] for key in now if key not in old and key not in stated}
    return (
        {key: (added | kept)[key] for key in (*now, *old) if key in added | kept} if added else kept
    )


def _changes(old: Any, new: Any, place: str) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        if old.get("type") != new.get("type") and place.startswith("controller"):
            old, new = {"type": old.get("type")}, {"type": new.get("type")}  # the rest follows
        if old.keys() == new.keys() and list(old) != list(new):
            yield f"the order of {place} has changed"
        for key in old | new:
            yield from _changes(old.get(key), new.get(key), f"{place}.{key}".lstrip("."))
    elif old != new:
        was, now = ("not set" if value is None else json.dumps(value) for value in (old, new))
        yield (
            f"{place} was {was} and is now {now}"
            if len(was + now) < 120
            else f"{place} has changed"
        )
