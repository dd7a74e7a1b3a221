"""Loads, which draw what they want unless the grid sheds some of it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.core.arrays import Floats
from gridloom.devices.load.model import Load, served_kvar
from gridloom.simulators.base import Inputs
from gridloom.simulators.device import DeviceSimulator
from gridloom.simulators.links import LOAD_OUTPUTS, Links


class LoadSimulator(DeviceSimulator):
    """`max_kw` is the controller's cap on a sheddable load, and `requested_kw` what it leaves."""

    MODELS = {
        "Device": {
            "inputs": ["max_kw", "fed_kw"],
            "triggers": ["shed_share"],
            "outputs": LOAD_OUTPUTS,
        },
        "Clock": {"inputs": ["turn"]},
    }

    @classmethod
    async def connect_group(cls, links: Links, models: Any, devices: Sequence[Load]) -> None:
        links.connect(links.meter_link, await models.Clock(), "turn")

    @classmethod
    async def connect(cls, links: Links, device: Load, link: Entity) -> None:
        entity = links.entity[device.name]
        await links.to_load_terminal(device.name)
        if capped := any(load.shed_cost_per_kwh is not None for load in links.site.loads):
            links.connect(link, entity, ("setpoint_kw", "max_kw"))
        if capped or links.site.curtails_or_sheds:
            links.record(entity, device.name, "unserved_kw")

    def begin(self, inputs: Inputs) -> None:
        self._demand_kw = np.array([load.demand_kw[self.block] for load in self.devices])
        self._demand_kvar = np.array([load.demand_kvar[self.block] for load in self.devices])
        for row, eid in enumerate(self.entities["Device"] if self.site.feeds else ()):
            for fed_kw in inputs.get(eid, {}).get("fed_kw", {}).values():
                self._demand_kw[row] = fed_kw
                if (kvar_per_kw := self.devices[row].kvar_per_kw) is not None:
                    self._demand_kvar[row] = fed_kw * kvar_per_kw
        self._requested_kw = self._demand_kw
        if any(load.shed_cost_per_kwh is not None for load in self.devices):
            self._requested_kw = np.minimum(
                self._demand_kw, self.receive(inputs, "Device", "max_kw")
            )
        if self.now.shares:
            live = np.array([[self.now.shares.get(load.name, 1.0)] for load in self.devices])
            self._requested_kw = self._requested_kw * live
        self.send("Device", "demand_kw", self._demand_kw)
        self.send("Device", "requested_kw", self._requested_kw)
        self._draw(self._requested_kw)

    def revise(self, inputs: Inputs) -> None:
        # A negative demand is generation, and shedding it would not help.
        shed_kw = self.receive(inputs, "Device", "shed_share") * np.maximum(self._requested_kw, 0.0)
        self._draw(self._requested_kw - shed_kw)

    def _draw(self, served_kw: Floats) -> None:
        self.send("Device", "unserved_kw", self._demand_kw - served_kw)
        self.send("Device", "p_kw", -served_kw)
        q_kvar = -served_kvar(served_kw, self._demand_kw, self._demand_kvar)
        if self.now.dead:
            q_kvar[[load.name in self.now.dead for load in self.devices]] = 0.0
        self.send("Device", "q_kvar", q_kvar)
