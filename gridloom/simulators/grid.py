"""The network with its meter. It answers the devices' proposals until a block is settled."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gridloom.control.local.balancing import Fleet
from gridloom.control.local.block import BlockControl, Proposal
from gridloom.control.local.network import NetworkControl
from gridloom.core.arrays import Bools, Floats
from gridloom.core.events import Derating
from gridloom.core.site import Site
from gridloom.devices.inverter import within_rating
from gridloom.network.model import Elements, Flow, Network
from gridloom.network.powerflow import Injections, PowerFlow
from gridloom.simulators.base import Blocks, BlockSimulator, Inputs
from gridloom.tariff.demand_limiter import DemandLimiter, Metered

NETWORK_OUTPUTS = (
    *("losses_kw", "demand_kw", "unserved_kw", "p_kw"),
    *("vm_pu", "loading_pct", "diverged", "by_runpp"),
)


def meter_outputs(site: Site) -> list[str]:
    wanted = {
        "p_kw": True,
        "unsettled": True,
        "imbalance_kw": site.may_be_island,
        "curtailed_kw": bool(site.renewables)
        and (site.curtails_or_sheds or site.local.limits_export),
        "taken_over": len(site.possible_formers) > 1 and site.has_events(Derating),
        "former_overloaded": site.has_rated_former,
    }
    return [name for name, applies in wanted.items() if applies]


def control_outputs(site: Site) -> list[str]:
    """The network's, for what its voltages and currents made the devices do."""
    wanted = {
        "protection_kw": site.local.protects and site.renewables,
        "redispatch_kw": site.local.protects,
        "redispatch_kvar": site.local.protects and site.inverter_kva,
        "inverters_kw": site.controlled_inverters,
    }
    return [name for name, applies in wanted.items() if applies]


