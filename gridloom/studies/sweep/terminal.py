"""A sweep in a terminal."""

from dataclasses import replace

from rich.console import Console
from rich.text import Text

from gridloom.outputs.shedding import unranked_groups
from gridloom.outputs.text.terminal import plain_table
from gridloom.outputs.text.wording import FORESIGHT_FLATTERS, spell
from gridloom.studies import Summary
from gridloom.studies.printing import print_study_heading, print_tables
from gridloom.studies.sweep import survival_report
from gridloom.studies.sweep.report import mean_with_interval

_COLUMNS = {
    "total_cost": ("Bill", 2),
    "peak_import_kw": ("Peak kW", 1),
    "ageing_cost": ("Ageing", 2),
    "violation_steps": ("Violations", 0),
}


def show(console: Console, study: Summary) -> None:
    print_study_heading(console, study)
    keys = [key for key in study["keys"] if key != "seed"]
    columns, shedders = dict(_COLUMNS), unranked_groups(study["groups"])
    if any(group["metrics"]["unserved_kwh"]["mean"] > 1e-3 for group in study["groups"]):
        columns["unserved_kwh"] = ("Shed kWh", 1)
    rows = [
        [spell(group["overrides"][key]) for key in keys]
        + [str(group["run_count"])]
        + [
            mean_with_interval(group["metrics"][key], digits)
            for key, (_, digits) in columns.items()
        ]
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
        table = survival_report.table(study["survival"])
        broken = [key.replace(".", ".\n") if key in keys else key for key in table.headers]
        print_tables(console, [replace(table, headers=broken)])
