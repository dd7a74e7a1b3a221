"""The user's own constraints and costs in one window of the dispatch model."""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import polynomial_degree
from pyomo.core.expr.relational_expr import RelationalExpression

from gridloom.control.dispatch.part import parts_of
from gridloom.control.dispatch.terms import Model
from gridloom.control.dispatch.window import Window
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
        m = self._model
        terms = Named(
            {
                "meter.p_kw": lambda t: m.import_kw[t] - m.export_kw[t],
                "meter.import_kw": lambda t: m.import_kw[t],
                "meter.export_kw": lambda t: m.export_kw[t],
            }
        )
        for part in parts_of(self._window.site):
            for at, device in enumerate(part.devices):
                for quantity, term in part.terms(m, self._window).items():
                    terms[f"{device.name}.{quantity}"] = partial(term, at)
        return terms


def _linear(expression: Any) -> Any:
    sides = expression.args if isinstance(expression, RelationalExpression) else [expression]
    if any(polynomial_degree(side) not in (0, 1) for side in sides):
        raise AnswerError("the optimiser's model is linear, and this expression is not")
    return expression
