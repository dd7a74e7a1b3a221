"""The options of `gridloom pareto`."""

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

PROGRESS = "Searching"


def options(
    scenario: ScenarioArgument,
    algorithms: Annotated[
        list[str] | None,
        option(
            "NAMES",
            "exact (the default), nsga2, hho, mvo, ssa or polar-fox. Several are compared.",
            "--algorithm",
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
    parameters: Annotated[
        list[str] | None,
        option("KEY=VALUE", "Such as mvo.population=50. Repeatable.", "--parameter"),
    ] = None,
    tune: Annotated[int, option("N", "First try N sets of each algorithm's parameters.")] = 0,
    point: Annotated[
        int | None, option("N", "The one to export. Default: the best compromise.")
    ] = None,
    again: AgainOption = False,
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> dict[str, Any]:
    """Find the schedules that trade cost, losses, CO2 and wear best, and export one."""
    return {
        "algorithms": ",".join(algorithms or ["exact"]),
        "objectives": ",".join(objectives) if objectives else None,
        "seeds": seeds or 1,
        "parameters": _parameters(parameters or []),
    }


def files(study: Summary) -> dict[str, str]:
    return {f"Point {study['exported']['point']}": study["exported"]["file"]}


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
