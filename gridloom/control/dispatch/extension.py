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
    """The optimiser's linear model of one horizon: the `plan` of `extend(plan, now)`.

    What you add holds for this plan only. It binds the plan, from which the plant can still
    deviate.

    Examples
    --------
    >>> import gridloom
    >>> class LimitedImport:
    ...     def extend(self, plan, now):
    ...         for import_kw in plan["meter.import_kw"][:16]:
    ...             plan.require(import_kw <= 30)
    ...         plan.add_cost(0.02 * now.step_h * sum(plan["bess.discharge_kw"]))
    >>> results = gridloom.run("quickstart", overrides={"time.days": 1}, controller=LimitedImport())
    >>> bool(results.plan(0)["meter.p_kw"].iloc[:16].max() < 30.001)
    True
    """

    def __init__(self, model: Model, window: Window) -> None:
        self._model, self._window = model, window
        model.del_component(BLOCK)
        self.block = pyo.Block()
        """A Pyomo block for your own variables, which may be binary. Each plan has a new one."""
        model.add_component(BLOCK, self.block)
        self.block.required = pyo.ConstraintList()
        self.block.cost = pyo.Expression(expr=0.0)
        self.steps = range(window.steps)
        """The horizon's steps, as a range from 0."""
        self.times = window.site.time.index[window.span]
        """The start of each of `steps`, as a pandas index."""

    def require(self, constraint: Any) -> None:
        """Add a constraint. If no plan can meet it, the solve fails.

        Parameters
        ----------
        constraint : Pyomo expression
            A linear comparison of the plan's variables, such as `plan["bess.soc"][0] >= 0.5`.

        Raises
        ------
        GridloomError
            If it is no comparison of variables, is not linear, or has a NaN in it. The run then
            stops with a `RunError` that names your line.
        """
        if isinstance(constraint, bool) or not isinstance(constraint, RelationalExpression):
            raise AnswerError("`require` needs a comparison with the plan's variables in it")
        if any(isinstance(side, float) and math.isnan(side) for side in constraint.args):
            raise AnswerError("this constraint has a NaN in it")
        self.block.required.add(_linear(constraint))

    def add_cost(self, money: Any) -> None:
        """Add a cost to the objective. It steers the plan, and is not part of the bill.

        Parameters
        ----------
        money : Pyomo expression or float
            A linear expression of the plan's variables, in the scenario's currency.

        Raises
        ------
        GridloomError
            If it is not linear. The run then stops with a `RunError` that names your line.
        """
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
        """One quantity of the plan, as in `plan["bess.p_kw"]`.

        Parameters
        ----------
        name : str
            `meter.p_kw`, `.import_kw` or `.export_kw`; a battery's `.p_kw`, `.charge_kw`,
            `.discharge_kw` or `.soc`; the `.p_kw` of a generator, PV unit or wind unit; a flexible
            load's `.demand_kw`; or a sheddable load's `.unserved_kw`.

        Returns
        -------
        list
            A Pyomo variable or linear expression for each of `steps`, in kW or as a fraction.

        Raises
        ------
        KeyError
            If the plan has no such quantity. The message suggests the nearest name.
        """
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
