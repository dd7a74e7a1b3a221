"""Local control over one block: power balancing, network protection and generator starts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridloom.control.local.balancing import Balancer, Fleet
from gridloom.control.local.curtailment import Headroom
from gridloom.control.local.network import NetworkControl, Requests
from gridloom.control.local.standby import AutoStart, is_formed
from gridloom.core.arrays import Bools, Floats
from gridloom.core.site import Site
from gridloom.devices.base import Role
from gridloom.devices.fleet import Bounds, Response, StartRequest
from gridloom.network.model import Flow
from gridloom.network.powerflow import Injections, PowerFlow
from gridloom.tariff.demand_limiter import DemandLimiter

_FREEZING_PASSES = 50


class Proposal(NamedTuple):
    """What the devices would do in one pass. The last four are None if nothing is curtailed."""

    injections: Injections
    setpoint_kvar: Floats
    """Before the inverters' limits and curves."""
    flow: Flow
    responses: Sequence[Response]
    setpoint_kw: Floats | None = None
    available_kw: Floats | None = None
    """Both are renewable by step."""
    captured_kw: Floats | None = None
    """For each battery on a shared inverter."""
    requested_kw: Floats | None = None
    """For each load and flexible load."""


class BlockCorrection(NamedTuple):
    """For the next pass: the fleets' bounds, the renewables' caps and the load to shed."""

    bounds: list[Bounds]
    """For each fleet."""
    allowed_kw: Floats | None = None
    shed_share: Floats | None = None


