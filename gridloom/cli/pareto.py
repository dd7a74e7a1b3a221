"""`pareto`."""

from collections.abc import Mapping
from typing import Annotated, Any

import typer

from gridloom.cli.common import (
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SchedulerOption,
    SetOption,
    WorkersOption,
    parse_overrides,
    present,
    progress_bar,
    reporting_errors,
    write_report_unless,
)
from gridloom.errors import InputError, RunError

app = typer.Typer()


def _option(name: str, metavar: str, text: str) -> Any:
    return typer.Option(name, metavar=metavar, help=text, show_default=False)


@app.command()
def pareto(
    scenario: ScenarioArgument,
    algorithm: Annotated[
        list[str] | None,
        _option(
            "--algorithm",
            "NAMES",
            "exact (the default), nsga2, hho, mvo, ssa or polar-fox. Several are compared.",
        ),
    ] = None,
    objectives: Annotated[
        list[str] | None,
        _option(
            "--objectives",
            "NAMES",
            "Of total_cost, flat_price_cost, losses_kwh, co2_kg and ageing_cost. "
            "Default: total_cost,losses_kwh.",
        ),
    ] = None,
    flat_price: Annotated[
        float | None,
        _option("--flat-price", "PRICE", "For flat_price_cost. Default: the mean import price."),
    ] = None,
    final_soc: Annotated[
        str | None, _option("--final-soc", "RULE", "initial (the default) or free.")
    ] = None,
    points: Annotated[
        int | None, _option("--points", "N", "On the exact front. Default: 25.")
    ] = None,
    runs: Annotated[int | None, _option("--runs", "N", "Of each algorithm. Default: 1.")] = None,
    evaluations: Annotated[
        int | None, _option("--evaluations", "N", "In each run. Default: 20000.")
    ] = None,
    seed: Annotated[
        int | None, _option("--seed", "N", "Of the first run. Default: the scenario's.")
    ] = None,
    parameter: Annotated[
        list[str] | None,
        _option("--parameter", "KEY=VALUE", "Such as mvo.population=50. Repeatable."),
    ] = None,
    tune: Annotated[
        int | None, _option("--tune", "N", "First try N sets of each algorithm's parameters.")
    ] = None,
    point: Annotated[
        int | None, _option("--point", "N", "The one to export. Default: the best compromise.")
    ] = None,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Find the schedules that trade cost, losses, CO2 and wear best, and export one."""
    with reporting_errors():
        from gridloom.studies.pareto.study import SCHEDULE_FILE
        from gridloom.studies.pareto.study import pareto as study

        choices = {
            "algorithms": _names(algorithm),
            "objectives": _names(objectives),
            "parameters": _parameters(parameter or []),
            **{"flat_price": flat_price, "final_soc": final_soc, "points": points, "runs": runs},
            **{"evaluations": evaluations, "seed": seed, "tune": tune, "point": point},
            **{"workers": workers, "scheduler": scheduler},
        }
        given: dict[str, Any] = {key: value for key, value in choices.items() if value is not None}
        try:
            with progress_bar("Searching") as progress:
                done = study(
                    scenario, output, parse_overrides(settings), progress=progress, **given
                )
            report = write_report_unless(no_report, done.path)
        except KeyboardInterrupt:
            raise RunError(
                "interrupted. The runs that had finished are kept, and the same command goes on "
                "from there"
            ) from None
    schedule = f"Point {done.summary['exported']['point']}"
    places = {"Results": done.path, schedule: done.path / SCHEDULE_FILE, "Report": report}
    present(done.summary, done.summary["warnings"], as_json, _print, places)


def _names(lists: list[str] | None) -> list[str] | None:
    if not lists:
        return None
    return [name.strip() for text in lists for name in text.split(",") if name.strip()]


def _parameters(settings: list[str]) -> dict[str, dict[str, float]]:
    by_algorithm: dict[str, dict[str, float]] = {}
    for setting in settings:
        key, _, value = setting.partition("=")
        try:
            algorithm, name = key.strip().split(".")
            by_algorithm.setdefault(algorithm, {})[name] = float(value)
        except ValueError:
            raise InputError(
                f"--parameter {setting}: write it as ALGORITHM.NAME=NUMBER, "
                "such as mvo.population=50"
            ) from None
    return by_algorithm


def _print(console: Any, summary: Mapping[str, Any]) -> None:
    from rich.table import Table
    from rich.text import Text

    from gridloom.outputs.console import print_heading
    from gridloom.report import pareto_tables

    title = f"{summary['scenario']}: {summary['start']} to {summary['end']}"
    print_heading(console, title, summary["description"], summary["warnings"])
    for position, block in enumerate(pareto_tables.for_terminal(summary)):
        table = Table(box=None, pad_edge=False, padding=(0, 1, 0, 1))
        for column, header in enumerate(block.headers):
            justify: Any = "left" if column < block.text_columns else "right"
            table.add_column(Text(header), justify=justify, overflow="fold")
        for row in block.rows:
            table.add_row(*map(Text, row))
        console.print(Text("\n" * bool(position) + block.title, "bold"), table, sep="\n")
        if block.note:
            console.print(Text(block.note, "dim"))
