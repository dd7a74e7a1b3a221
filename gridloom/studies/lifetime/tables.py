"""The tables that `gridloom export` offers for a lifetime study."""

from functools import partial
from typing import Any

import pandas as pd

from gridloom.outputs.tables import Tables
from gridloom.studies import Summary

_YEARLY = ("year", "total_cost", "cost_without_batteries", "saving", "import_kwh", "unserved_kwh")
_BY_BATTERY = ("soh", "calendar_fade", "cycle_fade", "full_cycles", "discharge_kwh")


def _yearly_rows(study: Summary) -> list[dict[str, Any]]:
    return [
        {key: year[key] for key in _YEARLY}
        | {
            f"{name}.{key}": battery[key]
            for name, battery in year["batteries"].items()
            for key in _BY_BATTERY
            if key in battery
        }
        for year in study["years"]
    ]


def tables(study: Summary) -> Tables:
    health = [
        pd.DataFrame({"battery": name} | battery["health"])
        for name, battery in study["batteries"].items()
    ]
    optional = {
        "augmentations": study.get("augmentations"),
        "draws": (study.get("range") or {}).get("draws"),
    }
    return {
        "years": lambda: pd.DataFrame(_yearly_rows(study)).set_index("year"),
        "health": lambda: pd.concat(health, ignore_index=True),
        "replacements": lambda: pd.DataFrame(study["replacements"]),
        "wear_prices": lambda: pd.DataFrame(study["wear_prices"]),
        **{name: partial(pd.DataFrame, rows) for name, rows in optional.items() if rows},
    }
