"""How much of its budget a device would use at each price, over months and without a solver.

The device meets the merit order of the site's other supplies, interval by interval. This leaves
out tiers, flexible demand, starts and the network, so it is only an estimate.
"""

from typing import NamedTuple

import numpy as np

from gridloom.control.budgets.outlook import Outlook
from gridloom.core.arrays import Floats, Ints
from gridloom.core.site import Site
from gridloom.devices.base import Device, by_device
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator

_LEVELS = 20
_OUTPUTS = 5
_LOST_LOAD_PRICES = 1000


class MeritOrder(NamedTuple):
    """Supply by interval: each one's price, and the range of demand that it serves."""

    prices: Floats
    from_kw: Floats
    to_kw: Floats

    def between_kw(self, low_kw: Floats, high_kw: Floats) -> Floats:
        """Each supply's part in the demand between these."""
        return np.maximum(np.minimum(self.to_kw, high_kw) - np.maximum(self.from_kw, low_kw), 0.0)


def usual_price(site: Site, outlook: Outlook) -> float:
    """A scale for prices per kWh, and so never zero."""
    co2_price = site.tariff.co2_price_per_kg
    costs = [abs(unit.full_load_cost_per_kwh(co2_price)) for unit in site.generators]
    return float(max([np.abs(outlook.buy_price).mean(), *costs])) or 1.0


def merit_order(site: Site, outlook: Outlook, without: Device) -> MeritOrder:
    """Curtailment and export, then import, generators and sheddable loads, and then lost load."""
    ones, co2_price = np.ones(len(outlook.hours)), site.tariff.co2_price_per_kg
    supplies = [(outlook.buy_price, outlook.import_limit_kw)]
    supplies += [
        (unit.full_load_cost_per_kwh(co2_price) * ones, unit.max_kw * ones)
        for unit in site.generators
        if unit.name != without.name
    ]
    supplies += [
        (load.shed_cost_per_kwh * ones, np.maximum(demand_kw, 0.0))
        for load, demand_kw in zip(site.loads, outlook.demand_kw, strict=True)
        if load.shed_cost_per_kwh is not None
    ]
    table = np.array(supplies).swapaxes(0, 1)
    prices, sizes_kw = np.take_along_axis(table, table[:1].argsort(axis=1), axis=1)
    lost_price = _LOST_LOAD_PRICES * usual_price(site, outlook) * ones
    edges_kw = np.vstack(
        [-np.inf * ones, -outlook.export_limit_kw, 0 * ones, sizes_kw.cumsum(axis=0), np.inf * ones]
    )
    prices = np.vstack([0 * ones, outlook.sell_price, prices, lost_price])
    return MeritOrder(prices, edges_kw[:-1], edges_kw[1:])


def generator_use(
    site: Site, unit: Generator, outlook: Outlook, prices: Floats, marks: Ints
) -> Floats:
    """Mark by price: its use in the intervals before each mark, at its best output."""
    order, net_kw, rates = merit_order(site, outlook, unit), outlook.net_kw, unit.budget_rates
    even_kw = np.linspace(unit.min_kw, unit.max_kw, _OUTPUTS)[:, None] + 0 * net_kw
    outputs_kw = np.vstack([even_kw, net_kw - order.from_kw[1:]]).clip(unit.min_kw, unit.max_kw)
    best = np.full((len(prices), len(net_kw)), -np.inf if unit.always_on else 0.0)
    used = np.zeros_like(best)
    co2_per_kwh = site.tariff.co2_price_per_kg * unit.co2_kg_per_kwh
    for p_kw in outputs_kw:
        saved = (order.between_kw(net_kw - p_kw, net_kw) * order.prices).sum(axis=0)
        use = rates.per_h + rates.per_kwh * p_kw
        gain = saved - unit.curve_per_h(p_kw) - co2_per_kwh * p_kw - prices[:, None] * use
        used, best = np.where(gain > best, use, used), np.maximum(gain, best)
    return np.pad((used * outlook.hours).cumsum(axis=1), ((0, 0), (1, 0)))[:, marks].T


def site_share(site: Site, battery: Battery) -> float:
    """Batteries divide the site by their power."""
    return float(battery.power_kw / (by_device(site.batteries, "power_kw").sum() or 1.0)) or 1.0


