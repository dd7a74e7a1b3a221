"""The run's summary, added up from what the plant did and never from a plan."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import Any

import numpy as np

from gridloom.control.forecasts.spec import reads_ahead
from gridloom.control.local.results import LocalControlBook
from gridloom.core.arrays import Bools
from gridloom.core.timegrid import HOUR_S
from gridloom.errors import INEXACT
from gridloom.hil.results import LiveBook
from gridloom.outputs.accounts import Accounts
from gridloom.outputs.book import books
from gridloom.outputs.budgets import BudgetBook
from gridloom.outputs.events import EventBook
from gridloom.outputs.expectations import ExpectationBook
from gridloom.outputs.external import ExternalBook
from gridloom.outputs.flows import FlowBook
from gridloom.outputs.storage.journal import Part
from gridloom.scenario.loading import Scenario

_TOLERANCE = 1e-6  # relative, so that resting exactly on a limit is no violation
_EXTREMES = {"vm_min_pu": np.fmin, "vm_max_pu": np.fmax, "loading_max_pct": np.fmax}


class Ledger:
    """Running totals, so that a summary needs no memory of the steps."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._site = scenario.site
        self.accounts = Accounts(self._site)
        self._live = LiveBook(scenario)
        self._steps = 0
        self._sums: dict[str, float] = defaultdict(float)
        self._events = EventBook(self._site)
        self._expectations = ExpectationBook(self._site)
        self._external = ExternalBook(self._site)
        self._budgets = BudgetBook(self._site)
        self._flows = FlowBook(self._site)
        self._local = LocalControlBook(self._site)
        self._limits = ["voltage", "loading", "connection"]
        self._limits += ["rating"] * self._site.has_rated_former
        self._books = [
            book(self._site, self._site.of(kind.model)) for kind, book in books().items()
        ]
        self._extremes = dict.fromkeys(_EXTREMES, math.nan)
        self._violations: Counter[str] = Counter()
        self._statuses: Counter[str] = Counter()
        self._flagged_plans: Counter[str] = Counter()

    def add(self, part: Part) -> None:
        if part.series:
            self.add_steps(part.series)
        if part.plans:
            self._statuses.update(part.plans["status"].astype(str).tolist())
            for key, facts in part.plans.items():
                self._flagged_plans[key] += int(facts.sum()) if facts.dtype == bool else 0
            messages = part.plans["message"].astype(str).tolist()
            self._flagged_plans["inexact"] += sum(INEXACT in message for message in messages)

    def add_plan(self, facts: Mapping[str, Any]) -> None:
        self._statuses[facts["status"]] += 1
        self._flagged_plans.update(key for key, fact in facts.items() if fact is True)
        self._flagged_plans["inexact"] += INEXACT in facts["message"]

    def add_steps(self, series: Mapping[str, np.ndarray]) -> None:
        self.accounts.add(series)
        self._flows.add(series)
        self._events.add(series)
        self._expectations.add(series)
        self._external.add(series)
        self._budgets.add(series)
        self._local.add(series)
        self._live.add(series)
        for book in self._books:
            book.add(series)
        self._steps += len(series["meter.p_kw"])
        for name, values in series.items():
            if values.ndim == 1:
                self._sums[name] += float(np.nansum(values))
        for name, pick in _EXTREMES.items():
            if f"grid.{name}" in series:
                before = self._extremes[name]
                self._extremes[name] = float(pick(before, pick.reduce(series[f"grid.{name}"])))
        broken = self._broken_limits(series)
        self._violations.update({kind: int(steps.sum()) for kind, steps in broken.items()})
        self._violations["any"] += int(np.any(list(broken.values()), axis=0).sum())

    def _broken_limits(self, series: Mapping[str, np.ndarray]) -> dict[str, Bools]:
        meter_kw, network = series["meter.p_kw"], self._site.network
        connection = self._site.connection.during(slice(self._steps - len(meter_kw), self._steps))
        beyond_kw = np.maximum(
            meter_kw - connection.import_limit_kw, -meter_kw - connection.export_limit_kw
        )
        beyond_kw = np.fmax(beyond_kw, np.abs(series.get("meter.imbalance_kw", 0.0)))
        broken = {"connection": beyond_kw > 1e-3 + _TOLERANCE * np.abs(meter_kw)}
        if network is not None:
            broken["voltage"] = (network.outside_pu(series["grid.vm_pu"]) > _TOLERANCE).any(axis=1)
            overload = network.overload(series["grid.loading_pct"])
            broken["loading"] = (overload > _TOLERANCE).any(axis=1)
        if "meter.former_overloaded" in series:
            broken["rating"] = series["meter.former_overloaded"] > 0
        return broken

    def cost_with_ageing(self) -> float:
        ageing = (book.ageing_cost for book in self._books)
        return self.accounts.total_cost + sum(ageing)

    def summary(self, finished: bool) -> dict[str, Any]:
        site, spec = self._site, self._scenario.spec
        forecast = getattr(spec.controller, "forecast", None)
        monthly, history = self.accounts.by_month(), spec.time.history
        extremes = {
            name: None if math.isnan(kept) else kept for name, kept in self._extremes.items()
        }
        summary = {
            "scenario": self._scenario.name,
            "description": spec.description,
            "finished": finished,
            "start": site.time.label(0),
            "end": site.time.label(self._steps),
            "steps": self._steps,
            "currency": spec.currency,
            "controller": self._scenario.controller_name,
            "forecast": forecast and forecast.type,
            "reads_ahead": reads_ahead(forecast),
            **{key: float(values.sum()) for key, values in monthly.items()},
            "peak_import_kw": float(monthly["peak_import_kw"].max()),
            "ageing_cost": math.fsum(book.ageing_cost for book in self._books),
            **self.energies_kwh(),
            **self._flows.figures(),
            **extremes,
            "solves": self._statuses.total(),
            "failed_solves": self._statuses["failed"],
            "time_limited_solves": self._statuses["time_limit"],
            "plans_breaking_limits": self._flagged_plans["limits_broken"],
            "plans_short_of_reserve": self._flagged_plans["reserve_short"],
            "inexact_plans": self._flagged_plans["inexact"],
            "diverged_steps": round(self._sums["grid.diverged"]),
            "runpp_steps": round(self._sums["grid.by_runpp"]),
            "unsettled_steps": round(self._sums["meter.unsettled"]),
            "violation_steps": self._violations["any"],
            "violations": {kind: self._violations[kind] for kind in self._limits},
            **{key: value for book in self._books for key, value in book.figures().items()},
            "operating_costs": self.accounts.device_costs(),
            "local_control": self._local.figures(),
            "history_h": history.total_seconds() / HOUR_S
            if isinstance(history, timedelta)
            else 0.0,
            **self._budgets.figures(),
            **self._events.figures(),
            **self._external.figures(),
            **self._live.figures(),
            "fills": list(self._scenario.fills),
            "assumptions": list(self._scenario.assumptions),
            "months": self.accounts.statements(),
        }
        return summary | self._expectations.figures(summary)

    def energies_kwh(self) -> dict[str, float]:
        site = self._site
        consumers = site.consumer_names
        values = [*site.unserved_cost_per_kwh, math.nan]  # the network's own loads have none
        unvalued = [name for name, cost in zip(consumers, values, strict=True) if math.isnan(cost)]
        renewables = [unit.name for unit in site.renewables]
        return {
            "demand_kwh": self._energy_kwh(consumers, "demand_kw"),
            "renewable_kwh": self._energy_kwh(renewables, "p_kw"),
            "losses_kwh": self._energy_kwh(["grid"], "losses_kw"),
            "curtailed_kwh": self._energy_kwh(renewables, "available_kw")
            - self._energy_kwh(renewables, "p_kw"),
            "unserved_kwh": self._energy_kwh(consumers, "unserved_kw"),
            "unvalued_shed_kwh": self._energy_kwh(unvalued, "unserved_kw"),
            "generated_kwh": self._energy_kwh([unit.name for unit in site.generators], "p_kw"),
        }

    def _energy_kwh(self, owners: Sequence[str], attribute: str) -> float:
        return self._site.time.step_h * sum(self._sums[f"{owner}.{attribute}"] for owner in owners)
