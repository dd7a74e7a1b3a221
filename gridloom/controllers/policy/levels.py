"""Stochastic dynamic programming for one store, backwards over the window's periods.

Each scenario keeps its own cost-to-go, so that a dull day stays dull. The levels come from the
weighted mean of those, and so never depend on which scenario is true. With a convex cost-to-go V,
the best charge to head for at a price p for a stored kWh is the least of V(e) + p · e.
"""

from typing import NamedTuple

import numpy as np

from gridloom.controllers.policy.pools import Pool
from gridloom.models.arrays import Floats
from gridloom.models.policy import BUY, COVER, SELL, STORE
from gridloom.models.wear_prices import Curve, WearPrices

_NODES = 17
# At equal cost: do not trade with the grid, and do store a surplus and cover a deficit.
_TIE_BREAKS = 1e-6 * np.array([1.0, -1.0, 1.0, -1.0])
# A store without losses would buy for any chance pattern in so few scenarios.
_LEAST_MARGIN = 0.04


class Periods(NamedTuple):
    """What a store meets. Arrays are by period, and the last two then by scenario."""

    hours: Floats
    buy_price: Floats
    sell_price: Floats
    """At most the `buy_price`."""
    import_limit_kw: Floats
    export_limit_kw: Floats
    min_kw: Floats
    max_kw: Floats
    """What the levels may ask of the store."""
    kept_kwh: Floats
    """No level is lower."""
    net_kw: Floats
    excess_price: Floats
    """For a kWh beyond the import limit."""


class Ending(NamedTuple):
    value_per_kwh: float
    target_kwh: float = 0.0
    shortfall_per_kwh: float = 0.0


def levels_kwh(
    pool: Pool, wear: WearPrices | None, periods: Periods, weights: Floats, ending: Ending
) -> Floats:
    """The four levels by period."""
    energy = np.linspace(0.0, pool.usable_kwh, _NODES)
    if 0 < ending.target_kwh < energy[-1]:
        energy[1 + np.abs(energy[1:-1] - ending.target_kwh).argmin()] = ending.target_kwh
    battery, hours = pool.batteries[0], periods.hours[:, None]
    into, out = battery.charge_efficiency, battery.discharge_efficiency

    def gain_kwh(ac_kw: Floats | float) -> Floats:
        """The change in stored energy from discharging so much in each period."""
        return np.minimum(-ac_kw * into, -ac_kw / out) * hours

    net_kw = periods.net_kw
    balancing = gain_kwh(net_kw)
    most = gain_kwh(net_kw - periods.import_limit_kw[:, None])
    least = gain_kwh(net_kw + periods.export_limit_kw[:, None])
    if not battery.grid_charging:
        most = np.minimum(most, np.maximum(balancing, 0.0))
    if not battery.grid_export:
        least = np.maximum(least, np.minimum(balancing, 0.0))
    lowest = np.maximum(energy + gain_kwh(pool.power_kw), 0.0)
    highest = np.minimum(energy + gain_kwh(-pool.refill_kw), energy[-1])
    lowest_asked = energy + gain_kwh(periods.max_kw[:, None])
    highest_asked = energy + gain_kwh(periods.min_kw[:, None])

    # A cycle's wear is paid as it charges, by how deep a cycle from the floor would be.
    depth_cost, height_cost = _wear_costs(pool, wear, energy)
    prices = _prices_per_stored_kwh(pool, periods)
    tilts = prices[..., None] * energy
    tilts[:, [BUY, STORE]] += depth_cost
    spread_price = periods.buy_price - periods.sell_price
    net_kwh, limit_kwh = net_kw * hours, periods.import_limit_kw * periods.hours
    spilled_kwh = -periods.export_limit_kw * periods.hours
    throughput_price = battery.charge_cost_per_kwh + battery.discharge_cost_per_kwh

    # All scenarios' curves lie side by side, so that one interpolation serves them.
    offsets = 2 * energy[-1] * np.arange(len(weights))[:, None]
    nodes = (energy + offsets).ravel()
    shortfall_kwh = np.maximum(ending.target_kwh - energy, 0.0)
    at_end = ending.shortfall_per_kwh * shortfall_kwh - ending.value_per_kwh * energy
    to_go = np.tile(at_end, (len(weights), 1))
    levels, full_kwh = np.empty((len(hours), 4)), float(energy[-1])
    for t in reversed(range(len(hours))):
        if wear is not None:
            to_go += height_cost * hours[t]
        best = energy[(weights @ to_go + tilts[t]).argmin(axis=1)].tolist()
        buy = max(best[BUY] if battery.grid_charging else 0.0, periods.kept_kwh[t])
        store, cover = max(best[STORE], buy), max(best[COVER], buy)
        sell = max(best[SELL] if battery.grid_export else full_kwh, store, cover)
        levels[t] = buy, store, cover, sell

        importing = _clip(_clip(energy, buy, cover), lowest_asked[t], highest_asked[t])
        exporting = _clip(_clip(energy, store, sell), lowest_asked[t], highest_asked[t])
        gain = _clip(balancing[t, :, None], importing - energy, exporting - energy)
        after = _clip(
            energy + _clip(gain, least[t, :, None], most[t, :, None]), lowest[t], highest[t]
        )
        gain = after - energy
        drawn_kwh = np.maximum(gain / into, gain * out)
        meter_kwh = np.maximum(net_kwh[t, :, None] + drawn_kwh, spilled_kwh[t])
        to_go = np.interp(after + offsets, nodes, to_go.ravel())
        to_go += periods.sell_price[t] * meter_kwh + spread_price[t] * np.maximum(meter_kwh, 0.0)
        if limit_kwh[t] < np.inf:
            to_go += periods.excess_price[t, :, None] * np.maximum(meter_kwh - limit_kwh[t], 0.0)
        if throughput_price or battery.bid_per_kwh:
            to_go += throughput_price * np.maximum(drawn_kwh, 0.0)
            to_go -= battery.discharge_cost_per_kwh * drawn_kwh
        if wear is not None:
            to_go += np.maximum(np.interp(after, energy, depth_cost) - depth_cost, 0.0)
    return levels.T


def _prices_per_stored_kwh(pool: Pool, periods: Periods) -> Floats:
    """Period by level: what a kWh costs to store, or earns when it is drawn."""
    battery, prices = pool.batteries[0], np.array([periods.buy_price, periods.sell_price])
    charging = (prices + battery.charge_cost_per_kwh) / battery.charge_efficiency
    discharging = (prices - battery.discharge_cost_per_kwh) * battery.discharge_efficiency
    charging[0] = np.maximum(charging[0], discharging[0] + _LEAST_MARGIN * discharging[0].clip(0.0))
    both = np.concatenate([charging, discharging]).T
    return both + _TIE_BREAKS * (np.abs(both).max() or 1.0)


def _wear_costs(pool: Pool, wear: WearPrices | None, energy: Floats) -> tuple[Floats, Floats]:
    """For each energy, the cost of a cycle up to it, and that of holding it for an hour."""
    if wear is None:
        return np.zeros_like(energy), np.zeros_like(energy)
    battery = pool.batteries[0]
    depth = energy / pool.capacity_kwh[0]

    def total(curve: Curve, soc: Floats) -> Floats:
        edges, costs = np.cumsum([curve.widths, curve.widths * curve.slopes], axis=1)
        return battery.capacity_kwh * np.interp(soc, [0.0, *edges], [0.0, *costs])

    return total(wear.depth, depth), total(wear.height, battery.soc_floor - battery.soc_min + depth)


def _clip(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, low), high)  # several times as fast as np.clip
