"""The cuts of one window, in terms of the move."""

import numpy as np

from gridloom.core.arrays import Floats, Ints


class CutPool:
    """Cut i says rows[i] · move[:, steps[i]] ≤ upper[i]. Cuts keep their positions."""

    def __init__(self, width: int) -> None:
        self.steps = np.empty(0, dtype=np.int64)
        self.rows = np.empty((0, width))
        self.upper = np.empty(0)

    def add(self, steps: Ints, rows: Floats) -> Ints:
        """The new cuts' positions. Their `upper` is still to be set."""
        known = len(self.steps)
        self.steps = np.append(self.steps, steps)
        self.rows = np.vstack([self.rows, rows])
        self.upper = np.append(self.upper, np.zeros(len(steps)))
        return np.arange(known, len(self.steps))

    def value(self, positions: Ints, move: Floats) -> Floats:
        return (self.rows[positions] * move.T[self.steps[positions]]).sum(axis=1)
