"""Each study as people read it in a terminal."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from rich.console import Console
from rich.text import Text

from gridloom.outputs.shedding import unranked_groups
from gridloom.outputs.text.terminal import in_ascii, plain_table, print_heading
from gridloom.outputs.text.wording import (
    FORESIGHT_FLATTERS,
    counted,
    margin,
    number,
    percent,
    spell,
)
from gridloom.report.page import Table
from gridloom.studies.pareto import report_tables as pareto_tables
from gridloom.studies.sizing import report_tables as sizing_tables
from gridloom.studies.sweep import survival_report as survival

_SWEEP_COLUMNS = {
    "total_cost": ("Bill", 2),
    "peak_import_kw": ("Peak kW", 1),
    "ageing_cost": ("Ageing", 2),
    "violation_steps": ("Violations", 0),
}


def print_comparison(console: Console, study: Mapping[str, Any]) -> None:
    _heading(console, study)
    money, runs = study["currency"], study["runs"]
    with_co2 = any(run["co2_kg"] for run in runs.values())
    sheds = any(run["unserved_kwh"] > 1e-3 for run in runs.values())
    imports = any(run["peak_import_kw"] for run in runs.values())
    rows = [
        [
            name + " *" * runs[name]["reads_ahead"],
            number(runs[name]["total_cost"], 2),
            number(score["saving"], 2),
            percent(score["share"]),
            *[number(runs[name]["unserved_kwh"], 1)] * sheds,
            *[number(runs[name]["peak_import_kw"], 1)] * imports,
            number(runs[name]["violation_steps"], 0),
            percent(score["life_used"], 2),
            *[number(runs[name]["co2_kg"] / 1000, 1)] * with_co2,
        ]
        for name, score in study["scores"].items()
    ]
    if study["bound"] is not None:
        rows.append(["bound", number(study["bound"], 2), number(study["attainable_saving"], 2)])
    headers = [
        "Controller",
        f"Bill {money}",
        "Saving",
        "Share",
        *["Shed kWh"] * sheds,
        *["Peak kW"] * imports,
        "Violations",
        "Life used",
    ]
    console.print(plain_table(headers + ["CO2 t"] * with_co2, rows, gap=1))
    lines = [
        f"\nSavings are against {study['baseline']}, and allow for the energy left in storage."
    ]
    if any(run["reads_ahead"] for run in runs.values()):
        lines.append(f"* Its forecast reads the future. {FORESIGHT_FLATTERS}")
    lines += [
        f"{name} loses {parts['window_cost']:,.2f} {money} to its "
        f"{' and '.join(['window', *parts['window_includes']])}, and "
        f"{parts['forecast_cost']:,.2f} {money} to forecast errors."
        for name, parts in study["shortfalls"].items()
    ]
    console.print(Text("\n".join(lines)))


def print_sweep(console: Console, study: Mapping[str, Any]) -> None:
    _heading(console, study)
    keys = [key for key in study["keys"] if key != "seed"]

    def cell(metric: Mapping[str, float | None], decimals: int) -> str:
        interval = "" if (half := margin(metric)) is None else f" ± {number(half, decimals)}"
        return number(metric["mean"], decimals) + interval

    columns, shedders = dict(_SWEEP_COLUMNS), unranked_groups(study["groups"])
    if any(group["metrics"]["unserved_kwh"]["mean"] > 1e-3 for group in study["groups"]):
        columns["unserved_kwh"] = ("Shed kWh", 1)
    rows = [
        [spell(group["overrides"][key]) for key in keys]
        + [str(group["run_count"])]
        + [cell(group["metrics"][key], digits) for key, (_, digits) in columns.items()]
        + ["!"] * (at in shedders)
        for at, group in enumerate(study["groups"])
    ]
    headers = [key.replace(".", ".\n") for key in keys]
    headers += ["Runs", *(label for label, _ in columns.values()), *[""] * bool(shedders)]
    console.print(plain_table(headers, rows, len(keys), gap=1))
    notes = [f"Money is in {study['currency']}."]
    if shedders:
        notes.append("! marks a bill that is lowered by more shedding than another's.")
    if "seed" in study["keys"]:
        notes.append("± gives the mean's 95 % interval across seeds.")
    if any(run["summary"] and run["summary"]["reads_ahead"] for run in study["runs"]):
        notes.append(f"A run's forecast reads the future. {FORESIGHT_FLATTERS}")
    console.print(Text("\n" + " ".join(notes)))
    if study["survival"]:
        console.print()
        table = survival.table(study["survival"])
        broken = [key.replace(".", ".\n") if key in keys else key for key in table.headers]
        _print_tables(console, [replace(table, headers=broken)])


def print_lifetime(console: Console, study: Mapping[str, Any]) -> None:
    money, years = study["currency"], study["years"]
    _heading(console, study, f"{counted(len(years), 'year')} under {years[0]['controller']}")
    parts = {
        "net_present_value": "Net present value",
        "present_savings": "  savings",
        "investment": "  less investment",
        "replacement_cost": "  less replacements",
        "residual_value": "  plus the life left",
    }
    rows = [[label, number(study[key], 0)] for key, label in parts.items()]
    console.print(plain_table([f"At {percent(study['interest'], 1)} interest", money], rows))
    rows = [
        [
            name,
            number(each["years_to_end_of_life"], 1)
            + " (extrapolated)" * bool(each["extrapolated"] and each["years_to_end_of_life"]),
            str(each["replacement_count"]),
            percent(each["health"]["soh"][-1], 1),
            number(each["cost_per_kwh"], 3),
        ]
        for name, each in study["batteries"].items()
    ]
    headers = ["Battery", "Life, years", "Replaced", "Last health", f"{money}/kWh delivered"]
    console.print("", plain_table(headers, rows))
    if not study["wear_prices"]:
        return
    rows = [
        [
            f"{each['wear_price']:g}",
            number(each["years_to_end_of_life"], 1),
            *(number(each[key], 0) for key in ("first_year_saving", "net_present_value")),
        ]
        for each in study["wear_prices"]
    ]
    headers = ["Wear price", "Life, years", f"First year's saving, {money}", "Net present value"]
    console.print("", plain_table(headers, rows))
    console.print(Text(f"The best of these wear prices is {study['best_wear_price']:g}."))


def print_ageing(console: Console, study: Mapping[str, Any]) -> None:
    _heading(console, study, f"{study['start']} to {study['end']}")
    rows = [
        ["Health", percent(study["soh"], 3)],
        ["  lost to time", percent(study["calendar_fade"], 3)],
        ["  lost to cycles", percent(study["cycle_fade"], 3)],
        ["Resistance gained", percent(study["resistance_growth"], 3)],
        ["Full cycles", number(study["full_cycles"], 1)],
        [
            f"Years to {100 * study['end_of_life_soh']:.0f} %, if it goes on so",
            number(study["years_to_end_of_life"], 1),
        ],
    ]
    console.print(plain_table([f"A new cell, by the law {study['law']}", ""], rows))


def print_pareto(console: Console, study: Mapping[str, Any]) -> None:
    _heading(console, study, f"{study['start']} to {study['end']}")
    _print_tables(console, pareto_tables.for_terminal(study))


def print_sizing(console: Console, study: Mapping[str, Any]) -> None:
    _heading(console, study, sizing_tables.basis(study))
    console.print(in_ascii(sizing_tables.verdict(study)), end="\n\n")
    _print_tables(console, sizing_tables.for_terminal(study))


def _heading(console: Console, study: Mapping[str, Any], scope: str = "") -> None:
    title = f"{study['scenario']}: {scope}" if scope else study["scenario"]
    print_heading(console, title, study["description"], study["warnings"])


def _print_tables(console: Console, tables: Iterable[Table]) -> None:
    for at, table in enumerate(tables):
        rows = filter(None, [*table.rows, table.total])
        console.print(Text("\n" * bool(at) + table.title, "bold"))
        console.print(plain_table(table.headers, rows, table.text_columns))
        if table.note:
            console.print(in_ascii(table.note), style="dim")
