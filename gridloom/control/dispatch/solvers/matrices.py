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

from gridloom.control.dispatch.terms import Model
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
        known = np.concatenate([parameters, self._constant_values])
        values = self._fixed.copy()
        for formula, slots in self._groups:
            values[slots[0]] = _evaluate(formula, known[slots[1:]])
        return values

    def over(self, parameters: Floats) -> Floats:
        """Expression by case, for parameters that have a column for each case."""
        cases = parameters.shape[1]
        known = np.vstack([parameters, self._constant_values[:, None].repeat(cases, axis=1)])
        values = self._fixed[:, None].repeat(cases, axis=1)
        for formula, slots in self._groups:
            values[slots[0]] = _evaluate(formula, known[slots[1:]])
        return values


def _evaluate(formula: _Formula, operands: Floats) -> Any:
    if isinstance(formula, int):
        return operands[formula]
    return formula[0](*(_evaluate(argument, operands) for argument in formula[1:]))


class Program(NamedTuple):
    """Minimise offset + cost · x, with lower ≤ x ≤ upper and row_lower ≤ A · x ≤ row_upper."""

    offset: float
    cost: Floats
    lower: Floats
    upper: Floats
    row_lower: Floats
    row_upper: Floats
    row_starts: NDArray[np.int32]
    columns: NDArray[np.int32]
    coefficients: Floats


class CompiledModel:
    def __init__(self, model: Model) -> None:
        parameters = [p for p in model.component_objects(pyo.Param) if p.mutable and len(p)]
        self._parameter_names = [parameter.name for parameter in parameters]
        entries = [entry for parameter in parameters for entry in parameter.values()]
        slot_of = {id(entry): slot for slot, entry in enumerate(entries)}

        variables: list[Any] = []
        self.columns_of: dict[str, Ints] = {}
        for component in model.component_objects(pyo.Var):
            self.columns_of[component.name] = np.arange(len(component)) + len(variables)
            variables += component.values()
        self._column_of = {id(variable): column for column, variable in enumerate(variables)}
        column_of = self._column_of

        self.rows_of: dict[str, Ints] = {}
        rows = 0
        for component in model.component_objects(pyo.Constraint, active=True):
            self.rows_of[component.name] = np.arange(len(component)) + rows
            rows += len(component)
        row_starts, columns, coefficients, row_lower, row_upper = [0], [], [], [], []
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            lower, body, upper = constraint.to_bounded_expression()
            row = linear_terms(body)
            columns += [column_of[id(variable)] for variable in row.linear_vars]
            coefficients += row.linear_coefs
            row_starts.append(len(columns))
            row_lower.append(-math.inf if lower is None else lower - row.constant)
            row_upper.append(math.inf if upper is None else upper - row.constant)
        self._row_starts = np.array(row_starts, dtype=np.int32)
        self._columns = np.array(columns, dtype=np.int32)

        objective = linear_terms(model.objective.expr)
        cost: list[Any] = [0.0] * len(variables)
        for variable, coefficient in zip(
            objective.linear_vars, objective.linear_coefs, strict=True
        ):
            cost[column_of[id(variable)]] = coefficient
        parts = [
            [objective.constant],
            cost,
            [-math.inf if variable.lower is None else variable.lower for variable in variables],
            [math.inf if variable.upper is None else variable.upper for variable in variables],
            row_lower,
            row_upper,
            coefficients,
        ]
        self._numbers = Vector([entry for part in parts for entry in part], slot_of)
        self._part_ends = np.cumsum([len(part) for part in parts[:-1]])

    def program(self, inputs: Mapping[str, Floats]) -> Program:
        """The matrices for these values of the parameters, each in the order of its index."""
        parameters = np.concatenate(
            [inputs[name].ravel() for name in self._parameter_names], dtype=float
        )
        offset, cost, lower, upper, row_lower, row_upper, coefficients = np.split(
            self._numbers.at(parameters), self._part_ends
        )
        return Program(
            offset[0],
            cost,
            lower,
            upper,
            row_lower,
            row_upper,
            self._row_starts,
            self._columns,
            coefficients,
        )

    def addition(self, block: Model) -> "Addition":
        """The rows, columns and `cost` of a block that was added after compiling."""
        own = list(block.component_data_objects(pyo.Var))
        new = {id(variable): len(self._column_of) + at for at, variable in enumerate(own)}
        column_of = ChainMap(self._column_of, new)
        starts, columns, coefficients, bounds = [0], [], [], []
        for constraint in block.component_data_objects(pyo.Constraint, active=True):
            row = linear_terms(constraint.body, numeric=True)
            columns += [column_of[id(variable)] for variable in row.linear_vars]
            coefficients += row.linear_coefs
            starts.append(len(columns))
            bounds.append(np.subtract(_bounds(constraint), row.constant))
        objective = linear_terms(block.cost.expr, numeric=True)
        cost = np.zeros(len(self._column_of) + len(own))
        cost[[column_of[id(variable)] for variable in objective.linear_vars]] = (
            objective.linear_coefs
        )
        program = Program(
            objective.constant,
            cost,
            *np.reshape([_bounds(variable) for variable in own], (-1, 2)).T,  # type: ignore[call-arg]
            *np.reshape(bounds, (-1, 2)).T,
            np.array(starts, dtype=np.int32),
            np.array(columns, dtype=np.int32),
            np.array(coefficients, dtype=float),
        )
        if any(np.isnan(part).any() for part in program):
            raise ValueError("it has a NaN in it")
        return Addition(program, np.array([each.is_integer() for each in own], dtype=np.int32))


class Addition(NamedTuple):
    program: Program
    """Its costs are for all columns, and its bounds for the new ones."""
    integrality: NDArray[np.int32]

    def added_to(self, base: Program) -> Program:
        new = self.program
        joined = Program(*map(np.append, base, new))  # type: ignore[arg-type]
        return joined._replace(
            offset=base.offset + new.offset,
            cost=np.pad(base.cost, (0, len(new.lower))) + new.cost,
            row_starts=np.append(base.row_starts[:-1], new.row_starts + base.row_starts[-1]),
        )


def _bounds(component: Any) -> tuple[float, float]:
    lower, upper = component.lb, component.ub
    return -math.inf if lower is None else lower, math.inf if upper is None else upper


def linear_terms(expression: Any, numeric: bool = False) -> Any:
    terms = generate_standard_repn(expression, compute_values=numeric, quadratic=False)
    if not terms.is_linear():
        raise TypeError(f"the dispatch model must be linear, but has: {expression}")
    return terms
