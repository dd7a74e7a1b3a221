"""The salp swarm algorithm. Equation numbers are those of Montano et al. (2025)."""

import math

import numpy as np

from gridloom.control.search.run import SearchRun


def search(run: SearchRun, population: int, leader_share: float, ends_share: float) -> None:
    """Leaders jump around the food, a member of the archive, and the others follow in a chain.

    A `leader_share` of 0 leaves the single leader of equation 33.
    """
    leaders = max(round(leader_share * population), 1)
    x = run.evaluate(run.anywhere(population)).x
    for elapsed in run.iterations():
        food = run.archive.leaders(leaders, ends_share, run.rng)
        reach = 2 * math.exp(-((4 * elapsed) ** 2))  # 34
        sign = np.where(run.rng.random(food.shape) >= 0.5, 1.0, -1.0)
        x = x.copy()
        x[:leaders] = food + sign * reach * run.anywhere(leaders)  # 33
        for salp in range(leaders, population):
            x[salp] = (x[salp] + x[salp - 1]) / 2  # 35
        x = run.evaluate(x).x
