"""`run` and `check`."""

import atexit
import gc

import gridloom
from gridloom.cli.common import present_run, print_json, progress_bar, reporting_errors, terminal
from gridloom.cli.options import (
    AllowWritesOption,
    ControllerOption,
    JsonOption,
    NoReportOption,
    OutputOption,
    ResumeOption,
    ScenarioArgument,
    SetOption,
    parse_choice,
    parse_overrides,
)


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
    with reporting_errors(as_json, resumable=True):
        from gridloom import api
        from gridloom.runner import output_folder

        loaded = api.load(scenario, parse_overrides(settings), parse_choice(controller))
        if loaded.spec.realtime is None:
            with progress_bar() as progress:
                results = api.run(loaded, output, resume=resume, progress=progress)
        else:
            from gridloom.hil.terminal import live_view

            with live_view() as view:
                folder = output_folder(output, loaded.name)
                results = api.run_live(loaded, folder, resume, allow_writes, watcher=view)
    present_run(results, as_json, no_report)


def check(
    scenario: ScenarioArgument, settings: SetOption = None, as_json: JsonOption = False
) -> None:
    """Report every error in a scenario and its files, or else show how they were read."""
    atexit.register(gc.freeze)  # it writes nothing, so its exit need not collect the libraries
    with reporting_errors(as_json):
        from gridloom.outputs.text.overview import overview, print_overview

        facts = overview(gridloom.load_scenario(scenario, parse_overrides(settings)))
    if as_json:
        print_json(facts)
    else:
        print_overview(terminal(), scenario, facts)
