"""Linear limits that are found while a window is solved, and added to the model as plain rows."""

from collections.abc import Mapping
from dataclasses import dataclass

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
