"""How sizing solves its programs: from scratch, or at fixed sizes from the last basis."""

from collections.abc import Mapping
from dataclasses import replace

import highspy
import numpy as np
from scipy import sparse

from gridloom.control.dispatch.solvers import glpk
from gridloom.control.dispatch.solvers.cuts import Cuts
from gridloom.control.dispatch.solvers.highs import add_rows, load, run
from gridloom.control.dispatch.solvers.program import Constraints, Program, ProgramResult
from gridloom.core.arrays import Floats, Ints
from gridloom.errors import RunError


def solve(program: Program, solver: str, time_limit_s: float, mip_gap: float) -> ProgramResult:
    if solver == "glpk":
        result = glpk.solve_program(program, time_limit_s, mip_gap)
        if result.status == "failed":
            raise RunError(result.message)
        return result
    # That heuristic takes 10 ms even on the smallest model.
    highs = _loaded(program, mip_rel_gap=mip_gap, mip_heuristic_run_feasibility_jump=False)
    return _checked(run(highs, time_limit_s, bool(program.integer.any()), retry=True))


def _loaded(program: Program, **options: object) -> highspy.Highs:
    highs = load(program, options)
    if not highs.getNumCol():
        raise RunError("the solver refused the model; its sizes or prices may be too far apart")
    return highs


def _checked(result: ProgramResult) -> ProgramResult:
    if result.status == "failed":
        raise RunError(f"the solver ended with '{result.message}'")
    return result


class WarmSolver:
    """The dispatch at fixed sizes, with the slope of its cost in them.

    With the sizes fixed, most rows that hold them only bound one variable, and are left out.
    """

    def __init__(self, program: Program, columns_of: Mapping[str, Ints]) -> None:
        self._columns_of, size_columns = columns_of, columns_of["size"]
        lower, upper = program.rows[:2]
        matrix = sparse.csr_array(program.rows[2:], shape=(len(lower), len(program.cost)))
        others = np.ones(len(program.cost))
        others[size_columns] = 0.0
        rest = sparse.csr_array(matrix @ sparse.diags_array(others))
        rest.eliminate_zeros()
        sized = sparse.csr_array(matrix[:, size_columns])
        single = (np.diff(rest.indptr) == 1) & (np.diff(sized.indptr) > 0)
        self._columns, factors = rest[single].indices, rest[single].data
        self._shifts = sparse.csr_array(sparse.diags_array(1 / factors) @ sized[single])
        self._ends = np.sort([lower[single] / factors, upper[single] / factors], axis=0)

        rest, sized = rest[~single], sized[~single]
        kept = Constraints(lower[~single], upper[~single], rest.data, rest.indices, rest.indptr)
        self._moved = moved = np.flatnonzero(np.diff(sized.indptr)).astype(np.int32)
        self._moved_rows = sized[moved], kept.lower[moved], kept.upper[moved]
        self._rows, self._cuts_upper = len(kept.lower), np.empty(0)
        self._bounds = np.array([program.lower, program.upper])
        self._highs = _loaded(replace(program, rows=kept), simplex_dual_edge_weight_strategy=1)
        self.slopes = np.zeros(len(size_columns))
        """Of the last solve's objective. It is convex in the sizes, so they bound it below."""

    def solve(
        self, sizes: Floats, bounds: tuple[Floats, Floats], cuts: Cuts | None, time_limit_s: float
    ) -> ProgramResult:
        """Cuts keep their positions from one solve to the next."""
        highs, columns = self._highs, self._columns
        low, high = self._ends - self._shifts @ sizes
        lower, upper = now = np.array(bounds)
        np.maximum.at(lower, columns, low)
        np.minimum.at(upper, columns, high)
        np.minimum(lower, upper, out=lower)
        changed = np.flatnonzero((now != self._bounds).any(axis=0)).astype(np.int32)
        highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])
        self._bounds = now
        sized, *ends = self._moved_rows
        highs.changeRowsBounds(len(self._moved), self._moved, *(e - sized @ sizes for e in ends))
        if cuts:
            self._impose(cuts)

        outcome = _checked(run(highs, time_limit_s, retry=True))
        if outcome.x is not None:
            solution = highs.getSolution()
            duals = np.array(solution.col_dual)[columns]
            binds = np.where(duals > 0, low >= lower[columns], high <= upper[columns])
            self.slopes = -(duals * binds) @ self._shifts
            if len(self._moved):
                self.slopes -= np.array(solution.row_dual)[self._moved] @ sized
        return outcome

    def _impose(self, cuts: Cuts) -> None:
        known = len(self._cuts_upper)
        at = np.flatnonzero(~np.isclose(cuts.upper[:known], self._cuts_upper, 0.0, 1e-9))
        rows = (self._rows + at).astype(np.int32)
        self._highs.changeRowsBounds(len(at), rows, np.full(len(at), -np.inf), cuts.upper[at])
        if len(cuts) > known:
            add_rows(self._highs, cuts.rows(self._columns_of, known))
        self._cuts_upper = cuts.upper.copy()
