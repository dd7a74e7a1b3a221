"""How a fleet of batteries follows its setpoints or its policy, within the site's bounds."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.battery.lag import FleetLag
from gridloom.devices.battery.model import Battery
from gridloom.devices.battery.pack.operation import PackRun
from gridloom.devices.battery.policy import Policies, power_range_kw
from gridloom.devices.budget import BudgetMeter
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


_Powers = list[float]
"""One for each battery. In a loop over steps, floats are ten times as fast as NumPy scalars."""
_Ranges = tuple[_Powers, _Powers, _Powers, _Powers, _Powers, _Powers]
"""The fields of `Response` from `free_kw` to `importing_kw`. The last two need a policy."""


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
    lag: FleetLag | None = None,
    meters: Mapping[int, BudgetMeter] | None = None,
) -> BatteryOperation:
    """Follow setpoints (battery by step) as far as power and charge allow, within `bounds`.

    A policy takes the place of a setpoint. Until `bounds` tell the net demand, the battery moves
    no more than its levels of charge require. `pv_kw` and `captures_all` are for batteries on a
    shared inverter: see `_share_inverters`. `packs` are advanced, by row. `intake_max_kw` limits
    the charging, battery by step. Only power moves a charge that starts outside its limits.
    With a `lag`, which is advanced too, the fleet's total is what it is asked for.
    `meters` are advanced too. Beyond its budget a battery only discharges as it would its backup.
    """
    fleet = FleetRun(batteries, soc, soh, step_h, policies, packs or {}, intake_max_kw)
    if meters:
        fleet.meters, fleet.has_backup = meters, True
    inverters = [
        (row, battery.shared_inverter.limit_kw, pv_kw[row].tolist())
        for row, battery in enumerate(batteries)
        if battery.shared_inverter is not None and pv_kw is not None
    ]
    captured_kw = np.zeros(setpoint_kw.shape)
    net_kw, later_kw, limiter = None, [], None
    if policies and bounds is not None and bounds.demand is not None:
        net_kw, later_kw = bounds.demand.net_kw.tolist(), bounds.demand.later_kw.tolist()
        if (limiter := bounds.demand.limiter) is not None:
            limiter.rewind()
    allowed_kw, redispatched_kw, record = device_bounds(bounds), {}, []
    for step, (setpoints_kw, (min_kw, max_kw, urgent_kw)) in enumerate(
        zip(setpoint_kw.T.tolist(), each_step(bounds, setpoint_kw.shape[1]), strict=True)
    ):
        ranges = fleet.ranges(step, setpoints_kw)
        if inverters:
            _share_inverters(inverters, step, ranges, captures_all, captured_kw)
        free_kw, p_min_kw, p_max_kw, p_backup_kw, exporting_kw, importing_kw = ranges
        # A policy holds the billed demand below its limit.
        if net_kw and limiter and (limited_kw := net_kw[step] - limiter.allowed_kw(step)) > min_kw:
            min_kw = limited_kw if limited_kw < max_kw else max_kw
        p_kw = fleet.powers(ranges, net_kw[step] if net_kw else None, min_kw, max_kw, urgent_kw)
        record += [*p_kw, *free_kw, *p_min_kw, *p_max_kw, *p_backup_kw]
        if lag is not None and (lagged_kw := lag.follow(p_kw, p_min_kw, p_max_kw, p_backup_kw)):
            p_kw = redispatched_kw[step] = lagged_kw
        elif step in allowed_kw:
            p_kw = within(p_kw, p_min_kw, p_backup_kw, allowed_kw[step], urgent_kw, max_kw)
            redispatched_kw[step] = p_kw
        if net_kw and limiter:
            limiter.book(step, net_kw[step] - sum(p_kw) - later_kw[step])
        fleet.move((p_kw - captured_kw[:, step]).tolist() if inverters else p_kw)
        record += [*exporting_kw, *importing_kw, *fleet.soc]
    operation = _operation(record, redispatched_kw, captured_kw)
    return operation._replace(response=lag.told(operation.response)) if lag else operation


class FleetRun:
    """One pass over a block. Each step calls `ranges`, `powers` and `move`."""

    def __init__(
        self,
        batteries: Sequence[Battery],
        soc: Sequence[float],
        soh: Sequence[float],
        step_h: float,
        policies: Policies | None,
        packs: Mapping[int, PackRun],
        intake_max_kw: Floats | None,
    ) -> None:
        self.soc = list(soc)
        self.has_backup = any(battery.has_backup for battery in batteries)
        self.meters: Mapping[int, BudgetMeter] = {}
        self._batteries, self.policies, self._packs = batteries, policies, packs
        self._solar_kw = [] if intake_max_kw is None else intake_max_kw.T.tolist()
        # The last two are the powers that would empty, and fill, the whole capacity in one step.
        self._ratings = [
            (
                *(battery.discharge_kw, battery.charge_kw),
                *(battery.soc_min, battery.soc_floor, battery.soc_max),
                battery.capacity_kwh * health * battery.discharge_efficiency / step_h,
                battery.capacity_kwh * health / battery.charge_efficiency / step_h,
            )
            for battery, health in zip(batteries, soh, strict=True)
        ]

    def ranges(self, step: int, setpoints_kw: _Powers) -> _Ranges:
        """What each battery's rating and charge allow, and what its setpoint or policy asks."""
        p_max_kw: _Powers = []
        free_kw, p_min_kw, exporting_kw, importing_kw = [], [], [], []
        p_backup_kw = [] if self.has_backup else p_max_kw
        for row, rating in enumerate(self._ratings):
            rated_kw, intake_kw, soc_min, soc_floor, soc_max, empty_kw, fill_kw = rating
            if self._solar_kw and self._solar_kw[step][row] < intake_kw:
                intake_kw = self._solar_kw[step][row]
            soc, p_kw = self.soc[row], setpoints_kw[row]
            if self._packs and row in self._packs:
                down_kw, up_kw, deepest_kw = self._packs[row].limits()
            else:
                up_kw, down_kw = (soc - soc_floor) * empty_kw, (soc - soc_max) * fill_kw
                deepest_kw = (soc - soc_min) * empty_kw
            up_kw = rated_kw if up_kw > rated_kw else up_kw if up_kw > 0.0 else 0.0
            down_kw = -intake_kw if down_kw < -intake_kw else down_kw if down_kw < 0.0 else 0.0
            p_max_kw.append(up_kw)
            p_min_kw.append(down_kw)
            if self.has_backup:
                backup_kw = min(max(deepest_kw, 0.0), rated_kw)
                p_backup_kw.append(backup_kw if soc_floor > soc_min else up_kw)
                if row in self.meters:
                    p_max_kw[row] = up_kw = min(up_kw, self.meters[row].max_kw())
            if not self.policies:
                free_kw.append(up_kw if p_kw > up_kw else down_kw if p_kw < down_kw else p_kw)
                continue
            if (policy := self.policies[step][row])[0] >= 0.0:  # and so not NaN
                out_kw, in_kw = power_range_kw(policy, soc, empty_kw, fill_kw, down_kw, up_kw)
                # The margin keeps rounding from counting as a dip into the backup.
                if soc < soc_floor - 1e-6 and (refill_kw := self._batteries[row].backup_refill_kw):
                    in_kw = max(in_kw, -refill_kw)
                p_kw = out_kw if out_kw > 0.0 else in_kw if in_kw < 0.0 else 0.0
            else:
                out_kw = in_kw = p_kw = min(max(p_kw, down_kw), up_kw)
            exporting_kw.append(out_kw)
            importing_kw.append(in_kw)
            free_kw.append(p_kw)
        return free_kw, p_min_kw, p_max_kw, p_backup_kw, exporting_kw, importing_kw

    def powers(
        self, ranges: _Ranges, net_kw: float | None, min_kw: float, max_kw: float, urgent_kw: float
    ) -> _Powers:
        """Within bounds on their total. A policy meets `net_kw`, the meter without the fleet."""
        p_kw, p_min_kw, p_max_kw, p_backup_kw, exporting_kw, importing_kw = ranges
        if net_kw is not None and exporting_kw != importing_kw:
            p_kw = share(p_kw, exporting_kw, importing_kw, net_kw, net_kw)
        if not min_kw <= sum(p_kw) <= max_kw:
            p_kw = share(p_kw, p_min_kw, p_max_kw, min_kw, max_kw)
        return share(p_kw, p_min_kw, p_backup_kw, urgent_kw, np.inf) if self.has_backup else p_kw

    def move(self, p_kw: _Powers) -> None:
        for row in self.meters:
            self.meters[row].add(p_kw[row])
        for row, power_kw in enumerate(p_kw):
            _, _, soc_min, _, soc_max, empty_kw, fill_kw = self._ratings[row]
            if row in self._packs:
                self._packs[row].move(power_kw)
                self.soc[row] = self._packs[row].mean_soc
            # The limits only absorb rounding: the power already respects them.
            elif power_kw > 0.0:
                soc = self.soc[row] - power_kw / empty_kw
                self.soc[row] = soc_min if soc < soc_min else soc
            elif power_kw < 0.0:
                soc = self.soc[row] - power_kw / fill_kw
                self.soc[row] = soc_max if soc > soc_max else soc


