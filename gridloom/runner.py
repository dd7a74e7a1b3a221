"""One run of a loaded scenario, into its output folder."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, NoReturn

import numpy as np

from gridloom.control.factory import make_controller
from gridloom.control.forecasts.base import ForecastErrors
from gridloom.control.memory import restore_memory
from gridloom.errors import RESUMABLE, GridloomError, InputError, RunError
from gridloom.hil.clock import StopRequest
from gridloom.outputs.results import Results
from gridloom.outputs.storage import layout
from gridloom.outputs.storage.folder import locked
from gridloom.outputs.storage.head import refuse_changes
from gridloom.outputs.storage.journal import Journal
from gridloom.outputs.storage.recording import Recording
from gridloom.scenario.loading import Scenario
from gridloom.simulators.world import RunMode, simulate

Progress = Callable[[int, int], None]
"""Is told how much is done, and how much there is in all."""


def output_folder(output: str | os.PathLike[str] | None, name: str, command: str = "") -> Path:
    """By default `outputs/<name>`, with the command added for all but `run`."""
    if output is None:
        return Path("outputs", f"{name}-{command}" if command else name)
    if not isinstance(output, str | os.PathLike):
        hint = "; pass changed keys as overrides=" if isinstance(output, Mapping) else ""
        raise InputError(f"output must be a folder's path, not a {type(output).__name__}{hint}")
    if (folder := Path(output)).suffix == ".h5" and not folder.is_dir():
        raise InputError(f"{folder}: the output is a folder, in which {layout.FINISHED_FILE} goes")
    return folder


def execute(
    scenario: Scenario,
    folder: Path,
    progress: Progress | None = None,
    resume: bool = False,
    run_mode: RunMode | None = None,
) -> Results:
    """Without a `run_mode` it ignores `realtime` and `remote`, so no study can reach a device."""
    lockstep = scenario.spec.exchange == "lockstep"
    how = run_mode or RunMode(scenario, make_controller(scenario), lockstep)
    site, finished = how.scenario.site, folder / layout.FINISHED_FILE

    def on_progress(steps_done: int) -> None:
        if progress is not None:
            progress(steps_done, site.time.steps)
        how.after(steps_done)

    controller = how.controller
    errors = controller.forecaster.errors if controller.forecaster else ForecastErrors()
    with locked(folder), ExitStack() as running:
        recording, state = Recording(folder, how.scenario, errors), None
        interrupted = resume and Journal(folder).checkpoint_path.exists()
        if interrupted:
            state = _take_up(scenario, folder, how, recording)
        elif resume and finished.exists():
            results = Results(finished)
            refuse_changes(finished, scenario, folder)
            return results
        try:
            sink = how.open(running, recording)
        except StopRequest:
            raise KeyboardInterrupt from None
        try:
            with running:
                if not interrupted:
                    recording.begin()
                hooks = how.substitutes(), how.sites
                simulate(site, controller, sink, how.lockstep, on_progress, state, *hooks)
            return Results(recording.assemble(finished=True))
        except BaseException as caught:
            if isinstance(caught, StopRequest) and how.ends_on_request:
                return Results(recording.assemble(finished=False, as_result=recording.steps > 0))
            _fail(caught, recording, folder, site.time.label(recording.steps))


def _take_up(
    scenario: Scenario, folder: Path, run_mode: RunMode, recording: Recording
) -> dict[str, Any] | None:
    journal, controller = Journal(folder), run_mode.controller
    checkpoint = journal.checkpoint()
    refuse_changes(journal.head_path, scenario, folder)
    if checkpoint.state is not None:
        restore_memory(controller, checkpoint.state["memory"])
    series: Mapping[str, np.ndarray] = {}
    for series in recording.take_up(checkpoint):
        if controller.history is not None:
            controller.history.add(series)
    if checkpoint.state is not None:
        run_mode.take_up(checkpoint.state, series)
    return checkpoint.state


def _fail(caught: BaseException, recording: Recording, folder: Path, when: str) -> NoReturn:
    """Keep the steps so far, and raise an error that says when and why the run stopped."""
    error = KeyboardInterrupt() if isinstance(caught, StopRequest) else caught
    kept = _keep(recording, folder)
    mendable = isinstance(error, OSError | KeyboardInterrupt) and recording.resumable
    if mendable and Journal(folder).checkpoint_path.exists():
        error.add_note(RESUMABLE)
    if not isinstance(error, Exception):
        raise error from None
    cause = error if isinstance(error, GridloomError | OSError) else repr(error)
    raise RunError(f"the run stopped at {when}: {cause}{kept}") from error


def _keep(recording: Recording, folder: Path) -> str:
    """Save what ran, and say where it is."""
    with suppress(OSError, InputError):
        return f"\nThe steps before it are in {recording.assemble(finished=False)}"
    path = Journal(folder).checkpoint_path
    return f"\nThe steps that were saved open from {path}" if path.exists() else ""
