"""A run's batteries: their charge and health, their ageing, their modules and their heat."""

import numpy as np

from gridloom.devices.battery.ageing import charts, rainflow
from gridloom.outputs.text.wording import number, percent
from gridloom.report import page
from gridloom.report.operation import largest_batteries
from gridloom.report.page import Block, Section, Table, Text
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline

_MAX_POINTS = 400


def sections(run: StoredRun) -> list[Section]:
    return [Section("Charge and health", _storage(run)), Section("Ageing and heat", _ageing(run))]


def _ageing(run: StoredRun) -> list[Block]:
    found: list[Block] = []
    panels = []
    for name in largest_batteries(run):
        figures, spec = run.summary["batteries"][name], run.scenario["batteries"][name]
        if "calendar_fade" in figures:
            found += _wear(run, name)
        if "calendar_fade" in figures and "worst_soh" in figures:
            found.append(
                charts.modules(
                    f"{name}: modules at the end", run.last_of_modules(name, "soh").tolist()
                )
            )
        if "heat" in spec:
            lines = [Line("Mean", run.column(f"{name}.temperature_c"), page.BLUE)]
            if "worst_soh" in figures:
                lines.append(
                    Line("Hottest module", run.max_of_modules(name, "temperature_c"), page.RED)
                )
            panels.append(Panel(f"{name}: temperature", "°C", lines))
    return [*found, *([Timeline(run.time, panels)] if panels else [])]


def _wear(run: StoredRun, name: str) -> list[Block]:
    time, spec = run.time, run.scenario["batteries"][name]
    booked = time.day_edges[1:]
    edges = np.union1d(booked[:: len(booked) // _MAX_POINTS + 1], [0, time.steps])
    series = {key: run.column(f"{name}.{key}") for key in ("soh", "calendar_fade")}
    # A day's wear shows in its last step, so the first step tells how a used battery began.
    is_used = spec.get("soh_initial", 1) < 1
    series = {
        key: np.append(values[0] if is_used else float(key == "soh"), values)[edges]
        for key, values in series.items()
    }
    times = [run.when(edge) for edge in edges]
    soc = np.append(spec["soc_initial"], run.column(f"{name}.soc"))
    return [
        charts.by_cause(
            f"{name}: capacity lost", times, {"type": "date"}, series, spec["end_of_life_soh"]
        ),
        charts.depths(f"{name}: depth of cycles", rainflow.cycles_by_depth(soc).tolist()),
    ]


def _storage(run: StoredRun) -> list[Block]:
    specs, money = run.scenario["batteries"], run.summary["currency"]
    if not specs:
        return []
    drawn = largest_batteries(run)

    def lines(quantity: str) -> list[Line]:
        return [
            Line(name, 100 * run.column(f"{name}.{quantity}"), colour, at_end=True)
            for name, colour in zip(drawn, page.PALETTE, strict=False)
        ]

    panels = [Panel("Charge", "% of today's capacity", lines("soc"))]
    if any(battery["soh"] < 1 for battery in run.summary["batteries"].values()):
        panels.append(Panel("Health", "% of new capacity", lines("soh")))
    headers = ["Battery", "Health", "Full cycles", "Final charge"]
    headers += ["Capacity, kWh", "Charged, kWh", "Discharged, kWh"]
    priced = ["ageing_cost"] * bool(run.summary["ageing_cost"])
    headers += [f"Life used, {money}"] * len(priced)
    rows = [
        [
            name,
            percent(battery["soh"], 2),
            number(battery["full_cycles"], 1),
            percent(battery["soc"], 0),
            number(specs[name]["capacity_kwh"], 1),
            *(number(battery[key], 1) for key in ("charge_kwh", "discharge_kwh")),
            *(number(battery[key]) for key in priced),
        ]
        for name, battery in run.summary["batteries"].items()
    ]
    which = [Text(f"The {len(drawn)} largest of {len(specs)} batteries are drawn.")]
    return [
        *which * (len(drawn) < len(specs)),
        Timeline(run.time, panels),
        Table("Batteries at the end", headers, rows),
    ]
