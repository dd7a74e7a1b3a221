"""The rules of `models.battery` and `models.generator`, stepped for a whole population.

After `open`, a fleet has its power `kw` in that step and the range that a correction may use.
"""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.window import Window, by_device
from gridloom.core.arrays import Bools, Floats
from gridloom.core.site import Site
from gridloom.devices.battery.ageing.model import Damage, age
from gridloom.devices.generator.dispatch.units import has_tank, is_committed, is_ready, is_switched

_RUNNING_KW = 1e-7  # a schedule stops a generator at 0, so one that idles gets this
_ROUNDING_KW = 1e-5


def clip(values: Floats, low: Floats | float, high: Floats | float) -> Floats:
    return np.minimum(np.maximum(values, low), high)


class BatchFleet:
    """Arrays of one step are device by candidate."""

    kw: Floats
    p_min_kw: Floats
    p_max_kw: Floats

    def shift(self, wanted_kw: Floats, members: Bools | bool = True) -> Floats:
        """Add to the total, each member in proportion to its room. Returns what was added."""
        limit_kw = np.where(wanted_kw > 0, self.p_max_kw, self.p_min_kw)
        room_kw = (limit_kw - self.kw) * members
        total_kw = room_kw.sum(axis=0)
        used = clip(wanted_kw / np.where(total_kw == 0, np.inf, total_kw), 0.0, 1.0)
        self.kw = self.kw + used * room_kw
        return used * total_kw


class Plants(BatchFleet):
    def __init__(self, window: Window, setpoint_kw: Floats) -> None:
        self._available_kw = window.forecast.available_kw
        self._firm_kw = self._available_kw * by_device(window.site.renewables, "must_run")
        self.p_kw = clip(setpoint_kw, self._firm_kw[:, None], self._available_kw[:, None])

    def open(self, step: int) -> None:
        self.kw = self.p_kw[..., step]
        self.p_min_kw, self.p_max_kw = self._firm_kw[:, [step]], self._available_kw[:, [step]]

    def close(self, step: int) -> None:
        self.p_kw[..., step] = self.kw


