"""The one place where an input file's bytes are unpacked and become text."""

import codecs
import gzip
import hashlib
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import IO

from gridloom.errors import InputError, nearest

MAX_FILE_BYTES = 500_000_000
_MARKED_ENCODINGS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = (*(f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874)),)
_CODE_PAGES += ("gbk", "cp932", "cp949", "cp950")
_ZIP = b"PK\x03\x04"
_PICKLE_SUFFIXES = (".p", ".pkl", ".pickle")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


@dataclass(frozen=True)
class InputFile:
    name: str
    """As the user wrote it, for messages."""
    content: bytes
    """Unpacked, if the file was compressed."""
    sha256: str
    """Of the bytes as they were stored."""
    stated_encoding: str | None = None

    @property
    def is_workbook(self) -> bool:
        return self.content.startswith(_ZIP)

    @property
    def is_parquet(self) -> bool:
        return self.content.startswith(b"PAR1") and self.content.endswith(b"PAR1")

    @property
    def text(self) -> str:
        """Line ends become `\\n`."""
        return self._decoded[0]

    @property
    def encoding(self) -> str:
        return self._decoded[1]

    @property
    def garbled(self) -> bool:
        """Whether its letters were taken for Western ones, but seem to be of another script."""
        guessed = self.stated_encoding is None and self.encoding == _WESTERN
        return guessed and bool(re.search(r"[^\0-\x7f\xa0]{3}|[\ufffd³¹][a-z]", self.text[: 10**6]))

    def code_page_with(self, word: str) -> str | None:
        """The Windows code page in which a file that is not Unicode holds `word`."""
        if word.isascii() or self.is_workbook or self.is_parquet or self.encoding != _WESTERN:
            return None
        head = self.content[:100_000]
        return next(
            (
                page
                for page in _CODE_PAGES
                if word.casefold() in head.decode(page, "replace").casefold()
            ),
            None,
        )

    @cached_property
    def _decoded(self) -> tuple[str, str]:
        text, encoding = _decode(self.content, self.stated_encoding, self.name)
        head = text[:2000].replace("\0\0", "")
        if self.is_workbook or len(_CONTROL.findall(head)) > 2 + len(head) // 20:
            raise InputError(f"{self.name} is not a text file; save it as text in UTF-8")
        text = text.rstrip("\0\x1a").lstrip("\ufeff")
        if "\r" in text:
            text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        # NumPy would drop a NUL at the end of a cell, where it may stand for lost digits.
        return text.replace("\0", "\ufffd"), encoding


def read_bytes(path: Path, name: str) -> bytes:
    """The bytes of a file as they are stored."""
    try:
        size = path.stat().st_size
        refuse_size(size, name)
        if not path.is_file():
            cause = "a folder" if path.is_dir() else "not an ordinary file"
            raise InputError(f"{name} cannot be read: it is {cause}")
        with path.open("rb") as stream:
            return stream.read(size)
    except FileNotFoundError:
        raise InputError(_missing(path, name)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"{name} cannot be read: {cause}") from None


def from_bytes(stored: bytes, name: str) -> InputFile:
    """A file from its stored bytes, which may be gzipped or the only file of a zip archive."""
    refuse_size(len(stored), name)
    content = stored
    with failing_as(f"{name} cannot be read"):
        if stored.startswith(b"\x1f\x8b"):
            content = _unpacked(gzip.GzipFile(fileobj=io.BytesIO(stored)), name)
        if content.startswith(_ZIP) and not name.casefold().endswith(".fmu"):
            content = _out_of_archive(content, name)
        if content.startswith(_ZIP):
            _checked_archive(content, name)
    if re.match(rb"\x80[\x02-\x05]", content) or name.casefold().endswith(_PICKLE_SUFFIXES):
        raise InputError(
            f"{name} is a pickle, which can run code when it is loaded; "
            "save a network with pandapower's to_json, and a table as CSV or Parquet"
        )
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{name} is an old .xls workbook, or has a password; save it as .xlsx without one"
        )
    return InputFile(name, content, hashlib.sha256(stored).hexdigest())


