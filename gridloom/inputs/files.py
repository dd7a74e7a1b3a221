"""The one place where an input file becomes text."""

import codecs
import gzip
import hashlib
import io
import zlib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from gridloom.errors import InputError, nearest

MAX_FILE_BYTES = 500_000_000
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class InputFile:
    name: str
    """As the user wrote it, for messages."""
    content: bytes
    """Unpacked, if the file was compressed."""
    sha256: str
    """Of the bytes as they were stored."""

    @cached_property
    def text(self) -> str:
        """Line ends become `\\n`."""
        return _decode(self.content, self.name).replace("\r\n", "\n").replace("\r", "\n")


def read_bytes(path: Path, name: str) -> bytes:
    """The bytes of a file as they are stored."""
    try:
        size = path.stat().st_size
        _refuse_size(size, name)
        with path.open("rb") as stream:
            return stream.read(size)
    except FileNotFoundError:
        raise InputError(_missing(path, name)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {cause}") from None


def from_bytes(stored: bytes, name: str) -> InputFile:
    """A file from its stored bytes, gzipped or not."""
    content = stored
    if stored.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(stored)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} cannot be read: {error}") from None
    _refuse_size(len(content), name)
    return InputFile(name, content, hashlib.sha256(stored).hexdigest())


def read_text(path: Path, name: str) -> InputFile:
    return from_bytes(read_bytes(path, name), name)


def _refuse_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")


def _missing(path: Path, name: str) -> str:
    folder = path.absolute().parent
    siblings = [sibling.name for sibling in folder.iterdir()] if folder.is_dir() else []
    match = nearest(path.name, siblings)
    return f"{name} does not exist in {folder}" + (f"; did you mean '{match}'?" if match else "")


def _decode(content: bytes, name: str) -> str:
    marked = [encoding for mark, encoding in _MARKED_ENCODINGS if content.startswith(mark)]
    for encoding in marked[:1] or ["utf-8", "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text
    raise InputError(f"{name} is not a text file in a known encoding; save it as UTF-8")
