"""A scenario as plain data, with the line on which each key stands."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from ruamel.yaml import YAML
from ruamel.yaml.constructor import SafeConstructor
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode

from gridloom.errors import InputError
from gridloom.inputs.files import InputFile
from gridloom.scenario.schema import DEVICE_SECTIONS

Place = tuple[str | int, ...]

MAX_DEPTH = 32
MAX_VALUES = 500_000
MAX_BYTES = 5_000_000
_TOO_MANY = f"more than {MAX_VALUES:,} values; put long series in files"
_SPLIT = "is split at its comma; write numbers with a decimal point and no other mark"
_COLON = re.compile(r"\s*:")
_DISPLACED: dict[Place, list[str]] = {("time", "days"): ["end"], ("time", "end"): ["days"]}
_CONSTRUCTED_TAGS = ("null", "bool", "int", "float")


@dataclass
class Document:
    name: str
    data: dict[str, Any]
    lines: dict[Place, int] = field(default_factory=dict)
    overridden: list[Place] = field(default_factory=list)

    def line(self, place: Place) -> int:
        """The line of a key or of its nearest parent, or 0 if it is not from the file."""
        if any(place[: len(changed)] == changed for changed in self.overridden):
            return 0
        parents = (place[:length] for length in range(len(place), 0, -1))
        return next((self.lines[parent] for parent in parents if parent in self.lines), 0)

    def rename(self, old: Place, new: Place) -> None:
        """Let a corrected key, and those under it, keep their lines."""
        moved = {place: line for place, line in self.lines.items() if place[: len(old)] == old}
        self.lines = {
            (*new, *place[len(old) :]): line for place, line in moved.items()
        } | self.lines

    def message(self, place: Place, cause: str) -> str:
        line = self.line(place)
        path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in place)[1:]
        where = f"{self.name}, line {line}" if line else self.name
        return ": ".join(part for part in (where, path, cause) if part)

    def override(self, path: str, value: Any) -> None:
        """Set the key at a dotted path. None removes it."""
        section, rest = self.data, path
        place: Place = ()
        while True:
            # The longest match comes first, since a device's name may have dots of its own.
            known = [key for key in section if rest == key or rest.startswith(f"{key}.")]
            key = max(known, key=len, default=rest.partition(".")[0])
            place, rest = (*place, key), rest[len(key) + 1 :]
            if not rest:
                break
            if not isinstance(section.get(key), dict):
                section[key] = {}
                self.overridden.append(place)
            section = section[key]
        self.overridden.append(place)
        if value is None:
            section.pop(key, None)
            return
        displaced = _DISPLACED.get(place, [])
        if place == ("controller", "type") and section.get(key, "rolling_horizon") != value:
            displaced = list(section)  # they are the keys of another controller
        for other in displaced:
            if (*place[:-1], other) not in self.overridden:
                section.pop(other, None)
        section[key] = plain(value)


class Stamped(list[Any]):
    """The values of a pandas Series, with the times that they must stand at."""

    def __init__(self, values: list[Any], times: pd.DatetimeIndex) -> None:
        super().__init__(values)
        self.times = times

    def __reduce__(self) -> tuple[Any, ...]:
        return Stamped, (list(self), self.times)


def plain(value: Any) -> Any:
    """A copy of data from Python, with arrays as lists and paths as text."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        return Stamped(value.tolist(), value.index)
    if isinstance(value, Stamped):
        return value
    if isinstance(value, np.ndarray | np.generic | pd.Series):
        return value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def read_document(file: InputFile, kind: str = "scenario", key: str = "time") -> Document:
    if len(file.content) > MAX_BYTES:
        raise InputError(
            f"{file.name} is larger than a {kind}'s limit of {MAX_BYTES // 10**6} MB; "
            "put long series in files"
        )
    if file.garbled:
        raise InputError(f"{file.name} is neither Unicode nor Windows-1252; save it as UTF-8")
    parser = _Parser(file.name)
    data = parser.parse(_as_typed(file.text))
    if not isinstance(data, dict):
        raise InputError(f"{file.name} is not a {kind}: it must have keys such as `{key}:`")
    return Document(file.name, data, parser.lines)


def _as_typed(text: str) -> str:
    """Without what copying from a web page or a chat adds: a code fence and no-break spaces."""
    text = re.sub(r"(?m)^```[a-z]* *$", "", text)
    return re.sub(
        r"(?m)(?:^|(?<=[:,{-]))[ \xa0]+|\xa0+(?=$|#)", lambda run: " " * len(run[0]), text
    )


def parse_value(text: str, name: str) -> Any:
    """A value typed on the command line, read as it would be in a file."""
    return _Parser(name).parse(text)


