"""A site's batteries, PV units, meter and generators as Modbus units."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from gridloom.core.site import Site
from gridloom.devices.battery.model import Battery
from gridloom.devices.generator.model import Generator
from gridloom.hil.modbus import basic_points, der_points
from gridloom.hil.modbus.banks import Bank, SunSpecBank
from gridloom.hil.modbus.basic_controls import BankControls, ImmediateControls, StorageControls
from gridloom.hil.modbus.controls import Command, Timing
from gridloom.hil.modbus.der_controls import CurveControls, SetpointControls
from gridloom.hil.modbus.ratings import Ratings, Source, device_ratings, meter_ratings, nominal_at
from gridloom.hil.modbus.readout import Reading
from gridloom.hil.served_grid import curves_of
from gridloom.scenario.loading import Scenario

LatestValues = Mapping[str, Any]
"""One step of the results, by series."""

_NEGLIGIBLE_KW = 1e-6


class Unit:
    """Its registers are only worked out when a client reads them."""

    bank: Bank
    range_w = -math.inf, math.inf

    def __init__(
        self, site: Site, number: int, name: str, kind: str, bus: int | None, rated: Ratings
    ) -> None:
        self.number, self.name, self.kind, self.rated = number, name, kind, rated
        self.energy_wh = [0.0, 0.0]
        """Delivered into the microgrid, and taken from it."""
        self._step_h = site.time.step_h
        buses = site.network.supplied_buses if site.network else []
        self._bus_column = buses.index(bus) if bus in buses else None
        self._pv_names = [each.name for each in site.renewables if each.kind == "pv"]
        self._shown: tuple[LatestValues, Reading] | None = None

    def read(self, readings: LatestValues, address: int, count: int, inputs: bool) -> list[int]:
        if self._shown is None or self._shown[0] is not readings:
            self._shown = readings, self._reading(readings)
        return self.bank.read(self._shown[1], address, count, inputs)

    def count(self, readings: LatestValues) -> None:
        energy_wh = 1000 * float(readings[f"{self.name}.p_kw"]) * self._step_h
        self.energy_wh[energy_wh < 0] += abs(energy_wh)

    def _reading(self, readings: LatestValues) -> Reading:
        raise NotImplementedError

    def _electrical(self, readings: LatestValues, is_dead: bool) -> Reading:
        vm_pu = 0.0 if is_dead else 1.0
        if not is_dead and self._bus_column is not None and "grid.vm_pu" in readings:
            vm_pu = float(readings["grid.vm_pu"][self._bus_column])
            if math.isnan(vm_pu) and not readings["grid.diverged"]:
                vm_pu = 0.0
        (line_v, hz), (delivered_wh, taken_wh) = self.rated.nominal, self.energy_wh
        p_w = 1000 * float(readings[f"{self.name}.p_kw"])
        q_var = 1000 * float(readings.get(f"{self.name}.q_kvar", 0.0))
        return Reading(
            *(p_w, q_var, line_v * vm_pu, hz * bool(vm_pu), delivered_wh, taken_wh),
            meter_w=1000 * float(readings["meter.p_kw"]),
            pv_w=1000 * sum(float(readings[f"{name}.p_kw"]) for name in self._pv_names),
        )


class SourceUnit(Unit):
    def __init__(self, site: Site, number: int, row: int, rated: Ratings, timing: Timing) -> None:
        self.row, device = row, site.devices[row]
        self._battery = battery = device if isinstance(device, Battery) else None
        kind = "battery" if battery else "generator" if isinstance(device, Generator) else "pv"
        super().__init__(site, number, device.name, kind, device.bus, rated)
        self._former = site.connection.former
        self.range_w = 0.0, rated.w
        if battery is not None:
            self.range_w = -1000 * battery.charge_kw, 1000 * battery.discharge_kw
            if battery.shared_inverter is not None:
                self._pv_names = [site.renewables[battery.shared_inverter.pv_row].name]
        elif kind == "pv":
            self._pv_names = [self.name]
        curves, stores = curves_of(site).get(row, {}), battery is not None

        # Release 1's models come first, and keep their addresses. Earlier controls win.
        self.bank = bank = SunSpecBank(number, self.name, kind)
        bank.add(der_points.measurements(rated), der_points.capacity(rated, battery, list(curves)))
        self.controls = SetpointControls(rated, stores, timing)
        bank.add_controls(self.controls)
        if battery:
            bank.add(der_points.storage(battery))
        bank.add(basic_points.inverter(rated))
        if kind == "generator":
            return
        bank.add(basic_points.nameplate(rated, battery), basic_points.settings(rated))
        bank.add(basic_points.status(rated, stores, "volt_var" in curves))
        bank.add_controls(ImmediateControls(rated, timing))
        if battery:
            model, measure = basic_points.storage(battery)
            bank.add_controls(StorageControls(model, battery, timing), measure)
        bank.add(basic_points.trackers(rated, stores))
        if battery:
            model, measure = basic_points.battery_bank(rated, battery)
            bank.add_controls(BankControls(model, battery, timing), measure)
        for name, curve in curves.items():
            bank.add_controls(CurveControls(name, curve, rated, timing))

    def _reading(self, readings: LatestValues) -> Reading:
        name = self.name
        now = self._electrical(readings, name in readings.get("dead", ()))
        command = readings.get("commands", {}).get(name, Command())
        available_kw = readings.get(f"{name}.available_kw")
        is_idle = now.s_va <= 1000 * _NEGLIGIBLE_KW and not readings.get(f"{name}.running")
        if name in readings.get("off", ()) or readings.get(f"{name}.failed_start"):
            state = "FAULT"
        elif command.disconnected and is_idle:
            state = "OFF"
        elif available_kw is not None and available_kw > now.p_w / 1000 + _NEGLIGIBLE_KW:
            state = "THROTTLED"
        elif not is_idle:
            state = "RUNNING"
        elif self.kind == "generator":
            state = "STARTING" if command.p_kw else "STANDBY"
        else:
            state = "STANDBY" if self._battery else "SLEEPING"
        now = now._replace(
            state=state,
            command=command,
            forms_grid=readings.get("former", self._former) == name,
            available_w=None if available_kw is None else 1000 * float(available_kw),
        )
        if self._battery is None:
            return now
        now = now._replace(
            soc=float(readings[f"{name}.soc"]),
            soh=float(readings[f"{name}.soh"]),
            is_stale=bool(readings.get(f"{name}.stale")),
        )
        return now._replace(charge_state=_charge_state(self._battery, now))


def _charge_state(battery: Battery, now: Reading) -> str:
    if not now.is_connected:
        return "OFF"
    if abs(now.p_w) > 1000 * _NEGLIGIBLE_KW:
        return "DISCHARGING" if now.p_w > 0 else "CHARGING"
    if now.soc > battery.soc_max - 1e-6:
        return "FULL"
    return "EMPTY" if now.soc < battery.soc_min + 1e-6 else "HOLDING"


class Meter(Unit):
    """Import is positive. It is on the grid's side of the switch that opens in an outage."""

    def __init__(self, site: Site, number: int, line_v: float, hz: float | None) -> None:
        bus = next(iter(site.network.active("ext_grid")["bus"] if site.network else ()), None)
        rated = meter_ratings(site, nominal_at(site, bus, line_v, hz))
        super().__init__(site, number, "meter", "meter", bus, rated)
        self.bank = bank = SunSpecBank(number, "meter", "meter")
        bank.add(basic_points.meter(rated))

    def _reading(self, readings: LatestValues) -> Reading:
        is_out = bool(readings.get("outage"))
        return self._electrical(readings, is_out)._replace(state="FAULT" if is_out else "RUNNING")


def units_of(scenario: Scenario, timing: Timing, line_v: float, hz: float | None) -> list[Unit]:
    """Batteries, PV units, the meter and generators, numbered from 1."""
    site, units = scenario.site, list[Unit]()
    rows = {device.name: row for row, device in enumerate(site.devices)}

    def add(devices: Sequence[Source]) -> None:
        for device in devices:
            row = rows[device.name]
            rated = device_ratings(scenario, row, device, nominal_at(site, device.bus, line_v, hz))
            units.append(SourceUnit(site, len(units) + 1, row, rated, timing))

    add([*site.batteries, *(each for each in site.renewables if each.kind == "pv")])
    units.append(Meter(site, len(units) + 1, line_v, hz))
    add(site.generators)
    return units
