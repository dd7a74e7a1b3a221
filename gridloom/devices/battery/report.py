"""A run's ageing, its modules and its heat."""

import numpy as np

from gridloom.devices.battery.ageing import charts as health
from gridloom.devices.battery.ageing import rainflow
from gridloom.outputs.text.wording import number, percent
from gridloom.report import page
from gridloom.report.operation import largest_batteries
from gridloom.report.page import Block, Table
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline

_MAX_POINTS = 400


def blocks(run: StoredRun) -> list[Block]:
    found: list[Block] = []
    panels = []
    for name in largest_batteries(run):
        figures, spec = run.summary["batteries"][name], run.scenario["batteries"][name]
        if "calendar_fade" in figures:
            found += _wear(run, name)
        if "calendar_fade" in figures and "worst_soh" in figures:
            found.append(
                health.modules(
                    f"{name}: modules at the end", run.last_of_modules(name, "soh").tolist()
                )
            )
        if "heat" in spec:
            lines = [Line("Mean", run.column(f"{name}.temperature_c"), page.BLUE)]
            if "worst_soh" in figures:
                lines.append(
                    Line("Hottest module", run.most_of_modules(name, "temperature_c"), page.RED)
                )
            panels.append(Panel(f"{name}: temperature", "°C", lines))
    return [*found, *([Timeline(run.time, panels)] if panels else [])]


def _wear(run: StoredRun, name: str) -> list[Block]:
    time, spec = run.time, run.scenario["batteries"][name]
    booked = time.day_edges[1:]
    edges = np.union1d(booked[:: len(booked) // _MAX_POINTS + 1], [0, time.steps])
    series = {
        key: np.append(new, run.column(f"{name}.{key}"))[edges]
        for key, new in (("soh", 1.0), ("calendar_fade", 0.0))
    }
    times = [run.when(edge) for edge in edges]
    soc = np.append(spec["soc_initial"], run.column(f"{name}.soc"))
    return [
        health.by_cause(
            f"{name}: capacity lost", times, {"type": "date"}, series, spec["end_of_life_soh"]
        ),
        health.depths(f"{name}: depth of cycles", rainflow.cycles_by_depth(soc).tolist()),
    ]


def flows(run: StoredRun) -> list[Block]:
    summary, uses = run.summary, ("load", "storage", "export")
    sources = {
        "pv": "PV",
        "wind": "Wind",
        "generators": "Generators",
        "storage": "Storage",
        "grid": "Grid",
    }
    kwh = {
        label: [summary["flows_kwh"].get(f"{key}_to_{use}") for use in uses]
        for key, label in sources.items()
    }
    rows = [
        [label, *(number(each, 0) for each in row)]
        for label, row in kwh.items()
        if sum(filter(None, row)) > 1e-3
    ]
    note = (
        f"Of what load and storage took, {percent(summary['renewable_share'])} came from PV and "
        f"wind and {percent(summary['grid_reliance'])} from the grid."
    )
    headers = ["From", *(f"To {use}, kWh" for use in uses)]
    return [Table("Where the energy went", headers, rows, note)] if len(rows) > 1 else []
