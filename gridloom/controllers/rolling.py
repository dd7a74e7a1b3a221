"""The rolling-horizon optimiser: forecast a window, plan it, and act until the next plan."""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from gridloom.controllers.base import Controller, PlanRecord, Setpoints
from gridloom.controllers.hedge import Hedge
from gridloom.controllers.rules import SelfConsumption
from gridloom.controllers.segments import Segments
from gridloom.controllers.situation import History, Situation, forecast_series
from gridloom.dispatch.parts.generators import is_committed
from gridloom.dispatch.planner import NEGLIGIBLE_KW, Dispatch, Extend, Plan, Planner
from gridloom.dispatch.window import Reserve, Shape, field
from gridloom.forecasts import Forecast
from gridloom.forecasts.experience import usual_peaks_kw
from gridloom.forecasts.site import make_forecaster
from gridloom.models.arrays import Bools, Floats
from gridloom.models.measurement import Measurement
from gridloom.models.site import Site
from gridloom.models.timegrid import HOUR_S
from gridloom.models.wear_prices import wear_prices
from gridloom.scenario.controllers import RollingHorizonSpec
from gridloom.scenario.loading import Scenario
from gridloom.usercode import ask

if TYPE_CHECKING:
    from gridloom.dispatch.search_planner import SearchPlanner


