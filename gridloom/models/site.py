"""The microgrid to be simulated, with every input resolved to one value a step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate
from typing import Literal, NamedTuple

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.battery import Battery
from gridloom.models.events import Derating, Events, LineOut, Outage
from gridloom.models.flexible import FlexibleLoad
from gridloom.models.foreign import Feed, Foreign
from gridloom.models.generator import Generator
from gridloom.models.network import Network
from gridloom.models.tariff import Tariff
from gridloom.models.timegrid import TimeGrid


@dataclass(frozen=True)
class Load:
    name: str
    bus: int
    demand_kw: Floats
    demand_kvar: Floats
    shed_cost_per_kwh: float | None = None
    """Only a load with this value may be shed by choice."""
    kvar_per_kw: float | None = None
    """Of a load with a constant power factor."""


@dataclass(frozen=True)
class Renewable:
    name: str
    kind: Literal["pv", "wind"]
    bus: int
    available_kw: Floats
    must_run: bool
    cost_per_kwh: float = 0.0
    rating_kva: float | None = None


Device = Load | FlexibleLoad | Renewable | Battery | Generator


@dataclass(frozen=True)
class Connection:
    """What the meter may carry. Both limits are positive, and in an island zero."""

    import_limit_kw: float = math.inf
    export_limit_kw: float = math.inf
    former: str | None = None
    """The generator or battery that forms an island's grid."""
    is_down: bool = False
    """In an outage."""

    @property
    def limited(self) -> bool:
        return math.isfinite(self.import_limit_kw) or math.isfinite(self.export_limit_kw)


class Rows(NamedTuple):
    """Where each kind of device stands in an array of all devices."""

    loads: slice
    flexible_loads: slice
    renewables: slice
    batteries: slice
    generators: slice


@dataclass(frozen=True)
class Site:
    time: TimeGrid
    tariff: Tariff
    connection: Connection
    network: Network | None
    load_scale: Floats
    """Scales the loads that the network itself holds."""
    loads: tuple[Load, ...]
    flexible_loads: tuple[FlexibleLoad, ...]
    renewables: tuple[Renewable, ...]
    batteries: tuple[Battery, ...]
    generators: tuple[Generator, ...]
    events: Events | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    """What faults have left of the devices that they touch."""
    dead: frozenset[str] = frozenset()
    """The devices whose bus faults have left without supply."""
    feeds: tuple[Feed, ...] = ()
    foreign: tuple[Foreign, ...] = ()
    past: "Site | None" = None
    """Its loads, plants and tariff over `time.history`. Prices that need no past may be NaN."""

    @property
    def history_steps(self) -> int:
        return self.past.time.steps if self.past else 0

    @cached_property
    def known_time(self) -> TimeGrid:
        """The steps of the history, and then the run's."""
        return self.time.after(self.past.time if self.past else None)

    @cached_property
    def devices(self) -> tuple[Device, ...]:
        """All devices, in the order of the rows of every device-by-step array."""
        return tuple(device for kind in Rows._fields for device in getattr(self, kind))

    @cached_property
    def rows(self) -> Rows:
        edges = [0, *accumulate(len(getattr(self, kind)) for kind in Rows._fields)]
        return Rows(*map(slice, edges, edges[1:]))

    @cached_property
    def inverter_kva(self) -> dict[int, float]:
        """The ratings of the devices whose reactive power can be set, by row."""
        ratings = {
            row: getattr(device, "rating_kva", None) for row, device in enumerate(self.devices)
        }
        return {row: kva for row, kva in ratings.items() if kva and self.network is not None}

    @cached_property
    def shared_inverter_kw(self) -> Floats:
        """For each renewable, the limit of the inverter that it shares with a battery."""
        limits_kw = np.full(len(self.renewables), np.inf)
        for battery in self.batteries:
            if battery.shared_inverter is not None:
                limits_kw[battery.shared_inverter.plant] = battery.shared_inverter.limit_kw
        return limits_kw

    @property
    def needs_relief(self) -> bool:
        """Whether the plant itself ever has to curtail or shed."""
        shares_inverter = any(battery.shared_inverter for battery in self.batteries)
        return self.connection.limited or shares_inverter or self.has_events(Outage, LineOut)

    @property
    def has_faults(self) -> bool:
        return self.has_events(Outage, LineOut, Derating)

    def has_events(self, *effects: type) -> bool:
        """Whether they are among its events, even if none of them happens."""
        events = self.events.events if self.events else ()
        return any(isinstance(event.effect, effects) for event in events)


def served_kvar(served_kw: Floats, demand_kw: Floats, demand_kvar: Floats) -> Floats:
    """A load that is shed keeps its power factor."""
    if served_kw is demand_kw:
        return demand_kvar
    return demand_kvar * np.divide(
        served_kw, demand_kw, out=np.ones_like(demand_kw), where=demand_kw > 0
    )
