"""A unit that has a user's register map in the place of SunSpec."""

import math
from collections.abc import Iterator, Sequence

from gridloom.hil.modbus.controls import (
    DEVICE_FAILURE,
    ILLEGAL_ADDRESS,
    ILLEGAL_VALUE,
    Command,
    RefusalError,
    Timing,
)
from gridloom.hil.modbus.readout import Reading
from gridloom.hil.modbus.register import SETPOINTS, WRITTEN
from gridloom.hil.modbus.register_map import RegisterMap

_POWER_OF = {
    **dict.fromkeys(("battery_w", "charge_w", "discharge_w"), "battery_w"),
    **dict.fromkeys(("meter_w", "import_w", "export_w"), "meter_w"),
    "pv_w": "pv_w",
}
_OF_BATTERIES = "battery_w", "charge_w", "discharge_w", "soc_pct", "soh_pct"


def misfits(register_map: RegisterMap, kind: str, range_w: tuple[float, float]) -> Iterator[str]:
    """Why a device of this kind, and with this range of power, cannot have the map."""
    if kind == "generator":
        yield "a register map describes a battery, a PV unit or a meter"
        return
    lacking = {"battery": (), "pv": _OF_BATTERIES, "meter": (*_OF_BATTERIES, *WRITTEN)}[kind]
    for name, register in register_map.of(*lacking).items():
        yield f"the register '{name}' is a {register.quantity}, which a {kind} unit does not have"
    if kind != "meter" and register_map.has(power := f"{kind}_w"):
        low_w, high_w = register_map.range_w(power)
        if range_w[0] < low_w or range_w[1] > high_w:
            yield (
                f"{power} holds {low_w:,.0f} to {high_w:,.0f} W, and the device reaches "
                f"{range_w[0]:,.0f} to {range_w[1]:,.0f} W; change its type or scale"
            )


class MappedBank:
    """A request must touch an entry of the map. The addresses between entries hold 0."""

    def __init__(self, register_map: RegisterMap, kind: str, timing: Timing) -> None:
        self._map, self._is_pv, self._now_s = register_map, kind == "pv", timing.now_s
        self.reversions = 0
        self._names = {
            (register.table == "input", address): name
            for name, register in register_map.registers.items()
            for address in register.addresses
        }
        self._ranges_w = {power: register_map.range_w(power) for power in set(_POWER_OF.values())}
        written = register_map.of(*WRITTEN)
        self._at_rest = {name: each.encode(0) for name, each in written.items()}
        self._at_rest |= register_map.encode_release()
        self._words = dict(self._at_rest)
        for name, register in register_map.of("timeout_s").items():
            self._words[name] = register.encode(timing.revert_after_s)
            del self._at_rest[name]
        self._shown: Reading | None = None
        self._clipped: set[str] = set()
        self._is_written = False
        self._command, self._expiry_s = Command(), math.inf

    def read(self, now: Reading, address: int, count: int, inputs: bool) -> list[int]:
        self._run_timer()
        if now is not self._shown:
            self._show(now)
        addresses = range(address, address + count)
        names = [self._names.get((inputs, at)) for at in addresses]
        if not any(names) or addresses[-1] > 0xFFFF:
            raise RefusalError(ILLEGAL_ADDRESS)
        if self._clipped.intersection(names):
            raise RefusalError(DEVICE_FAILURE)
        return [self._word(name, at) for name, at in zip(names, addresses, strict=True)]

    def write(self, address: int, words: Sequence[int]) -> None:
        """Whole entries only. A block may span other addresses if it leaves them as they are."""
        self._run_timer()
        registers, new = self._map.registers, dict[str, list[int]]()
        for at, word in enumerate(words, address):
            if (name := self._names.get((False, at))) and registers[name].is_written:
                new.setdefault(name, []).append(word)
            elif word != self._word(name, at):
                raise RefusalError(ILLEGAL_ADDRESS)
        if not new or any(len(each) < registers[name].size for name, each in new.items()):
            raise RefusalError(ILLEGAL_ADDRESS)
        if any(registers[name].decode(each) is None for name, each in new.items()):
            raise RefusalError(ILLEGAL_VALUE)
        self._words |= new
        quantities = {registers[name].quantity for name in new}
        self._is_written |= not quantities.isdisjoint((*SETPOINTS, "mode", "constant"))
        p_w = self._map.decode_command(self._words) if self._is_written else None
        if p_w is None:
            self._command, self._expiry_s = Command(), math.inf
            return
        self._command = Command(max(p_w, 0.0) / 1000 if self._is_pv else p_w / 1000)
        needs_beat = self._map.of("heartbeat") and self._expiry_s < math.inf
        if "heartbeat" in quantities or not needs_beat:
            self._expiry_s = self._now_s() + self._timeout_s()

    def command(self) -> Command:
        self._run_timer()
        return self._command

    def _word(self, name: str | None, address: int) -> int:
        if name is None or name not in self._words:
            return 0
        return self._words[name][address - self._map.registers[name].address]

    def _show(self, now: Reading) -> None:
        values = {"battery_w": now.p_w, "meter_w": now.meter_w, "pv_w": now.pv_w}
        beyond = [
            power
            for power, (low_w, high_w) in self._ranges_w.items()
            if not low_w - 1e-3 <= values[power] <= high_w + 1e-3
        ]
        quantities = (quantity for quantity, power in _POWER_OF.items() if power in beyond)
        self._shown, self._clipped = now, set(self._map.of(*quantities))
        values |= {"soc_pct": 100 * now.soc, "soh_pct": 100 * now.soh}
        self._words |= self._map.encode_readings(values, now.state == "FAULT")

    def _timeout_s(self) -> float:
        for name, register in self._map.of("timeout_s").items():
            return register.decode(self._words[name]) or math.inf
        return self._map.watchdog_s or math.inf

    def _run_timer(self) -> None:
        if self._expiry_s < math.inf and self._now_s() >= self._expiry_s:
            self._words |= self._at_rest
            self._command, self._expiry_s, self._is_written = Command(), math.inf, False
            self.reversions += 1
