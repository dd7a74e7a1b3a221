"""Turns setpoints into schedules that hold every device's limits and, if they can, the meter's."""

from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.window import Window
from gridloom.control.population.fleets import BatchFleet
from gridloom.core.arrays import Bools, Floats, clip
from gridloom.devices.base import by_device
from gridloom.devices.battery.batch import BatchBatteries, BatteryGoal
from gridloom.devices.generator.batch import BatchGenerators
from gridloom.devices.generator.dispatch.units import has_tank
from gridloom.devices.renewable.batch import BatchRenewables

METER_TOLERANCE_KW = 1e-4


class Repaired(NamedTuple):
    p_kw: Floats
    """Renewables, batteries and generators, in the site's order."""
    running: Bools
    soc: Floats
    health: Floats
    """During each step."""
    final_soh: Floats
    """With one step, like the others."""


class Repair:
    def __init__(self, window: Window, storage: BatteryGoal) -> None:
        self._window, self._storage = window, storage
        site, connection = window.site, window.connection
        limits_kw = -connection.export_limit_kw, connection.import_limit_kw
        self.slack: int | None = None
        """A generator that forms the island and is free in every step acts as its meter."""
        for row, unit in enumerate(site.generators):
            state = window.measured.generators[row]
            is_held = has_tank(unit) or state.repair_steps or state.cranked_steps
            if (
                unit.name == connection.former
                and unit.ramp_kw_per_step >= unit.max_kw
                and not is_held
            ):
                self.slack, limits_kw = row, (unit.min_kw, unit.max_kw)
        self.meter_limits_kw = np.array([np.broadcast_to(kw, window.steps) for kw in limits_kw])
        """The minimum and maximum, by step."""
        self._rows = [row for row in range(len(site.generators)) if row != self.slack]
        self._units = [site.generators[row] for row in self._rows]
        self._forms = [
            np.array([device.name == connection.former for device in kind], dtype=bool)[:, None]
            for kind in (site.batteries, self._units)
        ]
        self.no_charging, self.no_export = (
            by_device(site.batteries, key) == 0 for key in ("grid_charging", "grid_export")
        )
        self.is_restricted = bool(self.no_charging.any() or self.no_export.any())
        self._coupled = [
            (row, *battery.shared_inverter)
            for row, battery in enumerate(site.batteries)
            if battery.shared_inverter is not None
        ]
        self._solar = np.flatnonzero(site.pv_shares.any(axis=1))
        ties_renewables = bool(self._coupled or len(self._solar))
        self._watches_meter = connection.limited or self.is_restricted or ties_renewables

    def __call__(self, setpoint_kw: Floats, demand_kw: Floats) -> Repaired:
        """`demand_kw` is what the loads and the losses are expected to draw."""
        window, site = self._window, self._window.site
        edges = np.cumsum([len(site.renewables), len(site.batteries)])
        renewable_kw, battery_kw, generator_kw = np.split(setpoint_kw, edges)
        renewables = BatchRenewables(window, renewable_kw)
        batteries = BatchBatteries(window, self._storage, battery_kw, self._later_kw(demand_kw))
        generators = BatchGenerators(window, self._rows, generator_kw[self._rows])
        fleets: list[BatchRenewables | BatchBatteries | BatchGenerators] = [batteries]
        fleets += [generators] * bool(self._units) + [renewables] * self._watches_meter
        for step in range(window.steps):
            for fleet in fleets:
                fleet.open(step)
            if self._watches_meter:
                self._release_for_charging(renewables, batteries)
                self._share_inverters(renewables, batteries)
                self._hold_meter(step, demand_kw[:, step], renewables, batteries, generators)
                self._cap_renewables(step, renewables, batteries)
                self._hold_to_pv(renewables, batteries)
            for fleet in fleets:
                fleet.close(step)
        generator_kw, running = np.zeros(generator_kw.shape), np.ones(generator_kw.shape, bool)
        generator_kw[self._rows], running[self._rows] = generators.p_kw, generators.running
        p_kw = np.concatenate([renewables.p_kw, batteries.p_kw, generator_kw])
        return Repaired(p_kw, running, batteries.soc, batteries.health, batteries.soh[..., None])

    def _later_kw(self, demand_kw: Floats) -> tuple[Floats, Floats]:
        """Each battery's range in each step, if all other devices made as much room as they can."""
        site, available_kw = self._window.site, self._window.forecast.available_kw
        rated_kw, intake_kw = by_device(site.batteries, "discharge_kw"), self._window.intake_kw
        firm_kw = available_kw - self._window.clipped_kw
        firm_kw *= by_device(site.renewables, "must_run")
        deficit_kw = demand_kw - firm_kw.sum(axis=0) + (intake_kw.sum(axis=0) - intake_kw)[:, None]
        deficit_kw -= sum(unit.min_kw for unit in self._units if unit.always_on)
        surplus_kw = available_kw.sum(axis=0) - demand_kw + (rated_kw.sum() - rated_kw)[:, None]
        surplus_kw += sum(unit.max_kw for unit in self._units)
        low_kw, high_kw = self.meter_limits_kw
        p_max_kw = np.where(
            self.no_export[..., None],
            clip(deficit_kw - low_kw, -np.inf, np.maximum(deficit_kw, 0.0)),
            deficit_kw - low_kw,
        )
        p_min_kw = -np.where(
            self.no_charging[..., None],
            clip(surplus_kw + high_kw, -np.inf, np.maximum(surplus_kw, 0.0)),
            surplus_kw + high_kw,
        )
        for row, pv_row, limit_kw in self._coupled:
            p_max_kw[row] = np.minimum(p_max_kw[row], limit_kw - firm_kw[pv_row])
            p_min_kw[row] = np.maximum(p_min_kw[row], -limit_kw - available_kw[pv_row])
        usual_kw = self._storage.usual_kw or (-intake_kw, rated_kw)
        edges_kw = [edge_kw[:, None] for edge_kw in usual_kw]
        return clip(p_min_kw, *edges_kw), clip(p_max_kw, *edges_kw)

    def _release_for_charging(self, renewables: BatchRenewables, batteries: BatchBatteries) -> None:
        """Renewables deliver at least what the batteries that depend on them want to take."""
        for row in self._solar:
            shares, held_kw = self._window.site.pv_shares[row], renewables.p_max_kw - renewables.kw
            lacking_kw = -batteries.kw[row] - shares @ renewables.kw
            released = clip(lacking_kw / np.maximum(shares @ held_kw, 1e-12), 0.0, 1.0)
            renewables.kw = renewables.kw + released * held_kw * (shares > 0)[:, None]

    def _hold_to_pv(self, renewables: BatchRenewables, batteries: BatchBatteries) -> None:
        for row in self._solar:
            solar_kw = self._window.site.pv_shares[row] @ renewables.kw
            batteries.kw[row] = np.maximum(batteries.kw[row], -solar_kw)

    def _share_inverters(self, renewables: BatchRenewables, batteries: BatchBatteries) -> None:
        """Fix each such unit's output for this step, and leave its battery the rest."""
        if self._coupled:
            shape = renewables.kw.shape
            renewables.kw = renewables.kw.copy()
            renewables.p_min_kw = np.broadcast_to(renewables.p_min_kw, shape).copy()
            renewables.p_max_kw = np.broadcast_to(renewables.p_max_kw, shape).copy()
        for row, pv_row, limit_kw in self._coupled:
            # A unit that may be curtailed gives way to what the corridor demands of the battery.
            wanted_kw = np.maximum(batteries.p_min_kw[row], np.minimum(batteries.kw[row], 0.0))
            firm_kw = np.minimum(renewables.p_min_kw[pv_row], limit_kw - np.minimum(wanted_kw, 0.0))
            output_kw = clip(limit_kw - wanted_kw, firm_kw, renewables.kw[pv_row])
            renewables.kw[pv_row] = renewables.p_max_kw[pv_row] = output_kw
            needed_kw = np.maximum(-limit_kw - batteries.kw[row], firm_kw)
            renewables.p_min_kw[pv_row] = np.minimum(needed_kw, output_kw)
            for power_kw in (batteries.p_min_kw, batteries.kw, batteries.p_max_kw):
                power_kw[row] = clip(power_kw[row], -limit_kw - output_kw, limit_kw - output_kw)

    def _cap_renewables(
        self, step: int, renewables: BatchRenewables, batteries: BatchBatteries
    ) -> None:
        """After the corrections. A must-run unit delivers all that its inverter then passes."""
        for row, pv_row, limit_kw in self._coupled:
            if self._window.site.renewables[pv_row].must_run:
                renewables.kw[pv_row] = self._window.forecast.available_kw[pv_row, step]
            passed_kw = limit_kw - np.minimum(batteries.kw[row], 0.0)
            renewables.kw[pv_row] = np.minimum(renewables.kw[pv_row], passed_kw)
            batteries.kw[row] = np.maximum(batteries.kw[row], -limit_kw - renewables.kw[pv_row])

    def _hold_meter(
        self,
        step: int,
        demand_kw: Floats,
        renewables: BatchRenewables,
        batteries: BatchBatteries,
        generators: BatchGenerators,
    ) -> None:
        """The grid former moves first. Then renewables are released first, and curtailed last."""
        fleets: list[BatchFleet] = [renewables, *[generators] * bool(self._units), batteries]

        def meter_kw() -> Floats:
            return demand_kw - sum(fleet.kw.sum(axis=0) for fleet in fleets)

        reading_kw, limits_kw = meter_kw(), self.meter_limits_kw[:, step].tolist()
        short_kw = reading_kw - clip(reading_kw, *limits_kw)
        if short_kw.any():
            if self._units and short_kw.max() > 0:
                spare_kw = sum((fleet.p_max_kw - fleet.kw).sum(axis=0) for fleet in fleets)
                if (lacking_kw := short_kw - spare_kw - METER_TOLERANCE_KW).max() > 0:
                    generators.start_for(lacking_kw)
                    reading_kw = meter_kw()
                    short_kw = reading_kw - clip(reading_kw, *limits_kw)
            for fleet, forms in zip((batteries, generators), self._forms, strict=True):
                if forms.any():
                    short_kw = short_kw - fleet.shift(short_kw, forms)
            short_kw = short_kw - renewables.shift(np.maximum(short_kw, 0.0))
            for fleet in (*fleets[1:], renewables):
                short_kw = short_kw - fleet.shift(short_kw)
        if self.is_restricted:
            batteries.p_max_kw = np.maximum(batteries.kw, 0.0)
            batteries.p_min_kw = np.minimum(batteries.kw, 0.0)
            reading_kw = meter_kw()
            batteries.shift(reading_kw, np.where(reading_kw > 0, self.no_charging, self.no_export))
