"""A comparison in a terminal."""

from rich.console import Console
from rich.text import Text

from gridloom.outputs.text.terminal import plain_table
from gridloom.outputs.text.wording import FORESIGHT_FLATTERS, number, percent
from gridloom.studies import Summary
from gridloom.studies.printing import print_study_heading


def show(console: Console, study: Summary) -> None:
    print_study_heading(console, study)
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
