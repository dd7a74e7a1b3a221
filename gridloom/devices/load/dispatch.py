"""Loads that the plan may shed by choice."""

import numpy as np

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.terms import Model, Values, positions
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks
from gridloom.core.site import Site
from gridloom.devices.base import Device, by_device


class LoadPart(DispatchPart):
    POWERS = {"shed": 1}

    def __init__(self, site: Site, model: type[Device]) -> None:
        super().__init__(site, model)
        self.rows = self.rows[[load.shed_cost_per_kwh is not None for load in self.devices]]
        self.devices = [site.devices[row] for row in self.rows]

    def declare(self, m: Model, structure: ModelStructure) -> None:
        """0 ≤ shed[l, t] ≤ demand[l, t], at the load's stated value."""
        m.sheddable = positions(len(self.devices))
        self.declare_powers(m, m.sheddable)

    def inputs(self, window: Window) -> Values:
        cost = by_device(self.devices, "shed_cost_per_kwh") * window.units_per_price
        tie_cost = TIE_UNITS * (8 + (2 + ranks(self.devices)) * (1 - window.lateness))
        return {
            "shed_max_kw": window.padded(np.maximum(window.forecast.demand_kw[self.rows], 0.0)),
            "shed_cost": window.padded(cost + tie_cost),
        }

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        return {"unserved_kw": lambda s, t: m.shed_kw[s, t]}
