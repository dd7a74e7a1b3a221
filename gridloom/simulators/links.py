"""What a device's simulator needs to connect its entities to the controller, grid and recorder."""

from typing import Any

from mosaik.async_scenario import AsyncWorld, Entity

from gridloom.control.base import Controller
from gridloom.core.site import Site

LOAD_OUTPUTS = ("demand_kw", "unserved_kw", "requested_kw", "p_kw", "q_kvar")


class Links:
    """Only what the site has is connected, since every link costs time in each exchange."""

    grid: Any
    """Makes the grid's entities."""
    meter_link: Entity
    recorder: Entity

    def __init__(self, world: AsyncWorld, site: Site, controller: Controller) -> None:
        self.site, self.controller, self.connect = site, controller, world.connect
        self.entity: dict[str, Entity] = {}
        """Each device's, by its name."""

    async def foreign_entity(self, name: str) -> Entity:
        """That of a foreign simulator, which is started when it is first asked for."""
        raise NotImplementedError

    def measure(self, entity: Entity, sensor: Entity, **initial: float) -> None:
        """These attributes reach the sensor one exchange late."""
        self.connect(entity, sensor, *initial, time_shifted=True, initial_data=initial)

    def record(self, entity: Entity, name: str, *attributes: str) -> None:
        pairs = [(attribute, f"{name}.{attribute}") for attribute in attributes]
        self.connect(entity, self.recorder, *pairs)

    async def to_source_terminal(self, name: str, link: Entity) -> None:
        """For a battery or generator, with its link to the controller."""
        entity = self.entity[name]
        self.connect(link, entity, "setpoint_kw")
        self.connect(entity, await self.grid.Terminal(), "p_kw")
        self.record(link, name, "setpoint_kw")
        self.record(entity, name, "p_kw")

    async def to_load_terminal(self, name: str) -> None:
        entity, terminal = self.entity[name], await self.grid.LoadTerminal()
        self.connect(entity, terminal, "p_kw", "q_kvar")
        self.record(entity, name, "demand_kw")
        if self.site.curtails_or_sheds:
            self.connect(entity, terminal, "requested_kw")
            self.connect(terminal, entity, "shed_share", weak=True)
