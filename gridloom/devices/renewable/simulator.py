"""PV units or wind turbines, which deliver what is available up to a cap."""

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.devices.renewable.model import Renewable
from gridloom.simulators.base import Inputs
from gridloom.simulators.device import DeviceSimulator
from gridloom.simulators.links import Links


class RenewableSimulator(DeviceSimulator):
    """`max_kw` is the controller's cap. The grid may curtail it further, or release it."""

    MODELS = {
        "Device": {
            "inputs": ["max_kw", "fed_kw"],
            "outputs": ["available_kw", "setpoint_kw", "p_kw"],
        }
    }

    @classmethod
    async def connect(cls, links: Links, device: Renewable, link: Entity) -> None:
        name = device.name
        entity = links.entity[device.name]
        terminal = await links.grid.RenewableTerminal()
        links.connect(link, entity, ("setpoint_kw", "max_kw"))
        links.connect(entity, terminal, "p_kw", *["available_kw"] * links.site.may_curtail)
        links.record(entity, name, "available_kw", "setpoint_kw")
        if links.site.may_curtail:
            links.connect(terminal, links.recorder, ("delivered_kw", f"{name}.p_kw"))
        else:
            links.record(entity, name, "p_kw")

    def begin(self, inputs: Inputs) -> None:
        self._available_kw = np.array([unit.available_kw[self.block] for unit in self.working])
        for row, eid in enumerate(self.entities["Device"] if self.site.feeds else ()):
            for fed_kw in inputs[eid].get("fed_kw", {}).values():
                self._available_kw[row] = fed_kw * self.now.shares.get(self.devices[row].name, 1.0)
        p_kw = np.minimum(self.receive(inputs, "Device", "max_kw"), self._available_kw)
        self.send("Device", "available_kw", self._available_kw)
        self.send("Device", "setpoint_kw", p_kw)
        self.send("Device", "p_kw", p_kw)
