"""One battery through the years: its health, its end of life, and what it costs."""

import math
from typing import Any

import numpy as np

from gridloom.core.finance import discounted
from gridloom.devices.battery.ageing import rainflow
from gridloom.devices.battery.ageing.model import lives
from gridloom.devices.battery.model import Battery
from gridloom.studies.lifetime.years import BatteryYear

_SAMPLES_A_YEAR = 24


class Life:
    def __init__(self, battery: Battery, investment_per_kwh: float | None, interest: float) -> None:
        self._battery, self._interest = battery, interest
        self._replacement = battery.replacement_cost_per_kwh * battery.capacity_kwh
        self.investment = (
            self._replacement
            if investment_per_kwh is None
            else investment_per_kwh * battery.capacity_kwh
        )
        self._years = 0
        self._replaced_at: list[float] = []
        self._present = dict.fromkeys(("discharge_kwh", "charging_cost", "operating_cost"), 0.0)
        self._health: dict[str, list[float]] = {
            "elapsed_years": [0.0],
            "soh": [1.0],
            "calendar_fade": [0.0],
            "resistance_growth": [0.0],
        }
        self._temperatures_c: list[float] = []
        self._cycles = np.zeros(10)
        self._modules: list[list[float]] = []

    def add(self, year: BatteryYear, summary: dict[str, Any]) -> None:
        name, soh, before = self._battery.name, year.series["soh"], self._years
        self._years, self._end = before + 1, year.end
        self._replaced_at += [at for at, _ in year.replaced]
        flows = {
            "discharge_kwh": summary["batteries"][name]["discharge_kwh"],
            "charging_cost": year.charging_cost,
            "operating_cost": summary["operating_costs"].get(name, 0.0),
        }
        for key, flow in flows.items():
            self._present[key] += discounted(flow, self._interest, self._years)
        edges = np.linspace(0, len(soh), _SAMPLES_A_YEAR + 1).astype(int)
        rises = np.flatnonzero(np.diff(soh) > 1e-12)
        samples = np.union1d(edges[1:] - 1, [*rises, *rises + 1]).astype(int)
        self._health["elapsed_years"] += (before + (samples + 1) / len(soh)).round(5).tolist()
        for key in ("soh", "calendar_fade", "resistance_growth"):
            self._health[key] += year.series.get(key, 0 * soh)[samples].round(6).tolist()
        if "temperature_c" in year.series:
            sums = np.add.reduceat(year.series["temperature_c"], edges[:-1])
            self._temperatures_c += (sums / np.diff(edges)).round(2).tolist()
        self._cycles += rainflow.cycles_by_depth(year.series["soc"])
        if len(year.end.soc) > 1:
            self._modules.append(year.end.damage.soh.round(6).tolist())

    @property
    def replacement_cost(self) -> float:
        return math.fsum(
            discounted(self._replacement, self._interest, at) for at in self._replaced_at
        )

    @property
    def residual_value(self) -> float:
        """The share of its years that the last battery has left. Fade would understate that."""
        paid = self._replacement if self._replaced_at else self.investment
        return discounted(paid * max(1 - 1 / self._lives, 0.0), self._interest, self._years)

    def figures(self) -> dict[str, Any]:
        life_years = self._replaced_at[0] if self._replaced_at else self._years * self._lives
        delivered_kwh, present = self._present["discharge_kwh"], self._present
        owning = self.investment + self.replacement_cost - self.residual_value
        costs = {
            "cost_per_kwh": owning + present["operating_cost"] + present["charging_cost"],
            "owning_cost_per_kwh": owning,
        }
        return {
            "years_to_end_of_life": life_years if math.isfinite(life_years) else None,
            "extrapolated": not self._replaced_at,
            "end_of_life_soh": self._battery.end_of_life_soh,
            "replacement_count": len(self._replaced_at),
            "investment": self.investment,
            **{
                key: cost / delivered_kwh if delivered_kwh > 1e-6 else None
                for key, cost in costs.items()
            },
            "health": self._health,
            "temperature_c": self._temperatures_c,
            "cycles_by_depth": self._cycles.tolist(),
            "module_soh": self._modules,
        }

    @property
    def _lives(self) -> float:
        """The last battery's whole life, as a multiple of its age."""
        battery, damage = self._battery, self._end.damage
        if battery.ageing is None:
            return math.inf
        fades = float(damage.calendar[0].mean()), float(damage.cycles[0].mean())
        return lives(battery.ageing, *fades, 1 - battery.end_of_life_soh)
