"""The pages of a run in real time."""

from collections.abc import Mapping
from typing import Any

from gridloom.outputs.text.wording import number, percent
from gridloom.report import page
from gridloom.report.operation import MAX_LINES
from gridloom.report.page import Block, Table, Text, Tile, Tiles
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline


def realtime_blocks(run: StoredRun) -> list[Block]:
    if (realtime := run.summary.get("realtime")) is None:
        return []
    remote = run.summary.get("remote", {})
    stale = {name: each["stale_steps"] for name, each in remote.items()}
    missed = {
        name: count for name, each in remote.items() if (count := each.get("off_setpoint_steps"))
    }
    commanded = {
        name: count for name, count in realtime.get("commanded_steps", {}).items() if count
    }
    lag_ms, step_ms = 1000 * run.column("realtime.lag_s"), 1000 * realtime["step_wall_s"]
    limits = [step_ms] if lag_ms.max() > step_ms / 2 else []
    panels = [Panel("Lag", "ms", [Line("Lag", lag_ms, page.BLUE)], limits)]
    for name in [name for name in remote if name in run.summary["batteries"]][:MAX_LINES]:
        lines = [
            Line("Measured", run.column(f"{name}.p_kw"), page.SKY),
            Line("Sent", run.column(f"{name}.sent_kw"), page.INK, dashed=True, banded=False),
        ]
        panels.append(Panel(f"{name}, remote", "kW", lines))
    flags = {f"{name} stale": f"{name}.stale" for name, count in stale.items() if count}
    flags |= {f"{name} off its setpoint": f"{name}.off_setpoint" for name in missed}
    flags |= {"Setpoints held": "realtime.held"} if realtime["held_steps"] else {}
    flags |= {f"{name} commanded": f"{name}.commanded" for name in commanded}
    if flags:
        shown = zip(flags.items(), page.PALETTE, strict=False)
        lines = [Line(label, run.column(name), colour) for (label, name), colour in shown]
        panels.append(Panel("States", "share of steps", lines, height_px=110))

    states = {
        "Commanded by a client": commanded,
        "Remote, and stale": stale,
        "Remote, and off its setpoint": missed,
    }
    rows = [
        [name, state, f"{count:,}", percent(count / run.summary["steps"])]
        for state, counts in states.items()
        for name, count in counts.items()
    ]
    lead = (
        f"The run went at {realtime['speed']:,g}× the wall clock, so a step lasted "
        f"{number(step_ms, 1)} ms. Its lag is the time from when it was due until it was done."
    )
    return [
        Text(lead),
        Tiles(_tiles(realtime)),
        Timeline(run.time, panels, {"Worst lag": int(lag_ms.argmax())}),
        *[Table("Devices", ["Device", "State", "Steps", "Share"], rows, text_columns=2)]
        * bool(rows),
    ]


def _tiles(realtime: Mapping[str, Any]) -> list[Tile]:
    def lag(label: str, key: str) -> Tile:
        note = f"{percent(realtime[key] / realtime['step_wall_s'])} of a step"
        return Tile(label, number(1000 * realtime[key], 1), "ms", note)

    counts = {
        "overruns": "Overruns",
        "held_steps": "Steps on held setpoints",
        "reversions": "Reversions",
        "refused_requests": "Refused requests",
    }
    return [
        lag("Lag, 99th percentile", "lag_p99_s"),
        lag("Worst lag", "lag_max_s"),
        lag("Drift", "drift_s"),
        *(
            Tile(label, f"{realtime[key]:,}", alarming=realtime[key] > 0)
            for key, label in counts.items()
            if key in realtime
        ),
    ]
