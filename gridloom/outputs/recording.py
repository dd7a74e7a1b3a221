"""Collects blocks, saves them with a checkpoint every few seconds, and assembles the results."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.controllers.base import PlanRecord
from gridloom.controllers.memory import memory_fault
from gridloom.forecasts.errors import ForecastErrors
from gridloom.outputs import layout
from gridloom.outputs.folder import replacing
from gridloom.outputs.head import head_bytes
from gridloom.outputs.journal import Checkpoint, Journal, Part
from gridloom.outputs.series import completed, in_order
from gridloom.outputs.summary import Ledger
from gridloom.outputs.writer import ResultsWriter, batched, on_disk
from gridloom.scenario.loading import Scenario

SAVE_EVERY_S = 2.0
MOST_TIME_SAVING = 0.05  # a slow disk or a large state makes saves rarer
_MOST_BUFFERED_STEPS = 8192
_MOST_BUFFERED_PLAN_STEPS = 32768


class Recording:
    def __init__(self, folder: Path, scenario: Scenario, errors: ForecastErrors) -> None:
        self._folder = folder
        self._scenario = scenario
        self._errors = errors
        self._journal = Journal(folder)
        self._ledger = Ledger(scenario)
        self._parts = self._saved_steps = 0
        self._unsaved: list[tuple[Mapping[str, np.ndarray], PlanRecord | None]] = []
        self._plan_steps = 0
        self._due_at_s = time.monotonic() + SAVE_EVERY_S
        self.steps = 0
        self.resumable = True

    def begin(self) -> None:
        (self._folder / layout.UNFINISHED_FILE).unlink(missing_ok=True)
        self._journal.begin(head_bytes(self._scenario))
        self._journal.commit(None, Checkpoint(0, self._ledger.summary(False), {}, None))

    def take_up(self, checkpoint: Checkpoint) -> Iterator[Mapping[str, np.ndarray]]:
        """Go on from a checkpoint. Yields the series before it, which must all be taken."""
        for part in self._journal.parts(checkpoint.parts):
            self._ledger.add(part)
            yield part.series
        self._parts, self._errors.sums = checkpoint.parts, checkpoint.forecast_errors
        self.steps = self._saved_steps = checkpoint.summary["steps"]
        (self._folder / layout.UNFINISHED_FILE).unlink(missing_ok=True)

    def add(
        self,
        steps: int,
        series: Mapping[str, np.ndarray],
        plan: PlanRecord | None,
        state: Callable[[], dict[str, Any]],
    ) -> None:
        self._unsaved.append((series, plan))
        self.steps += steps
        self._plan_steps += plan.steps if plan else 0
        if self.steps < self._scenario.site.time.steps and (
            self.steps - self._saved_steps >= _MOST_BUFFERED_STEPS
            or self._plan_steps >= _MOST_BUFFERED_PLAN_STEPS
            or time.monotonic() >= self._due_at_s
        ):
            self._save(state)

    def assemble(self, finished: bool) -> Path:
        """Write all steps so far as one file. An unfinished run keeps its checkpoint."""
        path = self._folder / (layout.FINISHED_FILE if finished else layout.UNFINISHED_FILE)
        parts = chain(self._journal.parts(self._parts), [self._unsaved_part()])
        ledger, head = Ledger(self._scenario), self._journal.head_path.read_bytes()
        with (
            replacing(path) as scratch,
            on_disk(scratch) as stream,
            ResultsWriter(stream, head) as writer,
        ):
            for part in batched(parts):
                writer.append(part)
                ledger.add(part)
            writer.finish(ledger.summary(finished), self._errors.sums)
        if finished:
            self._journal.remove()
        return path

    def _save(self, state: Callable[[], dict[str, Any]]) -> None:
        started_s, part = time.monotonic(), self._unsaved_part()
        self._ledger.add(part)
        summary = self._ledger.summary(finished=False)
        saved = state()
        if (fault := memory_fault(saved["memory"])) and self.resumable:
            logging.getLogger("gridloom").warning("Warning: this run cannot be resumed: %s", fault)
        self.resumable = not fault
        self._journal.commit(part, Checkpoint(self._parts + 1, summary, self._errors.sums, saved))
        # In one statement, so that Ctrl-C finds each step either saved or not.
        self._parts, self._saved_steps, self._unsaved = self._parts + 1, self.steps, []
        self._plan_steps, now_s = 0, time.monotonic()
        self._due_at_s = now_s + max(SAVE_EVERY_S, (now_s - started_s) / MOST_TIME_SAVING)

    def _unsaved_part(self) -> Part:
        site, plans = self._scenario.site, [plan for _, plan in self._unsaved if plan is not None]
        if series := layout.joined([series for series, _ in self._unsaved]):
            span = slice(self._saved_steps, self._saved_steps + layout.rows_of(series))
            series = in_order(site, completed(site, span, series))
            series |= {
                name: series[name].astype(np.float32)
                for name in series
                if name in layout.GRID_ARRAYS
            }
        return Part(series, _columns(plans), layout.joined([plan.series for plan in plans]))


def _columns(plans: Sequence[PlanRecord]) -> dict[str, np.ndarray]:
    rows = [{"start_step": plan.start, "steps": plan.steps, **plan.facts} for plan in plans]
    return {
        name: np.array([str(row[name]).encode("ascii", "replace") for row in rows], "S200")
        if isinstance(first, str)
        else np.array([row[name] for row in rows])
        for name, first in (rows[0] if rows else {}).items()
    }
