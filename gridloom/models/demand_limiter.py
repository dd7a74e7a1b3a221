"""Holds a limit on the demand that is billed: an interval's mean import, and not a step's."""

import math
from typing import NamedTuple

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.site import Site


class Metered(NamedTuple):
    """What the limiter remembers when `step` begins. The lists are by demand charge."""

    step: int
    open_kw: list[float]
    """What the steps so far add to the mean of the open interval."""
    peak_kw: list[float]
    """The month's highest mean. It is billed anyway, so no lower limit is held."""


class DemandLimiter:
    """For one block. After `rewind`, each step calls `allowed_kw` and then `book`."""

    def __init__(self, site: Site, block: slice, limit_kw: Floats, before: Metered | None) -> None:
        """`limit_kw` is demand charge by step."""
        charges, month = site.tariff.demand_charges, site.time.month
        if before is None or before.step != block.start:
            before = Metered(block.start, [0.0] * len(charges), [0.0] * len(charges))
        self._before, self._stop = before, int(block.stop)
        steps = np.arange(block.start, block.stop)
        new_month = (month[steps] != month[steps - 1]).tolist()
        columns = []
        for row, charge in enumerate(charges):
            size = charge.interval_steps
            ahead = charge.opens_interval[block.start : block.stop + size]
            edges = block.start + np.append(np.flatnonzero(ahead), len(ahead))
            left = edges[np.searchsorted(edges, steps, side="right")] - steps
            counted = charge.counted[block]
            columns.append(
                zip(
                    [row] * len(steps),
                    np.where(counted, limit_kw[row], np.inf).tolist(),
                    (size / left).tolist(),
                    (counted / size).tolist(),
                    ahead[: len(steps)].tolist(),
                    new_month,
                    strict=True,
                )
            )
        self._steps = list(zip(*columns, strict=True))
        self.rewind()

    def rewind(self) -> None:
        self._open_kw, self._peak_kw = self._before.open_kw.copy(), self._before.peak_kw.copy()

    def allowed_kw(self, step: int) -> float:
        """The import that, kept up to the interval's end, brings its mean to the limit."""
        allowed_kw, open_kw, peak_kw = math.inf, self._open_kw, self._peak_kw
        for row, limit_kw, spread, _, opens, new_month in self._steps[step]:
            if opens:
                open_kw[row] = 0.0
            if new_month:
                peak_kw[row] = 0.0
            held_kw = limit_kw if limit_kw > peak_kw[row] else peak_kw[row]
            if (left_kw := (held_kw - open_kw[row]) * spread) < allowed_kw:
                allowed_kw = left_kw
        return allowed_kw

    def book(self, step: int, meter_kw: float) -> None:
        if meter_kw > 0.0:
            for row, _, _, weight, _, _ in self._steps[step]:
                self._open_kw[row] = mean_kw = self._open_kw[row] + weight * meter_kw
                if mean_kw > self._peak_kw[row]:
                    self._peak_kw[row] = mean_kw

    def along(self, meter_kw: Floats) -> Floats:
        """What each step is allowed, after these readings in the steps before it."""
        self.rewind()
        allowed_kw = []
        for step, reading_kw in enumerate(meter_kw.tolist()):
            allowed_kw.append(self.allowed_kw(step))
            self.book(step, reading_kw)
        return np.array(allowed_kw)

    def after(self, meter_kw: Floats) -> Metered:
        self.along(meter_kw)
        return Metered(self._stop, self._open_kw, self._peak_kw)
