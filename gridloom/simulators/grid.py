"""The network with its meter. It answers the devices' proposals until a block is settled."""

from typing import Any, ClassVar

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.network import Flow
from gridloom.models.powerflow import PowerFlow
from gridloom.models.settlement import Correction, Offer, Settlement
from gridloom.models.site import Site
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs

METER_OUTPUTS = ("p_kw", "unsettled")
NETWORK_OUTPUTS = (
    *("losses_kw", "demand_kw", "unserved_kw", "p_kw"),
    *("vm_pu", "loading_pct", "diverged", "by_runpp"),
)


class GridSimulator(BlockSimulator):
    """Each device feeds a terminal of its kind. The network's own loads are shed here."""

    MODELS: ClassVar[dict[str, dict[str, Any]]] = {
        "LoadTerminal": {"inputs": ["p_kw", "q_kvar"], "events": ["shed_share"]},
        "PlantTerminal": {"inputs": ["p_kw", "available_kw"], "events": ["allowed_kw"]},
        "BatteryTerminal": {"inputs": ["p_kw"]},
        "Meter": {
            "inputs": ["min_kw", "max_kw"],
            "outputs": METER_OUTPUTS,
            "events": ["storage_min_kw", "storage_max_kw", "day_settled"],
        },
        "Network": {"outputs": NETWORK_OUTPUTS},
    }

    def __init__(self, site: Site, blocks: Blocks, bounded: bool) -> None:
        """`bounded` says whether the controller sends meter bounds."""
        super().__init__(site, blocks)
        self.power_flow = PowerFlow(site.network, [device.bus for device in site.devices])
        self._bounded = bounded
        self._own_demand_kw = site.network.own_demand_kw if site.network else 0.0
        self._must_run = np.array([plant.must_run for plant in site.renewables], dtype=bool)
        ages = any(battery.ageing for battery in site.batteries)
        self._booking_steps = set(site.time.day_edges.tolist()) if ages else set()
        # Each trigger slows mosaik's scheduler, so only devices that can be corrected have one.
        revised = ["BatteryTerminal", *["LoadTerminal", "PlantTerminal"] * site.connection.limited]
        for model in revised:
            self.meta["models"][model]["trigger"] = ["p_kw"]

    def begin(self, inputs: Inputs) -> None:
        self._shed_share = np.zeros(self.steps)
        self._settlement: Settlement | None = None
        self.revise(inputs)

    def revise(self, inputs: Inputs) -> None:
        loads_kw = self.receive(inputs, "LoadTerminal", "p_kw")
        plants_kw = self.receive(inputs, "PlantTerminal", "p_kw")
        batteries_kw = self.receive(inputs, "BatteryTerminal", "p_kw")
        p_kw = np.concatenate([loads_kw, plants_kw, batteries_kw])
        q_kvar = np.zeros_like(p_kw)
        q_kvar[: len(loads_kw)] = self.receive(inputs, "LoadTerminal", "q_kvar")
        load_scale = self.site.load_scale[self.block]
        flow = self.power_flow.solve(p_kw, q_kvar, load_scale * (1 - self._shed_share))

        if self._settlement is None:
            self._settlement = self._open_settlement(inputs, flow, loads_kw, plants_kw, p_kw)
        if self._settlement is None:
            self._publish(flow, np.zeros(self.steps, dtype=bool))
        elif correction := self._settlement.answer(flow.meter_kw, batteries_kw.sum(axis=0)):
            self._ask(correction, self._settlement.offer)
            if not self.site.devices:  # only the network's own loads, so nobody will answer
                self.revise(inputs)
        else:
            self._publish(flow, self._settlement.unsettled)

    def _open_settlement(
        self, inputs: Inputs, flow: Flow, loads_kw: Floats, plants_kw: Floats, p_kw: Floats
    ) -> Settlement | None:
        """None if the first proposal is within all bounds."""
        connection = self.site.connection
        if self._bounded:
            min_kw, max_kw = (
                self.receive(inputs, "Meter", name)[0] for name in ("min_kw", "max_kw")
            )
        else:
            min_kw, max_kw = np.full(self.steps, -np.inf), np.full(self.steps, np.inf)
        too_low = flow.meter_kw < np.maximum(min_kw, -connection.export_limit_kw)
        too_high = flow.meter_kw > np.minimum(max_kw, connection.import_limit_kw)
        if not (too_low | too_high).any():
            return None
        offer = None
        if connection.limited:
            available_kw = self.receive(inputs, "PlantTerminal", "available_kw")
            sheddable_kw = np.maximum(-loads_kw, 0.0).sum(axis=0) + np.maximum(
                flow.own_demand_kw, 0.0
            )
            offer = Offer(plants_kw, available_kw, self._must_run, sheddable_kw)
        throughput_kw = (
            np.abs(p_kw).sum(axis=0) + np.abs(flow.own_demand_kw) + np.abs(flow.own_p_kw)
        )
        return Settlement(
            connection, min_kw, max_kw, offer, bool(self.site.batteries), throughput_kw
        )

    def _ask(self, correction: Correction, offer: Offer | None) -> None:
        self.send("Meter", "storage_min_kw", correction.storage_min_kw[None])
        self.send("Meter", "storage_max_kw", correction.storage_max_kw[None])
        if offer is not None:
            allowed_kw, self._shed_share = offer.split(correction.relief_kw)
            self.send("PlantTerminal", "allowed_kw", allowed_kw)
            self.send("LoadTerminal", "shed_share", [self._shed_share] * len(self.site.loads))

    def _publish(self, flow: Flow, unsettled: np.ndarray) -> None:
        self.send("Meter", "p_kw", flow.meter_kw[None])
        self.send("Meter", "unsettled", unsettled[None])
        if self.block.stop in self._booking_steps:
            self.announce("Meter", "day_settled", True)
        if self.site.network is None:
            return
        unserved_kw = self._own_demand_kw * self.site.load_scale[self.block] * self._shed_share
        outputs = (
            *(flow.losses_kw, flow.own_demand_kw + unserved_kw, unserved_kw, flow.own_p_kw),
            *(flow.vm_pu, flow.loading_pct, flow.diverged, flow.by_runpp),
        )
        for attribute, values in zip(NETWORK_OUTPUTS, outputs, strict=True):
            self.send("Network", attribute, values[None])
