"""Loads that real meters measure. Each reading replaces a step of the load's expected demand."""

import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace

from gridloom.control.base import Controller, Setpoints, Wrapper
from gridloom.core.arrays import Floats
from gridloom.core.measurement import Measurement
from gridloom.devices.load.model import Load
from gridloom.hil.clock import Clock
from gridloom.hil.modbus.client import MeterClient, Reading
from gridloom.hil.modbus.link import Link, read_together
from gridloom.hil.modbus.register_map import kept_map
from gridloom.scenario.loading import Scenario


def metered_loads(scenario: Scenario) -> list[Load]:
    specs = scenario.spec.loads
    return [load for load in scenario.site.loads if load.name in specs and specs[load.name].remote]


def with_own_demand(scenario: Scenario) -> Scenario:
    """With series that a run may overwrite, so that the caller's stay as they are."""
    copies = [
        replace(load, demand_kw=load.demand_kw.copy(), demand_kvar=load.demand_kvar.copy())
        for load in metered_loads(scenario)
    ]
    return replace(scenario, site=scenario.site.with_devices(*copies)) if copies else scenario


class Meters:
    def __init__(self, scenario: Scenario, clock: Clock, batteries: Sequence[Link]) -> None:
        """The `scenario` must have its own demand."""
        self._loads = metered_loads(scenario)
        self._links: list[Link] = []
        self._includes: list[bool] = []
        for load in self._loads:
            spec = scenario.spec.loads[load.name].remote
            assert spec is not None
            client = MeterClient(spec, kept_map(scenario.kept_files, spec.register_map))
            self._links.append(Link(load.name, client, clock))
            self._includes.append(spec.includes_batteries)
        self._batteries = batteries if self._loads else ()
        self._echoes = [_Echo(load.name, scenario) for load in self._loads]
        self._demand_kw = [0.0] * len(self._loads)
        self._stale = [False] * len(self._loads)

    @property
    def stale(self) -> bool:
        return any(self._stale)

    def open(self, stack: ExitStack, batteries: Sequence[Reading]) -> None:
        for row, link in enumerate(self._links):
            stack.callback(link.close)
            self._note(row, link.open(), batteries)

    def measure(self, step: int) -> None:
        """The batteries behind a meter are read with it, before they get their next setpoints."""
        readings = read_together([*self._links, *self._batteries])
        for row, load in enumerate(self._loads):
            self._note(row, readings[row], readings[len(self._loads) :])
            load.set_demand(slice(step, step + 1), self._demand_kw[row])

    def series(self) -> dict[str, bool]:
        pairs = zip(self._loads, self._stale, strict=True)
        return {f"{load.name}.stale": stale for load, stale in pairs}

    def state(self, steps: int) -> dict[str, Floats]:
        """The readings so far, from which a resumed run's forecasts learn."""
        return {load.name: load.demand_kw[:steps] for load in self._loads}

    def restore(self, state: dict[str, Floats]) -> None:
        for load in self._loads:
            load.set_demand(slice(len(state[load.name])), state[load.name])

    def _note(self, row: int, reading: Reading | None, batteries: Sequence[Reading | None]) -> None:
        parts = [reading, *(batteries if self._includes[row] else ())]
        self._stale[row] = None in parts
        if not self._stale[row]:
            self._demand_kw[row] = sum(part.p_kw for part in parts if part)
            if batteries and None not in batteries:
                self._echoes[row].check(
                    self._demand_kw[row], sum(each.p_kw for each in batteries if each)
                )


class _Echo:
    """Notices a demand that moves with the remote batteries, which no real demand does."""

    def __init__(self, name: str, scenario: Scenario) -> None:
        self._name, self._streak = name, 0
        self._noticeable_kw = 0.1 * sum(
            each.power_kw for each in scenario.site.batteries if each.remote
        )
        self._last = math.nan, math.nan

    def check(self, demand_kw: float, batteries_kw: float) -> None:
        (was_kw, batteries_were_kw), self._last = self._last, (demand_kw, batteries_kw)
        if not abs(moved_kw := batteries_kw - batteries_were_kw) > self._noticeable_kw:
            return
        # A controller that follows a ramp gives +1, which is therefore not among them.
        is_echo = any(abs((demand_kw - was_kw) / moved_kw - each) < 0.2 for each in (-1, 2))
        self._streak = self._streak + 1 if is_echo else 0
        if self._streak == 2:
            logging.getLogger("gridloom").warning(
                "Warning: the demand of '%s' moves with the batteries' power, so the controller "
                "may chase its own output. Check the meter's `read_sign` and `includes_batteries`.",
                self._name,
            )


def learning(controller: Controller, loads: Sequence[Load], ratio: int = 1) -> Controller:
    """Its forecasts learn from the readings, of which `ratio` make one of its steps."""
    return _Learning(controller, loads, ratio) if loads and controller.forecaster else controller


class _Learning(Wrapper):
    def __init__(self, inner: Controller, loads: Sequence[Load], ratio: int) -> None:
        super().__init__(inner)
        self._loads, self._ratio, self._learnt = loads, ratio, 0

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        assert self.forecaster is not None
        steps, ratio = slice(self._learnt, measured.step), self._ratio
        for load in self._loads:
            readings_kw = load.demand_kw[steps.start * ratio : steps.stop * ratio]
            self.forecaster.observe(load.name, steps, readings_kw.reshape(-1, ratio).mean(axis=1))
        self._learnt = measured.step
        return self.inner.decide(measured, stop)
