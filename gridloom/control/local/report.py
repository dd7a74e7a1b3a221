"""What the plant's local control did in a run, and what that cost."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.control.local.interventions import INTERVENTIONS, acted, intervention_table
from gridloom.core.arrays import Floats
from gridloom.devices.base import Role
from gridloom.outputs.shedding import VALUE_IT, shed_text, unvalued_kwh
from gridloom.outputs.text.wording import counted, number
from gridloom.report import page
from gridloom.report.operation import MAX_LINES, flowing
from gridloom.report.page import Block, Table, Text
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline


def intervention_blocks(run: StoredRun) -> list[Block]:
    summary = run.summary
    if not (kinds := summary.get("local_control")):
        return []
    if not acted(summary):
        return [Text("Local control never had to step in."), *_timeline(run)]
    notes = dict.fromkeys(
        INTERVENTIONS[kind].valued for kind in kinds if INTERVENTIONS[kind].valued
    )
    table = Table("Interventions", *intervention_table(kinds, summary["currency"]), " ".join(notes))
    return [Text(_lead(summary)), table, *_timeline(run)]


def _lead(summary: Mapping[str, Any]) -> str:
    kinds = acted(summary)
    *deeds, last = (
        INTERVENTIONS[kind].deed.format(
            kwh=f"{number(each['energy_kwh'], 1)} kWh", steps=counted(each["steps"], "step")
        )
        for kind, each in kinds.items()
    )
    text = f"Local control {', '.join(deeds)}{' and ' * bool(deeds)}{last}."
    if abs(cost := sum(each["cost"] or 0.0 for each in kinds.values())) >= 0.005:
        amount = f"{'cost' if cost > 0 else 'saved'} {number(abs(cost))} {summary['currency']}"
        text += f" That {amount}, which is already in the bill."
    if "shedding" in kinds and (free_kwh := unvalued_kwh(summary)) > 1e-3:
        text += f" Of the shed load, {shed_text(free_kwh)} have no stated value. {VALUE_IT}"
    return text


def _timeline(run: StoredRun) -> list[Timeline]:
    generators, flexible = run.names("generators"), run.of_role(Role.FLEXIBLE)
    consumers = [*run.names("loads"), *flexible, "grid"]
    called_kw: Floats = np.zeros(run.time.steps)
    for name in generators:
        called_kw += run.column(f"{name}.p_kw") * run.column(f"{name}.auto_running")

    def line(kind: str, values: Floats, colour: str) -> Line:
        return Line(INTERVENTIONS[kind].label, values, colour)

    supply = flowing(
        line("auto_start", called_kw, page.BLUE),
        line("deferral", run.total(flexible, "deferred_kw"), page.GREEN),
        line("shedding", run.total(consumers, "unserved_kw"), page.RED),
    )
    held_back = flowing(
        line("export_limit", run.column("meter.curtailed_kw"), page.ORANGE),
        line("inverters", run.column("grid.inverters_kw"), page.SKY),
        line("protection", run.column("grid.protection_kw"), page.PINK),
    )
    moves = flowing(
        Line("Active, kW", run.column("grid.redispatch_kw"), page.GREEN),
        Line("Reactive, kvar", run.column("grid.redispatch_kvar"), page.INK, dashed=True),
    )
    flags = flowing(
        line("takeover", run.column("meter.taken_over"), page.INK),
        line("failed_start", run.total(generators, "failed_start"), page.RED),
    )
    tanks = [name for name, unit in run.summary["generators"].items() if "fuel_left_l" in unit]
    fuel = [
        Line(name, run.column(f"{name}.fuel_l"), colour, at_end=True)
        for name, colour in zip(tanks[:MAX_LINES], page.PALETTE, strict=False)
    ]
    panels = [
        Panel("Supply and demand", "kW", supply),
        Panel("PV and wind", "kW", held_back),
        Panel(INTERVENTIONS["redispatch"].label, "kW and kvar", moves),
        Panel("Faults", "1 while it holds", flags, height_px=110),
        Panel("Fuel in the tank", "litres", fuel),
    ]
    panels = [panel for panel in panels if panel.lines]
    acts = [each.values > 1e-3 for each in (*supply, *held_back, *moves, *flags)]
    marks = {"First intervention": int(np.any(acts, axis=0).argmax())} if acts else {}
    return [Timeline(run.time, panels, marks)] if panels else []
