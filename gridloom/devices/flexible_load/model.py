"""Loads that need an amount of energy within a recurring window, such as vehicles or a pump."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Bools, Floats, Ints
from gridloom.core.timegrid import DAY_S, TimeGrid, weekday
from gridloom.devices.fleet import (
    Bounds,
    PowerRanges,
    Response,
    device_bounds,
    each_step,
    share,
    within,
)


@dataclass(frozen=True)
class FlexibleLoad:
    name: str
    bus: int
    max_kw: float
    kvar_per_kw: float
    due_kwh: Floats
    """The energy of each window, at its first step."""
    steps_left: Ints
    """In the present window, this step included. It is 0 outside the windows."""
    lost_load_cost_per_kwh: float | None = None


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


class Operation(NamedTuple):
    """The arrays are load by step."""

    draw_kw: Floats
    missed_kw: Floats
    """What a window that a clock change has shortened leaves undelivered, in its last step."""
    remaining_kwh: Floats
    response: Response
    deferred_kw: Floats
    """How much less it draws than its setpoint asks."""


def operate(
    loads: Sequence[FlexibleLoad],
    remaining_kwh: Sequence[float],
    block: slice,
    setpoint_kw: Floats,
    step_h: float,
    bounds: Bounds | None = None,
    owed_kwh: Floats | None = None,
) -> Operation:
    """Draw the setpoints (load by step), but never so little that a window's energy is missed.

    `owed_kwh` has two marks for what each load may still owe after each step. Above the first it
    catches up, as far as there is room. The second is all that will fit under the bounds later.
    """
    owed_kw = [energy_kwh / step_h for energy_kwh in remaining_kwh]
    due_kw = (np.array([load.due_kwh[block] for load in loads]).T / step_h).tolist()
    steps_left = np.array([load.steps_left[block] for load in loads]).T.tolist()
    marks_kw = [] if owed_kwh is None else (owed_kwh.transpose(2, 0, 1) / step_h).tolist()
    rooms_kw = [math.inf] * len(due_kw)
    if bounds is not None and bounds.room_kw is not None:
        rooms_kw = bounds.room_kw.tolist()
    allowed_kw = device_bounds(bounds)
    record: list[float] = []
    for step, (min_kw, max_kw, urgent_kw) in enumerate(each_step(bounds, len(due_kw))):
        p_min_kw, p_max_kw, free_kw = [], [], []
        for row, load in enumerate(loads):
            owed_kw[row] += due_kw[step][row]
            may_kw = min(load.max_kw, owed_kw[row])
            must_kw = min(
                max(owed_kw[row] - load.max_kw * (steps_left[step][row] - 1), 0.0), may_kw
            )
            p_min_kw.append(-may_kw)
            p_max_kw.append(-must_kw)
            free_kw.append(-min(max(float(setpoint_kw[row, step]), must_kw), may_kw))
        managed_kw = free_kw
        if marks_kw:
            managed_kw = _managed_kw(
                free_kw,
                p_min_kw,
                p_max_kw,
                rooms_kw[step],
                owed_kw,
                steps_left[step],
                *marks_kw[step],
            )
        p_kw = wanted_kw = share(managed_kw, p_min_kw, p_max_kw, min_kw, max_kw)
        if step in allowed_kw:
            p_kw = within(p_kw, p_min_kw, p_max_kw, allowed_kw[step], urgent_kw, max_kw)
        missed_kw = []
        for row, power_kw in enumerate(p_kw):
            left_kw = max(owed_kw[row] + power_kw, 0.0)
            missed_kw.append(left_kw if steps_left[step][row] <= 1 else 0.0)
            owed_kw[row] = left_kw - missed_kw[row]
        record += (*p_kw, *wanted_kw, *free_kw, *p_min_kw, *p_max_kw, *managed_kw)
        record += (*missed_kw, *owed_kw)
    table = np.array(record).reshape(len(due_kw), -1, len(loads)).transpose(1, 2, 0)
    drawn, wanted, free, least, most, managed, missed, owed = table
    response = Response(*(each.sum(axis=0) for each in (wanted, free, least, most, most)))._replace(
        ranges=PowerRanges(drawn, wanted, least, most, most),
        shift_kw=(drawn - wanted).sum(axis=0),
        managed_kw=managed.sum(axis=0),
    )
    return Operation(-drawn, missed, owed * step_h, response, np.maximum(drawn - free, 0.0))


def _managed_kw(
    free_kw: list[float],
    p_min_kw: list[float],
    p_max_kw: list[float],
    room_kw: float,
    owed_kw: list[float],
    steps_left: list[int],
    aims_kw: list[float],
    fits_kw: list[float],
) -> list[float]:
    """One step's powers, which are negative. Energies are in kW for one step."""
    rows = range(len(free_kw))
    eager_kw = [max(min(free_kw[row], aims_kw[row] - owed_kw[row]), p_min_kw[row]) for row in rows]
    p_kw = share(eager_kw, p_min_kw, free_kw, -room_kw, math.inf)
    p_kw = share(p_kw, p_min_kw, p_max_kw, -room_kw, math.inf)
    # What will not fit breaks the bound evenly over the steps left, and not all in the last one.
    over_kw = [max(owed_kw[row] + p_kw[row] - fits_kw[row], 0.0) for row in rows]
    return [max(p_kw[row] - over_kw[row] / max(steps_left[row], 1), p_min_kw[row]) for row in rows]
