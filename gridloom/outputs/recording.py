"""Collects blocks, and passes them on to the file and the summary a chunk at a time."""

import time
from collections.abc import Mapping
from pathlib import Path
from types import TracebackType
from typing import Any, Self

import numpy as np

from gridloom.controllers.base import PlanRecord
from gridloom.outputs.summary import Ledger
from gridloom.outputs.writer import CHUNK_STEPS, ResultsWriter
from gridloom.scenario.loading import Scenario

_SAVE_EVERY_S = 5.0
# A save rewrites each array's last chunk, so it should bring many new ones.
_MOST_BUFFERED_STEPS = 8 * CHUNK_STEPS
_MOST_BUFFERED_PLAN_STEPS = 32 * CHUNK_STEPS


class Recording:
    """A context manager: however the run ends, every settled block is saved."""

    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._site = scenario.site
        self._lockstep = scenario.spec.exchange == "lockstep"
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
            join = np.array if self._lockstep else np.concatenate
            series = {name: join([block[name] for block in blocks]) for name in blocks[0]}
            series = self._in_order(series | self._derived(series))
            self._writer.append_steps(self._saved_steps, series)
            self._ledger.add_steps(series)
            self._saved_steps = self.steps
        self._writer.save(self._ledger.summary(finished))
        self._saved_at_s = time.monotonic()

    def _derived(self, series: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        span = slice(self._saved_steps, self.steps)
        derived = {
            "meter.import_price": self._site.tariff.import_price[span],
            "meter.export_price": self._site.tariff.export_price[span],
        }
        for load in self._site.loads:
            if f"{load.name}.unserved_kw" not in series:  # it cannot be shed, so it has no link
                derived[f"{load.name}.unserved_kw"] = np.zeros(self.steps - self._saved_steps)
        if self._site.network is not None:
            derived["grid.vm_min_pu"] = series["grid.vm_pu"].min(axis=1)
            derived["grid.vm_max_pu"] = series["grid.vm_pu"].max(axis=1)
            derived["grid.loading_max_pct"] = series["grid.loading_pct"].max(axis=1, initial=0.0)
        return derived

    def _in_order(self, series: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """mosaik delivers attributes in an order that changes from run to run."""
        owners = ["meter", *(device.name for device in self._site.devices), "grid"]
        rank = {owner: position for position, owner in enumerate(owners)}
        names = sorted(series, key=lambda name: (rank[name.rpartition(".")[0]], name))
        return {name: series[name] for name in names}
