"""One entry of a user's register map: its keys, and its value as Modbus words."""

import math
import struct
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from gridloom.scenario.fields import Number, Positive, Spec, listed

Quantity = Literal[
    # What a device reports.
    "battery_w", "charge_w", "discharge_w", "direction", "soc_pct", "soh_pct", "status",
    "meter_w", "import_w", "export_w", "pv_w", "identity",
    # What a controller writes.
    "setpoint_w", "charge_setpoint_w", "discharge_setpoint_w", "magnitude_w",
    "mode", "constant", "timeout_s", "heartbeat",
]  # fmt: skip
WordOrder = Literal["high_first", "low_first"]

SETPOINTS = ("setpoint_w", "charge_setpoint_w", "discharge_setpoint_w", "magnitude_w")
WRITTEN = (*SETPOINTS, "mode", "constant", "timeout_s", "heartbeat")
_SIGNED = ("battery_w", "meter_w", "setpoint_w")
# The keys that a quantity needs, and those that it may have. The others are measures.
_CODES = {
    "direction": (("charge",), ("discharge", "idle", "mask")),
    "status": ((), ("ok", "fault", "mask")),
    "identity": (("value",), ()),
    "mode": (("charge", "discharge", "idle"), ()),
    "constant": (("value",), ()),
    "heartbeat": ((), ("value",)),
}
_FORMATS = {
    "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f",
}  # fmt: skip
_Whole = Annotated[int, Field(strict=True)]
_Codes = Annotated[list[_Whole], BeforeValidator(listed), Field(min_length=1)]


class Register(Spec):
    """A measure is `sign * scale * (count - offset)`, in the unit that ends its quantity's name."""

    quantity: Quantity
    address: Annotated[_Whole, Field(ge=0, le=0xFFFF)]
    table: Literal["holding", "input"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "int64", "uint64", "float32"]
    word_order: WordOrder = "high_first"
    scale: Annotated[Positive, Field(ge=1e-9)] = 1.0
    sign: Literal[1, -1] = 1
    offset: _Whole = 0
    mask: Annotated[_Whole, Field(ge=1)] | None = None
    value: _Whole | None = None
    charge: _Whole | None = None
    discharge: _Whole | None = None
    idle: _Whole | None = None
    ok: _Codes | None = None
    fault: _Codes | None = None
    release: Number | None = None
    """What hands the device back to its own control: a code, or a measure."""
    function: Literal[6, 16] = 16
    read_back: bool = True

    @property
    def size(self) -> int:
        return struct.calcsize(f">{_FORMATS[self.type]}") // 2

    @property
    def addresses(self) -> range:
        return range(self.address, self.address + self.size)

    @property
    def is_written(self) -> bool:
        return self.quantity in WRITTEN

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value that it holds."""
        low, high = sorted(self._value(count) for count in self._counts)
        return low, high

    def encode(self, value: float, towards_zero: bool = False) -> list[int]:
        """A value beyond `limits` is held at the nearer one."""
        count, (low, high) = self.sign * value / self.scale, self._counts
        if self.type != "float32":
            count = math.trunc(round(count, 6)) if towards_zero else round(count)
        packed = struct.pack(f">{_FORMATS[self.type]}", min(max(count + self.offset, low), high))
        return self._ordered(struct.unpack(f">{self.size}H", packed))

    def decode(self, words: Sequence[int]) -> float | None:
        """None for a count that devices use for "no value": NaN, or the type's extreme."""
        packed = struct.pack(f">{self.size}H", *self._ordered(words))
        (count,), (low, high) = struct.unpack(f">{_FORMATS[self.type]}", packed), self._counts
        if not low <= count <= high:
            return None
        return self._value(count if self.mask is None else count & self.mask)

    @property
    def _counts(self) -> tuple[float, float]:
        if self.type == "float32":
            return -3e38, 3e38
        values, spare = 1 << 16 * self.size, self.quantity not in _CODES
        if self.type.startswith("u"):
            return 0, values - 1 - spare
        return -values // 2 + spare, values // 2 - 1

    def _value(self, count: float) -> float:
        return self.sign * self.scale * (count - self.offset) + 0.0

    def _ordered(self, words: Sequence[int]) -> list[int]:
        return list(words if self.word_order == "high_first" else reversed(words))

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        needed, optional = _CODES.get(self.quantity, ((), ("scale", "offset")))
        allowed = {"quantity", "address", "table", "type", "word_order", *needed, *optional}
        allowed |= {"release", "function", "read_back"} if self.is_written else set()
        allowed |= {"sign"} if self.quantity.endswith("_w") else set()
        others = (key for key in type(self).model_fields if key not in allowed)
        self._refuse_beside(f"the quantity {self.quantity}", *others)
        if missing := [key for key in needed if getattr(self, key) is None]:
            raise ValueError(f"the quantity {self.quantity} needs {' and '.join(missing)}")
        if self.addresses[-1] > 0xFFFF:
            raise ValueError(f"a {self.type} at {self.address} ends beyond the last address, 65535")
        if self.is_written and self.table == "input":
            raise ValueError(f"{self.quantity} is written, and an input register cannot be")
        if self.function == 6 and self.size > 1:
            raise ValueError(f"function 6 writes one word, and a {self.type} has {self.size}")
        self._check_range()
        self._check_codes()
        return self

    def _check_range(self) -> None:
        low, high = self.limits
        needs = {"soc_pct": 100, "soh_pct": 100, "timeout_s": 1}.get(self.quantity, 1e-9)
        # An unsigned battery_w may take its sign from a direction, which the whole map shows.
        both_ways = self.quantity in _SIGNED and self.quantity != "battery_w"
        if low > 0 or high < needs or (both_ways and low == 0):
            raise ValueError(
                f"it holds {low:g} to {high:g}, which is not the range of {self.quantity}; "
                "check its type, scale, sign and offset"
            )
        for key in ("value", "charge", "discharge", "idle", "ok", "fault", "release", "mask"):
            for code in listed(getattr(self, key)):
                if code is not None and not low <= code <= high:
                    raise ValueError(f"{key} {code:g} does not fit: it holds {low:g} to {high:g}")

    def _check_codes(self) -> None:
        if self.quantity in _CODES and (self.release or 0) % 1:
            raise ValueError(f"release must be a whole number, not {self.release:g}")
        if self.quantity == "status" and (self.ok is None) == (self.fault is None):
            raise ValueError("the quantity status needs either ok or fault, with its codes")
        if self.quantity == "direction" and self.charge in (self.discharge, self.idle):
            raise ValueError("charge needs a code of its own")
        if self.mask is not None:
            if self.type == "float32":
                raise ValueError("a float32 has no bits to mask")
            codes = self.charge, self.discharge, self.idle, *(self.ok or ()), *(self.fault or ())
            if beyond := [code for code in codes if code and code & ~self.mask]:
                raise ValueError(f"the code {beyond[0]} has bits outside the mask {self.mask}")
