"""Tune an algorithm's parameters by a genetic algorithm, as in §5.1 of Montano et al. (2025)."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from gridloom.control.search import genetic
from gridloom.control.search.algorithms import ALGORITHMS, settings_of
from gridloom.control.search.problem import Candidates
from gridloom.control.search.run import BudgetSpentError, SearchRun
from gridloom.core.arrays import Floats

TRAINING_RUNS = 3
HELD_OUT_RUNS = 10
# A seed of three numbers is never that of a study's own run, which is one number.
_TRAINING, _HELD_OUT, _BREEDING = 1, 2, 3

Seed = tuple[int, int, int]
RunScore = Callable[[Mapping[str, float], Seed], float]
"""Of one run with these parameters. Lower is better, and infinite if nothing was feasible."""


class Tuning(NamedTuple):
    tuned: dict[str, float]
    untuned: dict[str, float]
    trials: int
    training_score: float
    tuned_scores: list[float]
    untuned_scores: list[float]
    """Both lists are of the same held-out seeds."""

    @property
    def adopted(self) -> bool:
        return sum(self.tuned_scores) < sum(self.untuned_scores)


class _Trials:
    """The parameters as a problem of their own, judged by the mean score on the training seeds."""

    objective_count = 1

    def __init__(self, name: str, fixed: Mapping[str, float], score: RunScore, seed: int) -> None:
        self._fixed, self._score, self._seed = fixed, score, seed
        parameters = ALGORITHMS[name].parameters
        self._free = {key: value for key, value in parameters.items() if key not in fixed}
        ranges = np.array([parameter[:3] for parameter in self._free.values()], dtype=float)
        self.default, self.lower, self.upper = ranges.reshape(-1, 3).T

    def settings(self, x: Floats) -> dict[str, float]:
        return dict(self._fixed) | {
            key: round(value) if parameter.whole else round(value, 4)
            for (key, parameter), value in zip(self._free.items(), x.tolist(), strict=True)
        }

    def evaluate(self, x: Floats) -> Candidates:
        seeds = [(self._seed, run, _TRAINING) for run in range(TRAINING_RUNS)]
        scores = np.array([[self._score(self.settings(row), seed) for seed in seeds] for row in x])
        return Candidates(x, scores.mean(axis=1, keepdims=True), np.isinf(scores).mean(axis=1))


def tune(name: str, score: RunScore, trials: int, seed: int, fixed: Mapping[str, float]) -> Tuning:
    """Try `trials` sets of the parameters that are not `fixed`, the first being the defaults."""
    problem = _Trials(name, fixed, score, seed)
    run = SearchRun(problem, trials, trials, np.random.default_rng((seed, 0, _BREEDING)))
    with suppress(BudgetSpentError):
        genetic.search(run, max(round(math.sqrt(trials)), 4), problem.default)
    outcome = run.outcome()
    tuned, untuned = (
        settings_of(name, problem.settings(outcome.best.x[0])),
        settings_of(name, fixed),
    )
    held_out = [(seed, run, _HELD_OUT) for run in range(HELD_OUT_RUNS)]
    scores = ([score(settings, each) for each in held_out] for settings in (tuned, untuned))
    return Tuning(
        tuned, untuned, outcome.evaluations, float(outcome.best.objectives[0, 0]), *scores
    )
