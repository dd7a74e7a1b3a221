"""Figures and names as pages, terminals and warnings write them."""

import json
import math
from collections.abc import Mapping
from typing import Any

MISSING = "–"
EVENTS_OVERLAP = "Each event counts all that was shed while it lasted, whatever the cause."
FORESIGHT_FLATTERS = (
    "No real site can do that, and it flatters the bill and the peaks, since no load or cloud "
    "comes as a full surprise. For a real forecast, set `controller.forecast` to `fitted`."
)
BILL_PARTS = {
    "energy_cost": "Imported energy",
    "demand_cost": "Demand charges",
    "fixed_cost": "Fixed charges",
    "operating_cost": "Fuel and operation",
    "co2_cost": "Price of CO2",
    "export_revenue": "Exports",
}


def number(value: float | None, decimals: int | None = None) -> str:
    """By default with two decimals, and with none from a thousand."""
    if value is None or not math.isfinite(value):
        return MISSING
    if decimals is None:
        decimals = decimals_for(value)
    return f"{value:z,.{decimals}f}".replace("-", "\N{MINUS SIGN}")


def decimals_for(*values: float | None) -> int:
    """One count of decimals for figures that stand together."""
    return 0 if any(abs(value or 0) >= 1000 for value in values) else 2


def percent(fraction: float | None, decimals: int = 1) -> str:
    return MISSING if fraction is None else f"{number(100 * fraction, decimals)}\N{NBSP}%"


def margin(spread: Mapping[str, Any]) -> float | None:
    """What follows the ± of a mean, if it has an interval."""
    return None if spread.get("high") is None else spread["high"] - spread["mean"]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: list[str], at_most: int = 5) -> str:
    more = len(names) - at_most
    return ", ".join(names[:at_most]) + f" and {more:,} more" * (more > 0)


def spell(value: Any) -> str:
    """A key's value, as a scenario file could have it."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def shortened(name: str, letters: int = 28) -> str:
    """For an axis or a legend, where a long name would squeeze the plot."""
    return name if len(name) <= letters else f"{name[: letters - 1]}…"


def bus_label(name: str) -> str:
    return name if name.lower().startswith("bus") else f"Bus {name}"


def signed_part(costs: Mapping[str, Any], part: str) -> float:
    """What a part adds to the bill."""
    return -costs[part] if part == "export_revenue" else costs[part]


def period(summary: Mapping[str, Any]) -> str:
    start, end = (summary[key][:16].removesuffix(" 00:00") for key in ("start", "end"))
    return f"{start} to {end}"


def foresight_note(summary: Mapping[str, Any]) -> str:
    """For a run whose forecast `reads_ahead`."""
    return f"The forecast `{summary['forecast']}` reads the future. {FORESIGHT_FLATTERS}"


def history_label(summary: Mapping[str, Any]) -> str:
    """The past that a run was given. It is empty if none could matter, or for release 1."""
    if not (hours := summary.get("history_h")):
        learns = hours is not None and summary["forecast"] and not summary["reads_ahead"]
        return "none" if learns else ""
    return f"{hours:g} h" if hours % 24 else counted(round(hours / 24), "day")


def event_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """One row for all episodes of an event."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for episode in summary["events"]:
        by_name.setdefault(episode["name"], []).append(episode)
    rows = []
    for name, episodes in by_name.items():
        short_h = [
            each["survived_h"] for each in episodes if each["survived_h"] < each["duration_h"]
        ]
        rows.append(
            [
                name,
                f"{len(episodes):,}",
                f"{sum(each['duration_h'] for each in episodes):,.2f}",
                f"{abs(sum(each['unserved_kwh'] for each in episodes)):,.1f}",
                f"{min(short_h):,.2f}" if short_h else "all",
            ]
        )
    return ["Event", "Times", "Hours", "Unserved, kWh", "Least hours survived"], rows


_STRESSES = {"temperature_c": "temperature", "soc": "state of charge", "c_rate": "C-rate"}


def untested_warnings(name: str, hours: Mapping[str, float]) -> list[str]:
    """`hours` are those beyond each of the law's ranges, and beyond `any`."""
    if hours.get("any", 0.0) < 0.5:
        return []
    beyond = [label for key, label in _STRESSES.items() if hours.get(key, 0.0) >= 0.1]
    where = f" ({', '.join(beyond)})" * bool(beyond)
    return [
        f"{name} spent {hours['any']:,.0f} h outside the tested range of its ageing law"
        f"{where}, where the law may be wrong."
    ]


LONGEST_TESTED_LIFE_Y = 30


def beyond_tests_warning(subject: str) -> str:
    return (
        f"{subject} would last over {LONGEST_TESTED_LIFE_Y} years by its law. No test has run that "
        "long, so take it to mean only that this duty does not limit the life."
    )
