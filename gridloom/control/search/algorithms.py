"""The algorithms by name, with their parameters, behind one call."""

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloom.control.search import hho, mvo, nsga2, polar_fox, ssa
from gridloom.control.search.problem import Problem
from gridloom.control.search.run import BudgetSpentError, SearchResult, SearchRun
from gridloom.errors import InputError, suggest
from gridloom.extras import require


class Parameter(NamedTuple):
    """Tuning searches from `low` to `high`, and a user may choose up to `maximum`."""

    default: float
    low: float
    high: float
    whole: bool = False
    maximum: float | None = None


@dataclass(frozen=True)
class Algorithm:
    search: Callable[..., None]
    parameters: Mapping[str, Parameter]
    one_objective: bool = False


def _shared(population: int, patience: float) -> dict[str, Parameter]:
    """`patience` is the share of the iterations that may pass in a row without progress."""
    return {
        "population": Parameter(population, 4, 100, whole=True, maximum=10_000),
        "patience": Parameter(patience, 0.001, 1),
    }


_ENDS_SHARE = {"ends_share": Parameter(0.8, 0, 1)}

# Each patience is the ratio in table 6 of Montano et al. (2025).
ALGORITHMS = {
    "nsga2": Algorithm(
        nsga2.search,
        _shared(30, 0.36)
        | {
            "crossover_probability": Parameter(0.983, 0, 1),
            "mutation_probability": Parameter(0.104, 0, 1),
            "mutation_index": Parameter(20, 1, 100),
        },
    ),
    "hho": Algorithm(
        hho.search, _shared(30, 0.68) | {"levy_scale": Parameter(0.01, 0, 1)} | _ENDS_SHARE
    ),
    "mvo": Algorithm(
        mvo.search,
        _shared(30, 0.88)
        | {
            "wormhole_min": Parameter(0.2, 0, 1),
            "wormhole_max": Parameter(1, 0, 1),
            "exploitation": Parameter(6, 0.1, 10),
        }
        | _ENDS_SHARE,
    ),
    "ssa": Algorithm(
        ssa.search, _shared(30, 0.78) | {"leader_share": Parameter(0.5, 0, 1)} | _ENDS_SHARE
    ),
    "polar-fox": Algorithm(
        polar_fox.search,
        _shared(30, 1) | {"alpha": Parameter(0.5, 0, 2), "beta": Parameter(1, 0, 2)},
        one_objective=True,
    ),
}


def settings_of(name: str, chosen: Mapping[str, float] | None = None) -> dict[str, float]:
    """All of an algorithm's parameters, checked. It also loads what the algorithm needs."""
    parameters = ALGORITHMS[name].parameters
    if name == "nsga2":
        require("pymoo.algorithms.moo.nsga2", "search", "nsga2")
    settings = {key: parameter.default for key, parameter in parameters.items()}
    for key, value in (chosen or {}).items():
        if key not in parameters:
            raise InputError(f"{name} has no parameter '{key}'; {suggest(key, parameters)}")
        _, low, high, whole, maximum = parameters[key]
        if not low <= value <= (maximum or high) or (whole and value % 1):
            kind = "a whole number " * whole
            raise InputError(
                f"{name}.{key} must be {kind}from {low:g} to {maximum or high:g}, not {value:g}"
            )
        settings[key] = int(value) if whole else value
    return settings


def minimise(
    name: str,
    problem: Problem,
    evaluations: int,
    seed: int | Sequence[int],
    parameters: Mapping[str, float] | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> SearchResult:
    """One run, which depends on nothing but these arguments."""
    algorithm, settings = ALGORITHMS[name], settings_of(name, parameters)
    if algorithm.one_objective and problem.objective_count > 1:
        raise InputError(f"{name} takes one objective, not {problem.objective_count}")
    patience = math.ceil(settings.pop("patience") * evaluations / settings["population"])
    run = SearchRun(problem, evaluations, patience, np.random.default_rng(seed), on_progress)
    with suppress(BudgetSpentError):
        algorithm.search(run, **settings)
    return run.outcome()
