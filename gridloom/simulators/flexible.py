"""The simulator of every kind with the flexible role."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from mosaik.async_scenario import Entity

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import Readings, by_device
from gridloom.devices.fleet import Bounds
from gridloom.devices.flexible import FlexibleDevice
from gridloom.devices.flexible_operation import operate
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.device import FleetSimulator
from gridloom.simulators.links import LOAD_OUTPUTS, Links


class FlexibleSimulator(FleetSimulator):
    """Each quantity of the devices' state is recorded, measured and kept in checkpoints."""

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[FlexibleDevice]) -> None:
        self.states: list[Readings] = [device.initial_readings() for device in devices]
        """After the latest pass."""
        self.MODELS = {
            "Device": {
                "inputs": ["setpoint_kw", "owed_kwh"],
                "triggers": ["shed_share"],
                "outputs": [*LOAD_OUTPUTS, "deferred_kw", "fed_back_kw", *self.states[0]],
            },
            "Fleet": self.FLEET,
        }
        super().__init__(site, blocks, devices)
        self._kvar_per_kw = by_device(devices, "kvar_per_kw")

    @classmethod
    async def connect(cls, links: Links, device: FlexibleDevice, link: Entity) -> None:
        site, entity = links.site, links.entity[device.name]
        await links.to_load_terminal(device.name)
        links.connect(link, entity, "setpoint_kw", *["owed_kwh"] * site.local.throttles)
        defers = site.local.throttles or site.curtails_or_sheds or site.local.protects
        recorded = "unserved_kw", *["deferred_kw"] * defers, *device.initial_readings()
        links.record(entity, device.name, *recorded)
        if device.two_way:
            links.connect(entity, links.recorder, ("fed_back_kw", f"{device.name}.p_kw"))

    def begin(self, inputs: Inputs) -> None:
        self._start_states = self.states
        self._setpoint_kw = self.receive(inputs, "Device", "setpoint_kw")
        marks_kwh = self.told(inputs, "Device", "owed_kwh")
        self._marks_kwh = np.stack(marks_kwh, axis=1) if marks_kwh else None
        self._propose(None, 0.0)

    def revise(self, inputs: Inputs) -> None:
        sheds = self.site.curtails_or_sheds
        self._propose(
            self.bounds(inputs), self.receive(inputs, "Device", "shed_share") if sheds else 0.0
        )

    def state(self) -> Any:
        return [dict(state) for state in self.states]

    def restore(self, state: Any) -> None:
        self.states = state

    def readings(self, device: int) -> Readings:
        return self.states[device]

    def _propose(self, bounds: Bounds | None, shed_share: Floats | float) -> None:
        start = self.working, self._start_states, int(self.block.start), self._setpoint_kw
        draw_kw, missed_kw, deferred_kw, states, response = operate(
            *start, self.site.time.step_h, bounds, self._marks_kwh, shed_share
        )
        if (given := states[-1][0].keys()) != (wanted := self.states[0].keys()):
            name = self.devices[0].name
            raise TypeError(f"`advance` of {name} must return {list(wanted)}, not {list(given)}")
        self.states, shed = states[-1], shed_share * (draw_kw > 0)
        self.series = {
            key: np.array([[state[key] for state in step] for step in states]).T
            for key in self.states[0]
        }
        """The states of the latest pass, device by step."""
        p_kw, taken_kw = draw_kw * (shed - 1), np.maximum(draw_kw, 0.0)
        outputs = {
            "demand_kw": taken_kw + missed_kw,
            "unserved_kw": taken_kw * shed + missed_kw,
            "requested_kw": draw_kw,
            "p_kw": p_kw,
            "q_kvar": p_kw * self._kvar_per_kw,
            "deferred_kw": deferred_kw,
            "fed_back_kw": taken_kw - draw_kw,
        }
        for attribute, rows in (outputs | self.series).items():
            self.send("Device", attribute, rows)
        self.respond(response)
