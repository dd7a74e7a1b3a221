"""The day after a rolling window, as far as flexible devices need it under an import limit."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch import outlook
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.devices.flexible import FlexibleDevice
from gridloom.devices.generator.dispatch.tanks import may_run_dry
from gridloom.devices.generator.dispatch.units import is_ready


def steps_of(structure: ModelStructure) -> int:
    site = structure.site
    needed = site.flexible and site.connection.limits_import
    return site.time.with_next_day(slice(0, 0)).stop if structure.rolling and needed else 0


def declare(m: Model, structure: ModelStructure) -> None:
    """What is owed at the window's end is served on, with Σ P[f, s] ≤ room[s] + shed + unserved.

    The room is what the import limit and the generators leave after the other demand. Batteries
    are not counted on, since what they could give later they can mostly give within the window.
    """
    if not (steps := steps_of(structure)):
        return
    m.tail, names = positions(steps), [device.name for device in structure.site.flexible]
    index, step_h = (m.yielding, m.tail), structure.site.time.step_h
    m.tail_max_kw, m.tail_due_kwh, m.tail_owed_max_kwh = (parameter(*index) for _ in range(3))
    m.tail_kw, m.tail_owed_kwh = up_to(m.tail_max_kw, *index), up_to(m.tail_owed_max_kwh, *index)
    m.tail_room_kw, m.tail_shed_max_kw = parameter(m.tail), parameter(m.tail)
    m.tail_shed_cost, m.tail_unserved_cost = parameter(m.tail), parameter(m.tail)
    m.tail_shed_kw = up_to(m.tail_shed_max_kw, m.tail)
    m.tail_unserved_kw = pyo.Var(m.tail, bounds=(0, None))

    def delivers(m: Model, f: int, s: int) -> Any:
        before_kwh = m.tail_owed_kwh[f, s - 1] if s else m.owed_at_end.get(names[f], 0)
        return m.tail_owed_kwh[f, s] == before_kwh + m.tail_due_kwh[f, s] - step_h * m.tail_kw[f, s]

    def fits(m: Model, s: int) -> Any:
        drawn_kw = sum(m.tail_kw[f, s] for f in m.yielding)
        return drawn_kw <= m.tail_room_kw[s] + m.tail_shed_kw[s] + m.tail_unserved_kw[s]

    m.tail_delivers = pyo.Constraint(*index, rule=delivers)
    m.tail_fits = pyo.Constraint(m.tail, rule=fits)
    priced(m, m.tail_shed_kw, m.tail_shed_cost)
    priced(m, m.tail_unserved_kw, m.tail_unserved_cost)


def _generators_kw(window: Window, after: slice) -> Floats:
    """A set is counted on only while it is certain to have fuel."""
    units, span = window.site.generators, slice(window.span.start, after.stop)
    able = is_ready(window, span.stop - span.start)
    for row, (unit, state) in enumerate(zip(units, window.measured.generators, strict=True)):
        able[row] &= ~may_run_dry(unit, state.fuel_l, span)
    return np.asarray((by_device(units, "max_kw") * able).sum(axis=0)[window.steps :])


def inputs(window: Window, losses_kw: float) -> Values:
    """`losses_kw` is what the network is expected to lose while the flexible devices draw."""
    site, steps, after = window.site, steps_of(window.structure), outlook.day_after(window)
    max_kw, due_kwh, owed_max_kwh = deadlines(window.flexible, after.span, window.step_h)
    supply_kw = site.connection.during(after.span).import_limit_kw + _generators_kw(
        window, after.span
    )
    room_kw = supply_kw - losses_kw - after.net_demand_kw
    shed_costs = np.array([load.shed_cost_per_kwh or 0.0 for load in site.loads])
    by_step = {
        "tail_max_kw": max_kw,
        "tail_due_kwh": due_kwh,
        "tail_owed_max_kwh": owed_max_kwh,
        "tail_room_kw": np.maximum(room_kw, 0.0),
        "tail_shed_max_kw": np.maximum(after.sheddable_kw + np.minimum(room_kw, 0.0), 0.0),
    }
    # A tail that is cut short ends with the run, when nothing is owed any more.
    return {
        name: np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, steps - values.shape[-1])])
        for name, values in by_step.items()
    } | {
        "tail_shed_cost": np.full(steps, shed_costs.max(initial=0.0) * window.units_per_price),
        "tail_unserved_cost": np.full(steps, 2 * window.penalty_units),
    }


def deadlines(
    loads: Sequence[FlexibleDevice], span: slice, step_h: float, owed_kwh: Floats | float = 0.0
) -> tuple[Floats, ...]:
    """Device by step: its most power, the energy that falls due, and the most left owing."""
    steps_left = np.array([load.steps_left[span] for load in loads])
    due_kwh = np.array([load.due_kwh[span] for load in loads])
    due_kwh[:, :1] += np.reshape(owed_kwh, (-1, 1))
    max_kw = by_device(loads, "max_kw")
    step_kwh = max_kw * step_h
    return (
        max_kw * (steps_left > 0),
        np.minimum(due_kwh, step_kwh * steps_left),
        step_kwh * np.maximum(steps_left - 1, 0),
    )


def owed_cost(window: Window, devices: Sequence[FlexibleDevice]) -> Floats:
    """For each device, a kWh that is owed at the window's end, at the prices up to its deadline."""
    steps_left = [device.steps_left[window.span.stop - 1] for device in devices]
    prices = [window.later_cost_per_kwh[: left - 1] if left > 1 else 0.0 for left in steps_left]
    return np.array([np.mean(each) for each in prices]) * window.units_per_money
