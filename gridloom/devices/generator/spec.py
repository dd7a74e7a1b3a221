"""Scenario keys of a generator, and the model that they make."""

import math
import zlib
from dataclasses import replace
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from gridloom.core.timegrid import TimeGrid
from gridloom.devices.generator.fuel import Fuel
from gridloom.devices.generator.model import Generator
from gridloom.devices.renewable.spec import DeviceSpec, not_below
from gridloom.errors import InputError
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

if TYPE_CHECKING:
    from gridloom.scenario.schema import ScenarioSpec

_STARTING_RULES = ("load_following", "cycle_charging")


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


def build_generator(scenario: "ScenarioSpec", name: str, bus: int, time: TimeGrid) -> Generator:
    spec, connection = scenario.generators[name], scenario.connection

    def steps(span: timedelta) -> int:
        return max(math.ceil(span.total_seconds() / time.step_s), 1)

    fails = None
    if spec.start_failure_probability:
        # Each set has its own numbers, so that adding one leaves the others as they were.
        random = np.random.default_rng([scenario.seed, zlib.crc32(name.encode()), 2])
        fails = random.random(time.steps) < spec.start_failure_probability
    costs = {"cost_per_h", "cost_per_kw2h", "start_cost", "stop_cost", "co2_kg_per_kwh"}
    unit = Generator(
        name,
        bus,
        cost_per_kwh=spec.linear_cost_per_kwh,
        min_up_steps=steps(spec.min_up),
        min_down_steps=steps(spec.min_down),
        ramp_kw_per_step=min((spec.ramp_kw_per_h or math.inf) * time.step_h, spec.max_kw),
        always_on=spec.always_on or (connection.island and connection.formed_by == name),
        auto_start=spec.auto_start or scenario.controller.type in _STARTING_RULES,
        start_delay_steps=int(spec.start_delay.total_seconds() / time.step_s + 0.5),
        start_fails=fails,
        repair_steps=steps(spec.repair_time),
        fuel=_fuel(spec.fuel, spec, scenario, time) if spec.fuel else None,
        **spec.model_dump(include={"min_kw", "max_kw", "grid_forming", "rating_kva", *costs}),
    )
    return replace(unit.derated(0.0), in_outage=unit) if spec.outage_only else unit


def _fuel(spec: FuelSpec, unit: GeneratorSpec, scenario: "ScenarioSpec", time: TimeGrid) -> Fuel:
    delivered_l = np.zeros(time.steps)
    fuel = Fuel(spec.l_per_h, spec.l_per_kwh, time.step_h, delivered_l)
    if spec.tank_l is None:
        return fuel
    if spec.tank_l < (step_l := fuel.used_l(unit.max_kw)):
        raise InputError(
            f"its tank_l ({spec.tank_l:g}) is less than one step at max_kw burns ({step_l:g} l); "
            "use a larger tank or a shorter step"
        )
    length_s = time.end_s - time.start_s
    for delivery in spec.deliveries:
        every_s = delivery.every.total_seconds() if delivery.every else length_s
        first_s = every_s
        if delivery.at is not None:
            first_s = scenario.time.instant(delivery.at).timestamp() - time.start_s
            if delivery.every is None and not 0 <= first_s < length_s:
                span = f"{time.label(0)} to {time.label(time.steps)}"
                raise InputError(f"a delivery at {delivery.at} is outside the run, {span}")
        if every_s < time.step_s:
            raise InputError("a delivery's `every` is shorter than a step")
        times_s = np.arange(first_s if first_s >= 0 else first_s % every_s, length_s, every_s)
        steps = np.ceil(times_s / time.step_s).astype(int)
        np.add.at(delivered_l, steps[steps < time.steps], delivery.volume_l or spec.tank_l)
    initial_l = spec.tank_l if spec.initial_l is None else spec.initial_l
    return replace(fuel, tank_l=spec.tank_l, initial_l=initial_l)
