"""Generators, which follow their commands as far as ramps and minimum times allow."""

from collections.abc import Sequence
from typing import Any, ClassVar

from gridloom.models.fleet import Bounds
from gridloom.models.generator import Generator, State, operate
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, FleetSimulator, Inputs


class GeneratorSimulator(FleetSimulator):
    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Generator": {
            "inputs": ["setpoint_kw", "run"],
            "outputs": ["running", "p_kw", "held_steps"],
        },
        "Fleet": FleetSimulator.FLEET,
    }

    def __init__(self, site: Site, blocks: Blocks, devices: Sequence[Generator]) -> None:
        super().__init__(site, blocks, devices)
        self._proposed_states = [generator.initial_state for generator in devices]

    def begin(self, inputs: Inputs) -> None:
        self._start_states = self._proposed_states
        self._setpoint_kw = self.receive(inputs, "Generator", "setpoint_kw")
        self._run = self.receive(inputs, "Generator", "run") > 0
        self._propose(None)

    def revise(self, inputs: Inputs) -> None:
        self._propose(self.bounds(inputs))

    def state(self) -> list[list[Any]]:
        return [list(state) for state in self._proposed_states]

    def restore(self, state: list[list[Any]]) -> None:
        self._proposed_states = [State(*fields) for fields in state]

    def readings(self, device: int) -> dict[str, float]:
        return dict(list(self._proposed_states[device]._asdict().items())[:3])

    def _propose(self, bounds: Bounds | None) -> None:
        operation = operate(self.working, self._start_states, self._setpoint_kw, self._run, bounds)
        self._proposed_states = operation.final_states
        self.send("Generator", "running", operation.running)
        self.send("Generator", "p_kw", operation.p_kw)
        self.send("Generator", "held_steps", operation.held_steps)
        self.respond(operation.response)
