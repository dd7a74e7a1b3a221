"""What the meter's readings cost. The plan and the bill both take their rates from here."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.core.timegrid import DAY_S, TimeGrid


@dataclass(frozen=True)
class DemandCharge:
    """A month pays `per_kw` for its contracted demand, and `excess_per_kw` for the billed rest.

    Billed demand is the month's highest mean import over an interval, or the ratchet's share of
    the highest in the months before if that is more.
    """

    name: str
    per_kw: float
    excess_per_kw: float
    counted: Bools
    """The steps of the periods in which it applies."""
    interval_steps: int
    opens_interval: Bools
    contracted_kw: float = 0.0
    ratchet_share: float = 0.0
    ratchet_months: int = 0
    earlier_peak_kw: float = 0.0
    """It counts as the peak of the month before the run."""

    def floor_kw(self, peaks_kw: Floats, month: int) -> float:
        """The least demand that a month is billed, after these peaks of the run's months."""
        history_kw = np.append(self.earlier_peak_kw, peaks_kw[:month])
        remembered_kw = history_kw[max(len(history_kw) - self.ratchet_months, 0) :]
        return max(self.contracted_kw, self.ratchet_share * remembered_kw.max(initial=0.0))

    def cost(self, billed_kw: Floats) -> Floats:
        excess_kw = billed_kw - self.contracted_kw
        return self.per_kw * self.contracted_kw + self.excess_per_kw * excess_kw


class Prices(NamedTuple):
    import_price: Floats
    export_price: Floats
    import_co2_kg_per_kwh: Floats


@dataclass(frozen=True)
class Market:
    """The part of the `Prices` that is published each day for the next one."""

    published_at_s: int
    """After local midnight."""
    series: Mapping[str, Floats]
    fixed: Mapping[str, Floats]
    """What periods and fees add to each series. It is always known."""

    def known_until(self, step: int, time: TimeGrid) -> int:
        """The first step whose prices are unknown when `step` begins."""
        days = 2 if time.wall_s[step] % DAY_S >= self.published_at_s else 1
        edge = int(np.searchsorted(time.day_edges, step, side="right")) - 1 + days
        return int(time.day_edges[min(edge, len(time.day_edges) - 1)])


@dataclass(frozen=True)
class Tariff:
    """Prices per kWh have one value a step, with periods and fees included."""

    import_price: Floats
    export_price: Floats
    import_co2_kg_per_kwh: Floats
    month_share: Floats
    """How much of its monthly charges each month of the run pays."""
    co2_price_per_kg: float = 0.0
    fixed_charge_per_month: float = 0.0
    fixed_charge_per_day: float = 0.0
    demand_charges: tuple[DemandCharge, ...] = ()
    market: Market | None = None

    def prices(self, steps: slice) -> Prices:
        return Prices(*(getattr(self, key)[steps] for key in Prices._fields))

    def import_cost_per_kwh(self, prices: Prices) -> Floats:
        """The price, and that of the CO2."""
        return prices.import_price + self.co2_price_per_kg * prices.import_co2_kg_per_kwh


# A checkpoint's keys, which must outlive any change of the attributes' names.
_STORED = (
    *("steps", "import_kwh", "export_kwh", "energy_cost", "export_revenue", "co2_kg"),
    *("peak_import_kw", "peaks_kw", "open_interval_kw"),
)


class Bill:
    """The bill so far. Arrays have one entry a month, after one row for each demand charge."""

    def __init__(self, tariff: Tariff, time: TimeGrid) -> None:
        self._tariff = tariff
        self._time = time
        self.steps = 0
        months = len(time.months)
        self.import_kwh = np.zeros(months)
        self.export_kwh = np.zeros(months)
        self.energy_cost = np.zeros(months)
        self.export_revenue = np.zeros(months)
        self.co2_kg = np.zeros(months)
        self.peak_import_kw = np.zeros(months)
        self.peaks_kw = np.zeros((len(tariff.demand_charges), months))
        self.open_interval_kw = np.zeros(len(tariff.demand_charges))
        """What the steps so far add to the mean of each charge's latest interval."""

    def add(self, meter_kw: Floats) -> None:
        """Book the meter's next readings. Import is positive."""
        tariff, steps = self._tariff, slice(self.steps, self.steps + len(meter_kw))
        self.steps = steps.stop
        month = self._time.month[steps]
        import_kw = np.maximum(meter_kw, 0.0)
        import_kwh = import_kw * self._time.step_h
        export_kwh = np.maximum(-meter_kw, 0.0) * self._time.step_h
        np.add.at(self.import_kwh, month, import_kwh)
        np.add.at(self.export_kwh, month, export_kwh)
        np.add.at(self.energy_cost, month, import_kwh * tariff.import_price[steps])
        np.add.at(self.export_revenue, month, export_kwh * tariff.export_price[steps])
        np.add.at(self.co2_kg, month, import_kwh * tariff.import_co2_kg_per_kwh[steps])
        np.maximum.at(self.peak_import_kw, month, import_kw)
        for row, charge in enumerate(tariff.demand_charges):
            opens = charge.opens_interval[steps]
            firsts = np.union1d([0], np.flatnonzero(opens))
            means_kw = (
                np.add.reduceat(import_kw * charge.counted[steps], firsts) / charge.interval_steps
            )
            means_kw[0] += 0.0 if opens[0] else self.open_interval_kw[row]
            self.open_interval_kw[row] = means_kw[-1]
            np.maximum.at(self.peaks_kw[row], month[firsts], means_kw)

    def state(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in _STORED}

    def restore(self, state: dict[str, Any]) -> None:
        for key in _STORED:
            setattr(self, key, state[key])

    def billed_kw(self, row: int, month: int) -> float:
        """A demand charge's billed demand in a month, if no higher peak comes."""
        peaks_kw = self.peaks_kw[row]
        return max(peaks_kw[month], self._tariff.demand_charges[row].floor_kw(peaks_kw, month))

    @property
    def month_peak_kw(self) -> float:
        """The highest import so far in the month of the next step."""
        return float(self.peak_import_kw[self._time.month[min(self.steps, self._time.steps - 1)]])

    @property
    def months_begun(self) -> int:
        return int(self._time.month[self.steps - 1]) + 1 if self.steps else 0

    @property
    def demand_cost(self) -> Floats:
        cost = np.zeros(len(self._time.months))
        for row, charge in enumerate(self._tariff.demand_charges):
            billed_kw = np.array([self.billed_kw(row, month) for month in range(self.months_begun)])
            cost[: self.months_begun] += charge.cost(billed_kw)
        return cost * self._tariff.month_share

    @property
    def fixed_cost(self) -> Floats:
        tariff, time = self._tariff, self._time
        days_begun = time.day_edges[time.day_edges < self.steps]
        days = np.bincount(time.month[days_begun], minlength=len(time.months))
        return (
            tariff.fixed_charge_per_month * tariff.month_share * (days > 0)
            + tariff.fixed_charge_per_day * days
        )
