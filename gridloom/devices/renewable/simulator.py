"""PV units or wind turbines, which deliver what is available up to a cap."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.core.site import Site
from gridloom.devices.lag import Follower
from gridloom.devices.renewable.model import Renewable
from gridloom.simulators.base import Blocks, Inputs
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

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Renewable]) -> None:
        super().__init__(site, blocks, devices)
        self._followers: dict[int, Follower] = {}
        step_s = site.time.step_s
        self.restore([each.lag.at_rest(step_s, math.inf) for each in devices if each.lag])

    def state(self) -> list[np.ndarray] | None:
        return [np.array(each.state()) for each in self._followers.values()] or None

    def restore(self, state: Sequence[Any] | None) -> None:
        rows = [row for row, unit in enumerate(self.devices) if unit.lag]
        for row, saved in zip(rows, state or (), strict=True):
            self._followers[row] = Follower(self.devices[row].lag, self.site.time.step_s, saved)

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
        max_kw = self.receive(inputs, "Device", "max_kw")
        for row, follower in self._followers.items():
            steps = zip(max_kw[row].tolist(), self._available_kw[row].tolist(), strict=True)
            max_kw[row] = [follower.move(cap_kw, 0.0, sun_kw) for cap_kw, sun_kw in steps]
        p_kw = np.minimum(max_kw, self._available_kw)
        self.send("Device", "available_kw", self._available_kw)
        self.send("Device", "setpoint_kw", p_kw)
        self.send("Device", "p_kw", p_kw)
