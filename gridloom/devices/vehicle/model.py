"""An electric vehicle at its charge point.

Its state is the energy that it still has to draw from the site for its departure. Discharging
raises that by the losses of both directions, and charging beyond the target makes it negative.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.devices.base import Readings, SeriesByName
from gridloom.devices.battery.model import Battery
from gridloom.devices.flexible import FlexibleDevice, FlexibleRun, Limits
from gridloom.devices.vehicle.sessions import Stay, Timetable

NEGLIGIBLE_KWH = 1e-3
_ROUNDING_KW = 1e-5


@dataclass(frozen=True, kw_only=True)
class Vehicle(FlexibleDevice):
    MEASURED = (*FlexibleDevice.MEASURED, "connected", "departs_in_h", "soc", "soh")
    OBSERVED = ("remaining_kwh", "connected", "departs_in_h")
    RATINGS = ("capacity_kwh", "charge_kw", "min_charge_kw", "discharge_kw")

    battery: Battery
    """Its capacity is NaN if only the sessions' energy is known."""
    timetable: Timetable
    min_charge_kw: float = 0.0
    discharge_kw: float = 0.0
    wear_cost_per_kwh: float = 0.0
    """What a rolling plan counts for each discharged kWh."""
    charges_in_outage: bool = False
    is_backup: bool = False
    """It does not charge, and may discharge whatever its departure needs."""
    skipped_rows: Sequence[str] = ()
    """The faulty rows that its files were asked to leave out."""

    @property
    def group(self) -> str:
        return "vehicles"

    @property
    def capacity_kwh(self) -> float:
        return self.battery.capacity_kwh

    @property
    def charge_kw(self) -> float:
        return self.max_kw

    @property
    def ages(self) -> bool:
        return self.battery.ages

    @property
    def two_way(self) -> bool:
        return self.battery.max_discharge_kw > 0

    def initial_readings(self) -> dict[str, float]:
        """`soc` is NaN while it is away. `shortfall_kwh` is set in the last step of a session."""
        return {
            "remaining_kwh": 0.0,
            "shortfall_kwh": 0.0,
            "connected": 0.0,
            "departs_in_h": 0.0,
            "soc": math.nan,
            "soh": 1.0,
        }

    def begin(self, state: Readings, step_h: float) -> FlexibleRun:
        return _Run(self, state, step_h)

    def derated(self, share: float) -> Self:
        max_kw = self.max_kw * share
        return replace(
            self,
            max_kw=max_kw,
            min_charge_kw=min(self.min_charge_kw, max_kw),
            discharge_kw=self.discharge_kw * share,
        )

    def during_outage(self) -> Self:
        """Its charging would use up the energy that keeps the firm load supplied."""
        return (
            self
            if self.charges_in_outage
            else replace(self, max_kw=0.0, min_charge_kw=0.0, is_backup=True)
        )

    def action_range_kw(self) -> tuple[float, float, float, float]:
        if not self.two_way:
            return super().action_range_kw()
        return -self.discharge_kw, 0.0, self.max_kw, self.max_kw

    def highest_cost_per_kwh(self, co2_price_per_kg: float) -> float:
        return self.battery.cost_per_kwh

    def operating_cost(
        self, series: SeriesByName, before: Readings, step_h: float
    ) -> Floats | float:
        return series.get(f"{self.name}.p_kw", 0.0) * self.battery.cost_per_kwh * step_h

    def as_known_at(self, step: int) -> Self:
        return self.with_timetable(self.timetable.expected_at(step))

    @cached_property
    def news_steps(self) -> Sequence[int]:
        return [stay.start for stay in self.timetable.stays if stay.stop > stay.start]

    def with_timetable(self, timetable: Timetable) -> Self:
        due_kwh = np.zeros(timetable.time.steps)
        for stay in timetable.stays:
            due_kwh[stay.start : stay.stop][:1] = max(self.need_kwh(stay), 0.0)
        return replace(self, timetable=timetable, due_kwh=due_kwh, steps_left=timetable.steps_left)

    def full_kwh(self, soh: float = 1.0) -> float:
        """What it would draw from empty to full."""
        return self.capacity_kwh * soh / self.battery.charge_efficiency

    def need_kwh(self, stay: Stay, soh: float = 1.0) -> float:
        """What it has to draw. That is negative if it arrives with more than it needs."""
        session = stay.session
        if session.soc_arrival is None:
            return (session.energy_kwh or 0.0) * stay.share
        return (session.soc_departure - session.soc_arrival) * self.full_kwh(soh) * stay.share

    def target_soc(self, stay: Stay) -> float:
        later_kwh = self.need_kwh(stay) / stay.share * stay.later_share
        return stay.session.soc_departure - later_kwh / self.full_kwh()

    def range_kwh(self, stay: Stay, soh: float) -> tuple[float, float]:
        """What remains to be drawn at `soc_max` and at `soc_min`, if it is used as storage."""
        if not self.two_way:
            return 0.0, math.inf
        target, full_kwh = self.target_soc(stay), self.full_kwh(soh)
        return (target - self.battery.soc_max) * full_kwh, (
            target - self.battery.soc_min
        ) * full_kwh

    def reachable_kwh(self, stay: Stay) -> float:
        """What its charger could deliver at full power."""
        timetable = self.timetable
        return (
            self.max_kw
            * timetable.time.step_h
            * float(timetable.plugged[stay.start : stay.stop].sum())
        )

    @cached_property
    def driving_soc(self) -> Floats:
        """For its ageing: while it is away, the charge falls evenly to the next arrival's."""
        steps, soc = [], []
        for stay in self.timetable.stays:
            target = self.target_soc(stay)
            steps += [stay.start - 1, stay.stop - 1]
            soc += [target - self.need_kwh(stay) / self.full_kwh(), target]
        every_step = np.arange(-1, self.timetable.time.steps)
        return np.interp(every_step, steps or [0], soc or [self.battery.soc_max]).clip(0.0, 1.0)

    def soc_trace(self, first_step: int, soc: Floats) -> Floats:
        """The recorded charge of some steps, with its driving filled in."""
        return np.where(
            np.isnan(soc), self.driving_soc[first_step + 1 :][: len(soc)], soc.clip(0.0, 1.0)
        )


