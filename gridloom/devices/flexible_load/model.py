"""Loads that need an amount of energy within a recurring window, such as a pump."""

from dataclasses import dataclass

import numpy as np

from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.timegrid import DAY_S, TimeGrid, weekday
from gridloom.devices.base import Readings
from gridloom.devices.flexible import FlexibleDevice, FlexibleRun, Limits


@dataclass(frozen=True)
class FlexibleLoad(FlexibleDevice):
    """Energy that is shed is lost: the grid only sheds what could no longer be put off."""

    @property
    def group(self) -> str:
        return "flexible loads"

    def begin(self, state: Readings, step_h: float) -> FlexibleRun:
        return _Run(self, state, step_h)


class _Run(FlexibleRun):
    def __init__(self, load: FlexibleLoad, state: Readings, step_h: float) -> None:
        self._load, self._step_h = load, step_h
        self._owed_kw = state["remaining_kwh"] / step_h

    def limits(self, step: int, setpoint_kw: float) -> Limits:
        load = self._load
        self._owed_kw += load.due_kwh.item(step) / self._step_h
        max_kw = min(load.max_kw, self._owed_kw)
        later_kw = load.max_kw * (load.steps_left.item(step) - 1)
        return Limits(min(max(self._owed_kw - later_kw, 0.0), max_kw), max_kw, self._owed_kw)

    def advance(self, step: int, draw_kw: float, shed_kw: float) -> Readings:
        left_kw = max(self._owed_kw - draw_kw, 0.0)
        self.missed_kw = left_kw if self._load.steps_left.item(step) <= 1 else 0.0
        self._owed_kw = left_kw - self.missed_kw
        return {"remaining_kwh": self._owed_kw * self._step_h}


def recurring_windows(
    time: TimeGrid, opens_s: int, length_s: int, weekdays: Bools, energy_kwh: float
) -> tuple[Floats, Ints]:
    """`due_kwh` and `steps_left` for a window that opens at a local time on some weekdays.

    A window that the run's start or end cuts short asks for its share of the energy.
    """
    day, since_opening_s = np.divmod(np.maximum.accumulate(time.wall_s) - opens_s, DAY_S)
    inside = np.flatnonzero((since_opening_s < length_s) & weekdays[weekday(day)])
    _, firsts, lengths = np.unique(day[inside], return_index=True, return_counts=True)
    due_kwh, steps_left = np.zeros(time.steps), np.zeros(time.steps, dtype=np.int64)
    for start, steps in zip(inside[firsts], lengths, strict=True):
        at_an_end = start == 0 or start + steps == time.steps
        covered = min(steps * time.step_s / length_s, 1.0) if at_an_end else 1.0
        due_kwh[start] = energy_kwh * covered
        steps_left[start : start + steps] = np.arange(steps, 0, -1)
    return due_kwh, steps_left
