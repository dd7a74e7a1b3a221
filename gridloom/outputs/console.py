"""The summary as people read it in a terminal."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloom.outputs.live_console import live_rows, live_warnings

COUNTED_WARNINGS = {
    "failed_solves": "solve{s} failed, and self-consumption took over until the next one",
    "time_limited_solves": "solve{s} hit the time limit, and the best plan so far was used",
    "plans_breaking_limits": "plan{s} could not hold all of the network's limits",
    "plans_short_of_reserve": "plan{s} could not hold the whole reserve",
    "diverged_steps": "step{s} {have} no power flow solution, and no losses in the bill",
    "unsettled_steps": "step{s} did not settle, so the meter may be outside its bounds there",
    "violation_steps": "step{s} broke a limit ({broken})",
}


def untested_warning(name: str, hours: float) -> str:
    return (
        f"{name} spent {hours:,.0f} h outside the tested range of its ageing law, "
        "which is extrapolated there."
    )


def fill_warnings(fills: Iterable[Mapping[str, Any]]) -> list[str]:
    return [
        f"{fill['intervals']:,} missing intervals of '{fill['column']}' in {fill['file']} were "
        f"filled ({fill['method']})."
        for fill in fills
    ]


def warnings_of(summary: Mapping[str, Any]) -> list[str]:
    """Whatever makes the figures mean less than they seem to."""
    broken = ", ".join(
        f"{kind} {steps:,}" for kind, steps in summary["violations"].items() if steps
    )
    notes = [
        f"{count:,} {text}.".format(
            s="s" * (count > 1), have="have" if count > 1 else "has", broken=broken
        )
        for key, text in COUNTED_WARNINGS.items()
        if (count := summary[key])
    ]
    if summary["unserved_kwh"] > 1e-3:
        notes.append(f"{summary['unserved_kwh']:,.3f} kWh of demand were shed.")
    notes += fill_warnings(summary["fills"])
    notes += [
        untested_warning(name, hours)
        for name, battery in summary["batteries"].items()
        if (hours := battery.get("untested_h", {}).get("any", 0.0)) >= 0.5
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
    if summary.get("events"):
        console.print()
        console.print(plain_table(*event_table(summary)))


def event_table(summary: Mapping[str, Any]) -> tuple[list[str], list[list[str]]]:
    """One row for all episodes of an event."""
    by_name: dict[str, list[Mapping[str, Any]]] = {}
    for episode in summary["events"]:
        by_name.setdefault(episode["name"], []).append(episode)
    rows = []
    for name, episodes in by_name.items():
        short_h = [
            each["survived_h"] for each in episodes if each["survived_h"] < each["duration_h"]
        ]
        rows.append(
            [
                name,
                f"{len(episodes):,}",
                f"{sum(each['duration_h'] for each in episodes):,.2f}",
                f"{abs(sum(each['unserved_kwh'] for each in episodes)):,.1f}",
                f"{min(short_h):,.2f}" if short_h else "all",
            ]
        )
    return ["Event", "Times", "Hours", "Unserved, kWh", "Least hours survived"], rows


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


def plain_table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    """The first column is set left. No text is read as Rich's markup."""
    table = Table(box=None, pad_edge=False)
    for at, header in enumerate(headers):
        table.add_column(Text(header), justify="right" if at else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _batteries(batteries: Mapping[str, Mapping[str, Any]]) -> Table:
    columns = {
        "soh": ("Health", "{soh:.2%}"),
        "calendar_fade": ("Lost to time", "{calendar_fade:.2%}"),
        "cycle_fade": ("Lost to cycles", "{cycle_fade:.2%}"),
        "worst_soh": ("Worst module", "no. {worst_module}: {worst_soh:.2%}"),
        "full_cycles": ("Full cycles", "{full_cycles:,.1f}"),
        "soc": ("Final charge", "{soc:.0%}"),
    }
    shown = [key for key in columns if any(key in battery for battery in batteries.values())]
    rows = [
        [
            name,
            *(
                columns[key][1].format(**each).replace("%", " %") if key in each else ""
                for key in shown
            ),
        ]
        for name, each in batteries.items()
    ]
    return plain_table(["Battery", *(columns[key][0] for key in shown)], rows)