def _share_inverters(
    inverters: list[tuple[int, float, list[float]]],
    step: int,
    ranges: _Ranges,
    captures_all: bool,
    captured_kw: Floats,
) -> None:
    """Narrow `ranges` to what PV leaves of each shared inverter, and fill in `captured_kw`.

    `inverters` has each one's battery row, limit and PV power by step. PV power beyond the limit
    never reaches the AC side, so charging with it does not count in the fleet's total. With
    `captures_all` a battery takes all of it that fits, even beyond its setpoint.
    """
    free_kw, p_min_kw, p_max_kw, p_backup_kw, exporting_kw, importing_kw = ranges
    for row, limit_kw, pv_kw in inverters:
        headroom_kw = limit_kw - pv_kw[step]
        clipped_kw, ceiling_kw = max(-headroom_kw, 0.0), max(headroom_kw, 0.0)
        taken_kw = min(clipped_kw, -p_min_kw[row] if captures_all else max(-free_kw[row], 0.0))
        captured_kw[row, step] = taken_kw
        p_max_kw[row] = min(p_max_kw[row], ceiling_kw)
        p_backup_kw[row] = min(p_backup_kw[row], ceiling_kw)
        p_min_kw[row] = max(p_min_kw[row], -limit_kw - pv_kw[step]) + taken_kw
        for p_kw in (free_kw, exporting_kw, importing_kw) if exporting_kw else (free_kw,):
            p_kw[row] = max(min(p_kw[row] + taken_kw, p_max_kw[row]), p_min_kw[row])


def _operation(
    record: list[float], redispatched_kw: dict[int, _Powers], captured_kw: Floats
) -> BatteryOperation:
    """`record` has, for each step, the batteries' powers, their `_Ranges` and their charges."""
    batteries, steps = captured_kw.shape
    table = np.array(record).reshape(steps, -1, batteries).transpose(1, 2, 0)
    delivered_kw = table[0].copy()
    if redispatched_kw:
        delivered_kw[:, list(redispatched_kw)] = np.transpose(list(redispatched_kw.values()))
    response = Response(*table[:-1].sum(axis=1))._replace(
        ranges=PowerRanges(delivered_kw, table[0], *table[2:5]),
        shift_kw=(delivered_kw - table[0]).sum(axis=0) if redispatched_kw else 0.0,
    )
    return BatteryOperation(delivered_kw - captured_kw, table[-1], captured_kw, response)
