"""The storage plant: all batteries, sharing the corrections that the grid asks for."""

from typing import Any, ClassVar

import numpy as np

from gridloom.models.ageing import Damage, age
from gridloom.models.arrays import Floats
from gridloom.models.battery import operate
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs


class BatterySimulator(BlockSimulator):
    """Every pass starts from the block's first state, and only the last one is kept.

    Wear is booked when a local day or the run ends, so that blocks and lock-step age alike.
    The grid says when the day's last block is final, with `day_settled`.
    """

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Battery": {
            "inputs": ["setpoint_kw"],
            "outputs": ["p_kw", "soc", "soh", "resistance_growth"],
        },
        "Storage": {"triggers": ["total_min_kw", "total_max_kw", "day_settled"]},
    }

    def __init__(self, site: Site, blocks: Blocks) -> None:
        super().__init__(site, blocks)
        self._damage = [Damage() for _ in site.batteries]
        self._soh = [1.0 for _ in site.batteries]
        self._proposed_soc = np.array([[battery.soc_initial] for battery in site.batteries])
        self._ages = any(battery.ageing for battery in site.batteries)
        self._unbooked_soc: list[Floats] = []

    def begin(self, inputs: Inputs) -> None:
        if self._ages:
            self._unbooked_soc.append(self._proposed_soc)
        self._start_soc = self._proposed_soc[:, -1].tolist()
        self._setpoint_kw = self.receive(inputs, "Battery", "setpoint_kw")
        self._propose()
        self._send_health(self._health())

    def revise(self, inputs: Inputs) -> None:
        if "day_settled" in inputs[self.entities["Storage"][0]]:
            self._book_wear()
        else:
            bounds = (
                self.receive(inputs, "Storage", name)[0]
                for name in ("total_min_kw", "total_max_kw")
            )
            self._propose(*bounds)

    def _propose(self, *total_bounds_kw: Floats) -> None:
        p_kw, self._proposed_soc = operate(
            self.site.batteries,
            self._start_soc,
            self._soh,
            self._setpoint_kw,
            self.site.time.step_h,
            *total_bounds_kw,
        )
        self.send("Battery", "p_kw", p_kw)
        self.send("Battery", "soc", self._proposed_soc)

    def _book_wear(self) -> None:
        health = self._health()
        traces = np.concatenate([*self._unbooked_soc, self._proposed_soc], axis=1)
        for row, battery in enumerate(self.site.batteries):
            if battery.ageing is not None:
                self._damage[row] = age(
                    battery.ageing,
                    self._damage[row],
                    traces[row],
                    self.site.time.step_h,
                    battery.temperature_c,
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
