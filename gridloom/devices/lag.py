"""An inverter that responds late, and at a limited rate."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple


class Lag(NamedTuple):
    delay_s: int
    ramp_kw_per_s: float

    def at_rest(self, step_s: int, p_kw: float) -> list[float]:
        """The state of a `Follower` that has long been asked for this power."""
        return [p_kw] * (self.delay_s // step_s + 2)


class Follower:
    """It works in continuous time, so that delay and ramp need not fit the step."""

    def __init__(self, lag: Lag, step_s: int, state: Sequence[float]) -> None:
        self._ramp_kw_per_s, self._step_s = lag.ramp_kw_per_s, step_s
        self._early_s = lag.delay_s % step_s
        """The start of each step, in which the older of two requests still holds."""
        self._p_kw, *requests_kw = map(float, state)
        self._requests_kw = deque(requests_kw)

    def state(self) -> list[float]:
        """Its power at the last step's end, and the requests that have yet to act."""
        return [self._p_kw, *self._requests_kw]

    def mean_kw(self, request_kw: float, p_min_kw: float, p_max_kw: float) -> float:
        """What `move` would give."""
        return self._course(request_kw, p_min_kw, p_max_kw)[0]

    def move(self, request_kw: float, p_min_kw: float, p_max_kw: float) -> float:
        """Take a step, and return its mean power. The limits hold at once."""
        mean_kw, self._p_kw = self._course(request_kw, p_min_kw, p_max_kw)
        self._requests_kw.append(request_kw)
        self._requests_kw.popleft()
        return mean_kw

    def _course(self, request_kw: float, p_min_kw: float, p_max_kw: float) -> tuple[float, float]:
        waiting_kw = self._requests_kw
        later_kw = waiting_kw[1] if len(waiting_kw) > 1 else request_kw
        p_kw, mean_kw = min(max(self._p_kw, p_min_kw), p_max_kw), 0.0
        spans = (waiting_kw[0], self._early_s), (later_kw, self._step_s - self._early_s)
        for target_kw, span_s in spans:
            gap_kw = min(max(target_kw, p_min_kw), p_max_kw) - p_kw
            if (ramp_s := abs(gap_kw) / self._ramp_kw_per_s) > span_s:
                gap_kw, ramp_s = math.copysign(self._ramp_kw_per_s * span_s, gap_kw), span_s
            p_kw += gap_kw
            mean_kw += (p_kw * span_s - gap_kw * ramp_s / 2) / self._step_s
        return mean_kw, p_kw
