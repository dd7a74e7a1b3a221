"""Generators: output, commitment, ramps and cost curves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, flow, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.base import by_device
from gridloom.devices.generator.model import Generator
from gridloom.devices.generator.operation import operate

_COST_SEGMENTS = 16


def is_committed(unit: Generator) -> bool:
    """Whether being on is a decision. The others count as on, and idle at no cost."""
    matters = unit.min_kw or unit.cost_per_h or unit.start_cost or unit.stop_cost
    matters = matters or (has_tank(unit) and unit.fuel is not None and unit.fuel.l_per_h)
    matters = matters or (unit.budget is not None and unit.budget_rates.per_h)
    return (bool(matters) or max(unit.min_up_steps, unit.min_down_steps) > 1) and not unit.always_on


def is_switched(unit: Generator) -> bool:
    """Whether the plan has to know if it runs."""
    return unit.always_on or is_committed(unit)


def has_tank(unit: Generator) -> bool:
    return unit.tank is not None and unit.max_kw > 0


def declare(m: Model, structure: ModelStructure) -> None:
    units = structure.site.generators
    m.generators = positions(len(units))
    flow(m, "generated", 1, m.generators, m.steps)
    m.tanks = pyo.Set(initialize=[g for g, unit in enumerate(units) if has_tank(unit)])
    if len(m.tanks):  # a dry tank waives the minimum time and the ramp: see `tanks.py`
        m.may_run_dry = parameter(m.tanks, m.steps)
        m.dry = up_to(m.may_run_dry, m.tanks, m.steps)
    _commitment(m, units)
    _ramps(m, units)
    _quadratic_costs(m, units)


def _commitment(m: Model, units: Sequence[Generator]) -> None:
    """P_min · on ≤ P ≤ P_max · on, and on[t] - on[t-1] = start[t] - stop[t].

    Σ start over the last `min_up` steps ≤ on[t], and Σ stop over `min_down` ≤ 1 - on[t].
    """
    index = m.generators, m.steps
    m.must_run, m.may_run, m.generated_min_kw = (parameter(*index) for _ in range(3))
    m.running_cost, m.start_cost, m.stop_cost = (parameter(*index) for _ in range(3))
    m.ran_before = parameter(m.generators)
    m.running = pyo.Var(*index, bounds=lambda m, g, t: (m.must_run[g, t], m.may_run[g, t]))
    m.start, m.stop = pyo.Var(*index, bounds=(0, 1)), pyo.Var(*index, bounds=(0, 1))
    m.commitment = rules = pyo.ConstraintList()
    for g, t in m.running:
        on, unit = m.running[g, t], units[g]
        rules.add(m.generated_kw[g, t] >= m.generated_min_kw[g, t] * on)
        rules.add(m.generated_kw[g, t] <= unit.max_kw * on)
        rules.add(on - _ran_before(m, g, t) == m.start[g, t] - m.stop[g, t])
        up, down = (
            range(t if unit.always_on else max(t + 1 - steps, 0), t + 1)
            for steps in (unit.min_up_steps, unit.min_down_steps)
        )
        rules.add(sum(m.start[g, s] for s in up) <= on + sum(_dry(m, g, s) for s in up[1:]))
        rules.add(sum(m.stop[g, s] for s in down) <= 1 - on)
    priced(m, m.running, m.running_cost)
    priced(m, m.start, m.start_cost)
    priced(m, m.stop, m.stop_cost)


def _ran_before(m: Model, g: int, t: int) -> Any:
    return m.running[g, t - 1] if t else m.ran_before[g]


def _dry(m: Model, g: int, t: int) -> Any:
    return m.dry[g, t] if g in m.tanks else 0


def _ramps(m: Model, units: Sequence[Generator]) -> None:
    """P[t] - P[t-1] ≤ R · on[t-1] + S · start[t], and P[t-1] - P[t] ≤ R · on[t] + S · stop[t]."""
    m.generated_before_kw = parameter(m.generators)
    m.ramp_waived_kw = parameter(m.generators, m.steps)
    m.ramps = pyo.ConstraintList()
    for g, t in m.running:
        ramp_kw, switching_kw = units[g].ramp_kw_per_step, units[g].switching_kw
        if ramp_kw < units[g].max_kw:
            rise_kw = m.generated_kw[g, t] - (
                m.generated_kw[g, t - 1] if t else m.generated_before_kw[g]
            )
            up_kw = ramp_kw * _ran_before(m, g, t) + switching_kw * m.start[g, t]
            down_kw = ramp_kw * m.running[g, t] + switching_kw * m.stop[g, t]
            down_kw += units[g].max_kw * _dry(m, g, t)
            m.ramps.add(rise_kw <= up_kw + m.ramp_waived_kw[g, t])
            m.ramps.add(-rise_kw <= down_kw + m.ramp_waived_kw[g, t])


def _quadratic_costs(m: Model, units: Sequence[Generator]) -> None:
    """square ≥ (a + b) · P - a · b · on for each segment from a to b: the secants of P²."""
    m.curved = pyo.Set(initialize=[g for g, unit in enumerate(units) if unit.cost_per_kw2h])
    m.square_cost = parameter(m.generators, m.steps)
    m.square_kw2 = pyo.Var(m.curved, m.steps, bounds=(0, None))
    m.secants = pyo.ConstraintList()
    for g, t in m.square_kw2:
        ends_kw = np.linspace(units[g].min_kw, units[g].max_kw, _COST_SEGMENTS + 1).tolist()
        for low_kw, high_kw in pairwise(ends_kw):
            secant = (low_kw + high_kw) * m.generated_kw[g, t] - low_kw * high_kw * m.running[g, t]
            m.secants.add(m.square_kw2[g, t] >= secant)
    priced(m, m.square_kw2, m.square_cost)


def forced_kw(window: Window) -> Floats:
    """What the generators deliver in total if all are told to stop now."""
    units = [replace(unit, start_fails=None) for unit in window.site.generators]
    nothing = np.zeros((len(units), window.steps))
    if not units:
        return nothing.sum(axis=0)
    states, step = window.measured.generators, window.measured.step
    stays_on = nothing + by_device(units, "always_on") > 0
    return operate(units, states, step, nothing, stays_on).response.total_kw


def is_ready(window: Window, steps: int) -> Bools:
    """Generator by step: it is neither out of order, nor in the delay of a start that has begun."""
    units, states = window.site.generators, window.measured.generators
    cranked_steps = by_device(states, "cranked_steps")
    delay_steps = (by_device(units, "start_delay_steps") - cranked_steps) * (cranked_steps > 0)
    return np.asarray(
        np.arange(steps) >= np.maximum(by_device(states, "repair_steps"), delay_steps)
    )


def must_run(window: Window) -> Bools:
    """Generator by the model's steps, if there is fuel."""
    units = window.site.generators
    states = window.measured.generators
    steps = window.structure.steps
    young = by_device(states, "held_steps") + np.arange(steps) < by_device(units, "min_up_steps")
    free = np.array([[not is_committed(unit)] for unit in units])
    return np.asarray(
        (free | (young & (by_device(states, "running") > 0))) & is_ready(window, steps)
    )


