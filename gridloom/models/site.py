"""The microgrid to be simulated, with every input resolved to one value a step."""

import math
from dataclasses import dataclass
from typing import Literal

from gridloom.models.arrays import Floats
from gridloom.models.battery import Battery
from gridloom.models.network import Network
from gridloom.models.tariff import Tariff
from gridloom.models.timegrid import TimeGrid


@dataclass(frozen=True)
class Load:
    name: str
    bus: int
    demand_kw: Floats
    demand_kvar: Floats


@dataclass(frozen=True)
class Renewable:
    name: str
    kind: Literal["pv", "wind"]
    bus: int
    available_kw: Floats
    must_run: bool


@dataclass(frozen=True)
class Connection:
    """What the meter may carry. Both limits are positive."""

    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf

    @property
    def limited(self) -> bool:
        return math.isfinite(self.import_limit_kw) or math.isfinite(self.export_limit_kw)


@dataclass(frozen=True)
class Site:
    time: TimeGrid
    tariff: Tariff
    connection: Connection
    network: Network | None
    load_scale: Floats
    """Scales the loads that the network itself holds."""
    loads: tuple[Load, ...]
    renewables: tuple[Renewable, ...]
    batteries: tuple[Battery, ...]

    @property
    def devices(self) -> tuple[Load | Renewable | Battery, ...]:
        """All devices, in the order of the rows of every device-by-step array."""
        return (*self.loads, *self.renewables, *self.batteries)
