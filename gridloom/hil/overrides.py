"""What the clients' commands do to the setpoints of one step."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.core.site import Site
from gridloom.devices.battery.model import Battery, inverter_kw
from gridloom.devices.battery.policy import MIN_KW, no_policy, power_range_kw
from gridloom.devices.fleet import share
from gridloom.devices.generator.model import Generator
from gridloom.devices.inverter import headroom
from gridloom.hil.modbus.controls import Command, Reactive


class Window(NamedTuple):
    """The active powers that the commands leave a device."""

    low_kw: float = -math.inf
    high_kw: float = math.inf

    def nearest(self, p_kw: float) -> float:
        return min(max(p_kw, self.low_kw), self.high_kw)

    def within(self, low_kw: float, high_kw: float) -> "Window":
        """The new bounds win."""
        return Window(*map(Window(low_kw, high_kw).nearest, self))


class Overrides:
    """Where a command depends on a measurement, that is the last step's."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._rows = {device.name: row for row, device in enumerate(site.devices)}
        self._cranked_steps: dict[str, int] = {}

    def apply(
        self, setpoints: Setpoints, commands: Mapping[str, Command], readings: Mapping[str, Any]
    ) -> None:
        """`commands` are by device, and may leave out those that have none."""
        site, power_kw = self._site, setpoints.power_kw[:, 0]
        cranked_steps, self._cranked_steps = self._cranked_steps, {}
        if not commands:
            return
        without_kw = readings["meter.p_kw"] + sum(inverter_kw(b, readings) for b in site.batteries)
        surplus_kw, windows, batteries_bound = max(-without_kw, 0.0), {}, False
        for name, command in commands.items():
            row = self._rows[name]
            device, kva = site.devices[row], site.inverter_kva.get(row, 0.0)
            window = Window() if command.p_kw is None else Window(command.p_kw, command.p_kw)
            if isinstance(device, Battery):
                window = _stored(window, command, device, readings, site.time.step_h)
            window = _limited(window, command, kva)
            if isinstance(device, Battery):
                low_kw, high_kw = window
                batteries_bound |= low_kw > -device.charge_kw or high_kw < device.discharge_kw
                if command.surplus_only:
                    window = window.within(-surplus_kw, math.inf)
                    surplus_kw += min(window.nearest(power_kw[row]), 0.0)
                windows[name] = window
                if setpoints.policy is not None:
                    policy = setpoints.policy[:, row - site.rows.batteries.start, 0]
                    policy[MIN_KW:] = policy[MIN_KW:].clip(*window)
                    if window.low_kw == window.high_kw:
                        policy[:] = np.nan
            elif isinstance(device, Generator):
                setpoints.commitment[:] = np.nan  # an island's policy would choose anew
                if command.p_kw is not None:
                    is_running = bool(readings[f"{name}.running"])
                    runs = self._runs(
                        device, window.high_kw, is_running, cranked_steps.get(name, 0)
                    )
                    setpoints.run[row - site.rows.generators.start] = runs
            power_kw[row] = window.nearest(power_kw[row])
            if kva and (command.reactive or command.disconnected):
                reactive = None if command.disconnected else command.reactive
                q_kvar = _kvar(reactive, kva, window.nearest(readings[f"{name}.p_kw"]))
                setpoints.q_kvar[list(site.inverter_kva).index(row)] = q_kvar
        if batteries_bound:
            _hold_meter_with_the_rest(site, setpoints, windows, readings, without_kw)

    def _runs(self, unit: Generator, p_kw: float, is_running: bool, cranked_steps: int) -> bool:
        """The plant takes a commanded start as begun in time, so its delay passes here."""
        if p_kw <= 0 or is_running:
            return p_kw > 0
        self._cranked_steps[unit.name] = cranked_steps + 1
        return cranked_steps >= unit.in_service().start_delay_steps


