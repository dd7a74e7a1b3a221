"""The best candidates that a search has seen."""

import numpy as np

from gridloom.control.search.problem import Candidates, nondominated
from gridloom.core.arrays import Floats


def crowding(objectives: Floats) -> Floats:
    """Equation 37 of Montano et al. (2025), and infinite for the best in each objective."""
    distance = np.zeros(len(objectives))
    for values in objectives.T:
        order = np.argsort(values, kind="stable")
        ranked = values[order]
        if span := ranked[-1] - ranked[0]:
            distance[order[1:-1]] += (ranked[2:] - ranked[:-2]) / span
            distance[order[-1]] += 2 * (ranked[-1] - ranked[-2]) / span
            distance[order[0]] = np.inf
    return distance


def thinned(objectives: Floats, size: int) -> np.ndarray:
    """The rows that are left when the most crowded are dropped, a few at a time."""
    rows = np.arange(len(objectives))
    while (excess := len(rows) - size) > 0:
        by_room = np.argsort(crowding(objectives[rows]), kind="stable")
        rows = np.delete(rows, by_room[: max(min(excess // 2, len(rows) // 10), 1)])
    return rows


class Archive:
    """Feasible and mutually nondominated candidates, or until there is one the least infeasible."""

    def __init__(self, size: int, first: Candidates) -> None:
        self._size = size
        self.members = first.take(slice(0, 0))
        self.add(first)

    @property
    def feasible(self) -> bool:
        return bool(self.members.violation[0] == 0)

    def add(self, candidates: Candidates) -> bool:
        """Whether any of them got in, which is what counts as progress."""
        known = len(self.members.x)
        pool = self.members.join(candidates)
        rows = np.flatnonzero(pool.violation == 0)
        if len(rows):
            rows = rows[nondominated(pool.objectives[rows])]
            rows = rows[thinned(pool.objectives[rows], self._size)]
        else:
            rows = np.argmin(pool.violation, keepdims=True)
        self.members = pool.take(rows)
        return bool(rows[-1] >= known)

    def leaders(self, count: int, ends_share: float, rng: np.random.Generator) -> Floats:
        """Members to steer by, drawn by roulette on their crowding distance.

        The best in each objective have no such distance, and together get `ends_share`.
        """
        distance = crowding(self.members.objectives)
        ends = np.isinf(distance)
        weights = np.where(ends, 0.0, distance + 1e-12)
        weights *= (1 - ends_share) / (weights.sum() or 1.0)
        weights[ends] = (ends_share + 1e-12) / max(ends.sum(), 1)
        wheel = np.cumsum(weights)
        return self.members.x[np.searchsorted(wheel, rng.random(count) * wheel[-1])]
