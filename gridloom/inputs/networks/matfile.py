"""Numeric matrices and structs of them, from a MATLAB .mat file of level 5.

SciPy's reader trusts the sizes in a file, so that one damaged byte can cost it gigabytes.
"""

import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from gridloom.errors import InputError
from gridloom.inputs.files import InputFile, failing_as, refuse_inflated, refuse_size

_HEADER_BYTES = 128
_NUMBER_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_COMPRESSED = 15
_STRUCT_CLASS, _NUMBER_CLASSES = 2, range(6, 16)
_COMPLEX_FLAG = 0x800


def is_mat(file: InputFile) -> bool:
    return file.content.startswith(b"MATLAB ")


def read_mat(file: InputFile) -> dict[str, Any]:
    """By name: arrays, dicts for structs, and None for anything else."""
    if file.content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{file.name} is in MATLAB's format 7.3; save it with -v7, or as .m")
    order = ">" if file.content[126:128] == b"MI" else "<"
    variables, size = {}, 0
    with failing_as(f"{file.name} is a damaged .mat file"):
        for kind, data in _elements(memoryview(file.content)[_HEADER_BYTES:], order):
            if kind == _COMPRESSED:
                size = refuse_inflated(bytes(data), file.name, size)
                _, data = next(_elements(memoryview(zlib.decompress(data)), order))
            name, value = _variable(data, order, file.name)
            variables[name] = value
    return variables


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share their tag's eight
            yield kind & 0xFFFF, data[at + 4 : at + 4 + (kind >> 16)]
            at += 8
            continue
        if not kind or at + 8 + length > len(data):
            raise ValueError("it is cut short")
        yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _variable(data: memoryview, order: str, file_name: str) -> tuple[str, Any]:
    if not len(data):
        return "", None
    parts = _elements(data, order)

    def numbers() -> Any:
        kind, content = next(parts)
        return np.frombuffer(content, order + _NUMBER_TYPES[kind])

    flags = int(numbers()[0])
    if flags & 0xFF not in (_STRUCT_CLASS, *_NUMBER_CLASSES) or flags & _COMPLEX_FLAG:
        return "", None
    shape, name = numbers()[:8].tolist(), _name(next(parts)[1])
    if flags & 0xFF != _STRUCT_CLASS:
        stored = numbers()
        refuse_size(8 * stored.size, file_name)
        return name, stored.reshape(shape, order="F").astype(float)
    width, names = int(numbers()[0]), next(parts)[1]
    fields = (_name(names[at : at + width]) for at in range(0, len(names), width))
    values = (_variable(content, order, file_name)[1] for _, content in parts)
    return name, dict(zip(fields, values, strict=False))


def _name(content: memoryview) -> str:
    return bytes(content[:64]).partition(b"\0")[0].decode("latin-1")
