"""Batteries in the plan: energy, final charge, grid restrictions and one direction in a step."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.part import limits_kw
from gridloom.control.dispatch.terms import Model, Values, flow, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.base import REACTION, Role, by_device
from gridloom.devices.battery.dispatch.end_value import Recharge, later_prices
from gridloom.devices.battery.dispatch.thermal import output_kw
from gridloom.devices.battery.model import Battery

_HOLDING_DISCOUNT = 0.99  # at equal prices, energy is used now rather than kept for a maybe


def declare(m: Model, structure: ModelStructure) -> None:
    batteries = structure.site.batteries
    # Fade leaves the state of charge as it is, so a kWh then moves it further than at first.
    health = (
        np.ones((len(batteries), structure.steps)) if structure.health is None else structure.health
    )
    step_h = (structure.site.time.step_h * health[:, :1] / health).tolist()
    _energy(m, structure, step_h)
    _end_of_window(m)
    _shared_inverters(m, batteries)
    _restrictions(m, batteries)
    _pv_charging(m, structure.site)
    if structure.exclusive:
        _one_direction(m, structure, step_h)


def _energy(m: Model, structure: ModelStructure, step_h: list[list[float]]) -> None:
    """E[b, t] = k · E[b, t-1] + (η_c · charge[b, t] - discharge[b, t] / η_d) · Δt, within bounds.

    Self-discharge leaves the share k at a step's end. E is the charge just before that, which is
    what the plant holds within its limits. No step's bounds are beyond the floor and the ceiling.
    """
    batteries = structure.site.batteries
    m.batteries = positions(len(batteries))
    m.initial_kwh, m.floor_kwh, m.ceiling_kwh = (parameter(m.batteries) for _ in range(3))
    flow(m, "charge", -1, m.batteries, m.steps)
    flow(m, "discharge", 1, m.batteries, m.steps)
    m.energy_min_kwh, m.energy_max_kwh, m.kept = (parameter(m.batteries, m.steps) for _ in range(3))
    m.energy_kwh = pyo.Var(
        m.batteries,
        m.steps,
        bounds=lambda m, b, t: (m.energy_min_kwh[b, t], m.energy_max_kwh[b, t]),
    )

    def energy_follows_power(m: Model, b: int, t: int) -> Any:
        stored_kwh = batteries[b].charge_efficiency * step_h[b][t] * m.charge_kw[b, t]
        drawn_kwh = step_h[b][t] / batteries[b].discharge_efficiency * m.discharge_kw[b, t]
        return m.energy_kwh[b, t] == _energy_before(m, structure, b, t) + stored_kwh - drawn_kwh

    m.energy_follows_power = pyo.Constraint(m.batteries, m.steps, rule=energy_follows_power)


def _energy_before(m: Model, structure: ModelStructure, b: int, t: int) -> Any:
    if not t:
        return m.initial_kwh[b]
    pack = structure.site.batteries[b].pack
    if pack is None or not pack.self_discharge_per_month:
        return m.energy_kwh[b, t - 1]
    # The steps that pad a window must not leak, so the share is a parameter.
    leaked = 1 - m.kept[b, t]
    spared_kwh = 0 if structure.floor_leaks else m.floor_kwh[b]
    return m.energy_kwh[b, t - 1] - leaked * (m.energy_kwh[b, t - 1] - spared_kwh)


def _end_of_window(m: Model) -> None:
    """The last E[b] earns its value, and shortfall[b] ≥ target[b] - E[b] pays a penalty."""
    last = m.steps.last()
    m.final_value, m.target_kwh, m.shortfall_cost = (parameter(m.batteries) for _ in range(3))
    m.shortfall_kwh = up_to(m.target_kwh, m.batteries)
    m.reaches_target = pyo.Constraint(
        m.batteries, rule=lambda m, b: m.energy_kwh[b, last] + m.shortfall_kwh[b] >= m.target_kwh[b]
    )
    m.costs += [-m.final_value[b] * m.energy_kwh[b, last] for b in m.batteries]
    priced(m, m.shortfall_kwh, m.shortfall_cost)


def _shared_inverters(m: Model, batteries: Sequence[Battery]) -> None:
    """|discharge[b, t] - charge[b, t] + PV output[t]| ≤ the inverter's limit."""
    m.shared_inverter = pyo.ConstraintList()
    for b, battery in enumerate(batteries):
        if battery.shared_inverter is not None:
            pv_row, limit_kw = battery.shared_inverter
            for t in m.steps:
                pv_kw = m.available_kw[pv_row, t] - m.curtailed_kw[pv_row, t]
                m.shared_inverter.add(
                    (-limit_kw, m.discharge_kw[b, t] - m.charge_kw[b, t] + pv_kw, limit_kw)
                )


