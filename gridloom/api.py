"""Running a scenario from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gridloom.outputs.results import Results
from gridloom.runner import Progress, execute
from gridloom.scenario.choosing import with_controller
from gridloom.scenario.loading import (
    Scenario,
    ScenarioSource,
    build_scenario,
    draft_scenario,
    load_scenario,
)


def run(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    controller: Any = None,
    resume: bool = False,
    progress: Progress | None = None,
) -> Results:
    """Simulate a scenario, write `results.h5` in `output` and return the results.

    `scenario` and `overrides` are as for `load_scenario`. `output` defaults to `outputs/<name>`.
    `controller` replaces the scenario's: a type, a Python file, its keys, or your own object.
    With `resume`, an interrupted run in `output` goes on, and a finished one is left as it is.
    `progress` is called with the steps done and the steps in all. Raises `InputError` before
    anything is written, or `RunError` if the run cannot finish.
    """
    if controller is None:
        loaded = load_scenario(scenario, overrides)
    else:
        loaded = build_scenario(with_controller(draft_scenario(scenario), controller, overrides))
    return execute(
        loaded, Path("outputs", loaded.name) if output is None else Path(output), progress, resume
    )
