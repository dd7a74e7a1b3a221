"""What a policy takes from the plan: the spinning reserve, and the value of the final charge."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.planner import Dispatch
from gridloom.control.dispatch.window import ModelStructure
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import totals_kw
from gridloom.control.policy.pools import Pool
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.devices.battery.ageing.prices import WearPrices


class TerminalCost(NamedTuple):
    """The cost of the energy in store at the window's end: a value, or a target to reach."""

    value_per_kwh: float
    target_kwh: float = 0.0
    shortfall_per_kwh: float = 0.0

    def costs(self, stored_kwh: Floats) -> Floats:
        shortfall_kwh = np.maximum(self.target_kwh - stored_kwh, 0.0)
        return self.shortfall_per_kwh * shortfall_kwh - self.value_per_kwh * stored_kwh


def final_charge_cost(pool: Pool, wear: WearPrices | None, highest_price: float) -> TerminalCost:
    """For the run's end: a shortfall from the initial charge costs twice the dearest recharge."""
    battery = pool.batteries[0]
    share = np.clip((battery.soc_initial - battery.soc_floor) / pool.span_soc[0], 0.0, 1.0)
    dearest = highest_price + battery.cost_per_kwh + abs(battery.bid_per_kwh)
    if wear is not None:
        dearest += wear.depth.slopes.max() * battery.capacity_kwh / pool.capacity_kwh[0]
    shortfall_per_kwh = 2 * dearest / battery.charge_efficiency
    return TerminalCost(0.0, float(share) * pool.usable_kwh, shortfall_per_kwh)


def reserve_kwh(
    structure: ModelStructure, soh: Floats, forecast: Forecast, dispatch: Dispatch
) -> Floats:
    """Battery by step: the part of its planned energy that is the spinning reserve."""
    site, reserve = structure.site, structure.reserve
    if reserve is None:
        return np.zeros_like(dispatch.soc)
    capacity_kwh = by_device(site.batteries, "capacity_kwh") * soh[:, None]
    held_kwh = (dispatch.soc - by_device(site.batteries, "soc_floor")).clip(0.0) * capacity_kwh
    spare_kw = by_device(site.generators, "max_kw") * dispatch.running
    spare_kw -= dispatch.move_kw[site.rows.generators]
    wanted_kw = reserve.kw + reserve.demand_share * totals_kw(site, forecast)[0]
    wanted_kwh = (wanted_kw - spare_kw.sum(axis=0)) * reserve.duration_h
    ready_kwh = (held_kwh * by_device(site.batteries, "discharge_efficiency")).sum(axis=0)
    return np.asarray(held_kwh * (wanted_kwh / np.maximum(ready_kwh, 1e-9)).clip(0.0, 1.0))
