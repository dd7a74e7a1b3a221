"""Several controllers on the same plant and data, beside the clairvoyant bound."""

import os
import re
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from gridloom.control.forecasts.spec import PlainForecastSpec
from gridloom.control.spec import RollingHorizonSpec
from gridloom.errors import InputError, RunError
from gridloom.outputs.contents import read_study
from gridloom.outputs.results import Results
from gridloom.outputs.storage.layout import FINISHED_FILE, REPORT_FILE
from gridloom.runner import Progress, execute, output_folder
from gridloom.scenario.choosing import with_controller
from gridloom.scenario.loading import (
    Draft,
    Scenario,
    ScenarioSource,
    build_scenario,
    draft_scenario,
)
from gridloom.studies.compare import scores
from gridloom.studies.compare.bound import Bound, clairvoyant_bound
from gridloom.studies.outcome import Study, save_outcome, working_in

# The first of each is the baseline.
_RULES = ("idle", "self_consumption")
_ISLAND_RULES = ("load_following", "cycle_charging", *_RULES)
_UNFINISHED = "comparison.unfinished"
_SPARE_OPTIMISER = "runs/optimiser"
_PERFECT = "-perfect"
_BOUND_TOLERANCE = 3e-3  # of the best run's saving


def compare(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    controllers: Sequence[Any] = (),
    progress: Progress | None = None,
) -> Study:
    """Score controllers on the same plant and data, against the clairvoyant bound.

    It runs `controllers`, the scenario's own, `idle` and `self_consumption`. The baseline for
    savings is `idle`. An island also runs `cycle_charging` and `load_following`, and the latter is
    its baseline.

    Parameters
    ----------
    scenario : str, path, mapping or Scenario
        A scenario file, the name of a bundled example, or the scenario's keys.
    output : str or path, optional
        The output folder. Default: `outputs/<name>-compare`.
    overrides : mapping, optional
        Changed keys by their dotted names, such as `{"time.days": 7}`.
    controllers : list, optional
        Further controllers, each in any form that `run` takes.
    progress : callable, optional
        Is called with the work done and the work in all, as two integers.

    Returns
    -------
    Study
        Its `table` has a row for each controller. `saving` is in the scenario's currency, and
        `share` is the fraction of the bound's saving that the controller reaches.

    Raises
    ------
    InputError
        If the scenario or a controller is invalid.
    RunError
        If a run fails.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.compare("quickstart", overrides={"time.days": 2})
    >>> float(study.table.loc["idle", "saving"])
    0.0
    """
    if not isinstance(controllers, list | tuple):
        raise InputError("`controllers` must be a list")
    draft = draft_scenario(scenario, overrides)
    own = build_scenario(draft)
    compared, baseline, rules = _controllers(draft, own, controllers)
    foreseen = {
        name: _with_foresight(each)
        for name, each in compared.items()
        if isinstance(each.spec.controller, RollingHorizonSpec)
    }
    # The bound's batteries fade as they do under the optimiser with a perfect forecast.
    fades = any(battery.ageing for battery in own.site.batteries)
    extra = {name: each for name, each in foreseen.items() if each is not compared[name]}
    if fades and not foreseen:
        extra[""] = build_scenario(with_controller(draft, {"type": "rolling_horizon"}))

    folder = output_folder(output, own.name, "compare")
    folders = {name: f"runs/{at}-{_slug(name)}" for at, name in enumerate(compared, 1)}
    jobs = {(name, False): (each, folders[name]) for name, each in compared.items()} | {
        (name, True): (each, folders.get(name, _SPARE_OPTIMISER) + _PERFECT)
        for name, each in extra.items()
    }
    with working_in(folder):
        results = _run_all(jobs, folder / _UNFINISHED, own.site.time.steps, progress)
        runs = {name: results[name, False].summary for name in compared}
        perfect = {name: results[name, name in extra] for name in {**foreseen, **extra}}
        saving = runs[baseline]["total_cost"] - min(run["total_cost"] for run in runs.values())
        holds_limits = all(
            getattr(each.spec.controller, "network_limits", True) for each in foreseen.values()
        )
        bound, failure = _bound(own, next(iter(perfect.values()), None), holds_limits, saving)
        foresight = {name: perfect[name] for name in foreseen}
        content = {
            "scenario": own.name,
            "description": own.spec.description,
            "currency": own.spec.currency,
            "runs": runs,
            "folders": folders,
            **scores.score(own, runs, foresight, rules, baseline, bound, failure),
        }
        # Only now is an earlier comparison replaced, and it is never read beside the new runs.
        _remove_earlier(folder)
        for _, place in jobs.values():
            (folder / place).mkdir(parents=True, exist_ok=True)
            (folder / _UNFINISHED / place / FINISHED_FILE).replace(folder / place / FINISHED_FILE)
        shutil.rmtree(folder / _UNFINISHED)
        return save_outcome(folder / "comparison.json", content)


