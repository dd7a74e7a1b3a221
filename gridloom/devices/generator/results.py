"""What the summary says of a generator: its energy, its starts and its fuel."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.core.site import Site
from gridloom.devices.base import SeriesByName
from gridloom.devices.generator.model import Generator, switches
from gridloom.outputs.book import Book


class GeneratorBook(Book):
    def __init__(self, site: Site, devices: Sequence[Generator]) -> None:
        super().__init__(site, devices)
        self._sums: dict[str, dict[str, float]] = {
            unit.name: {"p_kw": 0.0, "running": 0.0, "starts": 0} for unit in devices
        }
        self._ran_before = {unit.name: unit.initial_state.running for unit in devices}

    def add(self, series: SeriesByName) -> None:
        """A run that release 1 began lacks the later series at first, or has NaN in them."""
        for name, sums in self._sums.items():
            running = series[f"{name}.running"]
            starts = switches(running, self._ran_before[name]) > 0
            self._ran_before[name] = bool(running[-1])
            added = {key: float(np.nansum(series[f"{name}.{key}"])) for key in ("p_kw", "running")}
            added["starts"] = int(starts.sum())
            if (auto := series.get(f"{name}.auto_running")) is not None:
                added["auto_starts"] = int(((auto > 0) & starts).sum())
            if (failed := series.get(f"{name}.failed_start")) is not None:
                added["failed_starts"] = int((failed > 0).sum())
            if (used_l := series.get(f"{name}.fuel_used_l")) is not None:
                added["fuel_used_l"] = float(np.nansum(used_l))
            sums |= {key: sums.get(key, 0) + value for key, value in added.items()}
            if np.isfinite(left_l := series.get(f"{name}.fuel_l", [np.nan])[-1]):
                sums["fuel_left_l"] = float(left_l)

    def figures(self) -> dict[str, Any]:
        step_h, generators = self.site.time.step_h, {}
        for name, sums in self._sums.items():
            rest = dict(sums)
            hours = {
                "energy_kwh": step_h * rest.pop("p_kw"),
                "running_h": step_h * rest.pop("running"),
            }
            generators[name] = hours | rest
        return {"generators": generators}

    @staticmethod
    def tables(summary: Mapping[str, Any]) -> dict[str, list[dict[str, Any]]]:
        return {
            "generators": [
                {"generator": name} | each for name, each in summary["generators"].items()
            ]
        }
