"""Real time and remote devices in a run's printed summary."""

from collections.abc import Mapping
from typing import Any


def live_warnings(summary: Mapping[str, Any]) -> list[str]:
    realtime = summary.get("realtime", {})
    counted = {
        "overruns": "step{s} ended after the next was due",
        "held_steps": "step{s} kept earlier setpoints, since the controller was still deciding",
        "reversions": "command{s} of a client timed out and reverted",
        "refused_requests": "Modbus request{s} had to be refused",
    }
    notes = [
        f"{count:,} {text.format(s='s' * (count > 1))}."
        for key, text in counted.items()
        if (count := realtime.get(key))
    ]
    return notes + [
        f"{name} could not be read in {count:,} step{'s' * (count > 1)}, "
        "where its power and charge are estimates."
        for name, remote in summary.get("remote", {}).items()
        if (count := remote["stale_steps"])
    ]


def live_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    if (realtime := summary.get("realtime")) is None:
        return []
    lags = {"Lag, 99th percentile": "lag_p99_s", "Lag, worst": "lag_max_s"}
    return [
        ("A step on the wall clock", f"{1000 * realtime['step_wall_s']:,.1f}", "ms"),
        *((label, f"{1000 * realtime[key]:,.1f}", "ms") for label, key in lags.items()),
        *(
            (f"Clients commanded {name}", f"{count:,}", "steps")
            for name, count in realtime.get("commanded_steps", {}).items()
            if count
        ),
    ]
