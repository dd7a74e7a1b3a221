"""Gridloom as the plant: the devices that clients see, and what their commands do to a step."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gridloom.control.base import Setpoints
from gridloom.control.link import CommandLink
from gridloom.core.events import LinkFault
from gridloom.core.signals import at_start
from gridloom.devices.battery.model import inverter_kw
from gridloom.devices.battery.policy import MIN_KW, no_policy, power_range_kw
from gridloom.devices.fleet import share
from gridloom.errors import InputError
from gridloom.hil.modbus.controls import ILLEGAL_FUNCTION, NO_SUCH_UNIT, Command, RefusalError
from gridloom.hil.modbus.units import InverterUnit, LatestValues, Unit, units_of
from gridloom.scenario.loading import Scenario

_MAX_UNITS = 247


@dataclass(frozen=True)
class Serving:
    host: str = "127.0.0.1"
    port: int = 5020
    read_only: bool = False
    revert_after_s: int = 60
    wait: bool = False
    """The clock starts with a client's first command."""


class ServedPlant:
    """The server's thread reads and writes, and the world's thread does the rest."""

    def __init__(self, scenario: Scenario, serving: Serving, now_s: Callable[[], float]) -> None:
        self._site = scenario.site
        self._read_only = serving.read_only
        self.units = units_of(scenario, serving.revert_after_s, now_s)
        if len(self.units) > _MAX_UNITS:
            raise InputError(
                f"Modbus has {_MAX_UNITS} unit ids, and the batteries, PV units and meter "
                f"need {len(self.units)}"
            )
        self._inverters = [unit for unit in self.units if isinstance(unit, InverterUnit)]
        self._lock = threading.Lock()
        self._readings: LatestValues = {}
        self.commands: dict[str, Command] = {}
        """Those of the present step, by device."""
        self._link = CommandLink(self._site) if self._site.has_events(LinkFault) else None
        self._under_way: list[tuple[int, dict[str, Command]]] = []
        self.commanded = threading.Event()
        self.show(at_start(self._site))

    @property
    def reversions(self) -> int:
        return sum(unit.controls.reversions for unit in self._inverters)

    def read(self, unit: int, address: int, count: int) -> list[int]:
        with self._lock:
            return self._unit(unit).read(address, count)

    def write(self, unit: int, address: int, words: list[int]) -> None:
        with self._lock:
            device = self._unit(unit)
            if self._read_only:
                raise RefusalError(ILLEGAL_FUNCTION)
            device.write(address, words)
            if device.controls is not None and device.controls.command() != Command():
                self.commanded.set()

    def show(self, readings: LatestValues, counted: bool = False) -> None:
        """All devices change at once. A step that is `counted` adds to their energy."""
        with self._lock:
            self._readings = {**self._readings, **readings}
            for unit in self.units:
                if counted:
                    unit.count(self._readings)
                unit.show(self._readings)

    def state(self) -> dict[str, Any]:
        """Without the commands: a device that restarts has none."""
        return {"energy_wh": [list(unit.energy_wh) for unit in self.units]}

    def restore(self, state: dict[str, Any]) -> None:
        for unit, energy_wh in zip(self.units, state["energy_wh"], strict=True):
            unit.energy_wh = energy_wh

    def override(self, setpoints: Setpoints, step: int) -> None:
        """Put the clients' commands into the setpoints of one step."""
        with self._lock:
            written = {unit.name: unit.controls.command() for unit in self._inverters}
        self.commands = written if self._link is None else self._carried(self._link, written, step)
        site, power_kw = self._site, setpoints.power_kw[:, 0]
        batteries_bound = False
        for unit in self._inverters:
            p_kw, limit_kw, q_kvar = self.commands[unit.name]
            if p_kw is not None:
                power_kw[unit.row] = p_kw
            if limit_kw is not None:
                power_kw[unit.row] = min(power_kw[unit.row], limit_kw)
            if q_kvar is not None:
                setpoints.q_kvar[list(site.inverter_kva).index(unit.row)] = q_kvar
            if unit.kind == "battery":
                limited = limit_kw is not None and limit_kw < unit.rating_kw
                batteries_bound |= p_kw is not None or limited
                if setpoints.policy is not None:
                    policy = setpoints.policy[:, unit.row - site.rows.batteries.start, 0]
                    if p_kw is not None:
                        policy[:] = np.nan
                    elif limit_kw is not None:
                        policy[MIN_KW:] = np.minimum(policy[MIN_KW:], limit_kw)
        if batteries_bound:
            self._hold_meter_with_the_rest(setpoints)

    def _carried(
        self, link: CommandLink, written: dict[str, Command], step: int
    ) -> dict[str, Command]:
        if (arrives := link.arrival(step)) is not None:
            self._under_way.append((arrives, written))
        arrived = [at for at, (due, _) in enumerate(self._under_way) if due <= step]
        del self._under_way[: max(arrived, default=0)]
        return self._under_way[0][1] if arrived else dict.fromkeys(written, Command())

    def _hold_meter_with_the_rest(self, setpoints: Setpoints) -> None:
        """The meter's bounds would move every battery, so they turn into setpoints for those that
        are free, from the last step's readings."""
        site, readings = self._site, self._readings
        setpoint_kw = setpoints.power_kw[site.rows.batteries, 0]
        policy = no_policy(len(site.batteries), 1) if setpoints.policy is None else setpoints.policy
        without_kw, ranges_kw = readings["meter.p_kw"], []
        for row, battery in enumerate(site.batteries):
            without_kw += inverter_kw(battery, readings)
            p_kw, limit_kw, _ = self.commands[battery.name]
            soc = readings[f"{battery.name}.soc"]
            intake_kw = battery.charge_kw
            if battery.pv_charging_only:
                output_kw = [readings[f"{renewable.name}.p_kw"] for renewable in site.renewables]
                intake_kw = min(intake_kw, float(site.pv_shares[row] @ output_kw))
            p_min_kw = -intake_kw * (soc < battery.soc_max - 1e-9)
            p_max_kw = battery.discharge_kw * (soc > battery.soc_floor + 1e-9)
            p_max_kw = p_max_kw if limit_kw is None else min(p_max_kw, limit_kw)
            low_kw = high_kw = min(max(float(setpoint_kw[row]), p_min_kw), p_max_kw)
            if not np.isnan(policy[0, row, 0]):
                own, whole_kw = policy[:, row, 0].tolist(), battery.capacity_kwh / site.time.step_h
                low_kw, high_kw = power_range_kw(own, soc, whole_kw, whole_kw, p_min_kw, p_max_kw)
            room_kw = (low_kw, high_kw) if p_kw is not None else (p_min_kw, p_max_kw)
            ranges_kw.append((min(max(0.0, low_kw), high_kw), low_kw, high_kw, *room_kw))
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

    def _unit(self, number: int) -> Unit:
        if not 1 <= number <= len(self.units):
            raise RefusalError(NO_SUCH_UNIT)
        return self.units[number - 1]
