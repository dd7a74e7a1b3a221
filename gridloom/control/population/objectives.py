"""The objectives of each schedule, as the summary of its run would give them."""

from collections.abc import Sequence

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.control.population.plant import BatchOperation
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.tariff.bill import Bill
from gridloom.tariff.model import Prices
from gridloom.tariff.piecewise import expected

OBJECTIVES = ("total_cost", "flat_price_cost", "losses_kwh", "co2_kg", "ageing_cost")


class Objectives:
    """`flat_price_cost` is the total cost if every imported kWh had the same price."""

    def __init__(self, window: Window, names: Sequence[str], flat_price: float = 0.0) -> None:
        self._window, self.names, self.flat_price = window, tuple(names), flat_price
        prices = window.prices
        self.import_price = prices.import_price[: window.steps]
        self.flat_surcharge = flat_price - self.import_price
        self.import_co2_kg_per_kwh = prices.import_co2_kg_per_kwh[: window.steps]
        self._fixed_cost = float(self.billed(np.zeros(window.steps)).fixed_cost.sum())

    def __call__(self, operation: BatchOperation) -> Floats:
        """Candidate by objective."""
        window, site = self._window, self._window.site
        import_kwh = np.maximum(operation.meter_kw, 0.0) * window.step_h
        generated_kw = operation.p_kw[len(operation.p_kw) - len(site.generators) :]
        generated_kg = by_device(site.generators, "co2_kg_per_kwh") * generated_kw.sum(axis=2)
        co2_kg = import_kwh @ self.import_co2_kg_per_kwh + generated_kg.sum(axis=0) * window.step_h
        other_cost = self._other_cost(operation) + co2_kg * site.tariff.co2_price_per_kg
        wear = zip(site.batteries, operation.final_soh[..., 0], strict=True)
        values = {
            "total_cost": other_cost + import_kwh @ self.import_price,
            "flat_price_cost": other_cost + import_kwh.sum(axis=1) * self.flat_price,
            "losses_kwh": operation.losses_kw.sum(axis=1) * window.step_h,
            "co2_kg": co2_kg,
            "ageing_cost": sum(
                (each.ageing_cost(soh + (1 - each.soh_initial)) for each, soh in wear), 0 * co2_kg
            ),
        }
        return np.column_stack([values[name] for name in self.names])

    def _other_cost(self, operation: BatchOperation) -> Floats:
        """All but the price of imported energy and of CO2."""
        window, site = self._window, self._window.site
        powers_kw = iter(operation.p_kw)
        per_h = np.minimum(operation.meter_kw, 0.0) * window.prices.export_price[: window.steps]
        for renewable in site.renewables:
            per_h += renewable.cost_per_kwh * next(powers_kw)
        for battery in site.batteries:
            per_h += battery.cost_per_h(next(powers_kw))
        cost = per_h * window.step_h
        units = zip(site.generators, operation.running, window.measured.generators, strict=True)
        for unit, running, before in units:
            cost += unit.cost(next(powers_kw), running, before.running, window.step_h)
        total = cost.sum(axis=1) + self._fixed_cost
        if site.tariff.demand_charges or site.tariff.rules:
            total += [self._unpriced_cost(meter_kw) for meter_kw in operation.meter_kw]
        return total

    def _unpriced_cost(self, meter_kw: Floats) -> float:
        """What the bill has beyond each step's energy at its stated prices, and the fixed cost."""
        window, bill = self._window, self.billed(meter_kw)
        if (projection := window.projection) is None:
            return self.demand_cost(bill)
        usages = projection.usages_after(bill)
        prices = np.where(meter_kw > 0, *projection.window_prices[:2])
        priced = float(prices @ meter_kw) * window.step_h + self._fixed_cost
        return expected(projection.cost(usages)) - priced + self.demand_adjustment(bill)

    def demand_adjustment(self, bill: Bill) -> float:
        """What is added to the settled bill for a planner's own view of the peaks."""
        return 0.0

    def demand_cost(self, bill: Bill) -> float:
        return float(bill.demand_cost.sum())

    def billed(self, meter_kw: Floats) -> Bill:
        """The bill so far, and then these readings."""
        prices = Prices(*(each[: len(meter_kw)] for each in self._window.prices))
        return self._window.measured.bill.after(meter_kw, prices)
