"""The whole study: base case, exact front, tuning, runs, comparison and export."""

import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from gridloom.control.search.algorithms import settings_of
from gridloom.control.search.archive import thinned
from gridloom.control.search.indicators import best_compromise
from gridloom.control.search.problem import nondominated
from gridloom.control.search.run import ARCHIVE_SIZE
from gridloom.core.arrays import Floats
from gridloom.errors import InputError, RunError
from gridloom.outputs.text.warnings import warnings_of
from gridloom.runner import Progress, output_folder
from gridloom.scenario.choosing import with_controller
from gridloom.scenario.loading import (
    Scenario,
    ScenarioSource,
    build_scenario,
    draft_scenario,
    load_scenario,
)
from gridloom.studies.batch import Batch
from gridloom.studies.outcome import Study, save_outcome, working_in
from gridloom.studies.pareto import arrays
from gridloom.studies.pareto.case import ParetoCase, constant_objectives, make_case
from gridloom.studies.pareto.comparison import Comparison, friedman_tests, tuning_figures
from gridloom.studies.pareto.exact.front import exact_front
from gridloom.studies.pareto.options import EXACT, Options
from gridloom.studies.pareto.replay import ScheduleReplay, base_case, simulated, write_schedule
from gridloom.studies.pareto.tasks import RunResult, RunTask, TaskRunner, TuningTask

SCHEDULE_FILE = "schedule.yaml"
_NEARLY_A_MONTH_D = 27
_DEFECTS = {
    "failed": "left out for want of a solution",
    "rejected": "left out for breaking a limit in the AC check",
    "unsettled": "kept although their linearisation had not settled",
    "time_limited": "kept although the solver stopped at its time limit",
}


class Points(NamedTuple):
    algorithms: list[str]
    objectives: Floats
    p_kw: Floats
    """Device by point by step."""


