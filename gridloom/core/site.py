"""The microgrid to be simulated, with every input resolved to one value a step."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, TypeVar

import numpy as np

from gridloom.core.arrays import Floats, Ints
from gridloom.core.events import Derating, Events, LineOut, Outage
from gridloom.core.expectations import Expectation
from gridloom.core.foreign import Feed, Foreign
from gridloom.core.timegrid import TimeGrid
from gridloom.devices import KINDS
from gridloom.devices.base import Device, Role
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible import FlexibleDevice
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.network.model import Network
from gridloom.tariff.model import Tariff

DeviceT = TypeVar("DeviceT", bound=Device)


@dataclass(frozen=True)
class Connection:
    """What the meter may carry. Both limits are positive, and in an island zero."""

    import_limit_kw: Floats | float = math.inf
    export_limit_kw: Floats | float = math.inf
    """Each is one number, or has one for each step of the run."""
    former: str | None = None
    """The generator or battery that forms an island's grid."""
    is_down: bool = False
    """In an outage."""
    taken_over: bool = False
    """The `former` stands in for one that has failed."""

    @cached_property
    def limits_import(self) -> bool:
        return bool(np.isfinite(self.import_limit_kw).any())

    @cached_property
    def limited(self) -> bool:
        return self.limits_import or bool(np.isfinite(self.export_limit_kw).any())

    def during(self, steps: slice | Ints) -> "Connection":
        """With the limits of these steps."""
        limits_kw = self.import_limit_kw, self.export_limit_kw
        if not any(isinstance(kw, np.ndarray) for kw in limits_kw):
            return self
        import_kw, export_kw = (kw[steps] if isinstance(kw, np.ndarray) else kw for kw in limits_kw)
        return replace(self, import_limit_kw=import_kw, export_limit_kw=export_kw)


class LocalControl(NamedTuple):
    """The parts of the plant's own control that not every controller wants."""

    protects: bool = False
    """The network's limits are enforced."""
    throttles: bool = False
    """Flexible loads help to hold the controller's bounds."""
    limits_export: bool = False
    """Renewables are curtailed as far as they would export at a loss."""
    commits: bool = False
    """The controller may send an island's generators a policy."""
    recharge_soc: float | None = None
    """A generator that has started by itself runs flat out until the batteries hold this."""


class Rows(NamedTuple):
    """Where the devices of each role stand in an array of all devices."""

    loads: slice
    flexible: slice
    renewables: slice
    batteries: slice
    generators: slice

    @property
    def consumers(self) -> slice:
        return slice(self.loads.start, self.flexible.stop)


