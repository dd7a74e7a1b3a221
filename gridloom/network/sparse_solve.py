"""Solves a sparse system for many right-hand sides at once.

SuperLU's own solve walks its factors row by row for each of them. Here rows that do not depend on
each other form a level, and a level is one sparse product over all columns.
"""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gridloom.core.arrays import Complexes, Ints

_FEWEST_COLUMNS = 12  # below this, the levels' overhead outweighs their gain


class LevelSolver:
    def __init__(self, matrix: sparse.csr_array) -> None:
        # An admittance matrix needs no pivoting, and this order keeps a feeder free of fill.
        self._factors = factors = splu(
            sparse.csc_array(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}
        )
        pivots = factors.U.diagonal()
        lower = sparse.csr_array(sparse.tril(factors.L, -1))
        upper = sparse.csr_array(sparse.diags_array(1 / pivots) @ sparse.triu(factors.U, 1))
        depth = _depths(sparse.csr_array(abs(lower) + abs(upper.T)))
        order = np.argsort(depth, kind="stable")
        levels = [
            slice(*ends) for ends in pairwise(np.searchsorted(depth[order], range(depth.max() + 2)))
        ]
        lower, upper = (each[order][:, order] for each in (lower, upper))
        self._forward: list[tuple[slice, Any]] = [(rows, lower[rows]) for rows in levels[1:]]
        self._backward: list[tuple[slice, Any]] = [(rows, upper[rows]) for rows in levels[-2::-1]]
        self._scales = (1 / pivots)[order, None]
        self._into = np.argsort(factors.perm_r)[order]
        self._out_of = np.argsort(order)[factors.perm_c]

    def solve(self, columns: Complexes) -> Complexes:
        if columns.shape[1] < _FEWEST_COLUMNS:
            return np.ascontiguousarray(self._factors.solve(columns))
        x = columns[self._into]
        for rows, matrix in self._forward:
            x[rows] -= matrix @ x
        x *= self._scales
        for rows, matrix in self._backward:
            x[rows] -= matrix @ x
        return x[self._out_of]


def _depths(lower: sparse.csr_array) -> Ints:
    """For each row, the longest chain of earlier rows that it depends on."""
    depths, columns = list[int](), lower.indices.tolist()
    for first, stop in pairwise(lower.indptr.tolist()):
        depths.append(1 + max((depths[column] for column in columns[first:stop]), default=-1))
    return np.array(depths)
