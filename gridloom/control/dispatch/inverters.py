"""Reactive power of inverters, within their ratings."""

import math

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.terms import Model, Values, parameter, positions, priced, up_to
from gridloom.control.dispatch.window import TIE_UNITS, ModelStructure, Window, ranks

_SIDES = 6  # for a quarter of the circle, which gives up at most 0.9 % of the rating


def declare(m: Model, structure: ModelStructure) -> None:
    """|P| · cos θ + |Q| · sin θ ≤ S · cos(Δθ / 2), on each side of a polygon inside the rating."""
    ratings_kva, rows = structure.site.inverter_kva, structure.site.rows
    m.inverters = positions(len(ratings_kva))
    index = m.inverters, m.steps
    m.reactive_max_kvar, m.reactive_cost = parameter(*index), parameter(*index)
    m.supplied_kvar = up_to(m.reactive_max_kvar, *index)
    m.absorbed_kvar = up_to(m.reactive_max_kvar, *index)
    m.within_rating = pyo.ConstraintList()
    side_rad = math.pi / 2 / _SIDES
    for i, (row, rating_kva) in enumerate(ratings_kva.items()):
        b, r = row - rows.batteries.start, row - rows.renewables.start
        for t in m.steps:
            if b >= 0:
                active_kw = m.charge_kw[b, t] + m.discharge_kw[b, t]
            else:
                active_kw = m.available_kw[r, t] - m.curtailed_kw[r, t]
            reactive_kvar = m.supplied_kvar[i, t] + m.absorbed_kvar[i, t]
            for side in range(_SIDES):
                angle_rad = (side + 0.5) * side_rad
                extent_kva = math.cos(angle_rad) * active_kw + math.sin(angle_rad) * reactive_kvar
                m.within_rating.add(extent_kva <= rating_kva * math.cos(side_rad / 2))
    priced(m, m.supplied_kvar, m.reactive_cost)
    priced(m, m.absorbed_kvar, m.reactive_cost)


def inputs(window: Window) -> Values:
    ratings_kva = list(window.site.inverter_kva.values())
    return {
        "reactive_max_kvar": window.padded(np.array(ratings_kva).reshape(-1, 1)),
        "reactive_cost": window.padded(0.1 * TIE_UNITS * ranks(ratings_kva)),
    }