class GridSimulator(BlockSimulator):
    """Each device feeds a terminal of its role.

    The network's own loads are shed here. PV and wind are curtailed here too: they have no state,
    and waking them in each pass would double the scheduler's work.
    """

    MODELS = {
        "LoadTerminal": {"inputs": ["p_kw", "q_kvar", "requested_kw"], "events": ["shed_share"]},
        "RenewableTerminal": {
            "inputs": ["p_kw", "available_kw"],
            "outputs": ["delivered_kw"],
        },
        "Terminal": {"inputs": ["p_kw"]},
        "FleetTerminal": {"triggers": ["response"], "events": ["bounds"]},
        "Inverter": {"inputs": ["setpoint_kvar"]},
        "Source": {"outputs": ["q_kvar"]},
        "SharedInverter": {"inputs": ["captured_kw"]},
        "Meter": {
            "inputs": ["min_kw", "max_kw", "demand_limit_kw"],
            "outputs": [
                *("p_kw", "unsettled", "imbalance_kw", "curtailed_kw"),
                *("taken_over", "former_overloaded"),
            ],
            "events": ["day_settled", "dispatch"],
        },
        "Network": {
            "outputs": [
                *NETWORK_OUTPUTS,
                *("protection_kw", "redispatch_kw", "redispatch_kvar", "inverters_kw"),
            ]
        },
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
        self._sheds, self._curtails = site.curtails_or_sheds, site.may_curtail
        self._meter_outputs, self._control_outputs = meter_outputs(site), control_outputs(site)
        ages = any(device.ages for device in site.devices)
        self._booking_steps = set(site.time.day_edges.tolist()) if ages else set()
        self._has_external = any(device.external for device in site.devices)
        self._has_slow = any(fleet.devices[0].lag for fleet in fleets)
        """What they are asked for may need a correction, even if what they deliver needs none."""
        self._dispatched_block: slice | None = None
        # Each trigger slows mosaik's scheduler, so only devices that can be corrected have one.
        self.meta["models"]["LoadTerminal"]["trigger"] = ["p_kw"] * self._sheds
        self._awaits_devices = bool(fleets or (self._sheds and site.loads))

    def begin(self, inputs: Inputs) -> None:
        if self.now is not self._wired:
            self._wire(self.now)
        limit_kw = next(iter(self.told(inputs, "Meter", "demand_limit_kw")), None)
        if limit_kw is None or not len(limit_kw):
            self._limiter = None
        elif self._limited_block != self.block:  # a block with a measured battery may begin twice
            self._limiter = DemandLimiter(self.site, self.block, limit_kw, self._metered)
            self._limited_block = self.block
        bounds_kw = None
        if self._bounded:
            bounds_kw = (
                self.receive(inputs, "Meter", "min_kw")[0],
                self.receive(inputs, "Meter", "max_kw")[0],
            )
        self._control = BlockControl(
            self.now, self.block, self._fleets, self._power_flow, self._network_control
        )
        self._setpoint_kw = self._renewables_kw = self.receive(inputs, "RenewableTerminal", "p_kw")
        if self._curtails:
            self._available_kw = self.receive(inputs, "RenewableTerminal", "available_kw")
        self._solved = self._injections(inputs)
        self._flow = self._power_flow.solve(*self._solved)
        always = limit_kw is not None or self._has_slow
        self._is_open = self._control.opens(
            self._flow, self._solved[0], bounds_kw, self._limiter, always
        )
        if self._is_open:
            self._settle(inputs)
        else:
            self._publish()

    def revise(self, inputs: Inputs) -> None:
        if self._is_open:
            self._follow(inputs)
            self._settle(inputs)
        else:  # the proposal needed no correction, but what a model delivered may
            self.begin(inputs)

    def state(self) -> list[Any] | None:
        metered = self._metered
        return metered and [metered.step, metered.open_kw, metered.peak_kw]

    def restore(self, state: list[Any] | None) -> None:
        self._metered = (
            None if state is None else Metered(step=state[0], open_kw=state[1], peak_kw=state[2])
        )

    def _wire(self, now: Site) -> None:
        """Faults that leave the network and the devices' buses alone share one power flow."""
        network, buses = now.network, [device.bus for device in now.devices]
        if (layout := (id(network), *buses)) not in self._power_flows:
            self._power_flows[layout] = PowerFlow(network, buses)
        self._wired, self._power_flow = now, self._power_flows[layout]
        self._network_control = None
        if network is not None and now.controls_network:
            self._network_control = NetworkControl(now, self._power_flow)

    def _injections(self, inputs: Inputs) -> Injections:
        loads_kw, sources_kw = (
            self.receive(inputs, each, "p_kw") for each in ("LoadTerminal", "Terminal")
        )
        p_kw = np.concatenate([loads_kw, self._renewables_kw, sources_kw])
        self._setpoint_kvar = q_kvar = np.zeros(p_kw.shape)
        q_kvar[self.site.rows.consumers] = self.receive(inputs, "LoadTerminal", "q_kvar")
        if ratings_kva := self.now.inverter_kva:
            q_kvar[list(ratings_kva)] = self.receive(inputs, "Inverter", "setpoint_kvar")
        if ratings_kva or self.now.controlled_inverters:
            q_kvar = self._control.kvar(q_kvar)
        if ratings_kva:
            rows = list(ratings_kva)
            rated_kva = np.array(list(ratings_kva.values()))[:, None]
            q_kvar[rows] = within_rating(q_kvar[rows], rated_kva, p_kw[rows])
        return p_kw, q_kvar, self.site.load_scale[self.block] * (1 - self._control.own_shed_share)

    def _follow(self, inputs: Inputs) -> None:
        before, self._solved = self._solved, self._injections(inputs)
        self._power_flow.revise(self._flow, before, self._solved)

    def _settle(self, inputs: Inputs) -> None:
        while self._answer(inputs):
            if self._awaits_devices:
                return
            self._follow(inputs)
        self._publish()

    def _answer(self, inputs: Inputs) -> bool:
        """False if there is nothing more to correct."""
        responses = self.told(inputs, "FleetTerminal", "response")
        proposal = Proposal(self._solved, self._setpoint_kvar, self._flow, responses)
        if self._curtails:
            proposal = proposal._replace(
                setpoint_kw=self._setpoint_kw,
                available_kw=self._available_kw,
                captured_kw=self.receive(inputs, "SharedInverter", "captured_kw"),
                requested_kw=self.receive(inputs, "LoadTerminal", "requested_kw")
                if self._sheds
                else None,
            )
        if (answer := self._control.answer(proposal)) is None:
            return False
        self.announce("FleetTerminal", "bounds", *answer.bounds)
        if answer.shed_share is not None:
            self.send("LoadTerminal", "shed_share", answer.shed_share)
        if answer.allowed_kw is not None:
            self._renewables_kw = answer.allowed_kw.clip(0.0, self._available_kw)
        return True

    def _publish(self) -> None:
        if self._has_external and self._dispatched_block != self.block:
            self._dispatched_block = self.block  # their setpoints are settled, and their powers due
            self.announce("Meter", "dispatch", True)
            return
        flow, site, connection = self._flow, self.site, self.now.connection
        # Without a grid, what nothing can balance is not traded.
        imbalance_kw = flow.meter_kw * (connection.is_down or site.connection.former is not None)
        outputs = {
            "p_kw": flow.meter_kw - imbalance_kw,
            "imbalance_kw": imbalance_kw,
            "unsettled": self._control.unsettled,
        }
        if "taken_over" in self._meter_outputs:
            outputs["taken_over"] = np.full(self.steps, connection.taken_over)
        if site.reactive_rows or "former_overloaded" in self._meter_outputs:
            q_kvar, outputs["former_overloaded"] = self._with_former()
            self.send("Source", "q_kvar", q_kvar[site.reactive_rows])
        if self._curtails:
            self.send("RenewableTerminal", "delivered_kw", self._renewables_kw)
            outputs |= self._control.interventions()
        for name in self._meter_outputs:
            self.send("Meter", name, outputs[name][None])
        if self._limiter is not None:
            self._metered = self._limiter.after(flow.meter_kw)
        if self.block.stop in self._booking_steps:
            self.announce("Meter", "day_settled", True)
        if site.network is not None:
            self._publish_network(flow, site.network)
            for name in self._control_outputs:
                self.send("Network", name, outputs[name][None])

    def _with_former(self) -> tuple[Floats, Bools]:
        """The devices' reactive powers with the slack's, and whether that overloads the former."""
        p_kw, q_kvar, _ = self._solved
        for row, device in enumerate(self.now.devices):
            if device.name == self.now.connection.former and device.name not in self.now.dead:
                q_kvar = q_kvar.copy()
                q_kvar[row] += self._flow.meter_kvar
                rating_kva = device.rating_kva or np.inf
                return q_kvar, np.hypot(p_kw[row], q_kvar[row]) > rating_kva * (1 + 1e-6) + 1e-6
        return q_kvar, np.zeros(self.steps, dtype=bool)

    def _publish_network(self, flow: Flow, network: Network) -> None:
        scale = self.site.load_scale[self.block]
        supplied_kw = self.now.own_demand_kw
        unserved_kw = supplied_kw * scale * self._control.own_shed_share
        if self.now.network is not network:
            unserved_kw = unserved_kw + (network.own_demand_kw - supplied_kw) * scale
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
