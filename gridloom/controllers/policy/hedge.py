"""Adds a policy to a plan, so that its setpoints still serve when the forecast proves wrong."""

from dataclasses import replace

import numpy as np

from gridloom.controllers.base import Setpoints
from gridloom.controllers.policy.demand_limits import Outlook, demand_limits, excess_prices
from gridloom.controllers.policy.levels import Ending, Periods, levels_kwh
from gridloom.controllers.policy.network import NetworkGuard
from gridloom.controllers.policy.pools import Pool, like_rows, pool_of
from gridloom.controllers.policy.supply import Supply, supply_of
from gridloom.dispatch.planner import NEGLIGIBLE_KW, Dispatch, Plan
from gridloom.dispatch.window import Shape, field
from gridloom.forecasts import Forecast
from gridloom.forecasts.experience import best_output_kw, totals_kw
from gridloom.forecasts.scenarios import Scenarios
from gridloom.models.arrays import Bools, Floats, Ints
from gridloom.models.measurement import Measurement
from gridloom.models.policy import MAX_KW, MIN_KW, no_policy
from gridloom.models.powerflow import PowerFlow
from gridloom.models.timegrid import DAY_S, HOUR_S

_NEAR_PERIOD_S, _FAR_PERIOD_S = 900, 7200
_STRESS, _STRESS_WEIGHT = 2.0, 0.25
_STRESSED = 14


