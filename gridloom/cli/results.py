"""`report`, `export` and `unpack`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from gridloom.cli.common import reporting_errors

app = typer.Typer()

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a run or a study.")
]


@app.command()
def report(folder: FolderArgument) -> None:
    """Write DIR/report.html, one file that works offline."""
    with reporting_errors():
        from gridloom.report.write import write_report

        path = write_report(folder)
    print(f"Report: {path}")


@app.command()
def export(
    folder: FolderArgument,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="PATH",
            help="A .csv, .parquet or .xlsx file, or a folder. Default: DIR/export.",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option("--format", metavar="FORMAT", help="csv (the default), parquet or xlsx."),
    ] = None,
    names: Annotated[
        list[str] | None,
        typer.Option("--table", metavar="NAME", help="Only this one, such as months. Repeatable."),
    ] = None,
) -> None:
    """Write the tables of a run or a study as CSV, Parquet or Excel."""
    with reporting_errors():
        from gridloom.outputs import contents, layout, tables

        source = contents.newest(folder, tables.STUDIES)
        if source.name in (layout.UNFINISHED_FILE, layout.CHECKPOINT_FILE):
            print(f"Warning: {source} is the newest result, and unfinished.", file=sys.stderr)
        paths = tables.export(source, output, kind, names or [])
    for path in paths:
        print(path)


@app.command()
def unpack(
    folder: FolderArgument,
    target: Annotated[Path, typer.Argument(metavar="TO", help="A new or empty folder.")],
) -> None:
    """Write out the scenario and the input files that a result holds, to run it again."""
    with reporting_errors():
        from gridloom.outputs.results import open_results
        from gridloom.outputs.unpack import unpack

        path, missing = unpack(open_results(folder), target)
    for name in missing:
        print(f"Warning: {name} was too large to keep; put your own copy there.", file=sys.stderr)
    print(f"Scenario: {path}")