def _restrictions(m: Model, batteries: Sequence[Battery]) -> None:
    """Restricted batteries charge at most the site's surplus, and discharge at most its deficit.

    That is the whole rule unless other decisions move the meter. Then `_one_direction` ends it.
    """
    m.surplus_kw, m.deficit_kw = parameter(m.steps), parameter(m.steps)
    m.restrictions = pyo.ConstraintList()
    for key, power_kw, limit_kw in (
        ("grid_charging", m.charge_kw, m.surplus_kw),
        ("grid_export", m.discharge_kw, m.deficit_kw),
    ):
        restricted = [b for b, battery in enumerate(batteries) if not getattr(battery, key)]
        for t in m.steps if restricted else ():
            m.restrictions.add(sum(power_kw[b, t] for b in restricted) <= limit_kw[t])


def _pv_charging(m: Model, site: Site) -> None:
    """charge[b, t] ≤ Σ share[b, r] · output[r, t], so what is curtailed cannot be stored."""
    m.pv_charging = pyo.ConstraintList()
    for b, shares in enumerate(site.pv_shares.tolist()):
        for t in m.steps if any(shares) else ():
            solar_kw = sum(
                share * (m.available_kw[r, t] - m.curtailed_kw[r, t])
                for r, share in enumerate(shares)
                if share
            )
            m.pv_charging.add(m.charge_kw[b, t] <= solar_kw)


def _one_direction(m: Model, structure: ModelStructure, step_h: list[list[float]]) -> None:
    """charge ≤ P · u and discharge ≤ P · (1 - u) with u binary, and the same for the meter.

    A restricted battery cannot charge while the meter imports, or discharge while it exports. The
    binaries are declared continuous: each solve names those that must be whole.
    """
    m.charging = pyo.Var(m.batteries, m.steps, bounds=(0, 1))
    m.importing = pyo.Var(m.steps, bounds=(0, 1))
    m.one_direction = rules = pyo.ConstraintList()
    for t in m.steps:
        rules.add(m.import_kw[t] <= m.import_max_kw[t] * m.importing[t])
        rules.add(m.export_kw[t] <= m.export_max_kw[t] * (1 - m.importing[t]))
        for b, battery in enumerate(structure.site.batteries):
            charge_kw, discharge_kw = m.charge_kw[b, t], m.discharge_kw[b, t]
            rules.add(charge_kw <= m.charge_max_kw[b, t] * m.charging[b, t])
            rules.add(discharge_kw <= m.discharge_max_kw[b, t] * (1 - m.charging[b, t]))
            # True of any whole solution, these two spare the solver most of its branching.
            before_kwh = _energy_before(m, structure, b, t)
            rules.add(
                before_kwh + battery.charge_efficiency * step_h[b][t] * charge_kw
                <= m.ceiling_kwh[b]
            )
            rules.add(
                before_kwh - step_h[b][t] / battery.discharge_efficiency * discharge_kw
                >= m.floor_kwh[b]
            )
            if not battery.grid_charging:
                rules.add(charge_kw <= m.charge_max_kw[b, t] * (1 - m.importing[t]))
            if not battery.grid_export:
                rules.add(discharge_kw <= m.discharge_max_kw[b, t] * m.importing[t])


def stored_energy_value(
    prices: Floats, battery: Battery, recharge: Recharge | None = None
) -> float:
    """What a stored kWh is worth, given what a delivered one earns in the steps that follow.

    It can be used in any step, but is never worth more than the cheapest recharge before that
    step: v = max over t of min(η_d · price[t], min over s ≤ t of recharge[s] / η_c). By default
    the recharge has the same prices. One that refills only a share caps only that share.
    """
    recharge = recharge or Recharge(prices)
    cheapest = np.minimum.accumulate(recharge.prices) + battery.charge_cost_per_kwh
    use = battery.discharge_efficiency * (prices - battery.discharge_cost_per_kwh)
    capped = np.minimum(use, cheapest / battery.charge_efficiency)
    best = float((capped + (1 - recharge.share) * (use - capped)).max())
    # A signed bid pays for charging, so a kWh in store is worth less than nothing by that much.
    best = max(best, min(-battery.bid_per_kwh, 0.0))
    return best - (1 - _HOLDING_DISCOUNT) * abs(best)


def end_value_per_kwh(window: Window) -> Floats:
    """For each battery, in money for a stored kWh. It is zero if the window ends the run."""
    batteries = window.site.batteries
    if window.span.stop == window.site.time.steps or not batteries:
        return np.zeros(len(batteries))
    values = []
    for battery, (use, recharge) in zip(batteries, later_prices(window), strict=True):
        value = stored_energy_value(use, battery, recharge)
        if worth := window.forecast.budget_worth.get(battery.name):
            # Unless the next day pays the budget's price, there is time for a cheaper recharge.
            toll = worth.price * battery.budget_rates.per_kwh
            paid = stored_energy_value(use - toll, battery, recharge)
            value = max(paid, min(value, worth.recharge_per_kwh))
        values.append(value)
    return np.array(values)


