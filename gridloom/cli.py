"""The `gridloom` command. Exit status: 0 done, 1 a failed run, 2 bad input."""

import io
import json
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

import gridloom
from gridloom.errors import InputError, RunError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)

ScenarioArgument = Annotated[
    str,
    typer.Argument(metavar="SCENARIO", help="A scenario file, or the name of a bundled example."),
]
OutputOption = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="DIR", help="Where to write. Default: outputs/<name>."),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, such as time.days=7. Repeatable."
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only JSON on standard output.")]


def _print_version(asked: bool) -> None:
    if asked:
        print(f"gridloom {gridloom.__version__}")
        raise typer.Exit


@app.callback()
def main(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Co-simulate a microgrid under a control strategy. Try: gridloom run quickstart"""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page may lack a name's letters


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

    with _reporting_errors(), redirect_stdout(sys.stderr):
        loaded = gridloom.load_scenario(scenario, _overrides(settings))
        with _progress_bar() as progress:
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
    with _reporting_errors(), redirect_stdout(sys.stderr):
        loaded = gridloom.load_scenario(scenario, _overrides(settings))
    from rich.console import Console

    from gridloom.outputs.overview import overview, print_overview

    if as_json:
        print(json.dumps(overview(loaded), indent=2))
    else:
        print_overview(Console(highlight=False), scenario, overview(loaded))


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from gridloom.scenario.document import parse_value

    overrides = {}
    for setting in settings or []:
        key, equals, value = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as KEY=VALUE, such as time.days=7")
        overrides[key.strip()] = parse_value(value, f"--set {key}")
    return overrides


@contextmanager
def _reporting_errors() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        for problem in error.problems:
            print(f"Error: {problem}", file=sys.stderr)
        raise typer.Exit(2) from None
    except RunError as error:
        print(f"Error: {error}", file=sys.stderr)
        raise typer.Exit(1) from None
    except KeyboardInterrupt:
        print("Interrupted. If steps had run, they are in results.unfinished.h5.", file=sys.stderr)
        raise typer.Exit(1) from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        console=console, disable=not console.is_terminal, transient=True, refresh_per_second=4
    ) as bar:
        task = bar.add_task("Simulating", total=None)
        yield lambda done, steps: bar.update(task, completed=done, total=steps)