class BlockControl:
    """Answers the passes over one block, until all parts of the local control are settled."""

    def __init__(
        self,
        site: Site,
        block: slice,
        fleets: Sequence[Fleet],
        power_flow: PowerFlow,
        network: NetworkControl | None,
    ) -> None:
        """`site` is what the block's faults leave, and `fleets` are those that can be corrected."""
        self._site, self._block, self._fleets = site, block, fleets
        self._power_flow, self._network = power_flow, network
        self._steps = int(block.stop - block.start)
        self.own_shed_share: Floats | float = 0.0
        self.unsettled: Bools = np.zeros(self._steps, dtype=bool)
        self._last: Proposal | None = None
        self._renewables_kw: Floats | None = None
        """The renewables' output without the network's caps, less what batteries capture."""
        self._unprofitable = None
        if site.local.limits_export:
            costs = [[-np.inf if each.must_run else each.cost_per_kwh] for each in site.renewables]
            if (unprofitable := costs > site.tariff.export_price[block]).any():
                self._unprofitable = unprofitable
        if network is not None:
            network.begin(self._steps)

    def opens(
        self,
        flow: Flow,
        p_kw: Floats,
        bounds_kw: tuple[Floats, Floats] | None,
        limiter: DemandLimiter | None,
        has_policy: bool,
    ) -> bool:
        """Whether the first proposal may need a correction. `bounds_kw` are the controller's."""
        site, meter_kw = self._site, flow.meter_kw
        connection = site.connection.during(self._block)
        within = (meter_kw >= -connection.export_limit_kw) & (
            meter_kw <= connection.import_limit_kw
        )
        if bounds_kw is not None:
            within &= (meter_kw >= bounds_kw[0]) & (meter_kw <= bounds_kw[1])
        if self._unprofitable is not None:
            within &= (meter_kw >= 0) | ~self._unprofitable.any(axis=0)
        if self._network is not None:
            within &= ~self._network.concerns(flow)
        if connection.is_down or (connection.taken_over and bounds_kw is None):
            unbounded_kw = np.full(self._steps, np.inf)  # batteries do all they can
            bounds_kw = -unbounded_kw, unbounded_kw
        always = has_policy or connection.former is not None or site.has_shared_inverters
        if within.all() and not (always or any(fleet.is_restricted for fleet in self._fleets)):
            return False
        throughput_kw = (
            np.abs(p_kw).sum(axis=0) + np.abs(flow.own_demand_kw) + np.abs(flow.own_p_kw)
        )
        self._balancer = Balancer(
            connection, self._fleets, bounds_kw, throughput_kw, limiter, site.local.throttles
        )
        self._moves_batteries, self._auto_start = bounds_kw is not None, None
        if AutoStart.applies(site, self._fleets):
            self._auto_start = AutoStart(
                site, self._block, self._fleets, self._power_flow, self._moves_batteries
            )
        return True

    def kvar(self, setpoint_kvar: Floats) -> Floats:
        """The devices' reactive powers after the last answer."""
        if self._network is None:
            return setpoint_kvar.copy()
        return np.where(np.isnan(self._network.q_kvar), setpoint_kvar, self._network.q_kvar)

    def answer(self, proposal: Proposal) -> BlockCorrection | None:
        """None when the block is to be committed."""
        self._last = proposal
        meter_kw, responses = proposal.flow.meter_kw, proposal.responses
        if proposal.setpoint_kw is None:
            found = self._balancer.answer(meter_kw, responses, None, np.zeros(self._steps))
            self.unsettled = self._balancer.unsettled
            return found and BlockCorrection(found.bounds)

        headroom, captured_kw = self._headroom(proposal)
        moving_kw: Floats | float = 0.0
        if self._network is not None:
            moving_kw = self._ask_network(self._network, proposal, headroom, captured_kw)
            headroom = self._capped(self._network, headroom, captured_kw)
        request, changing = None, np.zeros(self._steps, dtype=bool)
        if self._auto_start is not None and proposal.requested_kw is not None:
            request, changing = self._auto_start.request(
                meter_kw,
                proposal.injections,
                responses,
                headroom,
                captured_kw,
                proposal.requested_kw,
            )
        if self._site.needs_running_generator:
            energised = self._balancer.energised = is_formed(self._fleets, responses, self._steps)
            headroom = replace(
                headroom,
                setpoint_kw=headroom.setpoint_kw * energised,
                available_kw=headroom.available_kw * energised,
            )
        balancing_kw = self._balancing_kw(proposal, headroom, captured_kw)
        found = self._balancer.answer(
            meter_kw, responses, headroom, balancing_kw, changing, moving_kw
        )
        self.unsettled = self._balancer.unsettled
        if found is None:
            if self._network is not None:
                self.unsettled = self.unsettled | self._network.unsettled
            return None
        output_kw, self._renewables_kw, shed_share = headroom.split(found.balancing_kw)
        bounds = self._completed(found.bounds, request)
        if proposal.requested_kw is None:
            return BlockCorrection(bounds, output_kw + captured_kw)
        self.own_shed_share = shed_share[-1]
        return BlockCorrection(bounds, output_kw + captured_kw, shed_share[:-1])

    def _completed(self, bounds: list[Bounds], request: StartRequest | None) -> list[Bounds]:
        """The fleets' bounds, with the generators' start request and the network's limits."""
        if request is not None:
            bounds[-1] = bounds[-1]._replace(start_request=request)
        if self._network is None or not self._network.acting.any():
            return bounds
        return [
            each._replace(device_kw=self._network.bounds_kw[:, fleet.rows])
            for fleet, each in zip(self._fleets, bounds, strict=True)
        ]

    def interventions(self) -> dict[str, Floats]:
        """What the settled block held back or moved, by the names of its series."""
        names = "curtailed_kw", "inverters_kw", "protection_kw", "redispatch_kw", "redispatch_kvar"
        found = dict.fromkeys(names, np.zeros(self._steps))
        if (proposal := self._last) is None or self._renewables_kw is None:
            return found
        headroom, captured_kw = self._headroom(proposal)
        renewables = self._site.rows.renewables
        curtailed_kw = np.maximum(headroom.setpoint_kw - self._renewables_kw, 0.0)
        found["curtailed_kw"] = curtailed_kw.sum(axis=0)
        if (network := self._network) is None or not network.acting.any():
            return found
        wanted_kw = self._wanted_kw(proposal, headroom, captured_kw)
        curve_kw = np.where(np.isnan(network.curve_kw), wanted_kw, network.curve_kw)
        moved_kw = np.abs(curve_kw - proposal.injections[0]) * ~np.isnan(network.p_kw)
        return found | {
            "inverters_kw": np.abs(wanted_kw - curve_kw).sum(axis=0),
            "protection_kw": moved_kw[renewables].sum(axis=0),
            "redispatch_kw": np.delete(moved_kw, renewables, axis=0).sum(axis=0),
            "redispatch_kvar": network.redispatch_kvar,
        }

    def _headroom(self, proposal: Proposal) -> tuple[Headroom, Floats]:
        """The room to curtail and shed, and the clipped PV power that batteries capture."""
        site, p_kw = self._site, proposal.injections[0]
        setpoint_kw, available_kw = proposal.setpoint_kw, proposal.available_kw
        assert setpoint_kw is not None and available_kw is not None
        captured_kw = np.zeros(setpoint_kw.shape)
        if proposal.captured_kw is not None and len(proposal.captured_kw):
            inverter_kw = np.repeat(site.shared_inverter_kw[:, None], self._steps, axis=1)
            setpoint_kw, taken_kw = np.minimum(setpoint_kw, inverter_kw), iter(proposal.captured_kw)
            for row, battery in enumerate(site.batteries, site.rows.batteries.start):
                if (shared := battery.shared_inverter) is not None:
                    captured_kw[shared.pv_row] = next(taken_kw)
                    inverter_kw[shared.pv_row] -= np.maximum(p_kw[row], 0.0)
            available_kw = np.maximum(np.minimum(available_kw, inverter_kw), setpoint_kw)
        demand_kw, shed_order = np.empty((0, self._steps)), site.shed_order[:0]
        if proposal.requested_kw is not None:
            demand_kw = np.maximum(np.vstack([proposal.requested_kw, self._own_kw()]), 0.0)
            shed_order = site.shed_order
        renewables = setpoint_kw, available_kw, site.curtail_order
        return Headroom(*renewables, demand_kw, shed_order, None, self._unprofitable), captured_kw

    def _own_kw(self) -> Floats:
        return self._site.own_demand_kw * self._site.load_scale[self._block]

    def _balancing_kw(self, proposal: Proposal, headroom: Headroom, captured_kw: Floats) -> Floats:
        """The curtailment (negative) or the release and shedding that the proposal already has."""
        p_kw, requested_kw = proposal.injections[0], proposal.requested_kw
        balancing_kw: Floats = (
            p_kw[self._site.rows.renewables] - captured_kw - headroom.output_kw
        ).sum(axis=0)
        if requested_kw is not None:
            balancing_kw += (p_kw[: len(requested_kw)] + requested_kw).sum(axis=0)
            balancing_kw += self._own_kw() * self.own_shed_share
        return balancing_kw

    def _wanted_kw(self, proposal: Proposal, headroom: Headroom, captured_kw: Floats) -> Floats:
        """The devices' powers without the inverters' curves and the network's protection."""
        wanted_kw = proposal.injections[0].copy()
        renewables_kw = headroom.setpoint_kw if self._renewables_kw is None else self._renewables_kw
        wanted_kw[self._site.rows.renewables] = renewables_kw + captured_kw
        for fleet, response in zip(self._fleets, proposal.responses, strict=True):
            if (ranges := response.ranges) is not None:
                wanted_kw[fleet.rows] += ranges.wanted_kw - ranges.p_kw
        return wanted_kw

    def _ask_network(
        self, network: NetworkControl, proposal: Proposal, headroom: Headroom, captured_kw: Floats
    ) -> Floats | float:
        if self._balancer.stalled_passes == _FREEZING_PASSES:
            network.freeze(int(self.unsettled.argmax()))
        if not (steps := network.concerns(proposal.flow)).any():
            return 0.0
        rows, wanted_kw = self._site.rows, self._wanted_kw(proposal, headroom, captured_kw)
        p_min_kw, p_max_kw = wanted_kw.copy(), wanted_kw.copy()
        p_min_kw[rows.renewables] = captured_kw
        for fleet, response in zip(self._fleets, proposal.responses, strict=True):
            if (ranges := response.ranges) is None:
                continue
            low_kw, high_kw = ranges.p_min_kw, ranges.p_max_kw
            if (storage := fleet.storage) is not None:  # some may only back off
                if not (self._moves_batteries and storage.grid_charging):
                    low_kw = np.minimum(ranges.wanted_kw, 0.0)
                if not (self._moves_batteries and storage.grid_export):
                    high_kw = np.maximum(ranges.wanted_kw, 0.0)
            elif fleet.role is Role.FLEXIBLE:
                low_kw = ranges.wanted_kw
            p_min_kw[fleet.rows] += low_kw - ranges.wanted_kw
            p_max_kw[fleet.rows] += high_kw - ranges.wanted_kw
        p_kw, _, scale = proposal.injections
        requests = Requests(wanted_kw, proposal.setpoint_kvar, p_min_kw, p_max_kw, scale)
        return network.answer(requests, steps, proposal.flow, p_kw)

    def _capped(self, network: NetworkControl, headroom: Headroom, captured_kw: Floats) -> Headroom:
        if not network.acting.any():
            return headroom
        renewables, available_kw = self._site.rows.renewables, headroom.available_kw
        if self._site.controlled_inverters:  # its own curve holds even if load is then shed
            available_kw = np.fmin(available_kw, network.curve_kw[renewables])
        cap_kw = network.bounds_kw[1, renewables] - captured_kw
        return replace(headroom, available_kw=available_kw, cap_kw=cap_kw)
