"""The lower layer's problem as a MILP, written apart from Gridloom's own models."""

import numpy as np
import pyomo.environ as pyo


def least_life_lost(total_kw, capacities_kwh, rated_kw, stress_c_rate=0.3):
    """For lossless modules that start half full, at hourly steps. They may move either way."""
    m = pyo.ConcreteModel()
    index = range(len(capacities_kwh)), range(len(total_kw))
    m.out, m.into, m.stressed_kw = (pyo.Var(*index, bounds=(0, rated_kw)) for _ in range(3))
    m.discharging, m.stressed = (pyo.Var(*index, domain=pyo.Binary) for _ in range(2))
    m.switch, m.rules = pyo.Var(*index, bounds=(0, 1)), pyo.ConstraintList()
    lost = 0
    for j, capacity_kwh in enumerate(capacities_kwh):
        stored_kwh = capacity_kwh / 2
        for t in index[1]:
            moved_kw = m.out[j, t] + m.into[j, t]
            stored_kwh += m.into[j, t] - m.out[j, t]
            m.rules.add((0, stored_kwh, capacity_kwh))
            m.rules.add(m.out[j, t] <= rated_kw * m.discharging[j, t])
            m.rules.add(m.into[j, t] <= rated_kw * (1 - m.discharging[j, t]))
            m.rules.add(
                moved_kw - m.stressed_kw[j, t]
                <= stress_c_rate * capacity_kwh * (1 - m.stressed[j, t])
            )
            m.rules.add(m.stressed_kw[j, t] <= rated_kw * m.stressed[j, t])
            for sign in (1, -1) if t else ():
                m.rules.add(
                    m.switch[j, t] >= sign * (m.discharging[j, t] - m.discharging[j, t - 1])
                )
            lost += 200 * (moved_kw + 0.05 * m.stressed_kw[j, t]) / capacity_kwh + m.switch[j, t]
    for t, p_kw in enumerate(np.asarray(total_kw).tolist()):
        m.rules.add(sum(m.out[j, t] - m.into[j, t] for j in index[0]) == p_kw)
    m.lost = pyo.Objective(expr=lost)
    pyo.SolverFactory("appsi_highs").solve(m, options={"mip_rel_gap": 0})
    return pyo.value(m.lost) * 1e-6
