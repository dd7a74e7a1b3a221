"""What the plant did: dispatch, its daily pattern, and where the energy went."""

import math
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.timegrid import DAY_S, HOUR_S, TimeGrid, wall_clock_s
from gridloom.devices.base import Role
from gridloom.outputs.text.wording import decimals_for, number, percent
from gridloom.report import page
from gridloom.report.page import Block, Chart, Table, axis
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline

MAX_LINES = 6
_MAX_HEAT_COLUMNS = 1100
_TRACE_KW = 1e-3
_GENERATOR_COLUMNS = {
    "auto_starts": "By itself",
    "failed_starts": "Failed starts",
    "fuel_used_l": "Fuel used, l",
    "fuel_left_l": "Fuel left, l",
}
_DIVERGING: list[list[Any]] = [
    [0, "#0b5a8f"],
    [0.25, "#74b3d8"],
    [0.5, "#f7f7f5"],
    [0.75, "#f0a868"],
    [1, "#a83800"],
]


def dispatch(run: StoredRun) -> list[Block]:
    renewables = run.names("pv", "wind")
    curtailed_kw = run.total(renewables, "available_kw") - run.total(renewables, "p_kw")

    site, marks = _site_panel(run)
    renewable = flowing(
        Line("PV", run.total(run.names("pv"), "p_kw"), page.ORANGE),
        Line("Wind", run.total(run.names("wind"), "p_kw"), page.SKY),
        Line("The network's own", run.column("grid.p_kw"), page.PINK),
        Line("Curtailed", curtailed_kw, page.RED, dashed=True),
    )
    stored = flowing(
        Line("All batteries", run.total(run.names("batteries"), "p_kw"), page.GREEN),
        Line("Fed back", run.total(run.of_role(Role.FLEXIBLE), "p_kw"), page.BLUE),
    )
    prices = flowing(
        Line("Import", run.column("meter.import_price"), page.INK),
        Line("Export", run.column("meter.export_price"), page.PINK),
        threshold=0.0,
    )
    panels = [
        site,
        Panel("Generation", "kW", renewable),
        Panel("Generators", "kW", _generator_lines(run)),
        Panel("Storage", "kW, discharge positive", stored),
        Panel("Price", f"{run.summary['currency']}/kWh", prices, height_px=110),
    ]
    timeline = Timeline(run.time, [panel for panel in panels if panel.lines], marks)
    return [timeline, *_generator_table(run)]


def _site_panel(run: StoredRun) -> tuple[Panel, dict[str, int]]:
    """Demand, the meter and its limits, with the steps that are worth a mark."""
    consumers = [*run.of_role(Role.LOAD, Role.FLEXIBLE), "grid"]
    island, meter_kw = run.scenario["connection"]["island"], run.column("meter.p_kw")
    demand_kw, unserved_kw = run.total(consumers, "demand_kw"), run.total(consumers, "unserved_kw")
    balance = [Line("Demand", demand_kw, page.GREY)]
    marks = {"Highest demand": int(demand_kw.argmax())}
    if not island:
        balance.append(Line("Meter", meter_kw, page.BLUE))
        marks = {"Peak import": int(meter_kw.argmax())}
    if unserved_kw.max() > _TRACE_KW:
        balance.append(Line("Unserved", unserved_kw, page.RED))
        marks["Most unserved"] = int(unserved_kw.argmax())
    limits, reach_kw = [], 1.5 * np.abs(meter_kw).max()
    for way, sign in (("import", 1), ("export", -1)):
        limit_kw = run.limit_kw(f"{way}_limit_kw")
        # A limit that is never approached would only flatten the lines.
        if limit_kw is None or limit_kw.min() > reach_kw:
            continue
        if np.ptp(limit_kw) == 0:
            limits.append(sign * float(limit_kw[0]))
        else:
            near_kw = np.where(limit_kw <= reach_kw, sign * limit_kw, np.nan)
            colour = page.ORANGE if sign > 0 else page.PINK
            balance.append(Line(f"{way.title()} limit", near_kw, colour, dashed=True, banded=False))
    balance += flowing(Line("Not balanced", run.column("meter.imbalance_kw"), page.INK))
    return Panel("Site", "kW" + ", import positive" * (not island), balance, limits, 230), marks


def heat_maps(run: StoredRun) -> list[Block]:
    island = run.scenario["connection"]["island"]
    maps = [
        ("Meter", [] if island else ["meter"], "Import is orange and export blue."),
        ("Generators", run.names("generators"), ""),
        ("Storage", run.names("batteries"), "Discharge is orange and charge blue."),
    ]
    return [
        _heat_map(title, run.time, power_kw, note)
        for title, owners, note in maps
        if np.abs(power_kw := run.total(owners, "p_kw")).max() > _TRACE_KW
    ]


