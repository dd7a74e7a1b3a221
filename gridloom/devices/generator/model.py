"""Dispatchable generators, such as microturbines, fuel cells and diesel engines, and their fuel."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from gridloom.core.arrays import Bools, Floats
from gridloom.devices.base import Device, Readings, Role, SeriesByName
from gridloom.devices.budget import BudgetMeter, BudgetRates

_LONG_AGO_STEPS = 10**9
_ROUNDING_KW = 1e-5  # a plan that ramps down to stop may miss the threshold by solver tolerance


@dataclass(frozen=True)
class Fuel:
    """While the generator runs, it burns `l_per_h` + `l_per_kwh` · P litres an hour."""

    l_per_h: float
    l_per_kwh: float
    step_h: float
    delivered_l: Floats
    """At each step's start. What does not fit in the tank is not taken."""
    tank_l: float = math.inf
    initial_l: float = math.inf

    def used_l(self, p_kw: float) -> float:
        """In a step that it runs."""
        return (self.l_per_h + self.l_per_kwh * p_kw) * self.step_h

    def refilled_l(self, level_l: float, step: int) -> float:
        return min(level_l + float(self.delivered_l[step]), self.tank_l)

    def p_max_kw(self, level_l: float) -> float:
        """The power that empties the tank in one step. It is negative if it cannot even idle."""
        return (level_l / self.step_h - self.l_per_h) / self.l_per_kwh


class GeneratorState(NamedTuple):
    running: bool
    p_kw: float
    """NaN before the run for a generator that is always on: its first step has no ramp."""
    held_steps: int
    """Since it last started or stopped."""
    fuel_l: float = math.inf
    """In its tank, before the next step's delivery."""
    cranked_steps: int = 0
    """For how long it has been starting."""
    repair_steps: int = 0
    """How long it stays out of order after a failed start."""
    budget_left: float = 1.0
    """As a share of its period's allowance."""

    @classmethod
    def measured(cls, readings: Readings) -> "GeneratorState":
        return cls(**{key: cls.__annotations__[key](value) for key, value in readings.items()})


class NextStep(NamedTuple):
    """A generator's next step, before its power is chosen."""

    running: bool
    p_min_kw: float
    p_max_kw: float
    fuel_l: float
    cranked_steps: int = 0
    repair_steps: int = 0
    failed: bool = False


def switches(running: Bools | Floats, ran_before: bool) -> Floats:
    """1 in each step with a start, and -1 in each with a stop."""
    return np.diff(running.astype(float), prepend=float(ran_before))


