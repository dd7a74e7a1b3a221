"""The tables that `gridloom export` offers for a sizing study."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from gridloom.outputs.tables import Tables
from gridloom.studies import Summary

_SIZES = ("capacity_kwh", "power_kw", "pv_kw")
_FIGURES = (
    *("net_benefit", "investment", "annuity", "lifetime_investment", "fixed_om", "variable_om"),
    *("energy_saving", "demand_saving", "other_saving", "delta1", "delta2", "payback_years"),
    *("net_present_value", "pv_used_share", "status", "gap"),
)


def tables(study: Summary) -> Tables:
    chosen = {"design": "chosen"} | {key: study[key] for key in (*_SIZES, *_FIGURES)}
    placements = [
        {"design": " + ".join(row["sites"])} | {key: row.get(key) for key in (*_SIZES, *_FIGURES)}
        for row in study["placements"]
    ]
    whole, verified = study["whole_series"] or study, study["verification"] or {}
    months = [
        {
            "month": month,
            "demand_before_kw": kw,
            "defend_demand_kw": study["defend_demand_kw"][month],
        }
        for month, kw in whole["before"]["monthly_demand_kw"].items()
    ]
    bills = [{"bill": key} | study[key] for key in ("before", "after")]
    return {
        "designs": lambda: _table([chosen, *placements]).set_index("design"),
        "bills": lambda: _table(bills),
        "months": lambda: _table(months),
        "returns": lambda: _table(study["returns"]),
        "typical_days": lambda: _table(study["typical_days"]),
        "verified_sizes": lambda: _table(verified.get("sizes", [])),
        "verified_years": lambda: _table(verified.get("years", [])),
    }


def _table(records: Iterable[Summary]) -> pd.DataFrame:
    """Sizes get a column for each candidate, and whatever else is nested is left out."""
    rows = []
    for record in records:
        row: dict[str, Any] = {}
        for key, value in record.items():
            if key in _SIZES:
                row |= {f"{key}.{name}": size for name, size in (value or {}).items()}
            elif not isinstance(value, dict | list):
                row[key] = value
        rows.append(row)
    return pd.DataFrame(rows)
