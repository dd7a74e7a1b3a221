"""Budgets in the plan: a limit on the window's use, and the worth of what the window leaves."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.part import parts_of
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.control.forecasts.base import BUDGET_PRICES
from gridloom.core.site import Site
from gridloom.devices.base import Device
from gridloom.devices.battery.model import Battery

_EXCESS = 2  # in penalties: above any price, and below any demand that goes unserved


def declare(m: Model, structure: ModelStructure) -> None:
    """Σ use[t] + Σ kept[k] ≤ left + excess, in each period of a budget that the window touches.

    Each tranche `kept` earns what it would after the window. A budget counts in the kWh that it
    buys at full load, which keeps the row well scaled.
    """
    if not (devices := structure.site.budgeted):
        return
    budgets = [device.budget for device in devices if device.budget]
    m.budgets, m.budget_tranches = positions(len(devices)), positions(BUDGET_PRICES)
    m.budget_periods = positions(_periods(structure))
    index, tranches = (m.budgets, m.budget_periods), (m.budgets, m.budget_tranches)
    m.budget_left_kwh, m.budget_excess_cost = parameter(*index), parameter(*index)
    m.in_budget_period = parameter(*index, m.steps)
    m.budget_kept_max_kwh, m.budget_kept_cost = parameter(*tranches), parameter(*tranches)
    m.budget_kept_kwh = up_to(m.budget_kept_max_kwh, *tranches)
    m.budget_excess_kwh = pyo.Var(*index, bounds=(0, None))
    uses_kw = [_use_kw(m, structure, device) for device in devices]

    def spare_kwh(d: int, p: int) -> Any:
        used_kwh = pyo.quicksum(
            m.in_budget_period[d, p, t] * budgets[d].step_h * uses_kw[d][t] for t in m.steps
        )
        return m.budget_left_kwh[d, p] + m.budget_excess_kwh[d, p] - used_kwh

    def within_budget(m: Model, d: int, p: int) -> Any:
        kept_kwh = 0 if p else sum(m.budget_kept_kwh[d, k] for k in m.budget_tranches)
        return spare_kwh(d, p) - kept_kwh >= 0

    m.within_budget = pyo.Constraint(*index, rule=within_budget)
    priced(m, m.budget_kept_kwh, m.budget_kept_cost)
    priced(m, m.budget_excess_kwh, m.budget_excess_cost)
    # Without this the objective would hold a year's worth, and a relative gap would mean little.
    m.budget_unused_worth = parameter(m.budgets)
    m.costs += list(m.budget_unused_worth.values())
    _stranded(m, structure.site, [spare_kwh(d, 0) for d in m.budgets])


def _stranded(m: Model, site: Site, spare_kwh: list[Any]) -> None:
    """Stored energy that the rest of the run can neither draw nor needs at its end has no value."""
    m.wanted_kwh = parameter(m.budgets)
    rows = {
        d: b
        for d, device in enumerate(site.budgeted)
        for b, each in enumerate(site.batteries)
        if each is device
    }
    m.stranded_kwh = pyo.Var(list(rows), bounds=lambda m, d: (0, m.ceiling_kwh[rows[d]]))
    m.stranded = pyo.ConstraintList()
    for d, b in rows.items():
        drawn_kwh = spare_kwh[d] / site.batteries[b].discharge_efficiency
        left_kwh = m.energy_kwh[b, m.steps.last()] - drawn_kwh - m.wanted_kwh[d]
        m.stranded.add(m.stranded_kwh[d] >= left_kwh)
        m.costs.append(m.final_value[b] * m.stranded_kwh[d])


def _wanted_kwh(window: Window, device: Device, is_renewed: bool) -> float:
    if not isinstance(device, Battery):
        return 0.0
    soc = device.soc_floor if window.structure.final_soc_free else device.soc_initial
    soh = window.measured.readings[device.name]["soh"]
    return device.capacity_kwh * (1.0 if is_renewed else soh * max(soc, device.soc_floor))


def _periods(structure: ModelStructure) -> int:
    """The most that a window touches."""
    budgets = [device.budget for device in structure.site.budgeted if device.budget]
    return max(
        min(budget.period(edge + structure.steps - 2), len(budget.allowances) - 1) - period + 1
        for budget in budgets
        for period, edge in enumerate(budget.edges[1:])
    )


def _use_kw(m: Model, structure: ModelStructure, device: Device) -> list[Any]:
    (part,) = (each for each in parts_of(structure.site) if each.role is device.ROLE)
    at = [each.name for each in part.devices].index(device.name)
    (output_kw,) = (getattr(m, f"{name}_kw") for name, sign in part.POWERS.items() if sign > 0)
    rates = device.budget_rates
    per_kw, idling_kw = (each / rates.full_load_per_kwh for each in rates[:2])
    return [
        per_kw * output_kw[at, t] + (idling_kw * m.running[at, t] if idling_kw else 0)
        for t in m.steps
    ]


def inputs(window: Window) -> Values:
    each = [_device_inputs(window, device) for device in window.site.budgeted]
    return {name: np.array([values[name] for values in each]) for name in (each or [{}])[0]}


def _device_inputs(window: Window, device: Device) -> Values:
    budget, span, periods = device.budget, window.span, _periods(window.structure)
    assert budget is not None
    per_kwh, first = device.budget_rates.full_load_per_kwh, budget.period(span.start)
    period = np.searchsorted(budget.edges, np.arange(span.start, span.stop), side="right") - 1
    inside = period == first + np.arange(periods)[:, None]
    # A period that begins within the window has no price yet, so its steps get their even share.
    left = inside @ (np.array(budget.allowances) / np.diff(budget.edges))[period]
    left[0] = budget.left(window.measured.readings[device.name]["budget_left"], span.start)
    worth = window.forecast.budget_worth.get(device.name)
    amounts, prices = worth[:2] if worth else np.zeros((2, BUDGET_PRICES))
    penalty = window.penalty_units / window.step_h
    kept_cost = -np.minimum(prices * per_kwh * window.units_per_money, penalty)
    dearer = amounts.sum() - amounts.cumsum()
    return {
        "budget_unused_worth": -kept_cost @ (left[0] - dearer).clip(0.0, amounts) / per_kwh,
        "in_budget_period": window.padded(inside.astype(float)),
        "wanted_kwh": np.array(_wanted_kwh(window, device, first + 1 < len(budget.allowances))),
        "budget_left_kwh": left / per_kwh,
        "budget_excess_cost": np.full(periods, _EXCESS * penalty),
        "budget_kept_max_kwh": amounts / per_kwh,
        "budget_kept_cost": kept_cost,
    }
