"""What the pages read from a run's file, a piece at a time so that a long run fits in memory."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Floats, Ints
from gridloom.core.timegrid import TimeGrid
from gridloom.devices import kinds_of
from gridloom.devices.base import Role
from gridloom.network.topology import read_topology
from gridloom.outputs.results import Results
from gridloom.outputs.storage import layout

_ROWS_AT_ONCE = 4096
_PLAN_ROWS_AT_ONCE = 1 << 20


class Extremes(NamedTuple):
    """For each bus or branch. One that never had a value has NaN."""

    low: Floats
    low_step: Ints
    high: Floats
    high_step: Ints


class StoredRun(Results):
    @cached_property
    def time(self) -> TimeGrid:
        with self._open() as file:
            start_s, step_s = int(file["time"][0]), int(file.attrs["step_s"])
        return TimeGrid(start_s, step_s, self.summary["steps"], self._timezone)

    @cached_property
    def topology(self) -> dict[str, Any] | None:
        with self._open() as file:
            return read_topology(file)

    def names(self, *sections: str) -> list[str]:
        """The devices in these sections of the scenario."""
        return [name for section in sections for name in self.scenario.get(section, ())]

    def of_role(self, *roles: Role) -> list[str]:
        return self.names(*(section for kind in kinds_of(*roles) for section in kind.sections))

    def when(self, step: int) -> str:
        return self.time.label(int(step))[:16]

    def column(self, name: str) -> Floats:
        owner, _, quantity = name.rpartition(".")
        return self.total([owner], quantity)

    def total(self, owners: Iterable[str], quantity: str) -> Floats:
        """The sum over those of `owners` that have the quantity."""
        total = np.zeros(self.time.steps)
        with self._open() as file:
            for owner in owners:
                if (key := layout.dataset_name(f"{owner}.{quantity}")) in file["series"]:
                    total += file["series"][key][: len(total)]
        return total

    def limit_kw(self, key: str) -> Floats | None:
        """The connection's `import_limit_kw` or `export_limit_kw` in each step, if it has one."""
        with self._open() as file:
            if f"connection/{key}" in file:
                return file["connection"][key][: self.time.steps]
        limit_kw = self.scenario["connection"].get(key)
        return None if limit_kw is None else np.full(self.time.steps, float(limit_kw))

    def last_of_modules(self, battery: str, quantity: str) -> Floats:
        with self._open() as file:
            dataset = file["modules"][layout.dataset_name(f"{battery}.module_{quantity}")]
            return dataset[self.time.steps - 1]

    def max_of_modules(self, battery: str, quantity: str) -> Floats:
        with self._open() as file:
            dataset = file["modules"][layout.dataset_name(f"{battery}.module_{quantity}")]
            firsts = range(0, self.time.steps, _ROWS_AT_ONCE)
            pieces = [dataset[first : first + _ROWS_AT_ONCE].max(axis=1) for first in firsts]
        return np.concatenate(pieces, dtype=float)[: self.time.steps]

    def plans_have(self, name: str) -> bool:
        with self._open() as file:
            return layout.dataset_name(name) in file["plans"]["series"]

    def planned(self, name: str) -> Floats:
        """For each step, what the latest plan held for it."""
        steps, values = np.arange(self.time.steps), np.full(self.time.steps, np.nan)
        with self._open() as file:
            plans = file["plans"]
            starts, first_rows = plans["start_step"][:], plans["first_row"][:]
            latest = np.searchsorted(starts, steps, side="right") - 1
            lead = steps - starts[latest]
            covered = np.flatnonzero((latest >= 0) & (lead < plans["steps"][:][latest]))
            rows = (first_rows[latest] + lead)[covered]
            dataset = plans["series"][layout.dataset_name(name)]
            for first in range(0, len(dataset), _PLAN_ROWS_AT_ONCE):
                piece = dataset[first : first + _PLAN_ROWS_AT_ONCE]
                within = slice(*np.searchsorted(rows, [first, first + len(piece)]))
                values[covered[within]] = piece[rows[within] - first]
        return values

    def extremes(self, name: str) -> Extremes:
        """Of `vm_pu` or `loading_pct`, each with the first step that reached it."""
        with self._open() as file:
            dataset = file["grid"][name]
            best = np.full((2, dataset.shape[1]), -np.inf)
            steps = np.zeros(best.shape, dtype=np.int64)
            for first in range(0, self.time.steps, _ROWS_AT_ONCE):
                piece = dataset[first : min(first + _ROWS_AT_ONCE, self.time.steps)]
                for row, sign in enumerate((-1, 1)):
                    signed = np.where(np.isnan(piece), -np.inf, sign * piece)
                    highest = signed.max(axis=0)
                    steps[row] = np.where(highest > best[row], first + signed.argmax(0), steps[row])
                    best[row] = np.maximum(highest, best[row])
        best[np.isinf(best)] = np.nan
        return Extremes(-best[0], steps[0], best[1], steps[1])
