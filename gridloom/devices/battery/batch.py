"""The batteries' rules, stepped for a whole population of schedules at once."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.control.population.fleets import BatchFleet
from gridloom.core.arrays import Floats, clip
from gridloom.core.site import Site
from gridloom.devices.base import by_device
from gridloom.devices.battery.ageing.life import damage_at
from gridloom.devices.battery.ageing.model import age
from gridloom.devices.battery.dispatch.thermal import output_kw


def final_target(site: Site) -> Floats:
    """Each battery's initial charge, brought within its limits."""
    initial, floor, ceiling = (
        by_device(site.batteries, name) for name in ("soc_initial", "soc_floor", "soc_max")
    )
    return clip(initial, floor, ceiling)


class BatteryGoal(NamedTuple):
    """What a study asks of the batteries."""

    final_soc: Floats | None
    """A column with the charge at which each must end."""
    ages: bool = False
    """Whether new cells age through the window, day by day as in the plant."""
    usual_kw: tuple[Floats, Floats] | None = None
    """The range of power, by step, that a corridor may count on. By default the rating."""


class BatchBatteries(BatchFleet):
    """Each battery stays in a corridor of charge, from which it can still serve the later steps."""

    def __init__(
        self,
        window: Window,
        storage: BatteryGoal,
        setpoint_kw: Floats,
        later_kw: tuple[Floats, Floats],
    ) -> None:
        """`later_kw` is the minimum and maximum that the site could take from each battery."""
        self._window, self._storage, self._later_kw = window, storage, later_kw
        batteries = window.site.batteries
        self._floor, self._ceiling = (by_device(batteries, key) for key in ("soc_floor", "soc_max"))
        self._output_kw = output_kw(window)
        self._intake_kw = np.broadcast_to(window.intake_kw, (len(batteries), window.steps))
        self.p_kw, self.soc, self.health = setpoint_kw.copy(), *np.empty((2, *setpoint_kw.shape))
        self._level = np.repeat(window.measured.soc[:, None], setpoint_kw.shape[1], axis=1)
        self.soh = np.repeat(window.measured.soh[:, None], setpoint_kw.shape[1], axis=1)
        self._day_ends = set(window.site.time.day_edges.tolist()) if storage.ages else set()
        self._damage = [
            damage_at(each.ageing, each.soh_initial, setpoint_kw.shape[1])
            for each in batteries
            if self._day_ends
        ]
        self._begin_day(0)

    def _begin_day(self, step: int) -> None:
        batteries, final_soc = self._window.site.batteries, self._storage.final_soc
        self._day_start, self._day_level = step, self._level
        self.health[..., step:] = self.soh[..., None]
        full_kw = by_device(batteries, "capacity_kwh") * self.soh / self._window.step_h
        self._empty_kw = full_kw * by_device(batteries, "discharge_efficiency")
        self._fill_kw = full_kw / by_device(batteries, "charge_efficiency")

        def edge(power_kw: Floats, limit: Floats, tightest: np.ufunc) -> Floats:
            scale_kw = np.where(power_kw > 0, self._empty_kw[..., None], self._fill_kw[..., None])
            drained = np.cumsum(power_kw / scale_kw, axis=-1)
            bound = drained + limit[..., None]
            if final_soc is not None:
                bound[..., -1] = drained[..., -1] + final_soc
            return tightest.accumulate(bound[..., ::-1], axis=-1)[..., ::-1] - drained

        p_min_kw, p_max_kw = self._later_kw
        resting = np.minimum(self._floor, self._level) * self._window.floor_kept[:, -1:]
        self._lowest = edge(p_min_kw, resting, np.maximum)
        self._highest = edge(p_max_kw, np.maximum(self._ceiling, self._level), np.minimum)

    def _power_to(self, soc: Floats) -> Floats:
        drop = self._level - soc
        return drop * np.where(drop > 0, self._empty_kw, self._fill_kw)

    def open(self, step: int) -> None:
        level = self._level
        down_kw = clip(
            (level - self._ceiling) * self._fill_kw, -self._intake_kw[:, step, None], 0.0
        )
        up_kw = clip((level - self._floor) * self._empty_kw, 0.0, self._output_kw[:, step, None])
        self.p_max_kw = clip(self._power_to(self._lowest[..., step]), down_kw, up_kw)
        self.p_min_kw = clip(self._power_to(self._highest[..., step]), down_kw, self.p_max_kw)
        self.kw = clip(self.p_kw[..., step], self.p_min_kw, self.p_max_kw)

    def close(self, step: int) -> None:
        self._level = self._level - self.kw / np.where(self.kw > 0, self._empty_kw, self._fill_kw)
        self.p_kw[..., step], self.soc[..., step] = self.kw, self._level
        self._level = self._level * self._window.kept
        if step + 1 in self._day_ends:
            self._age(step + 1)
            self._begin_day(step + 1)

    def _age(self, stop: int) -> None:
        traces = np.dstack([self._day_level, self.soc[..., self._day_start : stop]])
        for row, battery in enumerate(self._window.site.batteries):
            if battery.ageing is not None:
                conditions = traces[row], self._window.step_h, battery.temperature_c
                self._damage[row] = age(battery.ageing, self._damage[row], *conditions)
                self.soh[row] = self._damage[row].soh
