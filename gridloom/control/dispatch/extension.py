"""What a user's code adds to the dispatch model in one window."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import polynomial_degree
from pyomo.core.expr.relational_expr import RelationalExpression

from gridloom.control.dispatch.terms import Model
from gridloom.control.dispatch.window import Window
from gridloom.devices.flexible_load.dispatch import sheddable_rows
from gridloom.errors import Named
from gridloom.usercode import AnswerError

BLOCK = "extension"


class PlanModel:
    """The window's variables by name, each a list with one entry a step.

    `block` takes the user's own Pyomo components. It is made anew for each window.
    """

    def __init__(self, model: Model, window: Window) -> None:
        self._model, self._window = model, window
        model.del_component(BLOCK)
        self.block = pyo.Block()
        model.add_component(BLOCK, self.block)
        self.block.required = pyo.ConstraintList()
        self.block.cost = pyo.Expression(expr=0.0)
        self.steps = range(window.steps)
        self.times = window.site.time.index[window.span]

    def require(self, constraint: Any) -> None:
        if isinstance(constraint, bool) or not isinstance(constraint, RelationalExpression):
            raise AnswerError("`require` needs a comparison with the plan's variables in it")
        if any(isinstance(side, float) and math.isnan(side) for side in constraint.args):
            raise AnswerError("this constraint has a NaN in it")
        self.block.required.add(_linear(constraint))

    def add_cost(self, money: Any) -> None:
        self.block.cost.expr += self._window.units_per_money * _linear(money)

    def hand_to(self, take: Callable[[Model], None], answer: Any) -> None:
        """`answer` is what the user's method returned."""
        if answer is not None:
            raise AnswerError("`extend` must return nothing; use plan.require and plan.add_cost")
        for constraint in self.block.component_data_objects(pyo.Constraint, active=True):
            if constraint.parent_component() is not self.block.required:
                _linear(constraint.body)
        try:
            take(self.block)
        except (ValueError, KeyError) as error:
            raise AnswerError(f"what it added to the plan cannot be used: {error}") from None

    def __getitem__(self, name: str) -> list[Any]:
        term = self._terms[name]
        return [term(t) for t in self.steps]

    @cached_property
    def _terms(self) -> Named:
        m, window = self._model, self._window
        site, soc_per_kwh = window.site, (window.kept / window.capacity_kwh).ravel().tolist()
        available_kw = window.forecast.available_kw.tolist()
        terms = Named(
            {
                "meter.p_kw": lambda t: m.import_kw[t] - m.export_kw[t],
                "meter.import_kw": lambda t: m.import_kw[t],
                "meter.export_kw": lambda t: m.export_kw[t],
            }
        )

        def offer(devices: Sequence[Any], **quantities: Callable[[int, int], Any]) -> None:
            for row, device in enumerate(devices):
                for quantity, term in quantities.items():
                    terms[f"{device.name}.{quantity}"] = lambda t, row=row, term=term: term(row, t)

        offer(
            site.batteries,
            p_kw=lambda b, t: m.discharge_kw[b, t] - m.charge_kw[b, t],
            charge_kw=lambda b, t: m.charge_kw[b, t],
            discharge_kw=lambda b, t: m.discharge_kw[b, t],
            soc=lambda b, t: m.energy_kwh[b, t] * soc_per_kwh[b],
        )
        offer(site.renewables, p_kw=lambda r, t: available_kw[r][t] - m.curtailed_kw[r, t])
        offer(site.generators, p_kw=lambda g, t: m.generated_kw[g, t])
        offer(site.flexible_loads, demand_kw=lambda f, t: m.flexible_kw[f, t])
        sheddable = [site.loads[row] for row in sheddable_rows(site)]
        offer(sheddable, unserved_kw=lambda s, t: m.shed_kw[s, t])
        return terms


def _linear(expression: Any) -> Any:
    sides = expression.args if isinstance(expression, RelationalExpression) else [expression]
    if any(polynomial_degree(side) not in (0, 1) for side in sides):
        raise AnswerError("the optimiser's model is linear, and this expression is not")
    return expression
