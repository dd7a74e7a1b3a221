"""Schedules back in the co-simulation: as a scenario file, and run to check their figures."""

import os
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.outputs.scenario_files import as_yaml
from gridloom.outputs.storage.folder import replacing
from gridloom.runner import execute
from gridloom.scenario.bundled import examples_folder
from gridloom.scenario.loading import Scenario, draft_scenario, load_scenario
from gridloom.scenario.paths import with_files_renamed
from gridloom.studies.pareto.case import ParetoCase

_NEGLIGIBLE_KWH = 1e-3


class ScheduleReplay(NamedTuple):
    objectives: Floats
    summary: dict[str, Any]
    series: dict[str, Floats]


def simulated(scenario: Scenario, case: ParetoCase) -> ScheduleReplay:
    with tempfile.TemporaryDirectory() as scratch:
        results = execute(scenario, Path(scratch))
        summary = dict(results.summary)
        series = {name: values.to_numpy(dtype=float) for name, values in results.series.items()}
    import_kwh = np.maximum(series["meter.p_kw"], 0.0) * case.site.time.step_h
    surcharge = float(import_kwh @ (case.flat_price - series["meter.import_price"]))
    summary["flat_price_cost"] = summary["total_cost"] + surcharge
    return ScheduleReplay(np.array([summary[name] for name in case.objectives]), summary, series)


def base_case(idle: Scenario, case: ParetoCase) -> ScheduleReplay:
    """An idle island may shed its load and cost nothing, which is no case to be measured by."""
    base = simulated(idle, case)
    if base.summary["unserved_kwh"] < _NEGLIGIBLE_KWH:
        return base
    ruled = simulated(load_scenario(idle, {"controller.type": "self_consumption"}), case)
    serves_more = ruled.summary["unserved_kwh"] < base.summary["unserved_kwh"] - _NEGLIGIBLE_KWH
    return ruled if serves_more else base


def write_schedule(scenario: Scenario, setpoints_kw: Mapping[str, list[float]], path: Path) -> None:
    """The whole scenario under a `schedule`, with the paths of its files valid from `path`."""

    def moved(name: str) -> str:
        if name.startswith("pvlib:") or name not in scenario.input_hashes:
            return name
        file = scenario.folder / name.replace("\\", "/")
        if scenario.folder == examples_folder():
            return str((file if file.exists() else Path(name)).resolve())
        if not Path(name).is_absolute():
            with suppress(ValueError):  # there is no relative path to another drive
                return Path(os.path.relpath(file.resolve(), path.resolve().parent)).as_posix()
        return str(file)

    data = with_files_renamed(draft_scenario(scenario).document.data, moved)
    data["controller"] = {"type": "schedule", "setpoints_kw": dict(setpoints_kw)}
    with replacing(path) as scratch:
        scratch.write_bytes(as_yaml(data))
