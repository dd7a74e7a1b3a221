"""Model 704 of a served device: what clients may write, and the timers that take it back."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from gridloom.errors import GridloomError
from gridloom.hil.modbus.sunspec import CONTROLS, Point, SunSpecModel, scale_factor

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11

# Each function has an enable, a timer, and these values with their reversion twins.
_VALUES = {
    "WMaxLimPct": ("WMaxLimPct",),
    "WSet": ("WSet", "WSetPct"),
    "VarSet": ("VarSet", "VarSetPct"),
}


class RefusalError(GridloomError):
    """A request that is answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = code


class Command(NamedTuple):
    """What the clients have enabled."""

    p_kw: float | None = None
    limit_kw: float | None = None
    q_kvar: float | None = None


class Controls:
    def __init__(
        self,
        rating_w: float,
        charges: bool,
        rating_var: float | None,
        revert_after_s: int,
        now_s: Callable[[], float],
    ) -> None:
        self.model = model = SunSpecModel(CONTROLS)
        self.reversions = 0
        self._rating_w, self._rating_var, self._now_s = rating_w, rating_var, now_s
        self._functions = [name for name in _VALUES if rating_var or name != "VarSet"]
        self._expiry_s: dict[str, float] = {}
        self._high_words: dict[str, int] = {}
        self._allowed: dict[str, range] = {}
        """The counts that each writable point takes."""

        model.set(WMaxLimPct_SF=-2, WSetPct_SF=-2, WSet_SF=scale_factor(rating_w, 2**31 - 1))
        self._make_writable("WMaxLimPct", 0, 100, at_first=100)
        self._make_writable("WSet", -rating_w * charges, rating_w)
        self._make_writable("WSetPct", -100 * charges, 100)
        self._allowed["WSetMod"] = range(2)
        model.set(WSetMod="WATTS")
        if rating_var:
            model.set(VarSetPct_SF=-2, VarSet_SF=scale_factor(rating_var, 2**31 - 1))
            self._make_writable("VarSet", -rating_var, rating_var)
            self._make_writable("VarSetPct", -100, 100)
            modes = model.points["VarSetMod"].symbols
            percent, absolute = modes["VAR_MAX_PCT"], modes["VARS"]
            self._allowed["VarSetMod"] = range(percent, absolute + 1, absolute - percent)
            self._allowed["VarSetPri"] = range(1)
            model.set(VarSetMod="VARS", VarSetPri="ACTIVE")
        for function in self._functions:
            switches = f"{function}Ena", f"{function}EnaRvrt"
            self._allowed |= dict.fromkeys(switches, range(2))
            self._allowed[f"{function}RvrtTms"] = range(2**32 - 1)
            model.set(**dict.fromkeys(switches, "DISABLED"))
            model.set(**{f"{function}RvrtTms": revert_after_s, f"{function}RvrtRem": 0})

    def command(self) -> Command:
        self.run_timers()
        model = self.model

        def value(function: str, absolute: bool, rating: float | None) -> float | None:
            if rating is None or not model.says(f"{function}Ena", "ENABLED"):
                return None
            asked = model.get(function if absolute else _VALUES[function][-1]) or 0.0
            return (asked if absolute else asked / 100 * rating) / 1000

        return Command(
            value("WSet", model.says("WSetMod", "WATTS"), self._rating_w),
            value("WMaxLimPct", False, self._rating_w),
            value("VarSet", model.says("VarSetMod", "VARS"), self._rating_var),
        )

    def run_timers(self) -> None:
        model = self.model
        for function, expiry_s in list(self._expiry_s.items()):
            left_s = expiry_s - self._now_s()
            model.set(**{f"{function}RvrtRem": max(math.ceil(left_s), 0)})
            if left_s <= 0:
                del self._expiry_s[function]
                self.reversions += 1
                names = (f"{function}Ena", *_VALUES[function])
                model.set(**{name: model.get(f"{name}Rvrt") for name in names})

    def write(self, offset: int, words: Sequence[int]) -> None:
        """All of it, or with a `RefusalError` nothing.

        A block may span points that cannot be written, if it leaves them as they are.
        """
        self.run_timers()
        stop, model = offset + len(words), self.model
        after = [*model.words[:offset], *words, *model.words[stop:]]
        touched = [
            point
            for point in model.points.values()
            if point.offset < stop and offset < point.span.stop
        ]
        written = [point for point in touched if point.name in self._allowed]
        others = (point for point in touched if point.name not in self._allowed)
        if not written or not all(self._is_spared(point, after[point.span]) for point in others):
            raise RefusalError(ILLEGAL_ADDRESS)

        complete, high_words = {}, {}
        for point in written:
            new, allowed = after[point.span], self._allowed[point.name]
            if point.span.stop > stop:  # half a value must not act, so it waits for its low word
                low = point.number([new[0], 0])
                if not (allowed.start - 0xFFFF <= low < allowed.stop):
                    raise RefusalError(ILLEGAL_VALUE)
                high_words[point.name] = new[0]
                continue
            if point.offset < offset:
                new[0] = self._high_words.get(point.name, new[0])
            if point.number(new) not in allowed:
                raise RefusalError(ILLEGAL_VALUE)
            complete[point.name] = new

        for name, new in complete.items():
            model.words[model.points[name].span] = new
            self._high_words.pop(name, None)
        self._high_words |= high_words
        for function in self._functions:
            if any(name.startswith(function) for name in complete):
                self._restart_timer(function)

    def _make_writable(self, name: str, low: float, high: float, at_first: float = 0) -> None:
        unit = self.model.unit(name) or 1.0
        for point in (name, f"{name}Rvrt"):
            self._allowed[point] = range(round(low / unit), round(high / unit) + 1)
            self.model.set(**{point: at_first})

    def _is_spared(self, point: Point, words: list[int]) -> bool:
        """A countdown has moved since it was read, and zeros leave a missing function off."""
        return (
            words == self.model.words[point.span]
            or point.name.endswith("RvrtRem")
            or (self.model.raw(point.name) is None and not any(words))
        )

    def _restart_timer(self, function: str) -> None:
        enabled = self.model.says(f"{function}Ena", "ENABLED")
        left_s = (self.model.raw(f"{function}RvrtTms") or 0) * enabled
        self.model.set(**{f"{function}RvrtRem": left_s})
        if left_s:
            self._expiry_s[function] = self._now_s() + left_s
        else:
            self._expiry_s.pop(function, None)
