"""Dispatchable generators: microturbines, fuel cells and diesel sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gridloom.models.arrays import Bools, Floats, Ints
from gridloom.models.fleet import Bounds, Response, each_step, share
from gridloom.models.fuel import Fuel

_LONG_AGO_STEPS = 10**9
_ROUNDING_KW = 1e-5  # a plan that ramps down to stop may miss the threshold by solver tolerance


class State(NamedTuple):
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


def switches(running: Bools | Floats, ran_before: bool) -> Floats:
    """1 in each step with a start, and -1 in each with a stop."""
    return np.diff(running.astype(float), prepend=float(ran_before))


@dataclass(frozen=True)
class Generator:
    """While it runs it costs a + b·P + c·P² an hour."""

    name: str
    bus: int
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
    rating_kva: float | None = None
    in_outage: "Generator | None" = None
    """A set for outages only counts as tripped, and this takes its place in one."""

    @property
    def initial_state(self) -> State:
        fuel_l = self.fuel.initial_l if self.fuel else math.inf
        return State(self.always_on, math.nan if self.always_on else 0.0, _LONG_AGO_STEPS, fuel_l)

    @property
    def nameplate(self) -> "Generator":
        """With its ratings, even if it is only for outages."""
        return self.in_outage or self

    def derated(self, share: float) -> "Generator":
        most_kw = self.max_kw * share
        left = replace(
            self,
            max_kw=most_kw,
            min_kw=min(self.min_kw, most_kw),
            ramp_kw_per_step=min(self.ramp_kw_per_step, most_kw),
            rating_kva=self.rating_kva and self.rating_kva * share,
        )
        return left if share else replace(left, tripped=True, always_on=False, min_up_steps=1)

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

    def next_range(self, state: State, wants_to_run: bool) -> tuple[bool, float, float]:
        """Whether it runs in the next step, and the least and most that it can deliver."""
        if self.tripped:
            return False, 0.0, 0.0
        if not state.running:
            if self.always_on or (wants_to_run and state.held_steps >= self.min_down_steps):
                return True, self.min_kw, self.switching_kw
            return False, 0.0, 0.0
        if math.isnan(state.p_kw):
            return True, self.min_kw, self.max_kw
        may_stop = (
            not self.always_on
            and state.held_steps >= self.min_up_steps
            and state.p_kw <= self.switching_kw + _ROUNDING_KW
        )
        if may_stop and not wants_to_run:
            return False, 0.0, 0.0
        # A change of rating overrides the ramp.
        ramp_kw, p_kw = self.ramp_kw_per_step, min(max(state.p_kw, self.min_kw), self.max_kw)
        return True, max(self.min_kw, p_kw - ramp_kw), min(self.max_kw, p_kw + ramp_kw)


class Operation(NamedTuple):
    """The fields of `State` at each step's end, generator by step."""

    running: Bools
    p_kw: Floats
    held_steps: Ints
    response: Response

    @property
    def final_states(self) -> list[State]:
        return list(map(State, *(field[:, -1].tolist() for field in self[:3])))


def operate(
    generators: Sequence[Generator],
    states: Sequence[State],
    setpoint_kw: Floats,
    wants_to_run: Bools,
    bounds: Bounds | None = None,
) -> Operation:
    """Follow commands (generator by step) as far as limits, ramps and minimum times allow.

    `bounds` move the generators that run. They never start or stop one.
    """
    history, responses = [], []
    for wanted_kw, commands, (min_kw, max_kw, _) in zip(
        setpoint_kw.T.tolist(),
        wants_to_run.T.tolist(),
        each_step(bounds, setpoint_kw.shape[1]),
        strict=True,
    ):
        ranges = map(Generator.next_range, generators, states, commands)
        running, least_kw, most_kw = map(list, zip(*ranges, strict=True))
        free_kw = list(map(min, map(max, wanted_kw, least_kw), most_kw))
        p_kw = share(free_kw, least_kw, most_kw, min_kw, max_kw)
        states = [
            State(runs, power_kw, before.held_steps + 1 if runs == before.running else 1)
            for before, runs, power_kw in zip(states, running, p_kw, strict=True)
        ]
        history.append(states)
        responses.append((sum(p_kw), sum(free_kw), sum(least_kw), sum(most_kw), sum(most_kw)))
    runs, powers_kw, held = np.array(history, dtype=float).T
    return Operation(runs > 0, powers_kw, held.astype(np.int64), Response(*np.array(responses).T))
