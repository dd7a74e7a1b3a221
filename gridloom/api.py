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
    """Simulate a scenario, write `results.h5` and return the results.

    Parameters
    ----------
    scenario : path, str, dict or Scenario
        A scenario file, the name of a bundled example, a dict with a file's keys, or the result
        of `load_scenario`.
    output : path, optional
        The folder for the results. The default is `outputs/<name>`.
    overrides : dict, optional
        New values for dotted keys, such as `{"batteries.bess.capacity_kwh": 200}`.
    controller : str, path, dict or object, optional
        Replaces the scenario's controller. It is a type such as `"self_consumption"`, a Python
        file, a dict of a controller's keys, or your own object with `decide` or `extend`.
    resume : bool, default False
        Continue an interrupted run in `output`. A finished one is returned as it is.
    progress : callable, optional
        Called with the number of steps done and the number of all steps.
    allow_writes : bool, default False
        Allow commands to a remote battery. A scenario with `realtime` follows the wall clock.

    Returns
    -------
    Results
        The summary and the series of the run.

    Raises
    ------
    InputError
        If the scenario or one of its files is faulty. Nothing has been written then.
    RunError
        If the run cannot finish. The message says where the steps so far are kept.

    Examples
    --------
    >>> import gridloom
    >>> results = gridloom.run("quickstart", overrides={"time.days": 1})
    >>> results.summary["steps"]
    96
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
    """Repeat a real-time run from its recorded commands, at full speed and without devices.

    Parameters
    ----------
    live : Results or path
        The results of a run in real time, or their folder.
    output : path, optional
        The folder for the replay. The default is the live run's folder with `-replay` appended.
    overrides : dict, optional
        New values for dotted keys, so that the same commands go to a changed plant. The time, the
        controller and the list of devices must stay as they were.
    progress : callable, optional
        Called with the number of steps done and the number of all steps.

    Returns
    -------
    Results
        Those of the replay.

    Raises
    ------
    InputError
        If `live` holds no commands, if they do not fit the overrides, or if `output` is the live
        run's own folder.
    RunError
        If the replay cannot finish.

    Examples
    --------
    >>> import gridloom
    >>> fast = {"time.days": 1, "realtime": {"speed": 100_000}}
    >>> live = gridloom.run("quickstart", "outputs/live", fast, controller="self_consumption")
    >>> gridloom.replay(live).folder.name
    'live-replay'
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
