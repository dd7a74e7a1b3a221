"""The wall clock of a run in real time, and the request to stop it."""

import gc
import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from gridloom.errors import GridloomError

GLANCE_S = 0.05  # a signal handler may take no lock, so waits look at a flag this often
_PATIENCE_S = 10.0  # after which another signal breaks into a step that hangs
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")


class StopRequest(GridloomError):  # noqa: N818
    """Ends a run between two steps. mosaik would swallow a KeyboardInterrupt."""


class Clock:
    """Tests put another in its place."""

    stopping = False

    def now_s(self) -> float:
        return time.perf_counter()

    def sleep_until(self, instant_s: float) -> None:
        """It returns early when the run is to stop."""
        while not self.stopping and (left_s := instant_s - self.now_s()) > 0:
            time.sleep(min(left_s, GLANCE_S))

    def wait_for(self, happened: Callable[[float], bool]) -> None:
        """`happened` waits for at most the seconds that it is given."""
        while not happened(GLANCE_S):
            if self.stopping:
                raise StopRequest

    @contextmanager
    def stopped_by_signals(self) -> Iterator[None]:
        first_s = math.inf

        def stop(*_: object) -> None:
            nonlocal first_s
            self.stopping, first_s = True, min(first_s, time.monotonic())
            if time.monotonic() - first_s > _PATIENCE_S:
                first_s = math.inf
                raise KeyboardInterrupt

        numbers = [getattr(signal, name) for name in _SIGNALS if hasattr(signal, name)]
        if threading.current_thread() is not threading.main_thread():
            numbers = []
        # `nohup` ignores the hang-up on purpose.
        if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) == signal.SIG_IGN:
            numbers = [number for number in numbers if number != signal.SIGHUP]
        before = {number: signal.signal(number, stop) for number in numbers}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler or signal.SIG_DFL)


class Pacer:
    """Every step is due at a fixed instant, so a late one does not move the others."""

    def __init__(self, clock: Clock, period_s: float) -> None:
        self.clock = clock
        self.period_s = period_s
        self._origin_s = self._paused_s = 0.0

    def start(self, step: int, after_steps: float = 0.0) -> None:
        self._origin_s = self.clock.now_s() + (after_steps - step) * self.period_s
        self.wait_until(step)

    def wait_until(self, step: float) -> None:
        self.clock.sleep_until(self._origin_s + step * self.period_s)
        self._paused_s = 0.0

    def pause_until(self, step: float) -> None:
        """A wait inside a step, which is no part of its lag."""
        before_s = self.clock.now_s()
        self.wait_until(step)
        due_s = self._origin_s + step * self.period_s
        self._paused_s = max(min(due_s, self.clock.now_s()) - before_s, 0.0)

    def lag_s(self, step: int) -> float:
        return max(self.clock.now_s() - self._origin_s - step * self.period_s - self._paused_s, 0.0)


@contextmanager
def prompt_interpreter() -> Iterator[None]:
    """Keep Python's own pauses short: handing over between threads, and collecting garbage."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(2e-4)
    gc.freeze()  # a full collection of the libraries' objects takes a tenth of a second
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
