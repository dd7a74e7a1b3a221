"""Fuel tanks in the plan. Only a dry tank lets a generator break its minimum up time or ramp."""

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, parameter, priced, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window
from gridloom.core.arrays import Bools, Floats
from gridloom.devices.generator.dispatch.units import has_tank, is_switched, must_run
from gridloom.devices.generator.model import Generator

# Of the rating: a plan stays clear of the level at which the plant stops a generator.
_MARGIN = 1e-3


def declare(m: Model, structure: ModelStructure) -> None:
    """L[t] = L[t-1] + delivered[t] - overflow[t] - burnt[t], and only a full tank overflows.

    `dry` needs an empty tank if the set runs, and otherwise less fuel than its least step burns.
    The residue, at a penalty, covers a level that is within the margin whatever the plan does.
    """
    if not len(m.tanks):
        return
    index = m.tanks, m.steps
    m.initial_l = parameter(m.tanks)
    m.delivered_l, m.idling_l, m.starting_l, m.dry_l = (parameter(*index) for _ in range(4))
    m.may_fill, m.obliged, m.dry_cost = (parameter(*index) for _ in range(3))
    m.residue_max_l, m.residue_cost = parameter(*index), parameter(*index)
    m.fuel_l, m.overflow_l = pyo.Var(*index, bounds=(0, None)), up_to(m.delivered_l, *index)
    m.full, m.residue_l = up_to(m.may_fill, *index), up_to(m.residue_max_l, *index)
    m.within_tank = rules = pyo.ConstraintList()
    for g, t in m.fuel_l:
        unit, on, dry = structure.site.generators[g], m.running[g, t], m.dry[g, t]
        fuel = unit.fuel
        assert fuel is not None
        before_l = m.fuel_l[g, t - 1] if t else m.initial_l[g]
        filled_l = before_l + m.delivered_l[g, t] - m.overflow_l[g, t]
        burnt_l = m.idling_l[g, t] * on + fuel.l_per_kwh * fuel.step_h * m.generated_kw[g, t]
        rules.add(m.fuel_l[g, t] == filled_l - burnt_l)
        rules.add(filled_l <= fuel.tank_l)
        rules.add(filled_l >= m.starting_l[g, t] * on)
        if not _can_be_obliged(unit):
            continue
        rules.add(filled_l >= fuel.tank_l * m.full[g, t])
        rules.add(m.overflow_l[g, t] <= m.delivered_l[g, t] * m.full[g, t])
        max_l = m.dry_l[g, t] * (1 - on) + fuel.tank_l * (1 - dry) + m.residue_l[g, t]
        rules.add(m.fuel_l[g, t] <= max_l)
        if unit.always_on:
            rules.add(on + dry >= m.obliged[g, t])
        elif unit.min_up_steps > 1:
            starts = sum(m.start[g, s] for s in range(max(t + 1 - unit.min_up_steps, 0), t))
            rules.add(starts + m.obliged[g, t] <= unit.min_up_steps * (1 - m.stop[g, t] + dry))
    priced(m, m.dry, m.dry_cost)
    priced(m, m.residue_l, m.residue_cost)


def _can_be_obliged(unit: Generator) -> bool:
    return unit.always_on or unit.min_up_steps > 1 or unit.ramp_kw_per_step < unit.max_kw


def may_run_dry(unit: Generator, level_l: float, span: slice) -> Bools:
    """The steps in which it would lack fuel, had it run flat out from this level."""
    lacks = np.zeros(span.stop - span.start, dtype=bool)
    if has_tank(unit):
        assert unit.fuel is not None
        for at in range(len(lacks)):
            level_l = unit.fuel.refilled_l(level_l, span.start + at) - unit.fuel.used_l(unit.max_kw)
            lacks[at], level_l = level_l < 0, max(level_l, 0.0)
    return lacks


def inputs(window: Window) -> Values:
    """They replace the generators' own `must_run`, which knows nothing of fuel."""
    units = window.site.generators
    if not (rows := [row for row, unit in enumerate(units) if has_tank(unit)]):
        return {}
    each = [_tank_inputs(window, row) for row in rows]
    values = {name: np.array([tank[name] for tank in each]) for name in each[0]}
    obliged = must_run(window)
    values["obliged"] = obliged[rows].astype(float)
    obliged[[row for row in rows if is_switched(units[row])]] = False
    return values | {"must_run": obliged.astype(float)}


def _tank_inputs(window: Window, row: int) -> Values:
    unit, level_l = window.site.generators[row], window.measured.generators[row].fuel_l
    fuel = unit.fuel
    assert fuel is not None
    margin_kw, l_per_kw = _MARGIN * unit.max_kw, fuel.l_per_kwh * fuel.step_h
    delivered_l = np.minimum(fuel.delivered_l[window.span], fuel.tank_l)
    by_step: dict[str, Floats | Bools | float] = {
        "delivered_l": delivered_l,
        "may_fill": delivered_l > 0,
        "may_run_dry": may_run_dry(unit, level_l, window.span) & _can_be_obliged(unit),
        "idling_l": fuel.used_l(0.0),
        "starting_l": fuel.used_l(max(unit.min_kw, margin_kw)) * is_switched(unit),
        "dry_l": fuel.used_l(max(unit.min_kw - margin_kw, 0.0)),
        "residue_max_l": 2 * margin_kw * l_per_kw,
        "residue_cost": window.penalty_units / l_per_kw,
        "dry_cost": TIE_UNITS,
    }
    padded = {
        name: window.padded(np.array(values, float, ndmin=1)) for name, values in by_step.items()
    }
    return padded | {"initial_l": np.array(level_l)}


def binaries(inputs: Values) -> dict[str, Bools]:
    """Where each of the tanks' variables has to be whole."""
    if "may_run_dry" not in inputs or not inputs["may_run_dry"].any():
        return {}
    return {"dry": inputs["may_run_dry"] > 0, "full": inputs["may_fill"] > 0}


def is_partly_dry(values: Values) -> bool:
    """Whether a solution is excused by a tank that is not really dry."""
    if "dry" not in values or not (values["dry"] > 1e-7).any():
        return False
    shares = np.append(values["dry"], values["full"])
    return bool((np.abs(shares - shares.round()) > 1e-7).any())
