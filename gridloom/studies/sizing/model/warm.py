"""The dispatch at fixed sizes, solved from the last basis, with the slope of its cost in them."""

import numpy as np
from scipy import sparse

from gridloom.core.arrays import Floats, Ints
from gridloom.studies.sizing.model.linear import Constraints, Linear, ProgramResult, loaded, run


class WarmSolver:
    """With the sizes fixed, most rows that hold them only bound one variable, and are left out."""

    def __init__(self, program: Linear, size_columns: Ints) -> None:
        matrix, lower, upper = program.rows
        others = np.ones(len(program.cost))
        others[size_columns] = 0.0
        rest = sparse.csr_array(matrix @ sparse.diags_array(others))
        rest.eliminate_zeros()
        sized = sparse.csr_array(matrix[:, size_columns])
        single = (np.diff(rest.indptr) == 1) & (np.diff(sized.indptr) > 0)
        self._columns, factors = rest[single].indices, rest[single].data
        self._shifts = sparse.csr_array(sparse.diags_array(1 / factors) @ sized[single])
        self._ends = np.sort([lower[single] / factors, upper[single] / factors], axis=0)

        kept = Constraints(rest[~single], lower[~single], upper[~single])
        self._moved = np.flatnonzero(np.diff(sized[~single].indptr)).astype(np.int32)
        self._moved_rows = Constraints(
            sized[~single][self._moved], *(e[self._moved] for e in kept[1:])
        )
        self._rows, self._cuts_upper = len(kept.lower), np.empty(0)
        self._bounds = np.array([program.lower, program.upper])
        self._highs = loaded(
            Linear(program.offset, program.cost, program.lower, program.upper, program.whole, kept)
        )
        self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1)
        self.slopes = np.zeros(len(size_columns))
        """Of the last solve's objective. It is convex in the sizes, so they bound it below."""

    def solve(
        self, sizes: Floats, bounds: tuple[Floats, Floats], cuts: Constraints, time_limit_s: float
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
        self._impose(cuts)

        outcome = run(highs, time_limit_s)
        if outcome.x is not None:
            solution = highs.getSolution()
            duals = np.array(solution.col_dual)[columns]
            binds = np.where(duals > 0, low >= lower[columns], high <= upper[columns])
            self.slopes = -(duals * binds) @ self._shifts
            if len(self._moved):
                self.slopes -= np.array(solution.row_dual)[self._moved] @ sized
        return outcome

    def _impose(self, cuts: Constraints) -> None:
        known = len(self._cuts_upper)
        at = np.flatnonzero(~np.isclose(cuts.upper[:known], self._cuts_upper, 0.0, 1e-9))
        rows = (self._rows + at).astype(np.int32)
        self._highs.changeRowsBounds(len(at), rows, cuts.lower[at], cuts.upper[at])
        if len(cuts.upper) > known:
            new = cuts.matrix[known:]
            layout = new.indptr[:-1].astype(np.int32), new.indices.astype(np.int32), new.data
            self._highs.addRows(
                new.shape[0], cuts.lower[known:], cuts.upper[known:], new.nnz, *layout
            )
        self._cuts_upper = cuts.upper.copy()