class Generators(BatchFleet):
    """A wish of 0 or less asks a unit to stop."""

    def __init__(self, window: Window, rows: list[int], setpoint_kw: Floats) -> None:
        units = [window.site.generators[row] for row in rows]
        states = [window.measured.generators[row] for row in rows]
        self._min_kw, self._max_kw, self._ramp_kw, self._switching_kw, self._up, self._down = (
            by_device(units, name)
            for name in (
                *("min_kw", "max_kw", "ramp_kw_per_step", "switching_kw"),
                *("min_up_steps", "min_down_steps"),
            )
        )
        self._committed = np.array([is_committed(unit) for unit in units], dtype=bool)[:, None]
        switched = np.array([is_switched(unit) for unit in units], dtype=bool)[:, None]
        self._runs = (by_device(states, "running") > 0) | ~switched
        self._ready, self._first_step = is_ready(window, window.steps)[rows], window.span.start
        self._tanks = {
            row: each.fuel for row, each in enumerate(units) if each.fuel and has_tank(each)
        }
        self._fuel_l = np.repeat(by_device(states, "fuel_l"), setpoint_kw.shape[1], axis=1)
        self._fuelled_kw = np.full(self._fuel_l.shape, np.inf)
        self._held, self.kw = by_device(states, "held_steps"), by_device(states, "p_kw")
        self.p_kw, self.running = setpoint_kw.copy(), np.zeros(setpoint_kw.shape, dtype=bool)

    def open(self, step: int) -> None:
        setpoint_kw, self._before_kw, self._ran = self.p_kw[..., step], self.kw, self._runs
        may_stop = self._committed & (self._held >= self._up)
        may_stop = may_stop & (self._before_kw <= self._switching_kw + _ROUNDING_KW)
        able = self._ready[:, [step]] & self._has_fuel(step)
        self._may_start = able & ~self._ran & ((self._held >= self._down) | ~self._committed)
        wanted = (setpoint_kw > 0) | ~self._committed
        self._runs = np.where(self._ran, able & (wanted | ~may_stop), wanted & self._may_start)
        self._enter_range(setpoint_kw)

    def _has_fuel(self, step: int) -> Bools | bool:
        """After this step's deliveries."""
        if not self._tanks:
            return True
        for row, fuel in self._tanks.items():
            level_l = self._fuel_l[row] + fuel.delivered_l[self._first_step + step]
            self._fuel_l[row] = level_l = np.minimum(level_l, fuel.tank_l)
            self._fuelled_kw[row] = (level_l / fuel.step_h - fuel.l_per_h) / fuel.l_per_kwh
        return self._fuelled_kw >= np.maximum(self._min_kw - _ROUNDING_KW, _ROUNDING_KW)

    def start_for(self, short_kw: Floats) -> None:
        """Start units, in their order, while the candidate is short of power."""
        for row, starts in enumerate(self._may_start & ~self._runs):
            starts = starts & (short_kw > 0)
            self._runs[row] |= starts
            short_kw = short_kw - starts * self._switching_kw[row]
        self._enter_range(self.kw)

    def _enter_range(self, setpoint_kw: Floats) -> None:
        # fmax and fmin pass over the NaN of a first step that has no ramp.
        p_min_kw = np.fmax(self._min_kw, self._before_kw - self._ramp_kw)
        p_max_kw = np.fmin(self._max_kw, self._before_kw + self._ramp_kw)
        self.p_min_kw = self._runs * np.maximum(p_min_kw, _RUNNING_KW * self._committed)
        self.p_max_kw = self._runs * np.where(self._ran, p_max_kw, self._switching_kw)
        if self._tanks:
            self.p_max_kw = np.minimum(self.p_max_kw, np.maximum(self._fuelled_kw, 0.0))
            self.p_min_kw = np.minimum(self.p_min_kw, self.p_max_kw)
        self.kw = clip(setpoint_kw, self.p_min_kw, self.p_max_kw)

    def close(self, step: int) -> None:
        self._held = np.where(self._runs == self._ran, self._held + 1, 1)
        self.p_kw[..., step], self.running[..., step] = self.kw, self._runs
        for row, fuel in self._tanks.items():
            used_l = (fuel.l_per_h * self._runs[row] + fuel.l_per_kwh * self.kw[row]) * fuel.step_h
            self._fuel_l[row] = np.maximum(self._fuel_l[row] - used_l, 0.0)


def final_target(site: Site) -> Floats:
    """Each battery's initial charge, brought within its limits."""
    initial, floor, ceiling = (
        by_device(site.batteries, name) for name in ("soc_initial", "soc_floor", "soc_max")
    )
    return clip(initial, floor, ceiling)


class Storage(NamedTuple):
    """What a study asks of the batteries."""

    final_soc: Floats | None
    """A column with the charge at which each must end."""
    ages: bool = False
    """Whether new cells age through the window, day by day as in the plant."""
    usual_kw: tuple[Floats, Floats] | None = None
    """The range of power, by step, that a corridor may count on. By default the rating."""


class Batteries(BatchFleet):
    """Each stays in the corridor from which it can still do what the later steps need of it."""

    def __init__(
        self, window: Window, storage: Storage, setpoint_kw: Floats, later_kw: tuple[Floats, Floats]
    ) -> None:
        """`later_kw` is the least and the most that the site could take from each battery."""
        self._window, self._storage, self._later_kw = window, storage, later_kw
        batteries = window.site.batteries
        self._rated_kw, self._floor, self._ceiling = (
            by_device(batteries, name) for name in ("discharge_kw", "soc_floor", "soc_max")
        )
        self._intake_kw = np.broadcast_to(window.intake_kw, (len(batteries), window.steps))
        self.p_kw, self.soc, self.health = setpoint_kw.copy(), *np.empty((2, *setpoint_kw.shape))
        self._level = np.repeat(window.measured.soc[:, None], setpoint_kw.shape[1], axis=1)
        self.soh = np.repeat(window.measured.soh[:, None], setpoint_kw.shape[1], axis=1)
        self._day_ends = set(window.site.time.day_edges.tolist()) if storage.ages else set()
        self._damage: list[Damage] = [Damage.none(setpoint_kw.shape[1])] * len(batteries)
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
        up_kw = clip((level - self._floor) * self._empty_kw, 0.0, self._rated_kw)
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
