"""The dispatch model, composed of its parts. Whatever differs between windows is a parameter."""

from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch import balance, inverters, reserve, tail
from gridloom.control.dispatch.terms import Model, Values, positions
from gridloom.control.dispatch.window import ModelStructure, Window
from gridloom.core.arrays import Floats, Ints
from gridloom.core.site import Site
from gridloom.devices.battery.dispatch import energy as storage
from gridloom.devices.battery.dispatch import recovery, wear
from gridloom.devices.flexible_load import dispatch as demand
from gridloom.devices.generator.dispatch import tanks
from gridloom.devices.generator.dispatch import units as generators
from gridloom.devices.renewable import dispatch as renewables
from gridloom.tariff import dispatch as demand_charges

_PARTS = (
    demand_charges,
    demand,
    renewables,
    storage,
    recovery,
    wear,
    generators,
    tanks,
    inverters,
    reserve,
)


def build(structure: ModelStructure) -> Model:
    m = pyo.ConcreteModel()
    m.steps = positions(structure.steps)
    m.supply = [[] for _ in m.steps]
    m.costs = []
    balance.declare(m, structure)
    for part in _PARTS:
        part.declare(m, structure)
    tail.declare(m, structure)
    balance.close(m)
    m.objective = pyo.Objective(expr=pyo.quicksum(m.costs))
    return m


def device_inputs(window: Window) -> Values:
    """The parameters that stay the same while a window's losses are revised."""
    return {name: values for part in _PARTS for name, values in part.inputs(window).items()}


def all_inputs(
    window: Window, devices: Values, net_demand_kw: Floats, losses_span_kw: Floats
) -> Values:
    values = devices | balance.inputs(window, devices, net_demand_kw, losses_span_kw)
    site = window.site
    if site.connection.limited and any(each.has_backup for each in site.batteries):
        values |= storage.backup_inputs(window, values)
    if all(battery.grid_charging and battery.grid_export for battery in site.batteries):
        nothing_kw = np.zeros(window.structure.steps)
        return values | {"surplus_kw": nothing_kw, "deficit_kw": nothing_kw}
    return values | storage.restriction_inputs(window, values)


class Control(NamedTuple):
    """A variable, with the injections that its rows add to."""

    variable: str
    limit: str
    sign: int
    rows: Ints
    """Among the devices' active powers, followed by their reactive powers."""


def controls(site: Site) -> list[Control]:
    devices = np.arange(len(site.devices))
    reactive = len(devices) + np.array(list(site.inverter_kva), dtype=int)
    active = [
        ("shed", 1, devices[demand.sheddable_rows(site)]),
        ("flexible", -1, devices[site.rows.flexible_loads]),
        ("curtailed", -1, devices[site.rows.renewables]),
        ("charge", -1, devices[site.rows.batteries]),
        ("discharge", 1, devices[site.rows.batteries]),
        ("generated", 1, devices[site.rows.generators]),
    ]
    every = [Control(f"{name}_kw", f"{name}_max_kw", sign, rows) for name, sign, rows in active]
    every += [
        Control("supplied_kvar", "reactive_max_kvar", 1, reactive),
        Control("absorbed_kvar", "reactive_max_kvar", -1, reactive),
    ]
    return [control for control in every if len(control.rows)]
