"""How a fleet of flexible devices follows its setpoints within the site's bounds.

As in every fleet's `Response`, powers here are injections, so drawing is negative.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.base import Readings
from gridloom.devices.fleet import (
    Bounds,
    PowerRanges,
    Response,
    device_bounds,
    each_step,
    share,
    within,
)
from gridloom.devices.flexible import FlexibleDevice, Limits

_ROUNDING_KW = 1e-5


class FlexibleOperation(NamedTuple):
    """The arrays are device by step."""

    draw_kw: Floats
    """Before shedding."""
    missed_kw: Floats
    deferred_kw: Floats
    """How much less it draws than its setpoint asks."""
    states: list[list[Readings]]
    """Step by device."""
    response: Response


def operate(
    devices: Sequence[FlexibleDevice],
    states: Sequence[Readings],
    first_step: int,
    setpoint_kw: Floats,
    step_h: float,
    bounds: Bounds | None = None,
    marks_kwh: Floats | None = None,
    shed_share: Floats | float = 0.0,
) -> FlexibleOperation:
    """Draw the setpoints (device by step), as far as each device's limits and the bounds allow.

    `marks_kwh` has two marks for what each may still owe after each step. Above the first it
    catches up, as far as there is room. The second is all that will fit under the bounds later.
    """
    steps, allowed_kw = setpoint_kw.shape[1], device_bounds(bounds)
    runs = [device.begin(state, step_h) for device, state in zip(devices, states, strict=True)]
    marks_kw = [] if marks_kwh is None else (marks_kwh.transpose(2, 0, 1) / step_h).tolist()
    rooms_kw = (
        [math.inf] * steps if bounds is None or bounds.room_kw is None else bounds.room_kw.tolist()
    )
    asked_kw, shed = (
        setpoint_kw.T.tolist(),
        np.broadcast_to(shed_share, setpoint_kw.shape).T.tolist(),
    )
    record, after = list[float](), []
    for at, (min_kw, max_kw, urgent_kw) in enumerate(each_step(bounds, steps)):
        step = first_step + at
        limits = [run.limits(step, kw) for run, kw in zip(runs, asked_kw[at], strict=True)]
        p_min_kw, p_max_kw = [-each.max_kw for each in limits], [-each.min_kw for each in limits]
        free_kw = managed_kw = list(map(_followed_kw, asked_kw[at], limits))
        if marks_kw:
            steps_left = [device.steps_left.item(step) for device in devices]
            managed_kw = _managed_kw(free_kw, limits, rooms_kw[at], steps_left, *marks_kw[at])
        shared_kw = share(managed_kw, p_min_kw, p_max_kw, min_kw, max_kw)
        p_kw = wanted_kw = _runnable_kw(shared_kw, limits)
        if at in allowed_kw:
            p_kw = within(p_kw, p_min_kw, p_max_kw, allowed_kw[at], urgent_kw, max_kw)
            p_kw = _runnable_kw(p_kw, limits)
        moves = zip(runs, p_kw, shed[at], strict=True)
        after.append([run.advance(step, -kw, max(-kw, 0.0) * cut) for run, kw, cut in moves])
        record += (*p_kw, *wanted_kw, *shared_kw, *free_kw, *p_min_kw, *p_max_kw, *managed_kw)
        record += [run.missed_kw for run in runs]
    table = np.array(record).reshape(steps, -1, len(devices)).transpose(1, 2, 0)
    drawn, wanted, shared, free, low, high, managed, missed = table
    response = Response(*(each.sum(axis=0) for each in (shared, free, low, high, high)))._replace(
        ranges=PowerRanges(drawn, wanted, low, high, high),
        shift_kw=(drawn - shared).sum(axis=0),
        managed_kw=managed.sum(axis=0),
    )
    return FlexibleOperation(-drawn, missed, np.maximum(drawn - free, 0.0), after, response)


def _followed_kw(setpoint_kw: float, limits: Limits) -> float:
    if 0 < setpoint_kw < limits.min_running_kw - _ROUNDING_KW:
        setpoint_kw = 0.0
    return -min(max(setpoint_kw, limits.min_kw), limits.max_kw)


def _managed_kw(
    free_kw: list[float],
    limits: Sequence[Limits],
    room_kw: float,
    steps_left: list[int],
    aims_kw: list[float],
    fits_kw: list[float],
) -> list[float]:
    """One step's powers after catching up and throttling. Energies are in kW for one step."""
    rows, owed_kw = range(len(free_kw)), [each.owed_kw for each in limits]
    p_min_kw, p_max_kw = [-each.max_kw for each in limits], [-each.min_kw for each in limits]
    eager_kw = [max(min(free_kw[row], aims_kw[row] - owed_kw[row]), p_min_kw[row]) for row in rows]
    p_kw = share(eager_kw, p_min_kw, free_kw, -room_kw, math.inf)
    p_kw = share(p_kw, p_min_kw, p_max_kw, -room_kw, math.inf)
    # What will not fit breaks the bound evenly over the steps left, and not all in the last one.
    over_kw = [max(owed_kw[row] + p_kw[row] - fits_kw[row], 0.0) for row in rows]
    return [max(p_kw[row] - over_kw[row] / max(steps_left[row], 1), p_min_kw[row]) for row in rows]


def _runnable_kw(p_kw: list[float], limits: Sequence[Limits]) -> list[float]:
    """Devices that are left less than they can run on pool that power.

    Those of them that owe most get it, and what is too little for any goes to those that run.
    """
    low = [
        row for row, kw in enumerate(p_kw) if 0 < -kw < limits[row].min_running_kw - _ROUNDING_KW
    ]
    if not low:
        return p_kw
    p_kw, pool_kw = p_kw.copy(), -sum(p_kw[row] for row in low)
    for row in low:
        p_kw[row] = 0.0
    for row in sorted(range(len(p_kw)), key=lambda row: (row not in low, -limits[row].owed_kw)):
        if p_kw[row] < 0 or (row in low and pool_kw >= limits[row].min_running_kw - _ROUNDING_KW):
            taken_kw = min(pool_kw, limits[row].max_kw + p_kw[row])
            p_kw[row], pool_kw = p_kw[row] - taken_kw, pool_kw - taken_kw
    return p_kw
