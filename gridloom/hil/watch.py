"""Whether a real battery does what it is told, judged from its readings alone.

Its power may lie anywhere between zero and the setpoints of the last response time. Its charge is
a second witness, for a device whose power reading is as wrong as its command.
"""

import math
from collections import deque
from statistics import fmean

from gridloom.devices.battery.model import COMPARED_AFTER, SOUND_CHARGE_RATIOS, Battery
from gridloom.errors import GridloomError
from gridloom.hil.modbus.client import Reading
from gridloom.hil.spec import RemoteSpec

_STUCK_AFTER = 0.25
"""The share of the capacity that cannot flow without any change of the charge."""
_ONE_JUMP = 0.6
"""The share of `soc_tolerance` that one change counts for at most: a BMS corrects its estimate."""
_SIGNS = "check `write_sign`, `read_sign` and `power_model` with `gridloom probe`"


class MisbehaviourError(GridloomError):
    """The device must not be commanded any further."""


class Watch:
    """Times are the device's, in seconds."""

    def __init__(self, battery: Battery, spec: RemoteSpec, response_s: float) -> None:
        self._battery, self._response_s = battery, response_s
        self._tolerance_kw = spec.power_tolerance * battery.power_kw
        self._soc_tolerance = spec.soc_tolerance
        self._flowed_kwh = self._stored_kwh = 0.0
        """Out of the battery since its power last changed its way: by that, and by its charge."""
        self._unexplained = {1: 0.0, -1: 0.0}
        """The charge that has gone (1) or come (-1) without a power to account for it."""
        self._overshoot = 0.0
        self._setpoints: deque[tuple[float, float]] = deque()
        self._astray: list[tuple[float, float]] = []
        """The times and powers of the last readings, as far as all are out of bounds."""
        self.skip_gap()

    def skip_gap(self) -> None:
        """Nothing is known of the energy in a time without readings."""
        self._last: tuple[float, Reading] | None = None
        self._still = (math.inf, 0.0)
        """Since when the charge has not changed, and the energy since then."""

    def note(self, now_s: float, p_kw: float) -> None:
        """A setpoint that the device has taken."""
        if not self._setpoints and self._last is not None:  # what it did before is allowed as long
            self._setpoints.append((now_s, self._last[1].p_kw))
        if not self._setpoints or self._setpoints[-1][1] != p_kw:
            self._setpoints.append((now_s, p_kw))

    def check(self, now_s: float, reading: Reading) -> None:
        if reading.fault:
            raise MisbehaviourError(f"it reports a fault: {reading.fault}")
        last, self._last = self._last, (now_s, reading)
        if not self._setpoints:
            return
        if last is not None:
            self._check_cause((now_s - last[0]) / 3600, last[1], reading)
            self._check_limits(last[1], reading)
            self._count_energy(*last, now_s, reading)
        while len(self._setpoints) > 1 and self._setpoints[1][0] <= now_s - self._response_s:
            self._setpoints.popleft()
        self._check_power(now_s, reading.p_kw)

    def misses(self, reading: Reading, sent_kw: float) -> bool:
        """Whether it is off its setpoint, other than by being full or empty."""
        battery = self._battery
        room = reading.soc - battery.soc_min if sent_kw > 0 else battery.soc_max - reading.soc
        is_spent = room <= self._soc_tolerance and abs(reading.p_kw) < abs(sent_kw)
        return abs(reading.p_kw - sent_kw) > self._tolerance_kw and not is_spent

    @property
    def doubt(self) -> str:
        """What is odd about the energy so far, though no danger yet."""
        way = math.copysign(1, self._flowed_kwh)
        flowed_kwh, stored_kwh = way * self._flowed_kwh, way * self._stored_kwh
        if max(flowed_kwh, stored_kwh) < COMPARED_AFTER * self._battery.capacity_kwh or (
            SOUND_CHARGE_RATIOS[0] * flowed_kwh <= stored_kwh <= SOUND_CHARGE_RATIOS[1] * flowed_kwh
        ):
            return ""
        return (
            f"its power adds up to {flowed_kwh:,.1f} kWh, and its charge has moved by "
            f"{stored_kwh:,.1f} kWh; check `capacity_kwh` and `power_model`"
        )

    def _check_power(self, now_s: float, p_kw: float) -> None:
        allowed_kw = [0.0, *(each for _, each in self._setpoints)]
        beyond_kw = max(p_kw - max(allowed_kw), min(allowed_kw) - p_kw)
        if beyond_kw <= self._tolerance_kw:
            self._astray = []
            return
        self._astray.append((now_s, p_kw))
        if now_s - self._astray[0][0] < self._response_s:
            return
        # A slow ramp comes nearer to zero, which is always within the bounds. Means hide the noise.
        sizes_kw, half = [abs(each) for _, each in self._astray], len(self._astray) // 2
        self._astray = self._astray[-1:]
        if fmean(sizes_kw[:half]) - fmean(sizes_kw[-half:]) > self._tolerance_kw / 20:
            return
        told_kw = allowed_kw[-1]
        facts = f"it was told to {_act(told_kw)}, and reports that it {_act(p_kw, 's')}"
        if told_kw * p_kw < 0:
            raise MisbehaviourError(f"it moves the wrong way: {facts}; {_SIGNS}")
        raise MisbehaviourError(
            f"it exceeds its setpoint: {facts}; check the scale and `power_model` with "
            "`gridloom probe`, or raise `response_s` if it is only slow"
        )

    def _check_cause(self, hours: float, before: Reading, now: Reading) -> None:
        """The charge must not move one way while neither the power nor a setpoint does."""
        tolerance, told_kw = self._soc_tolerance, self._setpoints[-1][1]
        powers_kw = [before.p_kw, now.p_kw, *(each for _, each in self._setpoints)]
        for way in (1, -1):
            # Standby drains a battery, but must not take it further out while it is called back.
            called_back = self._beyond(now.soc, way) > 0 and way * told_kw < 0
            drift = 0.0 if called_back else self._tolerance_kw * hours / self._battery.capacity_kwh
            moved = min(way * (before.soc - now.soc) - drift, _ONE_JUMP * tolerance)
            is_explained = max(way * each for each in powers_kw) > self._tolerance_kw
            self._unexplained[way] = 0.0 if is_explained else max(self._unexplained[way] + moved, 0)
            if self._unexplained[way] > tolerance:
                raise MisbehaviourError(
                    f"it moves the wrong way: its charge has {'fallen' if way > 0 else 'risen'} to "
                    f"{100 * now.soc:.1f} %, though it was told to {_act(told_kw)} and reports "
                    f"that it {_act(now.p_kw, 's')}; {_SIGNS}"
                )

    def _check_limits(self, before: Reading, now: Reading) -> None:
        """A setpoint lasts for a step, and takes a battery too far if it is smaller than stated."""
        battery, tolerance, told_kw = self._battery, self._soc_tolerance, self._setpoints[-1][1]
        way = 1 if told_kw > 0 else -1
        beyond = self._beyond(now.soc, way) if told_kw else 0.0
        outwards = min(way * (before.soc - now.soc), beyond, _ONE_JUMP * tolerance)
        self._overshoot = self._overshoot + outwards if beyond > 0 else 0.0
        late = battery.power_kw * self._response_s / 3600 / battery.capacity_kwh
        if self._overshoot > tolerance and beyond > tolerance + late:
            limits = {
                1: f"below soc_min, {battery.soc_min:g}",
                -1: f"above soc_max, {battery.soc_max:g}",
            }
            raise MisbehaviourError(
                f"it has left its limits: its charge is {100 * now.soc:.1f} %, {limits[way]}; "
                "check `capacity_kwh`"
            )

    def _count_energy(self, then_s: float, before: Reading, now_s: float, now: Reading) -> None:
        capacity_kwh, fall = self._battery.capacity_kwh, before.soc - now.soc
        energy_kwh = now.p_kw * (abs(now.p_kw) > self._tolerance_kw) * (now_s - then_s) / 3600
        if energy_kwh * self._flowed_kwh <= 0:
            self._flowed_kwh = self._stored_kwh = 0.0
        self._flowed_kwh += energy_kwh
        self._stored_kwh += fall * capacity_kwh * now.soh * bool(energy_kwh)
        since_s, net_kwh = min(self._still[0], then_s), self._still[1] + energy_kwh
        self._still = (now_s, 0.0) if fall else (since_s, net_kwh)
        is_late = now_s - self._still[0] > 2 * self._response_s
        if is_late and abs(net_kwh) > _STUCK_AFTER * capacity_kwh:
            raise MisbehaviourError(
                f"its charge has stayed at {100 * now.soc:.1f} % while its power added up to "
                f"{abs(net_kwh):,.1f} kWh, so one of the two readings is wrong"
            )

    def _beyond(self, soc: float, way: int) -> float:
        return self._battery.soc_min - soc if way > 0 else soc - self._battery.soc_max


def _act(p_kw: float, ending: str = "") -> str:
    if not p_kw:
        return f"rest{ending}"
    return f"{'dis' * (p_kw > 0)}charge{ending} at {abs(p_kw):,.4g} kW"
