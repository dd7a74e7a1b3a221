"""Adds a policy to a plan, so that its setpoints still serve when the forecast proves wrong."""

from dataclasses import replace

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.dispatch.planner import NEGLIGIBLE_KW, Dispatch, Plan
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import best_output_kw, net_demand_kw
from gridloom.control.forecasts.scenarios import ErrorScenarios
from gridloom.control.policy.commitment import commitment_table
from gridloom.control.policy.demand_limits import MeterOutlook, demand_limits, excess_prices
from gridloom.control.policy.goals import TerminalCost, final_charge_cost, reserve_kwh
from gridloom.control.policy.levels import levels_kwh
from gridloom.control.policy.network import NetworkGuard
from gridloom.control.policy.periods import Supply, by_period, period_edges, solar_kw, supply_of
from gridloom.control.policy.pools import Pool, like_rows, pool_of
from gridloom.core.arrays import Floats
from gridloom.core.measurement import Measurement
from gridloom.devices.base import by_device
from gridloom.devices.battery.dispatch.thermal import along
from gridloom.devices.battery.dispatch.wear import prices_in
from gridloom.devices.battery.policy import BUY, LEVELS, MAX_KW, MIN_KW, no_policy
from gridloom.devices.generator.commitment import NODES
from gridloom.network.powerflow import PowerFlow

_LOST_LOAD_PRICES = 100  # the price of load that is shed, in multiples of the highest price


