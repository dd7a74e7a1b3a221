"""Several objectives in place of the one cost, each with a weight and an upper bound."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from gridloom.dispatch.parts.terms import Model, parameter, positions
from gridloom.dispatch.population.objectives import Objectives
from gridloom.dispatch.window import PRICE_UNITS, Window, field
from gridloom.models.ageing import Damage, age
from gridloom.models.arrays import Floats
from gridloom.models.battery import Battery


def declare(m: Model, window: Window, objectives: Objectives, final_soc: Floats | None) -> None:
    """Minimise Σ weight[k] · value[k] with value[k] ≤ bound[k], on a model that is built.

    Each value is scaled so that its dearest kW in a step counts about 1, and may lack a constant.
    The last is the model's own cost, whose ties still choose among equal plans.
    """
    money = pyo.quicksum(m.costs) / PRICE_UNITS
    surcharge = (objectives.flat_price - objectives.import_price) * window.units_per_price
    expressions = {
        "total_cost": lambda: money,
        "flat_price_cost": lambda: money + _per_kw(m.import_kw, surcharge / PRICE_UNITS),
        "losses_kwh": lambda: m.known_losses_kw + pyo.quicksum(m.extra_losses_kw.values()),
        "co2_kg": lambda: _co2(m, window, objectives.import_co2_kg_per_kwh),
        "ageing_cost": lambda: _wear(m, window),
    }
    if window.shape.price_losses:
        _losses_stay_positive(m)
    if final_soc is not None:
        _ends_at(m, field(window.site.batteries, "capacity_kwh") * final_soc)
    terms = [*(expressions[name]() for name in objectives.names), money]
    m.objectives = positions(len(terms))
    m.objective_weight, m.objective_bound = parameter(m.objectives), parameter(m.objectives)
    m.objective_value = pyo.Var(m.objectives, bounds=lambda m, k: (None, m.objective_bound[k]))
    m.measures = pyo.Constraint(m.objectives, rule=lambda m, k: m.objective_value[k] == terms[k])
    m.objective.expr = PRICE_UNITS * pyo.sum_product(m.objective_weight, m.objective_value)


def _losses_stay_positive(m: Model) -> None:
    """extra[t] ≥ -losses[t], where losses[t] are those of the plan last checked."""
    m.known_losses_kw, m.least_extra_kw = parameter(), parameter(m.steps)
    m.losses_stay_positive = pyo.Constraint(
        m.steps, rule=lambda m, t: m.extra_losses_kw[t] >= m.least_extra_kw[t]
    )


def _ends_at(m: Model, final_kwh: Floats) -> None:
    m.ends_at = pyo.Constraint(
        m.batteries, rule=lambda m, b: m.energy_kwh[b, m.steps.last()] == float(final_kwh[b, 0])
    )


def _per_kw(variable: Any, factors: Floats) -> Any:
    pairs = zip(factors.ravel().tolist(), variable.values(), strict=True)
    return pyo.quicksum(factor * power_kw for factor, power_kw in pairs if factor)


def _co2(m: Model, window: Window, import_kg_per_kwh: Floats) -> Any:
    generated = np.repeat(field(window.site.generators, "co2_kg_per_kwh"), window.steps, axis=1)
    highest = np.abs(np.append(generated, import_kg_per_kwh)).max() or 1.0
    imported = _per_kw(m.import_kw, import_kg_per_kwh / highest)
    return imported + _per_kw(m.generated_kw, generated / highest)


def _wear(m: Model, window: Window) -> Any:
    """The ageing laws are not convex, so the energy that each battery moves stands in for them."""
    costs = np.array([[_cycle_cost_per_kwh(battery)] for battery in window.site.batteries])
    factors = np.repeat(costs / (costs.max() or 1.0), window.steps, axis=1)
    return _per_kw(m.charge_kw, factors) + _per_kw(m.discharge_kw, factors)


def _cycle_cost_per_kwh(battery: Battery) -> float:
    """Of a new battery's first cycle over its whole range, at its rated power."""
    range_kwh = (battery.soc_max - battery.soc_floor) * battery.capacity_kwh
    if battery.ageing is None or not range_kwh * battery.power_kw:
        return 0.0
    cycle = np.array([battery.soc_floor, battery.soc_max, battery.soc_floor])
    hours = range_kwh / battery.power_kw
    damage = age(battery.ageing, Damage(), cycle, hours, battery.temperature_c)
    return battery.ageing_cost(1 - damage.cycles.capacity_lost) / (2 * range_kwh)
