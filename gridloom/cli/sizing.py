"""`size`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from gridloom.cli.common import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    parse_overrides,
    present,
    progress_bar,
    reporting_errors,
    write_report_unless,
)

app = typer.Typer()


@app.command()
def size(
    scenario: ScenarioArgument,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Run the design for its service life, with real forecasts and ageing."
        ),
    ] = False,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Choose where to build batteries and PV, and how large, for the highest net benefit."""
    with reporting_errors():
        from gridloom.studies.sizing.study import size as study

        with progress_bar("Sizing") as progress:
            overrides = parse_overrides(settings)
            done = study(scenario, output, overrides, verify=verify, progress=progress)
        report = write_report_unless(no_report, done.path)
    design = done.summary["design"] and done.path / done.summary["design"]
    places = {"Results": done.path, "Design": design, "Report": report}
    present(done.summary, done.summary["warnings"], as_json, _print, places)


def _print(console: Any, summary: Mapping[str, Any]) -> None:
    from rich.text import Text

    from gridloom.outputs.console import plain_table, print_heading
    from gridloom.report import sizing_tables

    title = f"{summary['scenario']}: {sizing_tables.basis(summary)}"
    print_heading(console, title, summary["description"], summary["warnings"])
    console.print(Text(sizing_tables.verdict(summary)))
    for block in sizing_tables.for_terminal(summary):
        table = plain_table(block.headers, filter(None, [*block.rows, block.total]))
        console.print(Text(f"\n{block.title}", "bold"), table, sep="\n")
        if block.note:
            console.print(Text(block.note, "dim"))
