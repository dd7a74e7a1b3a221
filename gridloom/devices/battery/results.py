"""What the summary says of a battery: its energy, its wear, and how its modules differ."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.base import SeriesByName
from gridloom.devices.battery.ageing.laws import Tested, Throughput
from gridloom.devices.battery.ageing.model import hours_outside
from gridloom.devices.battery.model import Battery, inverter_kw
from gridloom.outputs.book import Book, TextTable
from gridloom.outputs.text.wording import untested_warnings


class BatteryTotals:
    def __init__(self, battery: Battery, step_h: float) -> None:
        self._battery, self._step_h = battery, step_h
        self._sums: Counter[str] = Counter()
        self._outside_h: Counter[str] = Counter()
        self._module_soc, self._module_soh = battery.start.soc, battery.start.damage.soh
        self._soc, self._soh = battery.start_soc, battery.start_soh
        self._calendar_fade = float(battery.start.damage.calendar[0].mean())
        self._growth = float(battery.start.damage.resistance_growth.mean())
        self._hottest_c, self._steps = -np.inf, 0

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        battery, sums = self._battery, dict[str, Any]()

        def own(quantity: str, otherwise: Any = None) -> Any:
            return series.get(f"{battery.name}.{quantity}", otherwise)

        p_kw, soc, soh = inverter_kw(battery, series), own("soc"), own("soh")
        module_soc = np.vstack([self._module_soc, own("module_soc", soc[:, None])]).T
        cell_c = own("module_temperature_c", own("temperature_c", battery.temperature_c))
        sums["charge_kw"], sums["discharge_kw"] = np.maximum(-p_kw, 0.0), np.maximum(p_kw, 0.0)
        sums["fade"] = np.maximum(-np.diff(soh, prepend=self._soh), 0.0)  # a replacement is a rise
        if battery.pack is not None:
            sums |= {key: own(key) for key in ("lost_kw", "auxiliary_kw", "temperature_c")}
            self._hottest_c = max(self._hottest_c, float(cell_c.max()))
            if (bms := battery.pack.bms) is not None:
                shares = bms.shares_at(cell_c.reshape(len(soc), -1)).min(axis=2)
                rated_kw = np.array([[battery.charge_kw], [battery.discharge_kw]])
                sums["derated"] = (shares * battery.power_kw < rated_kw).any(axis=0)
        if isinstance(battery.ageing, Throughput):
            sums["moved_soc"] = np.abs(np.diff(module_soc)).mean(axis=0)
        self._sums.update({key: float(values.sum()) for key, values in sums.items()})
        if battery.ageing is not None:
            tested = battery.ageing.tested
            self._outside_h.update(
                hours_outside(tested, module_soc, self._step_h, np.transpose(cell_c))
            )
            self._calendar_fade = float(own("calendar_fade", [0.0])[-1])
            self._growth = float(own("resistance_growth", [0.0])[-1])
        self._module_soc, self._module_soh = module_soc[:, -1], own("module_soh", soh[:, None])[-1]
        self._soc, self._soh = float(soc[-1]), float(soh[-1])
        self._steps += len(soc)

    @property
    def ageing_cost(self) -> float:
        return self._battery.ageing_cost(1 - self._sums["fade"])

    def figures(self) -> dict[str, Any]:
        battery, sums, step_h = self._battery, self._sums, self._step_h
        charge_kwh, discharge_kwh = step_h * sums["charge_kw"], step_h * sums["discharge_kw"]
        moved_kwh = (
            charge_kwh * battery.charge_efficiency + discharge_kwh / battery.discharge_efficiency
        )
        figures: dict[str, Any] = {
            "soh": self._soh,
            "soc": self._soc,
            "charge_kwh": charge_kwh,
            "discharge_kwh": discharge_kwh,
            "full_cycles": moved_kwh / (2 * battery.capacity_kwh),
            "ageing_cost": self.ageing_cost,
        }
        if battery.ageing is not None:
            figures |= {
                "life_used": battery.life_used(1 - sums["fade"]),
                "calendar_fade": self._calendar_fade,
                "cycle_fade": max(1 - self._soh - self._calendar_fade, 0.0),
                "resistance_growth": self._growth,
                "untested_h": {
                    key: float(self._outside_h[key]) for key in ("any", *Tested._fields)
                },
            }
        if isinstance(battery.ageing, Throughput):
            figures["life_used_bound"] = Throughput.PER_SOC * sums["moved_soc"]
        if battery.pack is not None and self._steps:
            figures |= {
                "lost_kwh": step_h * sums["lost_kw"],
                "auxiliary_kwh": step_h * sums["auxiliary_kw"],
                "mean_temperature_c": sums["temperature_c"] / self._steps,
                "max_temperature_c": self._hottest_c,
            }
        if sums["derated"]:
            figures["derated_h"] = step_h * sums["derated"]
        if len(self._module_soh) > 1:
            worst = int(self._module_soh.argmin())
            figures |= {"worst_module": worst + 1, "worst_soh": float(self._module_soh[worst])}
        return figures


class BatteryBook(Book):
    def __init__(self, site: Site, devices: Sequence[Battery]) -> None:
        self._totals = {each.name: BatteryTotals(each, site.time.step_h) for each in devices}

    def add(self, series: SeriesByName) -> None:
        for totals in self._totals.values():
            totals.add(series)
        self.ageing_cost = math.fsum(each.ageing_cost for each in self._totals.values())

    def figures(self) -> dict[str, Any]:
        return {"batteries": {name: totals.figures() for name, totals in self._totals.items()}}

    @staticmethod
    def warnings(summary: Mapping[str, Any]) -> list[str]:
        return [
            warning
            for name, battery in summary["batteries"].items()
            for warning in untested_warnings(name, battery.get("untested_h", {}))
        ] + [
            f"{name} was so cold or hot for {hours:,.0f} h that its battery management lowered "
            "its power limits. They are set under `bms`."
            for name, battery in summary["batteries"].items()
            if (hours := battery.get("derated_h", 0.0)) > 0.5
        ]

    @staticmethod
    def tables(summary: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
        return {
            "batteries": [{"battery": name} | each for name, each in summary["batteries"].items()]
        }

    @staticmethod
    def terminal_table(summary: Mapping[str, Any]) -> TextTable | None:
        batteries = summary["batteries"]
        columns = {
            "soh": ("Health", "{soh:.2%}"),
            "calendar_fade": ("Lost to time", "{calendar_fade:.2%}"),
            "cycle_fade": ("Lost to cycles", "{cycle_fade:.2%}"),
            "worst_soh": ("Worst module", "no. {worst_module}: {worst_soh:.2%}"),
            "full_cycles": ("Full cycles", "{full_cycles:,.1f}"),
            "soc": ("Final charge", "{soc:.0%}"),
        }
        shown = [key for key in columns if any(key in battery for battery in batteries.values())]
        rows = [
            [
                name,
                *(
                    columns[key][1].format(**each).replace("%", " %") if key in each else ""
                    for key in shown
                ),
            ]
            for name, each in batteries.items()
        ]
        return (["Battery", *(columns[key][0] for key in shown)], rows) if rows else None
