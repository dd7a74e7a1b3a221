"""How generators follow their commands, and start by themselves before load is shed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.devices.budget import BudgetMeter
from gridloom.devices.fleet import (
    Bounds,
    PowerRanges,
    Response,
    device_bounds,
    each_step,
    share,
    within,
)
from gridloom.devices.generator.commitment import Commitment, IslandStep
from gridloom.devices.generator.model import Generator, GeneratorState, NextStep

START_KW = 1e-4
"""No generator starts for less, which is the rounding of a plan that runs along a limit."""


_Request = tuple[list[float], float, bool]
"""One step of a `StartRequest`, without its `balance`."""


class StartRules(NamedTuple):
    merit_order: Sequence[int]
    """The rows of the generators that start by themselves, the cheapest first."""
    in_outage: bool = False
    cycle_charges: bool = False
    policy: tuple[Commitment, Floats] | None = None
    """With its table for the block."""


class GeneratorOperation(NamedTuple):
    """Arrays are generator by step."""

    states: Floats
    """The fields of `GeneratorState` at each step's end, field first."""
    auto_running: Bools
    """It runs without a command."""
    failed_start: Bools
    fuel_used_l: Floats
    response: Response
    final_states: list[GeneratorState]


def merit_order(generators: Sequence[Generator], co2_price_per_kg: float) -> list[int]:
    costs = [unit.full_load_cost_per_kwh(co2_price_per_kg) for unit in generators]
    rows = [row for row, unit in enumerate(generators) if unit.auto_start and not unit.tripped]
    return sorted(rows, key=costs.__getitem__)


def operate(
    generators: Sequence[Generator],
    states: Sequence[GeneratorState],
    first_step: int,
    setpoint_kw: Floats,
    wants_to_run: Bools,
    bounds: Bounds | None = None,
    rules: StartRules | None = None,
) -> GeneratorOperation:
    """Follow commands (generator by step) as far as limits, ramps, minimum times and fuel allow.

    `bounds` move the generators that run. Only their `start_request` starts a generator without a
    command, or keeps it running. A budget curbs the commands, but not the `bounds`.
    """
    steps, allowed_kw = setpoint_kw.shape[1], device_bounds(bounds)
    requests, balance = _requests_by_step(bounds)
    record: list[float] = []
    states = list(states)
    meters = {
        row: BudgetMeter(unit.budget, unit.budget_rates, states[row].budget_left, first_step)
        for row, unit in enumerate(generators)
        if unit.budget
    }
    for at, (setpoints_kw, commands, (min_kw, max_kw, urgent_kw)) in enumerate(
        zip(setpoint_kw.T.tolist(), wants_to_run.T.tolist(), each_step(bounds, steps), strict=True)
    ):
        step = first_step + at
        if rules is not None and rules.policy is not None and balance is not None:
            commitment, table = rules.policy
            if not np.isnan(table[0, at]):
                seen = IslandStep(*balance[:, at]), requests[at][1]
                commands, setpoints_kw = commitment.choose(states, step, table[:, at], *seen)
        if rules is not None and rules.cycle_charges:
            setpoints_kw = [0.0 if unit.always_on else unit.max_kw for unit in generators]
        spent = []
        for row in meters:
            affordable_kw = generators[row].affordable_kw(states[row], meters[row])
            if not affordable_kw:
                commands[row] = False
                spent.append(row)
            setpoints_kw[row] = min(setpoints_kw[row], affordable_kw)
        prospects = [
            unit.next_step(state, step, command, False)
            for unit, state, command in zip(generators, states, commands, strict=True)
        ]
        auto, ready_kw = [False] * len(generators), [each.p_max_kw for each in prospects]
        if rules is not None and requests:
            called = {
                row: generators[row].next_step(states[row], step, commands[row], True)
                for row in rules.merit_order
                if not prospects[row].running
            }
            for row, prospect in called.items():
                ready_kw[row] = prospect.p_max_kw
            for row in _chosen(generators, states, prospects, called, rules, requests[at], spent):
                prospects[row], auto[row] = called[row], called[row].running
        p_min_kw = [each.p_min_kw for each in prospects]
        p_max_kw = [each.p_max_kw for each in prospects]
        free_kw = list(map(min, map(max, setpoints_kw, p_min_kw), p_max_kw))
        p_kw = wanted_kw = share(free_kw, p_min_kw, p_max_kw, min_kw, max_kw)
        if at in allowed_kw:
            p_kw = within(p_kw, p_min_kw, p_max_kw, allowed_kw[at], urgent_kw, max_kw)
        for row, now in enumerate(prospects):
            states[row], used_l = _after(generators[row], states[row], now, p_kw[row])
            if row in meters:
                left = meters[row].add(p_kw[row], now.running)
                states[row] = states[row]._replace(budget_left=left)
            record += states[row]
            record += (commands[row], auto[row], now.failed, used_l, wanted_kw[row], free_kw[row])
            record += (now.p_min_kw, now.p_max_kw, ready_kw[row])
    return _operation(np.array(record).reshape(steps, len(generators), -1).T, states)


