"""Statistics over repeated runs."""

import math
from typing import NamedTuple

from scipy import stats

from gridloom.core.arrays import Floats


class SampleStatistics(NamedTuple):
    """A single run has no deviation or interval."""

    mean: float
    std: float | None
    low: float | None
    high: float | None
    """The ends of the mean's 95 % interval, by Student's t."""


def spread_of(values: Floats) -> SampleStatistics:
    mean, count = float(values.mean()), len(values)
    if count < 2:
        return SampleStatistics(mean, None, None, None)
    std = float(values.std(ddof=1))
    half = float(stats.t.ppf(0.975, count - 1)) * std / math.sqrt(count)
    return SampleStatistics(mean, std, mean - half, mean + half)


class Friedman(NamedTuple):
    mean_ranks: list[float]
    statistic: float
    p_value: float


def friedman(values: Floats) -> Friedman:
    """Friedman's test with ties, on runs by algorithms. The lowest value has rank 1.

    Unlike SciPy's it also takes two algorithms, and runs that all tie.
    """
    runs, algorithms = values.shape
    ranks = stats.rankdata(values, axis=1)
    centred = ranks - (algorithms + 1) / 2
    scatter = float((centred**2).sum())
    between = float((centred.sum(axis=0) ** 2).sum())
    statistic = (algorithms - 1) * between / scatter if scatter else 0.0
    p_value = float(stats.chi2.sf(statistic, algorithms - 1))
    return Friedman((ranks.sum(axis=0) / runs).tolist(), statistic, p_value)