class RollingHorizon(Controller):
    bounds_meter = True

    def __init__(self, scenario: Scenario, spec: RollingHorizonSpec) -> None:
        self._site = site = scenario.site
        self.forecaster = self._forecaster = make_forecaster(scenario, spec.forecast)
        if scenario.control.extension is not None:
            self.user, self.history = scenario.control.extension.create(), History(site)
        self._fallback = SelfConsumption(
            site, runs_generators=site.connection.import_limit_kw < np.inf
        )
        time, reserve = site.time, spec.reserve
        self.edges = scenario.control.edges
        starts = self.edges[:-1]
        self._window_stops = time.window_stops(self.edges, spec.horizon)
        commit_stops = time.steps_after(starts, spec.commit_ahead or spec.horizon)
        shape = Shape(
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
        )
        self._segments = Segments(site.batteries, shape.wear)
        self._defended_kw = spec.defended_kw(time.months.astype(str))
        self._planner = _planner(shape, spec, scenario.spec.seed)
        self._spreads_charges = spec.spread_demand_charges and spec.defend_demand_kw is None
        self._hedge = None
        # A hedge leaves the plan, and so could break the user's own constraints.
        hedges = spec.extension is None if spec.hedge is None else spec.hedge
        if hedges and spec.forecast.type != "perfect":
            self._hedge = Hedge(shape, self._planner.power_flow, spec.network_limits)
            self.reserves_charge = self._hedge.steers_batteries

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        start = measured.step
        span = slice(start, int(self._window_stops[np.searchsorted(self.edges, start)]))
        forecast = self._forecaster.predict(start, span.stop)
        if self._spreads_charges:
            forecast = replace(forecast, usual_peaks_kw=usual_peaks_kw(self._site, start))
        if self._hedge is not None:
            forecast = self._hedge.prepare(measured, stop - start, forecast)
        if self._defended_kw.any():
            forecast = self._defending(span, forecast)
        measured = self._segments.added_to(measured)
        extend = self._extension(measured, stop, forecast)
        plan = self._planner.plan(measured, forecast, stop - start, extend)
        if plan.dispatch is None:
            setpoints = self._fallback.decide(measured, span.stop)
        else:
            self._segments.follow(plan.dispatch.soc[:, : stop - start])
            setpoints = self._setpoints(span, forecast, plan.dispatch)
            if self._hedge is not None:
                setpoints = self._hedge.apply(
                    measured, stop - start, forecast, plan.dispatch, setpoints
                )
        record = _record(self._site, slice(start, stop), forecast, plan, setpoints)
        return replace(setpoints, plan=record)

    def state(self) -> dict[str, Any]:
        earlier_kw = self._hedge.past_errors.predicted_kw if self._hedge else {}
        return {
            "planner": self._planner.state(),
            "predicted_kw": earlier_kw,
            "segments_soc": self._segments.stored,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._planner.restore(state["planner"])
        self._segments.stored = state["segments_soc"]
        if self._hedge is not None:
            self._hedge.past_errors.predicted_kw = state["predicted_kw"]

    def _defending(self, span: slice, forecast: Forecast) -> Forecast:
        first, last = self._site.time.month[span][[0, -1]]
        charges = len(self._site.tariff.demand_charges)
        floors_kw = np.tile(self._defended_kw[first : last + 1], (charges, 1))
        if forecast.peak_floors_kw is not None:
            hedged_kw = floors_kw[:, : forecast.peak_floors_kw.shape[1]]
            np.maximum(hedged_kw, forecast.peak_floors_kw, out=hedged_kw)
        return replace(forecast, peak_floors_kw=floors_kw)

    def _extension(self, measured: Measurement, stop: int, forecast: Forecast) -> Extend | None:
        if self.history is None:
            return None
        acted, peak_kw = slice(measured.step, stop), measured.bill.month_peak_kw
        now = Situation(self._site, self.history, acted, peak_kw, lambda: forecast)
        return lambda plan, take: ask(self.user.extend, plan, now, read=partial(plan.hand_to, take))

    def _setpoints(self, span: slice, forecast: Forecast, dispatch: Dispatch) -> Setpoints:
        site, rows = self._site, self._site.rows
        power_kw = dispatch.move_kw.copy()
        power_kw[rows.flexible_loads] *= -1
        shed_kw, curtailed_kw = power_kw[rows.loads].copy(), -power_kw[rows.renewables]
        power_kw[rows.loads] = np.where(
            shed_kw > NEGLIGIBLE_KW, forecast.demand_kw - shed_kw, np.inf
        )
        capped = (curtailed_kw > NEGLIGIBLE_KW) & ~self._plant_curtails_alike(dispatch)
        planned_kw = np.maximum(forecast.available_kw - curtailed_kw, 0.0)
        power_kw[rows.renewables] = np.where(capped, planned_kw, np.inf)

        meter_max_kw = np.full(len(dispatch.meter_kw), np.inf)
        for charge, billed_kw in zip(site.tariff.demand_charges, dispatch.billed_kw, strict=True):
            # A step may exceed the billed demand if its interval's mean does not.
            allowed_kw = np.maximum(billed_kw, dispatch.meter_kw)
            meter_max_kw = np.where(
                charge.counted[span], np.minimum(meter_max_kw, allowed_kw), meter_max_kw
            )
        no_floor_kw = np.full_like(meter_max_kw, -np.inf)
        run = dispatch.running
        if not np.isfinite(site.connection.import_limit_kw):  # nothing calls for standing by
            free_to_stop = np.array(
                [not is_committed(unit) for unit in site.generators], dtype=bool
            )
            run = run & ~(free_to_stop[:, None] & (power_kw[rows.generators] <= NEGLIGIBLE_KW))
        return Setpoints(power_kw, run, dispatch.q_kvar, no_floor_kw, meter_max_kw)

    def _plant_curtails_alike(self, dispatch: Dispatch) -> Bools:
        """Steps whose curtailment the export limit forces, and that the plant would handle alike.

        These are left to the plant, which sees the true surplus. A cap would waste any that the
        forecast missed.
        """
        site, move_kw = self._site, dispatch.move_kw
        full = dispatch.soc >= field(site.batteries, "soc_max") - 1e-9
        flat_out = move_kw[site.rows.batteries] <= NEGLIGIBLE_KW - field(site.batteries, "power_kw")
        least_kw = field(site.generators, "min_kw") * dispatch.running
        return (
            (dispatch.meter_kw <= NEGLIGIBLE_KW - site.connection.export_limit_kw)
            & (full | flat_out).all(axis=0)
            & (move_kw[site.rows.generators] <= least_kw + NEGLIGIBLE_KW).all(axis=0)
            & ~dispatch.has_cut
            & (len({plant.cost_per_kwh for plant in site.renewables if not plant.must_run}) <= 1)
        )


def _planner(shape: Shape, spec: RollingHorizonSpec, seed: int) -> "Planner | SearchPlanner":
    if not spec.searches:
        time_limit_s = spec.time_limit.total_seconds()
        return Planner(shape, spec.solver, time_limit_s, spec.mip_gap, spec.network_limits)
    from gridloom.dispatch.search_planner import SearchPlanner

    return SearchPlanner(shape, spec.solver, spec.evaluations, seed, spec.network_limits)


def _record(
    site: Site, acted: slice, forecast: Forecast, plan: Plan, setpoints: Setpoints
) -> PlanRecord:
    steps, rows, dispatch = len(forecast.load_scale), site.rows, plan.dispatch
    unknown = np.full((len(site.devices) + 1, steps), np.nan)
    move_kw = dispatch.move_kw if dispatch else unknown
    series: dict[str, Floats] = {
        "meter.net_demand_kw": plan.net_demand_kw,
        "meter.p_kw": dispatch.meter_kw if dispatch else unknown[0],
        "meter.min_kw": setpoints.meter_min_kw,
        "meter.max_kw": setpoints.meter_max_kw,
        **forecast_series(site, forecast),
    }
    if forecast.prices is not None:
        series["meter.import_price"] = forecast.prices.import_price[:steps]
        series["meter.export_price"] = forecast.prices.export_price[:steps]
    for kind, quantity, values in (
        (rows.flexible_loads, "demand_kw", -move_kw[rows.flexible_loads]),
        (rows.renewables, "p_kw", forecast.available_kw + move_kw[rows.renewables]),
        (rows.batteries, "p_kw", move_kw[rows.batteries]),
        (rows.batteries, "soc", dispatch.soc if dispatch else unknown),
        (rows.generators, "p_kw", move_kw[rows.generators]),
    ):
        series |= {
            f"{device.name}.{quantity}": values[row]
            for row, device in enumerate(site.devices[kind])
        }
    short = (
        dispatch is not None and dispatch.reserve_short_kw[: acted.stop - acted.start].max() > 1e-3
    )
    facts = {
        key: getattr(plan, key)
        for key in ("status", "message", "objective", "gap", "solve_s", "rounds", "limits_broken")
    }
    return PlanRecord(acted.start, steps, facts | {"reserve_short": bool(short)}, series)
