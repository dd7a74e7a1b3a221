"""The options, error reports and progress bar that all commands share."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from gridloom.errors import RESUMABLE, InputError, RunError

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example."),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Where to write. Default: under outputs/."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, such as time.days=7. Repeatable."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]
NoReportOption = Annotated[bool, typer.Option("--no-report", help="Do not write report.html.")]
WorkersOption = Annotated[
    int | None,
    typer.Option("--workers", min=1, metavar="N", help="Local processes. Default: one a core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option("--scheduler", metavar="ADDRESS", help="Use a running Dask scheduler instead."),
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


def parse_controller(text: str) -> Any:
    from gridloom.scenario.document import parse_value

    return parse_value(text, "--controller") if text.lstrip().startswith("{") else text


def write_report_unless(skipped: bool, folder: Path) -> Path | None:
    if skipped:
        return None
    from gridloom.report.write import write_report

    return write_report(folder).absolute()


def present(
    summary: Mapping[str, Any],
    warnings: Iterable[str],
    as_json: bool,
    print_text: Callable[[Any, Mapping[str, Any]], None],
    places: Mapping[str, Path | None],
) -> None:
    """Print an outcome as JSON, or as text followed by where its files are."""
    if as_json:
        for warning in warnings:
            print(f"Warning: {warning}", file=sys.stderr)
        print(json.dumps(summary, indent=2))
        return
    from rich.console import Console

    print_text(Console(highlight=False), summary)
    print("", *(f"{label}: {path}" for label, path in places.items() if path), sep="\n")


@contextmanager
def reporting_errors(resumable: bool = False, reuses: bool = False) -> Iterator[None]:
    """Turn errors into messages and an exit status. Stray prints go to standard error."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        for problem in error.problems:
            print(f"Error: {problem}", file=sys.stderr)
        raise typer.Exit(2) from None
    except (RunError, OSError, KeyboardInterrupt) as error:
        message = "Interrupted." if isinstance(error, KeyboardInterrupt) else f"Error: {error}"
        print(message, file=sys.stderr)
        if reuses and isinstance(error, KeyboardInterrupt):
            print("Finished runs are kept. The same command goes on.", file=sys.stderr)
        if resumable and RESUMABLE in _notes(error) + _notes(error.__cause__):
            print(f"Go on with: {_command_to_resume()}", file=sys.stderr)
        raise typer.Exit(1) from None


def _notes(error: BaseException | None) -> list[str]:
    return list(getattr(error, "__notes__", ()))


def _command_to_resume() -> str:
    words = ["gridloom", *(word for word in sys.argv[1:] if word != "--resume"), "--resume"]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


@contextmanager
def progress_bar(label: str = "Simulating") -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, disable=not console.is_terminal, transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task(label, total=None)
        yield lambda done, steps: bar.update(task, completed=done, total=steps)
