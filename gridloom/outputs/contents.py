"""What an output folder holds: a run, or a study's JSON file."""

import json
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from gridloom.errors import InputError
from gridloom.outputs.storage.layout import RUN_FILES, refuse_newer

STUDY_VERSION = 1


def newest(folder: Path, study_files: Iterable[str]) -> Path:
    """The result that was written last. At equal times a study's counts before a run's."""
    if not folder.is_dir():
        cause = "is a file; give the folder that holds it" if folder.exists() else "does not exist"
        raise InputError(f"{folder} {cause}")
    names = [*study_files, *RUN_FILES]
    found = [folder / name for name in names if (folder / name).is_file()]
    if not found:
        raise InputError(f"{folder} holds no result: none of {', '.join(names)}")
    return max(found, key=lambda path: path.stat().st_mtime_ns)


def read_study(path: Path) -> dict[str, Any]:
    try:
        study = json.loads(path.read_bytes())
    except (OSError, ValueError) as error:
        raise InputError(f"{path} is not a readable result: {error}") from None
    if not isinstance(study, dict) or study.get("format") != f"gridloom-{path.stem}":
        raise InputError(f"{path} is not a Gridloom result")
    refuse_newer(path, study.get("format_version"), STUDY_VERSION)
    return study


@contextmanager
def naming_damage(path: Path) -> Iterator[None]:
    """A result that lacks a key is bad input."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is not a readable result: it lacks {error}") from error
