"""Whom the batteries trade with: the grid, or in an island the generators that run."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.planner import NEGLIGIBLE_KW, Dispatch
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.scenarios import Scenarios
from gridloom.control.policy.pools import Pool
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import by_device


class Supply(NamedTuple):
    """By step."""

    buy_price: Floats
    sell_price: Floats
    import_limit_kw: Floats
    export_limit_kw: Floats

    @property
    def highest_price(self) -> float:
        """A scale for penalties, and so never zero."""
        return float(np.abs([self.buy_price, self.sell_price]).max()) or 1.0


def supply_of(site: Site, span: slice, forecast: Forecast, dispatch: Dispatch) -> Supply:
    connection, steps = site.connection.during(span), span.stop - span.start
    if connection.former is not None:
        return _generators(site, dispatch)
    prices = forecast.prices or site.tariff.prices(span)
    buy = site.tariff.import_cost_per_kwh(prices)[:steps]
    sell = np.where(connection.export_limit_kw, prices.export_price[:steps], np.minimum(buy, 0.0))
    # Levels need one side of the meter to be no cheaper. Where export is dearer, the plan picks.
    buy = np.where((sell > buy) & (dispatch.meter_kw < -NEGLIGIBLE_KW), sell, buy)
    limits_kw = (
        np.full(steps, kw) for kw in (connection.import_limit_kw, connection.export_limit_kw)
    )
    return Supply(buy, np.minimum(sell, buy), *limits_kw)


def solar_kw(site: Site, pool: Pool, forecast: Forecast, scenarios: Scenarios) -> Floats | None:
    """Scenario by step: the PV power that a pool may take, if it charges from nothing else."""
    if not pool.batteries[0].pv_charging_only:
        return None
    supply_kw = np.maximum(forecast.available_kw.sum(axis=0), NEGLIGIBLE_KW)
    ratio = np.maximum(1 + scenarios.supply_error_kw / supply_kw, 0.0)
    return np.asarray(ratio * (site.pv_shares[pool.rows].sum(axis=0) @ forecast.available_kw))


def _generators(site: Site, dispatch: Dispatch) -> Supply:
    """They move from their planned power, at their mean marginal cost."""
    units, p_kw = site.generators, dispatch.move_kw[site.rows.generators]
    ramp_kw = by_device(units, "ramp_kw_per_step") * dispatch.running
    up_kw = (by_device(units, "max_kw") - p_kw).clip(0.0, ramp_kw).sum(axis=0)
    down_kw = (p_kw - by_device(units, "min_kw")).clip(0.0, ramp_kw).sum(axis=0)
    costs = by_device(units, "cost_per_kwh") + 2 * by_device(units, "cost_per_kw2h") * p_kw
    costs += site.tariff.co2_price_per_kg * by_device(units, "co2_kg_per_kwh")
    weights = (dispatch.running + 1e-9) * by_device(units, "max_kw")
    price = (weights * costs).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    return Supply(price, price, up_kw, down_kw)
