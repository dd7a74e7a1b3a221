"""Loads that need an amount of energy within a recurring window, such as vehicles or a pump."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridloom.models.arrays import Bools, Floats, Ints
from gridloom.models.fleet import Bounds, Response, each_step, share
from gridloom.models.timegrid import DAY_S, TimeGrid, weekday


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
    """The first three are load by step."""

    draw_kw: Floats
    missed_kw: Floats
    """What a window that a clock change has shortened leaves undelivered, in its last step."""
    remaining_kwh: Floats
    response: Response


def operate(
    loads: Sequence[FlexibleLoad],
    remaining_kwh: Sequence[float],
    block: slice,
    setpoint_kw: Floats,
    step_h: float,
    bounds: Bounds | None = None,
) -> Operation:
    """Draw the setpoints (load by step), but never so little that a window's energy is missed."""
    owed_kw = [energy_kwh / step_h for energy_kwh in remaining_kwh]
    due_kw = (np.array([load.due_kwh[block] for load in loads]).T / step_h).tolist()
    steps_left = np.array([load.steps_left[block] for load in loads]).T.tolist()
    history, responses = [], []
    for step, (min_kw, max_kw, _) in enumerate(each_step(bounds, len(due_kw))):
        least_kw, most_kw, free_kw = [], [], []
        for row, load in enumerate(loads):
            owed_kw[row] += due_kw[step][row]
            may_kw = min(load.max_kw, owed_kw[row])
            must_kw = min(
                max(owed_kw[row] - load.max_kw * (steps_left[step][row] - 1), 0.0), may_kw
            )
            least_kw.append(-may_kw)
            most_kw.append(-must_kw)
            free_kw.append(-min(max(float(setpoint_kw[row, step]), must_kw), may_kw))
        p_kw = share(free_kw, least_kw, most_kw, min_kw, max_kw)
        responses.append((sum(p_kw), sum(free_kw), sum(least_kw), sum(most_kw), sum(most_kw)))
        rows = []
        for row, power_kw in enumerate(p_kw):
            left_kw = max(owed_kw[row] + power_kw, 0.0)
            missed_kw = left_kw if steps_left[step][row] <= 1 else 0.0
            owed_kw[row] = left_kw - missed_kw
            rows.append((-power_kw, missed_kw, owed_kw[row] * step_h))
        history.append(rows)
    draw_kw, undelivered_kw, owed_kwh = np.array(history).T
    return Operation(draw_kw, undelivered_kw, owed_kwh, Response(*np.array(responses).T))
