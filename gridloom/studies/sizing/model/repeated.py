"""One step of a short Pyomo model, repeated as matrices over a period of any length.

Pyomo needs a millisecond to write and compile a step, which for a year is longer than the solve.
Every step has the same rows, so they are taken from the last step but one of a model of a few
steps: it has all the past that they look back on, and none of the window's end.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from gridloom.control.dispatch.solvers.matrices import (
    Vector,
    column_data,
    linear_rows,
    linear_terms,
    row_data,
)
from gridloom.control.dispatch.solvers.program import Constraints, Program
from gridloom.control.dispatch.terms import Model, Values
from gridloom.core.arrays import Floats, Ints


class _Place(NamedTuple):
    column: int
    """In the period's first step."""
    step: int | None
    """In the short model."""


class Repeated:
    def __init__(self, model: Model, previous: Ints) -> None:
        """`previous` is the step before each of the period's steps."""
        self._model, self._steps = model, len(previous)
        self._pattern_step = len(model.steps) - 2
        self._before = [np.arange(self._steps)]
        for _ in range(self._pattern_step):
            self._before.append(previous[self._before[-1]])
        self._places: dict[int, _Place] = {}
        self.columns_of: dict[str, Ints] = {}
        self._width = 0
        for component in model.component_objects(pyo.Var):
            first = self._width
            for step, variable in self._entries(component):
                self._width += 1 if step is None else self._steps * (step == 0)
                span = 1 if step is None else self._steps
                self._places[id(variable)] = _Place(self._width - span, step)
            self.columns_of[component.name] = np.arange(first, self._width)

    def program(self, inputs: Values, weights: Floats) -> Program:
        """Parameters have a value for each of the period's steps, whose costs are weighted."""
        slot_of, table = self._parameters(inputs)

        def values(expressions: Sequence[Any], repeats: bool) -> Floats:
            return Vector(expressions, slot_of).at(table if repeats else table[:, :1])

        objective = linear_terms(self._model.objective.expr)
        cost, lower, upper = np.zeros((3, self._width))
        variables = list(self._model.component_data_objects(pyo.Var))
        constraints = linear_rows(self._model)
        blocks = []
        for step in (self._pattern_step, None):
            repeats = step is not None
            own = [each for each in variables if self._places[id(each)].step == step]
            at = self._columns(own, repeats)
            cost[at], lower[at], upper[at] = (
                values(each, repeats) for each in column_data(own, objective)
            )
            cost[at] *= weights if repeats else 1.0

            rows = [row for row in constraints if self._latest_step(row.terms.linear_vars) == step]
            columns = self._columns(
                [each for row in rows for each in row.terms.linear_vars], repeats
            )
            low, high, entries = (values(each, repeats) for each in row_data(rows))
            count = columns.shape[1]
            row_of = np.repeat(np.arange(len(rows)), [len(row.terms.linear_vars) for row in rows])
            numbers, used = row_of[:, None] * count + np.arange(count), entries != 0
            matrix = sparse.csr_array(
                (entries[used], (numbers[used], columns[used])), (len(rows) * count, self._width)
            )
            matrix.eliminate_zeros()
            arrays = matrix.data, matrix.indices, matrix.indptr
            blocks.append(Constraints(low.ravel(), high.ravel(), *arrays))
        integer = np.zeros(self._width, dtype=bool)
        return Program(0.0, cost, lower, upper, integer, blocks[0].join(blocks[1]))

    def _entries(self, component: Any) -> Iterator[tuple[int | None, Any]]:
        """Each entry with its step, which is the last index if it has one."""
        by_step = component.is_indexed() and (
            list(component.index_set().subsets())[-1] is self._model.steps
        )
        for position, entry in enumerate(component.values()):
            yield position % len(self._model.steps) if by_step else None, entry

    def _parameters(self, inputs: Values) -> tuple[dict[int, int], Floats]:
        """The row of each parameter that the pattern can use, in a table of rows by step."""
        slot_of: dict[int, int] = {}
        tables = []
        for component in self._model.component_objects(pyo.Param):
            entries = [
                entry
                for step, entry in self._entries(component)
                if step in (None, self._pattern_step)
            ]
            if entries:
                slot_of |= {id(entry): len(slot_of) + at for at, entry in enumerate(entries)}
                values = np.reshape(inputs[component.name], (len(entries), -1))
                tables.append(np.broadcast_to(values, (len(entries), self._steps)))
        return slot_of, np.concatenate(tables, dtype=float)

    def _latest_step(self, variables: Sequence[Any]) -> int | None:
        steps = (self._places[id(variable)].step for variable in variables)
        return max((step for step in steps if step is not None), default=None)

    def _columns(self, variables: Sequence[Any], repeats: bool) -> Ints:
        """Variable by step: the column that it stands for when the pattern is at that step."""
        columns = np.empty((len(variables), self._steps if repeats else 1), dtype=np.int64)
        for row, variable in enumerate(variables):
            column, step = self._places[id(variable)]
            columns[row] = column + (0 if step is None else self._before[self._pattern_step - step])
        return columns
