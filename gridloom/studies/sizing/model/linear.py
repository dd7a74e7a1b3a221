"""A mixed-integer linear program as matrices, and its solution from scratch."""

import math
import subprocess
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple

import highspy
import numpy as np
from scipy import sparse

from gridloom.control.dispatch.solvers.glpk import gap_in_log
from gridloom.control.dispatch.solvers.matrices import Program
from gridloom.core.arrays import Bools, Floats
from gridloom.errors import RunError


class Constraints(NamedTuple):
    """lower ≤ matrix · x ≤ upper."""

    matrix: sparse.csr_array
    lower: Floats
    upper: Floats

    @classmethod
    def at_most(cls, matrix: Floats | sparse.csr_array, upper: Floats) -> "Constraints":
        return cls(sparse.csr_array(matrix), np.full(len(upper), -np.inf), upper)


@dataclass(frozen=True)
class Linear:
    """Minimise offset + cost · x, with lower ≤ x ≤ upper and whole numbers where `whole`."""

    offset: float
    cost: Floats
    lower: Floats
    upper: Floats
    whole: Bools
    rows: Constraints

    @classmethod
    def of(cls, program: Program) -> "Linear":
        columns = len(program.cost)
        matrix = sparse.csr_array(
            (program.coefficients, program.columns, program.row_starts),
            shape=(len(program.row_lower), columns),
        )
        rows = Constraints(matrix, program.row_lower, program.row_upper)
        return cls(*program[:4], np.zeros(columns, dtype=bool), rows)

    def with_rows(self, *more: Constraints) -> "Linear":
        matrices, lower, upper = zip(self.rows, *more, strict=True)
        matrix = sparse.vstack(matrices, format="csr")
        return replace(self, rows=Constraints(matrix, np.concatenate(lower), np.concatenate(upper)))

    def beside(self, other: "Linear") -> "Linear":
        """Both programs as one, with the other's columns last."""
        columns = [
            np.append(getattr(self, key), getattr(other, key))
            for key in ("cost", "lower", "upper", "whole")
        ]
        matrix = sparse.block_diag([self.rows.matrix, other.rows.matrix], format="csr")
        rows = Constraints(matrix, *map(np.append, self.rows[1:], other.rows[1:]))
        return Linear(self.offset + other.offset, *columns, rows)  # type: ignore[call-arg,arg-type]


class ProgramResult(NamedTuple):
    status: Literal["optimal", "time_limit", "infeasible"]
    x: Floats | None = None
    """It can be missing at the time limit."""
    objective: float = math.nan
    bound: float = math.nan
    """No solution has a lower objective."""


def solve(program: Linear, solver: str, time_limit_s: float, mip_gap: float) -> ProgramResult:
    if solver == "glpk":
        return _by_glpk(program, time_limit_s, mip_gap)
    highs = loaded(program)
    highs.setOptionValue("mip_rel_gap", mip_gap)
    highs.setOptionValue("mip_heuristic_run_feasibility_jump", False)  # 10 ms on the least model
    return run(highs, time_limit_s, bool(program.whole.any()))


def loaded(program: Linear) -> highspy.Highs:
    highs, (matrix, row_lower, row_upper) = highspy.Highs(), program.rows
    highs.setOptionValue("output_flag", False)
    status = highs.passModel(
        *(len(program.cost), len(row_lower), matrix.nnz),
        *(int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), program.offset),
        *(program.cost, program.lower, program.upper, row_lower, row_upper),
        *(matrix.indptr.astype(np.int32), matrix.indices.astype(np.int32), matrix.data),
        program.whole.astype(np.int32),
    )
    if status == highspy.HighsStatus.kError:
        raise RunError("the solver refused the model; its sizes or prices may be too far apart")
    return highs


def run(highs: highspy.Highs, time_limit_s: float, integer: bool = False) -> ProgramResult:
    states = highspy.HighsModelStatus
    # An instance's clock never restarts.
    highs.setOptionValue("time_limit", highs.getRunTime() + max(time_limit_s, 0.0))
    highs.run()
    if highs.getModelStatus() not in (states.kOptimal, states.kTimeLimit):
        highs.clearSolver()  # a basis can go stale
        highs.run()
    status, info = highs.getModelStatus(), highs.getInfo()
    if status in (states.kInfeasible, states.kUnboundedOrInfeasible):
        return ProgramResult("infeasible")
    if status not in (states.kOptimal, states.kTimeLimit):
        raise RunError(f"the solver ended with '{highs.modelStatusToString(status)}'")
    optimal = status == states.kOptimal
    bound = info.mip_dual_bound if integer else info.objective_function_value
    if not (
        optimal or (integer and info.primal_solution_status == highspy.kSolutionStatusFeasible)
    ):
        return ProgramResult("time_limit", bound=bound if integer else math.nan)
    x = np.array(highs.getSolution().col_value)
    return ProgramResult(
        "optimal" if optimal else "time_limit", x, info.objective_function_value, bound
    )


def _by_glpk(program: Linear, time_limit_s: float, mip_gap: float) -> ProgramResult:
    # MPS leaves the sign of an offset open, so it becomes a fixed column.
    one, no_rows = np.ones(1), Constraints.at_most(np.empty((0, 1)), np.empty(0))
    constant = Linear(-program.offset, program.offset * one, one, one, one < 0, no_rows)
    with tempfile.TemporaryDirectory(prefix="gridloom-") as folder:
        model, answer = Path(folder, "model.mps"), Path(folder, "solution.txt")
        loaded(program.beside(constant)).writeModel(str(model))
        limits = "--tmlim", str(max(math.ceil(time_limit_s), 1)), "--mipgap", str(mip_gap)
        command = ["glpsol", "--freemps", str(model), *limits, "--write", str(answer)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        log = done.stdout
        if done.returncode or not answer.exists():
            raise RunError(f"glpsol failed: {' '.join(log.splitlines()[-2:])}")
        lines = [line.split() for line in answer.read_text(encoding="ascii").splitlines()]
    head = next(line for line in lines if line[0] == "s")
    integer, timed_out = head[1] == "mip", "TIME LIMIT" in log
    if not (head[4] in "of" if integer else head[4:6] == ["f", "f"]):
        if not timed_out and "HAS NO" not in log:
            raise RunError(f"glpsol failed: {' '.join(log.splitlines()[-5:-2])}")
        return ProgramResult("time_limit" if timed_out else "infeasible")
    x = np.array([line[2 if integer else 3] for line in lines if line[0] == "j"], dtype=float)
    objective = float(head[-1])
    gap = gap_in_log(log) if integer and head[4] == "f" else 0.0
    bound = objective - gap * abs(objective)
    return ProgramResult("time_limit" if timed_out else "optimal", x[:-1], objective, bound)
