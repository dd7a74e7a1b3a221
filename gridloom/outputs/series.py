"""The series of the results: those that follow from the simulators' own, and their order."""

from collections.abc import Mapping

import numpy as np

from gridloom.core.events import Outage
from gridloom.core.site import Site


def completed(site: Site, span: slice, series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    derived: dict[str, np.ndarray] = {
        "meter.import_price": site.tariff.import_price[span],
        "meter.export_price": site.tariff.export_price[span],
    }
    if site.events is not None and site.has_events(Outage):
        derived["meter.outage"] = site.events.outage[span]
    for load in site.loads:
        if f"{load.name}.unserved_kw" not in series:  # it cannot be shed, so it has no link
            derived[f"{load.name}.unserved_kw"] = np.zeros(span.stop - span.start)
    if "grid.vm_pu" in series and "grid.vm_min_pu" not in series:
        derived["grid.vm_min_pu"] = np.fmin.reduce(series["grid.vm_pu"], axis=1)
        derived["grid.vm_max_pu"] = np.fmax.reduce(series["grid.vm_pu"], axis=1)
        derived["grid.loading_max_pct"] = series["grid.loading_pct"].max(axis=1, initial=0.0)
    return {**series, **derived}


def in_order(site: Site, series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """mosaik delivers attributes in an order that changes from run to run."""
    owners = ["meter", *(device.name for device in site.devices), "grid"]
    rank = {owner: position for position, owner in enumerate(owners)}
    names = sorted(series, key=lambda name: (rank.get(name.rpartition(".")[0], len(rank)), name))
    return {name: series[name] for name in names}
