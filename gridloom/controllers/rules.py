"""Controllers that need no forecast."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gridloom.controllers.base import Measurement, Setpoints
from gridloom.models.arrays import Floats
from gridloom.models.site import Site


class Schedule:
    """Given setpoints by device. Other batteries rest, and other plants deliver all they can."""

    bounds_meter = False

    def __init__(self, site: Site, setpoints_kw: Mapping[str, Floats]) -> None:
        self.edges = site.time.day_edges
        self._site = site
        self._setpoints_kw = setpoints_kw

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        site = self._site
        setpoints = Setpoints.at_rest(site, stop - measured.step)
        rows = (*setpoints.battery_kw, *setpoints.renewable_max_kw)
        names = [battery.name for battery in site.batteries] + [
            plant.name for plant in site.renewables
        ]
        for name, row in zip(names, rows, strict=True):
            if name in self._setpoints_kw:
                row[:] = self._setpoints_kw[name][measured.step : stop]
        return setpoints


class SelfConsumption:
    """Batteries take any surplus and cover any deficit: they hold the meter at zero."""

    bounds_meter = True

    def __init__(self, site: Site) -> None:
        self.edges = site.time.day_edges
        self._site = site

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        zero_kw = np.zeros(stop - measured.step)
        at_rest = Setpoints.at_rest(self._site, len(zero_kw))
        return replace(at_rest, meter_min_kw=zero_kw, meter_max_kw=zero_kw)
