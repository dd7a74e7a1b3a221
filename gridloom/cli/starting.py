"""`init`, `examples` and `schema`."""

import json
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from gridloom.cli.common import JsonOption, reporting_errors

app = typer.Typer()


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if need be.")],
) -> None:
    """Make a workspace with example scenarios and controllers. No file is overwritten."""
    from gridloom.workspace import create_workspace

    with reporting_errors():
        written = create_workspace(folder)
    for name, is_new in written.items():
        print(f"{'wrote' if is_new else 'kept '} {folder / name}")
    print(f"\nIn {folder}, try: gridloom compare scenarios/own-controller.yaml")


@app.command()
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
    if as_json:
        print(json.dumps(found, indent=2))
        return
    for name, example in found.items():
        print(
            textwrap.fill(
                example["description"], 80, initial_indent=f"{name:16}", subsequent_indent=" " * 16
            )
        )


@app.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for completion in an editor."""
    from gridloom.scenario.json_schema import scenario_schema

    print(json.dumps(scenario_schema(), indent=1))
