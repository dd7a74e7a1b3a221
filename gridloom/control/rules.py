"""Controllers that need no forecast."""

from collections.abc import Mapping

from gridloom.control.base import Controller, Setpoints
from gridloom.core.arrays import Floats
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site


class Schedule(Controller):
    """Given setpoints by device, and the others at rest. A generator stops at a setpoint of 0."""

    bounds_meter = False

    def __init__(self, site: Site, setpoints_kw: Mapping[str, Floats]) -> None:
        self.edges = site.time.day_edges
        self._site = site
        self._setpoints_kw = setpoints_kw

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        site = self._site
        setpoints = Setpoints.at_rest(site, stop - measured.step)
        for device, row in zip(site.devices, setpoints.power_kw, strict=True):
            if device.name in self._setpoints_kw:
                row[:] = self._setpoints_kw[device.name][measured.step : stop]
        setpoints.run[:] = setpoints.power_kw[site.rows.generators] > 0
        return setpoints


class SelfConsumption(Controller):
    """Batteries take any surplus and cover any deficit: they hold the meter at zero.

    With `runs_generators`, and in an outage, all generators run that do not start by themselves.
    """

    bounds_meter = reacts = True

    def __init__(self, site: Site, runs_generators: bool) -> None:
        self.edges = site.time.day_edges
        self._runs_generators = runs_generators
        self._site = site

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        setpoints = Setpoints.at_rest(self._site, stop - measured.step)
        setpoints.meter_min_kw[:] = setpoints.meter_max_kw[:] = 0.0
        if self._runs_generators or measured.faults.outage is not None:
            setpoints.run[[not unit.auto_start for unit in self._site.generators]] = True
        return setpoints