class _Run(FlexibleRun):
    def __init__(self, vehicle: Vehicle, state: Readings, step_h: float) -> None:
        self._vehicle, self._timetable, self._step_h = vehicle, vehicle.timetable, step_h
        self._owed_kwh, self._soh = state["remaining_kwh"], state["soh"]
        self._away = vehicle.initial_readings() | {"soh": self._soh}
        self._stay: Stay | None = None

    def limits(self, step: int, setpoint_kw: float) -> Limits:
        """It charges in time whatever its setpoint, and only discharges if that asks for it."""
        vehicle, timetable, step_h = self._vehicle, self._timetable, self._step_h
        if (at := timetable.stay_at.item(step)) < 0:
            self._stay = None
            return Limits(0.0, 0.0)
        stay = self._stay = timetable.stays[at]
        if step == stay.start:
            self._owed_kwh = vehicle.need_kwh(stay, self._soh)
        plugged, owed_kw = timetable.plugged.item(step), self._owed_kwh / step_h
        full_kw, empty_kw = (kwh / step_h for kwh in vehicle.range_kwh(stay, self._soh))
        wanted_kw = owed_kw
        if math.isfinite(setpoint_kw):  # an idle controller charges it no further than it needs
            wanted_kw = max(owed_kw, min(setpoint_kw, owed_kw - full_kw))
        max_kw = min(max(wanted_kw, 0.0), vehicle.max_kw * plugged)
        running_kw = min(vehicle.min_charge_kw * plugged, max_kw)
        must_kw = owed_kw - vehicle.max_kw * timetable.plugged_later.item(step)
        if vehicle.is_backup:
            must_kw = -math.inf
        if must_kw > _ROUNDING_KW:
            return Limits(min(max(must_kw, running_kw), max_kw), max_kw, owed_kw, running_kw)
        spare_kw = min(-must_kw, empty_kw - owed_kw) * vehicle.battery.round_trip_efficiency
        discharge_kw = max(min(spare_kw, vehicle.discharge_kw * plugged, -setpoint_kw), 0.0)
        return Limits(-discharge_kw, max_kw, owed_kw, running_kw)

    def advance(self, step: int, draw_kw: float, shed_kw: float) -> Readings:
        self.missed_kw = 0.0
        if (stay := self._stay) is None:
            return self._away
        vehicle, timetable, step_h = self._vehicle, self._timetable, self._step_h
        later_h, owed_kwh = timetable.plugged_later.item(step) * step_h, self._owed_kwh
        drawn_kwh = (draw_kw - shed_kw) * step_h
        self._owed_kwh -= drawn_kwh / (
            1.0 if drawn_kwh > 0 else vehicle.battery.round_trip_efficiency
        )
        # Unserved is only what a sound charger can no longer make up for, whatever was shed.
        rated_kw, now_h = vehicle.battery.charge_kw, timetable.plugged.item(step) * step_h
        lost_kwh = max(self._owed_kwh - rated_kw * later_h, 0.0) - max(
            owed_kwh - rated_kw * (now_h + later_h), 0.0
        )
        self.missed_kw = (lost_kwh / step_h if lost_kwh > _ROUNDING_KW * step_h else 0.0) - shed_kw
        leaves = step == stay.stop - 1
        return {
            "remaining_kwh": 0.0 if leaves else self._owed_kwh,
            "shortfall_kwh": max(self._owed_kwh, 0.0) if leaves else 0.0,
            "connected": 1.0,
            "departs_in_h": later_h,
            "soc": vehicle.target_soc(stay) - self._owed_kwh / vehicle.full_kwh(self._soh),
            "soh": self._soh,
        }
