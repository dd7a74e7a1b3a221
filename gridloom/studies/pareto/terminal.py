"""A Pareto study in a terminal."""

from rich.console import Console

from gridloom.studies import Summary
from gridloom.studies.pareto.report_tables import comparison, ends, front
from gridloom.studies.printing import print_study_heading, print_tables


def show(console: Console, study: Summary) -> None:
    print_study_heading(console, study, f"{study['start']} to {study['end']}")
    print_tables(console, [front(study), ends(study), *comparison(study)])
