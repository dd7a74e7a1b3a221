"""Gridloom as the controller: remote batteries and meters in the place of simulated devices.

A meter is read as a step begins. The step is first settled with the scenario's model of each
battery, from its measured charge. That gives its setpoint. Late in the step the battery is read,
and the rest of the site is settled again around what it delivered.
"""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.battery.model import REMOTE_FLEET, Battery
from gridloom.devices.battery.operation import BatteryOperation, operate
from gridloom.devices.battery.policy import Policies
from gridloom.devices.battery.simulator import BatterySimulator, policies_in
from gridloom.devices.fleet import Bounds, Response
from gridloom.hil.battery_link import BatteryLink
from gridloom.hil.clock import Pacer
from gridloom.hil.meters import Meters
from gridloom.hil.modbus.client import BatteryClient, Reading
from gridloom.hil.modbus.link import Link, read_together
from gridloom.hil.modbus.register_map import kept_map
from gridloom.hil.served_grid import Curves, ServedGrid
from gridloom.scenario.loading import Scenario
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.device import FleetSimulator
from gridloom.simulators.wiring import Substitutes

READ_AT = 0.8
"""The share of a step after which the devices are read."""
_MEASURED = ("p_kw", "soc", "soh")


def as_measured(scenario: Scenario) -> Scenario:
    """No ageing law applies to a device, and its health holds wear from before the run."""
    remote = (battery for battery in scenario.site.batteries if battery.remote)
    ageless = (replace(battery, ageing=None, replacement_cost_per_kwh=0.0) for battery in remote)
    return replace(scenario, site=scenario.site.with_devices(*ageless))


class Remotes:
    """The links of a run, and what is known of their devices."""

    def __init__(self, scenario: Scenario, pacer: Pacer) -> None:
        self.batteries = [battery for battery in scenario.site.batteries if battery.remote]
        self._pacer, self._step_h = pacer, scenario.site.time.step_h
        self.links = [self._link(scenario, battery) for battery in self.batteries]
        self.meters = Meters(scenario, pacer.clock, self.links)
        self.latest: list[Reading] = []
        self._stale_steps = [0] * len(self.links)
        self.awaits_grid = False
        """Whether the grid may correct the fleet, and so has to say when it is settled."""
        self.settled = self.measured = False

    def open(self, stack: ExitStack) -> None:
        for link in self.links:
            stack.callback(link.close)
            self.latest.append(link.open())
        self.meters.open(stack, self.latest)

    def grid(self, *arguments: Any, curves_at: Callable[[int], Curves] | None = None) -> ServedGrid:
        """The grid's simulator. `curves_at` is that of a plant that is also served."""
        _, _, fleets, *_ = arguments
        self.awaits_grid = any(fleet.name == REMOTE_FLEET for fleet in fleets)
        curves_at = curves_at or (lambda _: {})
        if self.awaits_grid:
            return _WaitingGrid(self, curves_at, *arguments)
        return ServedGrid(curves_at, *arguments)

    def substitutes(self) -> Substitutes:
        return {
            "grid": self.grid,
            REMOTE_FLEET: lambda site, blocks, *_: _RemoteSimulator(site, blocks, self),
        }

    def model(
        self, setpoint_kw: Floats, bounds: Bounds | None = None, policies: Policies | None = None
    ) -> BatteryOperation:
        soc, soh = [each.soc for each in self.latest], [each.soh for each in self.latest]
        return operate(
            self.batteries, soc, soh, setpoint_kw, self._step_h, bounds, policies=policies
        )

    def exchange(self, step: int, setpoints_kw: Sequence[float]) -> None:
        for row, link in enumerate(self.links):
            if isinstance(link, BatteryLink):  # a setpoint from a guess is not safe
                link.send(0.0 if self._stale_steps[row] or self.meters.stale else setpoints_kw[row])
        since_s = time.monotonic()
        for link in self.links:
            link.wait(since_s)
        self._pacer.pause_until(step + READ_AT)
        readings = read_together(self.links)
        for row, reading in enumerate(readings):
            self._stale_steps[row] = 0 if reading else self._stale_steps[row] + 1
        guesses = self._guesses() if any(self._stale_steps) else self.latest
        self.latest = [reading or guess for reading, guess in zip(readings, guesses, strict=True)]
        self.measured = True

    def series(self) -> dict[str, float | bool]:
        found: dict[str, float | bool] = {**self.meters.series()}
        for link, last, stale in zip(self.links, self.latest, self._stale_steps, strict=True):
            sent_kw, missed = math.nan, False
            if isinstance(link, BatteryLink):
                sent_kw = link.sent_kw
                missed = not stale and link.watch.misses(last, sent_kw)
            own = {"stale": stale > 0, "sent_kw": sent_kw, "off_setpoint": missed}
            found |= {f"{link.name}.{key}": value for key, value in own.items()}
        return found

    def _link(self, scenario: Scenario, battery: Battery) -> Link:
        spec, realtime = scenario.spec.batteries[battery.name].remote, scenario.spec.realtime
        assert spec is not None and realtime is not None
        client = BatteryClient(spec, kept_map(scenario.kept_files, spec.register_map))
        if spec.read_only:
            return Link(battery.name, client, self._pacer.clock)
        return BatteryLink(battery, client, self._pacer, realtime.speed)

    def _guesses(self) -> list[Reading]:
        """A device that is cut off keeps its power until its reversion timer ends."""
        held_kw = [
            [last.p_kw * (stale * self._pacer.period_s <= link.holds_for_s)]
            for link, last, stale in zip(self.links, self.latest, self._stale_steps, strict=True)
        ]
        guess = self.model(np.array(held_kw))
        return [
            Reading(float(guess.p_kw[row, 0]), float(guess.soc[row, 0]), last.soh)
            for row, last in enumerate(self.latest)
        ]


