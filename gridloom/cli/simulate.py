"""`run` and `check`."""

import json
import sys

import typer

import gridloom
from gridloom.cli.common import (
    JsonOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    parse_overrides,
    progress_bar,
    reporting_errors,
)

app = typer.Typer()


@app.command()
def run(
    scenario: ScenarioArgument,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Simulate a scenario, print its summary and write results.h5."""
    from rich.console import Console

    from gridloom.outputs.console import print_summary, warnings_of

    with reporting_errors():
        loaded = gridloom.load_scenario(scenario, parse_overrides(settings))
        with progress_bar() as progress:
            results = gridloom.run(loaded, output, progress=progress)
    if as_json:
        for warning in warnings_of(results.summary):
            print(f"Warning: {warning}", file=sys.stderr)
        print(json.dumps(results.summary, indent=2))
    else:
        print_summary(Console(highlight=False), results.summary)
        print(f"\nResults: {results.path}")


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