class _Parser:
    """YAML 1.2 to plain data. Keys and dates stay text, and a key without a value is left out."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._text = ""
        self._sizes: dict[int, int] = {}
        self._yaml = YAML(typ="safe", pure=True)
        self.lines: dict[Place, int] = {}

    def parse(self, text: str) -> Any:
        self._text = text
        # The parser is slow, so what is plainly too much is not given to it.
        if text.count(",") + text.count("\n") > MAX_VALUES:
            raise InputError(f"{self._name}: {_TOO_MANY}")
        try:
            root = self._yaml.compose(text)
            if root is None:
                return None
            self._size(root, 0)
            return self._convert(root, ())
        except MarkedYAMLError as error:
            mark = error.problem_mark or error.context_mark
            cause = str(error.problem).replace(
                "'\\t' that cannot start any token", "tab; use spaces"
            )
            if error.context_mark and error.context_mark.line != mark.line:
                cause += f" ({error.context} from line {error.context_mark.line + 1})"
            raise InputError(
                f"{self._name}, line {mark.line + 1}: not valid YAML: {cause}"
            ) from None
        except (YAMLError, AssertionError) as error:
            raise InputError(
                f"{self._name}: not valid YAML: {' '.join(str(error).split())}"
            ) from None
        except RecursionError:
            raise InputError(f"{self._name}: nested more than {MAX_DEPTH} deep") from None

    def _size(self, node: Node, depth: int) -> int:
        """How many values a node stands for once its aliases are expanded, without doing that."""
        if depth > MAX_DEPTH:
            raise self._error(node, f"nested more than {MAX_DEPTH} deep")
        if not isinstance(node, MappingNode | SequenceNode):
            return 1 + len(node.value) // 100
        if id(node) not in self._sizes:
            items = (
                [pair[1] for pair in node.value] if isinstance(node, MappingNode) else node.value
            )
            self._sizes[id(node)] = 1 + sum(self._size(item, depth + 1) for item in items)
        if self._sizes[id(node)] > MAX_VALUES:
            raise self._error(node, _TOO_MANY)
        return self._sizes[id(node)]

    def _convert(self, node: Node, place: Place, depth: int = 0) -> Any:
        if depth > MAX_DEPTH:
            raise self._error(node, f"nested more than {MAX_DEPTH} deep")
        if isinstance(node, MappingNode):
            return self._mapping(node, place, depth)
        if isinstance(node, SequenceNode):
            for before, item in pairwise(node.value):
                if (
                    item.start_mark.index == before.end_mark.index + 1
                    and re.fullmatch(
                        r"0\d+(\.\d+)?", item.value if isinstance(item.value, str) else ""
                    )
                    and len(before.value) != len(item.value)
                ):
                    raise self._error(item, f"'{before.value},{item.value}' {_SPLIT}")
            return [
                self._convert(item, (*place, at), depth + 1) for at, item in enumerate(node.value)
            ]
        tag = str(node.tag)
        if (
            isinstance(node, ScalarNode)
            and not node.style
            and re.fullmatch("[“„\u2018].*[”“\u2019]", node.value)
        ):
            raise self._error(node, f'{node.value} has curly quotes; type straight ones: "..."')
        if tag.rpartition(":")[2] in _CONSTRUCTED_TAGS:
            try:
                return SafeConstructor.yaml_constructors[tag](self._yaml.constructor, node)
            except (ValueError, KeyError, IndexError):
                pass
        return node.value

    def _mapping(self, node: MappingNode, place: Place, depth: int) -> dict[str, Any]:
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key_node, value_node in node.value:
            key = key_node.value
            if not isinstance(key, str):
                raise self._error(key_node, "a key must be plain text")
            if node.flow_style and value_node.value == "" and key_node.style is None:
                self._refuse_stray(key_node, list(own))
            if key in lines:
                raise self._error(key_node, f"'{key}' is a duplicate of line {lines[key]}")
            lines[key] = key_node.start_mark.line + 1
            if key == "<<":
                sources = self._convert(value_node, place, depth + 1)
                for source in sources if isinstance(sources, list) else [sources]:
                    if not isinstance(source, dict):
                        raise self._error(key_node, "`<<` can only merge keys with values")
                    merged = source | merged
            else:
                self.lines[(*place, key)] = lines[key]
                own[key] = self._convert(value_node, (*place, key), depth + 1)
        # A device with no keys is kept, so that what it lacks is reported.
        empty: dict[str, Any] | None = (
            {} if len(place) == 1 and place[0] in DEVICE_SECTIONS else None
        )
        values = {key: empty if value is None else value for key, value in (merged | own).items()}
        return {key: value for key, value in values.items() if value is not None}

    def _refuse_stray(self, key_node: Node, before: list[str]) -> None:
        """In braces, YAML takes a slip for a key without a value, which would then be left out."""
        key = key_node.value
        if re.fullmatch(r"\d[\d.]*", key) and before:
            raise self._error(key_node, f"the value of '{before[-1]}' {_SPLIT}")
        if re.search(r"[:=]|\s", key):
            raise self._error(key_node, f"'{key}' needs a colon and a space between key and value")
        if before and not _COLON.match(self._text, key_node.end_mark.index):
            cause = f"'{key}' has no value; if it belongs to '{before[-1]}', put that in quotes"
            raise self._error(key_node, cause)

    def _error(self, node: Node, cause: str) -> InputError:
        return InputError(f"{self._name}, line {node.start_mark.line + 1}: {cause}")
