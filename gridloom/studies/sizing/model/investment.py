"""The investor's side of the model: sites, units, the annuity and the required return."""

import math
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

from gridloom.control.dispatch.solvers.matrices import CompiledModel
from gridloom.control.dispatch.solvers.program import Program
from gridloom.control.dispatch.terms import Model, parameter, positions
from gridloom.core.arrays import Floats
from gridloom.studies.sizing.model.candidates import Catalogue

_NEGLIGIBLE_SIZE = 1e-6


@dataclass(frozen=True)
class Criteria:
    """What a design must meet, and what it maximises: by default the net benefit."""

    sites: frozenset[str] | None = None
    """The batteries that are built, if that is not to be chosen."""
    min_return: float | None = None
    """For δ1, the net benefit over the lifetime investment."""
    min_annuity: float = 0.0
    hurdle: float = 0.0
    """The net benefit counts only beyond this δ1."""
    largest: bool = False
    """Maximise the investment instead."""

    @property
    def allows_nothing(self) -> bool:
        """Whether building nothing meets them."""
        return not (self.sites or self.min_annuity)


class InvestmentModel:
    """`saving` is a year's operating cost without any candidate, less that with the design."""

    def __init__(self, catalogue: Catalogue) -> None:
        self._catalogue = catalogue
        m = pyo.ConcreteModel()
        _sizes(m, catalogue)
        _money(m, catalogue)
        self._compiled = CompiledModel(m)
        self.columns_of = self._compiled.columns_of

    def program(self, criteria: Criteria) -> Program:
        candidates, sites = self._catalogue.candidates, criteria.sites
        given = np.array([sites is not None and each.kind == "battery" for each in candidates])
        named = np.array([each.name in (sites or ()) for each in candidates])
        required = criteria.min_return
        inputs = {
            "must_build": given & named,
            "may_build": ~given | named,
            "min_return": required or 0.0,
            "min_surplus": -math.inf if required is None else 0.0,
            "min_annuity": criteria.min_annuity,
            "hurdle": criteria.hurdle,
            "benefit_weight": 1e-6 if criteria.largest else 1.0,
            "annuity_weight": criteria.largest,
        }
        program = self._compiled.program({k: np.array(v) for k, v in inputs.items()})
        limited = self._catalogue.max_sites is not None
        program.integer[self.columns_of["built"]] = [
            limited or bool(each.fixed_cost or each.min_size) for each in candidates
        ]
        program.integer[self.columns_of["units"]] = [each.unit is not None for each in candidates]
        return program

    def sizes(self, x: Floats, program: Program) -> Floats:
        """A solution's sizes, without the solver's rounding."""
        sizes = x[self.columns_of["size"]].reshape(-1, 2).clip(0.0, self._catalogue.max_sizes)
        built, units = self.columns_of["built"], self.columns_of["units"]
        for at, each in enumerate(self._catalogue.candidates):
            if each.unit is not None:
                sizes[at, 0] = each.unit * round(x[units[at]])
            if each.c_rate is not None:
                sizes[at, 1] = each.c_rate * sizes[at, 0]
            if program.integer[built[at]] and x[built[at]] < 0.5:
                sizes[at] = 0.0
        return np.where(sizes < _NEGLIGIBLE_SIZE, 0.0, sizes)


def _sizes(m: Model, catalogue: Catalogue) -> None:
    """min · built ≤ size ≤ max · built, size = unit · units, and power = c_rate · capacity.

    Σ built over the batteries ≤ max_sites.
    """
    candidates = catalogue.candidates
    m.candidates = positions(len(candidates))
    m.must_build, m.may_build = parameter(m.candidates), parameter(m.candidates)
    m.built = pyo.Var(m.candidates, bounds=lambda m, at: (m.must_build[at], m.may_build[at]))
    m.size = pyo.Var(m.candidates, positions(2), bounds=(0, None))
    max_units = [round(each.max_size[0] / each.unit) if each.unit else 0 for each in candidates]
    m.units = pyo.Var(m.candidates, bounds=lambda _, at: (0, max_units[at]))
    m.sizes = rules = pyo.ConstraintList()
    for at, each in enumerate(candidates):
        rules.add(m.size[at, 0] >= max(each.min_size, each.unit or 0.0) * m.built[at])
        for column in (0, 1):
            rules.add(m.size[at, column] <= each.max_size[column] * m.built[at])
        if each.unit is not None:
            rules.add(m.size[at, 0] == each.unit * m.units[at])
        if each.c_rate is not None:
            rules.add(m.size[at, 1] == each.c_rate * m.size[at, 0])
    if catalogue.max_sites is not None and (batteries := catalogue.of_kind("battery")):
        rules.add(sum(m.built[at] for at in batteries) <= catalogue.max_sites)


def _money(m: Model, catalogue: Catalogue) -> None:
    """benefit = saving - annuity - fixed O&M, and benefit ≥ δ1 · the sum of all annuities."""
    m.min_return, m.min_surplus, m.min_annuity, m.hurdle = (parameter() for _ in range(4))
    m.benefit_weight, m.annuity_weight = parameter(), parameter()
    m.saving = pyo.Var()
    annuity, invested, fixed_om = 0, 0, 0
    for at, each in enumerate(catalogue.candidates):
        investment = each.fixed_cost * m.built[at]
        for column in (0, 1):
            investment += each.price[column] * m.size[at, column]
            fixed_om += each.fixed_om_per_year[column] * m.size[at, column]
        factor = float(catalogue.annuity_factors[at])
        annuity += factor * investment
        invested += each.years * factor * investment
    m.annuity = pyo.Var(bounds=(m.min_annuity, None))
    m.repays = pyo.Constraint(expr=m.annuity == annuity)
    benefit = m.saving - m.annuity - fixed_om
    m.returns = pyo.Constraint(expr=benefit - m.min_return * invested >= m.min_surplus)
    m.objective = pyo.Objective(
        expr=m.benefit_weight * (m.hurdle * invested - benefit) - m.annuity_weight * m.annuity
    )
