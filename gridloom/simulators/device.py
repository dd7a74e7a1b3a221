"""What the simulators of all kinds of device share."""

from collections.abc import Sequence
from typing import Any

from mosaik.async_scenario import Entity

from gridloom.devices import KINDS
from gridloom.devices.base import Device, Readings
from gridloom.devices.fleet import Bounds, Response
from gridloom.simulators.base import BlockSimulator, Inputs
from gridloom.simulators.links import Links


class DeviceSimulator(BlockSimulator):
    """The n-th entity of its model `Device` stands for the n-th of its `devices`."""

    @classmethod
    def arguments(cls, links: Links, devices: Sequence[Any]) -> tuple[Any, ...]:
        """For its constructor, after the devices."""
        return ()

    @classmethod
    async def connect_group(cls, links: Links, models: Any, devices: Sequence[Any]) -> None:
        """The links that belong to no single device. `models` makes its entities."""

    @classmethod
    async def connect(cls, links: Links, device: Any, link: Entity) -> None:
        """One device's links. `link` is the controller's entity for it."""
        raise NotImplementedError

    def readings(self, device: int) -> Readings:
        """What the controller measures of a device before the first block, also after a resume."""
        return {}


class FleetSimulator(DeviceSimulator):
    """Devices whose total the grid bounds. Every pass starts from the block's first state."""

    FLEET = {"triggers": ["bounds", "day_settled"], "outputs": ["response"]}

    def bounds(self, inputs: Inputs) -> Bounds:
        bounds: Bounds = self.told(inputs, "Fleet", "bounds")[0]
        return bounds

    def day_is_settled(self, inputs: Inputs) -> bool:
        """Whether this pass is only for devices that age to book the day's wear."""
        return "day_settled" in inputs[self.entities["Fleet"][0]]

    def respond(self, response: Response) -> None:
        self.announce("Fleet", "response", response)


def simulator_of(device: Device) -> type[DeviceSimulator]:
    (kind,) = (kind for kind in KINDS if isinstance(device, kind.model))
    return kind.subclass("external" if device.external else "simulator", DeviceSimulator)
