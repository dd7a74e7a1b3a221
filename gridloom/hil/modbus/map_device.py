"""Reading and commanding a device through a user's register map."""

from collections.abc import Iterator, Mapping
from functools import partial

from gridloom.hil.modbus.commanders import ROUNDING, WITHOUT_TIMER, Commander
from gridloom.hil.modbus.connection import Connection, DiscardedError, UnfitError, discarded
from gridloom.hil.modbus.register import SETPOINTS, Register
from gridloom.hil.modbus.register_map import RegisterMap, Words


def read_words(connection: Connection, register_map: RegisterMap) -> Words:
    """All that the device reports. No gap is read, since a device may refuse its addresses."""
    reported = [pair for pair in register_map.registers.items() if not pair[1].is_written]
    words: dict[str, list[int]] = {}
    for block in _blocks(dict(sorted(reported, key=lambda pair: (pair[1].table, pair[1].address)))):
        first, count = next(iter(block.values())), sum(each.size for each in block.values())
        words |= _split(block, connection.read(first.address, count, first.table))
    for name, each in register_map.of("identity").items():
        if (held := each.decode(words[name])) != each.value:
            raise UnfitError(
                f"it is not the map's device: {name} is {held or 0:.0f}, not {each.value}"
            )
    return words


class MapCommander(Commander):
    name = "the register map"

    def __init__(self, connection: Connection, register_map: RegisterMap, timeout_s: int) -> None:
        self._connection, self._map, self._beats = connection, register_map, 0
        self._timers = register_map.of("timeout_s")
        longest_s = min((each.limits[1] for each in self._timers.values()), default=0)
        self.timeout_s = register_map.watchdog_s or min(timeout_s, longest_s)
        self.low_w, self.high_w = register_map.range_w("setpoint_w")
        self._largest_w = 0.0

    def arm(self) -> None:
        words = self._map.encode_command(0.0, self.timeout_s)
        try:
            self._write({name: words[name] for name in self._timers}, bool(self.timeout_s))
        except UnfitError as error:
            if self.timeout_s:
                hint = WITHOUT_TIMER * isinstance(error, DiscardedError)
                raise UnfitError(f"{error}{hint}") from None

    def command(self, p_w: float) -> float:
        self._beats, self._largest_w = self._beats + 1, max(self._largest_w, abs(p_w))
        words = self._map.encode_command(p_w, self.timeout_s, self._beats)
        self._write({name: each for name, each in words.items() if name not in self._timers})
        return self._map.decode_command(words) or 0.0

    def release(self) -> None:
        self._write(self._map.encode_release())

    def _write(self, words: Words, checks: bool = True) -> None:
        for block in _blocks({name: self._map.registers[name] for name in words}):
            first = next(iter(block.values()))
            # A device may clear a heartbeat as soon as it has seen it.
            checked = checks and first.read_back and any(map(_is_kept, block.values()))
            self._connection.write(
                " and ".join(block),
                first.address,
                [word for name in block for word in words[name]],
                partial(self._fault_in, block, words) if checked else None,
                first.function,
            )

    def _fault_in(self, block: Mapping[str, Register], sent: Words, read: list[int]) -> str:
        faults = []
        for name, held in _split(block, read).items():
            each = block[name]
            rounding = ROUNDING * self._largest_w * (each.quantity in SETPOINTS)
            if _is_kept(each):
                faults.append(discarded(name, each.decode(sent[name]), each.decode(held), rounding))
        return "; ".join(filter(None, faults))


def _is_kept(register: Register) -> bool:
    return register.quantity != "heartbeat"


def _blocks(registers: Mapping[str, Register]) -> Iterator[dict[str, Register]]:
    """In their order, with neighbours together if one request can serve them."""
    block: dict[str, Register] = {}
    for name, each in registers.items():
        if block:
            last = next(reversed(block.values()))
            follows = each.address == last.addresses.stop and len(block) < 30
            alike = (each.table, each.read_back) == (last.table, last.read_back)
            if not (follows and alike and each.function == last.function == 16):
                yield block
                block = {}
        block[name] = each
    if block:
        yield block


def _split(block: Mapping[str, Register], words: list[int]) -> dict[str, list[int]]:
    first = next(iter(block.values())).address
    return {name: words[each.address - first :][: each.size] for name, each in block.items()}
