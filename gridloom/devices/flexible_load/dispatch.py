"""Flexible loads in the dispatch model."""

from typing import Any

import pyomo.environ as pyo

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.shortage import missed_kw
from gridloom.control.dispatch.tail import deadlines, owed_cost
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Floats


class FlexibleLoadPart(DispatchPart):
    POWERS = {"flexible": -1}

    def declare(self, m: Model, structure: ModelStructure) -> None:
        """owed[f, t] = owed[f, t-1] + due[f, t] - P[f, t] · Δt, at most what its window can take.

        Energy that a shortage makes it miss is no longer owed.
        What is owed at the plan's end is charged at the prices of the steps that are left for it.
        """
        m.flexible_loads, step_h = positions(len(self.devices)), self.site.time.step_h
        index = m.flexible_loads, m.steps
        self.declare_powers(m, m.flexible_loads)
        m.due_kwh, m.owed_max_kwh = parameter(*index), parameter(*index)
        m.owed_cost = parameter(m.flexible_loads)
        m.owed_kwh = up_to(m.owed_max_kwh, *index)

        def delivers(m: Model, f: int, t: int) -> Any:
            before_kwh = m.owed_kwh[f, t - 1] if t else 0
            settled_kw = m.flexible_kw[f, t] + missed_kw(m, self.site, self.rows[f], t)
            return m.owed_kwh[f, t] == before_kwh + m.due_kwh[f, t] - step_h * settled_kw

        m.delivers = pyo.Constraint(*index, rule=delivers)
        for f, load in enumerate(self.devices):
            m.owed_at_end[load.name] = owed_kwh = m.owed_kwh[f, m.steps.last()]
            m.costs.append(m.owed_cost[f] * owed_kwh)

    def inputs(self, window: Window) -> Values:
        loads, owed_kwh = self.devices, window.measured.of(self.devices, "remaining_kwh")
        max_kw, due_kwh, owed_max_kwh = deadlines(loads, window.span, window.step_h, owed_kwh)
        return {
            "flexible_max_kw": window.padded(max_kw),
            "flexible_cost": window.padded(0.45 * TIE_UNITS * ranks(loads) * (window.lateness - 1)),
            "due_kwh": window.padded(due_kwh),
            "owed_max_kwh": window.padded(owed_max_kwh, rest=owed_max_kwh[:, -1:]),
            "owed_cost": owed_cost(window, loads),
        }

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        return {"demand_kw": lambda f, t: m.flexible_kw[f, t]}

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        return {"demand_kw": -move_kw}
