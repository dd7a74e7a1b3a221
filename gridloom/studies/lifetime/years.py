"""Runs one year after another. Only the batteries carry over, so memory stays flat."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from gridloom.control.factory import make_controller
from gridloom.control.local.balancing import fleets_of
from gridloom.core.arrays import Floats
from gridloom.core.timegrid import first_instant, local_index
from gridloom.devices.base import Role
from gridloom.devices.battery.model import Battery, inverter_kw
from gridloom.devices.battery.pack.model import PackState
from gridloom.devices.battery.store import pack_state_in
from gridloom.errors import GridloomError, InputError, RunError
from gridloom.outputs.series import completed
from gridloom.outputs.storage import layout
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.outputs.summary import Ledger
from gridloom.scenario.loading import Scenario
from gridloom.simulators.world import simulate
from gridloom.studies.lifetime.data import after_years, data_years
from gridloom.studies.lifetime.spec import LifetimeSpec

_BUFFERED_STEPS = 4096
_KEPT = ("soc", "soh", "calendar_fade", "resistance_growth", "temperature_c")


@dataclass
class BatteryYear:
    series: dict[str, Floats]
    """By step, without the battery's name."""
    end: PackState
    charging_cost: float
    """What the energy bill would have been less, had nothing been charged."""
    replaced: list[tuple[float, str]] = field(default_factory=list)
    """The years since the start, and the time, of each replacement."""


@dataclass
class Year:
    summary: dict[str, Any]
    """A run's, with the number of the `year`. Its dates are those of the data."""
    batteries: dict[str, BatteryYear]
    repeated_files: list[str]


def replay_years(
    scenario: Scenario,
    years: int,
    progress: Callable[[int, int], None] | None = None,
) -> Iterator[Year]:
    """Replay the scenario's data, with ageing fed back and the trends under its `lifetime` key.

    A battery is exchanged for a new one at the first midnight at which it has reached
    `end_of_life_soh`. `progress` is told the thousandths of years done, and in all.
    """
    trends = scenario.spec.lifetime or LifetimeSpec()
    if scenario.control.issues and (
        trends.load_growth or trends.pv_degradation or trends.price_escalation
    ):
        raise InputError("lifetime: a file of forecasts cannot follow growth; use `fitted`")
    if scenario.site.foreign:
        raise InputError(
            "lifetime: a foreign simulator cannot be replayed; save its output to a file"
        )
    data = data_years(scenario, years)
    inherited: Mapping[str, PackState] = {}
    for number in range(years):
        source = data[number % len(data)]
        batteries = tuple(
            replace(battery, is_replaced=True, inherited=inherited.get(battery.name))
            for battery in source.site.batteries
        )
        site = after_years(source.site, trends, number).with_devices(*batteries)
        this = replace(source, site=site)
        book = _YearBook(this)

        def on_progress(done: int, before: int = number, steps: int = site.time.steps) -> None:
            if progress is not None:
                progress(1000 * before + 1000 * done // steps, 1000 * years)

        try:
            lockstep = this.spec.exchange == "lockstep"
            simulate(site, make_controller(this), book, lockstep, on_progress)
        except GridloomError as error:
            when = site.time.label(book.steps)
            raise RunError(f"year {number + 1} stopped at {when}: {error}") from error
        year = book.year(number, number - number % len(data))
        inherited = {name: each.end for name, each in year.batteries.items()}
        yield year


class _YearBook:
    """Stands in for the recording."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._site = scenario, scenario.site
        self._ledger = Ledger(scenario)
        self._blocks: list[Mapping[str, np.ndarray]] = []
        self._kept: list[Mapping[str, np.ndarray]] = []
        self.steps = self._booked = 0

    def add(
        self,
        steps: int,
        series: Mapping[str, np.ndarray],
        plan: PlanRecord | None,
        state: Callable[[], dict[str, Any]],
    ) -> None:
        self._blocks.append(series)
        self.steps += steps
        if plan is not None:
            self._ledger.add_plan(plan.facts)
        if ends := self.steps == self._site.time.steps:
            self._state = state()["simulators"]
        if ends or self.steps - self._booked >= _BUFFERED_STEPS:
            joined = layout.joined(self._blocks)
            self._ledger.add_steps(completed(self._site, slice(self._booked, self.steps), joined))
            self._kept.append({name: each for name, each in joined.items() if each.ndim == 1})
            self._blocks, self._booked = [], self.steps

    def year(self, number: int, years_later: int) -> Year:
        series, site = layout.joined(self._kept), self._site
        ends = {
            name: pack_state_in(state)
            for fleet in fleets_of(site)
            if fleet.role is Role.STORAGE
            for name, state in self._state[fleet.name]["stores"].items()
        }
        batteries = {}
        for battery in site.batteries:
            own = {
                key: series[name] for key in _KEPT if (name := f"{battery.name}.{key}") in series
            }
            cost = self._charging_cost(battery, series)
            batteries[battery.name] = kept = BatteryYear(own, ends[battery.name], cost)
            for step in np.flatnonzero(np.diff(own["soh"], prepend=battery.start_soh) > 1e-12):
                (time,) = local_index(site.time.starts_s[[step]], site.time.timezone)
                time = time.tz_localize(None) + pd.DateOffset(years=years_later)
                label = str(first_instant(time, site.time.timezone))
                kept.replaced.append((float(number + step / site.time.steps), label))
        summary = {"year": number + 1} | self._ledger.summary(finished=True)
        return Year(summary, batteries, sorted(set(self._scenario.repeated_files)))

    def _charging_cost(self, battery: Battery, series: Mapping[str, np.ndarray]) -> float:
        """Batteries that charge in the same step share its cost by their power."""
        site, tariff = self._site, self._site.tariff
        all_kw = sum(np.maximum(-inverter_kw(each, series), 0.0) for each in site.batteries)
        imported_kw = series["meter.p_kw"].clip(0.0, all_kw)
        cost = imported_kw * tariff.import_price + (all_kw - imported_kw) * tariff.export_price
        own_kw = np.maximum(-inverter_kw(battery, series), 0.0)
        return float(cost @ (own_kw / np.where(all_kw > 0, all_kw, np.inf))) * site.time.step_h
