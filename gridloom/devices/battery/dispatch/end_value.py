"""The prices at which the energy left at a window's end would be used, and replaced."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch import outlook
from gridloom.control.dispatch.window import PRICE_UNITS, Window
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device


class Recharge(NamedTuple):
    """By step of the day after a window."""

    prices: Floats
    """Infinite where the battery cannot charge."""
    share: Floats | float = 1.0
    """How much of the storage could have been refilled by then."""


def later_prices(window: Window) -> list[tuple[Floats, Recharge]]:
    """For each battery, what a kWh that it delivers earns in each step, and its recharge."""
    site, batteries = window.site, window.site.batteries
    day = slice(site.time.day_steps)
    supply = window.later_cost_per_kwh[day]
    connection = site.connection.during(slice(window.span.stop, window.span.stop + len(supply)))
    imports = np.asarray(connection.import_limit_kw) > 0
    worth = window.forecast.budget_worth
    units = [
        unit.paying(worth[unit.name].price) if unit.name in worth else unit
        for unit in site.generators
        if not unit.tripped
    ]
    if not imports.all():  # storage then displaces fuel, or else prevents shedding
        costs = [unit.full_load_cost_per_kwh(site.tariff.co2_price_per_kg) for unit in units]
        fuel_cost = min(costs, default=PRICE_UNITS / window.units_per_price / 2)
        supply = np.where(imports, supply, fuel_cost)
    sale = np.maximum(window.later_export_price[day], 0.0) * (connection.export_limit_kw > 0)
    has_supply = bool(imports.any() or units)
    from_supply = Recharge(np.where(imports | bool(units) | (not has_supply), supply, np.inf))
    if not sale.any() and all(
        each.grid_charging and not each.pv_charging_only for each in batteries
    ):
        return [(supply, from_supply)] * len(batteries)

    after = outlook.day_after(window)
    net_kwh = after.net_demand_kw[day] * window.step_h
    range_soc = by_device(batteries, "soc_max") - by_device(batteries, "soc_floor")
    usable_kwh = max(float((range_soc * window.capacity_kwh).sum()), 1e-9)
    flexible_kwh = sum(load.due_kwh[after.span][day].sum() for load in window.flexible)
    flexible_kwh += window.measured.of(site.flexible, "remaining_kwh").sum()
    # What the site's own demand cannot take of a full store has to be sold.
    own_share = min((np.maximum(net_kwh, 0.0).sum() + flexible_kwh) / usable_kwh, 1.0)
    use_or_sale = sale + own_share * np.maximum(supply - sale, 0.0) if sale.any() else supply
    # A surplus that is stored is not sold.
    surplus_share = np.minimum(np.maximum(-net_kwh, 0.0).cumsum() / usable_kwh, 1.0)
    from_surplus = Recharge(np.where(net_kwh < 0, sale, np.inf), surplus_share)

    def recharge(row: int) -> Recharge:
        battery = batteries[row]
        buys = battery.grid_charging and has_supply
        if not battery.pv_charging_only:
            return from_supply if buys else from_surplus
        solar_kw = np.minimum(site.pv_shares[row] @ after.available_kw[:, day], battery.charge_kw)
        solar_kwh = (solar_kw * window.step_h).clip(0.0, np.inf if buys else (-net_kwh).clip(0.0))
        own_kwh = max(float(range_soc[row, 0] * window.capacity_kwh[row, 0]), 1e-9)
        # Where the site would have used that PV, the grid has to make up for it.
        prices = np.where(solar_kwh > 0, np.where(net_kwh < 0, sale, from_supply.prices), np.inf)
        return Recharge(prices, np.minimum(solar_kwh.cumsum() / own_kwh, 1.0))

    return [
        (use_or_sale if battery.grid_export else supply, recharge(row))
        for row, battery in enumerate(batteries)
    ]
