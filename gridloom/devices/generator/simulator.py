"""Generators, which follow their commands and start by themselves."""

from collections.abc import Sequence
from typing import Any

from mosaik.async_scenario import Entity

from gridloom.core.site import Site
from gridloom.devices.fleet import Bounds
from gridloom.devices.generator.commitment import Commitment
from gridloom.devices.generator.model import Generator, GeneratorState
from gridloom.devices.generator.operation import StartRules, merit_order, operate
from gridloom.simulators.base import Blocks, Inputs
from gridloom.simulators.device import FleetSimulator
from gridloom.simulators.links import Links

# A checkpoint has these in this order. Release 1 stored the first three.
_STORED = (
    "running",
    "p_kw",
    "held_steps",
    "fuel_l",
    "cranked_steps",
    "repair_steps",
    "budget_left",
)


class GeneratorSimulator(FleetSimulator):
    MODELS = {
        "Device": {
            "inputs": ["setpoint_kw", "run"],
            "outputs": [*GeneratorState._fields, "auto_running", "failed_start", "fuel_used_l"],
        },
        "Fleet": FleetSimulator.FLEET,
        "Commitment": {"inputs": ["commitment"]},
    }

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Generator]) -> None:
        super().__init__(site, blocks, devices)
        self._proposed_states = [generator.initial_state for generator in devices]

    @classmethod
    async def connect_group(cls, links: Links, models: Any, devices: Sequence[Generator]) -> None:
        if links.site.local.commits:
            links.connect(links.meter_link, await models.Commitment(), "commitment")

    @classmethod
    async def connect(cls, links: Links, device: Generator, link: Entity) -> None:
        site, entity, unit = links.site, links.entity[device.name], device.in_service()
        await links.to_source_terminal(unit.name, link)
        links.connect(link, entity, "run")
        recorded = {
            "running": True,
            "auto_running": (unit.auto_start or unit.name in site.possible_formers)
            and not unit.always_on
            and site.may_shed,
            "failed_start": unit.start_fails is not None,
            "fuel_used_l": unit.fuel is not None,
            "fuel_l": unit.tank is not None,
            "budget_left": unit.budget is not None,
        }
        links.record(entity, unit.name, *(name for name, applies in recorded.items() if applies))

    def begin(self, inputs: Inputs) -> None:
        self._start_states = self._proposed_states
        self._setpoint_kw = self.receive(inputs, "Device", "setpoint_kw")
        self._run = self.receive(inputs, "Device", "run") > 0
        co2_price, policy = self.site.tariff.co2_price_per_kg, None
        for table in self.told(inputs, "Commitment", "commitment"):
            step_h = self.site.time.step_h
            policy = Commitment(self.working, self.now.batteries, step_h, co2_price), table
        self._rules = StartRules(
            merit_order(self.working, co2_price),
            self.now.connection.is_down,
            self.site.local.recharge_soc is not None,
            policy,
        )
        self._propose(None)

    def revise(self, inputs: Inputs) -> None:
        self._propose(self.bounds(inputs))

    def state(self) -> list[list[Any]]:
        return [[getattr(state, key) for key in _STORED] for state in self._proposed_states]

    def restore(self, state: list[list[Any]]) -> None:
        self._proposed_states = [
            GeneratorState(**dict(zip(_STORED, each, strict=False))) for each in state
        ]

    def readings(self, device: int) -> dict[str, float]:
        return self.devices[device].readings(self._proposed_states[device])

    def _propose(self, bounds: Bounds | None) -> None:
        start = self._start_states, int(self.block.start)
        operation = operate(self.working, *start, self._setpoint_kw, self._run, bounds, self._rules)
        self._proposed_states = operation.final_states
        for field, values in zip(GeneratorState._fields, operation.states, strict=True):
            self.send("Device", field, values > 0 if field == "running" else values)
        self.send("Device", "auto_running", operation.auto_running)
        self.send("Device", "failed_start", operation.failed_start)
        self.send("Device", "fuel_used_l", operation.fuel_used_l)
        self.respond(operation.response)
