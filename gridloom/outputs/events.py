"""What the summary says of each episode of the events, and of an island's imbalance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gridloom.core.site import Site

_NEGLIGIBLE_KW = 1e-3


class EventBook:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._episodes = site.events.episodes if site.events else []
        self._unserved_kwh = np.zeros(len(self._episodes))
        self._first_short: dict[int, int] = {}
        self._firm = set(site.firm_names)
        self._steps, self._imbalance_kwh = 0, 0.0

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        first, self._steps = self._steps, self._steps + len(series["meter.p_kw"])
        if "meter.imbalance_kw" in series:
            imbalance_kw = np.nansum(np.abs(series["meter.imbalance_kw"]))
            self._imbalance_kwh += float(imbalance_kw) * self._site.time.step_h
        if not self._episodes:
            return
        all_kw, firm_kw = np.zeros((2, self._steps - first))
        for name in self._site.consumer_names:
            all_kw += (unserved_kw := series.get(f"{name}.unserved_kw", 0.0))
            firm_kw += unserved_kw if name in self._firm else 0.0
        for number, (_, start, stop) in enumerate(self._episodes):
            if start < self._steps and stop > first:
                span = slice(max(start - first, 0), stop - first)
                self._unserved_kwh[number] += all_kw[span].sum() * self._site.time.step_h
                if (short := firm_kw[span] > _NEGLIGIBLE_KW).any():
                    self._first_short.setdefault(number, first + span.start + int(short.argmax()))

    def figures(self) -> dict[str, Any]:
        if self._site.events is None:
            return {"imbalance_kwh": self._imbalance_kwh} if self._site.connection.former else {}
        time, listed = self._site.time, []
        for number, (event, start, stop) in enumerate(self._episodes):
            if start >= (stop := min(stop, self._steps)):
                break
            survived_h = (self._first_short.get(number, stop) - start) * time.step_h
            listed.append(
                {
                    "name": event.name,
                    "type": event.kind,
                    "start": time.label(start),
                    "end": time.label(stop),
                    "duration_h": (stop - start) * time.step_h,
                    "unserved_kwh": float(self._unserved_kwh[number]),
                    "survived_h": survived_h,
                }
            )
        outage_h = self._site.events.outage[: self._steps].sum() * time.step_h
        return {"events": listed, "outage_h": float(outage_h), "imbalance_kwh": self._imbalance_kwh}
