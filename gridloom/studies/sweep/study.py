"""One run for every combination of some keys' values."""

import json
import math
import os
import sys
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from gridloom.errors import InputError
from gridloom.outputs.export import write_table
from gridloom.outputs.results import open_results
from gridloom.outputs.storage.layout import FINISHED_FILE
from gridloom.runner import Progress, output_folder
from gridloom.scenario.document import plain
from gridloom.scenario.loading import Draft, Scenario, ScenarioSource, draft_scenario
from gridloom.studies.batch import MAYBE_STALE, Batch
from gridloom.studies.cluster import Failure
from gridloom.studies.outcome import Study, save_outcome, working_in
from gridloom.studies.shipping import Packer, run_shipped
from gridloom.studies.sweep import survival
from gridloom.studies.sweep.groups import grouped, sweep_warnings
from gridloom.studies.sweep.times import is_time_range, spelt_out

MAX_RUNS = 100_000


def sweep(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]] | None = None,
    seeds: int | None = None,
    again: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run a scenario for every combination of some keys' values.

    Parameters
    ----------
    scenario : str, path, mapping or Scenario
        A scenario file, the name of a bundled example, or the scenario's keys.
    output : str or path, optional
        The output folder. Default: `outputs/<name>-sweep`.
    overrides : mapping, optional
        Changed keys by their dotted names, such as `{"time.days": 7}`.
    vary : mapping, optional
        The values of each dotted key. A range of times is written as
        `"2024-01-01..2024-01-07 18:00/6h"`, and includes both ends.
    seeds : int, optional
        Run each combination with this many seeds, counting up from the scenario's.
    again : bool, default False
        Also repeat the finished runs that `output` already holds.
    workers : int, optional
        The number of local processes, on Dask unless it is 1. Default: one for each core.
    scheduler : str, optional
        The address of a running Dask scheduler, in place of `workers`.
    progress : callable, optional
        Is called with the work done and the work in all, as two integers.

    Returns
    -------
    Study
        Its `table` has a row for each run. A run that fails raises nothing: it has an `error` in
        place of its `summary`.

    Raises
    ------
    InputError
        If nothing is varied, or no combination is a valid scenario.
    RunError
        If the Dask scheduler is lost, or a result cannot be written.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.sweep("quickstart", vary={"time.days": [1, 2]}, workers=1)
    >>> study.table["time.days"].tolist()
    [1, 2]
    """
    draft = draft_scenario(scenario, overrides)
    vary = _with_seeds(vary or {}, seeds, draft)
    cases, batch = _cases(vary), Batch(again, workers, scheduler)
    packer = Packer()
    runs: list[dict[str, Any]] = []
    drafts = {}
    refusals: list[str] = []
    for case in cases:
        runs.append({"overrides": case, "summary": None, "error": None, "folder": None})
        try:
            changed = draft.changed(case)
            runs[-1]["folder"] = place = f"runs/{packer.pack(changed)}"
            drafts[place] = changed
        except InputError as error:
            runs[-1]["error"] = str(error)
            refusals += error.problems
    if not drafts:
        raise InputError(*dict.fromkeys(refusals))

    folder = output_folder(output, draft.name, "sweep")
    with working_in(folder):
        tasks = {folder / place / FINISHED_FILE: changed for place, changed in drafts.items()}
        outcomes = batch.finish(run_shipped, tasks, packer.files, _summary_in, progress)
        for run in (run for run in runs if run["folder"]):
            outcome = outcomes[folder / run["folder"] / FINISHED_FILE]
            run |= (
                {"error": outcome.message} if isinstance(outcome, Failure) else {"summary": outcome}
            )

        first = next((run["summary"] for run in runs if run["summary"]), draft.document.data)
        groups = grouped(runs)
        content = {
            "scenario": draft.name,
            "description": str(first.get("description", "")),
            "currency": str(first.get("currency", "EUR")),
            "keys": list(vary),
            "runs": runs,
            "reused": batch.reused,
            "groups": groups,
            "survival": survival.curves(runs, list(vary)),
            "warnings": sweep_warnings(runs, groups)
            + [MAYBE_STALE] * (batch.reused > 0 and packer.has_code),
        }
        study = save_outcome(folder / "sweep.json", content)
        write_table(study.table, folder / "sweep.csv")
    return study


def _with_seeds(
    vary: Mapping[str, Iterable[Any]], seeds: int | None, draft: Draft
) -> Mapping[str, Iterable[Any]]:
    if seeds is None:
        return vary
    if "seed" in vary:
        raise InputError("seed: it is varied twice")
    if not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"seeds must be a whole number from 1, not {seeds}")
    if not isinstance(first := draft.document.data.get("seed") or 0, int):
        raise InputError(draft.document.message(("seed",), "must be a whole number"))
    return {**vary, "seed": range(first, first + min(seeds, sys.maxsize))}


def _cases(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not vary:
        raise InputError("a sweep needs a key to vary, such as --vary time.days=1,2,3, or --seeds")
    choices = {}
    for key, given in vary.items():
        values = [given] if is_time_range(given) else given
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: its values must be a list, not {values!r}")
        if isinstance(values, range) and len(values) > MAX_RUNS:
            raise InputError(f"{key}: {len(values):,} values exceed the limit of {MAX_RUNS:,} runs")
        choices[key] = plain(spelt_out(key, values, MAX_RUNS))
        try:
            distinct = {json.dumps(value, allow_nan=False) for value in choices[key]}
        except (TypeError, ValueError):
            raise InputError(
                f"{key}: its values must be ones that a scenario file can hold"
            ) from None
        if not distinct or len(distinct) < len(choices[key]):
            raise InputError(
                f"{key}: " + ("a value is repeated" if distinct else "it has no values")
            )
    if (count := math.prod(map(len, choices.values()))) > MAX_RUNS:
        raise InputError(f"{count:,} combinations exceed the limit of {MAX_RUNS:,} runs")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _summary_in(path: Path) -> dict[str, Any]:
    return open_results(path).summary