class Hedge:
    """Finds one plan's policy. `prepared` is called before the solve, and `applied` after it."""

    def __init__(
        self,
        structure: ModelStructure,
        measured: Measurement,
        acted_steps: int,
        forecast: Forecast,
        scenarios: ErrorScenarios,
    ) -> None:
        self._structure, self._measured, self._acted_steps = structure, measured, acted_steps
        self._site = site = structure.site
        steps = scenarios.demand_error_kw.shape[1]
        self._span = slice(measured.step, measured.step + steps)
        self._near_steps = min(max(acted_steps, site.time.day_steps), steps)
        self._pools = [
            pool_of(site.batteries, rows, measured.soc, measured.soh)
            for rows in like_rows(site.batteries)
        ]
        self._scenarios, self._unstressed = scenarios, len(scenarios.weights)
        if site.tariff.demand_charges or site.connection.former:
            self._scenarios = scenarios.stressed(forecast, self._near_steps)

    def prepared(self, forecast: Forecast) -> Forecast:
        """The forecast with floors on the billed peaks: those that the batteries can surely hold.

        Without them, the plan would burn fuel or shed load for a low peak that is lost later.
        """
        site = self._site
        sheddable = any(load.shed_cost_per_kwh is not None for load in site.loads)
        spends = site.generators or site.flexible or sheddable
        if not (spends and self._pools and site.tariff.demand_charges):
            return forecast
        expected_kw = net_demand_kw(site, forecast)
        added_kw = np.full(len(expected_kw), -by_device(site.generators, "max_kw").sum())
        outlook = self._outlook(expected_kw + added_kw + self._scenarios.net_error_kw, added_kw)
        first, last = site.time.month[self._span][[0, -1]]
        billed_kw = [
            [self._measured.bill.billed_kw(row, month) for month in range(first, last + 1)]
            for row in range(len(site.tariff.demand_charges))
        ]
        limits = demand_limits(site, self._whole(), outlook, np.array(billed_kw))
        floors_kw = np.array([[limit.kw for limit in by_month] for by_month in limits])
        return replace(forecast, peak_floors_kw=floors_kw)

    def applied(
        self, forecast: Forecast, plan: Plan, setpoints: Setpoints, power_flow: PowerFlow | None
    ) -> Setpoints:
        """The setpoints with the policy. With a `power_flow`, it keeps to the network's limits."""
        site, span, dispatch = self._site, self._span, plan.dispatch
        assert dispatch is not None
        policy = no_policy(len(site.batteries), span.stop - span.start)
        policy[MIN_KW], policy[MAX_KW] = -np.inf, np.inf
        caps_kw = setpoints.power_kw[site.rows.renewables]
        if power_flow is not None:
            acted = np.s_[..., : self._acted_steps]
            guard = NetworkGuard(site, power_flow, forecast, dispatch, caps_kw[acted])
            if not site.local.protects:
                guard.cap_renewables(best_output_kw(site, span.start, self._acted_steps))
            if self._pools:
                policy[MIN_KW:][acted] = guard.battery_range_kw()
        if not self._pools:
            return setpoints
        window = Window(self._structure, self._measured, forecast)
        self._wear = prices_in(window)
        if any(battery.feels_temperature for battery in site.batteries):
            allowed_kw = along(window, dispatch.move_kw[site.rows.batteries]).allowed_kw
            policy[MIN_KW] = np.maximum(policy[MIN_KW], -allowed_kw[0])
            policy[MAX_KW] = np.minimum(policy[MAX_KW], allowed_kw[1])

        moves_kw = dispatch.move_kw.copy()
        moves_kw[site.rows.renewables] = moves_kw[site.rows.batteries] = 0.0
        planned_kw = plan.net_demand_kw - moves_kw.sum(axis=0)
        net_kw = planned_kw + self._scenarios.net_error_kw + self._capped_kw(forecast, caps_kw)
        # The plant weighs the table against its generators' own costs, which lack a budget's price.
        budgeted = any(unit.budget for unit in site.generators)
        if site.local.commits and not (site.connection.taken_over or budgeted):
            moves_kw[site.rows.generators] = 0.0
            net_kw = plan.net_demand_kw - moves_kw.sum(axis=0) + self._scenarios.net_error_kw
            return self._committing(setpoints, policy, dispatch, net_kw)
        # Later plans can run the generators for a peak, whatever this one does.
        spare_kw = by_device(site.generators, "max_kw") - moves_kw[site.rows.generators]
        usual_kw = planned_kw - spare_kw.sum(axis=0)
        outlook = self._outlook(net_kw, usual_kw - net_demand_kw(site, forecast))
        supply = supply_of(window, dispatch)
        excess_price = _LOST_LOAD_PRICES * supply.highest_price * (net_kw > supply.import_limit_kw)
        limit_kw = None
        if site.tariff.demand_charges:
            months = np.unique(site.time.month[span], return_index=True)[1]
            limits = demand_limits(site, self._whole(), outlook, dispatch.billed_kw[:, months])
            limit_kw, peak_price = excess_prices(site, outlook, limits, window.demand_price)
            lowest_kw = np.minimum(supply.import_limit_kw, limit_kw.min(axis=0))
            supply = supply._replace(import_limit_kw=lowest_kw)
            excess_price += peak_price
        self._set_levels(policy, forecast, dispatch, outlook, supply, excess_price)
        if limit_kw is not None:
            self._buy_as_planned_on_the_first_day(policy, dispatch)
        unbounded_kw = np.full(len(planned_kw), np.inf)
        return replace(
            setpoints, policy=policy, demand_limit_kw=limit_kw, meter_max_kw=unbounded_kw
        )

    def _committing(
        self, setpoints: Setpoints, policy: Floats, dispatch: Dispatch, net_kw: Floats
    ) -> Setpoints:
        """The island's generators get the policy, and its batteries balance what they leave."""
        whole, structure = self._whole(), self._structure
        for pool in self._pools:
            ends_kwh = np.array([[0.0], [pool.usable_kwh]] * 2)
            policy[: len(LEVELS), pool.rows] = _as_soc(pool, ends_kwh)
        ending = TerminalCost(float(dispatch.end_value_per_kwh[whole.rows].mean()))
        if self._span.stop == self._site.time.steps and not structure.final_soc_free:
            dearest = max(unit.full_load_cost_per_kwh(0.0) for unit in self._site.generators)
            ending = final_charge_cost(whole, None, dearest)
        # A kWh goes in and out, and cycles are taken to be deep.
        wears = [self._wear[row] for row in whole.rows] if self._wear else []
        worn = [
            each.depth.widths @ each.depth.slopes / each.depth.widths.sum()
            for each in wears
            if each
        ]
        cycling_per_kwh = whole.mean("cost_per_kwh") + sum(worn) / len(whole.rows) / 2
        end_costs = ending.costs(np.linspace(0.0, whole.usable_kwh, NODES))
        weights, likely_kw = self._scenarios.weights, net_kw[: self._unstressed]
        table = commitment_table(
            self._site, whole, net_kw, weights, likely_kw, end_costs, cycling_per_kwh
        )
        return replace(setpoints, policy=policy, commitment=table)

    def _set_levels(
        self,
        policy: Floats,
        forecast: Forecast,
        dispatch: Dispatch,
        outlook: MeterOutlook,
        supply: Supply,
        excess_price: Floats,
    ) -> None:
        """Each pool is solved on its own, for its share of the site."""
        structure, time = self._structure, self._site.time
        edges = period_edges(self._site, outlook, supply)
        kept_kwh = reserve_kwh(structure, self._measured.soh, forecast, dispatch)
        for pool, share in zip(self._pools, self._shares(dispatch), strict=True):
            periods = by_period(
                edges,
                time.step_h,
                buy_price=supply.buy_price,
                sell_price=supply.sell_price,
                import_limit_kw=share * supply.import_limit_kw,
                export_limit_kw=share * supply.export_limit_kw,
                min_kw=policy[MIN_KW, pool.rows].sum(axis=0),
                max_kw=policy[MAX_KW, pool.rows].sum(axis=0),
                kept_kwh=kept_kwh[pool.rows].sum(axis=0),
                net_kw=share * outlook.net_kw,
                excess_price=excess_price,
                solar_kw=solar_kw(self._site, pool, forecast, self._scenarios),
            )
            wear = self._wear[pool.rows[0]] if self._wear else None
            ending = TerminalCost(float(dispatch.end_value_per_kwh[pool.rows].mean()))
            if self._span.stop == time.steps and not structure.final_soc_free:
                ending = final_charge_cost(pool, wear, supply.highest_price)
            levels = levels_kwh(pool, wear, periods, outlook.weights, ending)
            policy[: len(LEVELS), pool.rows] = _as_soc(pool, levels.repeat(np.diff(edges), axis=1))

    def _buy_as_planned_on_the_first_day(self, policy: Floats, dispatch: Dispatch) -> None:
        """With no past the limit is a guess, and charging up to it would make that the peak."""
        site = self._site
        steps = site.time.day_steps - site.history_steps - self._span.start
        blind = np.s_[:, : max(steps, 0)]
        charges = dispatch.move_kw[site.rows.batteries] < -NEGLIGIBLE_KW
        policy[BUY][blind] = np.minimum(policy[BUY], dispatch.soc * charges)[blind]

    def _outlook(self, net_kw: Floats, added_kw: Floats) -> MeterOutlook:
        return MeterOutlook(self._span, self._near_steps, net_kw, self._scenarios.weights, added_kw)

    def _whole(self) -> Pool:
        """All batteries as one pool."""
        rows = [row for pool in self._pools for row in pool.rows]
        return pool_of(self._site.batteries, rows, self._measured.soc, self._measured.soh)

    def _shares(self, dispatch: Dispatch) -> Floats:
        """Each pool's part of the site, by its size and by how much the plan uses it."""
        moved_kw = np.abs(dispatch.move_kw[self._site.rows.batteries]).sum(axis=1)
        moved_kwh = moved_kw * self._site.time.step_h
        sizes = np.array([pool.usable_kwh + moved_kwh[pool.rows].sum() for pool in self._pools])
        return sizes / sizes.sum()

    def _capped_kw(self, forecast: Forecast, caps_kw: Floats) -> Floats | float:
        """Scenario by step: the supply that the renewables' caps hold back."""
        capped = np.isfinite(caps_kw).any(axis=1)
        if not capped.any():
            return 0.0
        ratio = self._scenarios.supply_factor(forecast)
        over_kw = forecast.available_kw[capped, None] * ratio - caps_kw[capped, None]
        return np.asarray(np.maximum(over_kw, 0.0).sum(axis=0))


def _as_soc(pool: Pool, levels_kwh: Floats) -> Floats:
    """Level by battery by step. At the ends of its range, a battery's own limits stop it."""
    share = (levels_kwh / pool.usable_kwh)[:, None]
    floor, span, soc = pool.floor_soc[:, None], pool.span_soc[:, None], pool.soc[:, None]
    levels = np.where(share < 1e-9, 0.0, np.where(share > 1 - 1e-9, 1.0, floor + span * share))
    # A backup is refilled, and a charge outside its limits steered back, at any price.
    refills = (soc < floor) | by_device(pool.batteries, "has_backup").astype(bool)
    levels = np.where(refills, np.maximum(levels, floor), levels)
    return np.where(soc > floor + span, np.minimum(levels, floor + span), levels)
