"""Writes `results.h5`: plain, chunked HDF5 that grows as the run proceeds."""

import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gridloom.controllers.base import PlanRecord
from gridloom.models.arrays import Floats
from gridloom.outputs import layout
from gridloom.outputs.topology import write_topology
from gridloom.scenario.loading import Scenario

CHUNK_STEPS = 1024
_CHUNK_COLUMNS = 32
_LIBRARIES = (
    *("gridloom", "mosaik", "pandapower", "pyomo", "highspy"),
    *("pvlib", "numpy", "scipy", "pandas", "h5py"),
)


class ResultsWriter:
    def __init__(self, path: Path, scenario: Scenario) -> None:
        self._scenario = scenario
        self._plan_rows = 0
        self._datasets: dict[tuple[str, str], h5py.Dataset] = {}
        # Without a chunk cache, memory does not grow with the file. The folder has its own lock.
        self._file = file = h5py.File(path, "w", locking=False, rdcc_nbytes=0)
        file.attrs.update(
            format=layout.FORMAT,
            format_version=layout.FORMAT_VERSION,
            finished=0,
            steps=0,
            step_s=scenario.site.time.step_s,
            timezone=scenario.site.time.timezone,
            seed=scenario.spec.seed,
        )
        versions = {name: metadata.version(name) for name in _LIBRARIES}
        file["scenario"] = scenario.spec.model_dump_json(exclude_none=True)
        file["input_hashes"] = json.dumps(dict(scenario.input_hashes))
        file["versions"] = json.dumps({"python": platform.python_version(), **versions})
        file.create_dataset("summary", (), dtype=h5py.string_dtype())
        self._append(file, "time", np.empty(0, dtype=np.int64))
        file["time"].attrs["unit"] = "s since 1970-01-01 00:00 UTC"
        file.create_group("series", track_order=True)
        file.create_group("plans").create_group("series", track_order=True)
        write_topology(file, scenario.site)

    def append_steps(self, start: int, series: Mapping[str, np.ndarray]) -> None:
        time = self._scenario.site.time
        stop = start + len(series["meter.p_kw"])
        self._append(self._file, "time", time.start_s + time.step_s * np.arange(start, stop))
        for name, values in series.items():
            if name in layout.GRID_ARRAYS:
                self._append(
                    self._file["grid"], name.removeprefix("grid."), values.astype(np.float32)
                )
            else:
                self._append(self._file["series"], name, values)
        self._file.attrs.modify("steps", stop)

    def append_plans(self, plans: Sequence[PlanRecord]) -> None:
        group = self._file["plans"]
        steps = np.array([plan.steps for plan in plans])
        columns = {
            "start_step": np.array([plan.start for plan in plans]),
            "steps": steps,
            "first_row": self._plan_rows + np.cumsum(steps) - steps,
        }
        for name, first in plans[0].facts.items():
            facts = [plan.facts[name] for plan in plans]
            if isinstance(first, str):
                columns[name] = np.array(
                    [str(text).encode("ascii", "replace") for text in facts], "S200"
                )
            else:
                columns[name] = np.array(facts)
        for name in plans[0].series:
            self._append(
                group["series"], name, np.concatenate([plan.series[name] for plan in plans])
            )
        for name, values in columns.items():
            self._append(group, name, values)
        self._plan_rows += int(steps.sum())

    def write_forecast_errors(self, sums: Mapping[str, Floats]) -> None:
        parent = self._file.create_group("forecast_errors", track_order=True)
        for series, (count, error, absolute, squared) in sums.items():
            group = parent.create_group(layout.dataset_name(series))
            group["count"] = count.astype(np.int64)
            scores = {
                "bias": error / count,
                "mae": absolute / count,
                "rmse": (squared / count) ** 0.5,
            }
            for name, values in scores.items():
                group[name] = values
                group[name].attrs["unit"] = layout.unit_of(series, self._scenario.spec.currency)

    def save(self, summary: Mapping[str, Any]) -> None:
        self._file["summary"][()] = json.dumps(summary, allow_nan=False)
        self._file.attrs.modify("finished", int(summary["finished"]))
        self._file.flush()

    def close(self) -> None:
        self._file.close()

    def _append(self, group: h5py.Group, name: str, values: np.ndarray) -> None:
        if values.dtype == bool:  # h5py would write an enumeration, which other readers dislike
            values = values.astype(np.uint8)
        dataset = self._datasets.get((group.name, name))
        if dataset is None:
            width = values.shape[1:]
            rows = min(CHUNK_STEPS, self._scenario.site.time.steps)
            dataset = self._datasets[group.name, name] = group.create_dataset(
                layout.dataset_name(name),
                shape=(0, *width),
                maxshape=(None,) * values.ndim,
                dtype=values.dtype,
                chunks=(rows, *(min(max(columns, 1), _CHUNK_COLUMNS) for columns in width)),
                compression="gzip",
                compression_opts=1,
                shuffle=True,
            )
            dataset.attrs["unit"] = layout.unit_of(name, self._scenario.spec.currency)
        stored = len(dataset)
        dataset.resize(stored + len(values), axis=0)
        if values.size:
            dataset[stored:] = values
