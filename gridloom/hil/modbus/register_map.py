"""A user's register map of a device without SunSpec, for a client and for a server alike."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from gridloom.errors import InputError, suggest
from gridloom.hil.modbus.register import SETPOINTS, Quantity, Register, WordOrder
from gridloom.inputs.files import InputFile, from_bytes
from gridloom.scenario.document import Place, read_document
from gridloom.scenario.fields import Positive, Spec
from gridloom.scenario.validation import Problems, validate_as

FORMAT = 1
Words = Mapping[str, list[int]]
"""The contents of registers, by their names."""

# A signed power, and the pair of registers that may stand for it: positive, then negative.
_PARTS = {"battery_w": ("discharge_w", "charge_w"), "meter_w": ("import_w", "export_w")}
_SINGLE = ("direction", "soc_pct", "soh_pct", "timeout_s")


class RegisterMap(Spec):
    """Power is in W, and positive for a battery's discharge, PV's output and a meter's import."""

    format: Literal[1]
    name: str = ""
    word_order: WordOrder = "high_first"
    watchdog_s: Positive | None = None
    """The device drops a command that is not repeated in this time. Or it has a `timeout_s`."""
    registers: Annotated[dict[str, Register], Field(min_length=1, max_length=200)]

    def of(self, *quantities: str) -> dict[str, Register]:
        return {name: each for name, each in self.registers.items() if each.quantity in quantities}

    def has(self, power: str) -> bool:
        """Whether it gives `battery_w`, `meter_w` or `pv_w`, whole or in parts."""
        return bool(self.of(power, *_PARTS.get(power, ())))

    def range_w(self, power: str) -> tuple[float, float]:
        """What `setpoint_w`, `battery_w`, `meter_w` or `pv_w` can be without being clipped."""
        parts = _PARTS.get(power, SETPOINTS[2:0:-1] if power == "setpoint_w" else ("", ""))
        lows, highs = [], []
        for each in self.of(power, *parts, *["magnitude_w"] * (power == "setpoint_w")).values():
            low, high = each.limits
            unsigned = each.quantity != power or (power == "battery_w" and self.of("direction"))
            lows += [-high if unsigned else low] * (each.quantity != parts[0])
            highs += [high] * (each.quantity != parts[1])
        if power == "setpoint_w":  # each register takes the whole, where a reading is shared
            return max(lows, default=0.0), min(highs, default=0.0)
        return max(lows, default=0.0) * len(lows), min(highs, default=0.0) * len(highs)

    def encode_readings(self, values: Mapping[str, float], faulted: bool = False) -> Words:
        """`values` has `battery_w`, `soc_pct`, `soh_pct`, `meter_w` and `pv_w`; else they are 0."""
        measures = dict(values)
        for power, (positive, negative) in _PARTS.items():
            p_w = values.get(power, 0.0)
            measures |= {positive: max(p_w, 0.0), negative: max(-p_w, 0.0)}
        battery_w, words = values.get("battery_w", 0.0), {}
        if self.of("direction"):
            measures["battery_w"] = abs(battery_w)
        for name, each in self.registers.items():
            if each.quantity == "direction":
                words[name] = each.encode(_code(each, battery_w))
            elif each.quantity == "status":
                words[name] = each.encode(_status(each, faulted))
            elif each.quantity == "identity":
                words[name] = each.encode(each.value or 0)
            elif not each.is_written:  # several registers of one power, such as phases, add up
                share = measures.get(each.quantity, 0.0) / len(self.of(each.quantity))
                words[name] = each.encode(share)
        return words

    def decode_reading(self, quantity: str, words: Words) -> float | None:
        """One of the `values` of `encode_readings`, or None if the device gives none."""
        positive, negative = _PARTS.get(quantity, ("", ""))
        parts = []
        for name, each in self.of(quantity, positive, negative).items():
            if (value := each.decode(words[name])) is None:
                return None
            parts.append(-value if each.quantity == negative else value)
        for name, each in self.of("direction").items() if quantity == "battery_w" else ():
            charges = each.decode(words[name]) == each.charge
            parts = [-abs(part) if charges else part for part in parts]
        return math.fsum(parts) if parts else None

    def decode_fault(self, words: Words) -> str:
        """What a status register says is wrong, or nothing."""
        for name, each in self.of("status").items():
            code = each.decode(words[name])
            if code in each.fault if each.fault else code not in (each.ok or ()):
                return f"{name} is {code or 0:.0f}"
        return ""

    def encode_command(self, p_w: float, timeout_s: float, beat: int = 0) -> Words:
        """In the order of the file. `beat` counts the commands, for a heartbeat."""
        values = {
            "setpoint_w": p_w,
            "charge_setpoint_w": max(-p_w, 0.0),
            "discharge_setpoint_w": max(p_w, 0.0),
            "magnitude_w": abs(p_w),
        }
        words = {}
        for name, each in self.registers.items():
            if each.quantity in values:
                words[name] = each.encode(values[each.quantity], towards_zero=True)
            elif each.quantity == "mode":
                words[name] = each.encode(_code(each, p_w))
            elif each.quantity == "timeout_s":  # rounded up, since 0 may mean never
                words[name] = each.encode(math.ceil(timeout_s / each.scale) * each.scale)
            elif each.is_written:
                words[name] = each.encode(beat % 0x7FFF + 1 if each.value is None else each.value)
        return words

    def encode_release(self) -> Words:
        """What returns the device to its own control. It is empty if the map does not say."""
        entries = self.registers.items()
        return {
            name: each.encode(each.release) for name, each in entries if each.release is not None
        }

    def decode_command(self, words: Words) -> float | None:
        """The setpoint that the written registers hold, or None if they command nothing.

        Without a `release` that differs from the command for 0 W, they always command something.
        """
        release, idle = self.encode_release(), self.encode_command(0.0, 1.0)
        differs = any(idle[name] != each for name, each in release.items())
        if differs and all(list(words[name]) == each for name, each in release.items()):
            return None
        value = {name: self.registers[name].decode(words[name]) for name in idle}
        if any(value[name] != each.value for name, each in self.of("constant").items()):
            return None
        states = {"charge", "discharge", "idle"}
        for name, each in self.of("mode").items():
            states = {state for state in states if getattr(each, state) == value[name]}
        if not states:
            return None

        def least(quantity: str) -> float:
            return min((value[name] or 0.0 for name in self.of(quantity)), key=abs, default=0.0)

        p_w, either_w = least("setpoint_w"), least("magnitude_w")
        out_w = max(p_w, 0.0) + least("discharge_setpoint_w") + either_w
        in_w = max(-p_w, 0.0) + least("charge_setpoint_w") + either_w
        return out_w * ("discharge" in states) - in_w * ("charge" in states) + 0.0


