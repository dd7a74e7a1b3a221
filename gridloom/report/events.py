"""A run's events."""

from collections.abc import Mapping
from typing import Any

from gridloom.outputs.text.wording import EVENTS_OVERLAP, event_table, number
from gridloom.report.page import Block, Table


def blocks(summary: Mapping[str, Any]) -> list[Block]:
    if "events" not in summary:
        return []
    headers = ["Event", "Type", "Start", "Hours", "Unserved, kWh", "Hours survived"]
    rows = [
        [each["name"], each["type"], each["start"][:19]]
        + [number(each[key], 2) for key in ("duration_h", "unserved_kwh", "survived_h")]
        for each in summary["events"]
    ]
    note = f"A site survives until the first step in which firm demand is shed. {EVENTS_OVERLAP}"
    totals = event_table(summary)
    episodes = Table("Each episode", headers, rows, note if rows else "None happened.", 3)
    return [Table("In all", *totals), episodes] if len(totals[1]) < len(rows) else [episodes]
