"""Scenario keys of a generator."""

from datetime import timedelta
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from gridloom.devices.spec import BudgetSpec, DeviceSpec, not_below
from gridloom.scenario.fields import (
    Duration,
    DurationOrZero,
    Fraction,
    Moment,
    NonNegative,
    Number,
    Positive,
    Spec,
    listed,
)


class DeliverySpec(Spec):
    at: Moment | None = None
    every: Duration | None = None
    volume_l: Positive | None = None

    @model_validator(mode="after")
    def _has_a_time(self) -> Self:
        if self.at is None and self.every is None:
            raise ValueError("needs `at`, `every` or both")
        return self


class FuelSpec(Spec):
    l_per_kwh: Positive
    l_per_h: NonNegative = 0.0
    tank_l: Positive | None = None
    initial_l: NonNegative | None = None
    deliveries: Annotated[list[DeliverySpec], BeforeValidator(listed)] = Field(default=[])

    @model_validator(mode="after")
    def _fits_its_tank(self) -> Self:
        if self.tank_l is None:
            if self.deliveries or self.initial_l is not None:
                raise ValueError("deliveries and initial_l need a tank_l")
        elif (self.initial_l or 0.0) > self.tank_l:
            raise ValueError(f"initial_l ({self.initial_l:g}) is above tank_l ({self.tank_l:g})")
        return self


class GeneratorBudgetSpec(BudgetSpec):
    energy_kwh: Positive | None = None
    fuel_l: Positive | None = None
    running_h: Positive | None = None


class GeneratorSpec(DeviceSpec):
    min_kw: NonNegative = 0.0
    max_kw: Annotated[NonNegative, not_below("min_kw")]
    cost_per_h: NonNegative = 0.0
    cost_per_kwh: Number = 0.0
    cost_per_kw2h: NonNegative = 0.0
    fuel_price: NonNegative | None = None
    heat_rate: Positive | None = None
    om_cost_per_kwh: NonNegative = 0.0
    margin: NonNegative = 0.0
    start_cost: NonNegative = 0.0
    stop_cost: NonNegative = 0.0
    min_up: DurationOrZero = timedelta(0)
    min_down: DurationOrZero = timedelta(0)
    ramp_kw_per_h: Positive | None = None
    always_on: bool = False
    co2_kg_per_kwh: NonNegative = 0.0
    auto_start: bool = True
    start_delay: DurationOrZero = timedelta(0)
    start_failure_probability: Fraction = 0.0
    repair_time: Duration = timedelta(hours=24)
    outage_only: bool = False
    fuel: FuelSpec | None = None
    budget: GeneratorBudgetSpec | None = None
    grid_forming: bool = True
    rating_kva: Positive | None = None

    @property
    def linear_cost_per_kwh(self) -> float:
        """Equation 16 of Nacar Çıkan (2025), where `cost_per_kwh` can stand for the fuel."""
        fuel_per_kwh = (self.fuel_price or 0.0) * (self.heat_rate or 0.0)
        return (self.cost_per_kwh + fuel_per_kwh + self.om_cost_per_kwh) * (1 + self.margin)

    @model_validator(mode="after")
    def _one_fuel_cost(self) -> Self:
        if (self.fuel_price is None) != (self.heat_rate is None):
            raise ValueError("fuel_price and heat_rate go together")
        if self.fuel_price is not None:
            self._refuse_beside("fuel_price", "cost_per_kwh")
        return self

    @model_validator(mode="after")
    def _can_count_fuel(self) -> Self:
        if self.budget and self.budget.fuel_l and self.fuel is None:
            raise ValueError("a budget in fuel_l needs the consumption under `fuel`")
        return self

    @model_validator(mode="after")
    def _starts_agree(self) -> Self:
        if self.always_on:
            self._refuse_beside("always_on", "outage_only")
        if not self.start_failure_probability:
            self._refuse_beside(
                "starts that never fail; set start_failure_probability", "repair_time"
            )
        if self.rating_kva is not None and self.rating_kva < self.max_kw:
            raise ValueError(f"rating_kva ({self.rating_kva:g}) is below max_kw ({self.max_kw:g})")
        return self


SECTIONS = {"generators": GeneratorSpec}
