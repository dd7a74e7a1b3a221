"""What the summary says of budgets: each period's use against its allowance."""

from collections.abc import Mapping
from typing import Any

from gridloom.core.site import Site
from gridloom.devices.base import SeriesByName
from gridloom.outputs.book import TextTable

_UNITS = {
    "cycles": "cycles",
    "discharge_kwh": "kWh",
    "energy_kwh": "kWh",
    "fuel_l": "l",
    "running_h": "h",
}
_ROUNDING = 1e-6  # of an allowance


class BudgetBook:
    def __init__(self, site: Site) -> None:
        self._time, self._steps = site.time, 0
        self._budgets = {each.name: each.budget for each in site.budgeted if each.budget}
        self._left: dict[str, dict[int, float]] = {name: {} for name in self._budgets}

    def add(self, series: SeriesByName) -> None:
        start, self._steps = self._steps, self._steps + len(series["meter.p_kw"])
        for name, budget in self._budgets.items():
            for period in range(budget.period(start), budget.period(self._steps - 1) + 1):
                last = min(budget.edges[period + 1], self._steps) - 1 - start
                self._left[name][period] = float(series[f"{name}.budget_left"][last])

    def figures(self) -> dict[str, Any]:
        rows = [
            {
                "device": name,
                "start": self._time.label(budget.edges[period]),
                "quantity": budget.quantity,
                "allowed": budget.allowances[period],
                "used": budget.allowances[period] * (1 - left),
                "excess": budget.allowances[period] * -left if left < -_ROUNDING else 0.0,
            }
            for name, budget in self._budgets.items()
            for period, left in self._left[name].items()
        ]
        return {"budgets": rows} if self._budgets else {}


def _amount(row: Mapping[str, Any], key: str) -> str:
    return f"{row[key]:,.{1 if row[key] >= 10 or not row[key] else 2}f} {_UNITS[row['quantity']]}"


def budget_table(summary: Mapping[str, Any]) -> TextTable:
    return ["Budget of", "From", "Allowed", "Used", "Excess"], [
        [
            *(row["device"], row["start"][:10], _amount(row, "allowed"), _amount(row, "used")),
            _amount(row, "excess") if row["excess"] else "none",
        ]
        for row in summary["budgets"]
    ]


def budget_warnings(summary: Mapping[str, Any]) -> list[str]:
    return [
        f"{row['device']} exceeded its budget of {_amount(row, 'allowed')} from "
        f"{row['start'][:10]} by {_amount(row, 'excess')}, because the site needed its power or it "
        "could not stop in time."
        for row in summary.get("budgets", ())
        if row["excess"]
    ]
