"""Scenario keys of a vehicle and of its charging sessions."""

import re
from datetime import timedelta
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from gridloom.devices.battery.ageing.spec import Ageing
from gridloom.devices.spec import DeviceSpec, not_below
from gridloom.scenario.fields import (
    Celsius,
    ClockTime,
    DurationOrZero,
    Efficiency,
    Fraction,
    Moment,
    NonNegative,
    Positive,
    Spec,
    Timezone,
    Weekday,
    clock_span,
    listed,
    spell_duration,
)
from gridloom.scenario.series import TableFile

MAX_DEVIATIONS = 3
_Columns = Annotated[list[str], BeforeValidator(listed), Field(min_length=1, max_length=2)]


class _NeedSpec(Spec):
    energy_kwh: NonNegative | None = None
    soc_arrival: Fraction | None = None
    soc_departure: Fraction | None = None

    @model_validator(mode="after")
    def _states_one_need(self) -> Self:
        if self.energy_kwh is None and self.soc_arrival is None:
            raise ValueError("needs `energy_kwh`, or `soc_arrival` with `soc_departure`")
        if None not in (self.energy_kwh, self.soc_arrival, self.soc_departure):
            raise ValueError("give at most two of energy_kwh, soc_arrival and soc_departure")
        return self


class SessionSpec(_NeedSpec):
    arrival: Moment
    departure: Moment


class PatternSpreadSpec(Spec):
    arrival: DurationOrZero = timedelta(0)
    departure: DurationOrZero = timedelta(0)
    energy_kwh: NonNegative = 0.0
    soc_arrival: Fraction = 0.0


class PatternSpec(_NeedSpec):
    days: Annotated[list[Weekday], BeforeValidator(listed)] = Field(default=["weekdays", "weekend"])
    arrival: ClockTime
    departure: ClockTime
    spread: PatternSpreadSpec = Field(default_factory=PatternSpreadSpec)

    @property
    def length(self) -> timedelta:
        """The departure is the first such time after the arrival."""
        return timedelta(minutes=clock_span(f"{self.arrival}-{self.departure}")[1])

    @model_validator(mode="after")
    def _spread_fits(self) -> Self:
        for key in ("energy_kwh", "soc_arrival"):
            if getattr(self.spread, key) and getattr(self, key) is None:
                raise ValueError(f"spread.{key} needs `{key}`")
        if MAX_DEVIATIONS * (self.spread.arrival + self.spread.departure) >= self.length:
            raise ValueError(
                f"the spread could put a departure before its arrival; {MAX_DEVIATIONS} times the "
                f"two spreads together must be less than the stay, {spell_duration(self.length)}"
            )
        return self


class SessionFileSpec(TableFile):
    file: str
    where: dict[str, str] | None = None
    arrival: _Columns | None = None
    departure: _Columns | None = None
    energy: str | None = None
    unit: Literal["Wh", "kWh", "MWh"] | None = None
    soc_arrival: str | None = None
    soc_departure: str | None = None
    timezone: Timezone | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    skip_faulty_rows: bool = False


def _form(value: Any) -> str:
    keys = value if isinstance(value, dict) else getattr(value, "__dict__", {})
    if "file" in keys:
        return "<sessions in a file>"
    is_clock_time = re.fullmatch(r"\s*\d\d?(:\d\d)?\s*", str(keys.get("arrival")))
    return (
        "<weekly pattern>" if is_clock_time or "days" in keys or "spread" in keys else "<session>"
    )


_Sessions = Annotated[
    Annotated[SessionSpec, Tag("<session>")]
    | Annotated[PatternSpec, Tag("<weekly pattern>")]
    | Annotated[SessionFileSpec, Tag("<sessions in a file>")],
    Discriminator(_form),
]


class VehicleSpec(DeviceSpec):
    capacity_kwh: Positive | None = None
    min_charge_kw: NonNegative = 0.0
    charge_kw: Annotated[Positive, not_below("min_charge_kw")]
    discharge_kw: NonNegative = 0.0
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    soc_min: Fraction = 0.0
    soc_max: Annotated[Fraction, not_below("soc_min")] = 1.0
    power_factor: Efficiency = 1.0
    cost_per_kwh: NonNegative = 0.0
    lost_load_cost_per_kwh: NonNegative | None = None
    charges_in_outage: bool = False
    ageing: Ageing = "none"
    temperature_c: Celsius = 25.0
    end_of_life_soh: Annotated[Fraction, Field(lt=1)] = 0.8
    replacement_cost_per_kwh: NonNegative = 0.0
    sessions: Annotated[list[_Sessions], BeforeValidator(listed)]

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.capacity_kwh is None:
            self._refuse_beside("no capacity_kwh", "discharge_kw", "ageing", "soc_max")
        return self


SECTIONS = {"vehicles": VehicleSpec}
