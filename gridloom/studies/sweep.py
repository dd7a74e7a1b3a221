"""One run for every combination of some keys' values."""

import json
import math
import os
from collections.abc import Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from gridloom.errors import InputError
from gridloom.outputs.export import write_table
from gridloom.outputs.folder import replacing
from gridloom.outputs.layout import FINISHED_FILE
from gridloom.outputs.results import open_results
from gridloom.runner import Progress, output_folder
from gridloom.scenario.document import plain
from gridloom.scenario.loading import Scenario, ScenarioSource, draft_scenario
from gridloom.studies import sweep_table
from gridloom.studies.cluster import Failure, spread
from gridloom.studies.folder import working_in
from gridloom.studies.outcome import Study, save_outcome
from gridloom.studies.shipping import Packer, run_shipped

MOST_RUNS = 100_000
_MAYBE_STALE = (
    "Earlier runs were reused. If a file that your own class opens has changed since, use --again."
)


def sweep(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    vary: Mapping[str, Iterable[Any]],
    again: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Run every combination of the values in `vary`, which are by dotted key.

    `output` defaults to `outputs/<name>-sweep`, and runs that it already holds are not repeated,
    unless `again`. A run that fails has an `error` in place of its `summary`.
    `progress` counts runs.
    """
    draft = draft_scenario(scenario, overrides)
    cases = _cases(vary)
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
        summaries = {place: None if again else _finished(folder / place) for place in drafts}
        waiting = [place for place, summary in summaries.items() if summary is None]
        reused, errors = len(drafts) - len(waiting), {}
        tasks = [drafts[place] for place in waiting]
        outcomes = spread(run_shipped, tasks, packer.files, workers, scheduler)
        for done, (position, outcome) in enumerate(outcomes, reused + 1):
            place = waiting[position]
            if isinstance(outcome, Failure):
                errors[place] = outcome.message
            else:
                (folder / place).mkdir(parents=True, exist_ok=True)
                with replacing(folder / place / FINISHED_FILE) as scratch:
                    scratch.write_bytes(outcome)
                summaries[place] = open_results(folder / place).summary
            if progress is not None:
                progress(done, len(drafts))
        for run in runs:
            if (place := run["folder"]) is not None:
                run |= {"summary": summaries[place], "error": errors.get(place)}

        first = next((run["summary"] for run in runs if run["summary"]), draft.document.data)
        groups = sweep_table.groups(runs)
        content = {
            "scenario": draft.name,
            "description": str(first.get("description", "")),
            "currency": str(first.get("currency", "EUR")),
            "keys": list(vary),
            "runs": runs,
            "reused": reused,
            "groups": groups,
            "warnings": sweep_table.warnings(runs, groups)
            + [_MAYBE_STALE] * (reused > 0 and packer.has_code),
        }
        summary = save_outcome(folder / "sweep.json", content)
        table = sweep_table.tidy(runs)
        write_table(table, folder / "sweep.csv")
    return Study(summary, table, folder.absolute())


def _cases(vary: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    if not vary:
        raise InputError("a sweep needs a key to vary, such as --vary time.days=1,2,3, or --seeds")
    choices = {}
    for key, values in vary.items():
        if isinstance(values, str | Mapping) or not isinstance(values, Iterable):
            raise InputError(f"{key}: its values must be a list, not {values!r}")
        if isinstance(values, range) and len(values) > MOST_RUNS:
            raise InputError(
                f"{key}: {len(values):,} values exceed the limit of {MOST_RUNS:,} runs"
            )
        choices[key] = plain(list(values))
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
    if (count := math.prod(map(len, choices.values()))) > MOST_RUNS:
        raise InputError(f"{count:,} combinations exceed the limit of {MOST_RUNS:,} runs")
    return [dict(zip(choices, values, strict=True)) for values in product(*choices.values())]


def _finished(folder: Path) -> dict[str, Any] | None:
    try:
        return open_results(folder / FINISHED_FILE).summary
    except InputError:
        return None
