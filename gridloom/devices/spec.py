"""Scenario keys that kinds of device share."""

import math
from datetime import timedelta
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, PlainValidator, ValidationInfo, model_validator

from gridloom.core.timegrid import TimeGrid
from gridloom.devices.budget import Budget
from gridloom.devices.inverter import (
    VOLT_VAR,
    VOLT_WATT,
    InverterControl,
    VoltageCurve,
    kvar_per_kw_at,
)
from gridloom.devices.lag import Lag
from gridloom.errors import suggest
from gridloom.scenario.fields import Bus, DurationOrZero, Number, Positive, Spec


def not_below(key: str) -> AfterValidator:
    """For a maximum, whose minimum is the earlier field `key`."""

    def check(value: float, info: ValidationInfo) -> float:
        if value < info.data.get(key, 0):
            raise ValueError(f"{value:g} is below {key} ({info.data[key]:g})")
        return value

    return AfterValidator(check)


class DeviceSpec(Spec):
    bus: Bus | None = None


class BudgetSpec(Spec):
    """Each kind adds the quantities that it can limit."""

    per: Literal["year", "run"] = "year"

    @property
    def _amounts(self) -> dict[str, float]:
        return self.model_dump(exclude={"per"}, exclude_none=True)

    def budget(self, time: TimeGrid) -> Budget:
        ((quantity, amount),) = self._amounts.items()
        return Budget.over(time, quantity, amount, yearly=self.per == "year")

    @model_validator(mode="after")
    def _limits_one_quantity(self) -> Self:
        if len(self._amounts) != 1:
            keys = [key for key in type(self).model_fields if key != "per"]
            raise ValueError(f"needs exactly one of {', '.join(keys)}")
        return self


_Points = list[tuple[float, float]]


def _curve(value: Any, named: dict[str, VoltageCurve], lowest: float) -> str | _Points:
    if isinstance(value, str):
        if value not in named:
            raise ValueError(f"'{value}' is not a known curve; {suggest(value, named)}")
        return value
    try:
        points = [(float(vm_pu), float(share)) for vm_pu, share in value]
    except (TypeError, ValueError):
        points = []
    return checked_curve(points, lowest)


def checked_curve(points: _Points, lowest: float) -> _Points:
    if len(points) < 2:
        raise ValueError("must be a curve's name, or two or more points [voltage in pu, share]")
    for vm_pu, share in points:
        if not 0.5 <= vm_pu <= 1.5:
            raise ValueError(f"voltages are in pu, from 0.5 to 1.5, not {vm_pu:g}")
        if not lowest <= share <= 1:
            raise ValueError(
                f"powers are shares of the rating, from {lowest:g} to 1, not {share:g}"
            )
    for (low_pu, before), (high_pu, after) in pairwise(points):
        if high_pu <= low_pu:
            raise ValueError(f"voltages must rise, but {high_pu:g} follows {low_pu:g}")
        if after > before:
            raise ValueError(
                f"must not rise with the voltage, but does from {low_pu:g} to {high_pu:g} pu"
                + "; absorbed reactive power is negative" * (lowest < 0)
            )
    return points


def _volt_var(value: Any) -> str | _Points:
    return _curve(value, VOLT_VAR, -1.0)


def _volt_watt(value: Any) -> str | _Points:
    return _curve(value, VOLT_WATT, 0.0)


class InverterSpec(DeviceSpec):
    rating_kva: Positive | None = None
    volt_var: Annotated[Any, PlainValidator(_volt_var)] | None = None
    volt_watt: Annotated[Any, PlainValidator(_volt_watt)] | None = None
    power_factor: Number | None = None
    response_delay: DurationOrZero = timedelta(0)
    ramp_kw_per_s: Positive | None = None

    @property
    def control_keys(self) -> list[str]:
        return [key for key in ("volt_var", "volt_watt", "power_factor") if getattr(self, key)]

    def lag(self) -> Lag | None:
        lag = Lag(int(self.response_delay.total_seconds()), self.ramp_kw_per_s or math.inf)
        return lag if self.response_delay or self.ramp_kw_per_s else None

    def control(self) -> InverterControl | None:
        def points(
            given: str | _Points | None, named: dict[str, VoltageCurve]
        ) -> VoltageCurve | None:
            return named[given] if isinstance(given, str) else tuple(given or ()) or None

        if not self.control_keys:
            return None
        kvar_per_kw = None if self.power_factor is None else kvar_per_kw_at(self.power_factor)
        curves = points(self.volt_var, VOLT_VAR), points(self.volt_watt, VOLT_WATT)
        return InverterControl(*curves, kvar_per_kw)

    @model_validator(mode="after")
    def _has_one_control(self) -> Self:
        if self.power_factor is not None and not 0 < abs(self.power_factor) <= 1:
            raise ValueError(
                "power_factor must be above 0 and at most 1, or as much below 0 to absorb "
                f"reactive power, not {self.power_factor:g}"
            )
        if self.volt_var is not None:
            self._refuse_beside("volt_var", "power_factor")
        if self.response_delay > timedelta(days=1):
            raise ValueError("response_delay must be at most a day")
        if self.control_keys and self.rating_kva is None:
            raise ValueError(f"{self.control_keys[0]} needs the inverter's rating_kva")
        return self
