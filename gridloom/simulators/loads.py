"""Loads, which draw their demand unless the grid sheds some of it."""

from typing import Any, ClassVar

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.simulators.base import BlockSimulator, Inputs


class LoadSimulator(BlockSimulator):
    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Load": {
            "triggers": ["shed_share"],
            "outputs": ["demand_kw", "unserved_kw", "p_kw", "q_kvar"],
        },
        "Clock": {"inputs": ["turn"]},
    }

    def begin(self, inputs: Inputs) -> None:
        self._demand_kw = np.array([load.demand_kw[self.block] for load in self.site.loads])
        self._demand_kvar = np.array([load.demand_kvar[self.block] for load in self.site.loads])
        self.send("Load", "demand_kw", self._demand_kw)
        self._draw(np.zeros_like(self._demand_kw))

    def revise(self, inputs: Inputs) -> None:
        # A negative demand is generation, and shedding it would not help.
        self._draw(self.receive(inputs, "Load", "shed_share") * (self._demand_kw > 0))

    def _draw(self, shed_share: Floats) -> None:
        self.send("Load", "unserved_kw", self._demand_kw * shed_share)
        self.send("Load", "p_kw", self._demand_kw * (shed_share - 1))
        self.send("Load", "q_kvar", self._demand_kvar * (shed_share - 1))
