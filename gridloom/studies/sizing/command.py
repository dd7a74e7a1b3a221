"""The options of `gridloom size`."""

from typing import Annotated, Any

import typer

from gridloom.cli.options import ScenarioArgument
from gridloom.studies import Summary

PROGRESS = "Sizing"


def options(
    scenario: ScenarioArgument,
    verify: Annotated[
        bool,
        typer.Option(
            "--verify", help="Run the design for its service life, with real forecasts and ageing."
        ),
    ] = False,
) -> dict[str, Any]:
    """Choose where to build batteries and PV, and how large, for the highest net benefit."""
    return {}


def files(study: Summary) -> dict[str, str]:
    return {"Design": study["design"]} if study["design"] else {}
