"""The summary as people read it in a terminal."""

from collections.abc import Iterable, Mapping
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloom.outputs.live_console import live_rows, live_warnings


def warnings_of(summary: Mapping[str, Any]) -> list[str]:
    """Whatever makes the figures mean less than they seem to."""
    broken = ", ".join(
        f"{kind} {steps:,}" for kind, steps in summary["violations"].items() if steps
    )
    counted = {
        "failed_solves": "solve{s} failed, and self-consumption took over until the next one",
        "time_limited_solves": "solve{s} hit the time limit, and the best plan so far was used",
        "plans_breaking_limits": "plan{s} could not hold all of the network's limits",
        "plans_short_of_reserve": "plan{s} could not hold the whole reserve",
        "diverged_steps": "step{s} {have} no power flow solution, and no losses in the bill",
        "unsettled_steps": "step{s} did not settle, so the meter may be outside its bounds there",
        "violation_steps": f"step{{s}} broke a limit ({broken})",
    }
    notes = [
        f"{count:,} {text.format(s='s' * (count > 1), have='have' if count > 1 else 'has')}."
        for key, text in counted.items()
        if (count := summary[key])
    ]
    if summary["unserved_kwh"] > 1e-3:
        notes.append(f"{summary['unserved_kwh']:,.3f} kWh of demand were shed.")
    notes += [
        f"{fill['intervals']:,} missing intervals of '{fill['column']}' in {fill['file']} were "
        f"filled ({fill['method']})."
        for fill in summary["fills"]
    ]
    notes += live_warnings(summary)
    return notes if summary["finished"] else [f"Unfinished: it ends at {summary['end']}.", *notes]


def print_heading(console: Console, title: str, description: str, warnings: Iterable[str]) -> None:
    # Everything goes through Text, so that a name is never read as Rich's markup.
    console.print(Text(title, "bold"))
    if description:
        console.print(Text(description.strip()))
    for warning in warnings:
        console.print(Text(f"Warning: {warning}", "yellow"))
    console.print()


def print_summary(console: Console, summary: Mapping[str, Any]) -> None:
    control = f"{summary['steps']:,} steps under {summary['controller']}"
    if summary["forecast"]:
        plans = (
            f", {summary['solves']:,} plan{'s' * (summary['solves'] > 1)} on"
            if summary["solves"]
            else ", with"
        )
        reads_ahead = ", which reads the future" * summary["reads_ahead"]
        control += f"{plans} a {summary['forecast']} forecast{reads_ahead}"
    title = f"{summary['scenario']}: {summary['start']} to {summary['end']}"
    about = f"{summary['description'].strip()}\n{control}"
    print_heading(console, title, about, warnings_of(summary))
    table = Table.grid(padding=(0, 2))
    table.add_column()
    table.add_column(justify="right")
    for row in _rows(summary):
        table.add_row(*map(Text, row))
    console.print(table)
    if summary["batteries"]:
        console.print()
        console.print(_batteries(summary["batteries"]))


def _rows(summary: Mapping[str, Any]) -> list[tuple[str, str, str]]:
    parts = {
        "energy_cost": "  imported energy",
        "demand_cost": "  demand charges",
        "fixed_cost": "  fixed charges",
        "operating_cost": "  fuel and operation",
        "co2_cost": "  price of CO2",
        "export_revenue": "  less exports",
        "ageing_cost": "Battery life used",
    }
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
    rows = [(label, f"{summary[key]:,.2f}", summary["currency"]) for key, label in money.items()]
    rows.append(("Peak import", f"{summary['peak_import_kw']:,.1f}", "kW"))
    rows += [(label, f"{summary[key]:,.1f}", "kWh") for key, label in energy.items()]
    if summary["co2_kg"]:
        rows.append(("CO2", f"{summary['co2_kg']:,.1f}", "kg"))
    if summary["vm_min_pu"] is not None:
        rows.append(("Voltage", f"{summary['vm_min_pu']:.3f} to {summary['vm_max_pu']:.3f}", "pu"))
    if summary["loading_max_pct"]:
        rows.append(("Highest loading", f"{summary['loading_max_pct']:,.1f}", "%"))
    if summary["runpp_steps"]:
        rows.append(("Handed to runpp", f"{summary['runpp_steps']:,}", "steps"))
    return rows + live_rows(summary)


def _batteries(batteries: Mapping[str, Mapping[str, float]]) -> Table:
    table = Table("Battery", box=None, pad_edge=False)
    for header in ("Health", "Full cycles", "Final charge"):
        table.add_column(header, justify="right")
    for name, battery in batteries.items():
        table.add_row(
            Text(name),
            f"{100 * battery['soh']:.2f} %",
            f"{battery['full_cycles']:,.1f}",
            f"{100 * battery['soc']:.0f} %",
        )
    return table
