"""The Pareto front of a window by the ε-constraint method."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.planner import Planner
from gridloom.control.population.objectives import Objectives
from gridloom.control.population.plant import BatchOperation, BatchPlant
from gridloom.control.population.violations import describe_violations
from gridloom.core.arrays import Floats
from gridloom.errors import InputError, RunError
from gridloom.studies.pareto.exact.weighted import (
    MIP_GAP,
    TIME_LIMIT_S,
    FrontPoint,
    WeightedPlanner,
    checked,
)

_SECONDARY = 1e-4  # the other objectives' weight, so that no point is weakly dominated
_USUAL_LOSSES = 0.01  # of the power carried
_ALIKE = 2e-5  # of an objective's size; nearer ends are one end


class Front(NamedTuple):
    operations: list[BatchOperation]
    """Each is feasible, but one may dominate another."""
    defects: Counter[str]
    """Points left out as `failed` or `rejected`, and kept as `unsettled` or `time_limited`."""


def exact_front(
    plant: BatchPlant, objectives: Objectives, points: int, progress: Callable[[int, int], None]
) -> Front:
    """Minimise each objective alone, then the first with the others bounded between the ends."""
    count = len(objectives.names)
    front, unbounded = Front([], Counter()), np.full(count + 1, np.inf)

    def weights(first: int) -> Floats:
        own = _losses_weight(plant) if objectives.names[first] == "losses_kwh" else 1.0
        return np.where(np.arange(count + 1) == first, own, _SECONDARY)

    def kept(point: FrontPoint) -> bool:
        if point.operation is None or point.operation.violation[0]:
            front.defects["failed" if point.operation is None else "rejected"] += 1
            return False
        front.operations.append(point.operation)
        front.defects["unsettled"] += not point.settled
        front.defects["time_limited"] += point.solution.status == "time_limit"
        return True

    planner = WeightedPlanner(plant, objectives)
    point = planner.minimise(weights(0), unbounded)
    if point.operation is not None and np.ptp(point.operation.health, axis=2).any():
        planner = WeightedPlanner(plant, objectives, point.operation.health[:, 0])
    ends: list[tuple[Floats, Floats]] = []
    for first in range(count):
        progress(first, max(points, count))
        if first or planner.structure.health is not None:
            point = planner.minimise(weights(first), unbounded)
        if kept(point):
            true = objectives(front.operations[-1])[0]
            if all(end[first] - true[first] > _ALIKE * abs(true[first]) for end, _ in ends):
                ends.append((true, point.solution.values["objective_value"]))
    if not ends:
        raise _why_none(plant, point)

    mixes = _inner_mixes(len(ends), points)
    for done, bounds in enumerate(mixes @ np.array([planned for _, planned in ends]), count):
        progress(done, count + len(mixes))
        bounds += 1e-9 * np.abs(bounds) + 1e-7  # where the ends agree, it is met with equality
        bounds[[0, -1]] = np.inf
        kept(planner.minimise(weights(0), bounds))
    return front._replace(defects=+front.defects)


def _losses_weight(plant: BatchPlant) -> float:
    """A stiff network loses so little that the other objectives would outweigh all of it."""
    losses_kw = np.nan_to_num(plant.flow(plant.rest_kw).losses_kw).max()
    carried_kw = np.abs(plant.rest_demand_kw - plant.rest_kw.sum(axis=0)).max()
    return float(np.clip(_USUAL_LOSSES * (carried_kw + 1) / (losses_kw + 1e-9), 1, 1e3))


def _inner_mixes(ends: int, points: int) -> Floats:
    """The finest even grid of shares of the ends that has at most `points`, without its corners."""
    parts = 1
    while ends > 1 and math.comb(parts + ends, ends - 1) <= points:
        parts += 1
    draws = combinations_with_replacement(range(ends), parts)
    mixes = np.array([np.bincount(draw, minlength=ends) for draw in draws]) / parts
    return mixes[mixes.max(axis=1) < 1]


def _why_none(plant: BatchPlant, point: FrontPoint) -> InputError | RunError:
    """The ordinary planner breaks limits as little as it can, which shows the ones at fault."""
    window, message = plant.window, point.solution.message
    operation = point.operation
    if operation is None and "nfeasible" in message:
        structure = replace(window.structure, final_soc_free=plant.storage.final_soc is None)
        planner = Planner(structure, "highs", TIME_LIMIT_S, MIP_GAP)
        plan = planner.plan(window.measured, window.forecast, window.steps)
        operation = None if plan.dispatch is None else checked(plant, plan.dispatch)
    if operation is None or not (violations := describe_violations(plant, operation)):
        return RunError(f"the exact front has no point: the solver ended with '{message}'")
    return InputError(f"no schedule holds every limit. In the closest, {'; and '.join(violations)}")
