"""GLPK. Pyomo writes the model to a file for `glpsol`, which is far slower than HiGHS in memory."""

import logging
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.solvers.solution import Solution, Status
from gridloom.control.dispatch.terms import Model, Values
from gridloom.core.arrays import Bools

_GAP_IN_LOG = re.compile(
    r"^\+\s*\d+: (?:mip =|>>>>>)\s+(\S+) >=\s+(-?\d\S*|tree is empty)", re.MULTILINE
)


class Glpk:
    def __init__(self, model: Model, mip_gap: float) -> None:
        self._model = model
        self._variables = {
            part.name: list(part.values()) for part in model.component_objects(pyo.Var)
        }
        self._objective = self._own_objective = model.objective.expr
        self._has_integers = False
        self._glpsol = pyo.SolverFactory("glpk")
        self._glpsol.options["mipgap"] = mip_gap

    def extend(self, block: Model) -> None:
        self._objective = self._own_objective + block.cost.expr
        self._has_integers = any(
            each.is_integer() for each in block.component_data_objects(pyo.Var)
        )

    def state(self) -> None:
        """Every solve starts afresh."""

    def restore(self, state: None) -> None:
        """There is nothing to restore."""

    def begin_window(self) -> None:
        """Every solve starts afresh."""

    def solve(
        self, inputs: Values, whole: Mapping[str, Bools], cuts: Cuts | None, time_limit_s: float
    ) -> Solution:
        model = self._model
        for parameter in model.component_objects(pyo.Param, descend_into=False):
            if len(parameter):
                values = inputs[parameter.name].astype(float).ravel().tolist()
                parameter.store_values(dict(zip(parameter, values, strict=True)), check=False)
        for name, variables in self._variables.items():
            mask = whole[name].flat if name in whole else [False] * len(variables)
            for variable, is_whole in zip(variables, mask, strict=True):
                variable.domain = pyo.Integers if is_whole else pyo.Reals
                variable.set_value(variable.lb or 0.0, skip_validation=True)  # unless GLPK sees it
        self._impose(cuts)
        self._glpsol.options["tmlim"] = max(math.ceil(time_limit_s), 1)

        # Pyomo logs to standard output, and a failure is reported through the plan's status.
        logger = logging.getLogger("pyomo")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            result = self._glpsol.solve(model, load_solutions=False)
            condition = result.solver.termination_condition
            optimal = condition == pyo.TerminationCondition.optimal
            integer = whole or self._has_integers
            if not optimal and not (integer and condition == pyo.TerminationCondition.feasible):
                return Solution("failed", str(condition))
            model.solutions.load_from(result)
        except (ApplicationError, OSError, ValueError, RuntimeError) as error:
            return Solution("failed", f"glpsol failed: {error}")
        finally:
            logger.setLevel(level)
        solved = {
            name: np.array([variable.value for variable in variables], dtype=float)
            for name, variables in self._variables.items()
        }
        # GLPK says "feasible" both at the time limit and within the gap. Only its log tells which.
        log = self._glpsol._log
        status: Status = "time_limit" if not optimal and "TIME LIMIT" in log else "optimal"
        return Solution(
            status,
            str(condition),
            pyo.value(model.objective),
            0.0 if optimal else gap_in_log(log),
            solved,
        )

    def _impose(self, cuts: Cuts | None) -> None:
        model = self._model
        model.del_component("cuts")
        model.objective.expr = self._objective
        if not cuts:
            return
        model.cuts = block = pyo.Block()
        block.rows = pyo.ConstraintList()
        block.excess = pyo.Var(range(len(cuts)), bounds=(0, None if cuts.penalty else 0))
        for cut, step in enumerate(cuts.steps.tolist()):
            terms: list[Any] = [
                float(by_row[cut, row]) * self._variables[name][row * len(model.steps) + step]
                for name, by_row in cuts.coefficients.items()
                for row in np.flatnonzero(by_row[cut]).tolist()
            ]
            block.rows.add(sum(terms) - block.excess[cut] <= float(cuts.upper[cut]))
        if cuts.penalty:
            model.objective.expr = self._objective + cuts.penalty * pyo.quicksum(
                block.excess.values()
            )


def gap_in_log(log: str) -> float:
    found = _GAP_IN_LOG.findall(log)
    # The last line says "tree is empty" even when the search was only stopped.
    for best, bound in reversed(found):
        if bound != "tree is empty":
            return abs(float(best) - float(bound)) / max(abs(float(best)), 1e-12)
    return math.nan
