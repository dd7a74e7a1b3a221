"""A run's summary as people read it in a terminal."""

from collections.abc import Mapping
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloom.control.local.interventions import acted, intervention_table
from gridloom.outputs.book import books
from gridloom.outputs.budgets import budget_table
from gridloom.outputs.expectations import expectation_table
from gridloom.outputs.text.terminal import plain_table, print_heading
from gridloom.outputs.text.warnings import warnings_of
from gridloom.outputs.text.wording import (
    BILL_PARTS,
    EVENTS_OVERLAP,
    counted,
    event_table,
    foresight_note,
    history_label,
)


def print_summary(console: Console, summary: Mapping[str, Any]) -> None:
    control = f"{summary['steps']:,} steps under {summary['controller']}"
    if summary["forecast"]:
        plans = f", {counted(summary['solves'], 'plan')} on" if summary["solves"] else ", with"
        control += f"{plans} a {summary['forecast']} forecast"
    if history := history_label(summary):
        control += f" (history: {history})"
    title = f"{summary['scenario']}: {summary['start']} to {summary['end']}"
    about = f"{summary['description'].strip()}\n{control}"
    if summary["reads_ahead"]:
        about += f"\n{foresight_note(summary)}"
    print_heading(console, title, about, warnings_of(summary))
    table = Table.grid(padding=(0, 2))
    table.add_column()
    table.add_column(justify="right")
    for row in _rows(summary):
        table.add_row(*map(Text, row))
    console.print(table)
    for of_kind in filter(None, (book.terminal_table(summary) for book in books().values())):
        console.print()
        console.print(plain_table(*of_kind))
    if summary.get("budgets"):
        console.print()
        console.print(plain_table(*budget_table(summary)))
    if kinds := acted(summary):
        console.print()
        console.print(plain_table(*intervention_table(kinds, summary["currency"])))
    if summary.get("events"):
        console.print()
        console.print(plain_table(*event_table(summary)))
        if summary["unserved_kwh"] > 1e-3 and len(summary["events"]) > 1:
            console.print(EVENTS_OVERLAP, style="dim")
    if "expectations" in summary:
        console.print()
        console.print(plain_table(*expectation_table(summary), text_columns=3))


def _rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    parts = {key: f"  {label[0].lower()}{label[1:]}" for key, label in BILL_PARTS.items()}
    if summary.get("local_control", {}).get("shedding", {}).get("cost"):
        parts["operating_cost"] = "  fuel, operation and lost load"
    parts |= {"export_revenue": "  less exports", "ageing_cost": "Battery life used"}
    money = {"total_cost": "Bill"} | {key: label for key, label in parts.items() if summary[key]}
    energy = {
        "demand_kwh": "Demand",
        "renewable_kwh": "PV and wind",
        "curtailed_kwh": "Curtailed",
        **({"generated_kwh": "Generators"} if summary["generators"] else {}),
        "import_kwh": "Import",
        "export_kwh": "Export",
        "losses_kwh": "Network losses",
    }
    rows = [(label, f"{summary[key]:z,.2f}", summary["currency"]) for key, label in money.items()]
    rows.append(("Peak import", f"{summary['peak_import_kw']:,.1f}", "kW"))
    rows += [(label, f"{summary[key]:z,.1f}", "kWh") for key, label in energy.items()]
    for key, label in (("fuel_used_l", "Fuel used"), ("fuel_left_l", "Fuel left")):
        if litres := [unit[key] for unit in summary["generators"].values() if key in unit]:
            rows.append((label, f"{sum(litres):,.1f}", "l"))
    if summary["co2_kg"]:
        rows.append(("CO2", f"{summary['co2_kg']:,.1f}", "kg"))
    if summary["vm_min_pu"] is not None:
        rows.append(("Voltage", f"{summary['vm_min_pu']:.3f} to {summary['vm_max_pu']:.3f}", "pu"))
    if summary["loading_max_pct"]:
        rows.append(("Highest loading", f"{summary['loading_max_pct']:,.1f}", "%"))
    if summary["runpp_steps"]:
        rows.append(("Handed to runpp", f"{summary['runpp_steps']:,}", "steps"))
    return rows + _live_rows(summary)


def _live_rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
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
