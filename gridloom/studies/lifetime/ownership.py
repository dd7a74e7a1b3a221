"""What it costs to own a battery through the years, and when it misses what was promised."""

import math
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Bools
from gridloom.core.finance import discounted
from gridloom.devices.battery.ageing.laws import AgeingLaw
from gridloom.devices.battery.ageing.life import damage_at
from gridloom.devices.battery.ageing.model import lives
from gridloom.devices.battery.model import Battery
from gridloom.studies.lifetime.health import HealthYear
from gridloom.studies.lifetime.spec import LifetimeSpec

COSTS = ("investment", "replacement_cost", "augmentation_cost", "om_cost")
"""In today's money, like the `residual_value` that is set against them."""


class Moment(NamedTuple):
    day: int
    """Within its year, counted from 0. The day's start is meant."""
    elapsed_years: float


class Purchase(NamedTuple):
    when: Moment
    vintage: int
    capacity_kwh: float
    cost: float
    """In that year's money."""


class Ownership:
    def __init__(self, battery: Battery, keys: LifetimeSpec, law: AgeingLaw | None) -> None:
        """`law` is the one that the cells follow."""
        self.battery, self._keys, self._law = battery, keys, law
        price = keys.investment_per_kwh.get(battery.name, battery.replacement_cost_per_kwh)
        self.investment = price * battery.capacity_kwh
        self._augmentation = keys.augmentation.get(battery.name)
        self.replacements: list[Purchase] = []
        self.augmentations: list[Purchase] = []
        self.warranty_missed: Moment | None = None
        self.hold_missed: Moment | None = None
        self.lowest_kwh, self.om_cost = math.inf, 0.0
        self._paid = [self.investment]
        """For each vintage's present cells, at the first year's prices."""
        self._years = 0

    def add(self, health: HealthYear) -> None:
        battery, keys, year = self.battery, self._keys, self._years
        self._years, self._last = year + 1, health
        factor = keys.battery_price_factor(year)

        def at(day: int) -> Moment:
            return Moment(int(day), float(year + health.elapsed[day]))

        def first(missed: Bools) -> Moment | None:
            return at(int(missed.argmax())) if missed.any() else None

        if (spec := self._augmentation) and len(health.capacity_kwh) > len(self._paid):
            kwh = float(health.capacity_kwh[-1])
            price = (
                battery.replacement_cost_per_kwh if spec.cost_per_kwh is None else spec.cost_per_kwh
            )
            self.augmentations.append(Purchase(at(0), len(self._paid), kwh, factor * price * kwh))
            self._paid.append(price * kwh)
        for day, row in np.argwhere(battery.end_of_life_soh >= health.soh[:, :-1].T).tolist():
            kwh = float(health.capacity_kwh[row])
            self._paid[row] = battery.replacement_cost_per_kwh * kwh
            self.replacements.append(Purchase(at(day), row, kwh, factor * self._paid[row]))
        om = keys.om_per_kwh_year.get(battery.name, 0.0) * (1 + keys.om_escalation) ** year
        self.om_cost += discounted(om * health.capacity_kwh.sum(), keys.interest, year + 1)
        self.lowest_kwh = min(self.lowest_kwh, float(health.usable_kwh.min()))
        if spec and spec.hold_kwh and not self.hold_missed:
            self.hold_missed = first(health.usable_kwh < spec.hold_kwh * (1 - 1e-9))
        if (curve := keys.warranty.get(battery.name)) and not self.warranty_missed:
            years, soh = zip(*curve, strict=True)
            guaranteed = np.interp(year + health.elapsed, years, soh, right=0.0)
            self.warranty_missed = first(health.soh[0] < guaranteed - 1e-9)

    @property
    def replacement_cost(self) -> float:
        return self._present(self.replacements)

    @property
    def augmentation_cost(self) -> float:
        return self._present(self.augmentations)

    @property
    def residual_value(self) -> float:
        """The share of its years that each vintage has left. Fade would understate that."""
        left = (paid * max(1 - 1 / self._lives(row), 0.0) for row, paid in enumerate(self._paid))
        factor = self._keys.battery_price_factor(self._years)
        return discounted(factor * math.fsum(left), self._keys.interest, self._years)

    @property
    def net_cost(self) -> float:
        return math.fsum(getattr(self, key) for key in COSTS) - self.residual_value

    @property
    def first_replaced_at(self) -> float | None:
        """Of the first cells, in years."""
        found = (each.when.elapsed_years for each in self.replacements if each.vintage == 0)
        return next(found, None)

    @property
    def life_years(self) -> float:
        """Of the first cells. It is extrapolated if they were never replaced."""
        return self.first_replaced_at or self._years * self._lives(0)

    def _present(self, purchases: list[Purchase]) -> float:
        interest = self._keys.interest
        return math.fsum(
            discounted(each.cost, interest, each.when.elapsed_years) for each in purchases
        )

    def _lives(self, row: int) -> float:
        """The whole service of a vintage's present cells, as a multiple of their service so far."""
        if (law := self._law) is None:
            return math.inf
        is_first = row == 0 and self.first_replaced_at is None
        began = damage_at(law, self.battery.soh_initial if is_first else 1.0)
        (calendar, cycles), before = self._last.wear[row, :, 0], began.mean_wear[:, 0]
        life_fade = 1 - self.battery.end_of_life_soh
        return lives(law, calendar, cycles, life_fade, before=(before[0], before[1]))