def battery_use(
    site: Site, battery: Battery, outlook: Outlook, prices: Floats, marks: Ints, soh: float
) -> Floats:
    """Two tables, mark by price: its use in the intervals before each mark, in the cycles that pay
    the price, and that use times what its stored energy costs.

    Filling at every cost up to a and emptying at every value from b on moves the most energy that
    can pass between those, G(a, b). An optimal schedule attains that for all a and b at once, so
    the mixed differences of G are the energy that it buys at a and sells at b.
    """
    order, net_kw = merit_order(site, outlook, battery), outlook.net_kw
    share = site_share(site, battery)
    in_kw, out_kw = np.array([[battery.charge_kw], [battery.discharge_kw]]) / share + 0 * net_kw
    if not battery.grid_charging:
        in_kw = np.minimum(in_kw, np.maximum(-net_kw, 0.0))
    if battery.pv_charging_only:
        row = [each.name for each in site.batteries].index(battery.name)
        in_kw = np.minimum(in_kw, outlook.solar_kw[row] / share)
    if not battery.grid_export:
        out_kw = np.minimum(out_kw, np.maximum(net_kw, 0.0))
    into, out, hours = battery.charge_efficiency, battery.discharge_efficiency, outlook.hours
    costs, stored_kwh = _by_level(
        (order.prices + battery.charge_cost_per_kwh) / into,
        order.between_kw(net_kw, net_kw + in_kw) * (share * into * hours),
    )
    negated_values, drawn_kwh = _by_level(
        (battery.discharge_cost_per_kwh - order.prices) * out,
        order.between_kw(net_kw - out_kw, net_kw) * (share / out * hours),
    )
    usable_kwh = battery.capacity_kwh * soh * (battery.soc_max - battery.soc_floor)
    moved_kwh = _moved_kwh(stored_kwh, drawn_kwh, usable_kwh, marks)
    paired_kwh = np.diff(np.diff(moved_kwh, axis=1, prepend=0.0), axis=2, prepend=0.0)
    use_per_kwh = out * battery.budget_rates.per_kwh
    pays = -(costs[:, None] + negated_values).reshape(-1, 1) > prices * use_per_kwh
    both = np.array([paired_kwh, paired_kwh * costs[:, None]]).reshape(2, len(marks), -1)
    return np.asarray(use_per_kwh * both @ pays.astype(float))


def _by_level(prices: Floats, offered_kwh: Floats) -> tuple[Floats, Floats]:
    """Rising levels of price, and interval by level the energy on offer at each or below.

    Prices are rounded to levels that are both even and quantiles, for spikes and the usual alike.
    """
    offered = prices[offered_kwh > 0]
    levels = np.unique(offered) if offered.size else np.zeros(1)
    if len(levels) > 2 * _LEVELS:
        quantiles = np.quantile(offered, np.linspace(0.0, 1.0, _LEVELS), method="nearest")
        low, high = np.quantile(offered, [0.002, 0.998])
        levels = np.union1d(quantiles, np.linspace(low, high, _LEVELS))
    level = np.searchsorted((levels[1:] + levels[:-1]) / 2, prices)
    intervals = prices.shape[1]
    places = (level + len(levels) * np.arange(intervals)).ravel()
    at_level_kwh = np.bincount(places, offered_kwh.ravel(), intervals * len(levels))
    return levels, at_level_kwh.reshape(intervals, -1).cumsum(axis=1)


def _moved_kwh(stored_kwh: Floats, drawn_kwh: Floats, usable_kwh: float, marks: Ints) -> Floats:
    """Mark by cost by value: G, for a store that begins empty."""
    moved_kwh = np.zeros((len(marks), stored_kwh.shape[1], drawn_kwh.shape[1]))
    held_kwh = np.zeros(moved_kwh.shape[1:])
    for total_kwh, start, stop in zip(moved_kwh[1:], marks, marks[1:], strict=False):
        for fill_kwh, empty_kwh in zip(
            stored_kwh[start:stop, :, None], drawn_kwh[start:stop], strict=True
        ):
            sold_kwh = np.minimum(held_kwh, empty_kwh)
            total_kwh += sold_kwh
            held_kwh += fill_kwh - sold_kwh
            np.minimum(held_kwh, usable_kwh, out=held_kwh)
    return moved_kwh.cumsum(axis=0)
