"""Stochastic dynamic programming for one store, backwards over the window's periods.

Each scenario keeps its own cost-to-go, so that a dull day stays dull. The levels come from the
weighted mean of those, and so never depend on which scenario is true. With a convex cost-to-go V,
the best charge to head for at a price p for a stored kWh is the least of V(e) + p · e.
"""

import numpy as np

from gridloom.control.policy.goals import TerminalCost
from gridloom.control.policy.periods import Periods
from gridloom.control.policy.pools import Pool
from gridloom.core.arrays import Floats
from gridloom.devices.battery.ageing.prices import WearCurve, WearPrices
from gridloom.devices.battery.policy import BUY, STORE

_NODES = 17
# At equal cost: do not trade with the grid, and do store a surplus and cover a deficit.
_TIE_BREAKS = 1e-6 * np.array([1.0, -1.0, 1.0, -1.0])
# A store without losses would buy for any chance pattern in so few scenarios.
_MIN_MARGIN = 0.04


def levels_kwh(
    pool: Pool, wear: WearPrices | None, periods: Periods, weights: Floats, ending: TerminalCost
) -> Floats:
    """The four levels by period."""
    energy = np.linspace(0.0, pool.usable_kwh, _NODES)
    if 0 < ending.target_kwh < energy[-1]:
        energy[1 + np.abs(energy[1:-1] - ending.target_kwh).argmin()] = ending.target_kwh
    battery, stage = pool.batteries[0], _Stage(pool, periods, energy)
    # A cycle's wear is paid as it charges, by how deep a cycle from the floor would be.
    depth_cost, height_cost = _wear_costs(pool, wear, energy)
    tilts = _prices_per_stored_kwh(pool, periods)[..., None] * energy
    tilts[:, [BUY, STORE]] += depth_cost
    kept = np.searchsorted(energy, periods.kept_kwh - 1e-9).clip(max=_NODES - 1).tolist()

    # All scenarios' curves lie side by side, so that one interpolation serves them.
    nodes = energy + 2 * energy[-1] * np.arange(len(weights))[:, None]
    at_end = ending.costs(energy)
    to_go, levels, flat_nodes = np.tile(at_end, (len(weights), 1)), [], nodes.ravel()
    for t in reversed(range(len(kept))):
        if wear is not None:
            to_go += height_cost * periods.hours[t]
        buy, store, cover, sell = (weights @ to_go + tilts[t]).argmin(axis=1).tolist()
        buy = max(buy * battery.grid_charging, kept[t])
        store, cover = max(store, buy), max(cover, buy)
        sell = max(sell, store, cover) if battery.grid_export else _NODES - 1
        levels.append((buy, store, cover, sell))

        gain_kwh = stage.gain_kwh(t, *levels[-1])
        to_go = np.interp(nodes + gain_kwh, flat_nodes, to_go.ravel())
        to_go += stage.cost(t, gain_kwh)
        if wear is not None:
            to_go += np.maximum(np.interp(energy + gain_kwh, energy, depth_cost) - depth_cost, 0.0)
    return energy[np.array(levels[::-1]).T]


