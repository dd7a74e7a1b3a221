"""An aged trace in a terminal."""

from rich.console import Console

from gridloom.outputs.text.terminal import plain_table
from gridloom.outputs.text.wording import number, percent
from gridloom.studies import Summary
from gridloom.studies.printing import print_study_heading


def show(console: Console, study: Summary) -> None:
    print_study_heading(console, study, f"{study['start']} to {study['end']}")
    rows = [
        ["Health", percent(study["soh"], 3)],
        ["  lost to time", percent(study["calendar_fade"], 3)],
        ["  lost to cycles", percent(study["cycle_fade"], 3)],
        ["Resistance gained", percent(study["resistance_growth"], 3)],
        ["Full cycles", number(study["full_cycles"], 1)],
        [
            f"Years to {100 * study['end_of_life_soh']:.0f} % if the trace repeats",
            number(study["years_to_end_of_life"], 1),
        ],
    ]
    console.print(plain_table([f"A new cell, by the law {study['law']}", ""], rows))
