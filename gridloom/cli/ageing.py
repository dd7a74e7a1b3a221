"""`lifetime` and `age`."""

from typing import Annotated, Any

import typer

import gridloom
from gridloom.cli.common import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SetOption,
    parse_overrides,
    present,
    progress_bar,
    reporting_errors,
    write_report_unless,
)

app = typer.Typer()


@app.command()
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
    from gridloom.scenario.document import parse_value
    from gridloom.studies.lifetime.console import print_lifetime

    with reporting_errors():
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
        report = write_report_unless(no_report, study.path)
    places = {"Results": study.path / "lifetime.json", "Report": report}
    present(study.summary, study.summary["warnings"], as_json, print_lifetime, places)


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


@app.command()
def age(
    file: Annotated[str, typer.Argument(metavar="FILE", help="A table of charge or power.")],
    law: Annotated[
        str | None, _option("LAW", "lfp (default), nmc, throughput, FILE.py, or keys in braces.")
    ] = None,
    column: Annotated[str | None, _option("NAME", "Default: the only likely one.")] = None,
    unit: Annotated[str | None, _option("UNIT", "% or fraction, or that of the power.")] = None,
    temperature_c: Annotated[float | None, _option("C", "The cell's. Default: 25.")] = None,
    temperature_column: Annotated[str | None, _option("NAME", "Or a column of it.")] = None,
    capacity_kwh: Annotated[float | None, _option("KWH", "With it, the column is power.")] = None,
    soc_initial: Annotated[float | None, _option("SHARE", "For power. Default: 0.5.")] = None,
    efficiency: Annotated[
        float | None, _option("SHARE", "For power, each way. Default: 0.95.")
    ] = None,
    charge_positive: Annotated[
        bool, typer.Option("--charge-positive", help="For power. Default: discharge is positive.")
    ] = False,
    fill: Annotated[
        str | None, _option("HOW", "Close gaps: linear, or for power also zero.")
    ] = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Age a new cell on a measured trace of charge or power, with no microgrid."""
    from gridloom.scenario.document import parse_value
    from gridloom.studies.lifetime.console import print_ageing

    with reporting_errors():
        options = {
            "law": parse_value(law, "--law") if law and law.lstrip().startswith("{") else law,
            "column": column,
            "unit": unit,
            "temperature_c": temperature_c,
            "temperature_column": temperature_column,
            "capacity_kwh": capacity_kwh,
            "soc_initial": soc_initial,
            "efficiency": efficiency,
            "charge_positive": charge_positive,
            "fill": fill,
        }
        given = {key: value for key, value in options.items() if value is not None}
        study = gridloom.age(file, output, **given | parse_overrides(settings))
        report = write_report_unless(no_report, study.path)
    places = {"Results": study.path / "ageing.json", "Report": report}
    present(study.summary, study.summary["warnings"], as_json, print_ageing, places)
