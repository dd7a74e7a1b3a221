"""The controller's link to the plant: measurements in, one exchange late, and setpoints out."""

from typing import Any, ClassVar

import numpy as np

from gridloom.controllers.base import Controller, Measurement
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs


class ControllerSimulator(BlockSimulator):
    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "BatteryLink": {"inputs": ["soc", "soh"], "outputs": ["setpoint_kw"]},
        "PlantLink": {"outputs": ["max_kw"]},
        "MeterLink": {"inputs": ["p_kw", "turn"], "outputs": ["min_kw", "max_kw", "plan", "turn"]},
    }

    def __init__(self, site: Site, blocks: Blocks, controller: Controller) -> None:
        super().__init__(site, blocks)
        self._controller = controller
        self._decisions = Blocks(controller.edges, lockstep=False)
        self._decided = slice(0, 0)
        self._month_peak_kw = 0.0

    def begin(self, inputs: Inputs) -> None:
        start, month = self.block.start, self.site.time.month
        if start == 0 or month[start] != month[start - 1]:
            self._month_peak_kw = 0.0
        else:  # no block crosses midnight, so the last one was all in this month
            meter_kw = self.receive(inputs, "MeterLink", "p_kw")
            self._month_peak_kw = max(self._month_peak_kw, meter_kw.max())

        plan = None
        if start == self._decided.stop:
            soc, soh = (self.receive(inputs, "BatteryLink", name)[:, -1] for name in ("soc", "soh"))
            self._decided = slice(start, self._decisions.after(start))
            measured = Measurement(start, soc, soh, self._month_peak_kw)
            self._setpoints = self._controller.decide(measured, self._decided.stop)
            plan = self._setpoints.plan

        now = np.s_[..., start - self._decided.start : self.block.stop - self._decided.start]
        self.send("BatteryLink", "setpoint_kw", self._setpoints.battery_kw[now])
        self.send("PlantLink", "max_kw", self._setpoints.renewable_max_kw[now])
        self.send("MeterLink", "min_kw", self._setpoints.meter_min_kw[None][now])
        self.send("MeterLink", "max_kw", self._setpoints.meter_max_kw[None][now])
        self.announce("MeterLink", "plan", plan)
        self.announce("MeterLink", "turn", start)
