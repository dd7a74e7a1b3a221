"""Shedding that has no stated value is free in the bill, so it must never win a ranking."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

Summary = Mapping[str, Any]
Key = TypeVar("Key")

VALUE_IT = "To count shed load in the bill, give the loads a `lost_load_cost_per_kwh`."


def unvalued_kwh(summary: Summary) -> float:
    """A summary of release 1 does not tell it from the rest, so there all shedding counts."""
    return float(summary.get("unvalued_shed_kwh", summary.get("unserved_kwh", 0.0)))


def sheds_more(summary: Summary, than_kwh: float) -> bool:
    rounding_kwh = 1e-6 * abs(summary.get("demand_kwh", 0.0)) + 1e-3
    return bool(unvalued_kwh(summary) - than_kwh > rounding_kwh)


def unranked(summaries: Mapping[Key, Summary]) -> dict[Key, float]:
    """Those that shed more without a value than another does, each with its kWh."""
    min_kwh = min(map(unvalued_kwh, summaries.values()), default=0.0)
    return {key: unvalued_kwh(each) for key, each in summaries.items() if sheds_more(each, min_kwh)}


def unranked_groups(groups: Sequence[Mapping[str, Any]]) -> dict[int, float]:
    """The same for a sweep's groups, by their position and their means across seeds."""
    return unranked(
        {
            at: {key: spread["mean"] for key, spread in group["metrics"].items()}
            for at, group in enumerate(groups)
        }
    )


def shed_text(kwh: float) -> str:
    return f"{kwh:z,.{3 if 1e-3 < kwh < 1 else 1}f} kWh"
