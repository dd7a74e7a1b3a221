"""Keeps in touch with a remote battery or meter, from a thread of its own."""

import logging
import math
import threading
import time
from collections.abc import Callable, Sequence

from gridloom.errors import InputError, RunError
from gridloom.hil.clock import Clock
from gridloom.hil.modbus.client import Client, Reading
from gridloom.hil.modbus.connection import InvalidReadingError, LinkError, UnfitError

_RETRY_S = 0.25
_TIMEOUTS_AT_START = 10
_log = logging.getLogger("gridloom")


class Link:
    """The plant never waits for a link that is down, and at most `timeout_s` for one that is up."""

    _USE = "read"

    def __init__(self, name: str, client: Client, clock: Clock) -> None:
        self.name, self._client, self._clock = name, client, clock
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=f"gridloom {name}", daemon=True)
        self._to_send = self._to_read = self._working = self._closing = False
        self._reading: Reading | None = None
        self._failure: Exception | None = None
        self._farewell = ""
        self.connected = False

    def __str__(self) -> str:
        return f"the remote {self._client.KIND} '{self.name}' ({self._client.spec.address})"

    @property
    def holds_for_s(self) -> float:
        """For how long a device that is cut off is taken to keep its power."""
        return getattr(self._client.spec, "revert_after_s", 0) or math.inf

    def open(self) -> Reading:
        timeout_s = self._client.spec.timeout_s
        give_up_s = time.monotonic() + _TIMEOUTS_AT_START * timeout_s
        readings: list[Reading] = []

        def attempt(_: float) -> bool:
            try:
                readings.append(self._connect())
            except UnfitError as error:
                raise InputError(f"{self} cannot be used: {error}") from None
            except LinkError as error:
                if time.monotonic() > give_up_s:
                    verb = "read" if isinstance(error, InvalidReadingError) else "reached"
                    raise RunError(f"{self} cannot be {verb}: {error}") from None
                time.sleep(min(_RETRY_S, timeout_s))
            return bool(readings)

        self._clock.wait_for(attempt)
        self.connected = True
        try:
            self._begin(readings[0])
        finally:
            self._thread.start()  # it is the thread that leaves the device safe
        return readings[0]

    def ask(self) -> None:
        with self._changed:
            self._to_read = True
            self._changed.notify_all()

    def wait(self, since_s: float) -> None:
        """Until what was sent or asked at that time has been done."""

        def done() -> bool:
            return not (self.connected and (self._to_send or self._to_read or self._working))

        with self._changed:
            self._changed.wait_for(done, since_s + self._client.spec.timeout_s - time.monotonic())
        self._raise_failure()

    def take(self) -> Reading | None:
        """The newest reading that was asked for, unless it has been taken before."""
        with self._changed:
            reading, self._reading = self._reading, None
        return reading

    def close(self) -> None:
        """It raises a failure that `wait` has not, so that none ends a run unnoticed."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join()
        self._client.close()
        self._raise_failure()

    def _connect(self) -> Reading:
        self._client.connect()
        return self._client.read()

    def _begin(self, reading: Reading) -> None:
        """Before the thread starts."""

    def _idle_s(self) -> float:
        """How long it may wait to be asked."""
        return math.inf

    def _exchange(self, sends: bool, reads: bool) -> Reading | None:
        return self._client.read() if reads else None

    def _end(self) -> str:
        """Says what became of the device."""
        return ""

    def _raise_failure(self) -> None:
        if self._failure is not None:
            self._thread.join()
            failure, self._failure = self._failure, None
            raise RunError(f"{self} cannot be {self._USE}: {failure}.{self._farewell}")

    def _run(self) -> None:
        try:
            while not self._closing:
                self._keep_in_touch()
        except Exception as error:
            self._failure = error
            self._note(connected=False)
            self._clock.stopping = True  # the run may be asleep for a long step
        finally:
            self._farewell = self._end()

    def _keep_in_touch(self) -> None:
        try:
            if not self.connected:
                self._connect()
                self._note(connected=True)
                _log.warning("Reconnected to %s.", self)
            self._work()
        except (LinkError, UnfitError) as error:
            if isinstance(error, UnfitError) and self.connected:
                raise  # while reconnecting, it may only be starting up
            if self.connected:
                _log.warning("Warning: %s is lost, and its readings are stale: %s.", self, error)
            self._note(connected=False)
            self._sleep(_RETRY_S, lambda: False)

    def _work(self) -> None:
        idle_s = self._idle_s()
        self._sleep(None if idle_s == math.inf else idle_s, lambda: self._to_send or self._to_read)
        with self._changed:
            if self._closing:
                return
            sends, reads = self._to_send, self._to_read
            self._to_send, self._to_read, self._working = False, False, True
        reading = self._exchange(sends, reads)
        if reads:
            self._reading = reading
        self._note(connected=True)

    def _note(self, connected: bool) -> None:
        with self._changed:
            self.connected, self._working = connected, False
            self._changed.notify_all()

    def _sleep(self, seconds: float | None, woken: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or woken(), seconds)


def read_together(links: Sequence[Link]) -> list[Reading | None]:
    since_s = time.monotonic()
    for link in links:
        link.ask()
    for link in links:
        link.wait(since_s)
    return [link.take() for link in links]
