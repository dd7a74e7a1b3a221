"""Linear limits that are found while a window is solved, and added to the model as plain rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gridloom.control.dispatch.solvers.program import Constraints
from gridloom.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Cuts:
    """Cut i says Σ coefficients[name][i, row] · variable `name`[row, steps[i]] ≤ upper[i].

    From one solve of a window to the next, cuts are only appended, and only `upper` changes.
    """

    steps: Ints
    coefficients: Mapping[str, Floats]
    upper: Floats
    penalty: float | None = None
    """If given, each cut may be broken at this cost for each unit."""

    def __len__(self) -> int:
        return len(self.steps)

    def rows(self, columns_of: Mapping[str, Ints], first: int = 0) -> Constraints:
        """The cuts from `first` on, for a program with these columns of each variable."""
        columns = [
            columns_of[name].reshape(by_row.shape[1], -1).T[self.steps[first:]]
            for name, by_row in self.coefficients.items()
        ]
        coefficients = np.hstack([by_row[first:] for by_row in self.coefficients.values()])
        return Constraints.at_most(coefficients, np.hstack(columns), self.upper[first:])
