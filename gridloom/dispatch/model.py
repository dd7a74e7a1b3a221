"""The dispatch model. Whatever differs between windows is a mutable parameter.

Each function adds one family of variables and constraints, with its terms of the power balance
and of the objective. A window shorter than the model is padded with steps in which every power
is bounded to zero. Costs are per kW held for one step.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from gridloom.models.battery import Battery

Model = Any  # Pyomo components are attributes made at run time


@dataclass(frozen=True)
class Shape:
    """What fixes the model's structure."""

    steps: int
    step_h: float
    batteries: tuple[Battery, ...]
    plants: int
    months: int
    """How many calendar months' peaks a window can touch, or 0 without a demand charge."""
    limited: bool
    """The connection has a limit."""
    recovering: bool = False
    """A battery starts outside its charge limits."""
    exclusive: bool = False
    """With the binaries that keep batteries and meter to one direction in a step."""


def build(shape: Shape) -> Model:
    m = pyo.ConcreteModel()
    m.steps = pyo.RangeSet(0, shape.steps - 1)
    m.batteries = pyo.Set(initialize=range(len(shape.batteries)))
    m.supply = [[] for _ in m.steps]
    m.costs = []

    meter(m)
    curtailment(m, shape.plants)
    storage(m, shape.batteries, shape.step_h)
    end_of_window(m)
    if shape.months:
        demand_charge(m, shape.months)
    if shape.limited:
        last_resorts(m)
    if shape.recovering:
        recovery(m)
    if shape.exclusive:
        one_direction(m, shape.batteries, shape.step_h)
    balance(m)
    m.objective = pyo.Objective(expr=pyo.quicksum(m.costs))
    return m


def _input(*index: Any) -> Any:
    return pyo.Param(*index, mutable=True, initialize=0.0, within=pyo.Reals)


def _priced(m: Model, variable: Any, cost: Any) -> None:
    m.costs += [cost[index] * variable[index] for index in variable]


def _supplies(m: Model, variable: Any, sign: int) -> None:
    for index in variable:
        m.supply[index[-1] if isinstance(index, tuple) else index].append(sign * variable[index])


def _up_to(limit: Any, *index: Any) -> Any:
    return pyo.Var(*index, bounds=lambda _, *at: (0, limit[at]))


def balance(m: Model) -> None:
    """Σ supply[t] = demand[t] + losses[t] - available renewable power[t]."""
    m.net_demand_kw = _input(m.steps)
    m.balance = pyo.Constraint(m.steps, rule=lambda m, t: sum(m.supply[t]) == m.net_demand_kw[t])


def meter(m: Model) -> None:
    """0 ≤ import[t] ≤ import_max[t] and 0 ≤ export[t] ≤ export_max[t], each at its price."""
    m.import_max_kw, m.import_cost = _input(m.steps), _input(m.steps)
    m.export_max_kw, m.export_cost = _input(m.steps), _input(m.steps)
    m.import_kw = _up_to(m.import_max_kw, m.steps)
    m.export_kw = _up_to(m.export_max_kw, m.steps)
    _supplies(m, m.import_kw, 1)
    _supplies(m, m.export_kw, -1)
    _priced(m, m.import_kw, m.import_cost)
    _priced(m, m.export_kw, m.export_cost)


def curtailment(m: Model, plants: int) -> None:
    """0 ≤ curtailed[r, t] ≤ curtailable[r, t]."""
    m.plants = pyo.Set(initialize=range(plants))
    m.curtailable_kw, m.curtailed_cost = _input(m.plants, m.steps), _input(m.plants, m.steps)
    m.curtailed_kw = _up_to(m.curtailable_kw, m.plants, m.steps)
    _supplies(m, m.curtailed_kw, -1)
    _priced(m, m.curtailed_kw, m.curtailed_cost)


def storage(m: Model, batteries: Sequence[Battery], step_h: float) -> None:
    """E[b, t] = E[b, t-1] + (η_c · charge[b, t] - discharge[b, t] / η_d) · Δt, within bounds."""
    m.initial_kwh, m.floor_kwh, m.ceiling_kwh = (_input(m.batteries) for _ in range(3))
    m.power_kw, m.charge_cost, m.discharge_cost = (_input(m.batteries, m.steps) for _ in range(3))
    m.charge_kw = _up_to(m.power_kw, m.batteries, m.steps)
    m.discharge_kw = _up_to(m.power_kw, m.batteries, m.steps)
    m.energy_kwh = pyo.Var(
        m.batteries, m.steps, bounds=lambda m, b, t: (m.floor_kwh[b], m.ceiling_kwh[b])
    )

    def energy_follows_power(m: Model, b: int, t: int) -> Any:
        stored_kwh = batteries[b].charge_efficiency * step_h * m.charge_kw[b, t]
        drawn_kwh = step_h / batteries[b].discharge_efficiency * m.discharge_kw[b, t]
        return m.energy_kwh[b, t] == _energy_before(m, b, t) + stored_kwh - drawn_kwh

    m.energy_follows_power = pyo.Constraint(m.batteries, m.steps, rule=energy_follows_power)
    _supplies(m, m.discharge_kw, 1)
    _supplies(m, m.charge_kw, -1)
    _priced(m, m.charge_kw, m.charge_cost)
    _priced(m, m.discharge_kw, m.discharge_cost)


