"""Several objectives in place of the one cost, each with a weight and an upper bound."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, parameter, positions
from gridloom.control.dispatch.window import PRICE_UNITS, Window
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.base import by_device
from gridloom.devices.battery.ageing.model import Damage, age
from gridloom.devices.battery.model import Battery


def declare(
    m: Model,
    window: Window,
    names: Sequence[str],
    flat_surcharge: Floats,
    import_co2_kg_per_kwh: Floats,
    ends_fixed: bool,
) -> None:
    """Minimise Σ weight[k] · value[k] with value[k] ≤ bound[k], on a model that is built.

    Each value is scaled so that its dearest kW in a step counts about 1, and may lack a constant.
    The last is the model's own cost, whose ties still choose among equal plans. `flat_surcharge`
    is the flat price less each step's import price.
    """
    money = pyo.quicksum(m.costs) / PRICE_UNITS
    surcharge = flat_surcharge * window.units_per_price
    expressions = {
        "total_cost": lambda: money,
        "flat_price_cost": lambda: money + _per_kw(m.import_kw, surcharge / PRICE_UNITS),
        "losses_kwh": lambda: m.known_losses_kw + pyo.quicksum(m.extra_losses_kw.values()),
        "co2_kg": lambda: _co2(m, window, import_co2_kg_per_kwh),
        "ageing_cost": lambda: _wear(m, window),
    }
    if window.structure.price_losses:
        _losses_stay_positive(m)
    _recovers_steadily(m, window)
    if ends_fixed:
        _ends_at(m)
    terms = [*(expressions[name]() for name in names), money]
    m.objectives = positions(len(terms))
    m.objective_weight, m.objective_bound = parameter(m.objectives), parameter(m.objectives)
    m.objective_value = pyo.Var(m.objectives, bounds=lambda m, k: (None, m.objective_bound[k]))
    m.measures = pyo.Constraint(m.objectives, rule=lambda m, k: m.objective_value[k] == terms[k])
    m.objective.expr = PRICE_UNITS * pyo.sum_product(m.objective_weight, m.objective_value)


def _losses_stay_positive(m: Model) -> None:
    """extra[t] ≥ -losses[t], where losses[t] are those of the plan last checked."""
    m.known_losses_kw, m.min_extra_kw = parameter(), parameter(m.steps)
    m.losses_stay_positive = pyo.Constraint(
        m.steps, rule=lambda m, t: m.extra_losses_kw[t] >= m.min_extra_kw[t]
    )


def outside_limits(window: Window) -> Bools:
    """Battery by step: those that start outside their limits, whose `turned` must be binary."""
    batteries, soc = window.site.batteries, window.measured.soc[:, None]
    outside = (soc < by_device(batteries, "soc_floor")) | (soc > by_device(batteries, "soc_max"))
    return np.repeat(outside, window.steps, axis=1)


def _recovers_steadily(m: Model, window: Window) -> None:
    """A charge outside its limits moves the wrong way only in a step that it ends within them."""
    m.turned = pyo.Var(m.batteries, m.steps, bounds=(0, 1))
    m.recovers_steadily = rules = pyo.ConstraintList()
    for b, t in np.argwhere(outside_limits(window)).tolist():
        battery, turned = window.site.batteries[b], m.turned[b, t]
        capacity_kwh = float(window.capacity_kwh[b, 0])
        if window.measured.soc[b] < battery.soc_floor:
            rules.add(m.discharge_kw[b, t] <= battery.discharge_kw * turned)
            rules.add(m.energy_kwh[b, t] >= capacity_kwh * battery.soc_floor * turned)
        else:
            rules.add(m.charge_kw[b, t] <= battery.charge_kw * turned)
            rules.add(m.energy_kwh[b, t] <= capacity_kwh * (1 - (1 - battery.soc_max) * turned))


def _ends_at(m: Model) -> None:
    m.final_kwh = parameter(m.batteries)
    m.ends_at = pyo.Constraint(
        m.batteries, rule=lambda m, b: m.energy_kwh[b, m.steps.last()] == m.final_kwh[b]
    )


def _per_kw(variable: Any, factors: Floats) -> Any:
    pairs = zip(factors.ravel().tolist(), variable.values(), strict=True)
    return pyo.quicksum(factor * power_kw for factor, power_kw in pairs if factor)


def _co2(m: Model, window: Window, import_kg_per_kwh: Floats) -> Any:
    generated = np.repeat(by_device(window.site.generators, "co2_kg_per_kwh"), window.steps, axis=1)
    highest = np.abs(np.append(generated, import_kg_per_kwh)).max() or 1.0
    imported = _per_kw(m.import_kw, import_kg_per_kwh / highest)
    return imported + _per_kw(m.generated_kw, generated / highest)


def _wear(m: Model, window: Window) -> Any:
    """The ageing laws are not convex, so the energy that each battery moves stands in for them."""
    costs = np.array([[_cycle_cost_per_kwh(battery)] for battery in window.site.batteries])
    factors = np.repeat(costs / (costs.max() or 1.0), window.steps, axis=1)
    return _per_kw(m.charge_kw, factors) + _per_kw(m.discharge_kw, factors)


def _cycle_cost_per_kwh(battery: Battery) -> float:
    """Of a new battery's first cycle over its whole range, at the mean of its two ratings."""
    range_kwh = (battery.soc_max - battery.soc_floor) * battery.capacity_kwh
    if battery.ageing is None or not range_kwh * battery.power_kw:
        return 0.0
    cycle = np.array([battery.soc_floor, battery.soc_max, battery.soc_floor])
    hours = 2 * range_kwh / (battery.charge_kw + battery.discharge_kw)
    damage = age(battery.ageing, Damage.none(), cycle[None], hours, battery.temperature_c)
    return battery.ageing_cost(1 - float(damage.cycles[0, 0])) / (2 * range_kwh)
