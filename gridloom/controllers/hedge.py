"""Turns a plan into setpoints that still serve when its forecast proves wrong."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gridloom.controllers.base import Setpoints
from gridloom.dispatch.network.guard import safe_output_kw
from gridloom.dispatch.network.moves import injections
from gridloom.dispatch.planner import NEGLIGIBLE_KW, Dispatch
from gridloom.dispatch.window import Shape, field
from gridloom.forecasts import Forecast
from gridloom.forecasts.experience import PastErrors, best_output_kw, totals_kw
from gridloom.models.arrays import Floats
from gridloom.models.measurement import Measurement
from gridloom.models.powerflow import PowerFlow
from gridloom.models.timegrid import DAY_S, HOUR_S

_PEAK_QUANTILE = 0.8
_SURPLUS_QUANTILE = 0.35
_SHIFTS_H = (-1.0, -0.5, 0.0, 0.5, 1.0)  # a spike does not come back at the very same time
_ENOUGH_CASES = 6
_GUESSED_DEMAND_ERROR = 0.3
_GUESSED_FIRST_DAY_ERROR = 0.9
_LOW_DEMAND = 0.9
_HIGH_OUTPUT = 1.3


class Doubts(NamedTuple):
    """How one forecast may be wrong, by step."""

    errors_kw: Floats
    """Those of like forecasts, by case: in demand, then in supply."""
    supply_kw: Floats
    hoped_kw: Floats
    """What the plan counts on beyond that forecast supply."""

    @property
    def more_kw(self) -> Floats:
        """Case by step: how far the errors would raise net demand. Supply cannot fall below 0."""
        return self.errors_kw[:, 0] - np.maximum(self.errors_kw[:, 1], -self.supply_kw)


class Hedge:
    """`prepare` comes before each plan, and `apply` after it."""

    def __init__(self, shape: Shape, power_flow: PowerFlow, holds_limits: bool) -> None:
        self._site = site = shape.site
        life = np.array([prices.mean_cost_per_kwh if prices else 0.0 for prices in shape.wear])
        self._cycle_cost_per_kwh = 2 * field(site.batteries, "cost_per_kwh") + life[:, None]
        self._power_flow = power_flow
        self._guarded = [
            site.rows.renewables.start + row
            for row, plant in enumerate(site.renewables)
            if holds_limits and site.network is not None and not plant.must_run
        ]
        self.steers_batteries = bool(site.batteries) and site.connection.import_limit_kw > 0
        self._holds_peaks = self.steers_batteries and bool(site.tariff.demand_charges)
        self.past_errors = PastErrors(site)

    def prepare(
        self, measured: Measurement, acted_steps: int, forecast: Forecast
    ) -> tuple[Forecast, Doubts | None]:
        """The forecast to plan on, and the doubts that batteries are to cover."""
        if not self.steers_batteries:
            return forecast, None
        site, day = self._site, DAY_S // self._site.time.step_s
        predicted_kw = totals_kw(site, forecast)[:, : max(acted_steps, day)]
        errors_kw = self.past_errors.like(measured.step, predicted_kw)
        steps, supply_kw = predicted_kw.shape[1], predicted_kw[1]
        doubts = Doubts(errors_kw, supply_kw, np.zeros(steps))
        if len(errors_kw) < _ENOUGH_CASES:
            guess = _GUESSED_FIRST_DAY_ERROR if measured.step < day else _GUESSED_DEMAND_ERROR
            guessed_kw = np.vstack([errors_kw, [predicted_kw * [[guess], [-1.0]]]])
            return forecast, doubts._replace(errors_kw=guessed_kw)

        nothing = np.zeros((2 * len(site.devices), steps))
        at_rest_kw = self._power_flow.solve(
            *injections(site, forecast, nothing, slice(steps))
        ).meter_kw
        cases_kw = at_rest_kw + doubts.more_kw
        # Room for a surplus that fails to come costs little, and the lack of it much.
        bright_kw = np.quantile(cases_kw, _SURPLUS_QUANTILE, axis=0)
        hoped_kw = np.where(bright_kw < 0, (at_rest_kw - bright_kw).clip(0, supply_kw), 0)
        available_kw = forecast.available_kw.copy()
        available_kw[:, :steps] *= 1 + hoped_kw / np.maximum(supply_kw, NEGLIGIBLE_KW)
        floors_kw = self._peak_floors_kw(cases_kw, measured) if self._holds_peaks else None
        planned_on = replace(forecast, available_kw=available_kw, peak_floors_kw=floors_kw)
        return planned_on, doubts._replace(hoped_kw=hoped_kw)

    def apply(
        self,
        measured: Measurement,
        acted_steps: int,
        forecast: Forecast,
        doubts: Doubts | None,
        dispatch: Dispatch,
        setpoints: Setpoints,
    ) -> Setpoints:
        if self._guarded:
            self._cap_plants(measured.step, acted_steps, forecast, dispatch, setpoints)
        if doubts is None:
            return setpoints
        reserve_soc = self._follow_intent(measured.step, forecast, dispatch, setpoints)
        if self._holds_peaks and measured.step * self._site.time.step_s < DAY_S:
            self._loosen_bound(measured, doubts, dispatch, setpoints.meter_max_kw)
        elif self._holds_peaks:
            for_peak = self._peak_reserve_soc(measured, doubts, dispatch, setpoints.meter_max_kw)
            within = np.s_[:, : for_peak.shape[1]]
            reserve_soc[within] = np.maximum(reserve_soc[within], for_peak)
        return replace(setpoints, reserve_soc=reserve_soc)

    def _peak_floors_kw(self, cases_kw: Floats, measured: Measurement) -> Floats:
        """Demand charge by month: below these, a plan promises more than the batteries can hold."""
        site, span = self._site, slice(measured.step, measured.step + cases_kw.shape[1])
        cases_kw = cases_kw - field(site.generators, "max_kw").sum()
        month = site.time.month[span] - site.time.month[span.start]
        floors_kw = np.zeros((len(site.tariff.demand_charges), month[-1] + 1))
        for row, slot in np.ndindex(floors_kw.shape):
            counted = site.tariff.demand_charges[row].counted[span] & (month == slot)
            if counted.any():
                held_kw = self._least_peaks_kw(np.where(counted, cases_kw, -np.inf), measured)
                floors_kw[row, slot] = np.quantile(held_kw, _PEAK_QUANTILE)
        return floors_kw

    def _loosen_bound(
        self, measured: Measurement, doubts: Doubts, dispatch: Dispatch, max_kw: Floats
    ) -> None:
        """With no past, the planned peak is likely too low, and would empty the store."""
        held_kw = self._least_peaks_kw(self._cases_kw(dispatch, doubts), measured).max()
        charges = dispatch.move_kw[self._site.rows.batteries].sum(axis=0) < -NEGLIGIBLE_KW
        max_kw[~charges] = np.maximum(max_kw[~charges], held_kw)

    def _cases_kw(self, dispatch: Dispatch, doubts: Doubts) -> Floats:
        """Case by step: the meter under the plan, if the batteries rested."""
        without_kw = dispatch.meter_kw + dispatch.move_kw[self._site.rows.batteries].sum(axis=0)
        return without_kw[: len(doubts.hoped_kw)] + doubts.hoped_kw + doubts.more_kw

    def _follow_intent(
        self, start: int, forecast: Forecast, dispatch: Dispatch, setpoints: Setpoints
    ) -> Floats:
        """Let the batteries do what the plan meant. Returns the charge that they are to keep."""
        site, steps = self._site, len(dispatch.meter_kw)
        prices = forecast.prices or site.tariff.prices(slice(start, start + steps))
        price = site.tariff.import_cost_per_kwh(prices)[:steps]
        planned_kw = dispatch.move_kw[site.rows.batteries]
        discharges = planned_kw > NEGLIGIBLE_KW
        efficiency = field(site.batteries, "round_trip_efficiency")
        wear = self._cycle_cost_per_kwh

        # Where the plan does not export, an unforeseen surplus is stored and not sold for less.
        keeps = prices.export_price[:steps] < (efficiency * price.mean() - wear).min()
        keeps &= dispatch.meter_kw > -NEGLIGIBLE_KW
        setpoints.meter_min_kw[keeps] = 0.0
        # Where it covers all demand at the day's highest price, so do they, whatever that is.
        dearest = price >= price[: DAY_S // site.time.step_s].max()
        covers = discharges & keeps & dearest & (dispatch.meter_kw < NEGLIGIBLE_KW)
        covers &= price > price.min()
        setpoints.power_kw[site.rows.batteries] = np.where(
            covers, field(site.batteries, "power_kw"), planned_kw
        )
        # Energy that went into a peak is bought back if its planned use pays for that.
        positions = np.where(discharges, np.arange(steps), steps)
        next_use = np.minimum.accumulate(positions[:, ::-1], axis=1)[:, ::-1]
        pays = efficiency * np.append(price, -np.inf)[next_use] - wear > price
        return np.where(np.where(discharges, ~covers, pays), dispatch.soc, 0.0)

    def _peak_reserve_soc(
        self, measured: Measurement, doubts: Doubts, dispatch: Dispatch, meter_max_kw: Floats
    ) -> Floats:
        """The charge with which the meter's bound holds from each step on, in every case."""
        site, steps = self._site, len(doubts.hoped_kw)
        shifts = sorted({round(hours * HOUR_S / site.time.step_s) for hours in _SHIFTS_H})
        shifted_kw = [
            doubts.errors_kw[..., (np.arange(steps) + shift).clip(0, steps - 1)] for shift in shifts
        ]
        shifted = doubts._replace(errors_kw=np.vstack(shifted_kw))
        over_kw = self._cases_kw(dispatch, shifted) - meter_max_kw[:steps]
        needed_kwh = self._needed_kwh(over_kw)[:, 1:].max(axis=0)
        floor, ceiling = field(site.batteries, "soc_floor"), field(site.batteries, "soc_max")
        share = np.minimum(needed_kwh / max(self._usable_kwh(ceiling.ravel(), measured), 1e-9), 1.0)
        return np.where(share > 0, floor + (ceiling - floor) * share, 0.0)

    def _usable_kwh(self, soc: Floats, measured: Measurement) -> float:
        batteries = self._site.batteries
        above = np.maximum(soc - field(batteries, "soc_floor").ravel(), 0.0)
        return float((above * field(batteries, "capacity_kwh").ravel() * measured.soh).sum())

    def _needed_kwh(self, over_kw: Floats) -> Floats:
        """Case by edge of step: the stored energy that covers all later `over_kw`.

        Below zero it leaves room to recharge. The batteries count as one.
        """
        batteries = self._site.batteries
        power_kw = sum(battery.power_kw for battery in batteries)
        out = min(battery.discharge_efficiency for battery in batteries)
        into = min(battery.charge_efficiency for battery in batteries)
        drawn_kwh = over_kw.clip(-power_kw, power_kw) * self._site.time.step_h
        totals_kwh = np.zeros((len(over_kw), over_kw.shape[1] + 1))
        totals_kwh[:, 1:] = np.maximum(drawn_kwh / out, drawn_kwh * into)[:, ::-1].cumsum(axis=1)
        return (totals_kwh - np.minimum.accumulate(totals_kwh, axis=1))[:, ::-1]

    def _least_peaks_kw(self, cases_kw: Floats, measured: Measurement) -> Floats:
        """For each case, the lowest bound that the batteries can hold, by bisection."""
        batteries = self._site.batteries
        most_kwh = self._usable_kwh(field(batteries, "soc_max").ravel(), measured)
        now_kwh = self._usable_kwh(measured.soc, measured) + 1e-6
        held_kw, span_kw = cases_kw.max(axis=1), sum(battery.power_kw for battery in batteries)
        for _ in range(8):
            span_kw /= 2
            needed_kwh = self._needed_kwh(cases_kw - (held_kw - span_kw)[:, None])
            held_kw -= span_kw * (
                (needed_kwh.max(axis=1) <= most_kwh) & (needed_kwh[:, 0] <= now_kwh)
            )
        return held_kw

    def _cap_plants(
        self, start: int, steps: int, forecast: Forecast, dispatch: Dispatch, setpoints: Setpoints
    ) -> None:
        """Cap plants at what the network takes if demand is low and the weather at its best."""
        site, plants = self._site, self._site.rows.renewables
        assert site.network is not None
        best_kw = np.maximum(
            _HIGH_OUTPUT * best_output_kw(site, start, steps), forecast.available_kw[:, :steps]
        )
        case = Forecast(
            _LOW_DEMAND * forecast.demand_kw,
            _LOW_DEMAND * forecast.demand_kvar,
            np.minimum(best_kw, setpoints.power_kw[plants, :steps]),
            _LOW_DEMAND * forecast.load_scale,
        )
        move = np.zeros((2, len(site.devices), steps))
        move[0], move[0, plants] = dispatch.move_kw[:, :steps], 0.0
        move[1, list(site.inverter_kva)] = dispatch.q_kvar[:, :steps]
        flows = injections(site, case, move.reshape(-1, steps), slice(steps))
        caps_kw = safe_output_kw(site.network, self._power_flow, flows, self._guarded)
        capped = np.s_[self._guarded, :steps]
        setpoints.power_kw[capped] = np.minimum(setpoints.power_kw[capped], caps_kw)
