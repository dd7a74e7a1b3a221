"""Curtailment of PV and wind."""

import numpy as np

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.terms import Model, Values, parameter, positions
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device


class RenewablePart(DispatchPart):
    POWERS = {"curtailed": -1}

    def declare(self, m: Model, structure: ModelStructure) -> None:
        """0 ≤ curtailed[r, t] ≤ curtailable[r, t]. It saves the unit's cost per kWh."""
        m.renewables = positions(len(structure.site.renewables))
        m.available_kw = parameter(m.renewables, m.steps)
        self.declare_powers(m, m.renewables)
        m.available_cost = parameter()
        m.costs.append(m.available_cost)

    def inputs(self, window: Window) -> Values:
        units, available_kw = window.site.renewables, window.forecast.available_kw
        # Even a must-run unit loses what its shared inverter cannot pass.
        curtailable_kw = np.where(by_device(units, "must_run"), window.clipped_kw, available_kw)
        cost = by_device(units, "cost_per_kwh") * window.units_per_price
        # Dearer than charging, and dearer early, so that a battery fills before a unit is cut.
        tie_cost = TIE_UNITS * (2.1 + 0.4 * ranks(units) * (1 - window.lateness))
        return {
            "available_kw": window.padded(available_kw),
            "curtailed_max_kw": window.padded(curtailable_kw),
            "curtailed_cost": window.padded(tie_cost - cost),
            "available_cost": np.array((cost * available_kw).sum()),
        }

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        available_kw = window.forecast.available_kw.tolist()
        return {"p_kw": lambda r, t: available_kw[r][t] - m.curtailed_kw[r, t]}

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        return {"p_kw": forecast.available_kw + move_kw}
