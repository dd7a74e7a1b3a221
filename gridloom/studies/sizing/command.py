"""`size`."""

from typing import Annotated

import typer

import gridloom
from gridloom.cli.common import (
    present_study,
    progress_bar,
    reporting_errors,
)
from gridloom.cli.options import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    parse_overrides,
)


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
    with reporting_errors(as_json):
        from gridloom.cli.views import print_sizing

        with progress_bar("Sizing") as progress:
            overrides = parse_overrides(settings)
            study = gridloom.size(scenario, output, overrides, verify=verify, progress=progress)
    files = {"Design": design} if (design := study.summary["design"]) else {}
    present_study(study, print_sizing, as_json, no_report, files)
