"""Where each source's energy went. Power has no label, so this is a rule of accounting.

Uses are served in the order load, storage, export. Each takes first from PV and wind alike, then
from surplus, from generators, from storage and from the grid. Surplus is what net-metered loads
feed in, beyond what the other loads take. The network's losses count as load. What a flexible
device draws is load, and what it feeds back comes from storage.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.battery.model import inverter_kw

SOURCES = ("pv", "wind", "surplus", "generators", "storage", "grid")
USES = ("load", "storage", "export")
_IMPOSSIBLE = (("surplus", "load"), ("storage", "storage"), ("grid", "export"))


class FlowBook:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._kwh = np.zeros((len(SOURCES), len(USES)))

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        site, meter_kw = self._site, series["meter.p_kw"]
        given_kw = {source: np.zeros(len(meter_kw)) for source in SOURCES}
        for unit in site.renewables:
            given_kw[unit.kind] += series[f"{unit.name}.p_kw"]
        for name in (*(unit.name for unit in site.generators), "grid"):
            given_kw["generators"] += np.maximum(series.get(f"{name}.p_kw", 0.0), 0.0)
        stored_kw = sum((inverter_kw(each, series) for each in site.batteries), 0 * meter_kw)
        stored_kw = sum((series.get(f"{each.name}.p_kw", 0.0) for each in site.flexible), stored_kw)
        given_kw["storage"] = np.maximum(stored_kw, 0.0)
        given_kw["grid"] = np.maximum(meter_kw, 0.0)
        taken_kw = np.maximum(-stored_kw, 0.0), np.maximum(-meter_kw, 0.0)
        fed_kw = sum(np.maximum(-series[f"{each.name}.demand_kw"], 0.0) for each in site.loads)
        given_kw["surplus"] = np.clip(sum(taken_kw) - sum(given_kw.values()), 0.0, fed_kw)
        pv_kw, wind_kw, *others_kw = given_kw.values()
        renewable_kw = pv_kw + wind_kw
        supplied_kw = np.cumsum([0 * meter_kw, renewable_kw, *others_kw], axis=0)
        load_kw = np.maximum(supplied_kw[-1] - sum(taken_kw), 0.0)
        used_kw = np.cumsum([0 * meter_kw, load_kw, *taken_kw], axis=0)
        # Stacked side by side, each source feeds the uses that it overlaps.
        top_kw = np.minimum(supplied_kw[1:, None], used_kw[1:])
        flows_kw = np.maximum(top_kw - np.maximum(supplied_kw[:-1, None], used_kw[:-1]), 0.0)
        from_pv_kw = flows_kw[0] @ (pv_kw / np.where(renewable_kw > 0, renewable_kw, np.inf))
        totals_kw = flows_kw.sum(axis=2)
        by_source_kw = [from_pv_kw, np.maximum(totals_kw[0] - from_pv_kw, 0.0), *totals_kw[1:]]
        self._kwh += site.time.step_h * np.array(by_source_kw)

    def figures(self) -> dict[str, Any]:
        """The shares are of what load and storage took from the sources."""
        taken_kwh = dict(zip(SOURCES, self._kwh[:, :2].sum(axis=1).tolist(), strict=True))
        total_kwh = sum(taken_kwh.values()) - taken_kwh["storage"]
        renewable_kwh = taken_kwh["pv"] + taken_kwh["wind"]
        return {
            "renewable_share": renewable_kwh / total_kwh if total_kwh else None,
            "grid_reliance": taken_kwh["grid"] / total_kwh if total_kwh else None,
            "flows_kwh": {
                f"{source}_to_{use}": float(self._kwh[row, column])
                for row, source in enumerate(SOURCES)
                for column, use in enumerate(USES)
                if (source, use) not in _IMPOSSIBLE
            },
        }
