"""Commanding a battery's power through SunSpec's model 704 or 124."""

import math

from gridloom.hil.modbus.connection import DiscardedError, UnfitError, discarded
from gridloom.hil.modbus.sunspec import Value
from gridloom.hil.modbus.sunspec_device import SunSpecDevice

ROUNDING = 0.01
"""The share of its rating by which a device may round a setpoint."""
WITHOUT_TIMER = "; `revert_after_s: 0` runs without a reversion timer"


class Commander:
    """Its powers are in W, with the device's own sign."""

    name = ""
    timeout_s: float = 0
    """After which the device should drop a command that is not repeated. 0 is never."""
    low_w, high_w = -math.inf, math.inf

    def arm(self) -> None:
        """Say what is to happen when no more commands come."""

    def command(self, p_w: float) -> float:
        """Returns what was written, which is rounded towards zero."""
        raise NotImplementedError

    def hold(self) -> None:
        """Keep a command of 0 W in force after the last write, if the device can."""

    def release(self) -> None:
        raise NotImplementedError


class _SunSpecCommander(Commander):
    NUMBER, TIMER = 0, ""

    def __init__(self, device: SunSpecDevice, timeout_s: int, found: dict[str, Value]) -> None:
        """`found` keeps the settings from before the first write, also over a reconnection."""
        self._device, self._model, self._found = device, device.models[self.NUMBER], found
        self.name = f"model {self.NUMBER}"
        self.timeout_s = timeout_s if self._model.raw(self.TIMER) is not None else 0
        self._written: set[str] = set()
        self._given_up: set[str] = set()

    def _settle(self, **settings: Value) -> None:
        """Each that the device has is written once, and again whenever it has changed.

        Only a timer that is in use needs its settings. A charge that falls short is counted.
        """
        model = self._model
        for name, value in settings.items():
            if name in self._given_up or (before := model.get(name)) is None:
                continue
            self._found.setdefault(name, before)
            model.set(**{name: value})
            if name in self._written and model.get(name) == before:
                continue
            self._written.add(name)
            try:
                self._store(name)
            except UnfitError as error:
                if self.timeout_s and name != "ChaGriSet":
                    hint = WITHOUT_TIMER * isinstance(error, DiscardedError)
                    raise UnfitError(f"{error}{hint}") from None
                self._given_up.add(name)

    def _store(self, *names: str, rounding: float = 0.0) -> None:
        """Neighbours, in one write. `rounding` is that of the last."""
        model, first = self._model, self._model.points[names[0]].offset
        span = slice(first, model.points[names[-1]].span.stop)
        sent = {name: model.get(name) for name in names}

        def fault_in(words: list[int]) -> str:
            model.words[span] = words
            return "; ".join(
                fault
                for name, value in sent.items()
                if (
                    fault := discarded(name, value, model.get(name), rounding * (name == names[-1]))
                )
            )

        self._device.connection.write(names[-1], model.address + first, model.words[span], fault_in)

    def _towards_zero(self, name: str, value: float) -> float:
        unit = self._model.unit(name) or 1.0
        self._model.set(**{name: math.trunc(round(value / unit, 6)) * unit})
        return self._model.get(name) or 0.0

    def _restore(self) -> None:
        """Another controller would otherwise inherit this one's timer."""
        self.timeout_s = 0
        self._settle(**self._found)


