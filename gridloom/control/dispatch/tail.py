"""The day after a rolling window, as far as flexible loads need it under an import limit."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch import outlook
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import ModelStructure, Window, by_device
from gridloom.core.arrays import Floats
from gridloom.devices.flexible_load.dispatch import deadlines, sheddable_rows
from gridloom.devices.generator.dispatch.tanks import may_run_dry
from gridloom.devices.generator.dispatch.units import is_ready


def steps_of(structure: ModelStructure) -> int:
    site = structure.site
    needed = site.flexible_loads and site.connection.limits_import
    return site.time.with_next_day(slice(0, 0)).stop if structure.rolling and needed else 0


def declare(m: Model, structure: ModelStructure) -> None:
    """What is owed at the window's end is served on, with Σ P[f, s] ≤ room[s] + shed + unserved.

    The room is what the import limit and the generators leave after the other demand. Batteries
    are not counted on, since what they could give later they can mostly give within the window.
    """
    if not (steps := steps_of(structure)):
        return
    m.tail = positions(steps)
    index, step_h = (m.flexible_loads, m.tail), structure.site.time.step_h
    m.tail_max_kw, m.tail_due_kwh, m.tail_owed_max_kwh = (parameter(*index) for _ in range(3))
    m.tail_kw, m.tail_owed_kwh = up_to(m.tail_max_kw, *index), up_to(m.tail_owed_max_kwh, *index)
    m.tail_room_kw, m.tail_shed_max_kw = parameter(m.tail), parameter(m.tail)
    m.tail_shed_cost, m.tail_unserved_cost = parameter(m.tail), parameter(m.tail)
    m.tail_shed_kw = up_to(m.tail_shed_max_kw, m.tail)
    m.tail_unserved_kw = pyo.Var(m.tail, bounds=(0, None))

    def delivers(m: Model, f: int, s: int) -> Any:
        before_kwh = m.tail_owed_kwh[f, s - 1] if s else m.owed_kwh[f, m.steps.last()]
        return m.tail_owed_kwh[f, s] == before_kwh + m.tail_due_kwh[f, s] - step_h * m.tail_kw[f, s]

    def fits(m: Model, s: int) -> Any:
        drawn_kw = sum(m.tail_kw[f, s] for f in m.flexible_loads)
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
    """`losses_kw` is what the network is expected to lose while the flexible loads draw."""
    site, steps, after = window.site, steps_of(window.structure), outlook.day_after(window)
    max_kw, due_kwh, owed_max_kwh = deadlines(site, after.span)
    supply_kw = site.connection.during(after.span).import_limit_kw + _generators_kw(
        window, after.span
    )
    room_kw = supply_kw - losses_kw - after.net_demand_kw
    shed_costs = by_device([site.loads[row] for row in sheddable_rows(site)], "shed_cost_per_kwh")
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
