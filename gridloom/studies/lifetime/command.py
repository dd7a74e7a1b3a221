"""The options of `gridloom lifetime`."""

from typing import Annotated, Any

from gridloom.cli.options import AgainOption, ScenarioArgument, SchedulerOption, option

PROGRESS = "Replaying"


def options(
    scenario: ScenarioArgument,
    years: Annotated[
        int | None, option("N", "Default: the scenario's lifetime.years, or 20.")
    ] = None,
    wear_prices: Annotated[
        str | None, option("A,B,C", "Repeat for these multiples of the replacement cost.")
    ] = None,
    draws: Annotated[
        int | None, option("N", "Of an uncertain ageing law, for the range. Default: 400.")
    ] = None,
    again: AgainOption = False,
    workers: Annotated[
        int | None, option("N", "Local Dask processes for the range. Default: 1.")
    ] = None,
    scheduler: SchedulerOption = None,
) -> dict[str, Any]:
    """Replay a scenario year after year: battery life and net present value, with their range."""
    from gridloom.scenario.document import parse_value

    return {"wear_prices": parse_value(f"[{wear_prices or ''}]", "--wear-prices")}
