"""The series of the results: those that follow from the simulators' own, and their order."""

from collections.abc import Mapping

import numpy as np

from gridloom.models.site import Site


def completed(site: Site, span: slice, series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    derived = {
        "meter.import_price": site.tariff.import_price[span],
        "meter.export_price": site.tariff.export_price[span],
    }
    for load in site.loads:
        if f"{load.name}.unserved_kw" not in series:  # it cannot be shed, so it has no link
            derived[f"{load.name}.unserved_kw"] = np.zeros(span.stop - span.start)
    if "grid.vm_pu" in series and "grid.vm_min_pu" not in series:
        derived["grid.vm_min_pu"] = series["grid.vm_pu"].min(axis=1)
        derived["grid.vm_max_pu"] = series["grid.vm_pu"].max(axis=1)
        derived["grid.loading_max_pct"] = series["grid.loading_pct"].max(axis=1, initial=0.0)
    return {**series, **derived}


def in_order(site: Site, series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """mosaik delivers attributes in an order that changes from run to run."""
    owners = ["meter", *(device.name for device in site.devices), "grid"]
    rank = {owner: position for position, owner in enumerate(owners)}
    names = sorted(series, key=lambda name: (rank.get(name.rpartition(".")[0], len(rank)), name))
    return {name: series[name] for name in names}


def at_start(site: Site) -> dict[str, float]:
    """What a controller can measure, as it reads before the first step: no power flows yet."""
    quantities = {
        "loads": ("demand_kw", "unserved_kw"),
        "flexible_loads": ("demand_kw", "unserved_kw", "remaining_kwh"),
        "renewables": ("available_kw", "setpoint_kw", "p_kw"),
        "batteries": ("setpoint_kw", "p_kw", "soc", "soh"),
        "generators": ("setpoint_kw", "p_kw", "running"),
    }
    values = {
        "meter.p_kw": 0.0,
        "meter.import_price": float(site.tariff.import_price[0]),
        "meter.export_price": float(site.tariff.export_price[0]),
    }
    for kind, names in quantities.items():
        values |= {f"{device.name}.{name}": 0.0 for device in getattr(site, kind) for name in names}
    for battery in site.batteries:
        values |= {
            f"{battery.name}.soc": battery.start_soc,
            f"{battery.name}.soh": battery.start_soh,
        }
    values |= {f"{unit.name}.running": float(unit.always_on) for unit in site.generators}
    values |= {f"{site.devices[row].name}.q_kvar": 0.0 for row in site.inverter_kva}
    if site.network is not None:
        idle = ("demand_kw", "unserved_kw", "p_kw", "losses_kw", "loading_max_pct")
        values |= {f"grid.{name}": 0.0 for name in idle}
        values |= {"grid.vm_min_pu": 1.0, "grid.vm_max_pu": 1.0}
    return values
