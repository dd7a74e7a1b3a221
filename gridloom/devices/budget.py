"""A limit on a device's use in each year or over the run, and the plant's count of that use."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from gridloom.core.timegrid import TimeGrid, first_instant

_ROUNDING = 1e-9  # of an allowance


class BudgetRates(NamedTuple):
    """A running device uses `per_h` + `per_kwh` · P of its budget in an hour."""

    per_kwh: float
    per_h: float
    rated_kw: float

    @property
    def full_load_per_kwh(self) -> float:
        return self.per_kwh + self.per_h / (self.rated_kw or 1.0)


@dataclass(frozen=True)
class Budget:
    quantity: str
    """The scenario's key for it, such as `cycles`."""
    step_h: float
    edges: tuple[int, ...]
    """The first step of each period, then the number of steps."""
    allowances: tuple[float, ...]
    """For each period. What is left over lapses."""

    @classmethod
    def over(cls, time: TimeGrid, quantity: str, amount: float, yearly: bool) -> Self:
        """Years count from the run's start. One that the run cuts short gets its share."""
        if not yearly:
            return cls(quantity, time.step_h, (0, time.steps), (amount,))
        start, edges = pd.Timestamp(time.wall_s[0], unit="s"), [0]
        while edges[-1] < time.steps:
            renewal = first_instant(start + pd.DateOffset(years=len(edges)), time.timezone)
            edges.append(math.ceil((renewal.timestamp() - time.start_s) / time.step_s))
        within = np.minimum(edges, time.steps)
        allowances = amount * (np.diff(within) / np.diff(edges))
        return cls(quantity, time.step_h, tuple(within.tolist()), tuple(allowances.tolist()))

    def period(self, step: int) -> int:
        return bisect_right(self.edges, step) - 1

    def left(self, share: float, step: int) -> float:
        """What may be used from this step on, if the step before has left this share."""
        period = self.period(step)
        return self.allowances[period] * (1.0 if step == self.edges[period] else max(share, 0.0))


class BudgetMeter:
    """Counts a device's use, step after step."""

    def __init__(self, budget: Budget, rates: BudgetRates, share: float, step: int) -> None:
        self._budget, self._rates, self._step = budget, rates, step
        self.shares = [share]
        """Of the period's allowance: left before the first step, and after each. An excess is
        negative."""

    def max_kw(self, min_kw: float = 0.0, held_steps: int = 1) -> float:
        """For the next step, of a device that must run for `held_steps` at `min_kw` or more."""
        budget, (per_kwh, per_h, _) = self._budget, self._rates
        period = budget.period(self._step)
        later_steps = min(held_steps, budget.edges[period + 1] - self._step) - 1
        left = budget.left(self.shares[-1], self._step)
        spare_per_h = left / budget.step_h - per_h - later_steps * (per_h + per_kwh * min_kw)
        if per_kwh:
            return max(spare_per_h / per_kwh, 0.0)
        return math.inf if spare_per_h * budget.step_h > -_ROUNDING * left else 0.0

    def add(self, p_kw: float, running: bool = True) -> float:
        """Take the next step. Returns the share that it leaves."""
        budget, (per_kwh, per_h, _) = self._budget, self._rates
        period = budget.period(self._step)
        used = (per_kwh * max(p_kw, 0.0) + per_h * running) * budget.step_h
        before = 1.0 if self._step == budget.edges[period] else self.shares[-1]
        self.shares.append(before - used / budget.allowances[period])
        self._step += 1
        return self.shares[-1]
