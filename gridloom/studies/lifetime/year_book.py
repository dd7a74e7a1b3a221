"""What a lifetime study keeps of a simulated year. It is plain data, so that a study can resume."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from gridloom.control.local.balancing import fleets_of
from gridloom.core.arrays import Floats, Ints
from gridloom.core.timegrid import first_instant, local_index
from gridloom.devices.base import Role
from gridloom.devices.battery.ageing.model import Damage
from gridloom.devices.battery.ageing.vintages import Vintage
from gridloom.devices.battery.model import Battery, inverter_kw
from gridloom.outputs.series import completed
from gridloom.outputs.storage import layout
from gridloom.outputs.storage.plans import PlanRecord
from gridloom.outputs.summary import Ledger
from gridloom.scenario.loading import Scenario
from gridloom.studies.lifetime.health import HealthYear, daily_doses

_BUFFERED_STEPS = 4096
_KEPT = ("soc", "soh", "calendar_fade", "resistance_growth", "temperature_c")


@dataclass
class BatteryYear:
    series: dict[str, Floats]
    """By step, without the battery's name."""
    health: HealthYear
    charging_cost: float
    """What the energy bill would have been less, had nothing been charged."""
    soc: Floats
    cell_c: Floats
    damages: list[Damage]
    """These three are of the year's end, by module. There is a damage for each vintage."""

    @property
    def vintages(self) -> tuple[Vintage, ...]:
        return tuple(map(Vintage, self.health.capacity_kwh.tolist(), self.damages))


@dataclass
class Year:
    summary: dict[str, Any]
    """A run's, with the number of the `year`. Its dates are those of the data."""
    batteries: dict[str, BatteryYear]
    repeated_files: list[str]
    midnights_s: Ints
    timezone: str
    years_later: int
    """Than the data's dates."""

    def time_of(self, day: int) -> str:
        (time,) = local_index(self.midnights_s[[day]], self.timezone)
        time = time.tz_localize(None) + pd.DateOffset(years=self.years_later)
        return str(first_instant(time, self.timezone))

    def state(self) -> dict[str, Any]:
        batteries = {
            name: _by_field(each)
            | {"health": _by_field(each.health), "damages": [one.state() for one in each.damages]}
            for name, each in self.batteries.items()
        }
        return _by_field(self) | {"batteries": batteries}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> "Year":
        for name, each in state["batteries"].items():
            damages = [Damage.from_state(*one) for one in each["damages"]]
            parts = {"health": HealthYear(**each["health"]), "damages": damages}
            state["batteries"][name] = BatteryYear(**each | parts)
        return cls(**state)


def _by_field(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


class YearBook:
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
        series, site, time = layout.joined(self._kept), self._site, self._site.time
        stores = {
            name: state
            for fleet in fleets_of(site)
            if fleet.role is Role.STORAGE
            for name, state in self._state[fleet.name]["stores"].items()
        }
        batteries = {}
        for battery in site.batteries:
            store = stores[battery.name]
            batteries[battery.name] = BatteryYear(
                {key: series[name] for key in _KEPT if (name := f"{battery.name}.{key}") in series},
                _health(battery, store["days"], time.day_edges / time.steps),
                self._charging_cost(battery, series),
                store["soc"],
                store["cell_c"],
                [Damage.from_state(*each) for each in store["vintages"]],
            )
        return Year(
            {"year": number + 1} | self._ledger.summary(finished=True),
            batteries,
            sorted(set(self._scenario.repeated_files)),
            np.append(time.starts_s, time.end_s)[time.day_edges],
            time.timezone,
            years_later,
        )

    def _charging_cost(self, battery: Battery, series: Mapping[str, np.ndarray]) -> float:
        """Batteries that charge in the same step share its cost by their power."""
        site, tariff = self._site, self._site.tariff
        all_kw = sum(np.maximum(-inverter_kw(each, series), 0.0) for each in site.batteries)
        imported_kw = series["meter.p_kw"].clip(0.0, all_kw)
        cost = imported_kw * tariff.import_price + (all_kw - imported_kw) * tariff.export_price
        own_kw = np.maximum(-inverter_kw(battery, series), 0.0)
        return float(cost @ (own_kw / np.where(all_kw > 0, all_kw, np.inf))) * site.time.step_h


def _health(battery: Battery, days: Floats, elapsed: Floats) -> HealthYear:
    """`days` is what the battery's `Store` has noted."""
    start = np.array([each.means for each in battery.vintages])
    if battery.ageing is None:
        days = np.tile(start, (len(elapsed) - 1, 1, 1))
    notes = np.concatenate([[start], days])
    soh, wear = notes[..., 0].T, notes[..., 1:].reshape(len(notes), -1, 2, 2)
    doses = np.zeros((2, 2, len(days)))
    if battery.ageing is not None:
        law = battery.drawn_law.law if battery.drawn_law else battery.ageing
        doses = daily_doses(law, wear[:, 0], soh[0, :-1] <= battery.end_of_life_soh)
    capacity_kwh = np.array([each.capacity_kwh for each in battery.vintages])
    return HealthYear(capacity_kwh, soh, wear[-1], doses, elapsed)
