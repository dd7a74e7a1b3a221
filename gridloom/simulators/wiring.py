"""Starts a site's simulators in a mosaik world, and connects them.

    controller ─► loads, PV, wind, batteries, generators ─► grid ─► recorder
        ▲                        ▲────── corrections ────────┤
        └──────────── measurements, one exchange late ───────┘

Devices and grid form a same-time loop, so the recorder and the controller see only settled blocks.
A `turn` goes from the recorder to the controller and on to the loads, so that no simulator can run
ahead. mosaik's lazy stepping would ensure the same, but takes a third of each exchange.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld, Entity
from mosaik.starters import PythonStarter

from gridloom.control.base import Controller
from gridloom.control.local.balancing import Fleet, fleets_of
from gridloom.control.memory import save_memory
from gridloom.core.arrays import Floats
from gridloom.core.site import Device, Site
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.simulator import (
    HEALTH_OUTPUTS,
    MODULE_OUTPUTS,
    PACK_OUTPUTS,
    BatterySimulator,
)
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.generator.model import Generator
from gridloom.devices.generator.simulator import GeneratorSimulator
from gridloom.devices.load.simulator import FlexibleLoadSimulator, LoadSimulator
from gridloom.devices.renewable.simulator import RenewableSimulator
from gridloom.simulators.base import Blocks, BlockSimulator
from gridloom.simulators.controller import ControllerSimulator
from gridloom.simulators.foreign import FeedSimulator, TapSimulator, check_attribute, start_foreign
from gridloom.simulators.grid import NETWORK_OUTPUTS, GridSimulator, control_outputs, meter_outputs
from gridloom.simulators.recorder import RecorderSimulator, Sink

Substitutes = Mapping[str, Callable[..., BlockSimulator]]
"""By a simulator's name, what makes another in its place, from the same arguments."""


