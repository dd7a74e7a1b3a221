"""How every command reports its progress, its errors and its outcome."""

import json
import os
import shlex
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import gridloom
from gridloom.errors import RESUMABLE, InputError, RunError

if TYPE_CHECKING:
    from rich.console import Console

    from gridloom.outputs.results import Results


@contextmanager
def reporting_errors(
    as_json: bool, resumable: bool = False, reuses: bool = False
) -> Iterator[None]:
    """Turn errors into messages and an exit status. Stray prints go to standard error."""
    try:
        with redirect_stdout(sys.stderr), _diverted_descriptor() if as_json else nullcontext():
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


@contextmanager
def _diverted_descriptor() -> Iterator[None]:
    """Workers and other child processes print past `sys.stdout`."""
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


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


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)


def print_json(content: Mapping[str, Any]) -> None:
    print(json.dumps(content, indent=2))


def print_result(as_json: bool, content: Mapping[str, Any], *lines: object) -> None:
    print(*[json.dumps(content, indent=2)] if as_json else lines, sep="\n")


def terminal() -> "Console":
    from rich.console import Console

    return Console(highlight=False)


def present_run(results: "Results", as_json: bool, no_report: bool, remark: str = "") -> None:
    from gridloom.cli.run_view import print_summary
    from gridloom.outputs.expectations import misses
    from gridloom.outputs.text.warnings import warnings_of

    report = report_unless(no_report, results.folder, as_json)
    if as_json:
        warn(warnings_of(results.summary))
        print_json(results.summary)
    else:
        print_summary(terminal(), results.summary)
    if remark:
        print(f"\n{remark}", file=sys.stderr if as_json else sys.stdout)
    if not as_json:
        print_places({"Results": results.path, "Report": report})
    if missed := misses(results.summary):
        sys.stdout.flush()
        print(*(f"Error: {each}" for each in missed), sep="\n", file=sys.stderr)
        raise typer.Exit(1)


def report_unless(skipped: bool, folder: Path, as_json: bool) -> Path | None:
    with reporting_errors(as_json):
        return None if skipped else gridloom.write_report(folder)


def print_places(places: Mapping[str, Path | None]) -> None:
    print("", *(f"{label}: {path}" for label, path in places.items() if path), sep="\n")
