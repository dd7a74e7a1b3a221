"""The generators' rules, stepped for a whole population of schedules at once."""

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.control.population.fleets import BatchFleet
from gridloom.core.arrays import Bools, Floats, clip
from gridloom.devices.base import by_device
from gridloom.devices.generator.dispatch.units import has_tank, is_committed, is_ready, is_switched

_RUNNING_KW = 1e-7  # a schedule stops a generator at 0, so one that idles gets this


_ROUNDING_KW = 1e-5


class BatchGenerators(BatchFleet):
    """A setpoint of 0 or less asks a generator to stop."""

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