def inputs(window: Window) -> Values:
    site, soc = window.site, window.measured.soc[:, None]
    batteries, capacity_kwh = site.batteries, window.capacity_kwh
    soc_floor, soc_max = by_device(batteries, "soc_floor"), by_device(batteries, "soc_max")
    target_soc, shortfall_cost = np.zeros((2, len(batteries), 1))
    if window.span.stop == site.time.steps and not window.structure.final_soc_free:
        target_soc = final_soc(window)
        has_backup = by_device(batteries, "has_backup")  # then a dip has costs of its own
        shortfall_cost[:] = window.goal_units / window.step_h / np.where(has_backup, 3, 1)

    def cost(name: str, when: Floats) -> Floats:
        tie_cost = TIE_UNITS * (1 + ranks(batteries) * when)
        return window.padded(by_device(batteries, name) * window.units_per_price + tie_cost)

    floor_kwh = capacity_kwh * window.lowest_soc
    ceiling_kwh = capacity_kwh * np.maximum(soc_max, soc)
    return {
        "charge_max_kw": window.padded(window.intake_kw),
        "discharge_max_kw": window.padded(output_kw(window)),
        # Among equal plans: move the least energy, charge early and discharge late.
        "charge_cost": cost("charge_cost_per_kwh", window.lateness),
        "discharge_cost": cost("discharge_cost_per_kwh", 1 - window.lateness),
        "kept": window.padded(window.kept, rest=1.0),
        "initial_kwh": capacity_kwh * soc,
        "min_kwh": capacity_kwh * soc_floor,
        "max_kwh": capacity_kwh * soc_max,
        "floor_kwh": floor_kwh,
        "energy_min_kwh": window.padded(window.resting_floor_kwh, rest=floor_kwh),
        "ceiling_kwh": ceiling_kwh,
        "energy_max_kwh": window.padded(ceiling_kwh, rest=ceiling_kwh),
        "final_value": end_value_per_kwh(window)[:, None] * window.units_per_money,
        "target_kwh": capacity_kwh * target_soc,
        "shortfall_cost": shortfall_cost,
    }


def final_soc(window: Window) -> Floats:
    """A column: each initial charge within its limits, before the last step's self-discharge."""
    initial, floor, ceiling = (
        by_device(window.site.batteries, name) for name in ("soc_initial", "soc_floor", "soc_max")
    )
    return np.asarray((initial / window.kept).clip(floor, ceiling))


def backup_inputs(window: Window, others: Values) -> Values:
    """A backup is open only by the energy that would so far have gone unserved without it."""
    batteries, steps = window.site.batteries, np.s_[..., : window.steps]
    needed_kwh = others["unserved_max_kw"][steps].cumsum() * window.step_h
    opened_kwh = needed_kwh / by_device(batteries, "discharge_efficiency")
    empty_kwh = others["floor_kwh"] * window.floor_kept / window.floor_kept[:, -1:]
    energy_min_kwh = np.maximum(others["energy_min_kwh"][steps] - opened_kwh, empty_kwh)
    return {"energy_min_kwh": window.padded(energy_min_kwh, rest=others["floor_kwh"])}


def restriction_inputs(window: Window, others: Values) -> Values:
    """The most surplus and deficit that the site can have without its restricted batteries."""
    site, net_kw = window.site, others["net_demand_kw"]

    def total_kw(name: str, weights: np.ndarray | float = 1.0) -> Floats:
        return np.asarray((others[f"{name}_max_kw"] * weights).sum(axis=0))

    free_to_charge, free_to_export = (
        by_device(site.batteries, key) for key in ("grid_charging", "grid_export")
    )
    supply_kw = limits_kw(window, others, 1, *REACTION[1:]) + total_kw("discharge", free_to_charge)
    # Curtailing in order to discharge can only pay where output costs money or is being clipped.
    worth_cutting = (by_device(site.renewables, "cost_per_kwh") > 0) | np.isfinite(
        site.shared_inverter_kw
    )[:, None]
    uptake_kw = (
        limits_kw(window, others, -1, Role.FLEXIBLE)
        + total_kw("curtailed", worth_cutting)
        + total_kw("charge", free_to_export)
    )
    return {
        "surplus_kw": np.maximum(supply_kw - net_kw, 0.0),
        "deficit_kw": np.maximum(net_kw + uptake_kw, 0.0),
    }
