"""Loads, which draw what they want unless the grid sheds some of it."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.site import Site, served_kvar
from gridloom.devices.fleet import Bounds
from gridloom.devices.flexible_load import model as flexible
from gridloom.simulators.base import Blocks, BlockSimulator, FleetSimulator, Inputs

_OUTPUTS = ["demand_kw", "unserved_kw", "requested_kw", "p_kw", "q_kvar"]


class LoadSimulator(BlockSimulator):
    """`max_kw` is the controller's cap on a sheddable load, and `requested_kw` what it leaves."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Load": {"inputs": ["max_kw", "fed_kw"], "triggers": ["shed_share"], "outputs": _OUTPUTS},
        "Clock": {"inputs": ["turn"]},
    }

    def begin(self, inputs: Inputs) -> None:
        self._demand_kw = np.array([load.demand_kw[self.block] for load in self.devices])
        self._demand_kvar = np.array([load.demand_kvar[self.block] for load in self.devices])
        for row, eid in enumerate(self.entities["Load"] if self.site.feeds else ()):
            for fed_kw in inputs.get(eid, {}).get("fed_kw", {}).values():
                self._demand_kw[row] = fed_kw
                if (kvar_per_kw := self.devices[row].kvar_per_kw) is not None:
                    self._demand_kvar[row] = fed_kw * kvar_per_kw
        self._requested_kw = self._demand_kw
        if any(load.shed_cost_per_kwh is not None for load in self.devices):
            self._requested_kw = np.minimum(self._demand_kw, self.receive(inputs, "Load", "max_kw"))
        if self.now.shares:
            live = np.array([[self.now.shares.get(load.name, 1.0)] for load in self.devices])
            self._requested_kw = self._requested_kw * live
        self.send("Load", "demand_kw", self._demand_kw)
        self.send("Load", "requested_kw", self._requested_kw)
        self._draw(self._requested_kw)

    def revise(self, inputs: Inputs) -> None:
        # A negative demand is generation, and shedding it would not help.
        shed_kw = self.receive(inputs, "Load", "shed_share") * np.maximum(self._requested_kw, 0.0)
        self._draw(self._requested_kw - shed_kw)

    def _draw(self, served_kw: Floats) -> None:
        self.send("Load", "unserved_kw", self._demand_kw - served_kw)
        self.send("Load", "p_kw", -served_kw)
        q_kvar = -served_kvar(served_kw, self._demand_kw, self._demand_kvar)
        if self.now.dead:
            q_kvar[[load.name in self.now.dead for load in self.devices]] = 0.0
        self.send("Load", "q_kvar", q_kvar)


class FlexibleLoadSimulator(FleetSimulator):
    """Energy that is shed is lost: the grid only sheds what could no longer be put off."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "Load": {
            "inputs": ["setpoint_kw", "owed_kwh"],
            "triggers": ["shed_share"],
            "outputs": [*_OUTPUTS, "remaining_kwh", "deferred_kw"],
        },
        "Fleet": FleetSimulator.FLEET,
    }

    def __init__(
        self, site: Site, blocks: Blocks, devices: Sequence[flexible.FlexibleLoad]
    ) -> None:
        super().__init__(site, blocks, devices)
        self._proposed_kwh = [0.0] * len(devices)
        self._kvar_per_kw = np.array([[load.kvar_per_kw] for load in devices])

    def begin(self, inputs: Inputs) -> None:
        self._start_kwh = self._proposed_kwh
        self._setpoint_kw = self.receive(inputs, "Load", "setpoint_kw")
        marks_kwh = self.told(inputs, "Load", "owed_kwh")
        self._owed_kwh = np.stack(marks_kwh, axis=1) if marks_kwh else None
        self._propose(None, 0.0)

    def revise(self, inputs: Inputs) -> None:
        shed_share = (
            self.receive(inputs, "Load", "shed_share") if self.site.curtails_or_sheds else 0.0
        )
        self._propose(self.bounds(inputs), shed_share)

    def state(self) -> list[float]:
        return self._proposed_kwh

    def restore(self, state: list[float]) -> None:
        self._proposed_kwh = state

    def readings(self, device: int) -> dict[str, float]:
        return {"remaining_kwh": self._proposed_kwh[device]}

    def _propose(self, bounds: Bounds | None, shed_share: Floats | float) -> None:
        draw_kw, missed_kw, remaining_kwh, response, deferred_kw = flexible.operate(
            self.working,
            self._start_kwh,
            self.block,
            self._setpoint_kw,
            self.site.time.step_h,
            bounds,
            self._owed_kwh,
        )
        self._proposed_kwh = remaining_kwh[:, -1].tolist()
        p_kw = draw_kw * (shed_share - 1)
        self.send("Load", "demand_kw", draw_kw + missed_kw)
        self.send("Load", "unserved_kw", draw_kw * shed_share + missed_kw)
        self.send("Load", "requested_kw", draw_kw)
        self.send("Load", "p_kw", p_kw)
        self.send("Load", "q_kvar", p_kw * self._kvar_per_kw)
        self.send("Load", "remaining_kwh", remaining_kwh)
        self.send("Load", "deferred_kw", deferred_kw)
        self.respond(response)
