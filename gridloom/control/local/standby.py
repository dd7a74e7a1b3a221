"""Automatic starts: tells the generators how much load the site would shed without them.

On a network that depends on the losses, which depend on the generators that run. So that a start
cannot justify itself, the losses are those at which a generator is just needed: when all other
devices deliver their maximum.
"""

from collections.abc import Sequence

import numpy as np

from gridloom.control.local.balancing import Fleet
from gridloom.control.local.curtailment import Headroom
from gridloom.core.arrays import Bools, Floats
from gridloom.core.site import Site
from gridloom.devices.fleet import Response, StartRequest
from gridloom.devices.generator.operation import START_KW, merit_order
from gridloom.devices.load.model import served_kvar
from gridloom.network.powerflow import Injections, PowerFlow

_NEAR = 0.2  # of the power in play: beyond it, no losses change the decision


class AutoStart:
    """Makes the `StartRequest` of each pass over one block. The generators are the last fleet."""

    def __init__(
        self,
        site: Site,
        block: slice,
        fleets: Sequence[Fleet],
        power_flow: PowerFlow,
        moves_batteries: bool,
    ) -> None:
        """`site` is what the block's faults leave."""
        self._site, self._block, self._fleets = site, block, fleets
        self._power_flow, self._moves_batteries = power_flow, moves_batteries
        self._connection = site.connection.during(block)
        units = [site.generators[row - site.rows.generators.start] for row in fleets[-1].rows]
        self._order = merit_order(units, site.tariff.co2_price_per_kg)
        cheapest = units[self._order[0]].full_load_cost_per_kwh(site.tariff.co2_price_per_kg)
        values = site.unserved_cost_per_kwh.copy()
        values[site.rows.loads][[load.shed_cost_per_kwh is None for load in site.loads]] = np.inf
        self._worth_a_start = ~(values < cheapest)[:, None]
        self._may_run_on = site.connection.is_down or site.local.recharge_soc is not None
        self._may_run_on |= site.local.commits
        self._may_reorder = any(unit.budget for unit in units)
        self._sent: StartRequest | None = None

    @staticmethod
    def applies(site: Site, fleets: Sequence[Fleet]) -> bool:
        if not (fleets and fleets[-1].burns_fuel and not fleets[-1].forms_island):
            return False
        units = (site.generators[row - site.rows.generators.start] for row in fleets[-1].rows)
        starts = any(unit.auto_start and not unit.tripped for unit in units)
        return starts and site.connection.limits_import

    def request(
        self,
        meter_kw: Floats,
        injections: Injections,
        responses: Sequence[Response],
        headroom: Headroom,
        captured_kw: Floats,
        requested_kw: Floats,
    ) -> tuple[StartRequest, Bools]:
        """The start request, and the steps in which it differs from that of the last pass."""
        site, (p_kw, q_kvar, scale) = self._site, injections
        highest_kw, lowest_kw = self._extremes_kw(
            p_kw, responses, headroom, captured_kw, requested_kw
        )
        unshed_kw = site.own_demand_kw * (site.load_scale[self._block] - scale)
        bare_kw = meter_kw + p_kw.sum(axis=0) + unshed_kw  # the meter without any device
        lacking_kw, capacity_kw = self._lacking_kw(bare_kw, highest_kw, q_kvar, responses[-1])
        if site.needs_running_generator:
            formed = is_formed(self._fleets[:-1], responses[:-1], len(meter_kw))
            lacking_kw = np.where(formed, lacking_kw, np.maximum(lacking_kw, 2 * START_KW))
        uncharged_kwh = sum(
            each.uncharged_kwh for each in responses if each.uncharged_kwh is not None
        )
        room_kw = bare_kw - lowest_kw.sum(axis=0) + self._connection.export_limit_kw
        recharging = np.broadcast_to(np.greater(uncharged_kwh, 1e-6), room_kw.shape)
        balance = self._balance(responses, headroom, requested_kw) if site.local.commits else None
        before, self._sent = self._sent, StartRequest(lacking_kw, room_kw, recharging, balance)
        return self._sent, self._differs(self._sent, before, capacity_kw)

    def _lacking_kw(
        self, bare_kw: Floats, highest_kw: Floats, q_kvar: Floats, generators: Response
    ) -> tuple[Floats, Floats]:
        """By rank in the merit order and step: the shortfall, and the capacity ranked before."""
        site, ranges, rows = self._site, generators.ranges, self._fleets[-1].rows
        assert ranges is not None and ranges.called is not None
        scale = site.load_scale[self._block]
        short_kw = bare_kw - highest_kw.sum(axis=0) - self._connection.import_limit_kw
        in_play_kw = np.abs(highest_kw).sum(axis=0) + np.abs(site.own_demand_kw * scale)
        highest_kw[rows] = ranges.p_max_kw * ~ranges.called
        lacking_kw, capacity_kw = np.empty((2, len(self._order), len(bare_kw)))
        for rank, unit in enumerate(self._order):
            lacking_kw[rank], capacity_kw[rank] = short_kw, highest_kw[rows].sum(axis=0)
            near = np.abs(short_kw - capacity_kw[rank]) < _NEAR * in_play_kw
            if site.network is not None and near.any():
                kvar = self._kvar(highest_kw, q_kvar)[:, near]
                flow = self._power_flow.solve(highest_kw[:, near], kvar, scale[near])
                limit_kw = np.broadcast_to(self._connection.import_limit_kw, near.shape)[near]
                lacking_kw[rank, near] = flow.meter_kw - limit_kw + capacity_kw[rank, near]
            highest_kw[rows[unit]] = ranges.p_backup_kw[unit]
        return lacking_kw, capacity_kw

    def _differs(
        self, now: StartRequest, before: StartRequest | None, capacity_kw: Floats
    ) -> Bools:
        """The steps in which the new request may start or stop another generator."""
        needed = now.lacking_kw - capacity_kw > START_KW
        if before is None:
            return np.asarray(needed.any(axis=0) | self._may_run_on)
        changing = (needed != (before.lacking_kw - capacity_kw > START_KW)).any(axis=0)
        if self._may_reorder:  # a spent budget moves the thresholds
            changing |= ~np.isclose(now.lacking_kw, before.lacking_kw, 1e-7, 1e-6).all(axis=0)
        if self._may_run_on:
            changing |= now.recharging != before.recharging
            changing |= ~np.isclose(now.room_kw, before.room_kw, rtol=1e-7, atol=1e-6)
        if now.balance is not None and before.balance is not None:
            changing |= (np.abs(now.balance - before.balance) > 1e-7).any(axis=0)
        return np.asarray(changing)

    def _balance(
        self, responses: Sequence[Response], headroom: Headroom, requested_kw: Floats
    ) -> Floats:
        """The rows of an `IslandStep`, without losses, which would depend on the generators."""
        site = self._site
        net_kw = requested_kw[site.rows.loads].sum(axis=0) - headroom.available_kw.sum(axis=0)
        if site.network is not None:
            net_kw += site.own_demand_kw * site.load_scale[self._block] - site.own_p_kw
        stores = np.zeros((4, len(net_kw)))
        for each in responses:
            if each.stored_kwh is not None:
                stores += [*each.stored_kwh, each.p_max_kw, -each.p_min_kw]
            elif each.managed_kw is not None:
                net_kw -= each.free_kw
        return np.vstack([net_kw, stores])

    def _extremes_kw(
        self,
        p_kw: Floats,
        responses: Sequence[Response],
        headroom: Headroom,
        captured_kw: Floats,
        requested_kw: Floats,
    ) -> tuple[Floats, Floats]:
        """Each device's maximum and minimum power, with the generators off."""
        rows, highest_kw, lowest_kw = self._site.rows, p_kw.copy(), p_kw.copy()
        highest_kw[: len(requested_kw)] = lowest_kw[: len(requested_kw)] = -requested_kw
        highest_kw[rows.renewables] = headroom.available_kw + captured_kw
        lowest_kw[rows.renewables] = captured_kw
        for fleet, response in zip(self._fleets[:-1], responses, strict=False):
            if (ranges := response.ranges) is None:
                continue
            low_kw = ranges.p_min_kw
            high_kw = ranges.p_max_kw if fleet.spares_budget else ranges.p_backup_kw
            if fleet.storage and not self._moves_batteries:
                low_kw = np.minimum(ranges.wanted_kw, 0.0)
                high_kw = np.maximum(ranges.wanted_kw, 0.0)
            highest_kw[fleet.rows] += high_kw - ranges.p_kw
            lowest_kw[fleet.rows] += low_kw - ranges.p_kw
        consumers = highest_kw[: len(requested_kw)]
        consumers[:] = np.where(self._worth_a_start, consumers, np.maximum(consumers, 0.0))
        highest_kw[self._fleets[-1].rows] = lowest_kw[self._fleets[-1].rows] = 0.0
        return highest_kw, lowest_kw

    def _kvar(self, p_kw: Floats, q_kvar: Floats) -> Floats:
        site, q_kvar = self._site, q_kvar.copy()
        for row, load in enumerate(site.loads):
            if load.kvar_per_kw is not None:
                q_kvar[row] = p_kw[row] * load.kvar_per_kw
            elif load.name not in site.dead:
                demand = load.demand_kw[self._block], load.demand_kvar[self._block]
                q_kvar[row] = -served_kvar(-p_kw[row], *demand)
        for row, flexible in enumerate(site.flexible, site.rows.flexible.start):
            q_kvar[row] = p_kw[row] * flexible.kvar_per_kw
        return q_kvar


def is_formed(fleets: Sequence[Fleet], responses: Sequence[Response], steps: int) -> Bools:
    """The steps in which a generator of these fleets runs."""
    running = np.zeros(steps, dtype=bool)
    for fleet, response in zip(fleets, responses, strict=True):
        if fleet.burns_fuel:
            running |= response.p_max_kw > 0
    return running
