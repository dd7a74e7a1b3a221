"""An output folder, which one run at a time may write."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from gridloom.errors import InputError
from gridloom.outputs.layout import FINISHED_FILE, UNFINISHED_FILE


@contextmanager
def claim(folder: Path) -> Iterator[Path]:
    """Give the path to write to. It replaces an earlier result only if the block ends well."""
    lock = FileLock(folder / ".lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except Timeout:
        raise InputError(
            f"{folder} is in use by another run; wait for it, or choose another output folder"
        ) from None
    except OSError as error:
        raise InputError(
            f"{folder} cannot be used as the output folder: {error.strerror}"
        ) from None
    try:
        yield folder / UNFINISHED_FILE
        (folder / UNFINISHED_FILE).replace(folder / FINISHED_FILE)
    finally:
        lock.release()