def _energy_before(m: Model, b: int, t: int) -> Any:
    return m.energy_kwh[b, t - 1] if t else m.initial_kwh[b]


def end_of_window(m: Model) -> None:
    """The last E[b] earns its value, and shortfall[b] ≥ target[b] - E[b] pays a penalty."""
    last = m.steps.last()
    m.final_value, m.target_kwh, m.shortfall_cost = (_input(m.batteries) for _ in range(3))
    m.shortfall_kwh = _up_to(m.target_kwh, m.batteries)
    m.reaches_target = pyo.Constraint(
        m.batteries, rule=lambda m, b: m.energy_kwh[b, last] + m.shortfall_kwh[b] >= m.target_kwh[b]
    )
    m.costs += [-m.final_value[b] * m.energy_kwh[b, last] for b in m.batteries]
    _priced(m, m.shortfall_kwh, m.shortfall_cost)


def demand_charge(m: Model, months: int) -> None:
    """peak[k] ≥ import[t] for each step t of month k, and ≥ the month's peak so far."""
    m.months = pyo.RangeSet(0, months - 1)
    m.peak_so_far_kw, m.peak_cost = _input(m.months), _input(m.months)
    m.in_month = _input(m.months, m.steps)
    m.peak_kw = pyo.Var(m.months, bounds=lambda m, k: (m.peak_so_far_kw[k], None))
    m.under_peak = pyo.Constraint(
        m.steps,
        rule=lambda m, t: m.import_kw[t] <= sum(m.in_month[k, t] * m.peak_kw[k] for k in m.months),
    )
    _priced(m, m.peak_kw, m.peak_cost)


def last_resorts(m: Model) -> None:
    """Demand beyond the import limit goes unserved, and must-run power beyond export is spilled."""
    m.unserved_max_kw, m.unserved_cost = _input(m.steps), _input(m.steps)
    m.spilled_max_kw, m.spilled_cost = _input(m.steps), _input(m.steps)
    m.unserved_kw = _up_to(m.unserved_max_kw, m.steps)
    m.spilled_kw = _up_to(m.spilled_max_kw, m.steps)
    _supplies(m, m.unserved_kw, 1)
    _supplies(m, m.spilled_kw, -1)
    _priced(m, m.unserved_kw, m.unserved_cost)
    _priced(m, m.spilled_kw, m.spilled_cost)


def recovery(m: Model) -> None:
    """outside[b, t] ≥ E_min[b] - E[b, t] and ≥ E[b, t] - E_max[b], at a penalty in every step."""
    m.min_kwh, m.max_kwh = _input(m.batteries), _input(m.batteries)
    m.outside_cost = _input(m.batteries, m.steps)
    m.outside_kwh = pyo.Var(m.batteries, m.steps, bounds=(0, None))
    m.above_min = pyo.Constraint(
        m.batteries,
        m.steps,
        rule=lambda m, b, t: m.energy_kwh[b, t] + m.outside_kwh[b, t] >= m.min_kwh[b],
    )
    m.below_max = pyo.Constraint(
        m.batteries,
        m.steps,
        rule=lambda m, b, t: m.energy_kwh[b, t] - m.outside_kwh[b, t] <= m.max_kwh[b],
    )
    _priced(m, m.outside_kwh, m.outside_cost)


def one_direction(m: Model, batteries: Sequence[Battery], step_h: float) -> None:
    """charge ≤ P · u and discharge ≤ P · (1 - u) with u binary, and the same for the meter.

    The binaries are declared continuous: each solve names those that must be whole.
    """
    m.charging = pyo.Var(m.batteries, m.steps, bounds=(0, 1))
    m.importing = pyo.Var(m.steps, bounds=(0, 1))
    m.one_direction = pyo.ConstraintList()
    for t in m.steps:
        m.one_direction.add(m.import_kw[t] <= m.import_max_kw[t] * m.importing[t])
        m.one_direction.add(m.export_kw[t] <= m.export_max_kw[t] * (1 - m.importing[t]))
        for b, battery in enumerate(batteries):
            charge_kw, discharge_kw = m.charge_kw[b, t], m.discharge_kw[b, t]
            m.one_direction.add(charge_kw <= m.power_kw[b, t] * m.charging[b, t])
            m.one_direction.add(discharge_kw <= m.power_kw[b, t] * (1 - m.charging[b, t]))
            # True of any whole solution, these two spare the solver most of its branching.
            before_kwh = _energy_before(m, b, t)
            stored_kwh = battery.charge_efficiency * step_h * charge_kw
            drawn_kwh = step_h / battery.discharge_efficiency * discharge_kw
            m.one_direction.add(before_kwh + stored_kwh <= m.ceiling_kwh[b])
            m.one_direction.add(before_kwh - drawn_kwh >= m.floor_kwh[b])
