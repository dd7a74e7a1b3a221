"""Keeps in touch with a remote battery, from a thread of its own."""

import logging
import math
import threading
import time
from collections.abc import Callable

from gridloom.errors import InputError, RunError
from gridloom.hil.clock import Clock
from gridloom.hil.modbus.client import Client, LinkError, Reading, UnfitError
from gridloom.hil.spec import RemoteSpec

_RETRY_S = 0.25
_TIMEOUTS_AT_START = 10
_log = logging.getLogger("gridloom")


class RemoteLink:
    """The plant never waits for a link that is down, and at most `timeout_s` for one that is up."""

    def __init__(self, name: str, spec: RemoteSpec, limit_kw: float, valid_s: float) -> None:
        """A setpoint is repeated for `valid_s`. After that the run has hung, and 0 kW is sent."""
        self.name, self.spec = name, spec
        self._limit_kw, self._valid_s = limit_kw, valid_s
        self._client = Client(spec)
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name=f"gridloom {name}", daemon=True)
        self._setpoint: tuple[float, float] | None = None
        """In kW, and when it expires."""
        self._to_send = self._to_read = self._working = self._closing = False
        self._sent_at_s = -math.inf
        self._reading: Reading | None = None
        self._refusal: Exception | None = None
        self.connected = False
        self.sent_kw = math.nan
        """What the device has acknowledged since the last `send`."""

    def __str__(self) -> str:
        return f"the remote battery '{self.name}' ({self.spec.address})"

    def open(self, clock: Clock) -> Reading:
        """Nothing is written until the first `send`."""
        give_up_s = time.monotonic() + _TIMEOUTS_AT_START * self.spec.timeout_s
        readings: list[Reading] = []

        def attempt(_: float) -> bool:
            try:
                self._client.connect()
                readings.append(self._client.read())
            except UnfitError as error:
                raise InputError(f"{self} cannot be used: {error}") from None
            except LinkError as error:
                if time.monotonic() > give_up_s:
                    raise RunError(f"{self} cannot be reached: {error}") from None
                time.sleep(min(_RETRY_S, self.spec.timeout_s))
            return bool(readings)

        clock.wait_for(attempt)
        if not self.spec.read_only and not self._client.reverts:
            _log.warning(
                "Warning: %s has no reversion timer. If this run is killed or the link drops, "
                "it keeps its last setpoint.",
                self,
            )
        self.connected = True
        self._thread.start()
        return readings[0]

    def send(self, p_kw: float) -> None:
        p_kw = min(max(p_kw, -self._limit_kw), self._limit_kw) if math.isfinite(p_kw) else 0.0
        with self._changed:
            self._setpoint, self._to_send = (p_kw, time.monotonic() + self._valid_s), True
            self.sent_kw = math.nan
            self._changed.notify_all()

    def ask(self) -> None:
        with self._changed:
            self._to_read = True
            self._changed.notify_all()

    def wait(self, since_s: float) -> None:
        """Until what was sent or asked at that time has been done."""

        def done() -> bool:
            return not (self.connected and (self._to_send or self._to_read or self._working))

        with self._changed:
            self._changed.wait_for(done, since_s + self.spec.timeout_s - time.monotonic())
        if self._refusal is not None:
            raise RunError(f"{self} cannot be controlled: {self._refusal}")

    def take(self) -> Reading | None:
        """The newest reading, unless it has been taken before."""
        with self._changed:
            reading, self._reading = self._reading, None
        return reading

    def close(self) -> None:
        """Leaves a device that was commanded in its safe state."""
        with self._changed:
            self._closing = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join()
        self._client.close()

    def _run(self) -> None:
        try:
            while not self._closing:
                self._keep_in_touch()
        except Exception as error:
            self._refusal = error
            self._note(connected=False)
        finally:
            if self._sent_at_s > -math.inf:
                self._make_safe()

    def _keep_in_touch(self) -> None:
        try:
            if not self.connected:
                self._client.connect()
                self._client.read()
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
        renew_in_s = self._sent_at_s + self.spec.revert_after_s / 3 - time.monotonic()
        self._sleep(renew_in_s if self._setpoint else None, lambda: self._to_send or self._to_read)
        with self._changed:
            if self._closing:
                return
            renews = time.monotonic() - self._sent_at_s >= self.spec.revert_after_s / 3
            setpoint, reads = self._setpoint if self._to_send or renews else None, self._to_read
            self._to_send, self._to_read, self._working = False, False, True
        if setpoint is not None:
            p_kw = setpoint[0] if time.monotonic() < setpoint[1] else 0.0
            try:
                self.sent_kw = self._client.command(p_kw)
            except LinkError:
                self._sent_at_s = time.monotonic()  # it may have arrived
                raise
            self._sent_at_s = time.monotonic()
        if reads:
            self._reading = self._client.read()
        self._note(connected=True)

    def _make_safe(self) -> None:
        for reconnects in (not self.connected, True):
            try:
                if reconnects:
                    self._client.connect()
                self._client.make_safe()
                return
            except (LinkError, UnfitError) as error:
                cause = error
        _log.warning("Warning: %s did not get its safe setpoint: %s.", self, cause)

    def _note(self, connected: bool) -> None:
        with self._changed:
            self.connected, self._working = connected, False
            self._changed.notify_all()

    def _sleep(self, seconds: float | None, woken: Callable[[], bool]) -> None:
        with self._changed:
            self._changed.wait_for(lambda: self._closing or woken(), seconds)
