"""All money and CO2 of a run, month by month: the bill, and what the devices cost to operate."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.tariff.bill import Bill


class Accounts:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._bill = Bill(site.tariff, site.time)
        months = len(site.time.months)
        self._operating_cost = {device.name: np.zeros(months) for device in site.devices}
        self._generated_co2_kg = np.zeros(months)
        self._states = {device.name: device.initial_readings() for device in site.devices}

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        """Book the next steps."""
        site, step_h, start = self._site, self._site.time.step_h, self._bill.steps
        self._bill.add(series["meter.p_kw"])
        steps = slice(start, self._bill.steps)
        month, weights = site.time.month[steps], site.time.weights(steps)
        for device, cost_per_kwh in zip(site.devices, site.unserved_cost_per_kwh, strict=False):
            if cost_per_kwh > 0 and (name := f"{device.name}.unserved_kw") in series:
                np.add.at(
                    self._operating_cost[device.name],
                    month,
                    series[name] * cost_per_kwh * step_h * weights,
                )
        for device in site.devices:
            state = self._states[device.name]
            np.add.at(
                self._operating_cost[device.name],
                month,
                device.operating_cost(series, state, step_h) * weights,
            )
            np.add.at(self._generated_co2_kg, month, device.co2_kg(series, step_h) * weights)
            state |= {
                key: series[name][-1] for key in state if (name := f"{device.name}.{key}") in series
            }

    def copy(self) -> "Accounts":
        other = copy.copy(self)
        other._bill, other._generated_co2_kg = self._bill.copy(), self._generated_co2_kg.copy()
        other._operating_cost, other._states = copy.deepcopy((self._operating_cost, self._states))
        return other

    @property
    def steps(self) -> int:
        return self._bill.steps

    @property
    def total_cost(self) -> float:
        return float(self.by_month()["total_cost"].sum())

    def by_month(self) -> dict[str, Floats]:
        bill, parts = self._bill, self._bill.settled()
        co2_kg = bill.co2_kg + self._generated_co2_kg
        costs = {
            **{key: parts[key] for key in ("energy_cost", "demand_cost", "fixed_cost")},
            "operating_cost": sum(self._operating_cost.values(), np.zeros_like(co2_kg)),
            "co2_cost": co2_kg * self._site.tariff.co2_price_per_kg,
        }
        return {
            "total_cost": sum(costs.values(), -parts["export_revenue"]),
            **costs,
            "export_revenue": parts["export_revenue"],
            "import_kwh": bill.import_kwh,
            "export_kwh": bill.export_kwh,
            "peak_import_kw": bill.peak_import_kw,
            "co2_kg": co2_kg,
        }

    def statements(self) -> dict[str, dict[str, Any]]:
        """Each month that has begun, with the demand that each charge billed."""
        monthly, charges = self.by_month(), self._site.tariff.demand_charges
        monthly |= self._bill.settled()
        return {
            str(self._site.time.months[month]): {
                **{key: float(values[month]) for key, values in monthly.items()},
                "billed_demand_kw": {
                    charge.name: float(self._bill.billed_kw(row, month))
                    for row, charge in enumerate(charges)
                },
            }
            for month in range(self._bill.months_begun)
        }

    def device_costs(self) -> dict[str, float]:
        return {
            name: float(cost.sum()) for name, cost in self._operating_cost.items() if cost.any()
        }
