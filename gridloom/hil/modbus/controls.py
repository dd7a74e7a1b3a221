"""What clients may write to a served device, and the timers that take it back."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from gridloom.devices.inverter import VoltageCurve
from gridloom.errors import GridloomError
from gridloom.hil.modbus.served_model import ServedModel
from gridloom.hil.modbus.sunspec import Point

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE, NO_SUCH_UNIT = 1, 2, 3, 4, 11


class RefusalError(GridloomError):
    """A request that is answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        self.code = code


class Reactive(NamedTuple):
    """One of the first three gives the reactive power."""

    q_kvar: float = 0.0
    available_share: float | None = None
    """Of what the rating leaves beside the active power."""
    kvar_per_kw: float | None = None
    comes_first: bool = False


class Command(NamedTuple):
    """What the clients have enabled."""

    p_kw: float | None = None
    limit_kw: float | None = None
    reactive: Reactive | None = None
    range_kw: tuple[float, float] | None = None
    """A battery's lowest and highest power. Both may have the same sign."""
    reserve_soc: float | None = None
    ceiling_soc: float | None = None
    surplus_only: bool | None = None
    disconnected: bool | None = None
    volt_var: VoltageCurve | None = None
    volt_watt: VoltageCurve | None = None
    """Each replaces the scenario's curve. One without points turns it off."""


_STRICTER = {"limit_kw": min, "reserve_soc": max}


def combined(commands: Iterable[Command]) -> Command:
    """Of two limits the stricter wins, and otherwise the earlier command."""
    fields = {}
    for name, values in zip(Command._fields, zip(*commands, strict=True), strict=False):
        if given := [value for value in values if value is not None]:
            fields[name] = _STRICTER[name](given) if name in _STRICTER else given[0]
    return Command(**fields)


class Timing(NamedTuple):
    revert_after_s: int
    now_s: Callable[[], float]


class Function(NamedTuple):
    """A control with a reversion timer."""

    prefixes: tuple[str, ...]
    """Of the points whose writing restarts the timer."""
    timeout: str
    countdown: str | None = None


class Controls:
    """The writable points of one model."""

    def __init__(self, model: ServedModel, timing: Timing) -> None:
        self.model, self._timing = model, timing
        self.reversions = 0
        self._functions: dict[str, Function] = {}
        self._expiry_s: dict[str, float] = {}
        self._high_words: dict[str, int] = {}
        self._allowed: dict[str, range] = {}
        """The counts that each writable point takes."""

    def command(self) -> Command:
        raise NotImplementedError

    def _is_on(self, function: str) -> bool:
        raise NotImplementedError

    def _revert(self, function: str) -> None:
        raise NotImplementedError

    def _written(self, names: Iterable[str]) -> None:
        """For points whose writing is an action."""

    def run_timers(self) -> bool:
        """Whether one has expired."""
        before = self.reversions
        for function, expiry_s in list(self._expiry_s.items()):
            left_s = expiry_s - self._timing.now_s()
            self._count_down(function, max(math.ceil(left_s), 0))
            if left_s <= 0:
                del self._expiry_s[function]
                self.reversions += 1
                self._revert(function)
        return self.reversions > before

    def write(self, offset: int, words: Sequence[int]) -> None:
        """All of it, or with a `RefusalError` nothing.

        A block may span points that cannot be written, if it leaves them as they are.
        """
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
        self._written(complete)
        for name, function in self._functions.items():
            if any(point.startswith(function.prefixes) for point in complete):
                self._restart_timer(name)

    def _allow(self, name: str, low: float, high: float, at_first: float | str = 0) -> None:
        unit = self.model.unit(name) or 1.0
        self._allowed[name] = range(round(low / unit), round(high / unit) + 1)
        self.model.set(**{name: at_first})

    def _allow_any(self, name: str, at_first: float = 0) -> None:
        """For an unsigned point."""
        self._allowed[name] = range(self.model.points[name].largest + 1)
        self.model.set(**{name: at_first})

    def _add_function(self, name: str, function: Function, timeout_s: int | None = None) -> None:
        self._functions[name] = function
        timeout_s = self._timing.revert_after_s if timeout_s is None else timeout_s
        self._allow_any(function.timeout, timeout_s)
        self._count_down(name, 0)

    def _share(self, name: str) -> float:
        """Of a point in percent."""
        return (self.model.get(name) or 0.0) / 100

    def _is_spared(self, point: Point, words: list[int]) -> bool:
        """Measurements have moved since they were read, and zeros leave a missing function off."""
        return (
            words == self.model.words[point.span]
            or point.name in self.model.measured
            or point.name.endswith("RvrtRem")
            or (self.model.raw(point.name) is None and not any(words))
        )

    def _count_down(self, function: str, left_s: int) -> None:
        if countdown := self._functions[function].countdown:
            self.model.set(**{countdown: left_s})

    def _restart_timer(self, function: str) -> None:
        left_s = (self.model.raw(self._functions[function].timeout) or 0) * self._is_on(function)
        self._count_down(function, left_s)
        if left_s:
            self._expiry_s[function] = self._timing.now_s() + left_s
        else:
            self._expiry_s.pop(function, None)
