"""The multiverse optimiser. Equation numbers are those of Montano et al. (2025)."""

import numpy as np

from gridloom.control.search.run import SearchRun


def search(
    run: SearchRun,
    population: int,
    wormhole_min: float,
    wormhole_max: float,
    exploitation: float,
    ends_share: float,
) -> None:
    """Good universes hand variables to the others, and wormholes lead to the archive.

    A universe's fitness f is the number of others that beat it, which serves any number of
    objectives. `exploitation` is the p of equation 31.
    """
    rng = run.rng
    universes = run.evaluate(run.anywhere(population))
    shape = universes.x.shape
    for elapsed in run.iterations():
        fitness = universes.beaten_by()
        inflation = (fitness.max() - fitness) / (np.ptp(fitness) or 1)  # 28
        donors = rng.integers(population, size=shape)
        donated = np.take_along_axis(universes.x, donors, axis=0)
        x = np.where(rng.random(shape) < inflation[donors], donated, universes.x)  # 29

        wormhole = wormhole_min + (wormhole_max - wormhole_min) * elapsed  # 30
        travel = 1 - elapsed ** (1 / exploitation)  # 31
        sign = np.where(rng.random(shape) < 0.5, 1.0, -1.0)
        best = run.archive.leaders(population, ends_share, rng)
        travelled = best + sign * travel * run.anywhere(population)
        universes = run.evaluate(np.where(rng.random(shape) < wormhole, travelled, x))  # 32
