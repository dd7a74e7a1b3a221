"""A user's own controller: it gets an `Observation`, and returns setpoints by device name."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gridloom.control.base import Controller, Setpoints
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.scenarios import ErrorRecord
from gridloom.control.forecasts.site import make_forecaster
from gridloom.control.observation import History, Observation
from gridloom.control.spec import PythonSpec
from gridloom.core.arrays import Floats
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site
from gridloom.devices.battery.policy import (
    BUY,
    COVER,
    LEVELS,
    MAX_KW,
    MIN_KW,
    SELL,
    STORE,
    no_policy,
)
from gridloom.errors import suggest
from gridloom.scenario.loading import Scenario
from gridloom.usercode import AnswerError, ask, numbers

_ROUNDING = 1e-9


class UserController(Controller):
    bounds_meter = True

    def __init__(self, scenario: Scenario, spec: PythonSpec) -> None:
        assert scenario.control.controller is not None
        self._site = site = scenario.site
        self.user = scenario.control.controller.create()
        self.edges = scenario.control.edges
        self.history: History = History(site)
        self.forecaster = self._forecaster = make_forecaster(scenario, spec.forecast)
        self._window_stops = site.time.window_stops(self.edges, spec.horizon)
        self._reader = SetpointReader(site)
        self._errors = ErrorRecord(site, self._forecaster)
        self.has_policy = bool(site.batteries)

    def state(self) -> dict[int, Floats]:
        return self._errors.predicted_kw

    def restore(self, state: dict[int, Floats] | None) -> None:
        self._errors.predicted_kw = state or {}

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        steps = slice(measured.step, stop)
        now = self.observation(steps, measured.bill.month_peak_kw)
        return ask(self.user.decide, now, read=lambda answer: self._reader.read(answer, steps))

    def observation(self, steps: slice, peak_import_kw: float) -> Observation:
        def predict() -> Forecast:
            stop = self._window_stops[np.searchsorted(self.edges, steps.start)]
            return self._forecaster.predict(steps.start, int(stop))

        scenarios_of = partial(self._errors.scenarios, steps.start, steps.stop - steps.start)
        return Observation(self._site, self.history, steps, peak_import_kw, predict, scenarios_of)


class SetpointReader:
    """Checks a user's answer. Devices that it leaves out are idle."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._refusals = {
            each.name: each.refuses_setpoints for each in site.devices if each.refuses_setpoints
        }
        self._one_way = {each.name for each in site.devices if not each.two_way}
        self._targets: dict[str, tuple[str, Any]] = {
            device.name: ("power_kw", row)
            for row, device in enumerate(site.devices)
            if device.name not in self._refusals
        }
        for position, row in enumerate(site.inverter_kva):
            self._targets[f"{site.devices[row].name}.q_kvar"] = "q_kvar", position
        if site.batteries or site.flexible:
            self._targets |= {f"meter.{end}_kw": (f"meter_{end}_kw", ...) for end in ("min", "max")}
        self._levels = {
            name: (level, row)
            for row, battery in enumerate(site.batteries)
            for level, key in enumerate(LEVELS)
            if (name := f"{battery.name}.{key}") not in self._targets
        }

    def read(self, answer: Any, steps: slice) -> Setpoints:
        site, times = self._site, self._site.time.index[steps]
        if not isinstance(answer, Mapping | pd.DataFrame):
            example = {next((each.name for each in site.batteries), "device"): 10.0}
            raise AnswerError(
                f"`decide` must return a dict such as {example}, or {{}} to do nothing, "
                f"not {type(answer).__name__ if answer is not None else None}"
            )
        setpoints = Setpoints.at_rest(site, steps.stop - steps.start)
        levels = {}
        for name, value in answer.items():
            if name in self._levels:
                levels[name] = numbers(value, f"the level {name!r}", times)
                continue
            if name in self._refusals:
                raise AnswerError(f"{name!r} {self._refusals[name]}, so it takes no setpoints")
            if name not in self._targets:
                known = [*self._targets, *(self._levels if "." in str(name) else ())]
                raise AnswerError(f"{name!r} is not a device; {suggest(str(name), known)}")
            field, row = self._targets[name]
            column = getattr(setpoints, field)[row]
            # What is unbounded at rest may be set so.
            values = numbers(value, f"the setpoint of {name!r}", times, unbounded=column[0])
            if name in self._one_way and values.min() < 0:
                raise AnswerError(f"the setpoint of {name!r} is negative ({values.min():g})")
            column[:] = values
        if (setpoints.meter_min_kw > setpoints.meter_max_kw).any():
            raise AnswerError("meter.min_kw is above meter.max_kw")
        setpoints.run[:] = setpoints.power_kw[site.rows.generators] > 0
        if not levels:
            return setpoints
        return replace(setpoints, policy=self._policy(levels, answer.keys(), times))

    def _policy(self, levels: Mapping[str, Floats], keys: Any, times: pd.DatetimeIndex) -> Floats:
        """A level that is left out asks for nothing beyond what the others imply."""
        batteries = self._site.batteries
        policy = no_policy(len(batteries), len(times))
        for name, soc in levels.items():
            if len(outside := soc[(soc < 0) | (soc > 1)]):
                raise AnswerError(f"the level {name!r} must be from 0 to 1, not {outside[0]:g}")
            policy[self._levels[name]] = soc
        for row in {self._levels[name][1] for name in levels}:
            own, name = policy[:, row], batteries[row].name
            if name in keys:
                raise AnswerError(f"{name!r} has both a power and levels of charge; give only one")
            for level, default in ((BUY, 0.0), (SELL, 1.0), (STORE, own[BUY]), (COVER, own[SELL])):
                np.copyto(own[level], default, where=np.isnan(own[level]))
            for low, high in (
                (BUY, SELL),
                (BUY, STORE),
                (BUY, COVER),
                (STORE, SELL),
                (COVER, SELL),
            ):
                if (crossed := own[low] > own[high] + _ROUNDING).any():
                    at = int(crossed.argmax())
                    raise AnswerError(
                        f"{name}.{LEVELS[low]} is above {name}.{LEVELS[high]} for {times[at]} "
                        f"({own[low, at]:g} against {own[high, at]:g}); raise the second to the "
                        "first there"
                    )
            own[MIN_KW], own[MAX_KW] = -np.inf, np.inf
        return policy
