"""The dispatch model, composed of its parts. Whatever differs between windows is a parameter."""

from typing import Any

import pyomo.environ as pyo

from gridloom.control.dispatch import balance, budgets, inverters, reserve, tail
from gridloom.control.dispatch.part import parts_of
from gridloom.control.dispatch.terms import Model, Values, positions
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.core.arrays import Floats
from gridloom.core.site import Site
from gridloom.tariff import dispatch as demand_charges


class _Model(pyo.ConcreteModel):  # type: ignore[misc]
    def __setattr__(self, name: str, value: Any) -> None:
        """Pyomo would only warn, and then drop the constraint or variable that had the name."""
        if hasattr(value, "ctype") and self.component(name) is not None:
            raise NameError(f"the dispatch model already has a component `{name}`")
        super().__setattr__(name, value)


def build(structure: ModelStructure) -> Model:
    m = _Model()
    m.steps = positions(structure.steps)
    m.supply = [[] for _ in m.steps]
    m.costs, m.owed_at_end = [], {}
    balance.declare(m, structure)
    for part in (*_parts(structure.site), tail):
        part.declare(m, structure)
    balance.close(m)
    m.objective = pyo.Objective(expr=pyo.quicksum(m.costs))
    return m


def device_inputs(window: Window) -> Values:
    """The parameters that stay the same while a window's losses are revised."""
    parts = _parts(window.site)
    return {name: values for part in parts for name, values in part.inputs(window).items()}


def all_inputs(
    window: Window, devices: Values, net_demand_kw: Floats, losses_span_kw: Floats
) -> Values:
    values = devices | balance.inputs(window, devices, net_demand_kw, losses_span_kw)
    for part in parts_of(window.site):
        values |= part.coupled_inputs(window, values)
    return values


def _parts(site: Site) -> list[Any]:
    return [demand_charges, *parts_of(site), inverters, reserve, budgets]
