"""`lifetime` and `age`."""

from typing import Annotated

import typer

import gridloom
from gridloom.cli.common import (
    present_study,
    progress_bar,
    reporting_errors,
)
from gridloom.cli.options import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    option,
    parse_choice,
    parse_overrides,
)


def lifetime(
    scenario: ScenarioArgument,
    years: Annotated[
        int | None,
        typer.Option(metavar="N", help="Default: the scenario's lifetime.years, or 20."),
    ] = None,
    wear_prices: Annotated[
        str | None,
        typer.Option(metavar="A,B,C", help="Repeat for these multiples of the replacement cost."),
    ] = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Replay a scenario year after year: battery life, net present value and cost per kWh."""
    with reporting_errors(as_json):
        from gridloom.cli.views import print_lifetime
        from gridloom.scenario.document import parse_value

        prices = parse_value(f"[{wear_prices or ''}]", "--wear-prices")
        with progress_bar("Replaying") as progress:
            study = gridloom.lifetime(
                scenario,
                output,
                parse_overrides(settings),
                years=years,
                wear_prices=prices,
                progress=progress,
            )
    present_study(study, print_lifetime, as_json, no_report)


def age(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of charge or power.")],
    law: Annotated[
        str | None, option("LAW", "lfp (default), nmc, throughput, FILE.py, or keys in braces.")
    ] = None,
    column: Annotated[str | None, option("NAME", "Default: the only likely one.")] = None,
    unit: Annotated[str | None, option("UNIT", "% or fraction, or that of the power.")] = None,
    temperature_c: Annotated[float | None, option("C", "The cell's. Default: 25.")] = None,
    temperature_column: Annotated[str | None, option("NAME", "Or a column of it.")] = None,
    capacity_kwh: Annotated[float | None, option("KWH", "With it, the column is power.")] = None,
    soc_initial: Annotated[float | None, option("SHARE", "For power. Default: 0.5.")] = None,
    efficiency: Annotated[
        float | None, option("SHARE", "For power, each way. Default: 0.95.")
    ] = None,
    charge_positive: Annotated[
        bool, typer.Option("--charge-positive", help="For power. Default: discharge is positive.")
    ] = False,
    fill: Annotated[
        str | None, option("HOW", "Close gaps: linear, or for power also zero.")
    ] = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Age a new cell on a measured trace of charge or power, with no microgrid."""
    with reporting_errors(as_json):
        from gridloom.cli.views import print_ageing

        study = gridloom.age(
            file,
            output,
            parse_overrides(settings),
            law=parse_choice(law, "--law"),
            column=column,
            unit=unit,
            temperature_c=temperature_c,
            temperature_column=temperature_column,
            capacity_kwh=capacity_kwh,
            soc_initial=soc_initial,
            efficiency=efficiency,
            charge_positive=charge_positive,
            fill=fill,
        )
    present_study(study, print_ageing, as_json, no_report)
