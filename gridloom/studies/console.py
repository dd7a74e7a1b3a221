"""Comparisons and sweeps as people read them in a terminal."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from gridloom.outputs.console import print_heading

_SWEEP_COLUMNS = {
    "total_cost": ("Bill", ",.2f"),
    "peak_import_kw": ("Peak kW", ",.1f"),
    "ageing_cost": ("Ageing", ",.2f"),
    "violation_steps": ("Violations", ",.0f"),
}


def print_comparison(console: Console, summary: Mapping[str, Any]) -> None:
    print_heading(console, summary["scenario"], summary["description"], summary["warnings"])
    money, runs = summary["currency"], summary["runs"]
    with_co2 = any(run["co2_kg"] for run in runs.values())
    rows = [
        [
            name + " *" * runs[name]["reads_ahead"],
            f"{runs[name]['total_cost']:,.2f}",
            f"{round(score['saving'], 2) + 0.0:,.2f}",
            "" if score["share"] is None else f"{round(100 * score['share'], 1) + 0.0:.1f} %",
            f"{runs[name]['peak_import_kw']:,.1f}",
            f"{runs[name]['violation_steps']:,}",
            f"{100 * score['life_used']:.2f} %",
            *[f"{runs[name]['co2_kg'] / 1000:,.1f}"] * with_co2,
        ]
        for name, score in summary["scores"].items()
    ]
    if summary["bound"] is not None:
        rows.append(["bound", f"{summary['bound']:,.2f}", f"{summary['attainable_saving']:,.2f}"])
    headers = [
        "Controller",
        f"Bill {money}",
        "Saving",
        "Share",
        "Peak kW",
        "Violations",
        "Life used",
    ]
    console.print(_table(headers + ["CO2 t"] * with_co2, rows))
    lines = [
        f"\nSavings are against {summary['baseline']}, and allow for the energy left in storage."
    ]
    if any(run["reads_ahead"] for run in runs.values()):
        lines.append("* Its forecast reads the future.")
    lines += [
        f"{name} loses {parts['window_cost']:,.2f} {money} to its "
        f"{' and '.join(['window', *parts['window_includes']])}, and "
        f"{parts['forecast_cost']:,.2f} {money} to forecast errors."
        for name, parts in summary["shortfalls"].items()
    ]
    console.print(Text("\n".join(lines)))


def print_sweep(console: Console, summary: Mapping[str, Any]) -> None:
    print_heading(console, summary["scenario"], summary["description"], summary["warnings"])
    keys = [key for key in summary["keys"] if key != "seed"]

    def cell(metric: Mapping[str, float | None], form: str) -> str:
        mean, high = metric["mean"], metric["high"]
        return f"{mean:{form}}" + (
            "" if high is None or mean is None else f" ± {high - mean:{form}}"
        )

    rows = [
        [spell(group["overrides"][key]) for key in keys]
        + [str(group["runs"])]
        + [cell(group["metrics"][key], form) for key, (_, form) in _SWEEP_COLUMNS.items()]
        for group in summary["groups"]
    ]
    console.print(_table([*keys, "Runs", *(label for label, _ in _SWEEP_COLUMNS.values())], rows))
    notes = [f"Money is in {summary['currency']}."]
    if "seed" in summary["keys"]:
        notes.append("± gives the mean's 95 % interval across seeds.")
    if summary["reused"]:
        notes.append(f"Finished before, and not repeated: {summary['reused']:,}.")
    console.print(Text("\n" + " ".join(notes)))


def spell(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _table(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> Table:
    table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 0))
    for position, header in enumerate(headers):
        table.add_column(
            Text(header.replace(".", ".\n")),
            justify="right" if position else "left",
            overflow="fold",
        )
    for row in rows:
        table.add_row(*map(Text, row))
    return table
