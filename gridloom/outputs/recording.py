"""Collects blocks, and passes them on to the file and the summary a chunk at a time."""

import time
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from gridloom.controllers.base import PlanRecord
from gridloom.forecasts.errors import ForecastErrors
from gridloom.outputs.series import completed, in_order
from gridloom.outputs.summary import Ledger
from gridloom.outputs.writer import CHUNK_STEPS, ResultsWriter
from gridloom.scenario.loading import Scenario

_SAVE_EVERY_S = 5.0
# A save rewrites each array's last chunk, so it should bring many new ones.
_MOST_BUFFERED_STEPS = 8 * CHUNK_STEPS
_MOST_BUFFERED_PLAN_STEPS = 32 * CHUNK_STEPS


class Recording:
    """A context manager: however the run ends, every settled block is saved."""

    def __init__(self, path: Path, scenario: Scenario, errors: ForecastErrors | None) -> None:
        self._site = scenario.site
        self._errors = errors
        self._writer = ResultsWriter(path, scenario)
        self._ledger = Ledger(scenario)
        self._blocks: list[Mapping[str, Any]] = []
        self._plans: list[PlanRecord] = []
        self._plan_steps = 0
        self._saved_steps = 0
        self.steps = 0
        self._save()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        try:
            if self._errors is not None:
                self._writer.write_forecast_errors(self._errors.sums)
            self._save(finished=error is None)
        finally:
            self._writer.close()

    def add(self, steps: int, series: Mapping[str, Any], plan: PlanRecord | None) -> None:
        self._blocks.append(series)
        self.steps += steps
        if plan is not None:
            self._plans.append(plan)
            self._plan_steps += plan.steps
        if (
            self.steps - self._saved_steps >= _MOST_BUFFERED_STEPS
            or self._plan_steps >= _MOST_BUFFERED_PLAN_STEPS
            or time.monotonic() - self._saved_at_s > _SAVE_EVERY_S
        ):
            self._save()

    def _save(self, finished: bool = False) -> None:
        blocks, plans = self._blocks, self._plans
        self._blocks, self._plans, self._plan_steps = [], [], 0
        if plans:
            self._writer.append_plans(plans)
            self._ledger.add_plans(plans)
        if blocks:
            series = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
            span = slice(self._saved_steps, self.steps)
            series = in_order(self._site, completed(self._site, span, series))
            self._writer.append_steps(self._saved_steps, series)
            self._ledger.add_steps(series)
            self._saved_steps = self.steps
        self._writer.save(self._ledger.summary(finished))
        self._saved_at_s = time.monotonic()
