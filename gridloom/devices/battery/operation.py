"""How a fleet of batteries follows its setpoints or its policy, within the site's bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.pack.operation import PackRun
from gridloom.devices.battery.policy import Policies, power_range_kw
from gridloom.devices.fleet import (
    Bounds,
    PowerRanges,
    Response,
    device_bounds,
    each_step,
    share,
    within,
)


class BatteryOperation(NamedTuple):
    """The first three are battery by step, and `soc` is at each step's end."""

    p_kw: Floats
    soc: Floats
    captured_kw: Floats
    """The part of the charging that is PV power beyond a shared inverter's limit."""
    response: Response


def operate(
    batteries: Sequence[Battery],
    soc: Sequence[float],
    soh: Sequence[float],
    setpoint_kw: Floats,
    step_h: float,
    bounds: Bounds | None = None,
    pv_kw: Floats | None = None,
    captures_all: bool = False,
    policies: Policies | None = None,
    packs: Mapping[int, PackRun] | None = None,
    intake_max_kw: Floats | None = None,
) -> BatteryOperation:
    """Follow setpoints (battery by step) as far as power and charge allow, within `bounds`.

    `pv_kw` is the PV power at each battery's shared inverter. What exceeds its limit never reaches
    the AC side, so charging with it does not count in the fleet's total. With `captures_all` a
    battery takes all of it that fits, even beyond its setpoint.

    A policy takes the place of a setpoint. Until `bounds` tell the demand, it does the least that
    its levels ask for.

    `packs` are moved along, by row. `intake_max_kw` limits the charging, battery by step.

    A charge that starts outside its limits is never moved by anything but power.
    """
    steps = setpoint_kw.shape[1]
    # With the powers that would empty, or fill, the whole capacity in one step.
    ratings = [
        (
            battery.discharge_kw,
            battery.soc_floor,
            battery.soc_max,
            battery.capacity_kwh * health * battery.discharge_efficiency / step_h,
            battery.capacity_kwh * health / battery.charge_efficiency / step_h,
            battery.backup_refill_kw,
            battery.charge_kw,
        )
        for battery, health in zip(batteries, soh, strict=True)
    ]
    floors = [battery.soc_min for battery in batteries]
    with_backup = [row for row, battery in enumerate(batteries) if battery.has_backup]
    coupled = [
        (row, battery.shared_inverter.limit_kw, pv_kw[row].tolist())
        for row, battery in enumerate(batteries)
        if battery.shared_inverter is not None and pv_kw is not None
    ]
    captured_kw = np.zeros_like(setpoint_kw)
    levels = list(soc)
    net_kw, later_kw, limiter = None, [], None
    if policies and bounds is not None and bounds.demand is not None:
        net_kw, later_kw = bounds.demand.net_kw.tolist(), bounds.demand.later_kw.tolist()
        if (limiter := bounds.demand.limiter) is not None:
            limiter.rewind()
    packs, backup_kw = packs or {}, {}
    solar_kw = [] if intake_max_kw is None else intake_max_kw.T.tolist()
    allowed_kw, held = device_bounds(bounds), []
    record: list[float] = []
    # Each step depends on the last, and plain floats are ten times as fast as NumPy scalars.
    for step, (wanted_kw, (min_kw, max_kw, urgent_kw)) in enumerate(
        zip(setpoint_kw.T.tolist(), each_step(bounds, steps), strict=True)
    ):
        p_max_kw, p_min_kw, free_kw, exporting_kw, importing_kw = [], [], [], [], []
        for row, rating in enumerate(ratings):
            rated_kw, low, high, empty_kw, fill_kw, refill_kw, intake_kw = rating
            if solar_kw and solar_kw[step][row] < intake_kw:
                intake_kw = solar_kw[step][row]
            level, asked_kw_ = levels[row], wanted_kw[row]
            if packs and row in packs:
                down_kw, up_kw, deepest_kw = packs[row].limits()
            else:
                up_kw, down_kw = (level - low) * empty_kw, (level - high) * fill_kw
                deepest_kw = (level - floors[row]) * empty_kw if with_backup else 0.0
            if with_backup:
                backup_kw[row] = min(max(deepest_kw, 0.0), rated_kw)
            up_kw = rated_kw if up_kw > rated_kw else up_kw if up_kw > 0.0 else 0.0
            down_kw = -intake_kw if down_kw < -intake_kw else down_kw if down_kw < 0.0 else 0.0
            p_max_kw.append(up_kw)
            p_min_kw.append(down_kw)
            if policies:
                if (own := policies[step][row])[0] >= 0.0:  # and so not NaN
                    out_kw, in_kw = power_range_kw(own, level, empty_kw, fill_kw, down_kw, up_kw)
                    if refill_kw and level < low - 1e-6:  # so that rounding decides nothing
                        in_kw = max(in_kw, -refill_kw)
                    asked_kw_ = out_kw if out_kw > 0.0 else in_kw if in_kw < 0.0 else 0.0
                else:
                    out_kw = in_kw = asked_kw_ = min(max(asked_kw_, down_kw), up_kw)
                exporting_kw.append(out_kw)
                importing_kw.append(in_kw)
                free_kw.append(asked_kw_)
                continue
            free_kw.append(
                up_kw if asked_kw_ > up_kw else down_kw if asked_kw_ < down_kw else asked_kw_
            )
        p_backup_kw = p_max_kw.copy() if with_backup else p_max_kw
        for row in with_backup:
            p_backup_kw[row] = backup_kw[row]
        for row, limit_kw, plant_kw in coupled:
            headroom_kw = limit_kw - plant_kw[step]
            excess_kw = max(-headroom_kw, 0.0)
            taken_kw = min(excess_kw, -p_min_kw[row] if captures_all else max(-free_kw[row], 0.0))
            captured_kw[row, step] = taken_kw
            ceiling_kw = max(headroom_kw, 0.0)
            p_max_kw[row], p_backup_kw[row] = (
                min(p_max_kw[row], ceiling_kw),
                min(p_backup_kw[row], ceiling_kw),
            )
            p_min_kw[row] = max(p_min_kw[row], -limit_kw - plant_kw[step]) + taken_kw
            for asked_kw in (free_kw, exporting_kw, importing_kw) if policies else (free_kw,):
                asked_kw[row] = max(min(asked_kw[row] + taken_kw, p_max_kw[row]), p_min_kw[row])

        p_kw = free_kw
        if net_kw:
            if exporting_kw != importing_kw:
                p_kw = share(free_kw, exporting_kw, importing_kw, net_kw[step], net_kw[step])
            if limiter and (limited_kw := net_kw[step] - limiter.allowed_kw(step)) > min_kw:
                min_kw = limited_kw if limited_kw < max_kw else max_kw
        if not min_kw <= sum(p_kw) <= max_kw:
            p_kw = share(p_kw, p_min_kw, p_max_kw, min_kw, max_kw)
        if with_backup:
            p_kw = share(p_kw, p_min_kw, p_backup_kw, urgent_kw, np.inf)
        record += (
            *p_kw,
            *free_kw,
            *p_min_kw,
            *p_max_kw,
            *p_backup_kw,
            *exporting_kw,
            *importing_kw,
        )
        if step in allowed_kw:
            p_kw = within(p_kw, p_min_kw, p_backup_kw, allowed_kw[step], urgent_kw, max_kw)
            held.append(p_kw)
        if net_kw and limiter:
            limiter.book(step, net_kw[step] - sum(p_kw) - later_kw[step])
        if coupled:
            p_kw = (p_kw - captured_kw[:, step]).tolist()

        for row, power_kw in enumerate(p_kw):
            # The bounds only absorb rounding: the power above already respects them.
            if power_kw > 0.0:
                levels[row] = max(levels[row] - power_kw / ratings[row][3], floors[row])
            elif power_kw < 0.0:
                levels[row] = min(levels[row] - power_kw / ratings[row][4], ratings[row][2])
        for row, pack in packs.items():
            pack.move(p_kw[row])
            levels[row] = pack.mean_soc
        record += levels
    by_kind = np.array(record).reshape(steps, -1, len(batteries)).transpose(1, 2, 0)
    delivered_kw = by_kind[0].copy()
    delivered_kw[:, list(allowed_kw)] = np.reshape(held, (-1, len(batteries))).T
    response = Response(*by_kind[:-1].sum(axis=1))._replace(
        ranges=PowerRanges(delivered_kw, by_kind[0], *by_kind[2:5]),
        shift_kw=(delivered_kw - by_kind[0]).sum(axis=0) if held else 0.0,
    )
    return BatteryOperation(delivered_kw - captured_kw, by_kind[-1], captured_kw, response)
