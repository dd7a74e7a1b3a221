"""What sizing adds to the dispatch model. Its candidates are in the site at their largest."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch import model, shortage
from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.devices.battery.dispatch import energy
from gridloom.studies.sizing.model.candidates import Catalogue
from gridloom.studies.sizing.model.period import Period


def build(structure: ModelStructure, catalogue: Catalogue, must_run: frozenset[str]) -> Model:
    """A model that is just long enough for `Repeated`. `must_run` names candidate PV units."""
    units = structure.site.generators
    past = max((max(unit.min_up_steps, unit.min_down_steps) for unit in units), default=1)
    m = model.build(replace(structure, steps=past + 2))
    m.costs = []
    m.size = pyo.Var(
        positions(len(catalogue.candidates)),
        positions(2),
        bounds=lambda _, at, column: (0, catalogue.candidates[at].max_size[column]),
    )
    _battery_sizes(m, structure, catalogue)
    _pv_sizes(m, catalogue, must_run)
    _ratchets(m, structure.site)
    if structure.site.network is not None:
        # By how much a step breaks the network's limits. Their cuts come later.
        m.overload_kw, m.overload_cost = pyo.Var(m.steps, bounds=(0, None)), parameter(m.steps)
        priced(m, m.overload_kw, m.overload_cost)
    m.objective.expr = m.objective.expr + pyo.quicksum(m.costs)
    return m


def _battery_sizes(m: Model, structure: ModelStructure, catalogue: Catalogue) -> None:
    """soc_floor · capacity ≤ E[t] ≤ soc_max · capacity, and charge[t], discharge[t] ≤ power.

    A lower rating for one direction keeps its share of the power.
    The reserve that it holds ready is within the same two.
    """
    m.battery_sizes = rules = pyo.ConstraintList()
    for at, candidate in catalogue.of_kind("battery").items():
        b, capacity_kwh, power_kw = candidate.row, m.size[at, 0], m.size[at, 1]
        battery = structure.site.batteries[b]
        charge_kw = battery.charge_kw / battery.power_kw * power_kw
        discharge_kw = battery.discharge_kw / battery.power_kw * power_kw
        for t in m.steps:
            rules.add(m.energy_kwh[b, t] >= battery.soc_floor * capacity_kwh)
            rules.add(m.energy_kwh[b, t] <= battery.soc_max * capacity_kwh)
            rules.add(m.charge_kw[b, t] <= charge_kw)
            rules.add(m.discharge_kw[b, t] <= discharge_kw)
            if structure.reserve is not None:
                ready_kw = m.ready_kw[b, t]
                held_kwh = structure.reserve.duration_h / battery.discharge_efficiency * ready_kw
                rules.add(ready_kw + m.discharge_kw[b, t] - m.charge_kw[b, t] <= discharge_kw)
                rules.add(held_kwh <= m.energy_kwh[b, t] - battery.soc_min * capacity_kwh)


def _pv_sizes(m: Model, catalogue: Catalogue, must_run: frozenset[str]) -> None:
    """curtailed[t] ≥ available[t] · (1 - size / largest): what is not built counts as curtailed."""
    m.pv_sizes = rules = pyo.ConstraintList()
    for at, candidate in catalogue.of_kind("pv").items():
        for t in m.steps:
            available_kw = m.available_kw[candidate.row, t]
            built_kw = available_kw / candidate.max_size[0] * m.size[at, 0]
            p_max_kw = available_kw if candidate.name in must_run else None
            rules.add((available_kw, m.curtailed_kw[candidate.row, t] + built_kw, p_max_kw))


def _ratchets(m: Model, site: Site) -> None:
    """charged[k] ≥ peak[k], and ≥ share · peak[j] for each month j that the ratchet remembers.

    A window's ratchet reaches only the next month. Here its billed demand is the bare peak.
    """
    charges = site.tariff.demand_charges
    if not charges:
        return
    m.ratchet.deactivate()
    index = m.charges, m.months
    m.charged_floor_kw, m.charged_cost = parameter(*index), parameter(*index)
    m.charged_kw = pyo.Var(*index, bounds=lambda m, c, k: (m.charged_floor_kw[c, k], None))
    m.ratchets = pyo.ConstraintList()
    for c, k in m.charged_kw:
        m.ratchets.add(m.charged_kw[c, k] >= m.billed_kw[c, k])
        for earlier in range(max(k - charges[c].ratchet_months, 0), k):
            m.ratchets.add(m.charged_kw[c, k] >= charges[c].ratchet_share * m.billed_kw[c, earlier])
    priced(m, m.charged_kw, m.charged_cost)


def inputs(
    window: Window,
    period: Period,
    catalogue: Catalogue,
    devices: Values,
    net_demand_kw: Floats,
    span_kw: Floats,
) -> Values:
    """Net demand is without the losses. They are at most `span_kw`."""
    site, steps = window.site, window.steps
    values = model.all_inputs(window, devices, net_demand_kw, span_kw)
    sized = np.zeros((len(site.batteries), 1), dtype=bool)
    sized[[each.row for each in catalogue.of_kind("battery").values()]] = True
    floor_kwh = np.where(sized, 0.0, values["min_kwh"])
    values |= dict.fromkeys(("floor_kwh", "energy_min_kwh"), floor_kwh)
    values |= dict.fromkeys(("ceiling_kwh", "energy_max_kwh"), values["max_kwh"])

    unbuilt_kw = candidates_output_kw(window, catalogue)
    if site.tariff.demand_charges:
        nothing = np.zeros_like(values["billed_cost"])
        values |= {
            "charged_floor_kw": values["billed_floor_kw"],
            "charged_cost": values["billed_cost"] * period.months_per_year / period.per_year,
            "billed_floor_kw": nothing,
            "billed_cost": nothing,
        }

    # Firm demand and the network's limits are worth any investment that helps them.
    max_cost_per_kw = (
        catalogue.annuity(catalogue.max_sizes) + catalogue.fixed_om(catalogue.max_sizes)
    ) / min(
        max(each.max_size) if each.kind == "pv" else min(each.max_size)
        for each in catalogue.candidates
    )
    penalty_units = max(
        10 * window.penalty_units, 30 * max_cost_per_kw * window.units_per_money / period.per_year
    )
    values["overload_cost"] = np.full(steps, penalty_units / 3)
    if site.connection.limits_import:
        values |= shortage.inputs(
            window, values, net_demand_kw + unbuilt_kw + span_kw, penalty_units / 10
        )
    return values


def restriction_inputs(window: Window, catalogue: Catalogue, others: Values, exact: bool) -> Values:
    """Unless binaries make the grid restrictions `exact`, no battery counts on another's power."""
    if not exact:
        others = others | {name: 0 * others[name] for name in ("charge_max_kw", "discharge_max_kw")}
    restrictions = energy.restriction_inputs(window, others)
    return restrictions | {
        "deficit_kw": restrictions["deficit_kw"] + candidates_output_kw(window, catalogue)
    }


def candidates_output_kw(window: Window, catalogue: Catalogue) -> Floats:
    rows = [each.row for each in catalogue.of_kind("pv").values()]
    return np.asarray(window.forecast.available_kw[rows].sum(axis=0))
