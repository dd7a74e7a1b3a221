"""Batteries whose physics is a foreign simulator.

A step is first settled with the scenario's figures, from the model's own charge and health. That
gives the setpoint. The model then takes its step, and the rest of the site is settled again around
the power that it delivered.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.core.site import Site
from gridloom.devices.battery.external_checks import Plausibility
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.simulator import BatterySimulator
from gridloom.devices.fleet import Response
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.foreign import check_attribute
from gridloom.simulators.foreign_battery import Command
from gridloom.simulators.links import Links

_BUILT_IN: Any = BatterySimulator.MODELS
_ROUNDING = 1e-9


class ExternalBatterySimulator(BatterySimulator):
    """The grid says `dispatch` when the step is settled. Each model then gets its `command`.

    The fleet wakes itself to collect their outputs. They cannot be triggers, since mosaik lets
    time pass the triggers of a simulator whose answer it is still awaiting.
    """

    MODELS = _BUILT_IN | {
        "Device": {
            "inputs": _BUILT_IN["Device"]["inputs"],
            "outputs": [*_BUILT_IN["Device"]["outputs"], "sent_kw"],
        },
        "Model": {"inputs": ["power", "soc", "soh"], "events": ["command"]},
        "Fleet": {"triggers": ["bounds", "dispatch"], "outputs": ["response"]},
        "Reminder": {"triggers": ["collect"], "events": ["sent"]},
    }

    def __init__(
        self, site: Site, blocks: Blocks, devices: Sequence[Battery], captures_all: bool = False
    ) -> None:
        super().__init__(site, blocks, devices, captures_all)
        self._checks = [Plausibility(battery, site.time.step_s) for battery in devices]
        self._has_delivered = False

    @classmethod
    async def connect_group(cls, links: Links, models: Any, devices: Sequence[Battery]) -> None:
        await super().connect_group(links, models, devices)
        reminder = await models.Reminder()
        links.connect(reminder, reminder, ("sent", "collect"), weak=True)
        for ports in filter(None, (battery.external for battery in devices)):
            own, model = await models.Model(), await links.foreign_entity(ports.simulator)
            check_attribute(ports.simulator, model, ports.setpoint.attribute, "input")
            links.connect(own, model, ("command", ports.setpoint.attribute))
            for key, port in (("power", ports.power), ("soc", ports.soc), ("soh", ports.soh)):
                if port is not None:
                    check_attribute(ports.simulator, model, port.attribute, "output")
                    pair, at_first = (port.attribute, key), {port.attribute: 0.0}
                    links.connect(model, own, pair, weak=True, initial_data=at_first)

    @classmethod
    async def connect(cls, links: Links, device: Battery, link: Entity) -> None:
        await super().connect(links, device, link)
        links.record(links.entity[device.name], device.name, "sent_kw")

    def begin(self, inputs: Inputs) -> None:
        self._has_delivered = False
        super().begin(inputs)

    def revise(self, inputs: Inputs) -> None:
        if self._has_delivered:  # the grid's bounds come too late
            super().respond(self._fixed)
        elif self.told(inputs, "Fleet", "dispatch"):
            ports = (battery.external.setpoint for battery in self.devices)
            values = (kw / port.factor for kw, port in zip(self._sent_kw, ports, strict=True))
            self.announce("Model", "command", *(Command(self.block.start, it) for it in values))
            self.announce("Device", "sent_kw", *self._sent_kw)
            self.announce("Reminder", "sent", True)
        elif self.told(inputs, "Reminder", "collect"):
            self._deliver(inputs)
        else:
            super().revise(inputs)

    def respond(self, response: Response) -> None:
        assert response.ranges is not None
        self._response, self._sent_kw = response, response.ranges.p_kw[:, 0].tolist()
        super().respond(response)

    def _deliver(self, inputs: Inputs) -> None:
        readings = []
        for row, eid in enumerate(self.entities["Model"]):
            given = {key: value for key, each in inputs[eid].items() for value in each.values()}
            p_kw, soc, soh = self._checks[row].read(given, self._sent_kw[row])
            is_connected = self.now.shares.get(self.devices[row].name, 1.0) > 0
            readings.append((p_kw * is_connected, soc, soh))
            self._stores[row].soh = self._stores[row].health[0] = soh
        delivered_kw, socs, sohs = np.array(readings).T[..., None]
        self._proposal, self._has_delivered = (socs, {}), True
        for attribute, rows in (("p_kw", delivered_kw), ("soc", socs), ("soh", sohs)):
            self.send("Device", attribute, rows)
        self._fixed = Response.fixed(delivered_kw.sum(axis=0))._replace(
            uncharged_kwh=self._response.uncharged_kwh, stored_kwh=self._response.stored_kwh
        )
        stays_settled = np.allclose(delivered_kw[:, 0], self._sent_kw, _ROUNDING, _ROUNDING)
        super().respond(self._response if stays_settled else self._fixed)
