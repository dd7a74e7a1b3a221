"""Vehicles in the dispatch model. Energies are on the site's side of the charger."""

import math

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.part import DispatchPart, Term
from gridloom.control.dispatch.shortage import missed_kw
from gridloom.control.dispatch.tail import owed_cost
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import PRICE_UNITS, TIE_UNITS, ModelStructure, Window, ranks
from gridloom.control.forecasts.base import Forecast
from gridloom.control.forecasts.experience import totals_kw
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.vehicle.model import Vehicle

_TOLERANCE_KW = 1e-6
_SPARE_H = 1.0
_HIGH_DEMAND = 1.5
_REGULAR_SESSIONS_A_WEEK = 4


class VehiclePart(DispatchPart):
    POWERS = {"vehicle_charge": -1, "vehicle_discharge": 1}

    def declare(self, m: Model, structure: ModelStructure) -> None:
        m.vehicles = positions(len(self.devices))
        self.declare_powers(m, m.vehicles)
        self._energy(m)
        self._on_or_off(m)

    def _energy(self, m: Model) -> None:
        """owed[t] = stays[t] · owed[t-1] + due[t] - (charge[t] - discharge[t] / η) · Δt.

        `stays` is 0 in a session's first step, and η is the round trip's efficiency. What is owed
        lies between a full and an empty battery's. Less what a shortage has `forgiven`, it is at
        most what the charger can deliver before the departure.
        """
        index, step_h = (m.vehicles, m.steps), self.site.time.step_h
        for name in (
            "stays",
            "due_kwh",
            "full_kwh",
            "empty_kwh",
            "deadline_kwh",
            "overshoot_max_kwh",
            "overshoot_cost",
        ):
            m.add_component(f"vehicle_{name}", parameter(*index))
        m.vehicle_owed_kwh = owed = pyo.Var(
            *index, bounds=lambda m, v, t: (None, m.vehicle_empty_kwh[v, t])
        )
        m.vehicle_forgiven_kwh = forgiven = pyo.Var(*index, bounds=(0, None))
        m.vehicle_overshoot_kwh = up_to(m.vehicle_overshoot_max_kwh, *index)
        priced(m, m.vehicle_overshoot_kwh, m.vehicle_overshoot_cost)
        m.vehicle_end_kwh = pyo.Var(m.vehicles, bounds=(0, None))
        m.vehicle_end_cost, m.vehicle_lost_kwh = parameter(m.vehicles), parameter(m.vehicles)
        priced(m, m.vehicle_end_kwh, m.vehicle_end_cost)
        m.vehicle_energy = rules = pyo.ConstraintList()
        for v, vehicle in enumerate(self.devices):
            for t in m.steps:
                before = [
                    m.vehicle_stays[v, t] * each[v, t - 1] if t else 0 for each in (owed, forgiven)
                ]
                given_kw = m.vehicle_discharge_kw[v, t] / vehicle.battery.round_trip_efficiency
                drawn_kwh = step_h * (m.vehicle_charge_kw[v, t] - given_kw)
                rules.add(owed[v, t] == before[0] + m.vehicle_due_kwh[v, t] - drawn_kwh)
                rules.add(
                    forgiven[v, t] == before[1] + step_h * missed_kw(m, self.site, self.rows[v], t)
                )
                rules.add(owed[v, t] - forgiven[v, t] <= m.vehicle_deadline_kwh[v, t])
                rules.add(owed[v, t] + m.vehicle_overshoot_kwh[v, t] >= m.vehicle_full_kwh[v, t])
            left_kwh = owed[v, m.steps.last()] - forgiven[v, m.steps.last()]
            rules.add(m.vehicle_end_kwh[v] >= left_kwh - m.vehicle_lost_kwh[v])
            m.owed_at_end[vehicle.name] = m.vehicle_end_kwh[v]

    def _on_or_off(self, m: Model) -> None:
        """P_min · on ≤ charge ≤ P_max · on, and discharge ≤ P_discharge · (1 - on)."""
        m.vehicle_on = pyo.Var(m.vehicles, m.steps, bounds=(0, 1))
        m.vehicle_min_kw = parameter(m.vehicles, m.steps)
        m.vehicle_on_cost = parameter(m.vehicles, m.steps)
        priced(m, m.vehicle_on, m.vehicle_on_cost)
        m.vehicle_on_or_off = rules = pyo.ConstraintList()
        for (v, t), on in m.vehicle_on.items():
            rules.add(m.vehicle_charge_kw[v, t] >= m.vehicle_min_kw[v, t] * on)
            rules.add(m.vehicle_charge_kw[v, t] <= m.vehicle_charge_max_kw[v, t] * on)
            if self.devices[v].discharge_kw:
                rules.add(
                    m.vehicle_discharge_kw[v, t] <= m.vehicle_discharge_max_kw[v, t] * (1 - on)
                )

    def inputs(self, window: Window) -> Values:
        vehicles = [each for each in window.flexible if isinstance(each, Vehicle)]
        if self.site.connection.is_down:
            vehicles = [each.during_outage() for each in vehicles]
        own = [_sessions(window, vehicle) for vehicle in vehicles]
        values = {key: np.array([each[key] for each in own]) for key in own[0]}
        lost_kwh = values.pop("lost_kwh")[:, -1]
        # The steps that pad a window change nothing, so they keep the bounds of its last one.
        rest = {
            key: values[key][:, -1:]
            for key in ("full_kwh", "empty_kwh", "deadline_kwh", "overshoot_max_kwh")
        }
        rest["stays"] = np.ones((len(vehicles), 1))

        discharge_cost = np.array([[_discharge_cost(window, each)] for each in vehicles])
        paid_to_consume = max(-window.import_cost_per_kwh.min(), -window.export_price.min(), 0.0)
        # An import limit may leave less than forecast, so the last hour is kept for catching up.
        late_cost = PRICE_UNITS * values.pop("late") * _is_tight(window)
        values |= {
            # Among equal plans: charge early, and discharge little and late.
            "charge_cost": late_cost + 0.4 * TIE_UNITS * ranks(vehicles) * window.lateness,
            "discharge_cost": discharge_cost + TIE_UNITS * (3 - ranks(vehicles) * window.lateness),
            # So a linear solution has it wholly on wherever it can be, which spares the branching.
            "on_cost": -0.002 * TIE_UNITS * values["min_kw"],
            "overshoot_cost": np.full(
                (len(vehicles), 1), 10 * TIE_UNITS + paid_to_consume * window.units_per_money
            ),
        }
        padded = {key: window.padded(each, rest.get(key, 0.0)) for key, each in values.items()}
        padded |= {"lost_kwh": lost_kwh, "end_cost": owed_cost(window, vehicles).clip(0.0)}
        return {f"vehicle_{key}": each for key, each in padded.items()}

    def coupled_inputs(self, window: Window, others: Values) -> Values:
        """A peak for vehicles that come on most days serves the rest of the month too."""
        if "usual_kw" not in others:
            return {}
        regular = (
            each
            for each in self.devices
            if each.timetable.last_weeks_count(window.span.start) >= _REGULAR_SESSIONS_A_WEEK
        )
        return {"usual_kw": others["usual_kw"] + sum(each.max_kw for each in regular)}

    def binaries(
        self, structure: ModelStructure, inputs: Values, values: Values
    ) -> dict[str, Bools]:
        """If one charges below its least power, or while it discharges.

        Where the plant throttles and catches up after a wrong forecast, it also rounds the power.
        """
        min_kw, known = inputs["vehicle_min_kw"], inputs["vehicle_known"] > 0
        min_kw = min_kw * (structure.foresight or not self.site.local.throttles)
        charge_kw, discharge_kw = (
            values[f"{name}_kw"].reshape(min_kw.shape) for name in self.POWERS
        )
        unreal = (charge_kw < min_kw - _TOLERANCE_KW) | (discharge_kw > _TOLERANCE_KW)
        mask = known & ((min_kw > 0) | (inputs["vehicle_discharge_max_kw"] > 0))
        mask[:, structure.commit_steps or structure.steps :] = False
        return {"vehicle_on": mask} if (mask & unreal & (charge_kw > _TOLERANCE_KW)).any() else {}

    def terms(self, m: Model, window: Window) -> dict[str, Term]:
        return {
            "demand_kw": lambda v, t: m.vehicle_charge_kw[v, t],
            "p_kw": lambda v, t: m.vehicle_discharge_kw[v, t],
            "remaining_kwh": lambda v, t: m.vehicle_owed_kwh[v, t],
        }

    def planned(self, forecast: Forecast, move_kw: Floats) -> Values:
        return {"demand_kw": np.maximum(-move_kw, 0.0), "p_kw": np.maximum(move_kw, 0.0)}


