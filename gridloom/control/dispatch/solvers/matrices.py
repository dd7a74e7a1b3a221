"""A linear Pyomo model compiled once to matrices whose entries follow its mutable parameters.

Pyomo's own persistent interfaces evaluate every changed coefficient in Python, which takes ten
times as long as solving. Here all coefficients with the same formula are evaluated as one array.
"""

import math
import operator
from collections import ChainMap, defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from numpy.typing import NDArray
from pyomo.core.expr import numeric_expr
from pyomo.repn import generate_standard_repn

from gridloom.control.dispatch.solvers.program import Constraints, Program
from gridloom.control.dispatch.terms import Model, values_of
from gridloom.core.arrays import Floats, Ints

_OPERATIONS: tuple[tuple[type, Callable[..., Any]], ...] = (
    (numeric_expr.SumExpression, lambda *terms: reduce(operator.add, terms)),
    (numeric_expr.ProductExpression, operator.mul),
    (numeric_expr.DivisionExpression, operator.truediv),
    (numeric_expr.NegationExpression, operator.neg),
)

# The position of an operand, or an operation with the formulas of its arguments.
_Formula = int | tuple[Any, ...]


class Vector:
    """Expressions of parameters, grouped by formula."""

    def __init__(self, expressions: Sequence[Any], slot_of: Mapping[int, int]) -> None:
        self._slot_of = slot_of
        self._fixed = np.zeros(len(expressions))
        self._constants: list[float] = []
        groups: dict[_Formula, list[list[int]]] = defaultdict(list)
        for position, expression in enumerate(expressions):
            if isinstance(expression, int | float):
                self._fixed[position] = expression
            else:
                operands: list[int] = []
                formula = self._formula(expression, operands)
                groups[formula].append([position, *operands])
        self._groups = [(formula, np.array(rows).T.copy()) for formula, rows in groups.items()]
        self._constant_values = np.array(self._constants)

    def _formula(self, node: Any, operands: list[int]) -> _Formula:
        for kind, operation in _OPERATIONS:
            if isinstance(node, kind):
                return (operation, *(self._formula(argument, operands) for argument in node.args))  # type: ignore[attr-defined]
        if id(node) in self._slot_of:
            operands.append(self._slot_of[id(node)])
        elif pyo.is_constant(node):
            operands.append(len(self._slot_of) + len(self._constants))
            self._constants.append(pyo.value(node))
        else:
            raise TypeError(f"parameters can only be added, multiplied and divided, not: {node}")
        return len(operands) - 1

    def at(self, parameters: Floats) -> Floats:
        """If `parameters` has a column for each of several cases, so has the result."""
        fixed, constants = self._fixed, self._constant_values
        if parameters.ndim > 1:
            cases = parameters.shape[1]
            fixed, constants = (each[:, None].repeat(cases, axis=1) for each in (fixed, constants))
        known, values = np.concatenate([parameters, constants]), fixed.copy()
        for formula, slots in self._groups:
            values[slots[0]] = _evaluate(formula, known[slots[1:]])
        return values


def _evaluate(formula: _Formula, operands: Floats) -> Any:
    if isinstance(formula, int):
        return operands[formula]
    return formula[0](*(_evaluate(argument, operands) for argument in formula[1:]))