def read_text(path: Path, name: str) -> InputFile:
    return from_bytes(read_bytes(path, name), name)


def refuse_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than the limit of {MAX_FILE_BYTES // 10**6} MB; "
            "keep only the period and columns that the run needs"
        )


@contextmanager
def failing_as(problem: str) -> Iterator[None]:
    """Around another library's reader, which may raise anything on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{problem}: {shown(str(error) or repr(error), 200)}") from None


def shown(text: str, max_letters: int = 60) -> str:
    """A piece of a file, short and without control characters, for a message."""
    return "".join(letter if letter.isprintable() else " " for letter in text[:max_letters])


def refuse_inflated(deflated: bytes, name: str, so_far: int = 0) -> int:
    """The size of a zlib stream added to `so_far`, found without keeping what it holds."""
    inflater = zlib.decompressobj()
    while piece := inflater.decompress(deflated, 2**22):
        so_far += len(piece)
        refuse_size(so_far, name)
        deflated = inflater.unconsumed_tail
    return so_far


def _unpacked(stream: IO[bytes] | gzip.GzipFile, name: str) -> bytes:
    # A first pass only counts, so that a small file which unpacks to a huge one takes no memory.
    size = 0
    while piece := stream.read(2**22):
        size += len(piece)
        refuse_size(size, name)
    stream.seek(0)
    return stream.read(size)


def _checked_archive(content: bytes, name: str) -> zipfile.ZipFile:
    """Python's reader stops at the size that an archive states for each member."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    refuse_size(sum(member.file_size for member in archive.infolist()), name)
    for member in archive.infolist():
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is packed by an unusual method; unpack it first")
        with archive.open(member) as stream:
            # Read in pieces, a member that understates its size fails its checksum cheaply.
            while stream.read(2**22):
                pass
    return archive


def _out_of_archive(content: bytes, name: str) -> bytes:
    """A workbook stays as it is."""
    names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    if "xl/workbook.xml" in names:
        return content
    if "content.xml" in names or "[Content_Types].xml" in names:
        raise InputError(f"{name} is not an .xlsx workbook; save it as one, or as CSV")
    files = [file for file in names if not file.endswith("/") and not file.startswith("__MACOSX")]
    if len(files) != 1:
        raise InputError(f"{name} is an archive of {len(files)} files; unpack it and name one")
    return _checked_archive(content, name).read(files[0])


def _missing(path: Path, name: str) -> str:
    folder = path.absolute().parent
    siblings = [sibling.name for sibling in folder.iterdir()] if folder.is_dir() else []
    match = nearest(path.name, siblings)
    return f"{name} does not exist in {folder}" + (f"; did you mean '{match}'?" if match else "")


def _decode(content: bytes, stated: str | None, name: str) -> tuple[str, str]:
    marked = next((code for mark, code in _MARKED_ENCODINGS if content.startswith(mark)), None)
    known = marked or stated or _unmarked_utf16(content[:200])
    try:
        return content.decode(known or "utf-8"), known or "utf-8"
    except UnicodeError as error:
        if known not in (None, "utf-8-sig"):
            raise InputError(f"{name} is not valid {known}: {error}; save it as UTF-8") from None
    head = content[: 10**6].decode("utf-8", "surrogateescape")
    strays = len(re.findall("[\udc80-\udcff]", head))
    if known is None and len(re.findall(r"[^\0-\x7f]", head)) < 2 * strays + 1:
        return content.decode(_WESTERN, "replace"), _WESTERN
    # UTF-8 into which an editor has put a few Western letters.
    western = {0xDC00 + byte: bytes([byte]).decode(_WESTERN, "replace") for byte in range(128, 256)}
    return content.decode("utf-8", "surrogateescape").translate(western), "utf-8"


def _unmarked_utf16(head: bytes) -> str | None:
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if head[high::2].count(0) > 0.4 * len(head) and not head[low::2].count(0):
            return encoding
    return None
