"""The link to a battery that is commanded: it renews, watches, and leaves the device safe."""

import logging
import math
import time

from gridloom.devices.battery.model import Battery
from gridloom.errors import RunError
from gridloom.hil.clock import Pacer
from gridloom.hil.modbus.client import SAFE_STATES, BatteryClient, Reading
from gridloom.hil.modbus.commanders import Model704
from gridloom.hil.modbus.connection import InvalidReadingError, LinkError, UnfitError
from gridloom.hil.modbus.link import Link
from gridloom.hil.watch import MisbehaviourError, Watch

_RENEWALS = 3
_RENEWAL_WITHOUT_TIMER_S = 20.0
_TRIAL_S = 4.0
_KEEPS_SETPOINT = "If this run is killed or the link drops, it keeps its last setpoint."
_log = logging.getLogger("gridloom")


class BatteryLink(Link):
    _client: BatteryClient
    _USE = "controlled"

    def __init__(self, battery: Battery, client: BatteryClient, pacer: Pacer, speed: float) -> None:
        super().__init__(battery.name, client, pacer.clock)
        self.spec, self._speed, self._limit_kw = client.spec, speed, battery.power_kw
        period_s, response_s = pacer.period_s, client.spec.response_s
        self.valid_s = max(3 * period_s, 5.0)
        """For how long a setpoint is repeated. After that the run has hung, and 0 kW is sent."""
        # A device that keeps up with a fast clock is simulated, and answers a step or two late.
        late_s = min(max(2 * period_s, 1.0), response_s) * speed
        self.watch = Watch(battery, client.spec, max(response_s, late_s))
        self._poll_s = min(1.0, response_s / 2) if period_s > 2 else math.inf
        self._setpoint: tuple[float, float] | None = None
        """In kW, and when it expires."""
        self._renew_at_s = self._poll_at_s = math.inf
        self._doubted = self._rests_blind = False
        self.sent_kw = math.nan
        """What the device has taken since the last `send`."""

    @property
    def holds_for_s(self) -> float:
        return self._client.commander.timeout_s or math.inf

    def send(self, p_kw: float) -> None:
        p_kw = min(max(p_kw, -self._limit_kw), self._limit_kw) if math.isfinite(p_kw) else 0.0
        with self._changed:
            self._setpoint, self._to_send = (p_kw, time.monotonic() + self.valid_s), True
            self.sent_kw = math.nan
            self._changed.notify_all()

    def _connect(self) -> Reading:
        try:
            reading = super()._connect()
        except InvalidReadingError:
            # Nobody can watch its charge any more, but it still takes commands.
            if self._client.was_commanded and not self._rests_blind:
                self._client.command(0.0)
                self._rests_blind = True
            raise
        self._rests_blind = False
        self.watch.skip_gap()
        if self._thread.is_alive():  # it is back
            self.watch.check(self._clock.now_s() * self._speed, reading)
        return reading

    def _begin(self, reading: Reading) -> None:
        if reading.fault:
            raise RunError(f"{self} is not commanded, since it reports a fault: {reading.fault}")
        self.watch.check(self._clock.now_s() * self._speed, reading)
        commander = self._client.commander
        if not commander.timeout_s:
            _log.warning("Warning: %s has no reversion timer. %s", self, _KEEPS_SETPOINT)
        elif self._speed == 1 and isinstance(commander, Model704) and self._outlasts(commander):
            _log.warning("Warning: the timer of %s does not revert. %s", self, _KEEPS_SETPOINT)

    def _outlasts(self, commander: Model704) -> bool:
        """Whether a command of 0 W stays in force past a timer of a second."""
        try:
            commander.arm()
            self._client.was_commanded = True
            commander.start_trial()
            give_up_s = self._clock.now_s() + _TRIAL_S
            self._clock.sleep_until(self._clock.now_s() + 1.0)
            while commander.is_enabled() and not self._clock.stopping:
                if self._clock.now_s() > give_up_s:
                    return True
                self._clock.sleep_until(self._clock.now_s() + 0.2)
        except (LinkError, UnfitError):
            pass  # it may take no timer as short as that, and the first command shows the rest
        return False

    def _idle_s(self) -> float:
        return min(self._renew_at_s, self._poll_at_s) - time.monotonic()

    def _exchange(self, sends: bool, reads: bool) -> Reading | None:
        if self._setpoint is not None and (sends or time.monotonic() >= self._renew_at_s):
            p_kw, expiry_s = self._setpoint
            self._renew_at_s = -math.inf  # if it fails, it is repeated as soon as that can be
            self.sent_kw = self._client.command(p_kw if time.monotonic() < expiry_s else 0.0)
            self.watch.note(self._clock.now_s() * self._speed, self.sent_kw)
            renewal_s = self._client.commander.timeout_s / _RENEWALS or _RENEWAL_WITHOUT_TIMER_S
            self._renew_at_s = time.monotonic() + renewal_s
            self._poll_at_s = min(self._poll_at_s, time.monotonic() + self._poll_s)
        if not reads and time.monotonic() < self._poll_at_s:
            return None
        self._poll_at_s = time.monotonic() + self._poll_s
        reading = self._client.read()
        self.watch.check(self._clock.now_s() * self._speed, reading)
        if not self._doubted and (doubt := self.watch.doubt):
            self._doubted = True
            _log.warning("Warning: the readings of %s disagree: %s.", self, doubt)
        return reading

    def _end(self) -> str:
        if not self._client.was_commanded:
            return " It was given no setpoint."
        try:
            state = self._client.make_safe()
        except (LinkError, UnfitError) as error:
            _log.warning("Warning: %s did not get its safe setpoint: %s.", self, error)
            if isinstance(error, UnfitError) or self.holds_for_s == math.inf:  # no timer will help
                self._failure = self._failure or error
            return " It did not get its safe setpoint, so stop it by hand."
        if state != self.spec.safe_state:
            _log.warning("Warning: %s does not take 0 kW, and was %s.", self, SAFE_STATES[state])
        doubt = " Check that it has stopped." * isinstance(self._failure, MisbehaviourError)
        return f" It was {SAFE_STATES[state]}.{doubt}"
