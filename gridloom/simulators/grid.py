"""The network with its meter. It answers the devices' proposals until a block is settled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from gridloom.models.arrays import Floats
from gridloom.models.demand_limiter import DemandLimiter, Metered
from gridloom.models.network import Elements, Flow, Network
from gridloom.models.powerflow import Injections, PowerFlow
from gridloom.models.relief import Offer
from gridloom.models.settlement import Correction, Fleet, Settlement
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
        "LoadTerminal": {"inputs": ["p_kw", "q_kvar", "offered_kw"], "events": ["shed_share"]},
        "PlantTerminal": {
            "inputs": ["p_kw", "setpoint_kw", "available_kw"],
            "events": ["allowed_kw"],
        },
        "Terminal": {"inputs": ["p_kw"]},
        "FleetTerminal": {"triggers": ["response"], "events": ["bounds"]},
        "Inverter": {"inputs": ["setpoint_kvar"], "outputs": ["q_kvar"]},
        "SharedInverter": {"inputs": ["captured_kw"]},
        "Meter": {
            "inputs": ["min_kw", "max_kw", "demand_limit_kw"],
            "outputs": [*METER_OUTPUTS, "imbalance_kw"],
            "events": ["day_settled"],
        },
        "Network": {"outputs": NETWORK_OUTPUTS},
    }

    def __init__(self, site: Site, blocks: Blocks, fleets: Sequence[Fleet], bounded: bool) -> None:
        """`fleets` are those that can be corrected, and `bounded` says if the meter gets bounds."""
        super().__init__(site, blocks)
        self._fleets = fleets
        self._bounded = bounded
        self._power_flows: dict[tuple[int, ...], PowerFlow] = {}
        self._wired: Site | None = None
        self._limiter: DemandLimiter | None = None
        self._limited_block: slice | None = None
        self._metered: Metered | None = None
        self._needs_relief = site.needs_relief
        self._coupled = [
            (site.rows.batteries.start + row, battery.shared_inverter.plant)
            for row, battery in enumerate(site.batteries)
            if battery.shared_inverter is not None
        ]
        self._always_checked = bool(self._coupled) or any(fleet.has_permits for fleet in fleets)
        self._must_run = np.array([plant.must_run for plant in site.renewables], dtype=bool)
        costs = [load.shed_cost_per_kwh for load in site.loads] + [None] * (
            len(site.flexible_loads) + 1
        )
        self._shed_cost_per_kwh = np.array([np.inf if cost is None else cost for cost in costs])
        ages = any(battery.ageing for battery in site.batteries)
        self._booking_steps = set(site.time.day_edges.tolist()) if ages else set()
        # Each trigger slows mosaik's scheduler, so only devices that can be corrected have one.
        for model in ("LoadTerminal", "PlantTerminal") if self._needs_relief else ():
            self.meta["models"][model]["trigger"] = ["p_kw"]

    def begin(self, inputs: Inputs) -> None:
        if self.now is not self._wired:
            self._wire(self.now)
        self._own_shed_share = np.zeros(self.steps)
        self._solved = p_kw, q_kvar, _ = self._injections(inputs)
        self._flow = self._power_flow.solve(*self._solved)
        limit_kw = next(iter(self.told(inputs, "Meter", "demand_limit_kw")), None)
        if limit_kw is None or not len(limit_kw):
            self._limiter = None
        elif self._limited_block != self.block:  # a block with a remote battery begins twice
            self._limiter = DemandLimiter(self.site, self.block, limit_kw, self._metered)
            self._limited_block = self.block
        if settlement := self._open_settlement(inputs, self._flow, p_kw, limit_kw is not None):
            self._settlement = settlement
            self._answer(inputs)
        else:
            self._publish(self._flow, q_kvar, np.zeros(self.steps, dtype=bool))

    def revise(self, inputs: Inputs) -> None:
        before, self._solved = self._solved, self._injections(inputs)
        self._power_flow.revise(self._flow, before, self._solved)
        self._answer(inputs)

    def state(self) -> list[Any] | None:
        return None if self._metered is None else list(self._metered)

    def restore(self, state: list[Any] | None) -> None:
        self._metered = None if state is None else Metered(*state)

    def _wire(self, now: Site) -> None:
        """Faults that leave the network and the devices' buses alone share one power flow."""
        network, buses = now.network, [device.bus for device in now.devices]
        if (layout := (id(network), *buses)) not in self._power_flows:
            self._power_flows[layout] = PowerFlow(network, buses)
        self._wired, self._power_flow = now, self._power_flows[layout]
        self._own_demand_kw = network.own_demand_kw if network else 0.0

    def _answer(self, inputs: Inputs) -> None:
        flow, (p_kw, q_kvar, _) = self._flow, self._solved
        responses = self.told(inputs, "FleetTerminal", "response")
        offer, captured_kw, relief_kw = self._offer(inputs, p_kw)
        correction = self._settlement.answer(flow.meter_kw, responses, offer, relief_kw)
        if correction is None:
            self._publish(flow, q_kvar, self._settlement.unsettled)
            return
        self._ask(correction, offer, captured_kw)
        if not self.site.devices:  # only the network's own loads, so nobody will answer
            self.revise(inputs)

    def _injections(self, inputs: Inputs) -> Injections:
        terminals = ("LoadTerminal", "PlantTerminal", "Terminal")
        p_kw = np.concatenate([self.receive(inputs, terminal, "p_kw") for terminal in terminals])
        q_kvar = np.zeros(p_kw.shape)
        q_kvar[: self.site.rows.renewables.start] = self.receive(inputs, "LoadTerminal", "q_kvar")
        if ratings_kva := self.site.inverter_kva:
            rows = list(ratings_kva)
            ratings_kva = self.now.inverter_kva or dict.fromkeys(rows, 0.0)
            square_kva = np.array([[kva**2] for kva in ratings_kva.values()])
            room_kvar = np.sqrt(np.maximum(square_kva - p_kw[rows] ** 2, 0.0))
            q_kvar[rows] = self.receive(inputs, "Inverter", "setpoint_kvar").clip(
                -room_kvar, room_kvar
            )
        return p_kw, q_kvar, self.site.load_scale[self.block] * (1 - self._own_shed_share)

    def _open_settlement(
        self, inputs: Inputs, flow: Flow, p_kw: Floats, has_policy: bool
    ) -> Settlement | None:
        """None if the first proposal is plainly within all bounds, and waits for no demand."""
        connection = self.now.connection.during(self.block)
        within = (flow.meter_kw >= -connection.export_limit_kw) & (
            flow.meter_kw <= connection.import_limit_kw
        )
        bounds_kw = None
        if self._bounded:
            bounds_kw = (
                self.receive(inputs, "Meter", "min_kw")[0],
                self.receive(inputs, "Meter", "max_kw")[0],
            )
            within &= (flow.meter_kw >= bounds_kw[0]) & (flow.meter_kw <= bounds_kw[1])
        if connection.is_down:  # batteries do all they can
            bounds_kw = np.full(self.steps, -np.inf), np.full(self.steps, np.inf)
        if within.all() and not (self._always_checked or has_policy):
            return None
        throughput_kw = (
            np.abs(p_kw).sum(axis=0) + np.abs(flow.own_demand_kw) + np.abs(flow.own_p_kw)
        )
        return Settlement(connection, self._fleets, bounds_kw, throughput_kw, self._limiter)

    def _offer(self, inputs: Inputs, p_kw: Floats) -> tuple[Offer | None, Floats, Floats]:
        """What relief can do, the PV power that batteries capture, and the relief now given."""
        site = self.site
        captured_kw = np.zeros((len(site.renewables), self.steps))
        if not self._needs_relief:
            return None, captured_kw, np.zeros(self.steps)
        inverter_kw = np.repeat(site.shared_inverter_kw[:, None], self.steps, axis=1)
        output_kw = np.minimum(self.receive(inputs, "PlantTerminal", "setpoint_kw"), inverter_kw)
        taken_kw = self.receive(inputs, "SharedInverter", "captured_kw")
        for (battery, plant), power_kw in zip(self._coupled, taken_kw, strict=True):
            captured_kw[plant] = power_kw
            inverter_kw[plant] -= np.maximum(p_kw[battery], 0.0)
        available_kw = np.minimum(
            self.receive(inputs, "PlantTerminal", "available_kw"), inverter_kw
        )
        offered_kw = self.receive(inputs, "LoadTerminal", "offered_kw")
        own_kw = self._own_demand_kw * site.load_scale[self.block]
        relief_kw = (
            (p_kw[site.rows.renewables] - captured_kw - output_kw).sum(axis=0)
            + (p_kw[: len(offered_kw)] + offered_kw).sum(axis=0)
            + own_kw * self._own_shed_share
        )
        demand_kw = np.maximum(np.vstack([offered_kw, own_kw]), 0.0)
        available_kw = np.maximum(available_kw, output_kw)
        offer = Offer(output_kw, available_kw, self._must_run, demand_kw, self._shed_cost_per_kwh)
        return offer, captured_kw, relief_kw

    def _ask(self, correction: Correction, offer: Offer | None, captured_kw: Floats) -> None:
        self.announce("FleetTerminal", "bounds", *correction.bounds)
        if offer is not None:
            output_kw, shed_share = offer.split(correction.relief_kw)
            self._own_shed_share = shed_share[-1]
            self.send("PlantTerminal", "allowed_kw", output_kw + captured_kw)
            self.send("LoadTerminal", "shed_share", shed_share[:-1])

    def _publish(self, flow: Flow, q_kvar: Floats, unsettled: np.ndarray) -> None:
        meter_kw = flow.meter_kw[None]
        if self.site.events:
            # With the grid gone, what nothing can balance is not traded.
            imbalance_kw = meter_kw * self.now.connection.is_down
            self.send("Meter", "imbalance_kw", imbalance_kw)
            meter_kw = meter_kw - imbalance_kw
        if self._limiter is not None:
            self._metered = self._limiter.after(flow.meter_kw)
        self.send("Meter", "p_kw", meter_kw)
        self.send("Meter", "unsettled", unsettled[None])
        if self.block.stop in self._booking_steps:
            self.announce("Meter", "day_settled", True)
        if self.site.network is None:
            return
        if self.site.inverter_kva:
            self.send("Inverter", "q_kvar", q_kvar[list(self.site.inverter_kva)])
        scale = self.site.load_scale[self.block]
        unserved_kw = self._own_demand_kw * scale * self._own_shed_share
        if self.now.network is not (network := self.site.network):
            unserved_kw = unserved_kw + (network.own_demand_kw - self._own_demand_kw) * scale
            flow = _on_whole_network(flow, self.now.network, network)
        outputs = (
            *(flow.losses_kw, flow.own_demand_kw + unserved_kw, unserved_kw, flow.own_p_kw),
            *(flow.vm_pu, flow.loading_pct, flow.diverged, flow.by_runpp),
        )
        for attribute, values in zip(NETWORK_OUTPUTS, outputs, strict=True):
            self.send("Network", attribute, values[None])


def _on_whole_network(flow: Flow, part: Network | None, whole: Network) -> Flow:
    """A bus without supply has no voltage."""
    vm_pu = np.full((len(flow.meter_kw), len(whole.supplied_buses)), np.nan)
    if part is not None:
        vm_pu[:, np.isin(whole.supplied_buses, part.supplied_buses)] = flow.vm_pu
    loading_pct = flow.loading_pct if part else np.zeros((len(vm_pu), len(whole.branch_names)))
    return replace(flow, elements=Elements(vm_pu, loading_pct, flow.phasor))
