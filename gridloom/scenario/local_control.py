"""Which parts of the local control a scenario's controller turns on."""

from collections.abc import Mapping
from typing import Any

from gridloom.models.site import LocalControl, Site
from gridloom.scenario.surroundings import GridSpec


def local_control_of(site: Site, keys: Mapping[str, Any], grid: GridSpec | None) -> LocalControl:
    """`keys` are the controller's, with their defaults."""
    plans = keys["type"] == "rolling_horizon"
    protection = grid.protection if grid else False
    if protection is None:
        protection = plans and keys["network_limits"]
    costs = [plant.cost_per_kwh for plant in site.renewables if not plant.must_run]
    may_lose = bool(costs) and bool(
        site.tariff.market is not None or site.tariff.export_price.min() < max(costs)
    )
    return LocalControl(
        protects=protection and site.network is not None,
        throttles=bool(site.flexible_loads) and (plans or keys["type"] == "python"),
        limits_export=plans and may_lose and site.connection.former is None,
        recharge_soc=keys.get("stop_soc"),
    )
