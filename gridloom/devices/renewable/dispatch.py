"""Curtailment of PV and wind."""

import numpy as np

from gridloom.control.dispatch.terms import Model, Values, flow, parameter, positions
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, by_device, ranks


def declare(m: Model, structure: ModelStructure) -> None:
    """0 ≤ curtailed[r, t] ≤ curtailable[r, t]. It saves the plant's cost on what is available."""
    m.plants = positions(len(structure.site.renewables))
    m.available_kw = parameter(m.plants, m.steps)
    flow(m, "curtailed", -1, m.plants, m.steps)
    m.available_cost = parameter()
    m.costs.append(m.available_cost)


def inputs(window: Window) -> Values:
    plants, available_kw = window.site.renewables, window.forecast.available_kw
    # Even a must-run plant loses what its shared inverter cannot pass.
    curtailable_kw = np.where(by_device(plants, "must_run"), window.clipped_kw, available_kw)
    cost = by_device(plants, "cost_per_kwh") * window.units_per_price
    # Dearer than charging, and dearer early, so that a battery fills before a plant is cut.
    tie_cost = TIE_UNITS * (2.1 + 0.4 * ranks(plants) * (1 - window.lateness))
    return {
        "available_kw": window.padded(available_kw),
        "curtailed_max_kw": window.padded(curtailable_kw),
        "curtailed_cost": window.padded(tie_cost - cost),
        "available_cost": np.array((cost * available_kw).sum()),
    }