@dataclass(frozen=True)
class Generator(Device):
    """While it runs it costs a + b·P + c·P² an hour."""

    ROLE = Role.GENERATOR
    MEASURED = ("setpoint_kw", "p_kw", "running")
    OBSERVED = ("running",)
    RATINGS = ("min_kw", "max_kw", "cost_per_kwh", "start_cost")

    min_kw: float
    max_kw: float
    cost_per_h: float
    cost_per_kwh: float
    cost_per_kw2h: float
    start_cost: float
    stop_cost: float
    min_up_steps: int
    min_down_steps: int
    ramp_kw_per_step: float
    always_on: bool
    co2_kg_per_kwh: float
    tripped: bool = False
    auto_start: bool = True
    start_delay_steps: int = 0
    start_fails: Bools | None = None
    """For each step of the run, whether a start in it would fail."""
    repair_steps: int = 1
    fuel: Fuel | None = None
    grid_forming: bool = True
    in_outage: "Generator | None" = None
    """A generator for outages only counts as tripped, and this takes its place in one."""

    @property
    def initial_state(self) -> GeneratorState:
        fuel_l = self.fuel.initial_l if self.fuel else math.inf
        return GeneratorState(
            self.always_on, math.nan if self.always_on else 0.0, _LONG_AGO_STEPS, fuel_l
        )

    @property
    def tank(self) -> Fuel | None:
        """Its fuel, if that can run out."""
        return self.fuel if self.fuel is not None and math.isfinite(self.fuel.tank_l) else None

    @property
    def group(self) -> str:
        return "generators"

    def initial_readings(self) -> dict[str, float]:
        return self.readings(self.initial_state)

    def readings(self, state: GeneratorState) -> dict[str, float]:
        """The fields that can change, and so need a link to the controller."""
        unit = self.in_service()
        needed = {
            "fuel_l": unit.tank is not None,
            "cranked_steps": unit.start_delay_steps > 0,
            "repair_steps": unit.start_fails is not None,
            "budget_left": unit.budget is not None,
        }
        return {key: value for key, value in state._asdict().items() if needed.get(key, True)}

    def in_service(self) -> "Generator":
        return self.in_outage or self

    @property
    def budget_rates(self) -> BudgetRates:
        quantity = self.budget and self.budget.quantity
        if quantity == "fuel_l" and self.fuel is not None:
            return BudgetRates(self.fuel.l_per_kwh, self.fuel.l_per_h, self.max_kw)
        per_h = float(quantity == "running_h")
        return BudgetRates(1 - per_h, per_h, self.max_kw)

    def paying(self, budget_price: float) -> Self:
        per_kwh, per_h, _ = self.budget_rates
        return replace(
            self,
            cost_per_kwh=self.cost_per_kwh + budget_price * per_kwh,
            cost_per_h=self.cost_per_h + budget_price * per_h,
        )

    def affordable_kw(self, state: GeneratorState, meter: BudgetMeter) -> float:
        """The most that leaves enough of its budget for its minimum up time. At 0 it is to stop."""
        held_steps = max(self.min_up_steps - state.held_steps * state.running, 1)
        p_kw = meter.max_kw(self.min_kw, held_steps)
        return p_kw if p_kw >= max(self.min_kw - _ROUNDING_KW, _ROUNDING_KW) else 0.0

    def action_range_kw(self) -> tuple[float, float, float, float]:
        """It is off for the whole lower half, so that a policy can find that state."""
        return -self.max_kw, 0.0, self.max_kw, 0.0

    def highest_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        switching = (self.start_cost + self.stop_cost) / (self.max_kw or 1.0)
        return (
            0.0 if self.tripped else abs(self.full_load_cost_per_kwh(co2_price_per_kg)) + switching
        )

    def operating_cost(self, series: SeriesByName, before: Readings, step_h: float) -> Floats:
        p_kw, running = series[f"{self.name}.p_kw"], series[f"{self.name}.running"]
        return self.cost(p_kw, running, bool(before["running"]), step_h)

    def co2_kg(self, series: SeriesByName, step_h: float) -> Floats:
        return series[f"{self.name}.p_kw"] * step_h * self.co2_kg_per_kwh

    def derated(self, share: float) -> Self:
        p_max_kw = self.max_kw * share
        left = replace(
            self,
            max_kw=p_max_kw,
            min_kw=min(self.min_kw, p_max_kw),
            ramp_kw_per_step=min(self.ramp_kw_per_step, p_max_kw),
            rating_kva=self.rating_kva and self.rating_kva * share,
        )
        return left if share else replace(left, tripped=True, always_on=False, min_up_steps=1)

    def linear_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        """The b of its cost curve, with the price of its CO2."""
        return self.cost_per_kwh + co2_price_per_kg * self.co2_kg_per_kwh

    def full_load_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        running_per_kwh = self.curve_per_h(np.array(self.max_kw)) / (self.max_kw or 1.0)
        return float(running_per_kwh) + co2_price_per_kg * self.co2_kg_per_kwh

    @property
    def switching_kw(self) -> float:
        """The most that it delivers in the step after a start, or before a stop."""
        return min(max(self.min_kw, self.ramp_kw_per_step), self.max_kw)

    def curve_per_h(self, p_kw: Floats) -> Floats:
        return self.cost_per_h + self.cost_per_kwh * p_kw + self.cost_per_kw2h * p_kw**2

    def cost(
        self, p_kw: Floats, running: Bools | Floats, ran_before: bool, step_h: float
    ) -> Floats:
        """Each step's cost, with starts and stops. In a relaxed plan, `running` is a share."""
        switched = switches(running, ran_before)
        switching = np.maximum(self.start_cost * switched, -self.stop_cost * switched)
        running_kw = np.divide(p_kw, running, out=np.zeros_like(p_kw), where=running > 1e-9)
        return running * self.curve_per_h(running_kw) * step_h + switching

    @property
    def is_slow(self) -> bool:
        """Whether it might not be back in the next step, once it has stopped."""
        return (
            bool(self.start_delay_steps or self.min_down_steps > 1) or self.start_fails is not None
        )

    def next_step(
        self, state: GeneratorState, step: int, commanded: bool, called: bool
    ) -> NextStep:
        """It is `commanded` by a controller, which starts it in time, or `called` by the site."""
        fuel_l, p_max_kw = state.fuel_l, self.max_kw
        if self.fuel is not None:
            fuel_l = self.fuel.refilled_l(fuel_l, step)
            p_max_kw = min(p_max_kw, self.fuel.p_max_kw(fuel_l))
        is_dry = p_max_kw < self.max_kw and p_max_kw < max(self.min_kw - _ROUNDING_KW, _ROUNDING_KW)
        if self.tripped or is_dry or state.repair_steps:
            return NextStep(False, 0.0, 0.0, fuel_l, repair_steps=max(state.repair_steps - 1, 0))
        wanted = commanded or called or self.always_on
        if not state.running:
            if not (self.always_on or (wanted and state.held_steps >= self.min_down_steps)):
                return NextStep(False, 0.0, 0.0, fuel_l)
            if state.cranked_steps < self.start_delay_steps and (
                state.cranked_steps or not commanded
            ):
                return NextStep(False, 0.0, 0.0, fuel_l, state.cranked_steps + 1)
            if self.start_fails is not None and self.start_fails[step]:
                return NextStep(False, 0.0, 0.0, fuel_l, 0, self.repair_steps - 1, failed=True)
            low_kw, high_kw = self.min_kw, self.switching_kw
        elif math.isnan(state.p_kw):
            low_kw, high_kw = self.min_kw, self.max_kw
        elif not wanted and (
            state.held_steps >= self.min_up_steps and state.p_kw <= self.switching_kw + _ROUNDING_KW
        ):
            return NextStep(False, 0.0, 0.0, fuel_l)
        else:  # a change of rating overrides the ramp
            ramp_kw, p_kw = self.ramp_kw_per_step, min(max(state.p_kw, self.min_kw), self.max_kw)
            low_kw, high_kw = max(self.min_kw, p_kw - ramp_kw), p_kw + ramp_kw
        return NextStep(True, min(low_kw, p_max_kw), min(high_kw, p_max_kw), fuel_l)
