"""HiGHS, in memory, on the compiled model."""

from collections.abc import Mapping
from typing import Any

import highspy
import numpy as np

from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.solvers.matrices import Addition, CompiledModel, Program
from gridloom.control.dispatch.solvers.solution import Solution
from gridloom.control.dispatch.terms import Model, Values
from gridloom.core.arrays import Bools, Floats, Ints

# Together these halve a warm solve. The costs break ties, so they need no perturbing.
_LINEAR_OPTIONS = {
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
    "dual_feasibility_tolerance": 1e-9,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
}
# These more than halve a window with unit commitment: plain branching is what closes its gap.
_INTEGER_OPTIONS = {
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_allow_restart": False,
    "mip_pscost_minreliable": 0,
}


class Highs:
    """A used instance remembers more than its basis, so each window gets a new one."""

    def __init__(self, model: Model, mip_gap: float) -> None:
        self._compiled = CompiledModel(model)
        self._mip_gap = mip_gap
        self.basis: highspy.HighsBasis | None = None
        """All that one window hands to the next."""
        self._live: tuple[highspy.Highs, Program] | None = None
        self._addition: Addition | None = None

    def extend(self, block: Model) -> None:
        self._addition = self._compiled.addition(block)

    def marginal_costs(self, constraint: str) -> Floats:
        """The duals of a constraint in the last solve, which must be a linear and optimal one."""
        assert self._live is not None
        return np.array(self._live[0].getSolution().row_dual)[self._compiled.rows_of[constraint]]

    def state(self) -> list[Ints] | None:
        if self.basis is None:
            return None
        both = self.basis.col_status, self.basis.row_status
        return [np.array([status.value for status in part], dtype=np.int8) for part in both]

    def restore(self, state: list[Ints] | None) -> None:
        if state is not None:
            self.basis = basis = highspy.HighsBasis()
            basis.col_status, basis.row_status = (
                list(map(highspy.HighsBasisStatus, part.tolist())) for part in state
            )
            basis.valid, basis.alien = True, False

    def begin_window(self) -> None:
        self._live = None

    def solve(
        self, inputs: Values, whole: Mapping[str, Bools], cuts: Cuts | None, time_limit_s: float
    ) -> Solution:
        program = self._compiled.program(inputs)
        integrality = np.zeros(len(program.cost), dtype=np.int32)
        if self._addition is not None:
            program = self._addition.added_to(program)
            integrality = np.append(integrality, self._addition.integrality)
        for name, mask in whole.items():
            integrality[self._compiled.columns_of[name]] = mask.ravel()
        linear = not integrality.any()
        live, self._live = self._live, None
        if linear and live and np.array_equal(program.coefficients, live[1].coefficients):
            highs = _updated(*live, program)
        else:
            highs = self._new(program, integrality, _LINEAR_OPTIONS if linear else _INTEGER_OPTIONS)
            if linear and self.basis is not None:
                highs.setBasis(self.basis)  # refused if an extension has changed its size
        if cuts:
            self._impose(highs, cuts, len(program.row_lower))

        status = _run(highs, time_limit_s)
        states = highspy.HighsModelStatus
        if (
            linear
            and status not in (states.kOptimal, states.kTimeLimit)
            and not (cuts and status == states.kInfeasible)
        ):
            # A stale basis can be singular, and badly scaled data can defeat the fast settings.
            highs = self._new(program, integrality, {})
            if cuts:
                self._impose(highs, cuts, len(program.row_lower))
            status = _run(highs, time_limit_s)
        optimal, info = status == states.kOptimal, highs.getInfo()
        if linear and optimal:
            self._live = highs, program
            if not cuts and live is None:
                self.basis = highs.getBasis()

        message = highs.modelStatusToString(status)
        feasible = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if not (optimal or (status == states.kTimeLimit and feasible and not linear)):
            return Solution("failed", message)
        x = np.array(highs.getSolution().col_value)
        values = {name: x[columns] for name, columns in self._compiled.columns_of.items()}
        gap = 0.0 if linear else info.mip_gap
        return Solution(
            "optimal" if optimal else "time_limit",
            message,
            info.objective_function_value,
            gap,
            values,
        )

    def _new(
        self, program: Program, integrality: np.ndarray, options: Mapping[str, object]
    ) -> highspy.Highs:
        highs = highspy.Highs()
        for name, value in {"output_flag": False, "mip_rel_gap": self._mip_gap, **options}.items():
            highs.setOptionValue(name, value)
        sizes = len(program.cost), len(program.row_lower), len(program.coefficients)
        layout = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
        if highs.passModel(*sizes, *layout, *program, integrality) == highspy.HighsStatus.kError:
            highs.clearModel()  # so that the solve reports an empty model
        return highs

    def _impose(self, highs: highspy.Highs, cuts: Cuts, model_rows: int) -> None:
        present = max(highs.getNumRow() - model_rows, 0)
        rows = np.arange(model_rows, model_rows + len(cuts), dtype=np.int32)
        lower = np.full(len(cuts), -np.inf)
        highs.changeRowsBounds(present, rows[:present], lower[:present], cuts.upper[:present])
        if not (new := len(cuts) - present):
            return
        coefficients = np.hstack([by_row[present:] for by_row in cuts.coefficients.values()])
        columns = np.hstack(
            [
                self._compiled.columns_of[name].reshape(by_row.shape[1], -1).T[cuts.steps[present:]]
                for name, by_row in cuts.coefficients.items()
            ]
        ).astype(np.int32)
        used = coefficients != 0
        starts = np.append(0, np.cumsum(used.sum(axis=1))[:-1]).astype(np.int32)
        bounds = lower[present:], cuts.upper[present:]
        highs.addRows(new, *bounds, int(used.sum()), starts, columns[used], coefficients[used])
        if cuts.penalty is not None:
            ones, each = np.ones(new), np.arange(new, dtype=np.int32)
            highs.addCols(
                new, cuts.penalty * ones, 0 * ones, np.inf * ones, new, each, rows[present:], -ones
            )


def _updated(highs: highspy.Highs, old: Program, new: Program) -> highspy.Highs:
    def changed(*names: str) -> tuple[Any, ...]:
        pairs = [(getattr(old, name), getattr(new, name)) for name in names]
        at = np.flatnonzero(np.any([before != now for before, now in pairs], axis=0))
        return len(at), at.astype(np.int32), *(now[at] for _, now in pairs)

    highs.changeColsCost(*changed("cost"))
    highs.changeColsBounds(*changed("lower", "upper"))
    highs.changeRowsBounds(*changed("row_lower", "row_upper"))
    return highs


def _run(highs: highspy.Highs, time_limit_s: float) -> highspy.HighsModelStatus:
    # An instance's clock never restarts.
    highs.setOptionValue("time_limit", highs.getRunTime() + time_limit_s)
    highs.run()
    return highs.getModelStatus()