def _requests_by_step(bounds: Bounds | None) -> tuple[list[_Request], Floats | None]:
    """Each step's start request, if there are any, and the island's balance for a policy."""
    if bounds is None or bounds.start_request is None:
        return [], None
    lacking_kw, room_kw, recharging, balance = bounds.start_request
    by_step = zip(lacking_kw.T.tolist(), room_kw.tolist(), recharging.tolist(), strict=True)
    return list(by_step), balance


def _after(
    unit: Generator, before: GeneratorState, now: NextStep, p_kw: float
) -> tuple[GeneratorState, float]:
    """The state after a step at this power, and the litres that the step burns."""
    running, _, _, fuel_l, cranked_steps, repair_steps, _ = now
    used_l = unit.fuel.used_l(p_kw) if unit.fuel and running else 0.0
    held_steps = before.held_steps + 1 if running == before.running else 1
    left_l = 0.0 if used_l > fuel_l else fuel_l - used_l
    return GeneratorState(running, p_kw, held_steps, left_l, cranked_steps, repair_steps), used_l


def _operation(table: Floats, final_states: list[GeneratorState]) -> GeneratorOperation:
    """`table` is what `operate` has recorded: field by generator by step."""
    states = table[:-9]
    commanded, auto, failed, used_l, wanted, free, p_min, p_max, ready = table[-9:]
    running, p_kw = states[:2]
    response = Response(*(kw.sum(axis=0) for kw in (wanted, free, p_min, p_max, p_max)))._replace(
        ranges=PowerRanges(p_kw, wanted, p_min, p_max, ready, auto > 0),
        shift_kw=(p_kw - wanted).sum(axis=0),
    )
    return GeneratorOperation(
        states, running > commanded, failed > 0, used_l, response, final_states
    )


def _chosen(
    generators: Sequence[Generator],
    states: Sequence[GeneratorState],
    prospects: Sequence[NextStep],
    called: dict[int, NextStep],
    rules: StartRules,
    request: _Request,
    spent: Sequence[int],
) -> list[int]:
    """The stopped generators that start by themselves, or run on, in merit order.

    `called` has what each would then do. Those that have `spent` their budget come last.
    """
    lacking_kw, room_kw, recharging = request
    capacity_kw = sum(each.p_max_kw for each in prospects)
    chosen = []
    order = sorted(rules.merit_order, key=spent.__contains__) if spent else rules.merit_order
    for rank, row in enumerate(order):
        if row in called and lacking_kw[rank] - capacity_kw > START_KW:
            chosen.append(row)
            capacity_kw += called[row].p_max_kw
    if not (rules.in_outage or recharging):
        return chosen
    forced_kw = sum(each.p_min_kw for each in prospects) + sum(called[r].p_min_kw for r in chosen)
    for row, prospect in called.items():
        unit, ran, is_first = generators[row], states[row].running, not (capacity_kw or chosen)
        # In an outage, a generator that could not restart at once idles, unless fuel is scarce.
        stands_by = rules.in_outage and unit.is_slow and unit.tank is None
        wanted = ran and (stands_by or (recharging and is_first and row not in spent))
        if wanted and row not in chosen and forced_kw + prospect.p_min_kw <= room_kw + START_KW:
            chosen.append(row)
            forced_kw += prospect.p_min_kw
    return chosen