class _Outside(FleetSimulator):
    MODELS = BatterySimulator.MODELS

    def deliver(self, p_kw: Floats, soc: Floats, soh: Floats) -> None:
        """What was measured, which the grid cannot change."""
        for attribute, rows in zip(_MEASURED, (p_kw, soc, soh), strict=True):
            self.send("Device", attribute, rows)
        self.respond(Response.fixed(p_kw.sum(axis=0)))


class _RemoteSimulator(_Outside):
    def __init__(self, site: Site, blocks: Blocks, remotes: Remotes) -> None:
        super().__init__(site, blocks, remotes.batteries)
        self._remotes = remotes

    def begin(self, inputs: Inputs) -> None:
        self._remotes.settled = self._remotes.measured = False
        self._setpoint_kw = self.receive(inputs, "Device", "setpoint_kw")
        self._policies = policies_in(self, inputs)
        self._propose(None)
        if not self._remotes.awaits_grid:
            self._measure()

    def revise(self, inputs: Inputs) -> None:
        if self._remotes.settled:
            self._measure()
        else:
            self._propose(self.bounds(inputs))

    def readings(self, device: int) -> dict[str, float]:
        _, soc, soh, *_ = self._remotes.latest[device]
        return {"soc": soc, "soh": soh}

    def _propose(self, bounds: Bounds | None) -> None:
        self._proposal = self._remotes.model(self._setpoint_kw, bounds, self._policies)
        self.send("Device", "p_kw", self._proposal.p_kw)
        self.respond(self._proposal.response)

    def _measure(self) -> None:
        if not self._remotes.measured:
            self._remotes.exchange(self.block.start, self._proposal.p_kw[:, 0].tolist())
        self.deliver(*np.array([each[:3] for each in self._remotes.latest]).T[..., None])


class _WaitingGrid(ServedGrid):
    """It keeps its first settled answer back, and has the remote batteries measured."""

    def __init__(self, remotes: Remotes, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._remotes = remotes

    def begin(self, inputs: Inputs) -> None:
        super().begin(inputs)
        self._corrects = not self._has_published()
        self._keep_back()

    def revise(self, inputs: Inputs) -> None:
        if self._corrects:
            super().revise(inputs)
            self._keep_back()
        else:
            self.begin(inputs)

    def _has_published(self) -> bool:
        return "p_kw" in self._outputs[self.entities["Meter"][0]]

    def _keep_back(self) -> None:
        if self._has_published() and not self._remotes.settled:
            self._remotes.settled = True
            self._outputs = {eid: {} for eid in self._outputs}
            never_kw = np.full(1, -np.inf)
            unbounded = Bounds(never_kw, -never_kw, never_kw)
            self._outputs[self.entities["FleetTerminal"][0]]["bounds"] = unbounded


class RecordedSimulator(_Outside):
    """Remote batteries as a live run measured them."""

    def __init__(
        self, site: Site, blocks: Blocks, devices: Sequence[Battery], series: Mapping[str, Any]
    ) -> None:
        super().__init__(site, blocks, devices)
        self._recorded = np.array(
            [[series[f"{each.name}.{key}"] for each in devices] for key in _MEASURED]
        )

    def begin(self, inputs: Inputs) -> None:
        self.deliver(*self._recorded[..., self.block])

    def revise(self, inputs: Inputs) -> None:
        self.begin(inputs)

    def readings(self, device: int) -> dict[str, float]:
        _, soc, soh = self._recorded[:, device, 0].tolist()
        return {"soc": soc, "soh": soh}
