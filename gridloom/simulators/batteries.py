"""Batteries that share the corrections which the grid asks of them."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from gridloom.models.ageing import Damage, age
from gridloom.models.arrays import Floats
from gridloom.models.battery import Battery, operate
from gridloom.models.fleet import Bounds
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, FleetSimulator, Inputs


class BatterySimulator(FleetSimulator):
    """Wear is booked when a local day or the run ends, so that blocks and lock-step age alike.

    The grid says when the day's last block is final, with `day_settled`.
    """

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Battery": {
            "inputs": ["setpoint_kw", "reserve_soc"],
            "outputs": ["p_kw", "captured_kw", "soc", "soh", "resistance_growth"],
        },
        "SharedInverter": {"inputs": ["pv_kw"]},
        "Fleet": FleetSimulator.FLEET,
    }

    def __init__(
        self, site: Site, blocks: Blocks, devices: Sequence[Battery], captures_all: bool
    ) -> None:
        super().__init__(site, blocks, devices)
        self._captures_all = captures_all
        self._coupled = [row for row, battery in enumerate(devices) if battery.shared_inverter]
        self._pv_kw: Floats | None = None
        self._damage = [Damage() for _ in devices]
        self._soh = [1.0 for _ in devices]
        self._proposed_soc = np.array([[battery.soc_initial] for battery in devices])
        self._ages = any(battery.ageing for battery in devices)
        self._unbooked_soc: list[Floats] = []

    def begin(self, inputs: Inputs) -> None:
        if self._ages:
            self._unbooked_soc.append(self._proposed_soc)
        self._start_soc = self._proposed_soc[:, -1].tolist()
        self._setpoint_kw = self.receive(inputs, "Battery", "setpoint_kw")
        reserved = "reserve_soc" in inputs[self.entities["Battery"][0]]
        self._reserve_soc = self.receive(inputs, "Battery", "reserve_soc") if reserved else None
        if self._coupled:
            self._pv_kw = np.zeros_like(self._setpoint_kw)
            self._pv_kw[self._coupled] = self.receive(inputs, "SharedInverter", "pv_kw")
        self._propose(None)
        self._send_health(self._health())

    def revise(self, inputs: Inputs) -> None:
        if "day_settled" in inputs[self.entities["Fleet"][0]]:
            self._book_wear()
        else:
            self._propose(self.bounds(inputs))

    def state(self) -> dict[str, Any]:
        return {
            "soc": self._proposed_soc,
            "unbooked_soc": self._unbooked_soc,
            "damage": [damage.as_lists() for damage in self._damage],
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._proposed_soc, self._unbooked_soc = state["soc"], state["unbooked_soc"]
        self._damage = [Damage.from_lists(*lists) for lists in state["damage"]]
        self._soh = [damage.soh for damage in self._damage]

    def readings(self, device: int) -> dict[str, float]:
        return {"soc": float(self._proposed_soc[device, -1]), "soh": self._soh[device]}

    def _propose(self, bounds: Bounds | None) -> None:
        p_kw, self._proposed_soc, captured_kw, response = operate(
            self.devices,
            self._start_soc,
            self._soh,
            self._setpoint_kw,
            self.site.time.step_h,
            bounds,
            self._pv_kw,
            self._captures_all,
            self._reserve_soc,
        )
        self.send("Battery", "p_kw", p_kw)
        self.send("Battery", "soc", self._proposed_soc)
        if self._coupled:
            self.send("Battery", "captured_kw", captured_kw)
        self.respond(response)

    def _book_wear(self) -> None:
        health = self._health()
        traces = np.concatenate([*self._unbooked_soc, self._proposed_soc], axis=1)
        step_h = self.site.time.step_h
        for row, battery in enumerate(self.devices):
            if battery.ageing is not None:
                self._damage[row] = age(
                    battery.ageing, self._damage[row], traces[row], step_h, battery.temperature_c
                )
        self._unbooked_soc, self._proposed_soc = [], traces[:, -1:]
        self._soh = [damage.soh for damage in self._damage]
        health[..., -1] = self._health()[..., -1]
        self._send_health(health)

    def _health(self) -> Floats:
        now = [self._soh, [damage.resistance_growth for damage in self._damage]]
        return np.array(now)[..., None].repeat(self.steps, axis=2)

    def _send_health(self, health: Floats) -> None:
        self.send("Battery", "soh", health[0])
        self.send("Battery", "resistance_growth", health[1])
