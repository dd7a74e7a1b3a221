"""`report`, `export` and `unpack`."""

from pathlib import Path
from typing import Annotated

import typer

import gridloom
from gridloom.cli.common import print_result, reporting_errors, warn
from gridloom.cli.options import JsonOption, option
from gridloom.studies import BY_FILE

FolderArgument = Annotated[
    Path, typer.Argument(metavar="DIR", help="The output folder of a run or a study.")
]


def report(folder: FolderArgument, as_json: JsonOption = False) -> None:
    """Write DIR/report.html, one file that works offline."""
    with reporting_errors(as_json):
        path = gridloom.write_report(folder)
    print_result(as_json, {"report": str(path)}, f"Report: {path}")


def export(
    folder: FolderArgument,
    output: Annotated[
        Path | None,
        option(
            "PATH",
            "A .csv, .parquet or .xlsx file, or a folder. Default: DIR/export.",
            "--output",
            "-o",
        ),
    ] = None,
    kind: Annotated[
        str | None, option("FORMAT", "csv (the default), parquet or xlsx.", "--format")
    ] = None,
    names: Annotated[
        list[str] | None, option("NAME", "Only this one, such as months. Repeatable.", "--table")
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
    print_result(as_json, {"files": [str(path.absolute()) for path in paths]}, *paths)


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
    print_result(
        as_json, {"scenario": str(path.absolute()), "missing": missing}, f"Scenario: {path}"
    )
