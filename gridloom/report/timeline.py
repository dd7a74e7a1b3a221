"""Series over a run's steps, packed so that the page can zoom from years to one step."""

import base64
import math
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import TimeGrid

_LEVELS = 60_000
_GAP = 0xFFFF
_STRIDES = (4, 6, 12, 24, 48, 96)


@dataclass(frozen=True)
class Line:
    name: str
    values: Floats
    colour: str
    dashed: bool = False
    banded: bool = True
    """Zoomed out, a band around the mean shows the minimum and maximum."""
    at_end: bool = False
    """A state at each step's end. Other values hold through their step."""


@dataclass(frozen=True)
class Panel:
    title: str
    unit: str
    lines: Sequence[Line]
    limits: Sequence[float] = ()
    height_px: int = 170


@dataclass(frozen=True)
class Timeline:
    """Panels over one time axis. Timelines with the same `time` zoom together."""

    time: TimeGrid
    panels: Sequence[Panel]
    marks: Mapping[str, int] = field(default_factory=dict)
    """Steps worth a button that jumps there."""


def pack(timelines: Sequence[Timeline], budget_bytes: int) -> dict[str, Any]:
    """Every step if the budget allows. Else the least, mean and most of each `stride` steps."""
    arrays: list[Floats] = []

    def stored(values: Floats) -> int:
        for position, known in enumerate(arrays):
            if np.array_equal(known, values, equal_nan=True):
                return position
        arrays.append(values)
        return len(arrays) - 1

    times = list(dict.fromkeys(timeline.time for timeline in timelines))
    described = [
        {
            "clock": times.index(timeline.time),
            "panels": [
                vars(panel)
                | {"lines": [vars(line) | {"values": stored(line.values)} for line in panel.lines]}
                for panel in timeline.panels
            ],
        }
        for timeline in timelines
    ]
    longest = max(map(len, arrays), default=1)
    stride = 1
    while True:
        series = [_packed(values, stride) for values in arrays]
        size = sum(len(text) for each in series for text in each["parts"])
        if size <= budget_bytes or stride >= longest:
            break
        # Going from every step to envelopes stores three values for one.
        wanted = (3 if stride == 1 else stride) * size / budget_bytes
        stride = next((each for each in _STRIDES if each >= wanted), 96 * math.ceil(wanted / 96))
    clocks = [_clock(time) for time in times]
    return {"stride": stride, "clocks": clocks, "series": series, "timelines": described}


def _clock(time: TimeGrid) -> dict[str, Any]:
    """The browser's own zone and zone tables play no part."""
    offset_s = time.wall_s - time.starts_s
    changes = [0, *(np.flatnonzero(np.diff(offset_s)) + 1).tolist()]
    return asdict(time) | {"offsets": [(step, int(offset_s[step])) for step in changes]}


def _packed(values: Floats, stride: int) -> dict[str, Any]:
    """Rounded to a power of ten that is at most 1/6,000 of the series' range."""
    known = np.isfinite(values)
    values = np.where(known, values, np.nan)
    low, high = (values[known].min(), values[known].max()) if known.any() else (0.0, 0.0)
    span = max(high - low, 1e-3 * abs(high), 1e-2)
    exponent = math.ceil(math.log10(span / _LEVELS))
    base = math.floor(low / 10.0**exponent)
    parts = [values]
    if stride > 1:
        starts = np.arange(0, len(values), stride)
        counts = np.add.reduceat(known.astype(int), starts)
        mean = np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts, counts, np.nan)
        parts = [mean, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)]
    encoded = [_deflated(np.rint(part / 10.0**exponent) - base) for part in parts]
    return {"exponent": exponent, "base": base, "parts": encoded}


def _deflated(levels: Floats) -> str:
    """16-bit differences that wrap around: all low bytes, then all high bytes."""
    words = np.nan_to_num(levels, nan=_GAP).astype(np.uint16)
    differences = np.diff(words, prepend=np.uint16(0)).astype("<u2")
    planes = differences.view(np.uint8).reshape(-1, 2).T.tobytes()
    return base64.b64encode(zlib.compress(planes, 4)).decode()
