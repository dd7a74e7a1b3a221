"""`serve` and `replay`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gridloom.cli.common import present_run, progress_bar, reporting_errors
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
from gridloom.errors import InputError

_SAME = 1e-6


def serve(
    scenario: ScenarioArgument,
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The TCP port. 0 takes a free one.")
    ] = 5020,
    speed: Annotated[
        float | None,
        typer.Option(metavar="X", help="Times the wall clock. Default: the scenario's, or 1."),
    ] = None,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Where to listen. Modbus has no authentication.")
    ] = "127.0.0.1",
    read_only: Annotated[bool, typer.Option("--read-only", help="Refuse every write.")] = False,
    revert_after: Annotated[
        int,
        typer.Option(
            min=0,
            max=2**32 - 2,
            metavar="SECONDS",
            help="On the wall clock, until a command that is not repeated reverts. 0: never.",
        ),
    ] = 60,
    wait: Annotated[
        bool, typer.Option("--wait", help="Start the clock with a client's first command.")
    ] = False,
    nominal_v: Annotated[
        float,
        typer.Option(min=1, max=1e6, metavar="V", help="Between phases, without a `grid`."),
    ] = 400.0,
    nominal_hz: Annotated[
        float | None,
        typer.Option(min=1, max=300, metavar="HZ", help="Default: the network's, or 50."),
    ] = None,
    maps: Annotated[
        list[str] | None,
        typer.Option(
            "--map",
            metavar="DEVICE=FILE",
            help="Serve a device with this register map, in the place of SunSpec. Repeatable.",
        ),
    ] = None,
    controller: ControllerOption = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
    resume: ResumeOption = False,
    allow_writes: AllowWritesOption = False,
) -> None:
    """Run in real time, with the site's sources and meter as SunSpec Modbus devices."""
    out = None if as_json else sys.stdout
    with reporting_errors(as_json, resumable=True):
        from gridloom import api
        from gridloom.hil.plant import Serving
        from gridloom.hil.terminal import live_view
        from gridloom.runner import output_folder

        serving = Serving(
            host,
            port,
            read_only,
            revert_after,
            wait,
            nominal_v,
            nominal_hz,
            _files_by_device(maps or []),
        )
        loaded = api.load_paced(
            scenario, parse_overrides(settings), parse_choice(controller), speed
        )
        folder = output_folder(output, loaded.name, "serve")
        with live_view(out) as view:
            results = api.run_live(loaded, folder, resume, allow_writes, serving, view)
    present_run(results, as_json, no_report)


def _files_by_device(options: list[str]) -> dict[str, str]:
    files: dict[str, str] = {}
    for option in options:
        name, _, path = option.partition("=")
        if not (name and path):
            raise InputError(f"--map {option}: write it as DEVICE=FILE, such as bess=hybrid.yaml")
        if name in files:
            raise InputError(f"--map {option}: '{name}' already has the map {files[name]}")
        files[name] = path
    return files


def replay(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The output folder of a run in real time.")
    ],
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Repeat a live run from its recorded commands, offline and at full speed."""
    with reporting_errors(as_json):
        from gridloom import api
        from gridloom.hil.replay import largest_difference

        live = api.open_newest(folder)
        with progress_bar("Replaying") as progress:
            results = api.replay(live, output, parse_overrides(settings), progress=progress)
        difference, series = largest_difference(live, results)
    verdict = (
        f"It equals the live run: the largest difference in any series is {difference:.1g}."
        if difference < _SAME
        else f"It differs from the live run, most in {series}, by {difference:.4g}."
    )
    present_run(results, as_json, no_report, verdict)