class _Stage:
    """How the batteries follow levels in one period, for every scenario and stored energy."""

    def __init__(self, pool: Pool, periods: Periods, energy: Floats) -> None:
        self._battery = battery = pool.batteries[0]
        hours = periods.hours[:, None, None]

        def gain_kwh(p_kw: Floats | float) -> Floats:
            into, out = battery.charge_efficiency, battery.discharge_efficiency
            return np.minimum(-p_kw * into, -p_kw / out) * hours

        net_kw = periods.net_kw[..., None]
        import_kw, export_kw, min_kw, max_kw = (
            each[:, None, None]
            for each in (
                periods.import_limit_kw,
                periods.export_limit_kw,
                periods.min_kw,
                periods.max_kw,
            )
        )
        self._balancing = gain_kwh(net_kw)
        self._max_gain, self._min_gain = gain_kwh(net_kw - import_kw), gain_kwh(net_kw + export_kw)
        if not battery.grid_charging:
            self._max_gain = np.minimum(self._max_gain, np.maximum(self._balancing, 0.0))
        if not battery.grid_export:
            self._min_gain = np.maximum(self._min_gain, np.minimum(self._balancing, 0.0))
        self._limits_export = bool(np.isfinite(self._min_gain).any())
        self._limits_import = bool(np.isfinite(self._max_gain).any())
        self._lowest = np.maximum(gain_kwh(pool.discharge_kw), -energy)
        self._highest = np.minimum(gain_kwh(-pool.refill_kw), energy[-1] - energy)
        if periods.solar_kw is not None:
            self._highest = np.minimum(self._highest, gain_kwh(-periods.solar_kw[..., None]))
        self._lowest_allowed = gain_kwh(max_kw).clip(self._lowest, self._highest)
        self._highest_allowed = gain_kwh(min_kw).clip(self._lowest, self._highest)
        self._towards = energy.clip(energy[:, None, None], energy[:, None]) - energy
        """By a lower and an upper level: the way from each energy to between them."""
        self._net_kwh, self._excess_price = net_kw * hours, periods.excess_price[..., None]
        self._limits_kwh = (np.array([-export_kw, import_kw]) * hours)[..., 0, 0].T.tolist()
        self._prices = np.array([periods.buy_price, periods.sell_price]).T.tolist()
        self._may_exceed = np.asarray(periods.excess_price.any(axis=1))

    def gain_kwh(self, t: int, buy: int, store: int, cover: int, sell: int) -> Floats:
        """The change in stored energy under these levels, which are positions among the nodes."""
        lowest, highest = self._lowest_allowed[t], self._highest_allowed[t]
        importing = np.minimum(np.maximum(self._towards[buy, cover], lowest), highest)
        exporting = np.minimum(np.maximum(self._towards[store, sell], lowest), highest)
        gain: Floats = np.maximum(self._balancing[t], importing)
        np.minimum(gain, exporting, out=gain)
        if self._limits_export:
            gain = np.minimum(np.maximum(gain, self._min_gain[t]), self._highest[t])
        if self._limits_import:
            np.maximum(np.minimum(gain, self._max_gain[t], out=gain), self._lowest[t], out=gain)
        return gain

    def cost(self, t: int, gain_kwh: Floats) -> Floats:
        battery, (buy, sell) = self._battery, self._prices[t]
        min_kwh, max_kwh = self._limits_kwh[t]
        drawn_kwh = np.maximum(
            gain_kwh / battery.charge_efficiency, gain_kwh * battery.discharge_efficiency
        )
        meter_kwh = self._net_kwh[t] + drawn_kwh
        if self._limits_export:  # the rest is curtailed
            meter_kwh = np.maximum(meter_kwh, min_kwh)
        cost: Floats = np.maximum(buy * meter_kwh, sell * meter_kwh)
        if self._may_exceed[t]:
            cost += self._excess_price[t] * np.maximum(meter_kwh - max_kwh, 0.0)
        if battery.cost_per_kwh or battery.bid_per_kwh:
            cost += battery.cost_per_h(-drawn_kwh)
        return cost


def _prices_per_stored_kwh(pool: Pool, periods: Periods) -> Floats:
    """Period by level: what a kWh costs to store, or earns when it is drawn."""
    battery, prices = pool.batteries[0], np.array([periods.buy_price, periods.sell_price])
    charging = (prices + battery.charge_cost_per_kwh) / battery.charge_efficiency
    discharging = (prices - battery.discharge_cost_per_kwh) * battery.discharge_efficiency
    charging[0] = np.maximum(charging[0], discharging[0] + _MIN_MARGIN * discharging[0].clip(0.0))
    both = np.concatenate([charging, discharging]).T
    return both + _TIE_BREAKS * (np.abs(both).max() or 1.0)


def _wear_costs(pool: Pool, wear: WearPrices | None, energy: Floats) -> tuple[Floats, Floats]:
    """For each energy, the cost of a cycle up to it, and that of holding it for an hour."""
    if wear is None:
        return np.zeros_like(energy), np.zeros_like(energy)
    battery = pool.batteries[0]
    depth = energy / pool.capacity_kwh[0]

    def total(curve: WearCurve, soc: Floats) -> Floats:
        edges, costs = np.cumsum([curve.widths, curve.widths * curve.slopes], axis=1)
        return battery.capacity_kwh * np.interp(soc, [0.0, *edges], [0.0, *costs])

    return total(wear.depth, depth), total(wear.height, battery.soc_floor - battery.soc_min + depth)