class CompiledModel:
    def __init__(self, model: Model) -> None:
        parameters = [p for p in model.component_objects(pyo.Param) if p.mutable and len(p)]
        self._parameter_sizes = {parameter.name: len(parameter) for parameter in parameters}
        entries = [entry for parameter in parameters for entry in parameter.values()]
        slot_of = {id(entry): slot for slot, entry in enumerate(entries)}

        variables: list[Any] = []
        self.columns_of: dict[str, Ints] = {}
        for component in model.component_objects(pyo.Var):
            self.columns_of[component.name] = np.arange(len(component)) + len(variables)
            variables += component.values()
        self._column_of = {id(variable): column for column, variable in enumerate(variables)}

        self.rows_of: dict[str, Ints] = {}
        rows = 0
        for component in model.component_objects(pyo.Constraint, active=True):
            self.rows_of[component.name] = np.arange(len(component)) + rows
            rows += len(component)
        constraints = linear_rows(model)
        self._row_starts, self._columns = _sparsity(constraints, self._column_of)
        objective = linear_terms(model.objective.expr)
        parts = [[objective.constant], *column_data(variables, objective), *row_data(constraints)]
        self._numbers = Vector([entry for part in parts for entry in part], slot_of)
        self._part_ends = np.cumsum([len(part) for part in parts[:-1]])

    def program(self, inputs: Mapping[str, Floats]) -> Program:
        """The matrices for these values of the parameters, each in the order of its index."""
        parameters = np.concatenate(
            [values_of(inputs, *each) for each in self._parameter_sizes.items()], dtype=float
        )
        offset, cost, lower, upper, row_lower, row_upper, coefficients = np.split(
            self._numbers.at(parameters), self._part_ends
        )
        rows = Constraints(row_lower, row_upper, coefficients, self._columns, self._row_starts)
        return Program(offset[0], cost, lower, upper, np.zeros(len(cost), dtype=bool), rows)

    def extension(self, block: Model) -> Program:
        """The rows, columns and `cost` of a block that was added later, for `Program.extended`."""
        own = list(block.component_data_objects(pyo.Var))
        new = {id(variable): len(self._column_of) + at for at, variable in enumerate(own)}
        column_of = ChainMap(self._column_of, new)
        constraints = [
            LinearRow(each.lb, linear_terms(each.body, numeric=True), each.ub)
            for each in block.component_data_objects(pyo.Constraint, active=True)
        ]
        starts, columns = _sparsity(constraints, column_of)
        low, high, coefficients = (np.array(each, dtype=float) for each in row_data(constraints))
        objective = linear_terms(block.cost.expr, numeric=True)
        cost = np.zeros(len(self._column_of) + len(own))
        cost[[column_of[id(each)] for each in objective.linear_vars]] = objective.linear_coefs
        lower = np.array([_or(each.lb, -math.inf) for each in own], dtype=float)
        upper = np.array([_or(each.ub, math.inf) for each in own], dtype=float)
        numbers = objective.constant, cost, lower, upper, low, high, coefficients
        if any(np.isnan(part).any() for part in numbers):
            raise ValueError("it has a NaN in it")
        integer = np.array([each.is_integer() for each in own], dtype=bool)
        rows = Constraints(low, high, coefficients, columns, starts)
        return Program(objective.constant, cost, lower, upper, integer, rows)


class LinearRow(NamedTuple):
    lower: Any
    terms: Any
    upper: Any


def linear_rows(model: Model) -> list[LinearRow]:
    constraints = model.component_data_objects(pyo.Constraint, active=True)
    bounded = (each.to_bounded_expression() for each in constraints)
    return [LinearRow(lower, linear_terms(body), upper) for lower, body, upper in bounded]


def row_data(rows: Sequence[LinearRow]) -> list[list[Any]]:
    """Expressions for the lower bounds, the upper bounds and all coefficients."""
    return [
        [-math.inf if row.lower is None else row.lower - row.terms.constant for row in rows],
        [math.inf if row.upper is None else row.upper - row.terms.constant for row in rows],
        [each for row in rows for each in row.terms.linear_coefs],
    ]


def column_data(variables: Sequence[Any], objective: Any) -> list[list[Any]]:
    """Expressions for the costs, the lower bounds and the upper bounds."""
    cost_of = dict(zip(map(id, objective.linear_vars), objective.linear_coefs, strict=True))
    return [
        [cost_of.get(id(each), 0.0) for each in variables],
        [_or(each.lower, -math.inf) for each in variables],
        [_or(each.upper, math.inf) for each in variables],
    ]


def _sparsity(
    rows: Sequence[LinearRow], column_of: Mapping[int, int]
) -> tuple[NDArray[np.int32], ...]:
    """Where each row starts among the coefficients, and the column of each coefficient."""
    starts = np.cumsum([0, *(len(row.terms.linear_vars) for row in rows)], dtype=np.int32)
    columns = [column_of[id(each)] for row in rows for each in row.terms.linear_vars]
    return starts, np.array(columns, dtype=np.int32)


def _or(bound: Any, default: float) -> Any:
    return default if bound is None else bound


def linear_terms(expression: Any, numeric: bool = False) -> Any:
    terms = generate_standard_repn(expression, compute_values=numeric, quadratic=False)
    if not terms.is_linear():
        raise TypeError(f"the dispatch model must be linear, but has: {expression}")
    return terms
