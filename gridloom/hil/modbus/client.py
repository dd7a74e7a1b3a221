"""One connection to a SunSpec battery: finding its models, reading it and commanding it."""

import logging
import math
from typing import Any, NamedTuple

from gridloom.errors import GridloomError
from gridloom.extras import require
from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.controls import ILLEGAL_ADDRESS, ILLEGAL_FUNCTION, ILLEGAL_VALUE
from gridloom.hil.modbus.sunspec import (
    CAPACITY,
    COMMON,
    CONTROLS,
    MEASUREMENTS,
    STORAGE,
    SunSpecModel,
)
from gridloom.hil.spec import RemoteSpec

_BASES = (sunspec.BASE, 0, 50000)
_MAX_MODELS = 200
_MAX_WORDS = 125
_REFUSALS = {
    ILLEGAL_FUNCTION: "illegal function",
    ILLEGAL_ADDRESS: "illegal data address",
    ILLEGAL_VALUE: "illegal data value",
}


class LinkError(GridloomError):
    """Trying again may help."""


class UnfitError(GridloomError):
    """The device answers, and cannot do what is needed."""


class Reading(NamedTuple):
    p_kw: float
    soc: float
    soh: float


class Client:
    def __init__(self, spec: RemoteSpec) -> None:
        self._spec = spec
        self._failure = require("pymodbus.exceptions", "hil", "A remote battery").ModbusException
        self._modbus = require("pymodbus.client", "hil", "A remote battery").ModbusTcpClient(
            spec.host, port=spec.port, timeout=spec.timeout_s, retries=0
        )
        sunspec.points_of(COMMON)  # fails now if pysunspec2 is missing
        if not (log := logging.getLogger("pymodbus")).handlers:
            log.addHandler(logging.NullHandler())  # it would print every failed attempt
        self._models: dict[int, SunSpecModel] = {}
        self._armed = False
        self.identity = ""

    def connect(self) -> None:
        """It only reads. Addresses and scale factors may have changed since the last time."""
        self.close()
        if not self._modbus.connect():
            raise LinkError("nothing accepts a connection there")
        self._models, self._armed = self._scan(), False
        needed = [COMMON, MEASUREMENTS, STORAGE, *[CONTROLS] * (not self._spec.read_only)]
        if missing := [str(number) for number in needed if number not in self._models]:
            raise UnfitError(f"it lacks SunSpec model {' and '.join(missing)}; is it a battery?")
        identity = " ".join(self._models[COMMON].text(name) for name in ("Mn", "Md", "SN"))
        if self.identity not in ("", identity):
            raise LinkError(f"another device answers there now: {identity!r}")
        self.identity = identity
        if not self._spec.read_only and not (self._takes_watts or self._takes_percent):
            raise UnfitError("it implements neither WSet nor WSetPct with a rating")

    def close(self) -> None:
        self._modbus.close()

    @property
    def reverts(self) -> bool:
        return self._models[CONTROLS].raw("WSetRvrtTms") is not None

    def read(self) -> Reading:
        measured, storage = self._models[MEASUREMENTS], self._models[STORAGE]
        self._fetch(measured, measured.points["W_SF"].span.stop)
        self._fetch(storage, len(storage.words))
        p_w, soc_pct, soh_pct = measured.get("W"), storage.get("SoC"), storage.get("SoH")
        if p_w is None or soc_pct is None or soc_pct > 100.5:
            raise LinkError("it reports no valid W or SoC")
        return Reading(p_w / 1000, min(soc_pct / 100, 1.0), (soh_pct or 100.0) / 100)

    def command(self, p_kw: float) -> float:
        """Returns what was written: within the device's ratings, and rounded towards zero."""
        if not self._armed:
            self._arm()
        model = self._models[CONTROLS]
        p_w = min(max(1000 * p_kw, -self._rating_w("WChaRte")), self._rating_w("WDisChaRte"))
        name, value = ("WSet", p_w) if self._takes_watts else ("WSetPct", 100 * p_w / self._base_w)
        unit = model.unit(name) or 1.0
        value = math.trunc(round(value / unit, 6)) * unit
        written_kw = (value if self._takes_watts else value / 100 * self._base_w) / 1000
        model.set(**{name: value}, WSetEna="ENABLED")
        if model.raw("WSetMod") is not None:
            model.set(WSetMod="WATTS" if self._takes_watts else "W_MAX_PCT")
            if self._takes_watts:
                self._store("WSetEna", "WSet")  # in one write, so that it acts all at once
                return written_kw
            self._store("WSetMod")
        self._store(name)
        self._store("WSetEna")
        return written_kw

    def make_safe(self) -> None:
        self.command(0.0)
        if self._spec.safe_state == "release":
            self._models[CONTROLS].set(WSetEna="DISABLED")
            self._store("WSetEna")

    @property
    def _takes_watts(self) -> bool:
        return self._models[CONTROLS].get("WSet") is not None

    @property
    def _takes_percent(self) -> bool:
        return self._models[CONTROLS].get("WSetPct") is not None and self._base_w < math.inf

    @property
    def _base_w(self) -> float:
        rated = self._models.get(CAPACITY)
        return (rated and (rated.get("WMax") or rated.get("WMaxRtg"))) or math.inf

    def _rating_w(self, direction: str) -> float:
        rated = self._models.get(CAPACITY)
        return min((rated and rated.get(f"{direction}MaxRtg")) or math.inf, self._base_w)

    def _arm(self) -> None:
        """Before the first setpoint, say what is to happen when no more come."""
        model, spec = self._models[CONTROLS], self._spec
        settings: dict[str, sunspec.Value] = {
            "WSetRvrt": 0,
            "WSetPctRvrt": 0,
            "WSetEnaRvrt": "ENABLED" if spec.safe_state == "idle" else "DISABLED",
            "WSetRvrtTms": spec.revert_after_s,
        }
        for name, value in settings.items():
            if model.get(name) is not None:
                model.set(**{name: value})
                self._store(name)
        self._armed = True

    def _scan(self) -> dict[int, SunSpecModel]:
        address = next((base + 2 for base in _BASES if self._is_marked(base)), None)
        if address is None:
            raise UnfitError("it has no SunSpec marker at 40000, 0 or 50000")
        models: dict[int, SunSpecModel] = {}
        for _ in range(_MAX_MODELS):
            if address > 0xFFFE or (number := self._read(address, 1)[0]) in (sunspec.END, 0):
                break
            length = self._read(address + 1, 1)[0] + 2
            if number in (COMMON, MEASUREMENTS, CAPACITY, CONTROLS, STORAGE):
                model = models.setdefault(number, SunSpecModel(number, address))
                if model.address == address:
                    self._fetch(model, min(length, len(model.words)))
            address += length
        return models

    def _is_marked(self, base: int) -> bool:
        try:
            return tuple(self._read(base, 2)) == sunspec.MARKER
        except UnfitError:
            return False

    def _fetch(self, model: SunSpecModel, count: int) -> None:
        for first in range(0, count, _MAX_WORDS):
            words = self._read(model.address + first, min(count - first, _MAX_WORDS))
            model.words[first : first + len(words)] = words

    def _read(self, address: int, count: int) -> list[int]:
        words = self._ask("a read", "read_holding_registers", address, count=count).registers
        if len(words) != count:
            raise LinkError(f"it sent {len(words)} registers for {count}")
        return list(words)

    def _store(self, first: str, last: str | None = None) -> None:
        model = self._models[CONTROLS]
        start, stop = model.points[first].offset, model.points[last or first].span.stop
        what = f"a write to {last or first}"
        self._ask(what, "write_registers", model.address + start, values=model.words[start:stop])

    def _ask(self, what: str, method: str, address: int, **arguments: Any) -> Any:
        try:
            answer = getattr(self._modbus, method)(address, device_id=self._spec.unit, **arguments)
        except (self._failure, OSError, ValueError):
            raise LinkError("it does not answer") from None
        if not answer.isError():
            return answer
        if (code := answer.exception_code) in _REFUSALS:
            raise UnfitError(f"it refuses {what} at {address}: {_REFUSALS[code]}")
        hint = "; is the unit id right?" * (code in (10, 11))
        raise LinkError(f"it answers with Modbus exception {code}{hint}")
