"""A Modbus TCP connection to one device, which reads back what it writes."""

import logging
import time
from collections.abc import Callable, Sequence
from typing import Any

from gridloom.errors import GridloomError
from gridloom.extras import require
from gridloom.hil.spec import EndpointSpec

MAX_WORDS = 125
_REFUSALS = {1: "illegal function", 2: "illegal data address", 3: "illegal data value"}
_GATEWAY_FAILURES = (10, 11)
_SHOWS_WITHIN_S = 1.0  # some devices show a write only after their next cycle


class LinkError(GridloomError):
    """Trying again may help."""


class InvalidReadingError(LinkError):
    """The device answers, with values that cannot be true."""


class UnfitError(GridloomError):
    """The device answers, and cannot do what is needed."""


class DiscardedError(UnfitError):
    """It has acknowledged a write, and holds something else."""


class Connection:
    def __init__(self, spec: EndpointSpec) -> None:
        self._spec = spec
        self._failure = require("pymodbus.exceptions", "hil", "A remote device").ModbusException
        self._modbus = require("pymodbus.client", "hil", "A remote device").ModbusTcpClient(
            spec.host, port=spec.port, timeout=spec.timeout_s, retries=0
        )
        if not (log := logging.getLogger("pymodbus")).handlers:
            log.addHandler(logging.NullHandler())  # it would print every failed attempt

    def open(self) -> None:
        self.close()
        if not self._modbus.connect():
            raise LinkError("nothing accepts a connection there")

    def close(self) -> None:
        self._modbus.close()

    def read(self, address: int, count: int, table: str = "holding") -> list[int]:
        words = self._ask("a read", f"read_{table}_registers", address, count=count).registers
        if len(words) != count:
            raise LinkError(f"it sent {len(words)} registers for {count}")
        return list(words)

    def write(
        self,
        what: str,
        address: int,
        words: Sequence[int],
        fault_in: Callable[[list[int]], str] | None,
        function: int = 16,
    ) -> None:
        """`fault_in` says what is wrong with the words that are read back. They get two tries."""
        for _ in range(2):
            if function == 6:
                self._ask(f"a write to {what}", "write_register", address, value=words[0])
            else:
                self._ask(f"a write to {what}", "write_registers", address, values=list(words))
            give_up_s = time.monotonic() + min(_SHOWS_WITHIN_S, self._spec.timeout_s)
            while fault := fault_in and fault_in(self.read(address, len(words))):
                if time.monotonic() > give_up_s:
                    break
                time.sleep(0.02)
            else:
                return
        raise DiscardedError(f"it acknowledges a write and discards it: {fault}")

    def _ask(self, what: str, method: str, address: int, **arguments: Any) -> Any:
        try:
            answer = getattr(self._modbus, method)(address, device_id=self._spec.unit, **arguments)
        except (self._failure, OSError, ValueError):
            raise LinkError("it does not answer") from None
        if not answer.isError():
            return answer
        if (code := answer.exception_code) in _REFUSALS:
            raise UnfitError(f"it refuses {what} at {address}: {_REFUSALS[code]}")
        hint = "; is the unit id right?" * (code in _GATEWAY_FAILURES)
        raise LinkError(f"it answers with Modbus exception {code}{hint}")


def discarded(name: str, sent: float | None, held: float | None, rounding: float = 0.0) -> str:
    """What is wrong with a value that was read back, of which the device may drop `rounding`."""
    if sent == held or (sent is not None and held is not None and abs(held - sent) <= rounding):
        return ""
    sent_text, held_text = ("no value" if each is None else f"{each:g}" for each in (sent, held))
    return f"{name} was set to {sent_text}, and reads {held_text}"
