"""How good a front is. Points are rows, and every objective is minimised."""

from typing import NamedTuple

import numpy as np

from gridloom.control.search.problem import nondominated
from gridloom.core.arrays import Floats

_BEYOND_WORST = 1.1  # so that the ends of a front have a volume too


def hypervolume(points: Floats, reference: Floats) -> float:
    """The volume that the points dominate below `reference`, exactly."""
    return _volume(reference - points[(points < reference).all(axis=1)])


def _volume(sides: Floats) -> float:
    """Of the union of boxes at the origin: each adds what the taller ones have left uncovered."""
    if len(sides) < 2 or sides.shape[1] == 1:
        return float(sides.prod(axis=1).max(initial=0.0))
    sides = sides[np.argsort(-sides[:, -1], kind="stable")]
    bases, heights = sides[:, :-1], sides[:, -1]
    if bases.shape[1] == 1:
        return float(np.diff(np.maximum.accumulate(bases[:, 0]), prepend=0.0) @ heights)
    total = 0.0
    for row, base in enumerate(bases):
        overlaps = np.minimum(bases[:row], base)
        if len(base) > 2:
            overlaps = overlaps[nondominated(-overlaps)]
        total += heights[row] * (base.prod() - _volume(overlaps))
    return float(total)


def distance(points: Floats, front: Floats) -> float:
    """IGD+: the mean over `front` of how far the nearest of `points` falls short of it."""
    shortfall = np.maximum(points - front[:, None], 0.0)
    return float(np.linalg.norm(shortfall, axis=2).min(axis=1).mean())


def best_compromise(front: Floats) -> int:
    """The point nearest to the ideal, with each objective scaled by its range on the front."""
    span = np.ptp(front, axis=0)
    scaled = (front - front.min(axis=0)) / np.where(span > 0, span, 1.0)
    return int(np.argmin(np.linalg.norm(scaled, axis=1)))


class ReferenceFront(NamedTuple):
    """Measures fronts against a reference front.

    Each objective runs from 0 at that front's best to 1 at the worse of its worst and the base.
    """

    front: Floats
    base: Floats

    def scaled(self, points: Floats) -> Floats:
        best = self.front.min(axis=0)
        span = np.maximum(self.front.max(axis=0), self.base) - best
        size = np.where(best == 0, 1.0, np.abs(best))
        return (points - best) / np.where(span > 1e-6 * size, span, size)

    def hypervolume_share(self, points: Floats) -> float:
        corner = np.full(self.front.shape[1], _BEYOND_WORST)
        theirs, whole = (hypervolume(self.scaled(each), corner) for each in (points, self.front))
        return theirs / whole

    def gap(self, points: Floats) -> float:
        return distance(self.scaled(points), self.scaled(self.front))
