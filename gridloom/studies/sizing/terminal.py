"""A sizing study in a terminal."""

from rich.console import Console

from gridloom.outputs.text.terminal import in_ascii
from gridloom.studies import Summary
from gridloom.studies.printing import print_study_heading, print_tables
from gridloom.studies.sizing import report_tables


def show(console: Console, study: Summary) -> None:
    print_study_heading(console, study, report_tables.basis(study))
    console.print(in_ascii(report_tables.verdict(study)), end="\n\n")
    tables = []
    if report_tables.is_built(study):
        tables += report_tables.design_and_returns(study)
        tables += [report_tables.bills(study), report_tables.months(study)]
    tables += [report_tables.placements(study), report_tables.required_returns(study)]
    if study["verification"]:
        note = report_tables.verification_verdict(study)
        tables += [report_tables.promise(study), report_tables.verified_sizes(study, note)]
    print_tables(console, tables)