@dataclass(frozen=True)
class Site:
    time: TimeGrid
    tariff: Tariff
    connection: Connection
    network: Network | None
    load_scale: Floats
    """Scales the loads that the network itself holds."""
    devices: tuple[Device, ...]
    """By role, in the order of the rows of every device-by-step array."""
    events: Events | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    """What faults have left of the devices that they touch."""
    dead: frozenset[str] = frozenset()
    """The devices whose bus faults have left without supply."""
    feeds: tuple[Feed, ...] = ()
    foreign: tuple[Foreign, ...] = ()
    expectations: tuple[Expectation, ...] = ()
    past: "Site | None" = None
    """Its loads, renewables and tariff over `time.history`. Prices that need no past may be NaN."""
    local: LocalControl = field(default_factory=LocalControl)

    @property
    def history_steps(self) -> int:
        return self.past.time.steps if self.past else 0

    @cached_property
    def known_time(self) -> TimeGrid:
        """The steps of the history, and then the run's."""
        return self.time.after(self.past.time if self.past else None)

    def of(self, model: type[DeviceT]) -> tuple[DeviceT, ...]:
        """The devices of one class."""
        return tuple(device for device in self.devices if isinstance(device, model))

    def with_devices(self, *changed: Device) -> "Site":
        """With these in the place of the devices that have their names."""
        new = {device.name: device for device in changed}
        return replace(self, devices=tuple(new.get(each.name, each) for each in self.devices))

    def refuse_other_kinds(self, task: str, *taken: type[Device]) -> None:
        """A task lists the kinds that it knows, so that it never leaves a newer one out."""
        for kind in KINDS:
            if kind.model not in taken and (devices := self.of(kind.model)):
                section, names = next(iter(kind.sections)), ", ".join(each.name for each in devices)
                raise InputError(f"{task} cannot take `{section}`; leave out {names}")

    def refuse_budgets(self, task: str) -> None:
        if names := ", ".join(each.name for each in self.budgeted):
            raise InputError(f"{task} cannot keep a `budget`; leave out that of {names}")

    @cached_property
    def budgeted(self) -> tuple[Device, ...]:
        return tuple(device for device in self.devices if device.budget is not None)

    @cached_property
    def rows(self) -> Rows:
        counts = (sum(role is each.ROLE for each in self.devices) for role in Role)
        edges = [0, *accumulate(counts)]
        return Rows(*map(slice, edges, edges[1:]))

    @cached_property
    def loads(self) -> tuple[Load, ...]:
        return self.of(Load)

    @cached_property
    def flexible(self) -> tuple[FlexibleDevice, ...]:
        return self.of(FlexibleDevice)  # type: ignore[type-abstract]

    @cached_property
    def renewables(self) -> tuple[Renewable, ...]:
        return self.of(Renewable)

    @cached_property
    def batteries(self) -> tuple[Battery, ...]:
        return self.of(Battery)

    @cached_property
    def generators(self) -> tuple[Generator, ...]:
        return self.of(Generator)

    @property
    def own_demand_kw(self) -> float:
        """That of the network's own loads, at a scale of 1."""
        return self.network.own_demand_kw if self.network else 0.0

    @property
    def own_p_kw(self) -> float:
        """What the network's own generators and other constant elements feed in."""
        return self.network.own_p_kw if self.network else 0.0

    @property
    def consumer_names(self) -> list[str]:
        """Whatever has a demand: loads, flexible devices and the network's own loads."""
        return [*(device.name for device in self.devices[self.rows.consumers]), "grid"]

    @property
    def firm_names(self) -> list[str]:
        """The consumers that no controller may shed."""
        return ["grid", *(load.name for load in self.loads if load.shed_cost_per_kwh is None)]

    @cached_property
    def inverter_kva(self) -> dict[int, float]:
        """The ratings of the devices whose reactive power can be set, by row."""
        return {
            row: device.rating_kva
            for row, device in enumerate(self.devices if self.network else ())
            if device.ROLE is not Role.GENERATOR
            and device.rating_kva
            and not (device.control and device.control.sets_kvar)
        }

    @cached_property
    def controlled_inverters(self) -> dict[int, Device]:
        """Those that have a `control` of their own, by row."""
        return {
            row: device
            for row, device in enumerate(self.devices if self.network else ())
            if device.control
        }

    @cached_property
    def pv_shares(self) -> Floats:
        """Battery by renewable: the share of its output that a `pv_charging_only` battery may take.

        One on a shared inverter has its own unit. The others divide the rest by their ratings.
        """
        shares = np.zeros((len(self.batteries), len(self.renewables)))
        others = np.array([unit.kind == "pv" for unit in self.renewables], dtype=bool)
        ratings_kw = np.zeros(len(self.batteries))
        for row, battery in enumerate(self.batteries):
            if battery.pv_charging_only and battery.shared_inverter is not None:
                shares[row, battery.shared_inverter.pv_row] = 1.0
                others[battery.shared_inverter.pv_row] = False
            elif battery.pv_charging_only:
                ratings_kw[row] = battery.charge_kw
        return shares + np.outer(ratings_kw / (ratings_kw.sum() or 1.0), others)

    @cached_property
    def unserved_cost_per_kwh(self) -> Floats:
        """For each load and then each flexible device, its stated value, or else NaN."""
        values = [
            load.lost_load_cost_per_kwh
            if load.shed_cost_per_kwh is None
            else load.shed_cost_per_kwh
            for load in self.loads
        ]
        values += [load.lost_load_cost_per_kwh for load in self.flexible]
        return np.array(values, dtype=float)

    @cached_property
    def shed_order(self) -> Ints:
        """A rank for each load, each flexible device and the network's own loads. 0 is shed first.

        Firm loads come last. Among the rest and among them, those without a value come last.
        """
        firm = [load.shed_cost_per_kwh is None for load in self.loads]
        firm += [*[False] * len(self.flexible), True]
        values = np.nan_to_num(np.append(self.unserved_cost_per_kwh, np.nan), nan=np.inf)
        return _ranks(list(zip(firm, values.tolist(), strict=True)))

    @cached_property
    def curtail_order(self) -> Ints:
        """A rank for each renewable: the dearest first, and those that must run last."""
        keys = [
            (True, 0.0) if each.must_run else (False, -each.cost_per_kwh)
            for each in self.renewables
        ]
        return _ranks(keys)

    def formers(self, first: str | None = None) -> tuple[str, ...]:
        """The devices that can form an island's grid, in the order in which they take over."""
        units = sorted(self.generators, key=lambda unit: not unit.always_on)
        names = [battery.name for battery in self.batteries if battery.grid_forming]
        names += [unit.name for unit in units if unit.grid_forming]
        return tuple(sorted(names, key=lambda name: name != first))

    @cached_property
    def shared_inverter_kw(self) -> Floats:
        """For each renewable, the limit of the inverter that it shares with a battery."""
        limits_kw = np.full(len(self.renewables), np.inf)
        for battery in self.batteries:
            if battery.shared_inverter is not None:
                limits_kw[battery.shared_inverter.pv_row] = battery.shared_inverter.limit_kw
        return limits_kw

    @property
    def curtails_or_sheds(self) -> bool:
        """Whether the plant itself ever has to curtail or shed."""
        return (
            self.connection.limited or self.has_shared_inverters or self.has_events(Outage, LineOut)
        )

    @cached_property
    def has_shared_inverters(self) -> bool:
        return any(battery.shared_inverter for battery in self.batteries)

    @property
    def controls_network(self) -> bool:
        """Whether voltages or currents ever move a device."""
        return self.local.protects or bool(self.controlled_inverters)

    @property
    def may_curtail(self) -> bool:
        return self.curtails_or_sheds or self.controls_network or self.local.limits_export

    @cached_property
    def possible_formers(self) -> tuple[str, ...]:
        """The devices that may form an island's grid in this run."""
        former = self.connection.former
        if self.has_events(Outage) or (former and self.has_events(Derating)):
            return self.formers(former)
        return (former,) if former else ()

    @property
    def has_rated_former(self) -> bool:
        return any(each.name in self.possible_formers and each.rating_kva for each in self.devices)

    @cached_property
    def reactive_rows(self) -> list[int]:
        """The sources whose reactive power is not always zero."""
        rows = {*self.inverter_kva, *self.controlled_inverters}
        if self.possible_formers and (
            self.network
            or any(load.demand_kvar.any() or load.kvar_per_kw for load in self.loads)
            or any(load.kvar_per_kw for load in self.flexible)
        ):
            names = [device.name for device in self.devices]
            rows |= set(map(names.index, self.possible_formers))
        return sorted(rows)

    @cached_property
    def needs_running_generator(self) -> bool:
        """Whether it is an island that goes dark while no generator runs."""
        forms = any(battery.grid_forming and battery.power_kw for battery in self.batteries)
        former = self.connection.former
        return not forms and any(unit.name == former for unit in self.generators)

    @property
    def may_be_island(self) -> bool:
        return self.connection.former is not None or self.has_events(Outage)

    @property
    def may_shed(self) -> bool:
        return self.connection.limits_import or self.has_events(Outage, LineOut)

    @property
    def has_faults(self) -> bool:
        return self.has_events(Outage, LineOut, Derating)

    def has_events(self, *effects: type) -> bool:
        """Whether they are among its events, even if none of them happens."""
        events = self.events.events if self.events else ()
        return any(isinstance(event.effect, effects) for event in events)


def _ranks(keys: list[tuple[bool, float]]) -> Ints:
    """From 0 for the least. Equals share one."""
    order = sorted(set(keys))
    return np.array([order.index(key) for key in keys], dtype=np.int64)
