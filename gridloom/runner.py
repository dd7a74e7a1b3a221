"""One run of a loaded scenario, into its output folder."""

from collections.abc import Callable
from pathlib import Path

from gridloom.controllers.factory import make_controller
from gridloom.errors import RunError
from gridloom.outputs.folder import claim
from gridloom.outputs.recording import Recording
from gridloom.outputs.results import Results, open_results
from gridloom.scenario.loading import Scenario
from gridloom.world import simulate

Progress = Callable[[int, int], None]
"""Is told how much is done, and how much there is in all."""


def execute(scenario: Scenario, folder: Path, progress: Progress | None = None) -> Results:
    site = scenario.site

    def on_progress(steps_done: int) -> None:
        if progress is not None:
            progress(steps_done, site.time.steps)

    controller = make_controller(scenario)
    errors = controller.forecaster.errors if controller.forecaster else None
    recording = None
    try:
        with claim(folder) as path, Recording(path, scenario, errors) as recording:
            simulate(site, controller, recording, scenario.spec.exchange == "lockstep", on_progress)
    except Exception as error:
        if recording is None and not isinstance(error, OSError):
            raise
        cause = error if isinstance(error, RunError | OSError) else repr(error)
        when = site.time.label(recording.steps if recording else 0)
        kept = f"\nThe steps before it are in {path}" if recording else ""
        raise RunError(f"the run stopped at {when}: {cause}{kept}") from error
    return open_results(folder)
