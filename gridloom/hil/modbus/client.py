"""A real battery or meter in Gridloom's units and signs, through SunSpec or a register map."""

import math
from contextlib import suppress
from typing import NamedTuple

from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.commanders import Commander, Model124, Model704
from gridloom.hil.modbus.connection import Connection, InvalidReadingError, LinkError, UnfitError
from gridloom.hil.modbus.map_device import MapCommander, read_words
from gridloom.hil.modbus.register import SETPOINTS
from gridloom.hil.modbus.register_map import RegisterMap
from gridloom.hil.modbus.sunspec_device import INVERTERS, METERS, SunSpecDevice
from gridloom.hil.spec import EndpointSpec, RemoteSpec

SAFE_STATES = {"idle": "set to 0 kW", "release": "returned to its own control"}


class Reading(NamedTuple):
    p_kw: float
    soc: float = math.nan
    soh: float = 1.0
    fault: str = ""
    flow: int = 0
    """1 if a status says that it discharges, -1 that it charges, and otherwise 0."""


class Client:
    KIND = ""

    def __init__(self, spec: EndpointSpec, register_map: RegisterMap | None = None) -> None:
        self.spec, self.register_map = spec, register_map
        self.connection = Connection(spec)
        if register_map is None:
            sunspec.points_of(sunspec.COMMON)  # fails now if pysunspec2 is missing
        self.device: SunSpecDevice | None = None
        self.identity = ""

    def connect(self) -> None:
        """It only reads. Addresses and scale factors may have changed since the last time."""
        raise NotImplementedError

    def read(self) -> Reading:
        raise NotImplementedError

    def close(self) -> None:
        self.connection.close()

    def _discover(self) -> SunSpecDevice:
        device = SunSpecDevice(self.connection)
        if self.identity not in ("", device.identity):
            raise LinkError(f"another device answers there now: {device.identity!r}")
        self.device, self.identity = device, device.identity
        return device


class MeterClient(Client):
    """Import is positive."""

    KIND = "meter"

    def connect(self) -> None:
        self.connection.open()
        if self.register_map is None and not self._discover().models.keys() & METERS:
            raise UnfitError("it lacks SunSpec's models 201 to 204 and 211 to 214; is it a meter?")

    def read(self) -> Reading:
        p_w = None
        if (register_map := self.register_map) is not None:
            p_w = register_map.decode_reading("meter_w", read_words(self.connection, register_map))
        elif self.device is not None:
            number = next(number for number in METERS if number in self.device.models)
            self.device.fetch(number)
            p_w = self.device.power_w(number)
        if p_w is None or abs(p_w) > 1e12:
            raise InvalidReadingError("it reports no valid power")
        return Reading(self.spec.read_sign * p_w / 1000)