def largest_batteries(run: StoredRun) -> list[str]:
    specs = run.scenario["batteries"]
    largest = sorted(specs, key=lambda name: -specs[name]["capacity_kwh"])[:MAX_LINES]
    return [name for name in specs if name in largest]


def hourly_means(time: TimeGrid, values: Floats) -> tuple[list[str], Floats, int]:
    """Dates, the mean by hour and date on the local clock, and the days in one column."""
    part_s = math.gcd(time.step_s, HOUR_S)
    wall_s = wall_clock_s(np.arange(time.start_s, time.end_s, part_s), time.timezone)
    first_day = wall_s.min() // DAY_S
    day = wall_s // DAY_S - first_day
    days_a_column = math.ceil((day.max() + 1) / _MAX_HEAT_COLUMNS)
    columns = day.max() // days_a_column + 1
    cell = (wall_s % DAY_S // HOUR_S) * columns + day // days_a_column
    counts = np.bincount(cell, minlength=24 * columns)
    sums = np.bincount(cell, np.repeat(values, time.step_s // part_s), minlength=24 * columns)
    dates = (first_day + days_a_column * np.arange(columns)).astype("datetime64[D]")
    means = sums / np.where(counts, counts, np.nan)
    return dates.astype(str).tolist(), means.reshape(24, columns), days_a_column


def _heat_map(title: str, time: TimeGrid, power_kw: Floats, note: str) -> Chart:
    dates, means_kw, days_a_column = hourly_means(time, power_kw)
    peak_kw = max(float(np.nanmax(np.abs(means_kw))), _TRACE_KW)
    both_ways = np.nanmin(means_kw) < -_TRACE_KW
    trace = {
        "type": "heatmap",
        "x": dates,
        "y": np.arange(24),
        "z": means_kw.round(3 - math.floor(math.log10(peak_kw))),
        "zmin": -peak_kw * both_ways,
        "zmax": peak_kw,
        "colorscale": _DIVERGING if both_ways else [[2 * at - 1, c] for at, c in _DIVERGING[2:]],
        "colorbar": {"thickness": 10, "outlinewidth": 0, "xpad": 4, "title": {"text": "kW"}},
        "hoverongaps": False,
        "hovertemplate": "%{x}, hour %{y:02d}: %{z:,} kW<extra></extra>",
    }
    hours = range(0, 25, 6)
    few_days = {"type": "category", "tickvals": dates, "ticktext": [date[5:] for date in dates]}
    layout = {
        "xaxis": {"showgrid": False}
        | (few_days if len(dates) < 15 else {"type": "date", "hoverformat": "%a %-d %b %Y"}),
        "yaxis": axis(
            "Local time",
            range=[23.5, -0.5],
            tickvals=[hour - 0.5 for hour in hours],
            ticktext=[f"{hour:02}:00" for hour in hours],
            showgrid=False,
            zeroline=False,
        ),
    }
    span = f" over {days_a_column} days" * (days_a_column > 1)
    return Chart(title, [trace], layout, f"Each hour's mean{span}. {note}", 270, zooms=True)


def flowing(*lines: Line, threshold: float = _TRACE_KW) -> list[Line]:
    return [line for line in lines if (np.abs(line.values) > threshold).any()]


def _generator_lines(run: StoredRun) -> list[Line]:
    names = run.names("generators")
    if len(names) > MAX_LINES:
        return [Line(f"All {len(names)}", run.total(names, "p_kw"), page.PINK)]
    return [
        Line(name, run.column(f"{name}.p_kw"), colour)
        for name, colour in zip(names, page.PALETTE, strict=False)
    ]


def _generator_table(run: StoredRun) -> list[Table]:
    summary = run.summary
    decimals = decimals_for(*summary["operating_costs"].values())
    units = summary["generators"].values()
    more = {key: text for key, text in _GENERATOR_COLUMNS.items() if any(key in u for u in units)}
    rows = [
        [
            name,
            number(unit["energy_kwh"], 0),
            number(unit["running_h"], 1),
            f"{unit['starts']:,}",
            *(number(unit.get(key), 0) for key in more),
            number(summary["operating_costs"].get(name, 0.0), decimals),
        ]
        for name, unit in summary["generators"].items()
    ]
    headers = ["Generator", "Energy, kWh", "Running, h", "Starts", *more.values()]
    headers.append(f"Cost, {summary['currency']}")
    return [Table("Generators", headers, rows)] if rows else []


def flows(run: StoredRun) -> list[Block]:
    summary, uses = run.summary, ("load", "storage", "export")
    sources = {
        "pv": "PV",
        "wind": "Wind",
        "surplus": "Surplus of loads",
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
