"""Runs the mosaik world of a site, in the plain mode or in one that overrides its hooks."""

import asyncio
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from mosaik.async_scenario import AsyncWorld
from threadpoolctl import threadpool_limits

from gridloom.control.base import Controller, wake_steps
from gridloom.control.local.balancing import max_passes
from gridloom.core.faults import Degraded
from gridloom.core.site import Site
from gridloom.errors import RunError
from gridloom.outputs.storage.recording import Recording
from gridloom.scenario.loading import Scenario
from gridloom.simulators.base import Blocks
from gridloom.simulators.closed_loop import ClosedLoop
from gridloom.simulators.recorder import Sink
from gridloom.simulators.wiring import Substitutes, Wiring


class RunMode:
    """The plain run: at full speed, with every device simulated. `hil` has the other modes."""

    ends_on_request = False
    """Whether a `StopRequest` is an ordinary end, and not an interruption."""
    sites: Degraded | None = None
    """What is left of the site in each step, if more than its events decides that."""

    def __init__(self, scenario: Scenario, controller: Controller, lockstep: bool) -> None:
        self.scenario = replace(scenario, site=_as_plant(scenario.site))
        """As the plant and the results take it."""
        self.controller = controller
        self.lockstep = lockstep

    def open(self, stack: ExitStack, recording: Recording) -> Sink:
        """Called before anything is written. `stack` unwinds as soon as the world has stopped."""
        return recording

    def substitutes(self) -> Substitutes:
        return {}

    def take_up(self, state: Mapping[str, Any], series: Mapping[str, np.ndarray]) -> None:
        """Go on from a checkpoint's state. `series` end with the step before it."""

    def after(self, steps_done: int) -> None:
        """Called between blocks, where a checkpoint can be taken."""


def simulate(
    site: Site,
    controller: Controller,
    recording: Sink,
    lockstep: bool,
    on_progress: Callable[[int], None],
    state: Mapping[str, Any] | None = None,
    substitutes: Substitutes | None = None,
    sites: Degraded | None = None,
) -> None:
    """Run from `state` to the end, telling `on_progress` the steps done after each block."""
    site, interrupted = _as_plant(site), threading.Event()

    def progress(steps_done: int) -> None:
        if interrupted.is_set():
            raise RunError("interrupted")
        on_progress(steps_done)

    async def build_and_run() -> Wiring:
        by_step = lockstep or bool(site.foreign)
        task = asyncio.current_task()  # Ctrl-C cancels it

        def is_stopping() -> bool:
            return interrupted.is_set() or bool(task and task.cancelling())

        loop = None if by_step else ClosedLoop.of(site, controller, is_stopping)
        edges = [*site.time.day_edges, *wake_steps(controller, site)]
        edges += [] if loop else list(controller.edges)
        blocks = Blocks(
            edges + (site.events.edges if site.events else []),
            by_step,
            state["step"] if state else 0,
            sites or (Degraded(site) if site.has_faults else None),
        )
        world = AsyncWorld(
            time_resolution=site.time.step_s,
            cache=False,
            max_loop_iterations=2 * max_passes(site.time.steps),
            configure_logging=False,
            skip_greetings=True,
        )
        wiring = Wiring(world, site, controller, blocks, state, substitutes or {}, loop)
        with wiring.processes:
            async with world:
                await wiring.build(recording, progress)
                # The matrices are small: more BLAS threads would only spin on the other cores.
                with threadpool_limits(limits=1, user_api="blas"):
                    until = site.time.steps - blocks.first_step
                    await world.run(until=until, print_progress=False, lazy_stepping=False)
        return wiring

    def run() -> None:
        # mosaik can return quietly after a simulator has failed.
        for name, simulator in asyncio.run(build_and_run()).simulators.items():
            if simulator.block.stop != site.time.steps:
                raise RunError(f"the {name} simulator stopped before the end")

    if not _in_event_loop():
        run()
        return
    # A notebook's own event loop is running, and a thread can only have one.
    with ThreadPoolExecutor(max_workers=1) as executor:
        try:
            executor.submit(run).result()
        finally:
            interrupted.set()


def _as_plant(site: Site) -> Site:
    """A foreign model ages by itself. Its battery's ageing law only prices wear in the plans."""
    ageless = [replace(each, ageing=None) for each in site.batteries if each.external and each.ages]
    return site.with_devices(*ageless) if ageless else site


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
