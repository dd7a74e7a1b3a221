"""Marks for the flexible devices, by which the plant makes up for what it had to throttle."""

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.dispatch.planner import Dispatch
from gridloom.control.dispatch.window import Window
from gridloom.control.forecasts.scenarios import ErrorScenarios
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device

_HIGH_DEMAND = 0.9  # the quantile of the forecast's error that the loads stay ahead of


def owed_kwh(
    window: Window, dispatch: Dispatch, setpoints: Setpoints, scenarios: ErrorScenarios | None
) -> Floats:
    """The two marks of `flexible_operation.operate`, by device and step.

    The second is the room under the meter's bounds in the rest of the load's window. The first is
    what the plan leaves for then, or less if high demand would take some of that room.
    """
    site, span, loads, step_h = window.site, window.span, window.flexible, window.step_h
    planned_kw, max_kw = setpoints.power_kw[site.rows.flexible], by_device(loads, "max_kw")
    steps_left = np.array([load.steps_left[span] for load in loads])
    ceiling_kw = np.minimum(setpoints.meter_max_kw, site.connection.during(span).import_limit_kw)
    if setpoints.demand_limit_kw is not None:
        ceiling_kw = np.minimum(ceiling_kw, setpoints.demand_limit_kw.min(axis=0))
    open_kw = max_kw * (steps_left > 0)
    shares = open_kw / np.maximum(open_kw.sum(axis=0), 1e-9)
    spare_kw = (ceiling_kw - dispatch.meter_kw).clip(0.0, max_kw.sum())
    error_kw = np.zeros(len(spare_kw))
    if scenarios is not None:
        error_kw = np.quantile(scenarios.net_error_kw, _HIGH_DEMAND, axis=0).clip(0.0)

    def later_kwh(p_kw: Floats) -> Floats:
        """Beyond the plan's end, a window is taken to have its full power."""
        steps, total_kw = np.arange(p_kw.shape[1]), p_kw.clip(0.0, max_kw).cumsum(axis=1)
        last = steps + np.maximum(steps_left - 1, 0)
        known_kw = np.take_along_axis(total_kw, np.minimum(last, steps[-1]), axis=1) - total_kw
        return np.asarray((known_kw + np.maximum(last - steps[-1], 0) * max_kw) * step_h)

    safe_kwh = later_kwh(planned_kw + shares * (spare_kw - error_kw))
    fits_kwh = later_kwh(planned_kw + shares * spare_kw)
    return np.array([np.minimum(later_kwh(planned_kw), safe_kwh), fits_kwh])
