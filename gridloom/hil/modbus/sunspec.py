"""SunSpec's points as Modbus registers. The layouts are pysunspec2's model definitions."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

from gridloom.extras import require

BASE = 40000
MARKER = (0x5375, 0x6E53)  # "SunS"
END = 0xFFFF
COMMON, METER, MEASUREMENTS, CAPACITY, CONTROLS, STORAGE = 1, 203, 701, 702, 704, 713
INVERTER, NAMEPLATE, SETTINGS, STATUS = 103, 120, 121, 122
IMMEDIATE_CONTROLS, STORAGE_CONTROLS, MPPT, BATTERY_BANK = 123, 124, 160, 802
VOLT_VAR, VOLT_WATT = 705, 706

Value = float | str | None
"""In the point's unit, or a symbol's name. None is "not implemented"."""


@dataclass(frozen=True)
class Point:
    name: str
    offset: int
    """From the model's ID."""
    size: int
    kind: str
    scaled_by: str | None
    symbols: Mapping[str, int]

    @cached_property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.size)

    @cached_property
    def signed(self) -> bool:
        return self.kind.startswith("int") or self.kind == "sunssf"

    @cached_property
    def largest(self) -> int:
        values = 1 << 16 * self.size
        return values // 2 - 1 if self.signed else values - 2

    @cached_property
    def missing(self) -> int:
        """The number that says "not implemented"."""
        if self.kind.startswith("acc") or self.kind in ("string", "pad"):
            return 0
        return -self.largest - 1 if self.signed else self.largest + 1

    def words(self, number: int) -> list[int]:
        """The high word comes first."""
        return [number >> 16 * place & 0xFFFF for place in reversed(range(self.size))]

    def number(self, words: Sequence[int]) -> int:
        return int.from_bytes(_bytes(words), signed=self.signed)


@cache
def points_of(model: int, repeats: tuple[int, ...] = ()) -> dict[str, Point]:
    """`repeats` counts the nested groups, the outermost first. Then a name is like `Crv2.Pt1.V`."""

    def flat(
        group: Mapping[str, Any], prefix: str, counts: Sequence[int]
    ) -> Iterator[tuple[str, Mapping[str, Any]]]:
        yield from ((prefix + point["name"], point) for point in group["points"])
        for inner in group.get("groups", ()):
            for index in range(1, counts[0] + 1) if counts else [""]:
                yield from flat(inner, f"{prefix}{inner['name']}{index}.", counts[1:])

    points, offset = {}, 0
    definition = require("sunspec2.device", "hil", "SunSpec").get_model_def(model)
    for name, point in flat(definition["group"], "", repeats):
        symbols = {symbol["name"]: symbol["value"] for symbol in point.get("symbols", ())}
        points[name] = Point(name, offset, point["size"], point["type"], point.get("sf"), symbols)
        offset += point["size"]
    return points


class SunSpecModel:
    """The registers of one model, from its ID on. At first no point is implemented."""

    def __init__(self, number: int, address: int = 0, repeats: tuple[int, ...] = ()) -> None:
        self.address = address
        self.points = points_of(number, repeats)
        self.words = [word for each in self.points.values() for word in each.words(each.missing)]
        self.words[:2] = number, len(self.words) - 2

    def set(self, **values: Value) -> None:
        """A scale factor must come before its points. What does not fit is held at the end."""
        for name, value in values.items():
            point = self.points[name]
            self.words[point.span] = point.words(self._number(point, value))

    def raw(self, name: str) -> int | None:
        point = self.points[name]
        number = point.number(self.words[point.span])
        return None if number == point.missing else number

    def get(self, name: str) -> float | None:
        number, unit = self.raw(name), self.unit(name)
        return None if number is None or unit is None else number * unit

    def unit(self, name: str) -> float | None:
        """What one count of a point is worth."""
        if (scaled_by := self.points[name].scaled_by) is None:
            return 1.0
        exponent = self.raw(scaled_by)
        return None if exponent is None or abs(exponent) > 10 else 10.0**exponent

    def says(self, name: str, symbol: str) -> bool:
        return self.raw(name) == self.points[name].symbols[symbol]

    def text(self, name: str) -> str:
        return _bytes(self.words[self.points[name].span]).rstrip(b"\0").decode(errors="replace")

    def _number(self, point: Point, value: Value) -> int:
        if isinstance(value, str):
            if point.kind == "string":
                room = 2 * point.size
                whole_letters = value.encode()[:room].decode(errors="ignore").encode()
                return int.from_bytes(whole_letters.ljust(room, b"\0"))
            number = point.symbols[value]
            return 1 << number if point.kind.startswith("bitfield") else number
        if value is None or not math.isfinite(value) or (unit := self.unit(point.name)) is None:
            return point.missing
        number = round(value / unit)
        if point.kind.startswith("acc"):
            return number  # an accumulator rolls over
        return min(max(number, -point.largest if point.signed else 0), point.largest)


def scale_factor(largest: float, counts: int = 32767, finest: int = 0) -> int:
    """The smallest power of ten, from `finest`, at which `largest` fits in so many counts."""
    return next((power for power in range(finest, 10) if largest <= counts * 10.0**power), 10)


def _bytes(words: Sequence[int]) -> bytes:
    return b"".join(word.to_bytes(2) for word in words)
