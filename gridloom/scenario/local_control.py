"""Which parts of the local control a scenario's controller turns on."""

from collections.abc import Mapping
from typing import Any

from gridloom.models.site import LocalControl, Site
from gridloom.scenario.surroundings import GridSpec


def local_control_of(site: Site, keys: Mapping[str, Any], grid: GridSpec | None) -> LocalControl:
    """`keys` are the controller's, with their defaults, from a spec or as results store them."""
    plans, protects = keys["type"] == "rolling_horizon", grid.protection if grid else False
    if protects is None:
        protects = plans and keys["network_limits"]
    has_bounds = plans and bool(site.tariff.demand_charges or site.connection.limits_import)
    limits_export = False
    if plans and keys.get("extension") is None and site.connection.former is None:
        forecast = keys["forecast"]
        costs = [plant.cost_per_kwh for plant in site.renewables if not plant.must_run]
        if (
            costs
            and (forecast["type"] if isinstance(forecast, dict) else forecast.type) != "perfect"
        ):
            limits_export = bool(site.tariff.export_price.min() < max(costs))
    return LocalControl(
        protects=protects and site.network is not None,
        throttles=bool(site.flexible_loads) and (has_bounds or keys["type"] == "python"),
        limits_export=limits_export,
        recharge_soc=keys.get("stop_soc"),
    )
