"""The tables of a lifetime study, and of an aged trace."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

_YEARLY = ("year", "total_cost", "cost_without_batteries", "saving", "import_kwh", "unserved_kwh")
_BY_BATTERY = ("soh", "calendar_fade", "cycle_fade", "full_cycles", "discharge_kwh")


def _yearly_rows(study: Mapping[str, Any]) -> list[dict[str, Any]]:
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


def lifetime_tables(study: Mapping[str, Any]) -> dict[str, Callable[[], pd.DataFrame]]:
    health = [
        pd.DataFrame({"battery": name} | battery["health"])
        for name, battery in study["batteries"].items()
    ]
    return {
        "years": lambda: pd.DataFrame(_yearly_rows(study)).set_index("year"),
        "health": lambda: pd.concat(health, ignore_index=True),
        "replacements": lambda: pd.DataFrame(study["replacements"]),
        "wear_prices": lambda: pd.DataFrame(study["wear_prices"]),
    }


def ageing_tables(study: Mapping[str, Any]) -> dict[str, Callable[[], pd.DataFrame]]:
    health = pd.DataFrame(study["health"])
    times = pd.to_datetime(health.pop("time"), utc=True).dt.tz_convert(study["timezone"])
    return {"health": lambda: health.set_index(times)}
