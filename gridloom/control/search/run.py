"""One seeded run: its budget, archive, stop and records, which all algorithms share."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gridloom.control.search.archive import Archive
from gridloom.control.search.problem import Candidates, Problem
from gridloom.core.arrays import Floats

ARCHIVE_SIZE = 50
CHECKPOINTS = 50
_CLOUD_POINTS = 1000


class BudgetSpentError(Exception):
    """Ends an algorithm, wherever it is in its iteration."""


class SearchResult(NamedTuple):
    best: Candidates
    """The archive. It is one infeasible candidate if no feasible one was found."""
    evaluations: int
    history: Floats
    """The minimum of each objective at even shares of the budget, NaN before a feasible one."""
    cloud: Floats
    """The objectives of an even sample of the feasible candidates, in the order of evaluation."""


class SearchRun:
    def __init__(
        self,
        problem: Problem,
        evaluations: int,
        patience: int,
        rng: np.random.Generator,
        on_progress: Callable[[float], None] | None = None,
    ) -> None:
        self.problem = problem
        self.rng = rng
        self._budget = evaluations
        self._patience = patience
        self._on_progress = on_progress
        self._spent = 0
        self._progressed = False
        self._history = np.full((CHECKPOINTS, problem.objective_count), np.nan)
        self._cloud: list[Floats] = []

    def anywhere(self, count: int) -> Floats:
        """Uniform points within the bounds."""
        lower, upper = self.problem.lower, self.problem.upper
        return lower + (upper - lower) * self.rng.random((count, len(lower)))

    def evaluate(self, x: Floats) -> Candidates:
        """Judge the points, moved within the bounds, and offer them to the archive."""
        before = self._spent
        x = np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)
        candidates = self.problem.evaluate(x[: self._budget - before])
        self._spent += len(candidates.x)
        if before:
            self._progressed |= self.archive.add(candidates)
        else:
            self.archive: Archive = Archive(ARCHIVE_SIZE, candidates)
        self._record(before, candidates)
        if self._spent == self._budget:
            raise BudgetSpentError
        return candidates

    def iterations(self) -> Iterator[float]:
        """Yields t/T, as the share of the budget that is spent, until progress has stalled."""
        stalled = 0
        while stalled < self._patience:
            self._progressed = False
            yield self._spent / self._budget
            stalled = 0 if self._progressed else stalled + 1

    def outcome(self) -> SearchResult:
        return SearchResult(
            self.archive.members, self._spent, self._history, np.vstack(self._cloud)
        )

    def _record(self, before: int, candidates: Candidates) -> None:
        if self.archive.feasible:
            unpassed = (self._spent * CHECKPOINTS - 1) // self._budget
            self._history[unpassed:] = self.archive.members.objectives.min(axis=0)
        stride = -(-self._budget // _CLOUD_POINTS)
        sample = candidates.take(slice(-before % stride, None, stride))
        self._cloud.append(sample.objectives[sample.violation == 0])
        if self._on_progress is not None:
            self._on_progress(self._spent / self._budget)