class Model704(_SunSpecCommander):
    NUMBER, TIMER = 704, "WSetRvrtTms"

    def __init__(
        self, device: SunSpecDevice, timeout_s: int, found: dict[str, Value], reverts_to_idle: bool
    ) -> None:
        super().__init__(device, timeout_s, found)
        self._reverts_to_idle = reverts_to_idle
        self._base_w = device.rating("inverter_w") or math.inf
        self._takes_watts = self._model.get("WSet") is not None
        if not self._takes_watts and (self._model.get("WSetPct") is None or self._base_w > 1e12):
            raise UnfitError("its model 704 implements neither WSet nor WSetPct with a rating")
        self.low_w, self.high_w = -self._base_w, self._base_w

    def arm(self) -> None:
        self._device.fetch(self.NUMBER)
        self._settle(WSetRvrtTms=self.timeout_s)
        enabled = "ENABLED" if self._reverts_to_idle else "DISABLED"
        self._settle(WSetRvrt=0, WSetPctRvrt=0, WSetEnaRvrt=enabled)

    def command(self, p_w: float) -> float:
        model = self._model
        name, unit_w = ("WSet", 1.0) if self._takes_watts else ("WSetPct", self._base_w / 100)
        written_w = self._towards_zero(name, p_w / unit_w) * unit_w
        rounding = ROUNDING * (self._base_w if self._base_w < math.inf else abs(p_w)) / unit_w
        model.set(WSetEna="ENABLED")
        if model.raw("WSetMod") is not None:
            model.set(WSetMod="WATTS" if self._takes_watts else "W_MAX_PCT")
            if self._takes_watts:  # in one write, so that it acts all at once
                self._store("WSetEna", "WSetMod", "WSet", rounding=rounding)
                return written_w
            self._store("WSetMod")
        self._store(name, rounding=rounding)
        self._store("WSetEna")
        return written_w

    def release(self) -> None:
        self._model.set(WSetEna="DISABLED")
        self._store("WSetEna")
        self._restore()

    def start_trial(self) -> None:
        """A command of 0 W that should end after a second, to see whether the timer works."""
        self._settle(WSetRvrtTms=1, WSetEnaRvrt="DISABLED")
        self.command(0.0)

    def is_enabled(self) -> bool:
        self._device.fetch(self.NUMBER)
        return self._model.says("WSetEna", "ENABLED")


class Model124(_SunSpecCommander):
    """It takes a limit for each direction. Limits that meet leave the battery one power."""

    NUMBER, TIMER = 124, "InOutWRte_RvrtTms"

    def __init__(self, device: SunSpecDevice, timeout_s: int, found: dict[str, Value]) -> None:
        super().__init__(device, timeout_s, found)
        needed = ("StorCtl_Mod", "OutWRte", "InWRte")
        if missing := [name for name in needed if self._model.get(name) is None]:
            raise UnfitError(f"its model 124 does not implement {' and '.join(missing)}")
        if not (base_w := self._model.get("WChaMax")):
            raise UnfitError("its WChaMax in model 124 is 0 or missing; is a battery connected?")
        self.low_w, self.high_w = -base_w, base_w

    def arm(self) -> None:
        self._device.fetch(self.NUMBER)
        self._settle(InOutWRte_RvrtTms=self.timeout_s)

    def command(self, p_w: float) -> float:
        if p_w < 0:
            self._settle(ChaGriSet="GRID")
        base_w = self._model.get("WChaMax") or self.high_w
        out_pct = self._set_limits(100 * p_w / base_w, -100 * p_w / base_w)
        self._model.set(StorCtl_Mod=3)  # both limits apply
        self._store("StorCtl_Mod")
        return out_pct / 100 * base_w

    def hold(self) -> None:
        self.timeout_s = 0
        self._settle(**self._found | {self.TIMER: 0})

    def release(self) -> None:
        self._model.set(StorCtl_Mod=0)
        self._store("StorCtl_Mod")
        self._set_limits(100, 100)
        self._restore()

    def _set_limits(self, out_pct: float, in_pct: float) -> float:
        """The limit that gives way goes first, since a device refuses limits that cross."""
        limits = [("OutWRte", out_pct), ("InWRte", in_pct)]
        crosses = out_pct + (self._model.get("InWRte") or 0.0) < 0
        written = {}
        for name, value in reversed(limits) if crosses else limits:
            written[name] = self._towards_zero(name, min(max(value, -100), 100))
            self._store(name, rounding=100 * ROUNDING)
        return written["OutWRte"]
