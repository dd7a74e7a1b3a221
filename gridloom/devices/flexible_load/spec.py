"""Scenario keys of a flexible load."""

from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gridloom.devices.spec import DeviceSpec
from gridloom.scenario.fields import (
    ClockSpan,
    Efficiency,
    NonNegative,
    Positive,
    Weekday,
    clock_span,
    listed,
)


class FlexibleLoadSpec(DeviceSpec):
    energy_kwh: NonNegative
    max_kw: Positive
    window: ClockSpan = "00:00-24:00"
    days: Annotated[list[Weekday], BeforeValidator(listed)] = Field(default=["weekdays", "weekend"])
    power_factor: Efficiency = 1.0
    lost_load_cost_per_kwh: NonNegative | None = None

    @model_validator(mode="after")
    def _fits_its_window(self) -> Self:
        most_kwh = self.max_kw * clock_span(self.window)[1] / 60
        if self.energy_kwh > most_kwh * (1 + 1e-12):
            raise ValueError(
                f"energy_kwh ({self.energy_kwh:g}) is more than max_kw can deliver in the window "
                f"({most_kwh:g} kWh)"
            )
        return self


SECTIONS = {"flexible_loads": FlexibleLoadSpec}
