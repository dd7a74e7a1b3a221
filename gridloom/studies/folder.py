"""A study's hold on its output folder."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gridloom.errors import RunError
from gridloom.outputs.storage.folder import locked


@contextmanager
def working_in(folder: Path) -> Iterator[None]:
    """Keep other runs out. A fault of the disk is a failed run, as it is for `run`."""
    with locked(folder):
        try:
            yield
        except OSError as error:
            raise RunError(f"the study stopped: {error}") from error
