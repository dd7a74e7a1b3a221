"""Generators in the dispatch model."""

import numpy as np

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.terms import Model, Values
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.base import Forecast
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.generator.dispatch import tanks, units


class GeneratorPart(DispatchPart):
    POWERS = {"generated": 1}

    def declare(self, m: Model, structure: ModelStructure) -> None:
        units.declare(m, structure)
        tanks.declare(m, structure)

    def inputs(self, window: Window) -> Values:
        return units.inputs(window) | tanks.inputs(window)

    def binaries(
        self, structure: ModelStructure, inputs: Values, values: Values
    ) -> dict[str, Bools]:
        """If a generator is only partly on, or its tank only partly dry."""
        if not self.devices:
            return {}
        masks = {"running": inputs["generated_max_kw"] > 0, **tanks.binaries(inputs)}
        for mask in masks.values():
            mask[:, structure.commit_steps or structure.steps :] = False
        near = {name: values[name][mask.ravel()] for name, mask in masks.items()}
        partly_on = (np.abs(near["running"] - near["running"].round()) > 1e-7).any()
        return masks if partly_on or tanks.is_partly_dry(near) else {}

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        return {"p_kw": lambda g, t: m.generated_kw[g, t]}

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        return {"p_kw": move_kw}
