"""A SunSpec device as a client finds it: its models, its ratings and its readings."""

import math
import struct
from collections.abc import Iterator
from typing import NamedTuple

from gridloom.hil.modbus import sunspec
from gridloom.hil.modbus.connection import MAX_WORDS, Connection, LinkError, UnfitError
from gridloom.hil.modbus.sunspec import SunSpecModel

INVERTERS = (103, 102, 101, 113, 112, 111)
METERS = (203, 204, 202, 201, 213, 214, 212, 211)
_USED = (1, *INVERTERS, 120, 124, 160, *METERS, 701, 702, 704, 713, 714, 802)
_BASES = (sunspec.BASE, 0, 50000)
_MAX_MODELS = 200
# Model 160 has a header, and then a block for each DC input. These are counts of words.
_HEADER, _MODULE, _LABEL, _DCW = 10, 20, slice(1, 9), 11

_SOC = ((713, "SoC"), (124, "ChaState"), (802, "SoC"))
_SOH = ((713, "SoH"), (802, "SoH"))
_FAULTS = (
    (701, "InvSt", "FAULT"),
    (713, "Sta", "ERROR"),
    (802, "State", "FAULT"),
    *((number, "St", "FAULT") for number in INVERTERS),
)
_RATINGS = {
    "charge_w": ((702, "WChaRteMaxRtg"), (120, "MaxChaRte"), (802, "WChaRteMax")),
    "discharge_w": ((702, "WDisChaRteMaxRtg"), (120, "MaxDisChaRte"), (802, "WDisChaRteMax")),
    "inverter_w": ((702, "WMax"), (702, "WMaxRtg"), (120, "WRtg")),
    "capacity_wh": ((713, "WHRtg"), (802, "WHRtg"), (120, "WHRtg")),
}


class Located(NamedTuple):
    number: int
    address: int
    length: int
    """With the two words of its header."""


class SunSpecDevice:
    """Its values are those of the last `fetch` of each model."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.chain = list(self._walk(self._base() + 2))
        self._first = {each.number: each for each in reversed(self.chain)}
        self.models = {
            number: SunSpecModel(number, self._first[number].address)
            for number in _USED
            if number in self._first
        }
        self._modules: list[list[int]] = []
        self.fetch(*self.models)

    @property
    def identity(self) -> str:
        common = self.models.get(sunspec.COMMON)
        return " ".join(common.text(name) for name in ("Mn", "Md", "SN")) if common else ""

    def fetch(self, *numbers: int) -> None:
        """One request for each model, so that values and their scale factors belong together."""
        for number in self.models.keys() & numbers:
            model, room = self.models[number], min(self._first[number].length, MAX_WORDS)
            if number == 160:
                self._fetch_modules(model)
                continue
            count = max(each.span.stop for each in model.points.values() if each.span.stop <= room)
            model.words[:count] = self.connection.read(model.address, count)

    def value(self, number: int, name: str) -> float | None:
        if (model := self.models.get(number)) is None:
            return None
        if (point := model.points[name]).kind != "float32":
            return model.get(name)
        (value,) = struct.unpack(">f", struct.pack(">2H", *model.words[point.span]))
        return value if math.isfinite(value) else None

    def rating(self, name: str) -> float | None:
        """`charge_w`, `discharge_w`, `inverter_w` or `capacity_wh`."""
        return next(filter(None, (self.value(*place) for place in _RATINGS[name])), None)

    def power_w(self, number: int) -> float | None:
        if number != 160:
            return self.value(number, "DCW" if number == 714 else "W")
        model, ports = self.models.get(160), self._storage_ports() or self._modules[2:][-2:]
        if model is None or len(ports) != 2 or (exponent := model.raw("DCW_SF")) is None:
            return None
        # A port that is at rest may read "not implemented".
        charge, discharge = (0 if port[_DCW] == 0xFFFF else port[_DCW] for port in ports)
        return (discharge - charge) * 10.0**exponent if abs(exponent) <= 10 else None

    def power_models(self, control_model: int | None) -> list[int]:
        """Those that may give the battery's power, the likeliest first.

        A hybrid inverter's AC power includes its PV, so its DC side comes before it.
        """
        order = [*[160] * bool(self._storage_ports()), 802, *INVERTERS]
        order = [701, *order] if control_model != 124 else [*order, 701]
        return [number for number in order if self.power_w(number) is not None]

    def state_models(self) -> set[int]:
        """Those that `soc_pct`, `soh_pct`, `fault` and `flow` read."""
        return self.models.keys() & {place[0] for place in (*_SOC, *_FAULTS)}

    def soc_pct(self) -> float | None:
        values = (self.value(*place) for place in _SOC)
        return next((value for value in values if value is not None), None)

    def soh_pct(self) -> float | None:
        return next(filter(None, (self.value(*place) for place in _SOH)), None)

    def fault(self) -> str:
        return " and ".join(
            f"{name} of model {number} is {symbol}"
            for number, name, symbol in _FAULTS
            if number in self.models and self.models[number].says(name, symbol)
        )

    def flow(self) -> int:
        """1 if a status says that it discharges, -1 that it charges, and otherwise 0."""
        for model in filter(None, map(self.models.get, (124, 802))):
            if flow := model.says("ChaSt", "DISCHARGING") - model.says("ChaSt", "CHARGING"):
                return flow
        return 0

    def _storage_ports(self) -> list[list[int]]:
        """The modules of model 160 that are labelled as charge and as discharge, as `StCha 3`."""
        charging, discharging = list[list[int]](), list[list[int]]()
        for module in self._modules:
            label = struct.pack(">8H", *module[_LABEL]).lower()
            if b"cha" in label and b"chan" not in label:
                (discharging if b"dis" in label else charging).append(module)
        return [*charging, *discharging] if len(charging) == len(discharging) == 1 else []

    def _fetch_modules(self, model: SunSpecModel) -> None:
        length, words = self._first[160].length, list[int]()
        while len(words) < length:
            count = min(length - len(words), 5 * _MODULE + _HEADER * (not words))
            words += self.connection.read(model.address + len(words), count)
        model.words[: min(length, _HEADER)] = words[:_HEADER]
        starts = range(_HEADER, length - _MODULE + 1, _MODULE)
        self._modules = [words[start : start + _MODULE] for start in starts]

    def _base(self) -> int:
        """A device may answer a wrong base with any exception, or not at all."""
        failure = None
        for base in _BASES:
            try:
                if tuple(self.connection.read(base, 2)) == sunspec.MARKER:
                    return base
            except LinkError as error:
                failure = failure or error
            except UnfitError:
                continue
        raise failure or UnfitError(
            "it has no SunSpec marker at 40000, 0 or 50000; describe it with a `register_map`"
        )

    def _walk(self, address: int) -> Iterator[Located]:
        for _ in range(_MAX_MODELS):
            try:
                number = self.connection.read(address, 1)[0] if address < 0xFFFF else 0
            except UnfitError:  # it has no end marker
                return
            if number in (sunspec.END, 0):
                return
            length = self.connection.read(address + 1, 1)[0] + 2
            if address + length > 0x10000:
                return
            yield Located(number, address, length)
            address += length
