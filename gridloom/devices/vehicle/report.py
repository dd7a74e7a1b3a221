"""The report's page of the vehicles: their charging, and each session's shortfall."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.devices.vehicle.model import NEGLIGIBLE_KWH
from gridloom.devices.vehicle.results import VehicleBook
from gridloom.outputs.text.wording import number
from gridloom.report import page
from gridloom.report.operation import MAX_LINES, flowing
from gridloom.report.page import Block, Section, Table, Tile, Tiles
from gridloom.report.stored import StoredRun
from gridloom.report.timeline import Line, Panel, Timeline


def sections(run: StoredRun) -> list[Section]:
    if (totals := VehicleBook.terminal_table(run.summary)) is None:
        return []
    sessions = run.summary["charging_sessions"]
    short = [row for row in sessions if row["shortfall_kwh"] > NEGLIGIBLE_KWH]
    blocks: list[Block] = [
        _tiles(run.summary, len(short)),
        _timeline(run),
        Table("By vehicle", *totals),
    ]
    if short:
        note = "A session is possible if its charger could meet it at full power, given the supply."
        blocks.append(_session_table("Sessions that fell short", short, note))
    return [
        Section(
            "Vehicles",
            [*blocks, _session_table("All charging sessions", sessions)] if sessions else blocks,
        )
    ]


def _tiles(summary: Mapping[str, Any], short: int) -> Tiles:
    def total(key: str) -> float:
        return sum(each[key] for each in summary["vehicles"].values())

    count, given_kwh = len(summary["charging_sessions"]), total("discharge_kwh")
    fed_back = f"{number(given_kwh, 1)} kWh discharged" if given_kwh else ""
    return Tiles(
        [
            Tile("Sessions met", f"{count - short:,}", note=f"of {count:,}", alarming=short > 0),
            Tile("Charged", number(total("charge_kwh"), 0), "kWh", fed_back),
            Tile("Shortfall", number(total("shortfall_kwh"), 1), "kWh", alarming=short > 0),
        ]
    )


def _timeline(run: StoredRun) -> Timeline:
    totals = run.summary["vehicles"]
    names = sorted(
        totals, key=lambda name: (-totals[name]["short_sessions"], -totals[name]["discharge_kwh"])
    )
    shed_kw = run.total(names, "unserved_kw")
    power = flowing(
        Line("Charging", run.total(names, "demand_kw") - shed_kw, page.BLUE),
        Line("Discharging", run.total(names, "p_kw"), page.GREEN),
        Line("Shed", shed_kw, page.RED),
    )
    soc = {
        name: values for name in names if not np.isnan(values := run.column(f"{name}.soc")).all()
    }
    charges = [
        Line(name, 100 * values, colour, at_end=True)
        for (name, values), colour in zip(soc.items(), page.PALETTE[:MAX_LINES], strict=False)
    ]
    which = f" of {len(charges)} vehicles" * (len(charges) < len(soc))
    panels = [
        Panel("All vehicles", "kW", power),
        Panel(
            "Plugged in",
            "vehicles",
            [Line("Plugged in", run.total(names, "connected"), page.INK)],
            height_px=110,
        ),
        Panel(f"State of charge{which}", "%, while plugged in", charges),
    ]
    short_kwh = run.total(names, "shortfall_kwh")
    marks = (
        {"Largest shortfall": int(short_kwh.argmax())} if short_kwh.max() > NEGLIGIBLE_KWH else {}
    )
    return Timeline(run.time, [panel for panel in panels if panel.lines], marks)


def _session_table(title: str, sessions: Sequence[Mapping[str, Any]], note: str = "") -> Table:
    energies = {
        "needed_kwh": "Needed, kWh",
        "charge_kwh": "Charged, kWh",
        "shortfall_kwh": "Short, kWh",
    }
    rows = [
        [
            *(row["vehicle"], row["source"], row["arrival"][:16], row["departure"][:16]),
            *(number(row[key], 1) for key in energies),
            "yes" if row["possible"] else "no",
        ]
        for row in sorted(sessions, key=lambda row: row["arrival"])
    ]
    headers = ["Vehicle", "Source", "Arrival", "Departure", *energies.values(), "Possible"]
    return Table(title, headers, rows, note, text_columns=4)
