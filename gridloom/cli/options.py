"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from gridloom.errors import InputError


def option(metavar: str, text: str, *names: str) -> Any:
    """One that takes a value, and whose `text` says what its default is."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example."),
]
OutputOption = Annotated[
    Path | None, option("DIR", "Where to write. Default: under outputs/.", "--output", "-o")
]
SetOption = Annotated[
    list[str] | None, option("KEY=VALUE", "Change a key, such as time.days=7. Repeatable.", "--set")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        "--workers",
        min=1,
        metavar="N",
        help="Local processes, on Dask unless 1. Default: one a core.",
    ),
]
SchedulerOption = Annotated[
    str | None, option("ADDRESS", "Use a running Dask scheduler instead.", "--scheduler")
]
SeedsOption = Annotated[
    int | None,
    typer.Option(
        "--seeds", min=1, metavar="N", help="Repeat with N seeds, counting up from the scenario's."
    ),
]
AgainOption = Annotated[bool, typer.Option("--again", help="Repeat the finished runs too.")]
ControllerOption = Annotated[
    str | None,
    option(
        "CONTROLLER",
        "In place of the scenario's: a type, FILE.py, FILE.py:Class, or keys in braces.",
        "--controller",
        "-c",
    ),
]
ResumeOption = Annotated[
    bool, typer.Option("--resume", help="Go on with an interrupted run in the output folder.")
]
AllowWritesOption = Annotated[
    bool, typer.Option("--allow-writes", help="Send setpoints to the scenario's remote devices.")
]


def parse_overrides(settings: list[str] | None) -> dict[str, Any]:
    from gridloom.scenario.document import parse_value

    overrides = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as time.days=7")
        overrides[key.strip()] = parse_value(value, f"--set {key}")
    return overrides


def parse_choice(text: str | None, flag: str = "--controller") -> Any:
    """A name or a file as it is, or keys in braces."""
    from gridloom.scenario.document import parse_value

    return parse_value(text, flag) if text and text.lstrip().startswith("{") else text
