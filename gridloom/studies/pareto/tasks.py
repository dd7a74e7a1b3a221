"""Runs and tunings, each of which is kept in the output folder as soon as it has finished."""

import io
import json
import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from gridloom.control.search import tuning
from gridloom.control.search.algorithms import minimise, settings_of
from gridloom.control.search.indicators import ReferenceFront
from gridloom.control.search.problem import nondominated
from gridloom.core.arrays import Floats
from gridloom.errors import RunError
from gridloom.runner import Progress
from gridloom.studies.batch import Batch, OnShareDone, digest
from gridloom.studies.cluster import Failure, Result
from gridloom.studies.pareto.case import ParetoCase

Datasets = dict[str, Any]


class RunResult(NamedTuple):
    objectives: Floats
    """The reported ones, for each point of the run's front. There is none if it found none."""
    p_kw: Floats
    """Device by point by step."""
    history: Floats
    cloud: Floats
    evaluations: int
    cpu_s: float


@dataclass(frozen=True)
class RunTask:
    algorithm: str
    parameters: Mapping[str, float]
    evaluations: int
    seed: int

    @property
    def label(self) -> str:
        return f"{self.algorithm}-seed-{self.seed}"

    def perform(self, case: ParetoCase, report: OnShareDone) -> Datasets:
        problem, settings = case.problem, settings_of(self.algorithm, self.parameters)
        started_s = time.thread_time()
        outcome = minimise(self.algorithm, problem, self.evaluations, self.seed, settings, report)
        cpu_s = time.thread_time() - started_s
        operation = problem.operate(outcome.best.x)
        objectives, rows = case.reported(operation), np.flatnonzero(operation.violation == 0)
        rows = rows[nondominated(objectives[rows])]
        records = outcome.history, outcome.cloud, outcome.evaluations, cpu_s
        return RunResult(objectives[rows], operation.p_kw[:, rows], *records)._asdict()


@dataclass(frozen=True)
class TuningTask:
    """A run's score is its gap to the exact front."""

    algorithm: str
    parameters: Mapping[str, float]
    evaluations: int
    seed: int
    trials: int
    front: list[list[float]]
    base: list[float]

    @property
    def label(self) -> str:
        return f"{self.algorithm}-tuning"

    def perform(self, case: ParetoCase, report: OnShareDone) -> Datasets:
        reference = ReferenceFront(np.array(self.front), np.array(self.base))
        runs, done = self.trials * tuning.TRAINING_RUNS + 2 * tuning.HELD_OUT_RUNS, 0

        def score(parameters: Mapping[str, float], seed: tuning.Seed) -> float:
            nonlocal done
            best = minimise(self.algorithm, case.problem, self.evaluations, seed, parameters).best
            report((done := done + 1) / runs)
            return math.inf if best.violation[0] else reference.gap(best.objectives)

        tuned = tuning.tune(self.algorithm, score, self.trials, self.seed, self.parameters)
        return {"json": json.dumps(tuned._asdict())}


SearchTask = RunTask | TuningTask


def _perform(task: SearchTask, case: ParetoCase, report: OnShareDone) -> bytes:
    content = io.BytesIO()
    # The products are too small to share among threads.
    with threadpool_limits(limits=1), h5py.File(content, "w") as file:
        file.update(task.perform(case, report))
    return content.getvalue()


def _run_in(path: Path) -> RunResult:
    with h5py.File(path) as file:
        return RunResult(*(file[key][()] for key in RunResult._fields))


def _tuning_in(path: Path) -> tuning.Tuning:
    with h5py.File(path) as file:
        return tuning.Tuning(**json.loads(file["json"][()]))


@dataclass(frozen=True)
class TaskRunner:
    case: ParetoCase
    batch: Batch
    folder: Path
    inputs: object
    """Identifies the scenario and its files."""
    progress: Progress

    def tunings(self, tasks: Sequence[TuningTask]) -> list[tuning.Tuning]:
        return self._finish(tasks, _tuning_in)

    def runs(self, tasks: Sequence[RunTask]) -> list[RunResult]:
        return self._finish(tasks, _run_in)

    def _finish(self, tasks: Sequence[SearchTask], read: Callable[[Path], Result]) -> list[Result]:
        case = replace(self.case)  # a fresh copy, since a factorised network cannot be sent
        asked = case.objectives, case.minimised, case.flat_price, case.final_soc_free
        by_path = {
            self.folder / f"{task.label}-{digest(self.inputs, asked, repr(task))}.h5": task
            for task in tasks
        }
        outcomes = self.batch.finish(_perform, by_path, case, read, self.progress)
        results, failures = [], []
        for path, task in by_path.items():
            if isinstance(outcome := outcomes[path], Failure):
                failures.append(f"{task.label}: {outcome.message}")
            else:
                results.append(outcome)
        if failures:
            raise RunError(
                f"{len(failures)} of {len(tasks)} runs failed, first {failures[0]}. "
                f"The others are kept in {self.folder}"
            )
        return results
