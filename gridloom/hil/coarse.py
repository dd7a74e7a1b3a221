"""The optimiser on longer steps than the plant's, since a day of seconds is too large to plan."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta
from typing import Any

import numpy as np

from gridloom.control.base import Controller, Setpoints
from gridloom.control.factory import make_controller
from gridloom.control.forecasts.site import SiteForecaster
from gridloom.control.observation import History
from gridloom.core.measurement import Measurement
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible_load.model import FlexibleLoad
from gridloom.devices.generator.model import Generator
from gridloom.devices.load.model import Load
from gridloom.devices.renewable.model import Renewable
from gridloom.errors import InputError
from gridloom.hil.meters import learning, metered_loads, with_own_demand
from gridloom.scenario.loading import Scenario, build_scenario, draft_scenario
from gridloom.tariff.bill import Bill

_SERIES_ENDINGS = ("_kw", "_kvar", "_price", "_scale", "_per_kwh", "ambient_c")


class _MeterHistory(History):
    def __init__(self, steps: int) -> None:
        self.meter_kw = np.empty(steps)
        self._steps = 0

    def add(self, series: Mapping[str, np.ndarray]) -> None:
        first, self._steps = self._steps, self._steps + len(series["meter.p_kw"])
        self.meter_kw[first : self._steps] = series["meter.p_kw"]


class Coarse(Controller):
    reacts = True

    def __init__(self, scenario: Scenario, step: timedelta) -> None:
        time = scenario.site.time
        if scenario.site.foreign:
            raise InputError("realtime.plan_step cannot be used with foreign simulators")
        kinds = Load, FlexibleLoad, Renewable, Battery, Generator
        scenario.site.refuse_other_kinds("realtime.plan_step", *kinds)
        self.ratio = ratio = int(step.total_seconds()) // time.step_s
        draft = draft_scenario(scenario, {"time.step": step, "events": None})
        _average_lists(draft.document.data, ratio)
        try:
            coarse = with_own_demand(build_scenario(draft, dict(scenario.kept_files)))
        except InputError as error:
            causes = (f"at the steps of realtime.plan_step: {cause}" for cause in error.problems)
            raise InputError(*causes) from None
        self._inner = inner = learning(make_controller(coarse), metered_loads(scenario), ratio)
        self._bill = Bill(coarse.site.tariff, coarse.site.time)
        self.history: _MeterHistory = _MeterHistory(time.steps)
        self.edges = inner.edges * ratio
        self.bounds_meter, self.has_policy = inner.bounds_meter, inner.has_policy
        assert inner.forecaster is not None
        # The results count leads in the plant's steps, so these forecasts' errors stay out.
        self.forecaster = SiteForecaster(coarse.site, inner.forecaster.forecaster)

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        ratio, steps = self.ratio, stop - measured.step
        unbilled_kw = self.history.meter_kw[self._bill.steps * ratio : measured.step]
        if len(unbilled_kw):
            self._bill.add(unbilled_kw.reshape(-1, ratio).mean(axis=1))
        readings = dict(measured.readings)
        for unit, state in zip(measured.site.generators, measured.generators, strict=True):
            held, repair = state.held_steps // ratio, -(-state.repair_steps // ratio)
            readings[unit.name] = state._replace(
                held_steps=held, cranked_steps=0, repair_steps=repair
            )._asdict()
        seen = replace(measured, step=measured.step // ratio, readings=readings, bill=self._bill)
        setpoints = self._inner.decide(seen, stop // ratio)

        def refined(arrays: Mapping[str, np.ndarray], steps: int) -> dict[str, Any]:
            return {
                key: values[..., : steps // ratio].repeat(ratio, axis=-1)
                for key, values in arrays.items()
            }

        if (plan := setpoints.plan) is not None:
            plan = replace(
                plan, start=measured.step, steps=steps, series=refined(plan.series, steps)
            )
        # Twice as far as needed, in case the next plan is late.
        return Setpoints.from_arrays(measured.site, refined(setpoints.arrays(), 2 * steps), plan)

    def state(self) -> Any:
        return self._inner.state()

    def restore(self, state: Any) -> None:
        self._inner.restore(state)


def _average_lists(keys: dict[str, Any], ratio: int) -> None:
    """A series that is written as a list has one value for each of the plant's steps."""
    for key, value in keys.items():
        if isinstance(value, dict) and key != "parameters":
            _average_lists(value, ratio)
        elif isinstance(value, list) and value and key.endswith(_SERIES_ENDINGS):
            keys[key] = (
                np.resize(value, math.lcm(len(value), ratio))
                .reshape(-1, ratio)
                .mean(axis=1)
                .tolist()
            )
