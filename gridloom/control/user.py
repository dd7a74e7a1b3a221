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
from gridloom.usercode import AnswerError, ask, is_plain_number, numbers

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
        setpoints = Setpoints.at_rest(self._site, stop - measured.step)
        return self.decide_into(
            setpoints, 0, slice(measured.step, stop), measured.bill.month_peak_kw
        )

    def decide_into(
        self, setpoints: Setpoints, first: int, steps: slice, peak_import_kw: float
    ) -> Setpoints:
        """The answer goes to the steps of `setpoints` from `first` on, which are at rest."""
        now = self.observation(steps, peak_import_kw)
        return ask(self.user.decide, now, read=partial(self._reader.read, setpoints, first, steps))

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

    def read(self, setpoints: Setpoints, first: int, steps: slice, answer: Any) -> Setpoints:
        site, own = self._site, slice(first, first + steps.stop - steps.start)
        if not isinstance(answer, dict | Mapping | pd.DataFrame):
            example = {next((each.name for each in site.batteries), "device"): 10.0}
            raise AnswerError(
                f"`decide` must return a dict such as {example}, or {{}} to do nothing, "
                f"not {type(answer).__name__ if answer is not None else None}"
            )
        levels, bounds = {}, 0
        for name, value in answer.items():
            if name in self._levels:
                levels[name] = self._numbers(value, "the level", name, steps)
                continue
            if name in self._refusals:
                raise AnswerError(f"{name!r} {self._refusals[name]}, so it takes no setpoints")
            if name not in self._targets:
                known = [*self._targets, *(self._levels if "." in str(name) else ())]
                raise AnswerError(f"{name!r} is not a device; {suggest(str(name), known)}")
            field, row = self._targets[name]
            column = getattr(setpoints, field)[row]
            # What is unbounded at rest may be set so.
            column[own] = self._numbers(value, "the setpoint of", name, steps, column[first])
            if name in self._one_way and (lowest := column[own].min()) < 0:
                raise AnswerError(f"the setpoint of {name!r} is negative ({lowest:g})")
            bounds += row is ...
        if bounds > 1 and (setpoints.meter_min_kw[own] > setpoints.meter_max_kw[own]).any():
            raise AnswerError("meter.min_kw is above meter.max_kw")
        if site.generators:
            setpoints.run[:, own] = setpoints.power_kw[site.rows.generators, own] > 0
        if not levels:
            return setpoints
        if (policy := setpoints.policy) is None:
            policy = no_policy(len(site.batteries), len(setpoints.meter_max_kw))
            setpoints = replace(setpoints, policy=policy)
        self._fill_policy(policy[..., own], levels, answer.keys(), steps.start)
        return setpoints

    def _numbers(
        self, value: Any, what: str, name: str, steps: slice, unbounded: float | None = None
    ) -> Floats | float:
        if is_plain_number(value):
            return float(value)
        return numbers(value, f"{what} {name!r}", self._site.time.index[steps], unbounded)

    def _fill_policy(
        self, policy: Floats, levels: Mapping[str, Floats | float], keys: Any, step: int
    ) -> None:
        """A level that is left out asks for nothing beyond what the others imply."""
        batteries = self._site.batteries
        for name, given in levels.items():
            policy[self._levels[name]] = given
            soc = policy[self._levels[name]]
            if len(outside := soc[(soc < 0) | (soc > 1)]):
                raise AnswerError(f"the level {name!r} must be from 0 to 1, not {outside[0]:g}")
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
                    time = self._site.time.index[step + at]
                    raise AnswerError(
                        f"{name}.{LEVELS[low]} is above {name}.{LEVELS[high]} for {time} "
                        f"({own[low, at]:g} against {own[high, at]:g}); raise the second to the "
                        "first there"
                    )
            own[MIN_KW], own[MAX_KW] = -np.inf, np.inf
