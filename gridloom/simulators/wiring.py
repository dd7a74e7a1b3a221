"""Starts a site's simulators in a mosaik world, and connects them.

    controller ─► the simulators of each kind of device ──► grid ─► recorder
        ▲                        ▲────── corrections ────────┤
        └──────────── measurements, one exchange late ───────┘

Devices and grid form a same-time loop, so the recorder and the controller see only settled blocks.
A `turn` goes from the recorder to the controller and on to the loads, so that no simulator can run
ahead. mosaik's lazy stepping would ensure the same, but takes a third of each exchange.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from itertools import groupby
from typing import Any

from mosaik.async_scenario import AsyncWorld, Entity
from mosaik.starters import PythonStarter

from gridloom.control.base import Controller
from gridloom.control.local.balancing import fleets_of
from gridloom.control.memory import save_memory
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import FLEET_ROLES, Device, Role
from gridloom.simulators.base import Blocks, BlockSimulator
from gridloom.simulators.closed_loop import ClosedLoop
from gridloom.simulators.controller import ControllerSimulator
from gridloom.simulators.device import DeviceSimulator, simulator_of
from gridloom.simulators.foreign import FeedSimulator, TapSimulator, check_attribute, start_foreign
from gridloom.simulators.grid import NETWORK_OUTPUTS, GridSimulator, control_outputs, meter_outputs
from gridloom.simulators.links import Links
from gridloom.simulators.recorder import RecorderSimulator, Sink

Substitutes = Mapping[str, Callable[..., BlockSimulator]]
"""By a simulator's name, what makes another in its place, from the same arguments."""


