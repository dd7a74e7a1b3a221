"""The rolling-horizon optimiser: forecast a window, plan it, and act until the next plan."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloom.control.base import Controller, Setpoints
from gridloom.control.budgets.pricing import BudgetPricer
from gridloom.control.catching_up import owed_kwh
from gridloom.control.dispatch.planner import Extend, Planner, planning_power_flow
from gridloom.control.dispatch.window import ModelStructure, Reserve, Window
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import totals_kw, usual_peaks_kw
from gridloom.control.forecasts.scenarios import ErrorRecord, ErrorScenarios
from gridloom.control.forecasts.site import make_forecaster
from gridloom.control.observation import History, Observation
from gridloom.control.plans import record_of, setpoints_of, without_needless_caps
from gridloom.control.policy.hedge import Hedge
from gridloom.control.rules import SelfConsumption
from gridloom.control.spec import RollingHorizonSpec
from gridloom.core.arrays import Floats
from gridloom.core.events import Faults
from gridloom.core.faults import Degraded
from gridloom.core.measurement import Measurement
from gridloom.core.site import Site
from gridloom.core.timegrid import HOUR_S
from gridloom.devices.battery.ageing.prices import wear_prices
from gridloom.devices.battery.dispatch.segments import Segments
from gridloom.network.powerflow import PowerFlow
from gridloom.scenario.loading import Scenario
from gridloom.usercode import ask

if TYPE_CHECKING:
    from gridloom.control.population.planner import SearchPlanner

_MAX_PLANNERS = 8
_GUARD_PU = 1e-4  # its cases are guesses, so their power flows need not be exact


class RollingHorizon(Controller):
    """It takes a fault to last for the whole window, since it cannot know when that ends."""

    bounds_meter = reacts = True

    def __init__(self, scenario: Scenario, spec: RollingHorizonSpec) -> None:
        self._site = site = scenario.site
        self.forecaster = self._forecaster = make_forecaster(scenario, spec.forecast)
        if scenario.control.extension is not None:
            self.user, self.history = scenario.control.extension.create(), History(site)
        self._fallback = SelfConsumption(site, runs_generators=site.connection.limits_import)
        time, reserve = site.time, spec.reserve
        self.edges = scenario.control.edges
        starts = self.edges[:-1]
        self._window_stops = time.window_stops(self.edges, spec.horizon)
        commit_stops = time.steps_after(starts, spec.commit_ahead or spec.horizon)
        # A policy leaves the plan, and so could break the user's own constraints.
        hedges = spec.extension is None if spec.hedge is None else spec.hedge
        self._hedges = hedges and spec.forecast.type != "perfect"
        self._may_stray = spec.forecast.type != "perfect" or site.has_faults
        self._releases_caps = spec.forecast.type != "perfect" and spec.extension is None
        self.follows_news = spec.forecast.type != "perfect"
        self.has_policy = self._hedges and bool(site.batteries)
        structure = ModelStructure(
            site,
            steps=int((self._window_stops - starts).max()),
            months=int((time.month[self._window_stops - 1] - time.month[starts]).max()) + 1,
            commit_steps=int((np.maximum(commit_stops, self.edges[1:]) - starts).max()),
            final_soc_free=spec.final_soc == "free",
            reserve=Reserve(
                reserve.kw, reserve.demand_share, reserve.duration.total_seconds() / HOUR_S
            )
            if reserve
            else None,
            price_losses=spec.price_losses and site.network is not None,
            wear=tuple(wear_prices(battery, spec.wear_price) for battery in site.batteries),
            foresight=spec.forecast.type == "perfect",
            rolling=True,
            hedged=self.has_policy,
        )
        self._segments = Segments(site.batteries, structure.wear)
        self._defended_kw = spec.defended_kw(time.months.astype(str))
        self._make_planner = partial(_planner, spec=spec, seed=scenario.spec.seed)
        self._planner = self._make_planner(structure)
        self._degraded = Degraded(site)
        self._in_fault: dict[Faults, Planner | SearchPlanner] = {}
        self._spreads_charges = spec.spread_demand_charges and spec.defend_demand_kw is None
        self._guards_network = spec.network_limits
        self._guard_flow = lru_cache(_MAX_PLANNERS)(self._make_guard_flow)
        self._errors = ErrorRecord(site, self._forecaster)
        self._pricers = {each.name: BudgetPricer(site, each) for each in site.budgeted}

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        start, planner = measured.step, self._planner_under(measured.faults)
        site, acted_steps = planner.structure.site, stop - measured.step
        span = slice(start, int(self._window_stops[np.searchsorted(self.edges, stop) - 1]))
        whole = self._forecaster.predict(start, span.stop)
        forecast = _left_of(whole, site) if measured.faults else whole

        @cache
        def scenarios() -> ErrorScenarios:
            found = self._errors.scenarios(start, acted_steps, whole)
            return _scaled(found, totals_kw(self._site, whole), totals_kw(site, forecast))

        hedge, paying = None, planner.structure
        if self._pricers:
            sound = Window(self._planner.structure, measured, whole)  # no fault lasts all year
            worth = {name: pricer.worth(sound) for name, pricer in self._pricers.items()}
            devices = (each.paying(worth[each.name].price) for each in site.budgeted)
            paying = replace(paying, site=site.with_devices(*devices))
            forecast = replace(forecast, budget_worth=worth)
        if self._hedges and not site.connection.is_down:
            hedge = Hedge(paying, measured, acted_steps, forecast, scenarios())
            forecast = hedge.prepared(forecast)
        if self._spreads_charges:
            forecast = replace(forecast, usual_peaks_kw=usual_peaks_kw(self._site, start))
        if self._defended_kw.any():
            forecast = self._defending(span, forecast)
        measured = self._segments.added_to(measured)
        extend = self._extension(measured, stop, forecast, scenarios)
        plan = planner.plan(measured, forecast, acted_steps, extend)
        if plan.dispatch is None:
            setpoints = self._fallback.decide(measured, span.stop)
        else:
            self._segments.follow(plan.dispatch.soc[:, :acted_steps])
            setpoints = setpoints_of(site, span, forecast, plan.dispatch, hedge is not None)
            if hedge is not None:
                setpoints = hedge.applied(
                    forecast, plan, setpoints, self._guard_flow(measured.faults)
                )
            if self._releases_caps:
                setpoints = without_needless_caps(site, span, forecast, setpoints)
            if site.local.throttles and self._may_stray:
                errors = scenarios() if hedge is not None else None
                window = Window(planner.structure, measured, forecast)
                marks_kwh = owed_kwh(window, plan.dispatch, setpoints, errors)
                setpoints = replace(setpoints, owed_kwh=marks_kwh)
        shown = setpoints.with_policy(self._site) if self.has_policy else setpoints
        record = record_of(self._site, slice(start, stop), forecast, plan, shown)
        return replace(setpoints, plan=record)

    def _make_guard_flow(self, faults: Faults) -> PowerFlow | None:
        site = self._degraded.under(faults)
        guards = self._guards_network and site.network is not None
        return planning_power_flow(site, _GUARD_PU) if guards else None

    def _planner_under(self, faults: Faults) -> "Planner | SearchPlanner":
        if not faults:
            return self._planner
        if faults not in self._in_fault:
            site, structure = self._degraded.under(faults), self._planner.structure
            if len(self._in_fault) == _MAX_PLANNERS:
                del self._in_fault[next(iter(self._in_fault))]
            price_losses = structure.price_losses and site.network is not None
            self._in_fault[faults] = self._make_planner(
                replace(structure, site=site, price_losses=price_losses)
            )
        self._in_fault[faults].forget()  # so that a checkpoint needs nothing of it
        return self._in_fault[faults]

    def state(self) -> dict[str, Any]:
        return {
            "planner": self._planner.state(),
            "predicted_kw": self._errors.predicted_kw,
            "segments_soc": self._segments.stored,
            "budgets": {name: pricer.state() for name, pricer in self._pricers.items()},
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._planner.restore(state["planner"])
        self._segments.stored = state["segments_soc"]
        self._errors.predicted_kw = state["predicted_kw"]
        for name, pricer in self._pricers.items():
            pricer.restore(state["budgets"][name])

    def _defending(self, span: slice, forecast: Forecast) -> Forecast:
        first, last = self._site.time.month[span][[0, -1]]
        charges = len(self._site.tariff.demand_charges)
        floors_kw = np.tile(self._defended_kw[first : last + 1], (charges, 1))
        if forecast.peak_floors_kw is not None:
            hedged_kw = floors_kw[:, : forecast.peak_floors_kw.shape[1]]
            np.maximum(hedged_kw, forecast.peak_floors_kw, out=hedged_kw)
        return replace(forecast, peak_floors_kw=floors_kw)

    def _extension(
        self,
        measured: Measurement,
        stop: int,
        forecast: Forecast,
        scenarios: Callable[[], ErrorScenarios],
    ) -> Extend | None:
        if self.history is None:
            return None
        acted, peak_kw = slice(measured.step, stop), measured.bill.month_peak_kw
        now = Observation(
            self._site, self.history, acted, peak_kw, lambda: forecast, lambda _: scenarios()
        )
        return lambda plan, take: ask(self.user.extend, plan, now, read=partial(plan.hand_to, take))


def _planner(
    structure: ModelStructure, spec: RollingHorizonSpec, seed: int
) -> "Planner | SearchPlanner":
    if not spec.searches:
        time_limit_s = spec.time_limit.total_seconds()
        return Planner(structure, spec.solver, time_limit_s, spec.mip_gap, spec.network_limits)
    from gridloom.control.population.planner import SearchPlanner

    return SearchPlanner(structure, spec.solver, spec.evaluations, seed, spec.network_limits)


def _left_of(forecast: Forecast, site: Site) -> Forecast:
    served, output = (
        np.array([site.shares.get(device.name, 1.0) for device in devices]).reshape(-1, 1)
        for devices in (site.loads, site.renewables)
    )
    return replace(
        forecast,
        demand_kw=forecast.demand_kw * served,
        demand_kvar=forecast.demand_kvar * served,
        available_kw=forecast.available_kw * output,
    )


def _scaled(scenarios: ErrorScenarios, whole_kw: Floats, left_kw: Floats) -> ErrorScenarios:
    """Errors shrink with the share of demand and of supply that faults have left."""
    whole, left = np.abs(whole_kw).sum(axis=1), np.abs(left_kw).sum(axis=1)
    demand, supply = np.divide(left, whole, out=np.ones(2), where=whole > 0)
    return ErrorScenarios(
        demand * scenarios.demand_error_kw, supply * scenarios.supply_error_kw, scenarios.weights
    )
