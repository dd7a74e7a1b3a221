"""A budget's opportunity cost: the price at which the rest of its period would just use it up."""

from dataclasses import dataclass, field
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from gridloom.control.budgets.demand import battery_use, generator_use, usual_price
from gridloom.control.budgets.outlook import outlook_of
from gridloom.control.budgets.peaks import peak_use
from gridloom.control.dispatch.window import Window
from gridloom.control.forecasts.base import BUDGET_PRICES, BudgetWorth
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import Device
from gridloom.devices.battery.dispatch.wear import prices_in
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator

_LADDER = np.append(0.0, np.geomspace(0.01, 300, BUDGET_PRICES - 1))  # in usual prices
# Use that the estimate misses is taken to halve at the usual price, so that some price curbs it.
_MISSED = 1 / (1 + _LADDER)
_MAX_MARKS = 400
# Where many days pay alike, this spreads the use over them instead of spending it on the first.
_MIN_SPREAD = 0.15
_NEXT_CYCLES = 2
_SPREAD = 0.8  # for a whole year ahead
_WARM_UP_D = 2
_HALF_LIFE_D, _PRIOR_D, _PRIOR_H = 45, 10, 12


@dataclass
class _Estimate:
    """All that a `BudgetPricer` remembers of a period. Checkpoints store these fields."""

    period: int = -1
    refresh_step: int = 0
    spread: float = 0.0
    """How far the coming prices may differ from those seen, as a deviation of their logarithm."""
    prices: Floats = field(default_factory=lambda: _LADDER)
    marks: Floats = field(default_factory=lambda: np.zeros(0))
    use: Floats = field(default_factory=lambda: np.zeros(0))
    """Mark by row by price: the use before each of the steps in `marks`. A battery has two more
    rows, which are those of `battery_use`."""
    plans: list[list[float]] = field(default_factory=list)
    """Those not learnt from yet: each one's step, the budget left then, and its price's rank."""
    sums: Floats = field(default_factory=lambda: np.zeros(4))
    """Over the others, fading: the use, its estimate, the steps, and those times `_MISSED`."""

    def between(self, start: float, stop: float) -> Floats:
        places = np.interp([start, stop], self.marks, np.arange(len(self.marks)))
        rows = np.minimum(places.astype(int), len(self.marks) - 2)
        ends = self.use[rows] + (places - rows)[:, None, None] * (
            self.use[rows + 1] - self.use[rows]
        )
        return np.asarray(ends[1] - ends[0])


