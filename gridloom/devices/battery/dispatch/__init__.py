"""Batteries in the dispatch model."""

import numpy as np

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.terms import Model, Values
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Floats
from gridloom.devices.battery.dispatch import energy, recovery, wear


class BatteryPart(DispatchPart):
    POWERS = {"charge": -1, "discharge": 1}

    def declare(self, m: Model, structure: ModelStructure) -> None:
        for module in (energy, recovery, wear):
            module.declare(m, structure)

    def inputs(self, window: Window) -> Values:
        return energy.inputs(window) | recovery.inputs(window) | wear.inputs(window)

    def coupled_inputs(self, window: Window, others: Values) -> Values:
        values = {}
        if self.site.connection.limited and any(each.has_backup for each in self.devices):
            values = energy.backup_inputs(window, others)
        if all(each.grid_charging and each.grid_export for each in self.devices):
            return values | dict.fromkeys(
                ("surplus_kw", "deficit_kw"), np.zeros(window.structure.steps)
            )
        return values | energy.restriction_inputs(window, others)

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        soc_per_kwh = (window.kept / window.capacity_kwh).ravel().tolist()
        return {
            "p_kw": lambda b, t: m.discharge_kw[b, t] - m.charge_kw[b, t],
            "charge_kw": lambda b, t: m.charge_kw[b, t],
            "discharge_kw": lambda b, t: m.discharge_kw[b, t],
            "soc": lambda b, t: m.energy_kwh[b, t] * soc_per_kwh[b],
        }

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        return {"p_kw": move_kw}