class BatteryClient(Client):
    """A register map may give the readings, the commands or both. SunSpec gives the rest."""

    KIND = "battery"
    spec: RemoteSpec

    def __init__(self, spec: RemoteSpec, register_map: RegisterMap | None = None) -> None:
        super().__init__(spec, register_map)
        self.commander = Commander()
        self.power_model: int | None = None
        self.was_commanded = self.states_health = False
        self._found: dict[str, sunspec.Value] = {}
        self._reads = register_map if register_map and register_map.has("battery_w") else None
        self._writes = register_map if register_map and register_map.of(*SETPOINTS) else None

    def connect(self) -> None:
        self.connection.open()
        spec, device = self.spec, None
        if self._reads is None or (self._writes is None and not spec.read_only):
            device = self._discover()
        if self._reads is None and device is not None:
            self.power_model = self._power_model(device)
        if self._writes is not None:
            self.commander = MapCommander(self.connection, self._writes, spec.revert_after_s)
        elif device is not None and not spec.read_only:
            self.commander = self._sunspec_commander(device)

    def read(self) -> Reading:
        p_w = soc_pct = soh_pct = None
        fault, flow = "", 0
        if (register_map := self.register_map) is not None:
            words = read_words(self.connection, register_map)
            p_w, soc_pct, soh_pct = (
                register_map.decode_reading(name, words)
                for name in ("battery_w", "soc_pct", "soh_pct")
            )
            fault = register_map.decode_fault(words)
        if (device := self.device) is not None and self.power_model is not None:
            device.fetch(self.power_model, *device.state_models())
            p_w, soc_pct = device.power_w(self.power_model), device.soc_pct()
            soh_pct, fault, flow = device.soh_pct(), fault or device.fault(), device.flow()
        if p_w is None or abs(p_w) > 1e12 or soc_pct is None or not 0 <= soc_pct <= 100.5:
            if fault and not self.spec.read_only:
                raise UnfitError(f"it reports a fault: {fault}")
            power, charge = (
                "no value" if it is None else f"{it:,.6g} {unit}"
                for it, unit in ((p_w, "W"), (soc_pct, "%"))
            )
            hint = "; check the map's `scale` and `word_order`" * (register_map is not None)
            raise InvalidReadingError(
                f"it reports no valid power or state of charge, but {power} and {charge}{hint}"
            )
        self.states_health = 0 < (soh_pct or 0.0) <= 150
        soh = soh_pct / 100 if soh_pct and self.states_health else 1.0
        return Reading(self.spec.read_sign * p_w / 1000, min(soc_pct / 100, 1.0), soh, fault, flow)

    def rating_kw(self, direction: str) -> float:
        """For `charge` or `discharge`, as far as the device tells it and a command can say it."""
        commander, outwards = self.commander, (direction == "discharge") * 2 - 1
        rated_w = self.device.rating(f"{direction}_w") if self.device else None
        sayable_w = commander.high_w if outwards == self.spec.write_sign else -commander.low_w
        return min(rated_w or math.inf, sayable_w) / 1000

    def command(self, p_kw: float) -> float:
        """Returns what was written: within the device's ratings, and rounded towards zero."""
        self.commander.arm()
        self.was_commanded, sign = True, self.spec.write_sign
        p_kw = min(max(p_kw, -self.rating_kw("charge")), self.rating_kw("discharge"))
        return sign * self.commander.command(sign * 1000 * p_kw) / 1000 + 0.0

    def make_safe(self) -> str:
        """Returns the state that it has reached: a device that refuses 0 kW is released."""
        try:
            return self._make_safe()
        except (LinkError, UnfitError):
            self.connect()
            return self._make_safe()

    def _make_safe(self) -> str:
        commander, failure = self.commander, None
        with suppress(UnfitError):  # a timer that fails must not keep the setpoint in force
            commander.arm()
        try:
            commander.command(0.0)
        except UnfitError as error:
            failure = error
        if self.spec.safe_state == "idle" and failure is None:
            commander.hold()
            return "idle"
        if self._writes is not None and not self._writes.encode_release():
            raise failure or UnfitError("its register map has no `release`")
        commander.release()
        return "release"

    def control_model(self, device: SunSpecDevice) -> int | None:
        takes_704 = any(device.value(704, name) is not None for name in ("WSet", "WSetPct"))
        order = (704, 124) if takes_704 else (124, 704)
        return self.spec.control_model or next((n for n in order if n in device.models), None)

    def _power_model(self, device: SunSpecDevice) -> int:
        if not device.models.keys() & {713, 124, 802}:
            raise UnfitError("it lacks SunSpec's models 713, 124 and 802; is it a battery?")
        if (asked := self.spec.power_model) is None:
            likeliest = device.power_models(self.control_model(device))
            if chosen := self.power_model or next(iter(likeliest), None):
                return chosen
            raise UnfitError("it gives no power in SunSpec's models 701, 103, 160 or 802")
        for number in INVERTERS if asked == 103 else (asked,):
            if number in device.models:
                return number
        raise UnfitError(f"it lacks SunSpec model {asked}, its `power_model`")

    def _sunspec_commander(self, device: SunSpecDevice) -> Commander:
        spec, number = self.spec, self.control_model(device)
        if number is None:
            raise UnfitError(
                "it lacks SunSpec's models 704 and 124, and no other model takes a power; give the "
                "maker's setpoint in a `register_map`, or set `read_only`"
            )
        if number not in device.models:
            raise UnfitError(f"it lacks SunSpec model {number}, its `control_model`")
        if number == 124:
            return Model124(device, spec.revert_after_s, self._found)
        return Model704(device, spec.revert_after_s, self._found, spec.safe_state == "idle")
