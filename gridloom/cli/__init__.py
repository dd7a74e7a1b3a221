"""The `gridloom` command. Exit status: 0 done, 1 a failed run, 2 bad input."""

import io
import sys
from typing import Annotated

import typer

import gridloom
from gridloom.cli import ageing, inspect, live, pareto, results, simulate, sizing, starting, studies

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for commands in (starting, simulate, inspect, studies, pareto, ageing, sizing, live, results):
    app.add_typer(commands.app)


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
