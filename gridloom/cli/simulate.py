"""`run` and `check`."""

import json
from typing import Annotated

import typer

import gridloom
from gridloom.cli.common import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    parse_controller,
    parse_overrides,
    present,
    progress_bar,
    reporting_errors,
    write_report_unless,
)

app = typer.Typer()


@app.command()
def run(
    scenario: ScenarioArgument,
    controller: Annotated[
        str | None,
        typer.Option(
            "--controller",
            "-c",
            metavar="CONTROLLER",
            help="In place of the scenario's: a type, FILE.py, FILE.py:Class, or keys in braces.",
        ),
    ] = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on with an interrupted run in the output folder.")
    ] = False,
) -> None:
    """Simulate a scenario, print its summary, and write results.h5 and report.html."""
    from gridloom.outputs.console import print_summary, warnings_of

    with reporting_errors(resumable=True):
        overrides = parse_overrides(settings)
        chosen = None if controller is None else parse_controller(controller)
        with progress_bar() as progress:
            results = gridloom.run(
                scenario, output, overrides, controller=chosen, resume=resume, progress=progress
            )
        report = write_report_unless(no_report, results.path.parent)
    places = {"Results": results.path, "Report": report}
    present(results.summary, warnings_of(results.summary), as_json, print_summary, places)


@app.command()
def check(
    scenario: ScenarioArgument, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Report every error in a scenario and its files, or else show how they were read."""
    with reporting_errors():
        loaded = gridloom.load_scenario(scenario, parse_overrides(settings))
    from rich.console import Console

    from gridloom.outputs.overview import overview, print_overview

    if as_json:
        print(json.dumps(overview(loaded), indent=2))
    else:
        print_overview(Console(highlight=False), scenario, overview(loaded))