def _stored(
    window: Window, command: Command, battery: Battery, readings: Mapping[str, Any], step_h: float
) -> Window:
    """Within the rates and reserves. Refilling a reserve gives way to the rates."""
    soc, soh = readings[f"{battery.name}.soc"], readings[f"{battery.name}.soh"]

    def reaching_kw(goal_soc: float) -> float:
        stored_kw = float((soc - goal_soc) * battery.capacity_kwh * soh / step_h)
        if stored_kw > 0:
            return stored_kw * battery.discharge_efficiency
        return stored_kw / battery.charge_efficiency

    high_kw = math.inf if command.reserve_soc is None else reaching_kw(command.reserve_soc)
    low_kw = -math.inf if command.ceiling_soc is None else reaching_kw(command.ceiling_soc)
    window = window.within(-math.inf, max(high_kw, -battery.charge_kw))
    if command.range_kw is not None:
        window = window.within(*command.range_kw)
    return window.within(min(low_kw, 0.0), max(high_kw, 0.0))


def _limited(window: Window, command: Command, rating_kva: float) -> Window:
    if command.limit_kw is not None:
        window = window.within(-math.inf, command.limit_kw)
    if command.reactive and command.reactive.comes_first:
        room_kw = _headroom(rating_kva, command.reactive.q_kvar)
        window = window.within(-room_kw, room_kw)
    return Window(0.0, 0.0) if command.disconnected else window


def _kvar(reactive: Reactive | None, rating_kva: float, p_kw: float) -> float:
    if reactive is None:
        return 0.0
    if reactive.available_share is not None:
        return reactive.available_share * _headroom(rating_kva, p_kw)
    return reactive.q_kvar if reactive.kvar_per_kw is None else reactive.kvar_per_kw * p_kw


def _headroom(rating_kva: float, used: float) -> float:
    return float(headroom(rating_kva, np.array(used)))


def _hold_meter_with_the_rest(
    site: Site,
    setpoints: Setpoints,
    windows: Mapping[str, Window],
    readings: Mapping[str, Any],
    without_kw: float,
) -> None:
    """The meter's bounds would move every battery as far as it can go, so they turn into setpoints.

    `without_kw` is the last step's meter without the batteries.
    """
    setpoint_kw = setpoints.power_kw[site.rows.batteries, 0]
    policy = no_policy(len(site.batteries), 1) if setpoints.policy is None else setpoints.policy
    ranges_kw = []
    for row, battery in enumerate(site.batteries):
        soc = readings[f"{battery.name}.soc"]
        intake_kw = battery.charge_kw
        if battery.pv_charging_only:
            output_kw = [readings[f"{renewable.name}.p_kw"] for renewable in site.renewables]
            intake_kw = min(intake_kw, float(site.pv_shares[row] @ output_kw))
        room = windows.get(battery.name, Window()).within(
            -intake_kw * (soc < battery.soc_max - 1e-9),
            battery.discharge_kw * (soc > battery.soc_floor + 1e-9),
        )
        low_kw = high_kw = room.nearest(float(setpoint_kw[row]))
        if not np.isnan(policy[0, row, 0]):
            own, whole_kw = policy[:, row, 0].tolist(), battery.capacity_kwh / site.time.step_h
            low_kw, high_kw = power_range_kw(own, soc, whole_kw, whole_kw, *room)
        ranges_kw.append((min(max(0.0, low_kw), high_kw), low_kw, high_kw, *room))
    nearest_zero, low, high, p_min, p_max = map(list, zip(*ranges_kw, strict=True))
    free = share(nearest_zero, low, high, without_kw, without_kw)
    max_kw = setpoints.meter_max_kw[0]
    if setpoints.demand_limit_kw is not None:
        max_kw = setpoints.demand_limit_kw.min(initial=max_kw)
        setpoints.demand_limit_kw[:] = np.inf
    bounds_kw = without_kw - max_kw, without_kw - setpoints.meter_min_kw[0]
    shared_kw = np.array(share(free, p_min, p_max, *bounds_kw))
    moved = shared_kw != free
    setpoint_kw[moved], policy[:, moved] = shared_kw[moved], np.nan
    setpoints.meter_min_kw[:], setpoints.meter_max_kw[:] = -np.inf, np.inf