def inputs(window: Window) -> Values:
    site, states = window.site, window.measured.generators
    units = site.generators
    if not units:
        return {"generated_max_kw": np.zeros((0, window.structure.steps))}
    running, held_steps = by_device(states, "running") > 0, by_device(states, "held_steps")
    committed = np.array([[is_committed(unit)] for unit in units])
    since_switch = held_steps + np.arange(window.structure.steps)
    rested = ~committed | running | (since_switch >= by_device(units, "min_down_steps"))
    max_kw = by_device(units, "max_kw")
    waived_kw = window.padded(np.zeros_like(max_kw), rest=max_kw)
    waived_kw[:, :1] = max_kw * [[math.isnan(state.p_kw)] for state in states]

    per_kwh = np.array([[unit.linear_cost_per_kwh(site.tariff.co2_price_per_kg)] for unit in units])
    # Among equal plans: import before generating, and load the first generator first.
    tie_cost = TIE_UNITS * (2 - ranks(units)) * (3.1 - 1.1 * window.lateness)
    return {
        "generated_max_kw": window.padded(max_kw),
        "generated_min_kw": window.padded(by_device(units, "min_kw")),
        "must_run": must_run(window),
        "may_run": rested & is_ready(window, window.structure.steps),
        "ran_before": running | np.array([[not is_switched(unit)] for unit in units]),
        "generated_before_kw": np.nan_to_num(by_device(states, "p_kw")),
        "ramp_waived_kw": waived_kw,
        "generated_cost": window.padded(per_kwh * window.units_per_price + tie_cost),
        "running_cost": window.padded(by_device(units, "cost_per_h") * window.units_per_price),
        "square_cost": window.padded(by_device(units, "cost_per_kw2h") * window.units_per_price),
        "start_cost": window.padded(by_device(units, "start_cost") * window.units_per_money),
        "stop_cost": window.padded(by_device(units, "stop_cost") * window.units_per_money),
    }
