"""`run` and `check`."""

import json
from pathlib import Path
from typing import Annotated, Any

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

ControllerOption = Annotated[
    str | None,
    typer.Option(
        "--controller",
        "-c",
        metavar="CONTROLLER",
        help="In place of the scenario's: a type, FILE.py, FILE.py:Class, or keys in braces.",
    ),
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Go on with an interrupted run in the output folder.")
]
AllowWritesOption = Annotated[
    bool, typer.Option("--allow-writes", help="Send setpoints to the scenario's remote devices.")
]


def chosen(controller: str | None) -> Any:
    return None if controller is None else parse_controller(controller)


@app.command()
def run(
    scenario: ScenarioArgument,
    controller: ControllerOption = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
    resume: ResumeOption = False,
    allow_writes: AllowWritesOption = False,
) -> None:
    """Simulate a scenario, print its summary, and write results.h5 and report.html."""
    from gridloom import api
    from gridloom.outputs.console import print_summary, warnings_of

    with reporting_errors(resumable=True):
        loaded = api.load(scenario, parse_overrides(settings), chosen(controller))
        if loaded.spec.realtime is None:
            with progress_bar() as progress:
                results = api.run(loaded, output, resume=resume, progress=progress)
        else:
            from gridloom.cli.live_view import live_view

            with live_view() as view:
                folder = output or Path("outputs", loaded.name)
                results = api.run_live(loaded, folder, resume, allow_writes, watcher=view)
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
