"""What a run keeps on disk while it proceeds, so that a kill at any moment loses seconds.

No file is ever changed in place. Each save adds a part, and then replaces the checkpoint, which
counts the parts that belong to it. `results.h5` is assembled from them at the end.
"""

import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridloom.errors import InputError
from gridloom.outputs.storage import encoding, layout
from gridloom.outputs.storage.folder import replacing

_FORMAT = "gridloom-checkpoint"
_FORMAT_VERSION = 1


_PART_KEYS = ("series", "plans", "plan_series")
_CHECKPOINT_KEYS = ("parts", "summary", "forecast_errors", "state")


class Part(NamedTuple):
    """Some steps, and the plans made in them. Each mapping's arrays are of one length."""

    series: Mapping[str, np.ndarray]
    plans: Mapping[str, np.ndarray]
    plan_series: Mapping[str, np.ndarray]


class Checkpoint(NamedTuple):
    parts: int
    summary: dict[str, Any]
    forecast_errors: dict[str, np.ndarray]
    state: dict[str, Any] | None
    """The simulators' state, once steps have run."""


def memory_fault(memory: dict[str, Any]) -> str | None:
    """Why a run cannot be resumed from the controller's memory in this state."""
    return next((saved["fault"] for saved in memory["users"] if "fault" in saved), None)


class Journal:
    def __init__(self, folder: Path) -> None:
        self.checkpoint_path = folder / layout.CHECKPOINT_FILE
        self._parts_folder = folder / layout.PARTS_FOLDER
        self.head_path = self._parts_folder / "head.h5"
        """The results of no steps."""

    def begin(self, head: bytes) -> None:
        self.remove()
        self._parts_folder.mkdir()
        with replacing(self.head_path) as scratch:
            scratch.write_bytes(head)

    def commit(self, part: Part | None, checkpoint: Checkpoint) -> None:
        if part is not None:
            encoding.save(
                self._part_path(checkpoint.parts), dict(zip(_PART_KEYS, part, strict=True))
            )
        content = dict(zip(_CHECKPOINT_KEYS, checkpoint, strict=True))
        encoding.save(
            self.checkpoint_path, {"format": _FORMAT, "format_version": _FORMAT_VERSION, **content}
        )

    def checkpoint(self) -> Checkpoint:
        path, content = self.checkpoint_path, encoding.load(self.checkpoint_path)
        if not isinstance(content, dict) or content.get("format") != _FORMAT:
            raise InputError(f"{path} is not a Gridloom checkpoint")
        layout.refuse_newer(path, content["format_version"], _FORMAT_VERSION)
        return Checkpoint(*(content[key] for key in _CHECKPOINT_KEYS))

    def parts(self, count: int) -> Iterator[Part]:
        stored = (encoding.load(self._part_path(number)) for number in range(1, count + 1))
        return (Part(*(part[key] for key in _PART_KEYS)) for part in stored)

    def remove(self) -> None:
        self.checkpoint_path.unlink(missing_ok=True)
        if self._parts_folder.exists():
            shutil.rmtree(self._parts_folder)

    def _part_path(self, number: int) -> Path:
        return self._parts_folder / f"{number:08}.npz"
