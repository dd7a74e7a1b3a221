"""The pages of one run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridloom.control.local.report import intervention_blocks
from gridloom.devices import KINDS
from gridloom.hil.report import realtime_blocks
from gridloom.network.report import feeder_blocks
from gridloom.outputs.contents import newest
from gridloom.outputs.expectations import misses
from gridloom.outputs.text.warnings import warnings_of
from gridloom.outputs.text.wording import (
    EVENTS_OVERLAP,
    FORESIGHT_FLATTERS,
    counted,
    event_table,
    history_label,
    number,
    percent,
    period,
)
from gridloom.report import delivery, operation
from gridloom.report.budgets import budget_blocks
from gridloom.report.expectations import expectation_blocks
from gridloom.report.page import Block, Page, Section, Table, Text, Tile, Tiles
from gridloom.report.stored import StoredRun
from gridloom.tariff.report import monthly_bills


def build(folder: Path) -> Page:
    run = StoredRun(newest(folder, ()))
    summary = run.summary
    facts = [period(summary), counted(summary["steps"], "step"), *control_facts(summary)]
    warnings = [*warnings_of(summary), *foresight_warnings({summary["controller"]: summary})]
    warnings = [*misses(summary), *warnings]
    kind = "Run" if summary["finished"] else "Unfinished run"
    return Page(kind, summary["scenario"], summary["description"], facts, warnings, sections(run))


def sections(run: StoredRun, first_title: str = "Result") -> list[Section]:
    """For a study's page too, which may show one of its runs in full."""
    if not run.summary["steps"]:
        return [Section(first_title, [Text("The run stopped before its first step was saved.")])]
    return [
        Section(first_title, _figures(run.summary)),
        Section("Expectations", expectation_blocks(run)),
        Section("Dispatch", [*operation.dispatch(run), *operation.flows(run)]),
        Section("Events", _events(run.summary)),
        Section("Local control", intervention_blocks(run)),
        Section("Plan and delivery", delivery.plan_and_delivery(run)),
        Section("Forecast errors", delivery.forecast_errors(run)),
        Section("Monthly bills", monthly_bills(run.summary)),
        Section("Day by hour", operation.heat_maps(run)),
        *(
            each
            for kind in KINDS
            if kind.has("report")
            for each in kind.module("report").sections(run)
        ),
        Section("Budgets", budget_blocks(run)),
        Section("Feeder", feeder_blocks(run)),
        Section("Real time", realtime_blocks(run)),
    ]


def control_facts(summary: Mapping[str, Any]) -> list[str]:
    facts = [f"Controller: {summary['controller']}"]
    if summary["forecast"]:
        facts.append(f"Forecast: {forecast_label(summary)}")
    if history := history_label(summary):
        facts.append(f"History: {history}")
    return facts


def forecast_label(summary: Mapping[str, Any]) -> str:
    return (summary["forecast"] or "none") + " (reads the future)" * summary["reads_ahead"]


def foresight_warnings(summaries: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [
        f"{name} used the forecast “{summary['forecast']}”, which reads the future. "
        + FORESIGHT_FLATTERS
        for name, summary in summaries.items()
        if summary["reads_ahead"]
    ]


def _figures(summary: Mapping[str, Any]) -> list[Block]:
    money = summary["currency"]

    def energy(label: str, key: str, note: str = "", alarming: bool = False) -> Tile:
        return Tile(label, *_energy(summary[key]), note, alarming)

    def beside(key: str, words: str) -> str:
        return " ".join([*_energy(summary[key]), words]) if summary[key] > 1e-3 else ""

    served_kwh = summary["demand_kwh"] - summary["unserved_kwh"]
    unit_cost = summary["total_cost"] / served_kwh if served_kwh > 0 else None
    per_kwh = "" if unit_cost is None else f"{number(unit_cost, 3)} {money} for each kWh served"
    tiles = [
        Tile(
            "Bill" if summary["finished"] else "Bill so far",
            number(summary["total_cost"]),
            money,
            per_kwh,
        )
    ]
    if summary["import_kwh"] + summary["export_kwh"] > 1e-3:
        tiles.append(Tile("Peak import", number(summary["peak_import_kw"], 1), "kW"))
        tiles.append(energy("Import", "import_kwh", beside("export_kwh", "exported")))
    tiles.append(energy("Demand", "demand_kwh", beside("losses_kwh", "more in network losses")))
    if summary["unserved_kwh"] > 1e-3:
        tiles.append(energy("Unserved", "unserved_kwh", alarming=True))
    if summary["renewable_kwh"] or summary["curtailed_kwh"]:
        tiles.append(energy("PV and wind", "renewable_kwh", beside("curtailed_kwh", "curtailed")))
    if summary["generators"]:
        starts = sum(unit["starts"] for unit in summary["generators"].values())
        tiles.append(energy("Generators", "generated_kwh", counted(starts, "start")))
    if summary["co2_kg"]:
        tiles.append(Tile("CO2", *_scaled(summary["co2_kg"], "kg", "t")))
    if batteries := summary["batteries"]:
        worst_soh = min(battery["soh"] for battery in batteries.values())
        notes = [f"the lowest of {len(batteries)}"] * (len(batteries) > 1)
        if summary["ageing_cost"]:
            notes.append(f"{number(summary['ageing_cost'])} {money} of life used, not in the bill")
        tiles.append(Tile("Battery health", number(100 * worst_soh, 2), "%", "; ".join(notes)))
    broken = summary["violation_steps"]
    share = f"{percent(broken / summary['steps'], 2)} of all" if broken else ""
    tiles.append(Tile("Steps beyond a limit", f"{broken:,}", note=share, alarming=broken > 0))
    return [Tiles(tiles)]


def _energy(kwh: float) -> tuple[str, str]:
    return _scaled(kwh, "kWh", "MWh")


def _scaled(value: float, unit: str, thousand: str) -> tuple[str, str]:
    if abs(value) >= 1e5:
        value, unit = value / 1000, thousand
    return number(value, int(abs(value) < 1000)), unit


def _events(summary: Mapping[str, Any]) -> list[Block]:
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