class Hedge:
    """For one plan. `prepared` comes before it, and `applied` after it."""

    def __init__(
        self,
        shape: Shape,
        measured: Measurement,
        acted_steps: int,
        forecast: Forecast,
        scenarios: Scenarios,
    ) -> None:
        self._shape, self._measured, self._acted_steps = shape, measured, acted_steps
        self._site = site = shape.site
        steps = scenarios.demand_error_kw.shape[1]
        self._span = slice(measured.step, measured.step + steps)
        self._near_steps = min(max(acted_steps, DAY_S // site.time.step_s), steps)
        self._pools = [
            pool_of(site.batteries, rows, measured.soc, measured.soh)
            for rows in like_rows(site.batteries)
        ]
        limited = site.tariff.demand_charges or site.connection.former
        self._scenarios = _stressed(scenarios, forecast, self._near_steps) if limited else scenarios

    def prepared(self, forecast: Forecast) -> Forecast:
        """With floors on the peaks, so that nothing is spent on a peak that will not hold."""
        site = self._site
        sheddable = any(load.shed_cost_per_kwh is not None for load in site.loads)
        spends = site.generators or site.flexible_loads or sheddable
        if not (spends and self._pools and site.tariff.demand_charges):
            return forecast
        expected_kw = np.subtract(*totals_kw(site, forecast))
        added_kw = np.full(len(expected_kw), -field(site.generators, "max_kw").sum())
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
        """With a `power_flow`, the network's limits are guarded."""
        site, span, dispatch = self._site, self._span, plan.dispatch
        assert dispatch is not None
        policy = no_policy(len(site.batteries), span.stop - span.start)
        policy[MIN_KW], policy[MAX_KW] = -np.inf, np.inf
        caps_kw = setpoints.power_kw[site.rows.renewables]
        if power_flow is not None:
            acted = np.s_[..., : self._acted_steps]
            guard = NetworkGuard(site, power_flow, forecast, dispatch, caps_kw[acted])
            guard.cap_plants(best_output_kw(site, span.start, self._acted_steps))
            if self._pools:
                policy[MIN_KW:][acted] = guard.battery_range_kw()
        if not self._pools:
            return setpoints

        moves_kw = dispatch.move_kw.copy()
        moves_kw[site.rows.renewables] = moves_kw[site.rows.batteries] = 0.0
        planned_kw = plan.net_demand_kw - moves_kw.sum(axis=0)
        net_kw = planned_kw + self._scenarios.net_error_kw + self._capped_kw(forecast, caps_kw)
        outlook = self._outlook(net_kw, planned_kw - np.subtract(*totals_kw(site, forecast)))
        supply = supply_of(site, span, forecast, dispatch)
        excess_price = supply.lost_load_price * (net_kw > supply.import_limit_kw)
        limit_kw = None
        if site.tariff.demand_charges:
            months = np.unique(site.time.month[span], return_index=True)[1]
            limits = demand_limits(site, self._whole(), outlook, dispatch.billed_kw[:, months])
            limit_kw, peak_price = excess_prices(site, outlook, limits)
            lowest_kw = np.minimum(supply.import_limit_kw, limit_kw.min(axis=0))
            supply = supply._replace(import_limit_kw=lowest_kw)
            excess_price += peak_price

        edges = self._period_edges(supply, net_kw)
        kept_kwh = self._reserve_kwh(forecast, dispatch)
        for pool, share in zip(self._pools, self._shares(dispatch), strict=True):
            periods = _by_period(
                edges,
                site.time.step_h,
                *supply[:2],
                *(share * limit for limit in supply[2:]),
                *policy[MIN_KW:, pool.rows].sum(axis=1),
                kept_kwh[pool.rows].sum(axis=0),
                share * net_kw,
                excess_price,
            )
            wear = self._shape.wear[pool.rows[0]] if self._shape.wear else None
            ending = self._ending(pool, supply, dispatch)
            levels = levels_kwh(pool, wear, periods, outlook.weights, ending)
            policy[:MIN_KW, pool.rows] = _as_soc(pool, levels.repeat(np.diff(edges), axis=1))
        unbounded_kw = np.full(len(planned_kw), np.inf)
        return replace(
            setpoints, policy=policy, demand_limit_kw=limit_kw, meter_max_kw=unbounded_kw
        )

    def _outlook(self, net_kw: Floats, added_kw: Floats) -> Outlook:
        return Outlook(self._span, self._near_steps, net_kw, self._scenarios.weights, added_kw)

    def _whole(self) -> Pool:
        rows = [row for pool in self._pools for row in pool.rows]
        return pool_of(self._site.batteries, rows, self._measured.soc, self._measured.soh)

    def _shares(self, dispatch: Dispatch) -> Floats:
        """Each pool's part of the site, by its size and by how much the plan uses it."""
        moved_kw = np.abs(dispatch.move_kw[self._site.rows.batteries]).sum(axis=1)
        moved_kwh = moved_kw * self._site.time.step_h
        sizes = np.array([pool.usable_kwh + moved_kwh[pool.rows].sum() for pool in self._pools])
        return sizes / sizes.sum()

    def _capped_kw(self, forecast: Forecast, caps_kw: Floats) -> Floats | float:
        """Scenario by step: the supply that the plants' caps hold back."""
        capped = np.isfinite(caps_kw).any(axis=1)
        if not capped.any():
            return 0.0
        supply_kw = np.maximum(forecast.available_kw.sum(axis=0), NEGLIGIBLE_KW)
        ratio = 1 + self._scenarios.supply_error_kw / supply_kw
        over_kw = forecast.available_kw[capped, None] * ratio - caps_kw[capped, None]
        return np.asarray(np.maximum(over_kw, 0.0).sum(axis=0))

    def _period_edges(self, supply: Supply, net_kw: Floats) -> Ints:
        """Periods are short in the first hours that may see a surplus or a peak, and else long."""
        site, near = self._site, self._near_steps
        intervals_s = [
            each.interval_steps * site.time.step_s for each in site.tariff.demand_charges
        ]
        clock_s = site.time.wall_s[self._span]

        def begins(length_s: int) -> Bools:
            return np.diff(clock_s // length_s, prepend=-1) != 0

        terms, new_hour = np.array(supply), begins(HOUR_S)
        changes = np.append(True, (terms[:, 1:] != terms[:, :-1]).any(axis=0))
        lowest_kw, highest_kw = net_kw.min(axis=0), net_kw.max(axis=0)
        tense = (lowest_kw < 0) | (highest_kw > supply.import_limit_kw)
        hour = new_hour.cumsum() - 1
        short = begins(min([_NEAR_PERIOD_S, *intervals_s])) & (np.bincount(hour, tense) > 0)[hour]
        opens = begins(_FAR_PERIOD_S) | (new_hour & changes)
        opens[: near + 1] = (new_hour | changes | short)[: near + 1]
        return np.append(np.flatnonzero(opens), len(clock_s))

    def _reserve_kwh(self, forecast: Forecast, dispatch: Dispatch) -> Floats:
        """Battery by step: the part of its planned energy that is the spinning reserve."""
        site, reserve = self._site, self._shape.reserve
        if reserve is None:
            return np.zeros_like(dispatch.soc)
        capacity_kwh = field(site.batteries, "capacity_kwh") * self._measured.soh[:, None]
        held_kwh = (dispatch.soc - field(site.batteries, "soc_floor")).clip(0.0) * capacity_kwh
        spare_kw = field(site.generators, "max_kw") * dispatch.running
        spare_kw -= dispatch.move_kw[site.rows.generators]
        wanted_kw = reserve.kw + reserve.demand_share * totals_kw(site, forecast)[0]
        wanted_kwh = (wanted_kw - spare_kw.sum(axis=0)) * reserve.duration_h
        ready_kwh = (held_kwh * field(site.batteries, "discharge_efficiency")).sum(axis=0)
        return held_kwh * (wanted_kwh / np.maximum(ready_kwh, 1e-9)).clip(0.0, 1.0)

    def _ending(self, pool: Pool, supply: Supply, dispatch: Dispatch) -> Ending:
        if self._span.stop < self._site.time.steps or self._shape.final_soc_free:
            return Ending(float(dispatch.end_value_per_kwh[pool.rows].mean()))
        battery = pool.batteries[0]
        share = np.clip((battery.soc_initial - battery.soc_floor) / pool.span_soc[0], 0.0, 1.0)
        dearest = (
            max(np.abs(supply[:2]).max(), 1e-3) + battery.cost_per_kwh + abs(battery.bid_per_kwh)
        )
        if wear := self._shape.wear and self._shape.wear[pool.rows[0]]:
            dearest += wear.depth.slopes.max() / self._measured.soh[pool.rows[0]]
        return Ending(0.0, float(share) * pool.usable_kwh, 2 * dearest / battery.charge_efficiency)


def _stressed(scenarios: Scenarios, forecast: Forecast, near_steps: int) -> Scenarios:
    """A few weeks hold few extremes, and a limit is lost to those. So errors also come doubled."""
    demand_kw, supply_kw, weights = scenarios
    worst = np.argsort(-scenarios.net_error_kw[:, :near_steps].max(axis=1), kind="stable")[
        :_STRESSED
    ]
    weights = np.append(weights, _STRESS_WEIGHT * weights[worst])
    return Scenarios(
        np.vstack([demand_kw, _STRESS * demand_kw[worst]]),
        np.vstack(
            [supply_kw, np.maximum(_STRESS * supply_kw[worst], -forecast.available_kw.sum(axis=0))]
        ),
        weights / weights.sum(),
    )


def _by_period(edges: Ints, step_h: float, *by_step: Floats) -> Periods:
    lengths = np.diff(edges)
    means = (np.add.reduceat(values, edges[:-1], axis=-1) / lengths for values in by_step)
    return Periods(lengths * step_h, *(np.ascontiguousarray(values.T) for values in means))


def _as_soc(pool: Pool, levels_kwh: Floats) -> Floats:
    """Level by battery by step. At the ends of its range, a battery's own limits stop it."""
    share = (levels_kwh / pool.usable_kwh)[:, None]
    floor, span, soc = pool.floor_soc[:, None], pool.span_soc[:, None], pool.soc[:, None]
    levels = np.where(share < 1e-9, 0.0, np.where(share > 1 - 1e-9, 1.0, floor + span * share))
    # A backup is refilled, and a charge outside its limits steered back, at any price.
    refills = (soc < floor) | field(pool.batteries, "has_backup").astype(bool)
    levels = np.where(refills, np.maximum(levels, floor), levels)
    return np.where(soc > floor + span, np.minimum(levels, floor + span), levels)
