"""Harris hawks optimisation. Equation numbers are those of Montano et al. (2025)."""

import math

import numpy as np

from gridloom.control.search.problem import Candidates
from gridloom.control.search.run import SearchRun
from gridloom.core.arrays import Floats

_LEVY_INDEX = 1.5
_LEVY_SIGMA = (
    math.gamma(1 + _LEVY_INDEX)
    * math.sin(math.pi * _LEVY_INDEX / 2)
    / (math.gamma((1 + _LEVY_INDEX) / 2) * _LEVY_INDEX * 2 ** ((_LEVY_INDEX - 1) / 2))
) ** (1 / _LEVY_INDEX)


def search(run: SearchRun, population: int, levy_scale: float, ends_share: float) -> None:
    """Hawks explore, besiege or dive by the energy of their rabbit, a member of the archive.

    All hawks move at once. A dive is kept only if it beats the hawk's position, and both of its
    trials count against the budget.
    """
    rng, lower, upper = run.rng, run.problem.lower, run.problem.upper
    hawks = run.evaluate(run.anywhere(population))
    for elapsed in run.iterations():
        x, mean = hawks.x, hawks.x.mean(axis=0)
        rabbit = run.archive.leaders(population, ends_share, rng)
        start, q, r, r1, r2, r3, r4, r5 = rng.random((8, population, 1))
        energy = 2 * (2 * start - 1) * (1 - elapsed)  # 20
        jump = 2 * (1 - r5)
        other = x[rng.integers(population, size=population)]
        explores, soft, dives = np.abs(energy) >= 1, np.abs(energy) >= 0.5, r < 0.5
        moves = (
            (explores & (q >= 0.5), other - r1 * np.abs(other - 2 * r2 * x)),  # 21
            (explores, rabbit - mean - r3 * (lower + r4 * (upper - lower))),  # 21
            (soft & dives, rabbit - energy * np.abs(jump * rabbit - x)),  # 24
            (dives, rabbit - energy * np.abs(jump * rabbit - mean)),  # 27
            (soft, rabbit - x - energy * np.abs(jump * rabbit - x)),  # 22
            (~soft, rabbit - energy * np.abs(rabbit - x)),  # 23
        )
        aim = np.select(*map(list, zip(*moves, strict=True)))
        moved = run.evaluate(aim)
        missed = np.flatnonzero((dives & ~explores)[:, 0] & ~moved.beats(hawks))
        if len(missed):
            shape = aim[missed].shape
            flight = rng.random(shape) * levy_scale * _levy(rng, shape)
            again, before = run.evaluate(aim[missed] + flight), hawks.take(missed)  # 25
            better = again.beats(before)
            moved = Candidates(*(values.copy() for values in moved))
            for values, tried, old in zip(moved, again, before, strict=True):  # 26
                values[missed] = old
                values[missed[better]] = tried[better]
        hawks = moved


def _levy(rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
    """Heavy-tailed steps, by Mantegna's method."""
    return rng.normal(0, _LEVY_SIGMA, shape) / np.abs(rng.normal(size=shape)) ** (1 / _LEVY_INDEX)