def _controllers(
    draft: Draft, own: Scenario, controllers: Sequence[Any]
) -> tuple[dict[str, Scenario], str, list[str]]:
    """The scenario under each controller by name, the baseline's name, and the simple rules'."""
    chosen = [build_scenario(with_controller(draft, choice)) for choice in controllers]
    kinds = _ISLAND_RULES if own.spec.connection.island else _RULES
    plain = [build_scenario(with_controller(draft, {"type": kind})) for kind in kinds]
    # The scenario's own keeps its plain name, and those that were asked for come first.
    named = _named([own, *plain, *chosen])
    order = [each.spec.controller for each in (*chosen, own, *plain)]
    compared = dict(sorted(named.items(), key=lambda item: order.index(item[1].spec.controller)))
    types = {name: each.spec.controller.type for name, each in compared.items()}
    baseline = next(name for name, kind in types.items() if kind == kinds[0])
    rules = [name for name, kind in types.items() if kind in _ISLAND_RULES]
    return compared, baseline, rules


def _remove_earlier(folder: Path) -> None:
    """Only its own files go, whatever else the user keeps beside them."""
    path = folder / "comparison.json"
    try:
        own = list(read_study(path)["folders"].values())
    except (InputError, KeyError):
        return
    path.unlink()
    places = {*own, *(place + _PERFECT for place in (*own, _SPARE_OPTIMISER))}
    for run in folder.glob("runs/*/"):  # and not the file's paths, which could lead anywhere
        if f"runs/{run.name}" in places:
            for name in (FINISHED_FILE, REPORT_FILE):
                (run / name).unlink(missing_ok=True)
            with suppress(OSError):
                run.rmdir()


def _named(scenarios: Sequence[Scenario]) -> dict[str, Scenario]:
    """Each different controller once. Those that share a name get their forecast or a number."""
    named: dict[str, Scenario] = {}
    for each in scenarios:
        if all(each.spec.controller != other.spec.controller for other in named.values()):
            name, forecast = each.controller_name, getattr(each.spec.controller, "forecast", None)
            by_forecast = [f"{name} ({forecast.type})"] if forecast else []
            candidates = (name, *by_forecast, *(f"{name} {at + 2}" for at in range(len(named))))
            named[next(free for free in candidates if free not in named)] = each
    return named


def _with_foresight(scenario: Scenario) -> Scenario:
    spec = scenario.spec.controller
    assert isinstance(spec, RollingHorizonSpec)
    if spec.forecast.type == "perfect":
        return scenario
    controller = spec.model_copy(update={"forecast": PlainForecastSpec(type="perfect")})
    return replace(
        scenario,
        spec=scenario.spec.model_copy(update={"controller": controller}),
        control=replace(scenario.control, forecaster=None, issues=None),
    )


def _slug(name: str) -> str:
    return re.sub(r"[^a-z0-9_]+", "-", name.lower()).strip("-")[:40] or "controller"


def _run_all(
    jobs: Mapping[tuple[str, bool], tuple[Scenario, str]],
    folder: Path,
    steps: int,
    progress: Progress | None,
) -> dict[tuple[str, bool], Results]:
    results: dict[tuple[str, bool], Results] = {}

    def on_progress(done: int, _: int) -> None:
        if progress is not None:  # the bound counts as two more runs
            progress(len(results) * steps + done, (len(jobs) + 2) * steps)

    for (name, is_extra), (scenario, place) in jobs.items():
        try:
            results[name, is_extra] = execute(scenario, folder / place, on_progress)
        except RunError as error:
            raise RunError(f"under {name or 'the optimiser'}, {error}") from error
    return results


def _bound(
    scenario: Scenario, perfect: Results | None, holds_limits: bool, saving: float
) -> tuple[Bound | None, str]:
    site = scenario.site
    if site.has_faults or site.foreign:
        return None, "it cannot foresee faults, or foreign simulators"
    soh = np.outer([battery.start_soh for battery in site.batteries], np.ones(site.time.steps))
    if perfect is not None:
        columns = [f"{battery.name}.soh" for battery in site.batteries]
        soh[:, 1:] = perfect.series[columns].to_numpy()[:-1].T
    try:
        free = scores.final_soc_is_free(scenario)
        return clairvoyant_bound(site, soh, free, holds_limits, _BOUND_TOLERANCE * saving), ""
    except RunError as error:
        return None, str(error)
