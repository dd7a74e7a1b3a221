"""The options of `gridloom sweep`."""

from typing import Annotated, Any

from gridloom.cli.options import (
    AgainOption,
    ScenarioArgument,
    SchedulerOption,
    SeedsOption,
    WorkersOption,
    option,
)
from gridloom.errors import InputError
from gridloom.studies import Summary

PROGRESS = "Sweeping"


def options(
    scenario: ScenarioArgument,
    vary: Annotated[
        list[str] | None,
        option(
            "KEY=A,B,C",
            "Values for a key, or times as FIRST..LAST/STEP. Repeatable: all are combined.",
            "--vary",
        ),
    ] = None,
    seeds: SeedsOption = None,
    again: AgainOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> dict[str, Any]:
    """Run a scenario for every combination of some keys' values, in parallel."""
    return {"vary": _parse_varied(vary or [])}


def files(study: Summary) -> dict[str, str]:
    return {"Table": "sweep.csv"}


def failed(study: Summary) -> bool:
    return any(run["error"] for run in study["runs"])


def _parse_varied(settings: list[str]) -> dict[str, Any]:
    from gridloom.scenario.document import parse_value

    vary: dict[str, Any] = {}
    for setting in settings:
        key, equals, values = (part.strip() for part in setting.partition("="))
        if not (equals and key and values):
            raise InputError(f"--vary {setting}: write it as KEY=A,B,C, such as time.days=1,2,3")
        if key in vary:
            raise InputError(f"--vary {key}: it is varied twice")
        vary[key] = parse_value(f"[{values}]", f"--vary {key}")
    return vary
