"""The options of `gridloom age`."""

from typing import Annotated, Any

import typer

from gridloom.cli.options import option, parse_choice


def options(
    trace: Annotated[str, typer.Argument(metavar="FILE", help="A table of charge or power.")],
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
) -> dict[str, Any]:
    """Age a new cell on a measured trace of charge or power, with no microgrid."""
    return {"law": parse_choice(law, "--law")}
