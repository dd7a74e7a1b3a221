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
    shown = {
        "Shed kWh": any(run["unserved_kwh"] > 1e-3 for run in runs.values()),
        "Peak kW": any(run["peak_import_kw"] for run in runs.values()),
        "CO2 t": any(run["co2_kg"] for run in runs.values()),
    }
    cells = [
        {
            "Controller": name + " *" * runs[name]["reads_ahead"],
            f"Bill {money}": number(runs[name]["total_cost"], 2),
            "Saving": number(score["saving"], 2),
            "Share": percent(score["share"]),
            "Shed kWh": number(runs[name]["unserved_kwh"], 1),
            "Peak kW": number(runs[name]["peak_import_kw"], 1),
            "Violations": number(runs[name]["violation_steps"], 0),
            "Life used": percent(score["life_used"], 2),
            "CO2 t": number(runs[name]["co2_kg"] / 1000, 1),
        }
        for name, score in study["scores"].items()
    ]
    headers = [header for header in cells[0] if shown.get(header, True)]
    rows = [[row[header] for header in headers] for row in cells]
    if study["bound"] is not None:
        rows.append(["bound", number(study["bound"], 2), number(study["attainable_saving"], 2)])
    console.print(plain_table(headers, rows, gap=1))
    lines = [
        f"\nSavings are against {study['baseline']}, and allow for the energy left in batteries."
    ]
    if any(run["reads_ahead"] for run in runs.values()):
        lines.append(f"* Its forecast reads the future. {FORESIGHT_FLATTERS}")
    lines += [
        f"{name} loses {parts['window_cost']:,.2f} {money} to its "
        f"{' and '.join(['limited horizon', *parts['window_includes']])}, and "
        f"{parts['forecast_cost']:,.2f} {money} to forecast errors."
        for name, parts in study["shortfalls"].items()
    ]
    console.print(Text("\n".join(lines)))
