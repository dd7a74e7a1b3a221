"""HiGHS and GLPK behind one interface. Each instance re-solves one model."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError

from gridloom.dispatch.matrices import CompiledModel
from gridloom.dispatch.model import Model
from gridloom.models.arrays import Bools, Floats

Status = Literal["optimal", "time_limit", "failed"]


@dataclass(frozen=True)
class Solution:
    """`time_limit` means feasible but not proven best. A `failed` solve has no values."""

    status: Status
    message: str
    objective: float = math.nan
    values: Mapping[str, Floats] = field(default_factory=dict)
    """Each variable's values, flat, in the order of its index."""


class Solver(Protocol):
    def __init__(self, model: Model, mip_gap: float) -> None: ...

    def solve(
        self, inputs: Mapping[str, Floats], whole: Mapping[str, Bools], time_limit_s: float
    ) -> Solution:
        """Solve with these parameter values. `whole` marks the variables that must be integers."""


class Highs:
    def __init__(self, model: Model, mip_gap: float) -> None:
        self._compiled = CompiledModel(model)
        self._mip_gap = mip_gap
        self.basis: highspy.HighsBasis | None = None
        """All that one solve hands to the next."""

    def solve(
        self, inputs: Mapping[str, Floats], whole: Mapping[str, Bools], time_limit_s: float
    ) -> Solution:
        program = self._compiled.program(inputs)
        integrality = np.zeros(len(program.cost), dtype=np.int32)
        for name, mask in whole.items():
            integrality[self._compiled.columns_of[name]] = mask.ravel()
        is_linear = not integrality.any()

        # A used instance remembers more than its basis, and its clock never restarts.
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("time_limit", time_limit_s)
        highs.setOptionValue("mip_rel_gap", self._mip_gap)
        if is_linear:
            # Together these halve a warm solve. The costs break ties, so they need no perturbing.
            highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
            highs.setOptionValue("simplex_scale_strategy", 0)
            highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0)
        sizes = len(program.cost), len(program.row_lower), len(program.coefficients)
        layout = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        if highs.passModel(*sizes, *layout, *program, integrality) == highspy.HighsStatus.kError:
            return Solution("failed", "HiGHS refused the model")
        warm = is_linear and self.basis is not None
        if warm:
            highs.setBasis(self.basis)
        highs.run()

        status = highs.getModelStatus()
        optimal = status == highspy.HighsModelStatus.kOptimal
        timed_out = status == highspy.HighsModelStatus.kTimeLimit
        self.basis = highs.getBasis() if is_linear and optimal else None
        if warm and not optimal and not timed_out:
            return self.solve(inputs, whole, time_limit_s)  # a stale basis can be singular
        info = highs.getInfo()
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        message = highs.modelStatusToString(status)
        if not (optimal or (timed_out and feasible and not is_linear)):
            return Solution("failed", message)
        x = np.array(highs.getSolution().col_value)
        values = {name: x[columns] for name, columns in self._compiled.columns_of.items()}
        objective = info.objective_function_value
        return Solution("optimal" if optimal else "time_limit", message, objective, values)


class Glpk:
    """Pyomo writes the model to a file for `glpsol`, which is far slower than HiGHS in memory."""

    def __init__(self, model: Model, mip_gap: float) -> None:
        self._model = model
        self._glpsol = pyo.SolverFactory("glpk")
        self._glpsol.options["mipgap"] = mip_gap

    def solve(
        self, inputs: Mapping[str, Floats], whole: Mapping[str, Bools], time_limit_s: float
    ) -> Solution:
        model = self._model
        for parameter in model.component_objects(pyo.Param):
            if len(parameter):
                values = inputs[parameter.name].ravel().tolist()
                parameter.store_values(dict(zip(parameter, values, strict=True)), check=False)
        for name, mask in whole.items():
            for variable, is_whole in zip(model.component(name).values(), mask.flat, strict=True):
                variable.domain = pyo.Integers if is_whole else pyo.Reals
        self._glpsol.options["tmlim"] = max(math.ceil(time_limit_s), 1)

        # Pyomo logs to standard output, and a failure is reported through the plan's status.
        logger = logging.getLogger("pyomo")
        level = logger.level
        logger.setLevel(logging.CRITICAL)
        try:
            result = self._glpsol.solve(model, load_solutions=False)
            condition = result.solver.termination_condition
            optimal = condition == pyo.TerminationCondition.optimal
            if not optimal and condition != pyo.TerminationCondition.feasible:
                return Solution("failed", str(condition))
            for variable in model.component_data_objects(pyo.Var):
                variable.set_value(variable.lb or 0.0, skip_validation=True)  # unless GLPK sees it
            model.solutions.load_from(result)
        except (ApplicationError, OSError, ValueError, RuntimeError) as error:
            return Solution("failed", f"glpsol failed: {error}")
        finally:
            logger.setLevel(level)
        solved = {
            component.name: np.array([variable.value for variable in component.values()], float)
            for component in model.component_objects(pyo.Var)
        }
        # GLPK says "feasible" both at the time limit and when it is within the gap.
        timed_out = not optimal and "TIME LIMIT" in self._glpsol._log
        status: Status = "time_limit" if timed_out else "optimal"
        return Solution(status, str(condition), pyo.value(model.objective), solved)


SOLVERS: dict[str, type[Solver]] = {"highs": Highs, "glpk": Glpk}
