"""The interface of a forecaster, the forecast of a whole site, and the sums of its errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.signals import Signal
from gridloom.tariff.model import Prices

SUMS = ("count", "error", "absolute_error", "squared_error")
BUDGET_PRICES = 96


class Forecaster(Protocol):
    def __call__(self, signal: Signal, steps: slice, now: int) -> Floats:
        """Predict some steps, at the beginning of the step `now`.

        The signal is known up to the first of them. For a published price that is after `now`.
        """


class BudgetWorth(NamedTuple):
    """What the time after a window would do with a device's budget."""

    amounts: Floats
    prices: Floats
    """For each of `BUDGET_PRICES` tranches: how much it would use, and pay for each unit."""
    price: float
    """That at which the window and the time after it would just use the budget up."""
    recharge_per_kwh: float
    """What a battery would pay for a stored kWh, given the time that it has to wait for it."""


@dataclass(frozen=True)
class Forecast:
    """A site's uncertain inputs over one window. Arrays of devices are device by step."""

    demand_kw: Floats
    demand_kvar: Floats
    available_kw: Floats
    load_scale: Floats
    prices: Prices | None = None
    """For the window and a day beyond it. None stands for the true prices."""
    usual_peaks_kw: Floats | None = None
    """For each demand charge, a net demand that most days reach."""
    peak_floors_kw: Floats | None = None
    """Demand charge by month, from the window's first: no lower peak can be relied on."""
    cooling_kw: Floats | None = None
    """Battery by step. A planner fills it in, since it depends on the plan."""
    budget_worth: Mapping[str, BudgetWorth] = field(default_factory=dict)
    """By the name of the device."""


class ForecastErrors:
    def __init__(self) -> None:
        self.sums: dict[str, Floats] = {}
        """For each series, `SUMS` by steps of lead. An error is the forecast less the truth."""

    def add(self, series: str, error: Floats) -> None:
        sums = self.sums.get(series, np.empty((len(SUMS), 0)))
        if sums.shape[1] < len(error):
            sums = self.sums[series] = np.pad(sums, ((0, 0), (0, len(error) - sums.shape[1])))
        sums[0, : len(error)] += 1
        sums[1:, : len(error)] += error, np.abs(error), error * error
