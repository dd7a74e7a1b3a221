"""Demand that the plan can move or shed."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, flow, parameter, positions, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, by_device, ranks
from gridloom.core.arrays import Floats
from gridloom.core.site import Site


def sheddable_rows(site: Site) -> list[int]:
    return [row for row, load in enumerate(site.loads) if load.shed_cost_per_kwh is not None]


def declare(m: Model, structure: ModelStructure) -> None:
    """0 ≤ shed[l, t] ≤ demand[l, t], at the load's stated value."""
    m.sheddable = positions(len(sheddable_rows(structure.site)))
    flow(m, "shed", 1, m.sheddable, m.steps)
    _flexible_loads(m, len(structure.site.flexible_loads), structure.site.time.step_h)


def _flexible_loads(m: Model, loads: int, step_h: float) -> None:
    """owed[f, t] = owed[f, t-1] + due[f, t] - P[f, t] · Δt, at most what its window can still take.

    Energy that a shortage makes it miss is no longer owed.
    What is owed at the plan's end is charged at the prices of the steps that are left for it.
    """
    m.flexible_loads = positions(loads)
    index = m.flexible_loads, m.steps
    flow(m, "flexible", -1, *index)
    m.due_kwh, m.owed_max_kwh, m.owed_cost = (
        parameter(*index),
        parameter(*index),
        parameter(m.flexible_loads),
    )
    m.owed_kwh = up_to(m.owed_max_kwh, *index)

    def delivers(m: Model, f: int, t: int) -> Any:
        before_kwh = m.owed_kwh[f, t - 1] if t else 0
        settled_kw = m.flexible_kw[f, t] + (m.missed_kw[f, t] if f in m.yielding else 0)
        return m.owed_kwh[f, t] == before_kwh + m.due_kwh[f, t] - step_h * settled_kw

    m.delivers = pyo.Constraint(*index, rule=delivers)
    m.costs += [m.owed_cost[f] * m.owed_kwh[f, m.steps.last()] for f in m.flexible_loads]


def inputs(window: Window) -> Values:
    rows = sheddable_rows(window.site)
    loads = [window.site.loads[row] for row in rows]
    shed_cost = by_device(loads, "shed_cost_per_kwh") * window.units_per_price
    return _flexible_inputs(window) | {
        "shed_max_kw": window.padded(np.maximum(window.forecast.demand_kw[rows], 0.0)),
        "shed_cost": window.padded(
            shed_cost + TIE_UNITS * (8 + (2 + ranks(loads)) * (1 - window.lateness))
        ),
    }


def deadlines(site: Site, span: slice, owed_kwh: Floats | float = 0.0) -> tuple[Floats, ...]:
    """Flexible load by step: its most power, the energy that falls due, and the most left owing."""
    loads = site.flexible_loads
    steps_left = np.array([load.steps_left[span] for load in loads])
    due_kwh = np.array([load.due_kwh[span] for load in loads])
    due_kwh[:, :1] += np.reshape(owed_kwh, (-1, 1))
    max_kw = by_device(loads, "max_kw")
    step_kwh = max_kw * site.time.step_h
    return (
        max_kw * (steps_left > 0),
        np.minimum(due_kwh, step_kwh * steps_left),
        step_kwh * np.maximum(steps_left - 1, 0),
    )


def _flexible_inputs(window: Window) -> Values:
    loads, span = window.site.flexible_loads, window.span
    if not loads:
        return {"flexible_max_kw": np.zeros((0, window.structure.steps))}
    max_kw, due_kwh, owed_max_kwh = deadlines(window.site, span, window.measured.remaining_kwh)
    steps_left = [load.steps_left[span.stop - 1] for load in loads]
    later_prices = [
        window.later_cost_per_kwh[: left - 1] if left > 1 else 0.0 for left in steps_left
    ]
    return {
        "flexible_max_kw": window.padded(max_kw),
        "flexible_cost": window.padded(0.45 * TIE_UNITS * ranks(loads) * (window.lateness - 1)),
        "due_kwh": window.padded(due_kwh),
        "owed_max_kwh": window.padded(owed_max_kwh, rest=owed_max_kwh[:, -1:]),
        "owed_cost": np.array([np.mean(prices) for prices in later_prices])
        * window.units_per_money,
    }
