"""A short test at low power of a battery's sign, scale, response time and reversion."""

from statistics import fmean
from typing import Any, NamedTuple

from gridloom.errors import GridloomError
from gridloom.hil.clock import Clock
from gridloom.hil.modbus.client import SAFE_STATES, BatteryClient, Reading
from gridloom.hil.modbus.connection import LinkError, UnfitError
from gridloom.hil.probe.survey import as_power_model, powers_kw

SOC_RANGE = (0.1, 0.9)  # the sign is not yet known, so there must be room both ways
_POLL_S = 0.2
_MEAN_OVER_S = 2.0
_WITNESS_S = 30.0
# These are shares of the test's power.
_ARRIVED, _SCALE_ERROR, _AT_REST, _RUNAWAY = 0.1, 0.2, 0.25, 3.0


class Check(NamedTuple):
    name: str
    passed: bool | None
    """None if the test could not tell."""
    finding: str


class _Leg(NamedTuple):
    p_kw: float
    response_s: float
    flow: int
    """1 if the charge or a status shows a discharge, -1 a charge, and 0 if neither does."""


class _StopError(GridloomError):
    def __init__(self, name: str, finding: str) -> None:
        self.check = Check(name, False, finding)


class Commissioning:
    def __init__(self, client: BatteryClient, test_kw: float, clock: Clock) -> None:
        self._client, self._test_kw, self._clock = client, test_kw, clock
        self._spec = client.spec
        self.checks: list[Check] = []
        self.corrections: dict[str, Any] = {}
        """Keys of `remote` that the test has found."""

    def run(self) -> None:
        """However it ends, a device that was commanded is sent its safe state."""
        try:
            self._client.connect()
            self._test()
        except _StopError as stop:
            self.checks.append(stop.check)
        except UnfitError as error:
            self.checks.append(Check("Writes", False, _sentence(error)))
        except LinkError as error:
            self.checks.append(Check("Link", False, _sentence(error)))
        finally:
            if self._client.was_commanded:
                self.checks.append(self._make_safe())
            self._client.close()

    def _test(self) -> None:
        test_kw, own_kw = self._test_kw, self._read().p_kw
        self._rest()
        charging = self._leg(-test_kw)
        self._rest()
        discharging = self._leg(test_kw)
        ratios = -charging.p_kw / test_kw, discharging.p_kw / test_kw
        delivered = (
            f"Told to charge and to discharge at {test_kw:g} kW, it reported "
            f"{charging.p_kw:z.3g} and {discharging.p_kw:z.3g} kW."
        )
        if ratios[0] * ratios[1] <= 0 or min(map(abs, ratios)) < 0.05:
            raise _StopError("Scale", f"{delivered} It does not follow both ways.")
        self._check_sign(1 if ratios[0] > 0 else -1, discharging.flow - charging.flow)
        is_right = all(abs(abs(ratio) - 1) <= _SCALE_ERROR for ratio in ratios)
        self.checks.append(Check("Scale", is_right, delivered))
        took_s = max(charging.response_s, discharging.response_s)
        finding = f"It took up to {took_s:.1f} s to make 90 % of a change."
        if took_s > self._spec.response_s:
            self.corrections["response_s"] = round(2 * took_s)
        self.checks.append(Check("Response", True, finding))
        # It may revert to what it did before, which must not look like holding on.
        if abs(own_kw - discharging.p_kw) < 0.9 * abs(discharging.p_kw):
            self._rest()
            self.checks.append(self._reversion(-test_kw, self._leg(-test_kw).p_kw))
        else:
            self.checks.append(self._reversion(test_kw, discharging.p_kw))

    def _rest(self) -> None:
        p_kw = self._leg(0.0).p_kw
        if abs(p_kw) <= _AT_REST * self._test_kw:
            return
        finding = f"Told to rest, it reports {p_kw:.3g} kW. "
        if (device := self._client.device) is not None:
            device.fetch(*device.models)
            for number, other_kw in powers_kw(device).items():
                if abs(other_kw) <= _AT_REST * self._test_kw:
                    self.corrections["power_model"] = model = as_power_model(number)
                    finding += f"Model {number} reads {other_kw:z.3g} kW, so test again with "
                    raise _StopError("Rest", f"{finding}--set power_model={model}.")
        cause = "Either that is not the battery's power, or it ignores commands, or it is too slow."
        raise _StopError("Rest", finding + cause)

    def _leg(self, told_kw: float) -> _Leg:
        """Until the power has the setpoint's size and its way has a witness, or time is up."""
        client, clock, test_kw = self._client, self._clock, self._test_kw
        start_s = renew_s = clock.now_s()
        end_s, arrived = start_s + 2 * self._spec.response_s + _MEAN_OVER_S, None
        samples: list[tuple[float, Reading]] = []
        while True:
            if clock.now_s() >= renew_s:
                client.command(told_kw)
                renew_s = clock.now_s() + min(client.commander.timeout_s / 3 or 1.0, 1.0)
            reading, now_s = self._read(), clock.now_s()
            samples.append((now_s, reading))
            if told_kw and abs(reading.p_kw) > _RUNAWAY * test_kw:
                finding = (
                    f"Told {told_kw:g} kW, it reported {reading.p_kw:.3g} kW, and was stopped."
                )
                raise _StopError("Scale", finding)
            p_kw = fmean(each.p_kw for at_s, each in samples if at_s >= now_s - _MEAN_OVER_S)
            is_there = abs(abs(p_kw) - abs(told_kw)) <= _ARRIVED * test_kw
            arrived = (arrived or (now_s, reading.soc)) if is_there else None
            since_s, soc = arrived or (now_s, samples[len(samples) // 2][1].soc)
            flow = reading.flow or (reading.soc < soc) - (reading.soc > soc)
            stay_s = _MEAN_OVER_S if flow or not told_kw else min(_WITNESS_S, self._spec.response_s)
            if (arrived and now_s - since_s >= max(stay_s, _MEAN_OVER_S)) or now_s >= end_s:
                near = (at_s for at_s, each in samples if abs(each.p_kw) >= 0.9 * abs(p_kw))
                return _Leg(p_kw, next(near, now_s) - start_s, flow)
            self._sleep(_POLL_S)

    def _check_sign(self, reported: int, witnessed: int) -> None:
        """Each is positive if it went with the commands."""
        if not witnessed:
            unseen = "Neither its charge nor a status shows which way the power really went"
            if reported > 0:
                finding = f"Its power follows the setpoint. {unseen}, so both could be reversed."
                self.checks.append(Check("Sign", None, finding))
            else:
                finding = (
                    f"Its power opposes the setpoint. {unseen}. It was told to charge first: if "
                    "its display showed that, reverse read_sign, and otherwise write_sign."
                )
                self.checks.append(Check("Sign", False, finding))
            return
        is_reversed = {"write_sign": witnessed < 0, "read_sign": reported * witnessed < 0}
        signs = {key: -getattr(self._spec, key) for key, wrong in is_reversed.items() if wrong}
        self.corrections |= signs
        needs = " and ".join(f"{key}: {sign}" for key, sign in signs.items())
        finding = f"It needs {needs}." if signs else "It charges and discharges as it is told."
        self.checks.append(Check("Sign", not signs, finding))

    def _reversion(self, told_kw: float, held_kw: float) -> Check:
        """As if Gridloom were killed, with no connection, since even a read may feed a timer."""
        keeps = "If a run is killed, it keeps its last setpoint."
        if not (timeout_s := self._client.commander.timeout_s):
            return Check("Reversion", None, f"It has no timer, or none is used. {keeps}")
        self._client.command(told_kw)
        self._client.close()
        start_s = self._clock.now_s()
        self._sleep(timeout_s + 1)
        self._client.connect()
        away = 0
        while (
            silent_s := self._clock.now_s() - start_s
        ) < timeout_s + 2 * self._spec.response_s + 3:
            has_left = abs(self._read().p_kw - held_kw) > abs(held_kw) / 2
            if (away := (away + 1) * has_left) == 5:  # so that noise does not pass for it
                finding = f"With a timer of {timeout_s:g} s, it had let go after {silent_s:.0f} s."
                return Check("Reversion", True, finding)
            self._sleep(_POLL_S)
        finding = f"With a timer of {timeout_s:g} s, it still held on after {silent_s:.0f} s."
        return Check("Reversion", False, f"{finding} {keeps}")

    def _make_safe(self) -> Check:
        try:
            state = self._client.make_safe()
        except (LinkError, UnfitError) as error:
            return Check("Safe state", False, f"{_sentence(error)} Stop it by hand.")
        return Check("Safe state", state == self._spec.safe_state, f"It was {SAFE_STATES[state]}.")

    def _read(self) -> Reading:
        if (reading := self._client.read()).fault:
            raise _StopError("Status", f"It reports a fault: {reading.fault}.")
        return reading

    def _sleep(self, seconds: float) -> None:
        self._clock.sleep_until(self._clock.now_s() + seconds)
        if self._clock.stopping:
            raise _StopError("Test", "It was interrupted.")


def _sentence(error: Exception) -> str:
    text = str(error)
    return f"{text[:1].upper()}{text[1:]}."
