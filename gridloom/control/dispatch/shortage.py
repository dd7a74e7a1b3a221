"""Demand that the import limit leaves unserved, in the order in which the plant sheds it."""

from typing import Any

import numpy as np

from gridloom.control.dispatch.part import controls
from gridloom.control.dispatch.terms import Model, Values, flow, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import PRICE_UNITS, ModelStructure, Window
from gridloom.core.arrays import Floats
from gridloom.core.site import Site

# In penalties. Both are above a broken network limit's 3, which shedding elsewhere cannot mend.
_FLEXIBLE, _FIRM = 4, 10
_LATE_DISCOUNT = 0.01  # the plant serves all that it can now, and runs short later


def _valued_rows(structure: ModelStructure) -> list[int]:
    """The firm loads whose loss a study bills. A rolling plan leaves their order to the plant."""
    if structure.rolling or not structure.site.connection.limits_import:
        return []
    loads = structure.site.loads
    return [row for row, load in enumerate(loads) if load.lost_load_cost_per_kwh is not None]


def declare(m: Model, structure: ModelStructure) -> None:
    """Flexible energy is `missed`, a valued firm load is `lost`, and the rest is `unserved`."""
    site = structure.site
    m.yielding = positions(len(site.flexible) * site.connection.limits_import)
    if site.connection.limited:
        flow(m, "unserved", 1, m.steps)
    if len(m.yielding):
        index = m.yielding, m.steps
        m.missed_max_kw, m.missed_cost = parameter(*index), parameter(*index)
        m.missed_kw = up_to(m.missed_max_kw, *index)
        priced(m, m.missed_kw, m.missed_cost)
    if rows := _valued_rows(structure):
        m.valued = positions(len(rows))
        flow(m, "lost", 1, m.valued, m.steps)


def missed_kw(m: Model, site: Site, row: int, step: int) -> Any:
    """What the flexible device in this row of the site goes without, if a shortage is possible."""
    return m.missed_kw[int(row) - site.rows.flexible.start, step] if len(m.yielding) else 0


def inputs(
    window: Window, others: Values, net_demand_kw: Floats, penalty_units: float | None = None
) -> Values:
    """Each is open only if the import limit calls for it. A study may raise the penalty."""
    site = window.site
    drawn_kw = np.zeros((2 * len(site.devices), window.steps))
    for each in controls(site):
        drawn_kw[each.rows] += others[each.limit][:, : window.steps] * (each.sign < 0)
    flexible_kw = drawn_kw[site.rows.flexible]
    p_max_kw = net_demand_kw + flexible_kw.sum(axis=0) + window.clipped_kw.sum(axis=0)
    short_kw = np.maximum(p_max_kw - window.connection.import_limit_kw, 0.0)
    penalty = penalty_units or window.penalty_units
    stated = site.unserved_cost_per_kwh * window.units_per_price
    is_lost = [load.shed_cost_per_kwh is None for load in site.loads]
    is_lost += [True] * len(site.flexible)
    # A load without a value is worth more than any that has one.
    unstated = 2 * np.nan_to_num(stated[is_lost]).max(initial=0.0)
    worth = np.where(np.isnan(stated), unstated, stated)[:, None]
    firm = _FIRM * penalty + 2 * unstated
    when = 1 - _LATE_DISCOUNT * window.lateness * window.structure.rolling
    by_step = {
        "unserved_max_kw": short_kw,
        "unserved_cost": (firm + unstated) * when * (short_kw > 0),
    }
    if site.flexible and site.connection.limits_import:
        # In any step, since a battery may need that power for a firm load later on.
        by_step["missed_max_kw"] = flexible_kw * short_kw.any()
        cost = _FLEXIBLE * penalty + worth[site.rows.flexible]
        if penalty_units is None:
            cost = np.minimum(cost, _below_dearer_loads(window))
        by_step["missed_cost"] = cost * when * short_kw.any()
    if rows := _valued_rows(window.structure):
        by_step["lost_max_kw"] = window.forecast.demand_kw[rows].clip(0.0, short_kw)
        by_step["lost_cost"] = (firm + worth[rows]) * (short_kw > 0)
    return {name: window.padded(values) for name, values in by_step.items()}


def _below_dearer_loads(window: Window) -> Floats:
    """A column: a flexible load gives way to sheddable ones of more value, but never to a price."""
    site = window.site
    values = site.unserved_cost_per_kwh[site.rows.flexible, None]
    shed = np.array([load.shed_cost_per_kwh or 0.0 for load in site.loads])
    dearer = np.where(shed > values, shed, np.inf).min(axis=1, initial=np.inf, keepdims=True)
    between = 0.9 * dearer + 0.1 * np.nan_to_num(values)
    return np.maximum(between * window.units_per_price, 4 * PRICE_UNITS + window.peak_units)


def by_load_kw(window: Window, values: Values) -> Floats:
    """Load and then flexible load, by step. The firm loads without a value are left at zero."""
    site, width = window.site, window.structure.steps
    unserved_kw = np.zeros((site.rows.consumers.stop, width))
    if "missed_kw" in values:
        unserved_kw[site.rows.flexible] = values["missed_kw"].reshape(-1, width)
    if "lost_kw" in values:
        unserved_kw[_valued_rows(window.structure)] = values["lost_kw"].reshape(-1, width)
    return unserved_kw[:, : window.steps]


def total_kw(values: Values, steps: int) -> Floats:
    """All that a solution leaves unserved in each step, apart from what it sheds by choice."""
    parts = (values.get(f"{name}_kw", np.empty(0)) for name in ("unserved", "missed", "lost"))
    return np.asarray(sum(part.reshape(-1, steps).sum(axis=0) for part in parts))