def pareto(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    algorithms: Sequence[str] = Options.algorithms,
    objectives: Sequence[str] | None = None,
    flat_price: float | None = None,
    final_soc: str = Options.final_soc,
    points: int = Options.points,
    seeds: int = Options.seeds,
    evaluations: int = Options.evaluations,
    parameters: Mapping[str, Mapping[str, float]] | None = None,
    tune: int = Options.tune,
    point: int | None = None,
    again: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Study:
    """Find the Pareto front of a scenario's period, and export one point as `schedule.yaml`.

    Parameters
    ----------
    scenario : str, path, mapping or Scenario
        A scenario file, the name of a bundled example, or the scenario's keys.
    output : str or path, optional
        The output folder. Default: `outputs/<name>-pareto`.
    overrides : mapping, optional
        Changed keys by their dotted names, such as `{"time.days": 7}`.
    algorithms : sequence of str, default ("exact",)
        Of `exact`, `nsga2`, `hho`, `mvo`, `ssa` and `polar-fox`. Several are compared.
    objectives : sequence of str, optional
        Of `total_cost`, `flat_price_cost`, `losses_kwh`, `co2_kg` and `ageing_cost`.
        Default: `total_cost` and `losses_kwh`.
    flat_price : float, optional
        The price for `flat_price_cost`, in currency per kWh. Default: the mean import price.
    final_soc : str, default "initial"
        With `initial` the batteries must end at their initial charge, and with `free` at any.
    points : int, default 25
        The number of points to solve on the exact front.
    seeds : int, default 1
        The number of runs of each search algorithm.
    evaluations : int, default 20000
        The number of schedules that one run may evaluate.
    parameters : mapping, optional
        Each algorithm's parameters, such as `{"mvo": {"population": 50}}`.
    tune : int, default 0
        The number of trials in which each algorithm's parameters are tuned first.
    point : int, optional
        The point to export, counted from 0. Default: the best compromise.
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
        Its `table` has the objectives of each point on the front.

    Raises
    ------
    InputError
        If the scenario or an option is invalid, or no schedule holds every limit.
    RunError
        If a search fails, or none finds a feasible schedule.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.pareto("lv-case-1", points=3)
    >>> list(study.table.columns)
    ['total_cost', 'losses_kwh', 'algorithm']
    """
    options = Options(
        algorithms=_names(algorithms),
        objectives=None if objectives is None else _names(objectives),
        flat_price=flat_price,
        final_soc=final_soc,
        points=points,
        seeds=seeds,
        evaluations=evaluations,
        parameters=parameters or {},
        tune=tune,
        point=point,
    )
    options.check()
    batch = Batch(again, workers, scheduler)
    idle = build_scenario(with_controller(draft_scenario(scenario, overrides), {"type": "idle"}))
    folder = output_folder(output, idle.name, "pareto")
    with threadpool_limits(limits=1):
        case = make_case(idle.site, options)
        with working_in(folder):
            return _study(idle, case, options, batch, folder, progress or (lambda *_: None))


def _names(given: Sequence[str]) -> list[str]:
    """They may come as one text with commas, as on the command line."""
    names = given.split(",") if isinstance(given, str) else given
    return [name for each in names if (name := str(each).strip())]


def _study(
    idle: Scenario,
    case: ParetoCase,
    options: Options,
    batch: Batch,
    folder: Path,
    progress: Progress,
) -> Study:
    started_s = time.thread_time()
    operations, defects = exact_front(case.plant, case.minimised_values, options.points, progress)
    exact_s = time.thread_time() - started_s
    exact = _best(
        [Points([EXACT], case.reported(each), each.p_kw) for each in operations], len(operations)
    )
    base = base_case(idle, case)
    comparison = Comparison(case, base.objectives, exact.objectives)
    seed = idle.spec.seed
    inputs = idle.spec.model_dump(exclude={"description", "seed"}), dict(idle.input_hashes)
    task_runner = TaskRunner(case, batch, folder / "runs", inputs, progress)
    runs, algorithms = _searches(task_runner, comparison, options, seed)

    front = _joint_front(exact, runs, options)
    compromise = best_compromise(front.objectives[:, case.columns])
    chosen = compromise if options.point is None else options.point
    # The files beside it are about to change, and it must not be read with the new ones.
    (folder / "pareto.json").unlink(missing_ok=True)
    write_schedule(idle, case.setpoints_kw(front.p_kw[:, chosen]), folder / SCHEDULE_FILE)
    replay = simulated(load_scenario(folder / SCHEDULE_FILE), case)
    arrays.write_arrays(folder / "pareto.h5", case, runs, front.p_kw[:, chosen], replay)

    def named(values: Floats) -> dict[str, float]:
        return dict(zip(case.objectives, values.tolist(), strict=True))

    content = {
        **{
            key: base.summary[key]
            for key in ("scenario", "description", "currency", "start", "end")
        },
        "reported": list(case.objectives),
        "minimised": list(case.minimised),
        "flat_price": case.flat_price if "flat_price_cost" in case.objectives else None,
        "final_soc": options.final_soc,
        "warnings": [
            *(
                f"Points of the exact front {_DEFECTS[kind]}: {count}."
                for kind, count in defects.items()
            ),
            *_warnings(case, options, algorithms, base, replay, front.objectives[chosen]),
        ],
        "base": named(base.objectives),
        "base_controller": base.summary["controller"],
        "front": [
            {
                "algorithm": name,
                "objectives": named(front.objectives[at]),
                "setpoints_kw": case.setpoints_kw(front.p_kw[:, at]),
            }
            for at, name in enumerate(front.algorithms)
        ],
        "compromise": compromise,
        "exported": {
            "point": chosen,
            "file": SCHEDULE_FILE,
            "replayed": named(replay.objectives),
            "violation_steps": replay.summary["violation_steps"],
        },
        "exact": {
            "front": [{"objectives": named(values)} for values in exact.objectives],
            "objectives": comparison.of_exact(),
            "cpu_s": exact_s,
        },
        "seed": seed,
        "run_count": options.seeds if runs else 0,
        "evaluations": options.evaluations if runs else 0,
        "reused": batch.reused,
        "algorithms": algorithms,
        "friedman": friedman_tests(algorithms),
        "layout": {"time": asdict(case.site.time), **arrays.layout(case)},
    }
    return save_outcome(folder / "pareto.json", content)


def _searches(
    task_runner: TaskRunner, comparison: Comparison, options: Options, seed: int
) -> tuple[dict[str, list[RunResult]], dict[str, dict[str, Any]]]:
    """Each algorithm's runs, and its figures."""
    names, budget = options.searches, options.evaluations
    chosen = {name: dict(options.parameters.get(name, {})) for name in names}
    figures: dict[str, dict[str, Any]] = {
        name: {"parameters": settings_of(name, chosen[name])} for name in names
    }
    if options.tune:
        scale = [values.tolist() for values in comparison.reference]
        jobs = [
            TuningTask(name, chosen[name], budget, seed, options.tune, *scale) for name in names
        ]
        for name, tuning in zip(names, task_runner.tunings(jobs), strict=True):
            figures[name]["tuning"] = tuning_figures(tuning)
            if tuning.adopted:
                figures[name]["parameters"] = tuning.tuned
    # Seed by seed, so that an interruption or a busy spell hits all algorithms alike.
    tasks = [
        RunTask(name, figures[name]["parameters"], budget, seed + run)
        for run in range(options.seeds)
        for name in names
    ]
    results = task_runner.runs(tasks)
    runs = {name: results[at :: len(names)] for at, name in enumerate(names)}
    return runs, {name: figures[name] | comparison.of_algorithm(runs[name]) for name in names}


def _joint_front(
    exact: Points, runs: Mapping[str, Sequence[RunResult]], options: Options
) -> Points:
    """Of all algorithms that were asked for. It must have the point that is to be exported."""
    found = [exact] * (EXACT in options.algorithms) + [
        Points([name] * len(run.objectives), run.objectives, run.p_kw)
        for name, results in runs.items()
        for run in results
    ]
    front = _best(found, max(options.points, ARCHIVE_SIZE))
    if not front.algorithms:
        raise RunError(
            f"no run found a feasible schedule in {options.evaluations:,} evaluations, although "
            "one exists; allow more evaluations, or use the algorithm exact"
        )
    if (chosen := options.point or 0) >= len(front.algorithms):
        raise InputError(
            f"there is no point {chosen}: the front has those from 0 to {len(front.algorithms) - 1}"
        )
    return front


def _best(found: Sequence[Points], max_points: int) -> Points:
    """The nondominated points of all, spread evenly and in the order of the first objective."""
    algorithms = [name for each in found for name in each.algorithms]
    objectives = np.vstack([each.objectives for each in found])
    rows = np.flatnonzero(nondominated(objectives))
    rows = rows[thinned(objectives[rows], max_points)]
    rows = rows[np.argsort(objectives[rows, 0], kind="stable")]
    p_kw = np.concatenate([each.p_kw for each in found], axis=1)
    return Points([algorithms[row] for row in rows], objectives[rows], p_kw[:, rows])


def _warnings(
    case: ParetoCase,
    options: Options,
    algorithms: Mapping[str, Mapping[str, Any]],
    base: ScheduleReplay,
    replay: ScheduleReplay,
    planned: Floats,
) -> list[str]:
    constant = constant_objectives(case.site)
    warnings = [
        f"{name} is always zero, since {constant[name]}."
        for name in options.objectives or ()
        if name in constant
    ]
    warnings += [f"In the base case, {text}" for text in warnings_of(base.summary)]
    time, tariff = case.site.time, case.site.tariff
    is_short = time.steps * time.step_h < 24 * _NEARLY_A_MONTH_D
    if is_short and tariff.demand_charges and tariff.month_share.min() == 1:
        warnings.append(
            "This short period pays a whole month's demand charge, which weighs on every cost. "
            "`tariff.prorate` makes it pay its share."
        )
    sheds = base.summary["unserved_kwh"] > 1e-3
    worse = (planned[case.columns] > base.objectives[case.columns] + 1e-6).all()
    if sheds:
        warnings.append("Only the front serves all demand, so its reductions mean little.")
    elif worse and EXACT not in options.algorithms:
        warnings.append("The exported point is worse than the base case. Try the algorithm exact.")
    warnings += [f"In the exported point's replay, {text}" for text in warnings_of(replay.summary)]
    # Wear grows with the root of a cycle, so it magnifies what a grid former rounds off.
    tolerance = np.where(np.array(case.objectives) == "ageing_cost", 1e-4, 1e-6)
    if not np.allclose(replay.objectives, planned, rtol=tolerance, atol=1e-3):
        warnings.append("The exported point's replay differs from its plan. The replay is right.")
    if "ageing_cost" in case.minimised:
        warnings.append(
            "The exact front bounds the energy that batteries move in place of their wear. Its "
            "figures are true, but a search can find less wear."
        )
    shares = [
        share for each in algorithms.values() for share in each["by_run"]["hypervolume_share"]
    ]
    if max(filter(None, shares), default=0.0) > 1 + 1e-4:
        warnings.append(
            "A run's hypervolume is above 100 %. It is a share of what the exact points cover, and "
            "a run can fill the space between them. More --points give a stricter measure."
        )
    return warnings + [
        f"{missed} of the runs of {name} found no feasible schedule, and are not in its figures."
        for name, figures in algorithms.items()
        if (missed := options.seeds - figures["feasible_runs"])
    ]