class BudgetPricer:
    """Prices one device's budget. It corrects its estimate by what the plant has really used."""

    def __init__(self, site: Site, device: Device) -> None:
        assert device.budget is not None
        self._site, self._device, self._budget = site, device, device.budget
        self._estimate = _Estimate()

    def state(self) -> dict[str, Any]:
        return dict(vars(self._estimate))

    def restore(self, state: dict[str, Any]) -> None:
        self._estimate = _Estimate(**state)

    def worth(self, window: Window) -> BudgetWorth:
        budget, now = self._budget, window.span.start
        period, foresight = budget.period(now), window.structure.foresight
        if period != self._estimate.period:
            self._estimate = _Estimate(period)
        estimate, end = self._estimate, budget.edges[period + 1]
        left = budget.left(window.measured.readings[self._device.name]["budget_left"], now)
        if refreshes := now >= estimate.refresh_step:
            self._refresh(window, end)
        if refreshes or foresight:  # the estimate then rests on what has really happened
            self._learn(now, left)
        rank = max(int((self._expected(now, end) >= left).sum()) - 1, 0)
        estimate.plans = [*estimate.plans, [now, left, rank]]
        amounts = -np.diff(self._expected(min(window.span.stop, end), end), append=0.0)
        recharge = self._recharge_per_kwh(window, rank, left)
        return BudgetWorth(amounts, estimate.prices, float(estimate.prices[rank]), recharge)

    def _recharge_per_kwh(self, window: Window, rank: int, left: float) -> float:
        """The mean cost of the energy for a battery's next few cycles, if it has any."""
        device, estimate = self._device, self._estimate
        if not isinstance(device, Battery):
            return np.inf
        cycle = device.capacity_kwh * device.discharge_efficiency * device.budget_rates.per_kwh
        if window.structure.hedged and left < cycle and estimate.marks[-1] == self._site.time.steps:
            return 0.0  # a policy does not know that energy can be stranded
        at = min(int(np.searchsorted(estimate.marks, window.span.stop)), len(estimate.marks) - 1)
        used, paid = (estimate.use[at:, 1:, rank] - estimate.use[at, 1:, rank]).T
        enough = np.minimum(used, _NEXT_CYCLES * cycle).argmax()
        return float(paid[enough] / used[enough]) if used[enough] > 0.1 * cycle else np.inf

    def _refresh(self, window: Window, end: int) -> None:
        site, device, estimate = self._site, self._device, self._estimate
        now, day = window.span.start, site.time.day_steps
        first = int(estimate.plans[0][0]) if estimate.plans else now
        outlook = outlook_of(site, window, slice(max(first - _WARM_UP_D * day, 0), end))
        if not estimate.plans:  # their ranks must keep their meaning
            usual = usual_price(site, outlook) / device.budget_rates.full_load_per_kwh
            estimate.prices = usual * _LADDER
        prices, intervals = estimate.prices, len(outlook.hours)
        marks = np.append(np.arange(0, intervals, intervals // _MAX_MARKS + 1), intervals)
        if isinstance(device, Battery):
            row = [each.name for each in site.batteries].index(device.name)
            wear, soh = prices_in(window)[row], window.measured.soh[row]
            worn = wear.mean_cost_per_kwh / soh / device.discharge_efficiency if wear else 0.0
            prices = prices + worn / device.budget_rates.per_kwh
            use, paid = battery_use(site, device, outlook, prices, marks, soh)
            estimate.use = np.stack([use, use, paid], axis=1)
        else:
            assert isinstance(device, Generator)
            estimate.use = generator_use(site, device, outlook, prices, marks)[:, None]
        if site.tariff.demand_charges:
            estimate.use[:, 0] += peak_use(site, device, outlook, prices, marks)
        estimate.marks = outlook.edges[marks].astype(float)
        if site.tariff.market is not None and not window.structure.foresight:
            estimate.spread = _SPREAD * min((end - now) / (365 * day), 1.0)
        # Seldom while the estimate is long and slow to make, unless little has been seen yet.
        wait = min(max((end - now) // 8, 7 * day), max(3 * (site.history_steps + now), day))
        estimate.refresh_step = end if window.structure.foresight else now + wait

    def _learn(self, now: int, left: float) -> None:
        estimate, half_life = self._estimate, _HALF_LIFE_D * self._site.time.day_steps
        plans, estimate.plans = [*estimate.plans, [now, left, 0]], []
        for (start, before, rank), (stop, after, _) in pairwise(plans):
            steps, estimated = stop - start, estimate.between(start, stop)[0, int(rank)]
            added = before - after, estimated, steps, steps * _MISSED[int(rank)]
            estimate.sums = estimate.sums * 0.5 ** (steps / half_life) + added

    def _expected(self, start: int, stop: int) -> Floats:
        """The use in these steps at each price, which never rises with the price."""
        estimate, budget = self._estimate, self._budget
        used, estimated, steps, missed_steps = estimate.sums
        use = np.minimum.accumulate(np.maximum(estimate.between(start, stop)[0], 0.0))
        use = np.minimum.accumulate(_blur(np.hypot(estimate.spread, _MIN_SPREAD)) @ use)
        period_steps = budget.edges[estimate.period + 1] - budget.edges[estimate.period]
        # As if it had been right for some days, so that the first few move it little.
        prior_steps = min(_PRIOR_D * self._site.time.day_steps, period_steps / 10)
        if used <= estimated:
            prior = budget.allowances[estimate.period] * prior_steps / period_steps
            rates = self._device.budget_rates  # and a few uses that are missed prove nothing
            prior += _PRIOR_H * rates.full_load_per_kwh * rates.rated_kw
            return np.asarray(use * (used + prior) / (estimated + prior))
        if not steps:
            return use
        missed_per_step = (used - estimated) / missed_steps * steps / (steps + prior_steps)
        return np.asarray(use + missed_per_step * (stop - start) * _MISSED)


@lru_cache(8)
def _blur(spread: float) -> Floats:
    """The matrix that gives the mean use, if all earnings are scaled by a log-normal factor."""
    logs, weights = np.log(_LADDER[1:]), np.eye(BUDGET_PRICES)
    weights[1:, 1:] = np.exp(-0.5 * ((logs[:, None] - logs) / spread) ** 2)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))
