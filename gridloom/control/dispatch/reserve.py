"""Spinning reserve from running generators and from batteries."""

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, parameter, priced, up_to
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.experience import totals_kw


def declare(m: Model, structure: ModelStructure) -> None:
    """Σ (P_max · on - P) + Σ ready[b] + short ≥ reserve, with a penalty on what is short.

    A battery's ready power is what its rating has left, and what its energy holds for the duration.
    A generator's is likewise within what its tank holds.
    """
    if structure.reserve is None:
        return
    site, duration_h = structure.site, structure.reserve.duration_h
    m.reserve_kw, m.reserve_short_cost = parameter(m.steps), parameter(m.steps)
    m.reserve_short_kw = up_to(m.reserve_kw, m.steps)
    m.ready_kw = pyo.Var(m.batteries, m.steps, bounds=(0, None))
    m.fuelled_kw = pyo.Var(m.tanks, m.steps, bounds=(0, None))
    m.reserve = pyo.ConstraintList()
    for t in m.steps:
        spare_kw = [
            unit.max_kw * m.running[g, t] - m.generated_kw[g, t]
            for g, unit in enumerate(site.generators)
        ]
        for g in m.tanks:
            fuel, fuelled_kw = site.generators[g].fuel, m.fuelled_kw[g, t]
            m.reserve.add(fuelled_kw <= spare_kw[g])
            m.reserve.add(duration_h * fuel.l_per_kwh * fuelled_kw <= m.fuel_l[g, t])
            spare_kw[g] = fuelled_kw
        for b, battery in enumerate(site.batteries):
            ready_kw = m.ready_kw[b, t]
            m.reserve.add(
                ready_kw + m.discharge_kw[b, t] - m.charge_kw[b, t] <= battery.discharge_kw
            )
            m.reserve.add(
                duration_h / battery.discharge_efficiency * ready_kw
                <= m.energy_kwh[b, t] - m.floor_kwh[b]
            )
            spare_kw.append(ready_kw)
        m.reserve.add(sum(spare_kw) + m.reserve_short_kw[t] >= m.reserve_kw[t])
    priced(m, m.reserve_short_kw, m.reserve_short_cost)


def inputs(window: Window) -> Values:
    reserve = window.structure.reserve
    if reserve is None:
        return {}
    demand_kw = np.maximum(totals_kw(window.site, window.forecast)[0], 0.0)
    # Enough to start a generator, and well below the cost of unserved firm demand.
    short_cost = window.penalty_units * min(window.step_h, 1.0) / 5
    return {
        "reserve_kw": window.padded(reserve.kw + reserve.demand_share * demand_kw),
        "reserve_short_cost": window.padded(np.array([short_cost])),
    }
