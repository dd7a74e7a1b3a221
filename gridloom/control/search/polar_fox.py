"""The polar fox search of Nacar Çıkan (2025), which is its equation 24 alone."""

import numpy as np

from gridloom.control.search.run import SearchRun


def search(run: SearchRun, population: int, alpha: float, beta: float) -> None:
    """x' = x + a · (best - x) + b · (another fox - x), for one objective.

    The paper gives no values for its two factors. Fixed ones would shrink the pack into its own
    hull, so each variable draws a from 0 to `alpha` and b within ±`beta`, and a fox only moves to a
    place that is no worse.
    """
    rng = run.rng
    foxes = run.evaluate(run.anywhere(population))
    for _ in run.iterations():
        x, best = foxes.x, run.archive.members.x[0]
        other = x[(np.arange(population) + rng.integers(1, population, population)) % population]
        a, b = rng.uniform(0, alpha, x.shape), rng.uniform(-beta, beta, x.shape)
        moved = run.evaluate(x + a * (best - x) + b * (other - x))
        rows = np.arange(population) + population * foxes.beats(moved)
        foxes = moved.join(foxes).take(rows)
