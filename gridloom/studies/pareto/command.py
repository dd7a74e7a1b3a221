"""`pareto`."""

from typing import Annotated

import gridloom
from gridloom.cli.common import (
    present_study,
    progress_bar,
    reporting_errors,
)
from gridloom.cli.options import (
    AgainOption,
    JsonOption,
    NoReportOption,
    OutputOption,
    ScenarioArgument,
    SchedulerOption,
    SeedsOption,
    SetOption,
    WorkersOption,
    option,
    parse_overrides,
)
from gridloom.errors import InputError


def pareto(
    scenario: ScenarioArgument,
    algorithm: Annotated[
        list[str] | None,
        option(
            "NAMES",
            "exact (the default), nsga2, hho, mvo, ssa or polar-fox. Several are compared.",
        ),
    ] = None,
    objectives: Annotated[
        list[str] | None,
        option(
            "NAMES",
            "Of total_cost, flat_price_cost, losses_kwh, co2_kg and ageing_cost. "
            "Default: total_cost,losses_kwh.",
        ),
    ] = None,
    flat_price: Annotated[
        float | None,
        option("PRICE", "For flat_price_cost. Default: the mean import price."),
    ] = None,
    final_soc: Annotated[str, option("RULE", "initial (the default) or free.")] = "initial",
    points: Annotated[int, option("N", "On the exact front. Default: 25.")] = 25,
    seeds: SeedsOption = None,
    evaluations: Annotated[int, option("N", "In each run. Default: 20000.")] = 20_000,
    parameter: Annotated[
        list[str] | None,
        option("KEY=VALUE", "Such as mvo.population=50. Repeatable."),
    ] = None,
    tune: Annotated[int, option("N", "First try N sets of each algorithm's parameters.")] = 0,
    point: Annotated[
        int | None, option("N", "The one to export. Default: the best compromise.")
    ] = None,
    again: AgainOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
    output: OutputOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
    no_report: NoReportOption = False,
) -> None:
    """Find the schedules that trade cost, losses, CO2 and wear best, and export one."""
    with reporting_errors(as_json, reuses=True):
        from gridloom.cli.views import print_pareto

        with progress_bar("Searching") as progress:
            study = gridloom.pareto(
                scenario,
                output,
                parse_overrides(settings),
                algorithms=",".join(algorithm or ["exact"]),
                objectives=",".join(objectives) if objectives else None,
                flat_price=flat_price,
                final_soc=final_soc,
                points=points,
                seeds=seeds or 1,
                evaluations=evaluations,
                parameters=_parameters(parameter or []),
                tune=tune,
                point=point,
                again=again,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            )
    exported = study.summary["exported"]
    files = {f"Point {exported['point']}": exported["file"]}
    present_study(study, print_pareto, as_json, no_report, files)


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
