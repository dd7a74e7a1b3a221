"""Runs and tunings, each of which is kept in the output folder as soon as it has finished."""

import hashlib
import json
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from threadpoolctl import threadpool_limits

from gridloom.errors import RunError
from gridloom.models.arrays import Floats
from gridloom.outputs.folder import replacing
from gridloom.runner import Progress
from gridloom.search import tuning
from gridloom.search.algorithms import minimise, settings_of
from gridloom.search.indicators import Yardstick
from gridloom.search.problem import nondominated
from gridloom.studies.cluster import Failure, spread
from gridloom.studies.pareto.case import Case
from gridloom.studies.pareto.options import Options
from gridloom.version import VERSION

Arrays = dict[str, Any]
Report = Callable[[float], None]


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

    def perform(self, case: Case, report: Report) -> Arrays:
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

    def perform(self, case: Case, report: Report) -> Arrays:
        yardstick = Yardstick(np.array(self.front), np.array(self.base))
        runs, done = self.trials * tuning.TRAINING_RUNS + 2 * tuning.HELD_OUT_RUNS, 0

        def score(parameters: Mapping[str, float], seed: tuning.Seed) -> float:
            nonlocal done
            best = minimise(self.algorithm, case.problem, self.evaluations, seed, parameters).best
            report((done := done + 1) / runs)
            return math.inf if best.violation[0] else yardstick.gap(best.objectives)

        tuned = tuning.tune(self.algorithm, score, self.trials, self.seed, self.parameters)
        return {"json": json.dumps(tuned._asdict())}


Task = RunTask | TuningTask


def _perform(task: Task, case: Case, report: Report = lambda _: None) -> Arrays:
    with threadpool_limits(limits=1):  # the products are too small to share
        return task.perform(case, report)


class Workshop:
    """A task's file is named by all that its result depends on, so no stale one is ever used."""

    def __init__(self, case: Case, options: Options, folder: Path, inputs: object) -> None:
        """`inputs` identifies the scenario and its files."""
        self._case, self._options, self._folder = case, options, folder / "runs"
        asked = case.objectives, case.minimised, case.flat_price, case.final_soc_free
        self._identity = json.dumps([VERSION, inputs, asked], default=str)
        self.reused = 0

    def tunings(self, tasks: Sequence[TuningTask], progress: Progress) -> list[tuning.Tuning]:
        return [tuning.Tuning(**json.loads(each["json"])) for each in self._finish(tasks, progress)]

    def runs(self, tasks: Sequence[RunTask], progress: Progress) -> list[RunResult]:
        return [RunResult(**each) for each in self._finish(tasks, progress)]

    def _finish(self, tasks: Sequence[Task], progress: Progress) -> list[Arrays]:
        reusable = () if self._options.again else tasks
        results = {at: kept for at, task in enumerate(reusable) if (kept := self._read(task))}
        self.reused += len(results)
        missing = [at for at in range(len(tasks)) if at not in results]
        failures = []

        def report(share: float) -> None:
            progress(round(100 * (len(results) + share)), 100 * len(tasks))

        with closing(self._outcomes([tasks[at] for at in missing], report)) as outcomes:
            for position, outcome in outcomes:
                task = tasks[missing[position]]
                if isinstance(outcome, Failure):
                    failures.append(f"{task.label}: {outcome.message}")
                    continue
                self._write(task, outcome)
                results[missing[position]] = outcome
                report(0.0)
        if failures:
            raise RunError(
                f"{len(failures)} of {len(tasks)} runs failed, first {failures[0]}. "
                f"The others are kept in {self._folder}"
            )
        return [results[at] for at in range(len(tasks))]

    def _outcomes(self, tasks: Sequence[Task], report: Report) -> Any:
        options = self._options
        if options.scheduler is None and (len(tasks) == 1 or options.workers == 1):
            return _in_turn(tasks, self._case, report)
        # A fresh copy, since a factorised network cannot be sent.
        return spread(_perform, tasks, replace(self._case), options.workers, options.scheduler)

    def _path(self, task: Task) -> Path:
        digest = hashlib.sha256((self._identity + repr(task)).encode()).hexdigest()
        return self._folder / f"{task.label}-{digest[:16]}.h5"

    def _read(self, task: Task) -> Arrays | None:
        """A damaged file only costs its run."""
        keys = RunResult._fields if isinstance(task, RunTask) else ("json",)
        with suppress(OSError, KeyError), h5py.File(self._path(task)) as file:
            return {key: file[key][()] for key in keys}
        return None

    def _write(self, task: Task, arrays: Arrays) -> None:
        self._folder.mkdir(exist_ok=True)
        with replacing(self._path(task)) as scratch, h5py.File(scratch, "w") as file:
            file.update(arrays)


def _in_turn(tasks: Sequence[Task], case: Case, report: Report) -> Iterator[tuple[int, Arrays]]:
    for position, task in enumerate(tasks):
        yield position, _perform(task, case, report)
