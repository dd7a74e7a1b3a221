"""How much of its budget a device would use against demand charges, at each price."""

import numpy as np

from gridloom.control.budgets.demand import site_share
from gridloom.control.budgets.outlook import Outlook
from gridloom.core.arrays import Floats, Ints
from gridloom.core.site import Site
from gridloom.devices.base import Device
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator

_DEPTHS = np.linspace(0.0, 1.0, 33) ** 2  # of its rating; the first kW are the cheapest


def peak_use(site: Site, device: Device, outlook: Outlook, prices: Floats, marks: Ints) -> Floats:
    """Mark by price: its use before each mark, if it shaves each month's peak as far as pays."""
    starts, rates = outlook.edges[:-1], device.budget_rates
    month, used = site.time.month[starts], np.zeros((len(prices), len(starts) + 1))
    depths_kw = rates.rated_kw * _DEPTHS
    share = site_share(site, device) if isinstance(device, Battery) else 1.0
    for charge in site.tariff.demand_charges:
        for number in np.unique(month[charge.counted[starts] > 0]):
            at = np.flatnonzero((month == number) & (charge.counted[starts] > 0))
            net_kw, hours = share * outlook.net_kw[at], outlook.hours[at]
            shaved_kw = np.maximum(net_kw - net_kw.max() + depths_kw[:, None], 0.0)
            gain = depths_kw * charge.excess_per_kw * site.tariff.month_share[number]
            runs = shaved_kw > 0
            if isinstance(device, Generator):
                shaved_kw = np.maximum(shaved_kw, device.min_kw) * runs
                cost_per_h = device.curve_per_h(shaved_kw) - outlook.buy_price[at] * shaved_kw
                gain = gain - (runs * cost_per_h) @ hours
            elif isinstance(device, Battery):
                day = starts[at] // site.time.day_steps
                daily_kwh = (shaved_kw * hours) @ (day[:, None] == np.unique(day))
                usable_kwh = device.capacity_kwh * (device.soc_max - device.soc_floor)
                gain = np.where(daily_kwh.max(axis=1) > usable_kwh, -np.inf, gain)
            use = (rates.per_kwh * shaved_kw + rates.per_h * runs) * hours
            best = (gain - prices[:, None] * use.sum(axis=1)).argmax(axis=1)
            used[:, at + 1] = np.maximum(used[:, at + 1], use[best])
    return used.cumsum(axis=1)[:, marks].T
