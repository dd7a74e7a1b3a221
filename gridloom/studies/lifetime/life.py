"""One battery through the simulated years: its health, its dates, and what a kWh from it costs."""

import math
from typing import Any

import numpy as np

from gridloom.core.finance import discounted
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.model import Battery
from gridloom.studies.lifetime.ownership import Moment, Ownership, Purchase
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.studies.lifetime.year_book import BatteryYear, Year

_SAMPLES_A_YEAR = 24


class Life:
    def __init__(self, battery: Battery, keys: LifetimeSpec) -> None:
        self._battery, self._keys = battery, keys
        self.ownership = Ownership(battery, keys, battery.ageing)
        self._present = dict.fromkeys(("discharge_kwh", "charging_cost", "operating_cost"), 0.0)
        first = battery.start.damage
        self._health: dict[str, list[float]] = {
            "elapsed_years": [0.0],
            "soh": [battery.soh_initial],
            "calendar_fade": [round(float(first.calendar[0].mean()), 6)],
            "resistance_growth": [round(float(first.resistance_growth.mean()), 6)],
            "capacity_kwh": [battery.capacity_kwh * battery.soh_initial],
            "first_cells_soh": [battery.soh_initial],
        }
        self._times: dict[Moment, str] = {}
        self._temperatures_c: list[float] = []
        self._cycles = np.zeros(10)
        self._modules: list[list[float]] = []

    def add(self, year: Year) -> None:
        name, summary, owned = self._battery.name, year.summary, self.ownership
        own = self._last = year.batteries[name]
        owned.add(own.health)
        purchases = (each.when for each in (*owned.replacements, *owned.augmentations))
        for moment in filter(None, (*purchases, owned.warranty_missed, owned.hold_missed)):
            if moment not in self._times:
                self._times[moment] = year.time_of(moment.day)
        flows = {
            "discharge_kwh": summary["batteries"][name]["discharge_kwh"],
            "charging_cost": own.charging_cost,
            "operating_cost": summary["operating_costs"].get(name, 0.0),
        }
        for key, flow in flows.items():
            self._present[key] += discounted(flow, self._keys.interest, summary["year"])
        self._sample(own, summary["year"] - 1)
        self._cycles += rainflow.cycles_by_depth(own.series["soc"])
        if len(own.soc) > 1:
            self._modules.append(own.damages[0].soh.round(6).tolist())

    def listed(self, purchases: list[Purchase]) -> list[dict[str, Any]]:
        return [
            {"battery": self._battery.name, **self._dated(each.when)}
            | {"block": each.vintage, "capacity_kwh": each.capacity_kwh, "cost": each.cost}
            for each in purchases
        ]

    def figures(self) -> dict[str, Any]:
        battery, owned, present = self._battery, self.ownership, self._present
        delivered_kwh, life_years, owning = (
            present["discharge_kwh"],
            owned.life_years,
            owned.net_cost,
        )
        costs = {
            "cost_per_kwh": owning + present["operating_cost"] + present["charging_cost"],
            "owning_cost_per_kwh": owning,
        }
        augmentation, end = self._keys.augmentation.get(battery.name), self._last.health
        return {
            "years_to_end_of_life": life_years if math.isfinite(life_years) else None,
            "extrapolated": owned.first_replaced_at is None,
            "end_of_life_soh": battery.end_of_life_soh,
            "replacement_count": len(owned.replacements),
            "investment": owned.investment,
            **{
                key: cost / delivered_kwh if delivered_kwh > 1e-6 else None
                for key, cost in costs.items()
            },
            "warranty": [list(point) for point in self._keys.warranty.get(battery.name, [])],
            "warranty_missed": owned.warranty_missed and self._dated(owned.warranty_missed),
            "hold_kwh": augmentation and augmentation.hold_kwh,
            "hold_missed": owned.hold_missed and self._dated(owned.hold_missed),
            "lowest_capacity_kwh": owned.lowest_kwh,
            "block_soh": end.soh[:, -1].round(6).tolist(),
            "health": self._health,
            "temperature_c": self._temperatures_c,
            "cycles_by_depth": self._cycles.tolist(),
            "module_soh": self._modules,
        }

    def _dated(self, moment: Moment) -> dict[str, Any]:
        return {"time": self._times[moment], "elapsed_years": moment.elapsed_years}

    def _sample(self, year: BatteryYear, before: int) -> None:
        soh, health = year.series["soh"], year.health
        edges = np.linspace(0, len(soh), _SAMPLES_A_YEAR + 1).astype(int)
        rises = np.flatnonzero(np.diff(soh, prepend=self._health["soh"][-1]) > 1e-6)
        samples = np.union1d(edges[1:] - 1, [*rises[rises > 0] - 1, *rises]).astype(int)
        elapsed = (samples + 1) / len(soh)
        sampled = {key: year.series.get(key, 0 * soh)[samples] for key in self._health}
        sampled["capacity_kwh"] = health.capacity_kwh.sum() * soh[samples]
        sampled["first_cells_soh"] = health.soh[
            0, np.searchsorted(health.elapsed, elapsed + 1e-9) - 1
        ]
        sampled["elapsed_years"] = (before + elapsed).round(5)
        for key, values in sampled.items():
            self._health[key] += values.round(6).tolist()
        if "temperature_c" in year.series:
            sums = np.add.reduceat(year.series["temperature_c"], edges[:-1])
            self._temperatures_c += (sums / np.diff(edges)).round(2).tolist()
