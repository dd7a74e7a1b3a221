"""The rolling-horizon optimiser: forecast a window, plan it, and act until the next plan."""

from dataclasses import replace

import numpy as np

from gridloom.controllers.base import Measurement, PlanRecord, Setpoints
from gridloom.controllers.rules import SelfConsumption
from gridloom.dispatch.planner import NEGLIGIBLE_KW, Dispatch, Plan, Planner
from gridloom.dispatch.window import Window, ratings
from gridloom.forecasts import FORECASTERS, Forecast, forecast_site
from gridloom.models.arrays import Floats
from gridloom.models.powerflow import PowerFlow
from gridloom.models.site import Site
from gridloom.scenario.controllers import RollingHorizonSpec


class RollingHorizon:
    bounds_meter = True

    def __init__(self, site: Site, spec: RollingHorizonSpec) -> None:
        self._site = site
        self._spec = spec
        self._forecaster = FORECASTERS[spec.forecast]
        self._fallback = SelfConsumption(site)
        time = site.time
        self.edges = time.edges_every(spec.every)
        starts = self.edges[:-1]
        self._window_stops = np.maximum(time.steps_after(starts, spec.horizon), self.edges[1:])
        self._planner = Planner(
            site,
            steps=int((self._window_stops - starts).max()),
            months=int((time.month[self._window_stops - 1] - time.month[starts]).max()) + 1,
            solver=spec.solver,
            time_limit_s=spec.time_limit.total_seconds(),
            mip_gap=spec.mip_gap,
        )
        network = site.network and replace(site.network, force_runpp=False)
        self._power_flow = PowerFlow(network, [device.bus for device in site.devices])

    def decide(self, measured: Measurement, stop: int) -> Setpoints:
        start = measured.step
        window_stop = int(self._window_stops[np.searchsorted(self.edges, start)])
        forecast = forecast_site(self._forecaster, self._site, start, window_stop)
        window = Window(
            start=start,
            net_demand_kw=self._net_demand_kw(forecast),
            available_kw=forecast.available_kw,
            soc=measured.soc,
            soh=measured.soh,
            month_peak_kw=measured.month_peak_kw,
            final_soc_free=self._spec.final_soc == "free",
        )
        plan = self._planner.plan(window)
        if plan.dispatch is not None and self._site.network is not None:
            # The plan changes the losses. Unless it allows for that, the meter bound cuts its
            # charging short, and the batteries run empty just when a peak is to be held.
            window = replace(window, net_demand_kw=self._net_demand_kw(forecast, plan.dispatch))
            revised = self._planner.plan(window)
            plan = replace(revised, solve_s=plan.solve_s + revised.solve_s)
        if plan.dispatch is None:
            setpoints = self._fallback.decide(measured, window_stop)
        else:
            setpoints = self._setpoints(window, plan.dispatch)
        return replace(setpoints, plan=self._record(window, forecast, plan, setpoints))

    def _net_demand_kw(self, forecast: Forecast, dispatch: Dispatch | None = None) -> Floats:
        """Demand less available renewable power, plus the losses under a plan or at rest."""
        battery_kw = np.zeros((len(self._site.batteries), len(forecast.load_scale)))
        curtailed_kw = np.zeros_like(forecast.available_kw)
        if dispatch is not None:
            battery_kw, curtailed_kw = dispatch.battery_kw, dispatch.curtailed_kw
        p_kw = np.concatenate(
            [-forecast.demand_kw, forecast.available_kw - curtailed_kw, battery_kw]
        )
        q_kvar = np.zeros_like(p_kw)
        q_kvar[: len(self._site.loads)] = -forecast.demand_kvar
        meter_kw = self._power_flow.solve(p_kw, q_kvar, forecast.load_scale).meter_kw
        return np.asarray(meter_kw + battery_kw.sum(axis=0) - curtailed_kw.sum(axis=0))

    def _setpoints(self, window: Window, dispatch: Dispatch) -> Setpoints:
        site, connection = self._site, self._site.connection
        # Curtailment that the export limit forces is left to the plant, which sees the true
        # surplus. A cap is only sent where the plan curtails by choice.
        saturated = (dispatch.soc >= ratings(site, "soc_max")[:, None] - 1e-9) | (
            dispatch.battery_kw <= NEGLIGIBLE_KW - ratings(site, "power_kw")[:, None]
        )
        forced = (dispatch.meter_kw <= NEGLIGIBLE_KW - connection.export_limit_kw) & saturated.all(
            axis=0
        )
        capped = (dispatch.curtailed_kw > NEGLIGIBLE_KW) & ~forced
        planned_kw = np.maximum(window.available_kw - dispatch.curtailed_kw, 0.0)
        return Setpoints(
            battery_kw=dispatch.battery_kw,
            renewable_max_kw=np.where(capped, planned_kw, np.inf),
            meter_min_kw=np.full(window.steps, -connection.export_limit_kw),
            meter_max_kw=np.minimum(dispatch.peak_kw, connection.import_limit_kw),
        )

    def _record(
        self, window: Window, forecast: Forecast, plan: Plan, setpoints: Setpoints
    ) -> PlanRecord:
        site = self._site
        unknown = np.full(window.steps, np.nan)
        dispatch = plan.dispatch
        series = {
            "meter.net_demand_kw": window.net_demand_kw,
            "meter.p_kw": dispatch.meter_kw if dispatch else unknown,
            "meter.min_kw": setpoints.meter_min_kw,
            "meter.max_kw": setpoints.meter_max_kw,
        }
        if site.network is not None:
            series["grid.demand_kw"] = site.network.own_demand_kw * forecast.load_scale
        for row, load in enumerate(site.loads):
            series[f"{load.name}.demand_kw"] = forecast.demand_kw[row]
        for row, plant in enumerate(site.renewables):
            available_kw = forecast.available_kw[row]
            series[f"{plant.name}.available_kw"] = available_kw
            series[f"{plant.name}.p_kw"] = (
                available_kw - dispatch.curtailed_kw[row] if dispatch else unknown
            )
        for row, battery in enumerate(site.batteries):
            series[f"{battery.name}.p_kw"] = dispatch.battery_kw[row] if dispatch else unknown
            series[f"{battery.name}.soc"] = dispatch.soc[row] if dispatch else unknown
        return PlanRecord(
            window.start,
            window.steps,
            plan.status,
            plan.message,
            plan.objective,
            plan.solve_s,
            series,
        )
