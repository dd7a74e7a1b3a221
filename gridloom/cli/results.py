"""`report`, `export` and `unpack`."""

from pathlib import Path
from typing import Annotated

import typer

import gridloom
from gridloom.cli.common import print_json, reporting_errors, warn
from gridloom.cli.options import JsonOption
from gridloom.studies import BY_FILE

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a run or a study.")
]


def report(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Write DIR/report.html, one file that works offline."""
    with reporting_errors(as_json):
        path = gridloom.write_report(folder)
    if as_json:
        print_json({"report": str(path)})
    else:
        print(f"Report: {path}")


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
    as_json: JsonOption = False,
) -> None:
    """Write the tables of a run or a study as CSV, Parquet or Excel."""
    with reporting_errors(as_json):
        from gridloom.outputs import contents, tables
        from gridloom.outputs.storage import layout

        source = contents.newest(folder, BY_FILE)
        if source.name in (layout.UNFINISHED_FILE, layout.CHECKPOINT_FILE):
            warn([f"{source} is the newest result, and unfinished."])
        paths = tables.export(source, output, kind, names or [])
    if as_json:
        print_json({"files": [str(path.absolute()) for path in paths]})
    else:
        print(*paths, sep="\n")


def unpack(
    folder: FolderArgument,
    target: Annotated[Path, typer.Argument(metavar="TO", help="A new or empty folder.")],
    as_json: JsonOption = False,
) -> None:
    """Write out the scenario and the input files that a result holds, to run it again."""
    with reporting_errors(as_json):
        from gridloom.outputs.results import open_results
        from gridloom.outputs.unpack import unpack

        path, missing = unpack(open_results(folder), target)
    warn(f"{name} was too large to keep; put your own copy there." for name in missing)
    if as_json:
        print_json({"scenario": str(path.absolute()), "missing": missing})
    else:
        print(f"Scenario: {path}")
