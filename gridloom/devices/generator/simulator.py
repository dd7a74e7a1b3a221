"""Generators, which follow their commands and start by themselves."""

from collections.abc import Sequence
from typing import Any, ClassVar

from gridloom.core.site import Site
from gridloom.devices.fleet import Bounds
from gridloom.devices.generator.commitment import Commitment
from gridloom.devices.generator.model import Generator, GeneratorState
from gridloom.devices.generator.operation import StartRules, merit_order, operate
from gridloom.simulators.base import Blocks, FleetSimulator, Inputs


def state_fields(generator: Generator) -> tuple[str, ...]:
    """Those that can change, and so need a link to the controller."""
    unit = generator.nameplate
    needed = {
        "fuel_l": unit.tank is not None,
        "cranked_steps": unit.start_delay_steps > 0,
        "repair_steps": unit.start_fails is not None,
    }
    return tuple(field for field in GeneratorState._fields if needed.get(field, True))


class GeneratorSimulator(FleetSimulator):
    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Generator": {
            "inputs": ["setpoint_kw", "run"],
            "outputs": [*GeneratorState._fields, "auto_running", "failed_start", "fuel_used_l"],
        },
        "Fleet": FleetSimulator.FLEET | {"inputs": ["commitment"]},
    }

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Generator]) -> None:
        super().__init__(site, blocks, devices)
        self._proposed_states = [generator.initial_state for generator in devices]

    def begin(self, inputs: Inputs) -> None:
        self._start_states = self._proposed_states
        self._setpoint_kw = self.receive(inputs, "Generator", "setpoint_kw")
        self._run = self.receive(inputs, "Generator", "run") > 0
        co2_price, policy = self.site.tariff.co2_price_per_kg, None
        for table in self.told(inputs, "Fleet", "commitment"):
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
        return [list(state) for state in self._proposed_states]

    def restore(self, state: list[list[Any]]) -> None:
        self._proposed_states = [GeneratorState(*fields) for fields in state]

    def readings(self, device: int) -> dict[str, float]:
        state = self._proposed_states[device]
        return {field: getattr(state, field) for field in state_fields(self.devices[device])}

    def _propose(self, bounds: Bounds | None) -> None:
        start = self._start_states, int(self.block.start)
        operation = operate(self.working, *start, self._setpoint_kw, self._run, bounds, self._rules)
        self._proposed_states = operation.final_states
        for field, values in zip(GeneratorState._fields, operation.states, strict=True):
            self.send("Generator", field, values > 0 if field == "running" else values)
        self.send("Generator", "auto_running", operation.auto_running)
        self.send("Generator", "failed_start", operation.failed_start)
        self.send("Generator", "fuel_used_l", operation.fuel_used_l)
        self.respond(operation.response)
