"""A SunSpec model as a server holds it."""

import math
from collections.abc import Mapping

from gridloom.hil.modbus.sunspec import Point, SunSpecModel, Value

Points = Mapping[str, Value]
"""Values by the points' names."""


class ServedModel(SunSpecModel):
    """A scale factor grows when a value outgrows it, and never shrinks."""

    def __init__(self, number: int, points: Points, repeats: tuple[int, ...] = ()) -> None:
        super().__init__(number, repeats=repeats)
        self.number = number
        self.measured: set[str] = set()
        """The points that change by themselves."""
        self._shown: dict[str, Value] = {}
        scales = {name: each for name, each in points.items() if name.endswith("_SF")}
        self.set(**scales)
        self._units = {name: 10.0 ** (self.raw(name) or 0) for name in scales}
        self.show({name: each for name, each in points.items() if name not in scales})

    def show(self, points: Points) -> None:
        shown = self._shown
        for name, value in points.items():
            if shown.get(name) != value:
                shown[name] = value
                self._encode(self.points[name], value)

    def _encode(self, point: Point, value: Value) -> None:
        scale = point.scaled_by
        if scale is None or value is None or isinstance(value, str) or not math.isfinite(value):
            self.set(**{point.name: value})
            return
        number = round((value if point.signed or value > 0 else 0) / self._units[scale])
        if abs(number) > point.largest:
            self._units[scale] *= 10
            self.set(**{scale: (self.raw(scale) or 0) + 1})
            for name, each in self._shown.items():
                if self.points[name].scaled_by == scale:
                    self._encode(self.points[name], each)
        elif point.size == 1:
            self.words[point.offset] = number & 0xFFFF
        else:
            self.words[point.span] = point.words(number)
