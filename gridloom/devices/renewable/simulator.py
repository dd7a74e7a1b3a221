"""PV plants or wind turbines, which deliver what is available up to a cap."""

from typing import Any, ClassVar

import numpy as np

from gridloom.simulators.base import BlockSimulator, Inputs


class RenewableSimulator(BlockSimulator):
    """`max_kw` is the controller's cap. The grid may curtail it further, or release it."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Plant": {
            "inputs": ["max_kw", "fed_kw"],
            "outputs": ["available_kw", "setpoint_kw", "p_kw"],
        }
    }

    def begin(self, inputs: Inputs) -> None:
        self._available_kw = np.array([plant.available_kw[self.block] for plant in self.working])
        for row, eid in enumerate(self.entities["Plant"] if self.site.feeds else ()):
            for fed_kw in inputs[eid].get("fed_kw", {}).values():
                self._available_kw[row] = fed_kw * self.now.shares.get(self.devices[row].name, 1.0)
        p_kw = np.minimum(self.receive(inputs, "Plant", "max_kw"), self._available_kw)
        self.send("Plant", "available_kw", self._available_kw)
        self.send("Plant", "setpoint_kw", p_kw)
        self.send("Plant", "p_kw", p_kw)
