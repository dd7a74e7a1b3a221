"""`init`, `examples` and `schema`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from gridloom.cli.common import print_json, print_result, reporting_errors
from gridloom.cli.options import JsonOption


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")],
    as_json: JsonOption = False,
) -> None:
    """Make a workspace with example scenarios and controllers. No file is overwritten."""
    with reporting_errors(as_json):
        from gridloom.workspace import create_workspace

        written = create_workspace(folder)
    if as_json:
        new = [str(folder.absolute() / name) for name, is_new in written.items() if is_new]
        kept = [str(folder.absolute() / name) for name, is_new in written.items() if not is_new]
        print_json({"files": new, "kept": kept})
        return
    for name, is_new in written.items():
        print(f"{'wrote' if is_new else 'kept '} {folder / name}")
    print(f"\nIn {folder}, try: gridloom compare scenarios/own-controller.yaml")


def examples(as_json: JsonOption = False) -> None:
    """List the bundled scenarios. Their names work wherever a scenario file does."""
    from gridloom.scenario import bundled
    from gridloom.scenario.loading import draft_scenario

    found = {
        name: {
            "description": draft_scenario(path).document.data["description"].strip(),
            "path": str(path),
        }
        for name, path in bundled.examples().items()
    }
    lines = (
        textwrap.fill(
            each["description"], 80, initial_indent=f"{name:16}", subsequent_indent=" " * 16
        )
        for name, each in found.items()
    )
    print_result(as_json, found, *lines)


def schema(as_json: JsonOption = False) -> None:
    """Print the JSON Schema of scenario files, for completion in an editor."""
    from gridloom.scenario.json_schema import scenario_schema

    print_json(scenario_schema())  # with or without --json
