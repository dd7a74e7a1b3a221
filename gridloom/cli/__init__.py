"""The `gridloom` command. Exit status: 0 done, 1 a failed run, 2 bad input."""

import gc
import io
import sys
from collections.abc import Callable
from typing import Annotated

import typer

import gridloom
from gridloom.cli import cells, inspect, results, simulate, starting, studies
from gridloom.hil.command import replay, serve
from gridloom.hil.probe.command import probe
from gridloom.studies import STUDIES

_GROUPS: dict[str, list[Callable[..., None]]] = {
    "Prepare": [
        starting.init,
        starting.examples,
        cells.cells,
        inspect.inspect,
        probe,
        simulate.check,
        starting.schema,
    ],
    "Simulate": [simulate.run, serve, replay],
    "Study": [studies.study_command(kind) for kind in STUDIES],
    "Use results": [results.report, results.export, results.unpack],
}
# At Python's default, the collector walks the libraries again and again while they are imported.
_OBJECTS_BETWEEN_COLLECTIONS = 20_000

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for group, commands in _GROUPS.items():
    for command in commands:
        app.command(rich_help_panel=group)(command)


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
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy code page may lack a name's letters