def _sessions(window: Window, vehicle: Vehicle) -> dict[str, Floats]:
    """One vehicle's parameters, by step."""
    timetable, first, step_h = vehicle.timetable, window.span.start, window.step_h
    measured, plugged = window.measured.readings[vehicle.name], timetable.plugged[window.span]
    soh, stay_at = measured["soh"], timetable.stay_at[window.span]
    stays, due, full, empty, lost, known = np.zeros((6, window.steps))
    later_kwh = vehicle.max_kw * step_h * timetable.plugged_later[window.span]
    for at in np.unique(stay_at[stay_at >= 0]).tolist():
        stay, steps = timetable.stays[at], np.flatnonzero(stay_at == at)
        owed_kwh = vehicle.need_kwh(stay, soh)
        if stay.start < first:
            from_soc_kwh = (vehicle.target_soc(stay) - measured["soc"]) * vehicle.full_kwh(soh)
            owed_kwh = measured["remaining_kwh"] if math.isnan(from_soc_kwh) else from_soc_kwh
        at_once_kwh = owed_kwh - vehicle.max_kw * step_h * plugged[steps].cumsum()
        full_kwh, empty_kwh = vehicle.range_kwh(stay, soh)
        due[steps[0]], stays[steps[1:]] = owed_kwh, 1.0
        full[steps] = min(full_kwh, owed_kwh)
        # One that arrives below `soc_min` is charged up to it first.
        empty[steps] = np.maximum(at_once_kwh, empty_kwh) if vehicle.two_way else max(owed_kwh, 0.0)
        lost[steps] = max(at_once_kwh[0] - later_kwh[steps[0]], 0.0)
        if vehicle.is_backup and vehicle.two_way:
            lost[steps] = empty[steps].max()
        known[steps] = bool(stay.session.source)
    return {
        "charge_max_kw": vehicle.max_kw * plugged,
        # A session that is only expected is not counted on for energy.
        "discharge_max_kw": vehicle.discharge_kw * plugged * known,
        "min_kw": vehicle.min_charge_kw * plugged,
        # The last step at its least power may be too much. The vehicle then ends it early.
        "overshoot_max_kwh": np.where(plugged > 0, vehicle.min_charge_kw * step_h, 0.0),
        "stays": stays,
        "due_kwh": due,
        "full_kwh": full,
        "empty_kwh": empty,
        "deadline_kwh": later_kwh + lost,
        "lost_kwh": lost,
        "known": known,
        "late": (timetable.plugged_later[window.span] * step_h < _SPARE_H).astype(float),
    }


def _discharge_cost(window: Window, vehicle: Vehicle) -> float:
    """In an outage it is the last source, since its energy will be missing when it leaves."""
    money = vehicle.battery.cost_per_kwh + vehicle.wear_cost_per_kwh * window.structure.rolling
    return money * window.units_per_price + 2 * PRICE_UNITS * vehicle.is_backup


def _is_tight(window: Window) -> Bools:
    """The steps in which the import limit might leave less room than was forecast."""
    drawing_kw = sum(each.max_kw * (each.steps_left[window.span] > 0) for each in window.flexible)
    high_kw = _HIGH_DEMAND * totals_kw(window.site, window.forecast)[0] + drawing_kw
    return np.asarray(
        (high_kw > window.connection.import_limit_kw) & (not window.structure.foresight)
    )
