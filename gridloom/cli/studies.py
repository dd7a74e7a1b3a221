"""`compare` and `sweep`."""

from typing import Annotated, Any

import typer

import gridloom
from gridloom.cli.common import (
    present_study,
    progress_bar,
    reporting_errors,
)
from gridloom.cli.options import (
    AgainOption,
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SchedulerOption,
    SeedsOption,
    SetOption,
    WorkersOption,
    parse_choice,
    parse_overrides,
)
from gridloom.errors import InputError


def compare(
    scenario: ScenarioArgument,
    controllers: Annotated[
        list[str] | None,
        typer.Option(
            "--controller",
            "-c",
            metavar="CONTROLLER",
            help="One more to compare: FILE.py, FILE.py:Class, or keys in braces. Repeatable.",
        ),
    ] = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Score controllers on the same plant and data, against the clairvoyant bound."""
    with reporting_errors(as_json):
        from gridloom.cli.views import print_comparison

        chosen = [parse_choice(text) for text in controllers or []]
        with progress_bar("Comparing") as progress:
            study = gridloom.compare(
                scenario, output, parse_overrides(settings), controllers=chosen, progress=progress
            )
    present_study(study, print_comparison, as_json, no_report)


def sweep(
    scenario: ScenarioArgument,
    varied: Annotated[
        list[str] | None,
        typer.Option(
            "--vary",
            metavar="KEY=A,B,C",
            help="Values for a key, or times as FIRST..LAST/STEP. Repeatable: all are combined.",
        ),
    ] = None,
    seeds: SeedsOption = None,
    again: AgainOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Run a scenario for every combination of some keys' values, in parallel."""
    with reporting_errors(as_json, reuses=True):
        from gridloom.cli.views import print_sweep

        vary = _parse_varied(varied or [])
        with progress_bar("Sweeping") as progress:
            study = gridloom.sweep(
                scenario,
                output,
                parse_overrides(settings),
                vary=vary,
                seeds=seeds,
                again=again,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    present_study(study, print_sweep, as_json, no_report, {"Table": "sweep.csv"})
    if any(run["error"] for run in study.summary["runs"]):
        raise typer.Exit(1)


def _parse_varied(options: list[str]) -> dict[str, Any]:
    from gridloom.scenario.document import parse_value

    vary: dict[str, Any] = {}
    for option in options:
        key, equals, values = (part.strip() for part in option.partition("="))
        if not (equals and key and values):
            raise InputError(f"--vary {option}: write it as KEY=A,B,C, such as time.days=1,2,3")
        if key in vary:
            raise InputError(f"--vary {key}: it is varied twice")
        vary[key] = parse_value(f"[{values}]", f"--vary {key}")
    return vary
