"""Reads what a foreign battery model gives, and stops the run if no battery would give that."""

import math
from collections.abc import Mapping
from typing import Any

from gridloom.core.foreign import Port, as_number
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.model import Battery
from gridloom.errors import RunError

_NOTICEABLE = 0.05
"""Of the rated power, or of the capacity."""
_WRONG_STEPS, _WRONG_S = 3, 120
"""A model may lag behind a reversal for this long."""


class Plausibility:
    def __init__(self, battery: Battery, step_s: int) -> None:
        assert battery.external is not None
        self._battery, self._ports, self._step_h = battery, battery.external, step_s / HOUR_S
        self._patience = max(_WRONG_STEPS, math.ceil(_WRONG_S / step_s))
        self._wrong_steps = {"power": 0, "soc": 0}
        self._soc: float | None = None

    def read(self, given: Mapping[str, Any], sent_kw: float) -> tuple[float, float, float]:
        """A step's power in kW, and the charge and health at its end."""
        battery, ports = self._battery, self._ports
        p_kw = self._number(ports.power, given["power"])
        soc = self._number(ports.soc, given["soc"])
        soh = self._number(ports.soh, given["soh"]) if ports.soh else battery.start_soh
        if abs(p_kw) > 2 * battery.power_kw:
            raise self._fault(
                f"gave {p_kw:g} kW for a setpoint of {sent_kw:g} kW, but power_kw is "
                f"{battery.power_kw:g}; check the `unit` of `setpoint` and `power`"
            )
        if not -_NOTICEABLE <= soc <= 1 + _NOTICEABLE:
            raise self._fault(f"gave a charge of {soc:.1%}; check the `unit` of `soc`")
        if not _NOTICEABLE < soh < 1.5:
            raise self._fault(f"gave a health of {soh:.1%}; check the `unit` of `soh`")
        if self._soc is None:
            self._check_start(p_kw, soc, soh)
        noticeable_kw = _NOTICEABLE * battery.power_kw
        if min(abs(p_kw), abs(sent_kw)) > noticeable_kw and self._persists("power", p_kw * sent_kw):
            raise self._fault(
                f"keeps moving against its setpoint, now at {p_kw:g} kW for {sent_kw:g} kW; check "
                "the `sign` of `setpoint` and `power`"
            )
        before, self._soc = battery.start_soc if self._soc is None else self._soc, soc
        if abs(p_kw) > noticeable_kw and self._persists("soc", p_kw * (before - soc)):
            raise self._fault(
                f"has a charge that keeps moving the wrong way, now to {soc:.1%} at {p_kw:g} kW; "
                "check the `sign` of `setpoint` and `power`"
            )
        return p_kw, min(max(soc, 0.0), 1.0), soh

    def _check_start(self, p_kw: float, soc: float, soh: float) -> None:
        """The first plan is made before the model has said anything."""
        battery = self._battery
        moved = abs(p_kw) * self._step_h / battery.capacity_kwh
        if abs(soc - battery.start_soc) > _NOTICEABLE + 2 * moved:
            raise self._fault(
                f"has a charge of {soc:.1%} after its first step, but soc_initial is "
                f"{battery.start_soc:g}; start both alike, and check the `unit` of `soc`"
            )
        if battery.replacement_cost_per_kwh and battery.start_soh - soh > 0.005:
            raise self._fault(
                f"starts at a health of {soh:.1%} and the scenario at {battery.start_soh:.1%}, so "
                "the difference would be priced as wear; start both alike"
            )

    def _persists(self, key: str, agreement: float) -> bool:
        self._wrong_steps[key] = self._wrong_steps[key] + 1 if agreement < 0 else 0
        return self._wrong_steps[key] >= self._patience

    def _number(self, port: Port, value: Any) -> float:
        return as_number(self._ports.simulator, port.attribute, value) * port.factor

    def _fault(self, what: str) -> RunError:
        simulator, battery = self._ports.simulator, self._battery.name
        return RunError(f"the simulator '{simulator}', which is the battery '{battery}', {what}")
