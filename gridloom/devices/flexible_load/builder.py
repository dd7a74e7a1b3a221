"""From a flexible load's keys to its model."""

from collections.abc import Iterator

import numpy as np

from gridloom.devices.flexible_load.model import FlexibleLoad, recurring_windows
from gridloom.devices.inverter import kvar_per_kw_at
from gridloom.scenario.context import Context
from gridloom.scenario.fields import clock_span, day_kinds


def build(context: Context) -> Iterator[FlexibleLoad]:
    for name, spec in context.specs("flexible_loads").items():
        place, time = ("flexible_loads", name), context.time
        opens_s, length_s = (60 * minutes for minutes in clock_span(spec.window))
        if (opens_s - time.wall_s[0]) % time.step_s or length_s % time.step_s:
            context.problems.add(
                (*place, "window"), "must begin and end on the boundaries of steps"
            )
        weekdays = np.isin(np.arange(7), day_kinds(list(spec.days)))
        due_kwh, steps_left = recurring_windows(time, opens_s, length_s, weekdays, spec.energy_kwh)
        yield FlexibleLoad(
            name,
            bus=context.bus(place, spec.bus),
            max_kw=spec.max_kw,
            due_kwh=due_kwh,
            steps_left=steps_left,
            kvar_per_kw=kvar_per_kw_at(spec.power_factor),
            lost_load_cost_per_kwh=spec.lost_load_cost_per_kwh,
        )
