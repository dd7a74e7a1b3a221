"""Plain data in an `.npz` file: one JSON text, and the arrays that it points to. No pickles."""

import io
import json
import random
import zipfile
from collections import Counter, OrderedDict, defaultdict, deque
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gridloom.errors import InputError
from gridloom.outputs.storage.folder import replacing

_SEQUENCES: dict[str, Any] = {"tuple": tuple, "set": set}
_MAPPINGS: dict[str, Any] = {"dict": dict, "Counter": Counter, "OrderedDict": OrderedDict}
_FACTORIES: tuple[Any, ...] = (None, list, dict, set, int, float)  # stored by position


def encode(value: Any, arrays: dict[str, np.ndarray]) -> Any:
    """JSON data, in which every object is a tag. Raises TypeError for what is not plain."""
    kind = type(value)
    if value is None or kind in (bool, int, float, str):
        return value
    if kind is list:
        return [encode(item, arrays) for item in value]
    if kind is dict:
        return {
            "dict": [[encode(key, arrays), encode(item, arrays)] for key, item in value.items()]
        }
    if kind in _SEQUENCES.values():
        return {kind.__name__: encode(list(value), arrays)}
    if kind in (Counter, OrderedDict):
        return {kind.__name__: encode(dict(value), arrays)}
    if kind is defaultdict and value.default_factory in _FACTORIES:
        return {
            "defaultdict": [_FACTORIES.index(value.default_factory), encode(dict(value), arrays)]
        }
    if kind is deque:
        return {"deque": [encode(list(value), arrays), value.maxlen]}
    if (kind is np.ndarray or isinstance(value, np.generic)) and not value.dtype.hasobject:
        name = f"array{len(arrays)}"
        arrays[name] = np.asarray(value)
        return {"array" if kind is np.ndarray else "scalar": name}
    if kind is pd.Timestamp and (
        value.tz is None or "/" in str(value.tz) or str(value.tz) == "UTC"
    ):
        return {"timestamp": [value.value, value.tz and str(value.tz)]}
    if kind is np.random.Generator and type(value.bit_generator) is np.random.PCG64:
        return {"generator": encode(value.bit_generator.state, arrays)}
    if kind is random.Random:
        return {"random": encode(value.getstate(), arrays)}
    raise TypeError(f"a {kind.__name__} is not plain data")


def decode(data: Any, arrays: Any) -> Any:
    if isinstance(data, list):
        return [decode(item, arrays) for item in data]
    if not isinstance(data, dict):
        return data
    ((tag, content),) = data.items()
    if tag in ("array", "scalar"):
        return arrays[content] if tag == "array" else arrays[content][()]
    content = decode(content, arrays)
    if tag == "generator":
        generator = np.random.default_rng()
        generator.bit_generator.state = content
        return generator
    if tag == "random":
        source = random.Random()
        source.setstate(content)
        return source
    if tag == "timestamp":
        return pd.Timestamp(content[0], tz=content[1])
    if tag == "defaultdict":
        return defaultdict(_FACTORIES[content[0]], content[1])
    return deque(*content) if tag == "deque" else (_SEQUENCES | _MAPPINGS)[tag](content)


def packed(value: Any) -> bytes:
    """The content of a file that `load` reads."""
    arrays: dict[str, Any] = {}
    text, stream = json.dumps(encode(value, arrays)).encode(), io.BytesIO()
    np.savez(stream, json=np.frombuffer(text, dtype=np.uint8), **arrays)
    return stream.getvalue()


def save(path: Path, value: Any) -> None:
    """The file changes all at once, or not at all."""
    content = packed(value)
    with replacing(path) as scratch:
        scratch.write_bytes(content)


def load(path: Path) -> Any:
    try:
        with path.open("rb") as stream, np.load(stream, allow_pickle=False) as arrays:
            return decode(json.loads(arrays["json"].tobytes()), arrays)
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"{path} is damaged or missing: {error}") from None
