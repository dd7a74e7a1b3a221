"""From a generator's keys to its model."""

import math
import zlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta

import numpy as np

from gridloom.core.timegrid import TimeGrid
from gridloom.devices.generator.model import Fuel, Generator
from gridloom.devices.generator.spec import FuelSpec, GeneratorSpec
from gridloom.errors import InputError
from gridloom.scenario.context import Context
from gridloom.scenario.schema import ScenarioSpec

_STARTING_RULES = ("load_following", "cycle_charging")


def build(context: Context) -> Iterator[Generator]:
    for name, spec in context.spec.generators.items():
        bus = context.bus(("generators", name), spec.bus)
        if spec.outage_only and context.spec.connection.island:
            context.problems.add(
                ("generators", name, "outage_only"), "an island has no grid to lose"
            )
        with context.checking("generators", name, "fuel"):
            unit = _generator(context.spec, name, bus, context.time)
            if unit.always_on and spec.budget and spec.budget.running_h:
                cause = "cannot be kept by a generator that is always on or forms the island"
                context.problems.add(("generators", name, "budget", "running_h"), cause)
            yield unit


def _generator(scenario: ScenarioSpec, name: str, bus: int, time: TimeGrid) -> Generator:
    spec, connection = scenario.generators[name], scenario.connection

    def steps(span: timedelta) -> int:
        return max(math.ceil(span.total_seconds() / time.step_s), 1)

    fails = None
    if spec.start_failure_probability:
        # Each generator has its own numbers, so that adding one leaves the others as they were.
        random = np.random.default_rng([scenario.seed, zlib.crc32(name.encode()), 2])
        fails = random.random(time.steps) < spec.start_failure_probability
    costs = {"cost_per_h", "cost_per_kw2h", "start_cost", "stop_cost", "co2_kg_per_kwh"}
    unit = Generator(
        name,
        bus=bus,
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
        budget=spec.budget.budget(time) if spec.budget else None,
        **spec.model_dump(include={"min_kw", "max_kw", "grid_forming", "rating_kva", *costs}),
    )
    return replace(unit.derated(0.0), in_outage=unit) if spec.outage_only else unit


def _fuel(spec: FuelSpec, unit: GeneratorSpec, scenario: ScenarioSpec, time: TimeGrid) -> Fuel:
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
