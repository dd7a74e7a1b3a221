"""Batteries' cooling as demand. It depends on the plan, so the two are found in turn."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np

from gridloom.control.dispatch import outlook
from gridloom.control.dispatch.window import Window
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.devices.battery.ageing.model import Damage
from gridloom.devices.battery.pack.heat import module_temperatures_c
from gridloom.devices.battery.pack.model import PackState
from gridloom.devices.battery.pack.operation import PackRun
from gridloom.errors import INEXACT

T = TypeVar("T")

UNSETTLED = f"{INEXACT}its cooling had not settled"
_MAX_ROUNDS = 8
_TOLERANCE = 1e-6  # of a battery's rated power


def with_cooling(
    window: Window,
    solve: Callable[[Window], tuple[T, Floats | None]],
    max_rounds: int = _MAX_ROUNDS,
) -> tuple[T, bool]:
    """Solve until a plan causes the cooling that it allowed for, and say whether it does.

    `solve` returns its result with the batteries' power by step, or with None if it has failed.
    """
    batteries = window.site.batteries
    if not any(battery.is_cooled for battery in batteries):
        return solve(window)[0], True
    tolerance_kw = _TOLERANCE * by_device(batteries, "power_kw") + 1e-9
    cooling_kw = _cooling_kw(window, np.zeros((len(batteries), window.steps)))
    for _ in range(max_rounds):
        forecast = replace(window.forecast, cooling_kw=cooling_kw)
        result, p_kw = solve(Window(window.structure, window.measured, forecast))
        if p_kw is None:
            return result, True
        before_kw, cooling_kw = cooling_kw, _cooling_kw(window, p_kw)
        if (np.abs(cooling_kw - before_kw) <= tolerance_kw).all():
            return result, True
    return result, False


def _cooling_kw(window: Window, p_kw: Floats) -> Floats:
    """Battery by step: what the plant's own model of each pack draws along these powers."""
    site, measured, cooling_kw = window.site, window.measured, np.zeros_like(p_kw)
    for row, battery in enumerate(site.batteries):
        pack = battery.pack
        if not (pack and pack.heat and pack.heat.cooling) or battery.name in site.dead:
            continue
        cell_c = battery.start.cell_c
        if (mean_c := measured.readings[battery.name].get("end_c")) is not None:
            above_c = pack.heat.cooling.above_c
            cell_c = module_temperatures_c(mean_c, pack.spread.warmer_k, above_c)
        damage = Damage.none(pack.modules)
        damage.calendar[0] = 1 - measured.soh[row]
        start = PackState(np.full(pack.modules, measured.soc[row]), cell_c, damage)
        heat = replace(pack.heat, ambient_c=outlook.ambient_c(window, pack.heat))
        run = PackRun(replace(battery, pack=replace(pack, heat=heat)), start, window.step_h)
        for setpoint_kw in p_kw[row].tolist():
            p_min_kw, _, p_max_kw = run.limits()
            run.move(min(max(setpoint_kw, p_min_kw), p_max_kw))
        cooling_kw[row] = run.trajectory(slice(None)).auxiliary_kw - pack.standby_kw
    return cooling_kw