def _code(register: Register, p_w: float) -> int:
    code = register.charge if p_w < 0 else register.discharge if p_w > 0 else register.idle
    return int(register.charge == 0) * _lowest_bit(register) if code is None else code


def _status(register: Register, faulted: bool) -> int:
    if codes := register.fault if faulted else register.ok:
        return codes[0]
    taken, bit = register.fault or register.ok or [], _lowest_bit(register)
    return next(code * bit for code in range(len(taken) + 1) if code * bit not in taken)


def _lowest_bit(register: Register) -> int:
    return register.mask & -register.mask if register.mask else 1


def read_register_map(file: InputFile) -> RegisterMap:
    """It raises an `InputError` with every fault, each with its line."""
    document = read_document(file, "register map", "registers")
    data, problems = document.data, Problems(document)
    if type(version := data.get("format")) is int and version > FORMAT:
        cause = f"{version} is newer than this Gridloom reads ({FORMAT}); upgrade Gridloom"
        raise InputError(document.message(("format",), cause))
    entries = data.get("registers")
    for name, entry in entries.items() if isinstance(entries, dict) else ():
        if isinstance(entry, dict):
            _complete(entry, name, data, problems)
    register_map = validate_as(RegisterMap, document, problems)
    for place, cause in _conflicts(register_map) if register_map else ():
        problems.add(place, cause)
    problems.raise_if_any()
    assert register_map is not None
    return register_map


def kept_map(files: Mapping[str, bytes], name: str | None) -> RegisterMap | None:
    """From the files that a loaded scenario keeps."""
    return None if name is None else read_register_map(from_bytes(files[name], name))


def _complete(entry: dict[str, Any], name: str, data: dict[str, Any], problems: Problems) -> None:
    """A register that is named after its quantity need not repeat it."""
    if data.get("word_order") in get_args(WordOrder):
        entry.setdefault("word_order", data["word_order"])
    if (quantity := str(entry.setdefault("quantity", name))) not in get_args(Quantity):
        cause = f"'{quantity}' is not a quantity; {suggest(quantity, get_args(Quantity))}"
        problems.add(("registers", name, "quantity"), cause)


def _conflicts(whole: RegisterMap) -> Iterator[tuple[Place, str]]:
    for (earlier, first), (name, second) in combinations(whole.registers.items(), 2):
        if first.table == second.table and set(first.addresses) & set(second.addresses):
            span = " to ".join(map(str, sorted({first.address, first.addresses[-1]})))
            yield ("registers", name), f"overlaps '{earlier}', a {first.type} at {span}"
        if first.quantity == second.quantity in _SINGLE:
            yield ("registers", name), f"'{earlier}' already is the {first.quantity}"
    directs = any(each.charge != each.discharge for each in whole.of("mode").values())
    pairs = [*_PARTS.items(), ("setpoint_w", SETPOINTS[1:3]), ("magnitude_w", SETPOINTS[:3])]
    for name, each in whole.registers.items():
        place, quantity = ("registers", name), each.quantity
        for power, parts in pairs:
            if quantity in parts and whole.of(power):
                yield place, f"{quantity} cannot be used beside {power}, which says the same"
            elif quantity in parts and len(parts) == 2 and not all(map(whole.of, parts)):
                yield place, f"{' and '.join(parts)} are needed together"
        if quantity == "magnitude_w" and not directs:
            yield place, "magnitude_w needs a mode whose charge and discharge differ"
        if quantity == "battery_w" and each.limits[0] == 0 and not whole.of("direction"):
            yield place, f"a {each.type} has no sign; change the type, or add a direction"
        if quantity == "direction" and not whole.of("battery_w"):
            yield place, "a direction needs the battery_w whose sign it gives"
        if each.is_written and not whole.of(*SETPOINTS):
            yield place, f"{quantity} needs a setpoint, such as setpoint_w"
    if whole.watchdog_s is not None and whole.of("timeout_s"):
        yield ("watchdog_s",), "cannot be used beside a timeout_s, which sets that time"
