"""Builds the mosaik world of a scenario, and runs it.

    controller ─► PV, wind, loads, batteries ─► grid ─► recorder
        ▲                  ▲──── corrections ────┤
        └────── measurements, one exchange late ─┘

Devices and grid form a same-time loop, so the recorder and the controller see only settled blocks.
A `turn` goes from the recorder to the controller and on to the loads, so that no simulator can run
ahead. mosaik's lazy stepping would ensure the same, but takes a third of each exchange.
"""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from mosaik.async_scenario import AsyncWorld, Entity
from mosaik.starters import PythonStarter
from threadpoolctl import threadpool_limits

from gridloom.controllers.base import Controller
from gridloom.errors import RunError
from gridloom.models.settlement import MAX_PASSES
from gridloom.models.site import Site
from gridloom.outputs.recording import Recording
from gridloom.simulators.base import Blocks, BlockSimulator
from gridloom.simulators.batteries import BatterySimulator
from gridloom.simulators.controller import ControllerSimulator
from gridloom.simulators.grid import METER_OUTPUTS, NETWORK_OUTPUTS, GridSimulator
from gridloom.simulators.loads import LoadSimulator
from gridloom.simulators.recorder import RecorderSimulator
from gridloom.simulators.renewables import RenewableSimulator


def simulate(
    site: Site,
    controller: Controller,
    recording: Recording,
    lockstep: bool,
    on_progress: Callable[[int], None],
) -> None:
    """Run to the end, telling `on_progress` the number of steps done after each block."""
    interrupted = threading.Event()

    def progress(steps_done: int) -> None:
        if interrupted.is_set():
            raise RunError("interrupted")
        on_progress(steps_done)

    async def build_and_run() -> None:
        blocks = Blocks([*site.time.day_edges, *controller.edges], lockstep)
        async with AsyncWorld(
            time_resolution=site.time.step_s,
            cache=False,
            max_loop_iterations=MAX_PASSES + 2,
            configure_logging=False,
            skip_greetings=True,
        ) as world:
            wiring = _Wiring(world, site, blocks)
            await wiring.build(controller, recording, progress)
            # The matrices are small: more BLAS threads would only spin on the other cores.
            with threadpool_limits(limits=1, user_api="blas"):
                await world.run(until=site.time.steps, print_progress=False, lazy_stepping=False)
        # mosaik can return quietly after a simulator has failed.
        for name, simulator in wiring.simulators.items():
            if simulator.block.stop != site.time.steps:
                raise RunError(f"the {name} simulator stopped before the end")

    if not _in_event_loop():
        asyncio.run(build_and_run())
        return
    # A notebook's own event loop is running, and a thread can only have one.
    with ThreadPoolExecutor(max_workers=1) as executor:
        try:
            executor.submit(lambda: asyncio.run(build_and_run())).result()
        finally:
            interrupted.set()


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True


class _Wiring:
    """Starts and connects only what the site has, since every link costs time in each exchange."""

    def __init__(self, world: AsyncWorld, site: Site, blocks: Blocks) -> None:
        self._world = world
        self._site = site
        self._blocks = blocks
        self.simulators: dict[str, BlockSimulator] = {}

    async def build(
        self, controller: Controller, recording: Recording, on_progress: Callable[[int], None]
    ) -> None:
        site, connect = self._site, self._world.connect
        self._controller = await self._start("controller", ControllerSimulator, controller)
        recorder = await self._start("recorder", RecorderSimulator, recording, on_progress)
        self._recorder = await recorder.Recorder()
        bounded = controller.bounds_meter and bool(site.batteries)
        with self._world.group():
            self._grid = await self._start("grid", GridSimulator, bounded)
            self._meter = await self._grid.Meter()
            self._link = link = await self._controller.MeterLink()
            await self._add_loads()
            await self._add_plants("pv")
            await self._add_plants("wind")
            await self._add_batteries(corrected=bounded or site.connection.limited)

        connect(link, self._recorder, "plan")
        connect(self._recorder, link, "turn", time_shifted=True, initial_data={"turn": 0})
        connect(self._meter, link, "p_kw", time_shifted=True, initial_data={"p_kw": 0.0})
        if bounded:
            connect(link, self._meter, "min_kw", "max_kw")
        self._record(self._meter, "meter", *METER_OUTPUTS)
        if site.network is not None:
            self._record(await self._grid.Network(), "grid", *NETWORK_OUTPUTS)

    async def _start(self, name: str, kind: type[BlockSimulator], *arguments: Any) -> Any:
        simulator = self.simulators[name] = kind(self._site, self._blocks, *arguments)
        return await self._world.start(PythonStarter(lambda: simulator), sim_id=name)  # type: ignore[arg-type]

    def _record(self, entity: Entity, name: str, *attributes: str) -> None:
        pairs = [(attribute, f"{name}.{attribute}") for attribute in attributes]
        self._world.connect(entity, self._recorder, *pairs)

    async def _add_loads(self) -> None:
        if not self._site.loads:
            return
        simulator = await self._start("loads", LoadSimulator)
        self._world.connect(self._link, await simulator.Clock(), "turn")
        for load in self._site.loads:
            entity, terminal = await simulator.Load(), await self._grid.LoadTerminal()
            self._world.connect(entity, terminal, "p_kw", "q_kvar")
            if self._site.connection.limited:
                self._world.connect(terminal, entity, "shed_share", weak=True)
                self._record(entity, load.name, "unserved_kw")
            self._record(entity, load.name, "demand_kw")

    async def _add_plants(self, kind: str) -> None:
        plants = [plant for plant in self._site.renewables if plant.kind == kind]
        if not plants:
            return
        simulator = await self._start(kind, RenewableSimulator, kind)
        for plant in plants:
            entity, terminal = await simulator.Plant(), await self._grid.PlantTerminal()
            self._world.connect(await self._controller.PlantLink(), entity, "max_kw")
            self._world.connect(entity, terminal, "p_kw")
            if self._site.connection.limited:
                self._world.connect(entity, terminal, "available_kw")
                self._world.connect(terminal, entity, "allowed_kw", weak=True)
            self._record(entity, plant.name, "available_kw", "setpoint_kw", "p_kw")

    async def _add_batteries(self, corrected: bool) -> None:
        if not self._site.batteries:
            return
        connect = self._world.connect
        simulator = await self._start("batteries", BatterySimulator)
        storage = await simulator.Storage()
        if corrected:
            bounds = ("storage_min_kw", "total_min_kw"), ("storage_max_kw", "total_max_kw")
            connect(self._meter, storage, *bounds, weak=True)
        if any(battery.ageing for battery in self._site.batteries):
            connect(self._meter, storage, "day_settled", weak=True)
        for battery in self._site.batteries:
            entity, link = await simulator.Battery(), await self._controller.BatteryLink()
            connect(link, entity, "setpoint_kw")
            connect(entity, await self._grid.BatteryTerminal(), "p_kw")
            initial = {"soc": battery.soc_initial, "soh": 1.0}
            connect(entity, link, "soc", "soh", time_shifted=True, initial_data=initial)
            self._record(link, battery.name, "setpoint_kw")
            self._record(entity, battery.name, "p_kw", "soc", "soh")
            if battery.ageing:
                self._record(entity, battery.name, "resistance_growth")
