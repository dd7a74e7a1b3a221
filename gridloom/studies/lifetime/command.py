"""The options of `gridloom lifetime`."""

from typing import Annotated, Any

from gridloom.cli.options import ScenarioArgument, option

PROGRESS = "Replaying"


def options(
    scenario: ScenarioArgument,
    years: Annotated[
        int | None, option("N", "Default: the scenario's lifetime.years, or 20.")
    ] = None,
    wear_prices: Annotated[
        str | None, option("A,B,C", "Repeat for these multiples of the replacement cost.")
    ] = None,
) -> dict[str, Any]:
    """Replay a scenario year after year: battery life, net present value and cost per kWh."""
    from gridloom.scenario.document import parse_value

    return {"wear_prices": parse_value(f"[{wear_prices or ''}]", "--wear-prices")}