class Wiring:
    """Only what the site has is connected, since every link costs time in each exchange."""

    def __init__(
        self,
        world: AsyncWorld,
        site: Site,
        blocks: Blocks,
        state: Mapping[str, Any] | None,
        substitutes: Substitutes,
    ) -> None:
        """`state` is that of a run to be resumed."""
        self._substitutes = substitutes
        self._saved = state["simulators"] if state else {}
        self._world = world
        self._connect = world.connect
        self._site = site
        self._blocks = blocks
        self.processes = ExitStack()
        """Ends those of foreign simulators."""
        self._entity: dict[str, Entity] = {}
        self.simulators: dict[str, BlockSimulator] = {}

    async def build(
        self, controller: Controller, recording: Sink, on_progress: Callable[[int], None]
    ) -> None:
        site, connect = self._site, self._connect
        self._controller = await self._start("controller", ControllerSimulator, controller)
        self._has_policy = controller.has_policy
        link = self._meter_link = await self._controller.MeterLink()
        recorder = await self._start(
            "recorder",
            RecorderSimulator,
            recording,
            on_progress,
            partial(self._state_after, controller),
        )
        self._recorder = await recorder.Recorder()
        fleets = fleets_of(site)
        steered = [
            fleet
            for fleet in fleets
            if fleet.storage
            or (site.local.throttles and isinstance(fleet.devices[0], FlexibleLoad))
        ]
        bounded = controller.bounds_meter and bool(steered)
        all_react = site.curtails_or_sheds or site.controls_network
        corrected = [
            fleet
            for fleet in fleets
            if all_react or fleet.is_restricted or (bounded and fleet in steered)
        ]
        with self._world.group():
            self._grid = await self._start("grid", GridSimulator, corrected, bounded)
            self._meter = await self._grid.Meter()
            await self._start_fixed_devices(link)
            for fleet in fleets:
                await self._start_fleet(fleet, fleet in corrected, controller.bounds_meter)

        connect(link, self._recorder, "plan")
        connect(self._recorder, link, "turn", time_shifted=True, initial_data={"turn": 0})
        self._measure(self._meter, link, p_kw=0.0)
        if controller.history is not None:
            self._measure(self._recorder, link, series=0.0)
        if bounded:
            connect(link, self._meter, "min_kw", "max_kw")
        if controller.has_policy:
            connect(link, self._meter, "demand_limit_kw")
        self._record(self._meter, "meter", *meter_outputs(site))
        if site.network is not None:
            self._record(
                await self._grid.Network(), "grid", *NETWORK_OUTPUTS, *control_outputs(site)
            )
        await self._connect_devices()
        if site.foreign:
            await self._connect_foreign(link)

    def _state_after(self, controller: Controller, meter_kw: Floats) -> dict[str, Any]:
        link = self.simulators["controller"]
        assert isinstance(link, ControllerSimulator)
        states = {name: simulator.state() for name, simulator in self.simulators.items()}
        return {
            "step": int(link.block.stop),
            "simulators": states | {"controller": link.state_after(meter_kw)},
            "memory": save_memory(controller, [each.name for each in self._site.foreign]),
        }

    async def _start(self, name: str, kind: type[BlockSimulator], *arguments: Any) -> Any:
        make = self._substitutes.get(name, kind)
        simulator = self.simulators[name] = make(self._site, self._blocks, *arguments)
        if name in self._saved:
            simulator.restore(self._saved[name])
        return await self._world.start(PythonStarter(lambda: simulator), sim_id=name)  # type: ignore[arg-type]

    async def _create(self, model: Any, devices: Sequence[Device]) -> None:
        for device in devices:
            self._entity[device.name] = await model()

    async def _start_fixed_devices(self, meter_link: Entity) -> None:
        if loads := self._site.loads:
            simulator = await self._start("loads", LoadSimulator, loads)
            await self._create(simulator.Load, loads)
            self._connect(meter_link, await simulator.Clock(), "turn")
        for kind in ("pv", "wind"):
            if plants := [plant for plant in self._site.renewables if plant.kind == kind]:
                await self._create(
                    (await self._start(kind, RenewableSimulator, plants)).Plant, plants
                )

    async def _start_fleet(self, fleet: Fleet, corrected: bool, bounds_meter: bool) -> None:
        devices = fleet.devices
        batteries = [device for device in devices if isinstance(device, Battery)]
        if batteries:
            captures_all = bounds_meter or fleet.forms_island
            simulator = await self._start(fleet.name, BatterySimulator, devices, captures_all)
            await self._create(simulator.Battery, devices)
        elif isinstance(devices[0], Generator):
            simulator = await self._start(fleet.name, GeneratorSimulator, devices)
            await self._create(simulator.Generator, devices)
        else:
            simulator = await self._start(fleet.name, FlexibleLoadSimulator, devices)
            await self._create(simulator.Load, devices)

        whole = await simulator.Fleet()
        if fleet.burns_fuel and self._site.local.commits:
            self._connect(self._meter_link, whole, "commitment")
        if corrected:
            terminal = await self._grid.FleetTerminal()
            self._connect(whole, terminal, "response")
            self._connect(terminal, whole, "bounds", weak=True)
        if any(battery.ageing for battery in batteries):
            self._connect(self._meter, whole, "day_settled", weak=True)
        if any(battery.pv_charging_only for battery in batteries):
            for source in self._site.renewables:
                feed = await simulator.Plant()
                self._connect(self._entity[source.name], feed, ("setpoint_kw", "pv_kw"))
        for battery in batteries:
            if battery.shared_inverter is not None:
                plant = self._entity[self._site.renewables[battery.shared_inverter.plant].name]
                self._connect(plant, await simulator.SharedInverter(), ("setpoint_kw", "pv_kw"))

    async def _connect_devices(self) -> None:
        """In the order of the site's devices, which is that of the grid's and controller's rows."""
        site = self._site
        link = {device.name: await self._controller.Link() for device in site.devices}
        capped = any(load.shed_cost_per_kwh is not None for load in site.loads)
        for load in site.loads:
            await self._connect_load(load.name, sheds=capped)
            if capped:
                self._connect(link[load.name], self._entity[load.name], ("setpoint_kw", "max_kw"))
        for flexible in site.flexible_loads:
            entity = self._entity[flexible.name]
            await self._connect_load(flexible.name, sheds=True)
            self._connect(link[flexible.name], entity, "setpoint_kw")
            self._sense(entity, sensor := await self._controller.LoadSensor())
            if site.local.throttles:
                self._connect(sensor, entity, "owed_kwh")
            if site.local.throttles or site.curtails_or_sheds or site.local.protects:
                self._record(entity, flexible.name, "deferred_kw")
            self._record(entity, flexible.name, "remaining_kwh")
        for plant in site.renewables:
            await self._connect_plant(plant.name, link[plant.name])
        for battery in site.batteries:
            await self._connect_battery(battery, link[battery.name])
        for generator in site.generators:
            await self._connect_generator(generator, link[generator.name])
        for _ in site.inverter_kva:
            inverter = await self._grid.Inverter()
            self._connect(await self._controller.InverterLink(), inverter, "setpoint_kvar")
        for row in site.reactive_rows:
            self._record(await self._grid.Source(), site.devices[row].name, "q_kvar")

    async def _connect_load(self, name: str, sheds: bool) -> None:
        entity, terminal = self._entity[name], await self._grid.LoadTerminal()
        self._connect(entity, terminal, "p_kw", "q_kvar")
        self._record(entity, name, "demand_kw")
        if self._site.curtails_or_sheds:
            self._connect(entity, terminal, "requested_kw")
            self._connect(terminal, entity, "shed_share", weak=True)
        if sheds or self._site.curtails_or_sheds:
            self._record(entity, name, "unserved_kw")

    async def _connect_plant(self, name: str, link: Entity) -> None:
        entity, terminal = self._entity[name], await self._grid.PlantTerminal()
        self._connect(link, entity, ("setpoint_kw", "max_kw"))
        self._connect(entity, terminal, "p_kw")
        if self._site.may_curtail:
            self._connect(entity, terminal, "available_kw")
        self._record(entity, name, "available_kw", "setpoint_kw")
        if self._site.may_curtail:
            self._connect(terminal, self._recorder, ("delivered_kw", f"{name}.p_kw"))
        else:
            self._record(entity, name, "p_kw")

    async def _connect_source(self, name: str, link: Entity) -> Entity:
        entity = self._entity[name]
        self._connect(link, entity, "setpoint_kw")
        self._connect(entity, await self._grid.Terminal(), "p_kw")
        self._record(link, name, "setpoint_kw")
        self._record(entity, name, "p_kw")
        return entity

    async def _connect_battery(self, battery: Battery, link: Entity) -> None:
        entity = await self._connect_source(battery.name, link)
        sensor = await self._controller.BatterySensor()
        self._sense(entity, sensor)
        if self._has_policy:
            self._connect(sensor, entity, "policy")
        self._record(entity, battery.name, "soc", "soh")
        if battery.ageing:
            self._record(entity, battery.name, *HEALTH_OUTPUTS[1:])
        if (pack := battery.pack) is not None:
            self._record(entity, battery.name, *PACK_OUTPUTS, *MODULE_OUTPUTS * (pack.modules > 1))
        if battery.plans_shares:
            self._connect(sensor, entity, "schedule_kw")
        if battery.shared_inverter:
            self._connect(entity, await self._grid.SharedInverter(), "captured_kw")

    async def _connect_generator(self, generator: Generator, link: Entity) -> None:
        entity = await self._connect_source(generator.name, link)
        switch = await self._controller.GeneratorLink()
        self._connect(switch, entity, "run")
        self._sense(entity, switch)
        unit = generator.nameplate
        recorded = {
            "running": True,
            "auto_running": (unit.auto_start or unit.name in self._site.possible_formers)
            and not unit.always_on
            and self._site.may_shed,
            "failed_start": unit.start_fails is not None,
            "fuel_used_l": unit.fuel is not None,
            "fuel_l": unit.tank is not None,
        }
        self._record(entity, unit.name, *(name for name, applies in recorded.items() if applies))

    async def _connect_foreign(self, meter_link: Entity) -> None:
        site = self._site
        all_taps = [tap for foreign in site.foreign for tap in foreign.taps]
        if all_taps:
            taps = await self._start("taps", TapSimulator, all_taps)
            self._measure(self._recorder, await taps.Source(), series=0.0)
        entities = {}
        for foreign in site.foreign:
            entities[foreign.name] = entity = await start_foreign(
                self._world, foreign, self.processes
            )
            for tap in foreign.taps:
                check_attribute(foreign.name, entity, tap.attribute, "input")
                self._connect(await taps.Tap(), entity, ("value", tap.attribute))
            for other, output, attribute in foreign.wires:
                check_attribute(other, entities[other], output, "output")
                check_attribute(foreign.name, entity, attribute, "input")
                self._connect(entities[other], entity, (output, attribute))
        if site.feeds:
            feeds = await self._start("feeds", FeedSimulator)
        for feed in site.feeds:
            entity, source = await feeds.Feed(), entities[feed.simulator]
            check_attribute(feed.simulator, source, feed.attribute, "output")
            with warnings.catch_warnings():  # of an output that is not sent at every step
                warnings.simplefilter("ignore", UserWarning)
                self._connect(source, entity, (feed.attribute, "value"))
            self._connect(meter_link, entity, "turn")
            self._connect(entity, self._entity[feed.device], "fed_kw")

    def _sense(self, device: Entity, sensor: Entity) -> None:
        simulator = self.simulators[device.sid]
        position = simulator.entities[device.type].index(device.eid)
        self._measure(device, sensor, **simulator.readings(position))

    def _measure(self, entity: Entity, sensor: Entity, **initial: float) -> None:
        self._connect(entity, sensor, *initial, time_shifted=True, initial_data=initial)

    def _record(self, entity: Entity, name: str, *attributes: str) -> None:
        pairs = [(attribute, f"{name}.{attribute}") for attribute in attributes]
        self._connect(entity, self._recorder, *pairs)
