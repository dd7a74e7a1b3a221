"""Running a scenario from Python."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from gridloom.controllers.factory import make_controller
from gridloom.errors import RunError
from gridloom.outputs.folder import claim
from gridloom.outputs.recording import Recording
from gridloom.outputs.results import Results, open_results
from gridloom.scenario.loading import Scenario, ScenarioSource, load_scenario
from gridloom.world import simulate


def run(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Callable[[int, int], None] | None = None,
) -> Results:
    """Simulate a scenario, write `results.h5` in `output` and return the results.

    `scenario` and `overrides` are as for `load_scenario`. `output` defaults to `outputs/<name>`.
    `progress` is called with the steps done and the steps in all. Raises `InputError` before
    anything is written, or `RunError` if the run cannot finish.
    """
    loaded = load_scenario(scenario, overrides)
    site = loaded.site
    folder = Path("outputs", loaded.name) if output is None else Path(output)

    def on_progress(steps_done: int) -> None:
        if progress is not None:
            progress(steps_done, site.time.steps)

    recording = None
    try:
        with claim(folder) as path, Recording(path, loaded) as recording:
            lockstep = loaded.spec.exchange == "lockstep"
            simulate(site, make_controller(loaded), recording, lockstep, on_progress)
    except Exception as error:
        if recording is None and not isinstance(error, OSError):
            raise
        cause = error if isinstance(error, RunError | OSError) else repr(error)
        when = site.time.label(recording.steps if recording else 0)
        kept = f". The steps before it are in {path}" if recording else ""
        raise RunError(f"the run stopped at {when}: {cause}{kept}") from error
    return open_results(folder)
