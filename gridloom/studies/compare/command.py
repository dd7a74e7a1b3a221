"""The options of `gridloom compare`."""

from typing import Annotated, Any

from gridloom.cli.options import ScenarioArgument, option, parse_choice

PROGRESS = "Comparing"


def options(
    scenario: ScenarioArgument,
    controllers: Annotated[
        list[str] | None,
        option(
            "CONTROLLER",
            "One more to compare: FILE.py, FILE.py:Class, or keys in braces. Repeatable.",
            "--controller",
            "-c",
        ),
    ] = None,
) -> dict[str, Any]:
    """Score controllers on the same plant and data, against the clairvoyant bound."""
    return {"controllers": [parse_choice(text) for text in controllers or []]}
