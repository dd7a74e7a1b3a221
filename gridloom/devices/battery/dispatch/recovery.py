"""Brings a charge back within its limits, and keeps and refills the backup."""

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, parameter, priced
from gridloom.control.dispatch.window import PRICE_UNITS, ModelStructure, Window
from gridloom.core.arrays import Floats
from gridloom.devices.base import by_device
from gridloom.devices.battery.model import Battery

_REFILL_H = 24


def declare(m: Model, structure: ModelStructure) -> None:
    """outside[b, t] ≥ goal[b, t] - E[b, t] and ≥ E[b, t] - E_max[b].

    It pays a penalty in every step, and another on dip[b, t] ≥ outside[b, t] - outside[b, t-1].
    """
    if not structure.recovering:
        return
    index = m.batteries, m.steps
    m.max_kwh, m.initial_outside_kwh = parameter(m.batteries), parameter(m.batteries)
    m.goal_kwh, m.outside_cost, m.dip_cost = (parameter(*index) for _ in range(3))
    m.outside_kwh, m.dip_kwh = pyo.Var(*index, bounds=(0, None)), pyo.Var(*index, bounds=(0, None))
    m.recovers = pyo.ConstraintList()
    for b, t in m.outside_kwh:
        m.recovers.add(m.energy_kwh[b, t] + m.outside_kwh[b, t] >= m.goal_kwh[b, t])
        m.recovers.add(m.energy_kwh[b, t] - m.outside_kwh[b, t] <= m.max_kwh[b])
        before_kwh = m.outside_kwh[b, t - 1] if t else m.initial_outside_kwh[b]
        m.recovers.add(m.dip_kwh[b, t] >= m.outside_kwh[b, t] - before_kwh)
    priced(m, m.outside_kwh, m.outside_cost)
    priced(m, m.dip_kwh, m.dip_cost)


def inputs(window: Window, backup_first: bool = True) -> Values:
    """The goal for a backup rises at its rate of refill, and is worth more than any peak.

    Without `backup_first` it is only to keep what is there, for less than a valued load.
    """
    batteries = window.site.batteries
    soc = window.measured.soc[:, None]
    capacity_kwh = window.capacity_kwh
    has_backup = by_device(batteries, "has_backup") > 0
    # The plant lets a charge leak below `soc_min`, so the plan does not buy it back.
    returns = ~has_backup & (window.kept == 1)
    floor_soc = by_device(batteries, "soc_floor")
    goal_kwh = np.where(returns, capacity_kwh * floor_soc, window.resting_floor_kwh)
    # A dip, the whole window spent outside and a missed target share the goal's cost.
    dip_units = np.full_like(soc, window.goal_units / 3)
    outside_units = np.minimum(dip_units, 100 * PRICE_UNITS) / window.steps
    if backup_first and has_backup.any():
        goal_kwh = np.where(has_backup, refill_kwh(window), goal_kwh)
        dip_units = np.where(has_backup, window.penalty_units, dip_units)
    above_soc = np.maximum(soc - by_device(batteries, "soc_max"), 0.0)
    below_soc = np.maximum(floor_soc - soc, 0.0) * returns
    return {
        "goal_kwh": window.padded(goal_kwh),
        "outside_cost": window.padded(outside_units / window.step_h),
        "dip_cost": window.padded(dip_units / window.step_h),
        "initial_outside_kwh": capacity_kwh * (above_soc + below_soc),
    }


def refill_kwh(window: Window, planned_kwh: Floats | None = None) -> Floats:
    """Battery by step: the charge of a refill at its rate, up to the backup.

    Wherever `planned_kwh` is lower, the refill goes on from there.
    """
    batteries = window.site.batteries
    path_kwh = np.empty((len(batteries), window.steps))
    ceilings_kwh = np.broadcast_to(
        window.capacity_kwh * by_device(batteries, "soc_floor"), path_kwh.shape
    )
    if planned_kwh is not None:
        ceilings_kwh = np.minimum(ceilings_kwh, planned_kwh)
    intake_kw = np.broadcast_to(window.intake_kw, path_kwh.shape)
    for row, battery in enumerate(batteries):
        refill_kw = battery.backup_refill_kw or _usual_refill_kw(window, battery)
        rises_kwh = (
            np.minimum(refill_kw, intake_kw[row]) * battery.charge_efficiency * window.step_h
        )
        level_kwh = float(window.capacity_kwh[row, 0] * window.measured.soc[row])
        kept = float(window.kept[row, 0])
        for step, (rise_kwh, ceiling_kwh) in enumerate(
            np.c_[rises_kwh, ceilings_kwh[row]].tolist()
        ):
            path_kwh[row, step] = level_kwh = min(level_kwh + rise_kwh, ceiling_kwh)
            level_kwh *= kept
    return path_kwh


def _usual_refill_kw(window: Window, battery: Battery) -> float:
    """At once, unless that would set a billed peak. Then the whole backup comes back in a day."""
    if not window.site.tariff.demand_charges:
        return battery.charge_kw
    backup_kwh = battery.capacity_kwh * (battery.soc_floor - battery.soc_min)
    return backup_kwh / battery.charge_efficiency / _REFILL_H
