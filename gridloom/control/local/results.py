"""What the summary says of the plant's local control: each kind of intervention, and its cost.

Every cost here is already in the bill. A run that release 1 began lacks the series at first, or
has NaN in them, and those steps count as no intervention.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.core.site import Site
from gridloom.devices.base import SeriesByName
from gridloom.devices.generator.model import switches

_NEGLIGIBLE_KW = 1e-3
_HELD_BACK = {
    "inverters": "grid.inverters_kw",
    "export_limit": "meter.curtailed_kw",
    "protection": "grid.protection_kw",
}
_ORDER = (
    *("deferral", *_HELD_BACK, "redispatch"),
    *("auto_start", "failed_start", "takeover", "shedding"),
)


class LocalControlBook:
    def __init__(self, site: Site) -> None:
        self._site, self._steps = site, 0
        self._kinds: dict[str, Counter[str]] = defaultdict(Counter)
        self._ran_before = {unit.name: unit.initial_state.running for unit in site.generators}
        self._was_auto = dict.fromkeys(self._ran_before, False)

    def add(self, series: SeriesByName) -> None:
        span = slice(self._steps, self._steps + len(series["meter.p_kw"]))
        self._steps = span.stop
        deferred = [f"{load.name}.deferred_kw" for load in self._site.flexible]
        if (deferred_kw := _total(series, *deferred)) is not None:
            self._book("deferral", deferred_kw > _NEGLIGIBLE_KW, deferred_kw)
        self._add_held_back(series, span)
        self._add_redispatch(series)
        self._add_generators(series)
        if (taken_over := _total(series, "meter.taken_over")) is not None:
            self._book("takeover", taken_over > 0)
        if self._site.may_shed:
            self._add_shedding(series)

    def figures(self) -> dict[str, dict[str, Any]]:
        """What a kind has no measure of is None."""
        return {
            kind: {"steps": 0, "energy_kwh": None, "cost": None} | self._kinds[kind]
            for kind in _ORDER
            if kind in self._kinds
        }

    def _book(self, kind: str, acts: Bools, p_kw: Floats | None = None, **sums: Any) -> None:
        if p_kw is not None:
            sums["energy_kwh"] = p_kw * self._site.time.step_h
        self._kinds[kind].update(
            {"steps": int(acts.sum())} | {key: float(each.sum()) for key, each in sums.items()}
        )

    def _add_held_back(self, series: SeriesByName, span: slice) -> None:
        """The output would have met the import first, and the rest would have been sold."""
        site, tariff = self._site, self._site.tariff
        import_kw = series["meter.p_kw"]
        for kind, name in _HELD_BACK.items():
            if (held_kw := _total(series, name)) is None:
                continue
            saved_kw = np.clip(import_kw, 0.0, held_kw)
            import_kw = import_kw - saved_kw
            cost_per_h = saved_kw * tariff.import_cost_per_kwh(tariff.prices(span))
            cost_per_h += (held_kw - saved_kw) * tariff.export_price[span]
            cost_per_h *= site.connection.former is None
            if site.events is not None:
                cost_per_h *= ~site.events.outage[span]
            self._book(kind, held_kw > _NEGLIGIBLE_KW, held_kw, cost=cost_per_h * site.time.step_h)

    def _add_redispatch(self, series: SeriesByName) -> None:
        names = "grid.redispatch_kw", "grid.redispatch_kvar"
        if (either := _total(series, *names)) is not None:
            p_kw, q_kvar = (np.nan_to_num(series.get(name, 0 * either)) for name in names)
            kvarh = q_kvar * self._site.time.step_h
            self._book("redispatch", either > _NEGLIGIBLE_KW, p_kw, reactive_kvarh=kvarh)

    def _add_generators(self, series: SeriesByName) -> None:
        site, step_h = self._site, self._site.time.step_h
        called = []
        for unit in site.generators:
            name = unit.name
            running, ran_before = series[f"{name}.running"], self._ran_before[name]
            self._ran_before[name] = bool(running[-1])
            if (flags := _total(series, f"{name}.auto_running")) is not None:
                auto, switched = flags > 0, switches(running, ran_before)
                stops = (switched < 0) & np.append(self._was_auto[name], auto[:-1])
                self._was_auto[name] = bool(auto[-1])
                p_kw = series[f"{name}.p_kw"]
                cost = unit.cost(p_kw, running, ran_before, step_h)
                cost += p_kw * step_h * unit.co2_kg_per_kwh * site.tariff.co2_price_per_kg
                called.append((auto, p_kw * auto, cost * (auto | stops)))
        if called:
            running, output_kw, costs = np.sum(called, axis=0)
            self._book("auto_start", running > 0, output_kw, cost=costs)
        failures = _total(series, *(f"{unit.name}.failed_start" for unit in site.generators))
        if failures is not None:
            self._book("failed_start", failures > 0)

    def _add_shedding(self, series: SeriesByName) -> None:
        site = self._site
        names = site.consumer_names
        nothing_kw = np.zeros(len(series["meter.p_kw"]))
        shed_kw = np.nan_to_num([series.get(f"{name}.unserved_kw", nothing_kw) for name in names])
        cost = np.nan_to_num(site.unserved_cost_per_kwh) @ shed_kw[:-1] * site.time.step_h
        total_kw = shed_kw.sum(axis=0)
        self._book("shedding", total_kw > _NEGLIGIBLE_KW, total_kw, cost=cost)


def _total(series: SeriesByName, *names: str) -> Floats | None:
    """The sum of those that the site has, or None if it has none."""
    found = [series[name] for name in names if name in series]
    return np.nansum(found, axis=0, dtype=float) if found else None
