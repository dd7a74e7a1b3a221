"""Loads that real meters measure. Each reading replaces a step of the load's expected demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gridloom.control.base import Controller, Setpoints, Wrapper
from gridloom.core.measurement import Measurement
from gridloom.devices.load.model import Load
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


def book(load: Load, steps: slice, demand_kw: np.ndarray | float) -> None:
    load.demand_kw[steps] = demand_kw
    if load.kvar_per_kw:
        load.demand_kvar[steps] = load.demand_kw[steps] * load.kvar_per_kw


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
