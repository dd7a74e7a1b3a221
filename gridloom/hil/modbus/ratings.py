"""The ratings of served devices, from which their scale factors follow."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.hil.modbus.sunspec import scale_factor
from gridloom.scenario.loading import Scenario

Source = Battery | Renewable | Generator
ROOT_3 = math.sqrt(3)


class Nominal(NamedTuple):
    line_v: float
    hz: float


@dataclass(frozen=True)
class Ratings:
    w: float
    va: float
    nominal: Nominal
    run_wh: float
    """The most energy that it can move in the whole run."""
    var: float = 0.0
    sets_var: bool = False
    """Whether its reactive power follows a setpoint."""

    @property
    def phase_a(self) -> float:
        return self.va / ROOT_3 / self.nominal.line_v

    @property
    def power_sf(self) -> int:
        return scale_factor(self.va)

    @property
    def energy_sf(self) -> int:
        return scale_factor(self.run_wh, 2**32 - 2)

    @property
    def v_sf(self) -> int:
        return scale_factor(1.5 * self.nominal.line_v, finest=-2)

    def a_sf(self, phases: int) -> int:
        """There is room for half the nominal voltage."""
        return scale_factor(2 * phases * self.phase_a, finest=-3)

    @property
    def max_w(self) -> float:
        """A client may ask for the rating as it reads it, rounded."""
        return self._rounded_up(self.w)

    @property
    def max_var(self) -> float:
        return self._rounded_up(self.var)

    def _rounded_up(self, rating: float) -> float:
        return max(rating, round(rating, -self.power_sf))


def nominal_at(site: Site, bus: int | None, line_v: float, hz: float | None) -> Nominal:
    """`line_v` stands in where there is no network, and `hz` replaces the network's."""
    if (network := site.network) is None:
        return Nominal(line_v, hz or 50.0)
    if bus in network.supplied_buses:
        line_v = 1000 * float(network.net.bus.at[bus, "vn_kv"])
    return Nominal(line_v, hz or float(network.net.f_hz))


def device_ratings(scenario: Scenario, row: int, device: Source, nominal: Nominal) -> Ratings:
    site = scenario.site
    if isinstance(device, Battery):
        rating_w = 1000 * device.power_kw
    elif isinstance(device, Generator):
        rating_w = 1000 * device.in_service().max_kw
    else:
        rating_w = 1000 * _pv_rating_kw(scenario, device)
    rated_va, sets_var = 1000 * (device.rating_kva or 0.0), row in site.inverter_kva
    rating_var = rated_va if sets_var or row in site.controlled_inverters else 0.0
    run_wh = rating_w * site.time.steps * site.time.step_h
    return Ratings(rating_w, max(rated_va, rating_w), nominal, run_wh, rating_var, sets_var)


def meter_ratings(site: Site, nominal: Nominal) -> Ratings:
    largest_w = 1000 * _largest_exchange_kw(site)
    return Ratings(largest_w, largest_w, nominal, largest_w * site.time.steps * site.time.step_h)


def _pv_rating_kw(scenario: Scenario, renewable: Renewable) -> float:
    """A PV unit that is only a series is rated at the series' highest value."""
    spec, highest_kw = scenario.spec.pv.get(renewable.name), _peak_kw(scenario.site, renewable)
    if spec is None or spec.available_kw is not None:
        return highest_kw
    return max(spec.inverter_kw or spec.rated_kw, highest_kw)


def _peak_kw(site: Site, device: Load | Renewable) -> float:
    for feed in site.feeds:
        if feed.device == device.name:
            if feed.max_kw is None:
                raise InputError(
                    f"the series of '{device.name}' comes from a simulator; give it `max_kw`, "
                    "so that the registers can be scaled"
                )
            return feed.max_kw
    return float(
        np.abs(device.demand_kw if isinstance(device, Load) else device.available_kw).max()
    )


def _largest_exchange_kw(site: Site) -> float:
    """All that draws, or all that delivers, at once, with a quarter more for losses."""
    demand_kw = sum(_peak_kw(site, load) for load in site.loads)
    demand_kw += sum(load.max_kw for load in site.flexible)
    supply_kw = sum(_peak_kw(site, renewable) for renewable in site.renewables)
    supply_kw += sum(unit.in_service().max_kw for unit in site.generators)
    supply_kw += sum(max(-float(load.demand_kw.min()), 0.0) for load in site.loads)
    supply_kw -= sum(each.action_range_kw()[0] for each in site.flexible)
    either_kw = sum(battery.power_kw for battery in site.batteries)
    if (network := site.network) is not None:
        loads = network.active("load")
        own_kw = 1000 * float((loads["p_mw"] * loads["scaling"]).abs().sum())
        demand_kw += own_kw * float(site.load_scale.max())
        for table in ("sgen", "gen", "storage"):
            either_kw += 1000 * float(network.active(table)["p_mw"].abs().sum())
    return 1.25 * (max(demand_kw, supply_kw) + either_kw)
