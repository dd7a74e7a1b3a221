"""The one place where an input file becomes text."""

import codecs
import gzip
import hashlib
import io
import zlib
from dataclasses import dataclass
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
class TextFile:
    name: str
    """As the user wrote it, for messages."""
    text: str
    sha256: str


def read_text(path: Path, name: str) -> TextFile:
    """Read a file, gzipped or not. Line ends become `\\n`."""
    try:
        with path.open("rb") as stream:
            stored = content = stream.read(min(path.stat().st_size, MAX_FILE_BYTES) + 1)
        if stored.startswith(b"\x1f\x8b"):
            content = gzip.GzipFile(fileobj=io.BytesIO(stored)).read(MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        raise InputError(_missing(path, name)) from None
    except (OSError, EOFError, ValueError, zlib.error) as error:
        cause = "it is a folder" if path.is_dir() else getattr(error, "strerror", None) or error
        raise InputError(f"{name} cannot be read: {cause}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_FILE_BYTES // 10**6} MB")
    text = _decode(content, name).replace("\r\n", "\n").replace("\r", "\n")
    return TextFile(name, text, hashlib.sha256(stored).hexdigest())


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
