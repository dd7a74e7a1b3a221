"""PV and wind units, stepped for a whole population of schedules at once."""

from gridloom.control.dispatch.window import Window
from gridloom.control.population.fleets import BatchFleet
from gridloom.core.arrays import Floats, clip
from gridloom.devices.base import by_device


class BatchRenewables(BatchFleet):
    def __init__(self, window: Window, setpoint_kw: Floats) -> None:
        self._available_kw = window.forecast.available_kw
        self._firm_kw = self._available_kw * by_device(window.site.renewables, "must_run")
        self.p_kw = clip(setpoint_kw, self._firm_kw[:, None], self._available_kw[:, None])

    def open(self, step: int) -> None:
        self.kw = self.p_kw[..., step]
        self.p_min_kw, self.p_max_kw = self._firm_kw[:, [step]], self._available_kw[:, [step]]

    def close(self, step: int) -> None:
        self.p_kw[..., step] = self.kw
