"""Holds a limit on the demand that is billed: an interval's mean import, and not a step's."""

import math
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site


class Metered(NamedTuple):
    """What the limiter remembers when `step` begins. The lists are by demand charge."""

    step: int
    open_kw: list[float]
    """What the steps so far add to the mean of the open interval."""
    peak_kw: list[float]
    """The month's highest mean. It is billed anyway, so no lower limit is held."""


class DemandLimiter:
    """For one block, which lies within a month.

    A fleet calls `rewind`, and then in each step `allowed_kw` and `book`.
    """

    def __init__(self, site: Site, block: slice, limit_kw: Floats, before: Metered | None) -> None:
        """`limit_kw` is demand charge by step."""
        charges, month = site.tariff.demand_charges, site.time.month
        if before is None or before.step != block.start:
            before = Metered(block.start, [0.0] * len(charges), [0.0] * len(charges))
        if month[block.start] != month[block.start - 1]:
            before = before._replace(peak_kw=[0.0] * len(charges))
        self._before, self._stop = before, int(block.stop)
        steps = np.arange(block.stop - block.start)
        self._limit_kw, self._spread, self._weight = np.empty((3, *limit_kw.shape))
        self._opens = np.array([charge.opens_interval[block] for charge in charges])
        for row, charge in enumerate(charges):
            size, counted = charge.interval_steps, charge.counted[block]
            ahead = charge.opens_interval[block.start : block.stop + size]
            edges = np.append(np.flatnonzero(ahead), len(ahead))
            self._spread[row] = size / (edges[np.searchsorted(edges, steps, side="right")] - steps)
            self._limit_kw[row] = np.where(counted, limit_kw[row], np.inf)
            self._weight[row] = counted / size
        rows = np.broadcast_to(np.arange(len(charges))[:, None], limit_kw.shape)
        terms = np.array([rows, self._limit_kw, self._spread, self._weight, self._opens], object)
        self._steps = terms.T.tolist()
        self.rewind()

    def rewind(self) -> None:
        self._open_kw, self._peak_kw = self._before.open_kw.copy(), self._before.peak_kw.copy()

    def allowed_kw(self, step: int) -> float:
        """The import that, kept up to the interval's end, brings its mean to the limit."""
        allowed_kw, open_kw, peak_kw = math.inf, self._open_kw, self._peak_kw
        for row, limit_kw, spread, _, opens in self._steps[step]:
            if opens:
                open_kw[row] = 0.0
            held_kw = limit_kw if limit_kw > peak_kw[row] else peak_kw[row]
            if (left_kw := (held_kw - open_kw[row]) * spread) < allowed_kw:
                allowed_kw = left_kw
        return allowed_kw

    def book(self, step: int, meter_kw: float) -> None:
        if meter_kw > 0.0:
            for row, _, _, weight, _ in self._steps[step]:
                self._open_kw[row] = mean_kw = self._open_kw[row] + weight * meter_kw
                if mean_kw > self._peak_kw[row]:
                    self._peak_kw[row] = mean_kw

    def along(self, meter_kw: Floats) -> Floats:
        """`allowed_kw` for all steps at once, each after these readings in the steps before it."""
        open_kw, peak_kw = self._trace(meter_kw)
        left_kw = np.maximum(self._limit_kw, peak_kw[:, :-1]) - open_kw[:, :-1] * ~self._opens
        return np.asarray((left_kw * self._spread).min(axis=0))

    def after(self, meter_kw: Floats) -> Metered:
        open_kw, peak_kw = self._trace(meter_kw)
        return Metered(self._stop, open_kw[:, -1].tolist(), peak_kw[:, -1].tolist())

    def _trace(self, meter_kw: Floats) -> tuple[Floats, Floats]:
        """What is remembered at each edge of a step."""
        added_kw = self._weight * np.fmax(meter_kw, 0.0)
        open_kw = np.column_stack([self._before.open_kw, added_kw]).cumsum(axis=1)
        open_kw[:, 1:] -= np.maximum.accumulate(open_kw[:, :-1] * self._opens, axis=1)
        peak_kw = np.column_stack([self._before.peak_kw, open_kw[:, 1:]])
        return open_kw, np.maximum.accumulate(peak_kw, axis=1)
