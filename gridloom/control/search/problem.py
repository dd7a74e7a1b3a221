"""What an algorithm is given, and how it tells a better candidate from a worse one."""

from typing import NamedTuple, Protocol

import numpy as np

from gridloom.core.arrays import Bools, Floats, Ints


class Candidates(NamedTuple):
    """The first axis of each array is the candidate. Every objective is minimised."""

    x: Floats
    objectives: Floats
    violation: Floats
    """Zero for a feasible candidate, and otherwise positive."""

    def take(self, rows: Ints | Bools | slice) -> "Candidates":
        return Candidates(*(values[rows] for values in self))

    def join(self, other: "Candidates") -> "Candidates":
        return Candidates(*map(np.concatenate, zip(self, other, strict=True)))

    def beats(self, other: "Candidates") -> Bools:
        """Row by row: it breaks the limits by less, or both are feasible and it dominates."""
        feasible = (self.violation == 0) & (other.violation == 0)
        return np.where(
            feasible, dominates(self.objectives, other.objectives), self.violation < other.violation
        )

    def beaten_by(self) -> Ints:
        """How many of the others beat each one."""
        as_column = Candidates(*(values[:, None] for values in self))
        return as_column.beats(self).sum(axis=0)


class Problem(Protocol):
    lower: Floats
    upper: Floats
    objective_count: int

    def evaluate(self, x: Floats) -> Candidates:
        """Judge a population, candidate by variable."""


def dominates(first: Floats, second: Floats) -> Bools:
    """No worse in any objective and better in one: equation 19 of Montano et al. (2025)."""
    return np.asarray((first <= second).all(axis=-1) & (first < second).any(axis=-1))


def nondominated(objectives: Floats) -> Bools:
    """Marks the points that no other dominates, and of equal ones the first."""
    count = len(objectives)
    if count > 2000:  # in halves, to bound the memory
        kept = np.concatenate([nondominated(half) for half in np.array_split(objectives, 2)])
        if kept.sum() > 2000:
            rivals = objectives[kept]
            kept[kept] = [
                not (dominates(rivals, point).any() or (rivals[:at] == point).all(axis=1).any())
                for at, point in enumerate(rivals)
            ]
        else:
            kept[kept] = nondominated(objectives[kept])
        return kept
    covers = np.ones((count, count), dtype=bool)
    for values in objectives.T:
        covers &= values[:, None] <= values
    order = np.arange(count)
    return np.asarray(~(covers & (~covers.T | (order[:, None] < order))).any(axis=0))