class Wiring(Links):
    def __init__(
        self,
        world: AsyncWorld,
        site: Site,
        controller: Controller,
        blocks: Blocks,
        state: Mapping[str, Any] | None,
        substitutes: Substitutes,
        loop: ClosedLoop | None,
    ) -> None:
        """`state` is that of a run to be resumed."""
        super().__init__(world, site, controller)
        self._substitutes, self._loop = substitutes, loop
        self._saved = state["simulators"] if state else {}
        self._world = world
        self._blocks = blocks
        self.processes = ExitStack()
        """Ends those of foreign simulators."""
        self._foreign: dict[str, Entity] = {}
        self.simulators: dict[str, BlockSimulator] = {}

    async def build(self, recording: Sink, on_progress: Callable[[int], None]) -> None:
        site, controller, connect = self.site, self.controller, self.connect
        control = await self._start("controller", ControllerSimulator, controller, self._loop)
        link = self.meter_link = await control.MeterLink()
        recorder = await self._start(
            "recorder", RecorderSimulator, recording, on_progress, self._state_after
        )
        self.recorder = await recorder.Recorder()

        fleets = fleets_of(site)
        steered = [
            fleet
            for fleet in fleets
            if fleet.storage or (site.local.throttles and fleet.role is Role.FLEXIBLE)
        ]
        bounded = controller.bounds_meter and bool(steered)
        all_react = site.curtails_or_sheds or site.controls_network
        corrected = [
            fleet
            for fleet in fleets
            if all_react
            or fleet.is_restricted
            or (bounded and fleet in steered)
            or fleet.devices[0].external
        ]
        with self._world.group():
            self.grid = await self._start("grid", GridSimulator, corrected, bounded)
            meter = await self.grid.Meter()
            fixed = (each for each in site.devices if each.ROLE not in FLEET_ROLES)
            for label, devices in groupby(fixed, key=lambda each: each.group):
                await self._start_group(label, tuple(devices))
            for fleet in fleets:
                whole = await (await self._start_group(fleet.name, fleet.devices)).Fleet()
                if fleet in corrected:
                    terminal = await self.grid.FleetTerminal()
                    connect(whole, terminal, "response")
                    connect(terminal, whole, "bounds", weak=True)
                if any(device.ages for device in fleet.devices):
                    connect(meter, whole, "day_settled", weak=True)
                if fleet.devices[0].external:
                    connect(meter, whole, "dispatch", weak=True)

        connect(link, self.recorder, "plan")
        connect(self.recorder, link, "turn", time_shifted=True, initial_data={"turn": 0})
        self.measure(meter, link, p_kw=0.0)
        if controller.history is not None:
            self.measure(self.recorder, link, series=0.0)
        if bounded:
            connect(link, meter, "min_kw", "max_kw")
        if controller.has_policy:
            connect(link, meter, "demand_limit_kw")
        self.record(meter, "meter", *meter_outputs(site))
        if site.network is not None:
            self.record(await self.grid.Network(), "grid", *NETWORK_OUTPUTS, *control_outputs(site))
        await self._connect_devices(control)
        if site.foreign:
            await self._connect_foreign(link)

    def _state_after(self, meter_kw: Floats) -> dict[str, Any]:
        link = self.simulators["controller"]
        assert isinstance(link, ControllerSimulator)
        if self._loop and self._loop.failure:  # its memory is that of the decision that failed
            raise self._loop.failure
        states = {name: simulator.state() for name, simulator in self.simulators.items()}
        return {
            "step": int(link.block.stop),
            "simulators": states | {"controller": link.state_after(meter_kw)},
            "memory": save_memory(self.controller, [each.name for each in self.site.foreign]),
        }

    async def _start(self, name: str, kind: type[BlockSimulator], *arguments: Any) -> Any:
        make = self._substitutes.get(name, kind)
        simulator = self.simulators[name] = make(self.site, self._blocks, *arguments)
        if name in self._saved:
            simulator.restore(self._saved[name])
        return await self._world.start(PythonStarter(lambda: simulator), sim_id=name)  # type: ignore[arg-type]

    async def _start_group(self, label: str, devices: Sequence[Device]) -> Any:
        simulator = simulator_of(devices[0])
        models = await self._start(label, simulator, devices, *simulator.arguments(self, devices))
        for device in devices:
            self.entity[device.name] = await models.Device()
        await simulator.connect_group(self, models, devices)
        return models

    async def _connect_devices(self, control: Any) -> None:
        """In the order of the site's devices, which is that of the grid's and controller's rows."""
        site = self.site
        for device in site.devices:
            link, entity = await control.Link(), self.entity[device.name]
            await simulator_of(device).connect(self, device, link)
            simulator = self.simulators[entity.sid]
            assert isinstance(simulator, DeviceSimulator)
            if readings := simulator.readings(simulator.entities["Device"].index(entity.eid)):
                self.measure(entity, link, **readings)
        for _ in site.inverter_kva:
            self.connect(await control.InverterLink(), await self.grid.Inverter(), "setpoint_kvar")
        for row in site.reactive_rows:
            self.record(await self.grid.Source(), site.devices[row].name, "q_kvar")

    async def foreign_entity(self, name: str) -> Entity:
        if name not in self._foreign:
            (foreign,) = (each for each in self.site.foreign if each.name == name)
            self._foreign[name] = await start_foreign(self._world, foreign, self.processes)
        return self._foreign[name]

    async def _connect_foreign(self, meter_link: Entity) -> None:
        site, entities = self.site, self._foreign
        all_taps = [tap for foreign in site.foreign for tap in foreign.taps]
        if all_taps:
            taps = await self._start("taps", TapSimulator, all_taps)
            self.measure(self.recorder, await taps.Source(), series=0.0)
        for foreign in site.foreign:
            entity = await self.foreign_entity(foreign.name)
            for tap in foreign.taps:
                check_attribute(foreign.name, entity, tap.attribute, "input")
                self.connect(await taps.Tap(), entity, ("value", tap.attribute))
            for other, output, attribute in foreign.wires:
                check_attribute(other, entities[other], output, "output")
                check_attribute(foreign.name, entity, attribute, "input")
                self.connect(entities[other], entity, (output, attribute))
        if site.feeds:
            feeds = await self._start("feeds", FeedSimulator)
        for feed in site.feeds:
            entity, source = await feeds.Feed(), entities[feed.simulator]
            check_attribute(feed.simulator, source, feed.attribute, "output")
            with warnings.catch_warnings():  # of an output that is not sent at every step
                warnings.simplefilter("ignore", UserWarning)
                self.connect(source, entity, (feed.attribute, "value"))
            self.connect(meter_link, entity, "turn")
            self.connect(entity, self.entity[feed.device], "fed_kw")
