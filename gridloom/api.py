"""Running a scenario from Python."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gridloom.errors import InputError
from gridloom.outputs.contents import newest
from gridloom.outputs.results import Results, open_results
from gridloom.runner import Progress, execute, output_folder
from gridloom.scenario.choosing import with_controller
from gridloom.scenario.loading import (
    Scenario,
    ScenarioSource,
    build_scenario,
    draft_scenario,
    load_scenario,
)

if TYPE_CHECKING:
    from gridloom.hil.plant import Serving
    from gridloom.hil.session import Watcher


def run(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    controller: Any = None,
    resume: bool = False,
    progress: Progress | None = None,
    allow_writes: bool = False,
) -> Results:
    """Simulate a scenario, write `results.h5` in `output` and return the results.

    `scenario` and `overrides` are as for `load_scenario`. `output` defaults to `outputs/<name>`.
    `controller` replaces the scenario's: a type, a Python file, its keys, or your own object.
    With `resume`, an interrupted run in `output` goes on, and a finished one is left as it is.
    `progress` is called with the steps done and the steps in all. A scenario with `realtime` goes
    by the wall clock, and needs `allow_writes` to command a remote device. Raises `InputError`
    before anything is written, or `RunError` if the run cannot finish.
    """
    loaded = load(scenario, overrides, controller)
    folder = output_folder(output, loaded.name)
    if loaded.spec.realtime is None:
        return execute(loaded, folder, progress, resume)
    return run_live(loaded, folder, resume, allow_writes, progress=progress)


def replay(
    live: Results | str | os.PathLike[str],
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    progress: Progress | None = None,
) -> Results:
    """Repeat a run in real time from its recorded commands, at full speed and with no device.

    `live` is its results or its folder. `output` defaults to that folder's name with `-replay`.
    With `overrides`, the same commands go to a changed plant.
    """
    from gridloom.hil.replay import Replay

    results = live if isinstance(live, Results) else open_newest(Path(live))
    source = results.folder.resolve()
    beside = source.with_name(f"{source.name}-replay")
    folder = beside if output is None else output_folder(output, source.name)
    if folder.resolve() == source:
        raise InputError(f"{folder} holds the live run; choose another folder for its replay")
    run_mode = Replay(results, overrides)
    return execute(run_mode.scenario, folder, progress, run_mode=run_mode)


def open_newest(path: Path) -> Results:
    """A live run is often stopped, and then stands beside an older, finished one."""
    return open_results(newest(path, ()) if path.is_dir() else path)


def load(
    scenario: ScenarioSource | Scenario, overrides: Mapping[str, Any] | None, controller: Any
) -> Scenario:
    if controller is None:
        return load_scenario(scenario, overrides)
    return build_scenario(with_controller(draft_scenario(scenario), controller, overrides))


def load_paced(
    scenario: ScenarioSource, overrides: Mapping[str, Any], controller: Any, speed: float | None
) -> Scenario:
    """With the key `realtime`, whether or not it states one."""
    if speed is not None:
        overrides = {**overrides, "realtime.speed": speed}
    elif "realtime" not in draft_scenario(scenario, overrides).document.data:
        overrides = {**overrides, "realtime": {}}
    return load(scenario, overrides, controller)


def run_live(
    scenario: Scenario,
    folder: Path,
    resume: bool = False,
    allow_writes: bool = False,
    serving: "Serving | None" = None,
    watcher: "Watcher | None" = None,
    progress: Progress | None = None,
) -> Results:
    from gridloom.hil.session import Session

    session = Session(scenario, serving, allow_writes, watcher)
    with session.clock.stopped_by_signals():
        return execute(scenario, folder, progress, resume, session)
