"""A continuous genetic algorithm, for one objective."""

import numpy as np

from gridloom.control.search.run import SearchRun
from gridloom.core.arrays import Floats

_BLEND = 0.25
_MUTATION_PROBABILITY = 0.3
_MUTATION_SPREAD = 0.15  # of a variable's range


def search(run: SearchRun, population: int, first: Floats) -> None:
    """Tournaments of two, blend crossover and Gaussian mutation. The best of all survive.

    `first` is a point that the first generation includes.
    """
    rng, span = run.rng, run.problem.upper - run.problem.lower
    parents = run.evaluate(np.vstack([first, run.anywhere(population - 1)]))
    for _ in run.iterations():
        parents = parents.take(np.argsort(parents.beaten_by(), kind="stable")[:population])
        mothers, fathers = parents.x[rng.integers(population, size=(2, 2, population)).min(axis=0)]
        x = mothers + rng.uniform(-_BLEND, 1 + _BLEND, mothers.shape) * (fathers - mothers)
        mutates = rng.random(x.shape) < _MUTATION_PROBABILITY
        x += mutates * rng.normal(0, _MUTATION_SPREAD, x.shape) * span
        parents = parents.join(run.evaluate(x))
