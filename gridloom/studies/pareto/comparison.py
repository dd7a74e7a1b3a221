"""The figures by which algorithms are compared, from their runs."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridloom.control.search.indicators import ReferenceFront
from gridloom.control.search.statistics import friedman, spread_of
from gridloom.control.search.tuning import Tuning
from gridloom.core.arrays import Floats
from gridloom.studies import Summary
from gridloom.studies.pareto.case import ParetoCase
from gridloom.studies.pareto.tasks import RunResult

_YEAR_H = 8760


class Comparison:
    def __init__(self, case: ParetoCase, base: Floats, exact: Floats) -> None:
        """`base` and each point of `exact` have the reported objectives."""
        self._case, self._base, self._exact = case, base, exact
        self.reference = ReferenceFront(exact[:, case.columns], base[case.columns])

    def of_exact(self) -> dict[str, Any]:
        best = self._exact.min(axis=0).tolist()
        return {
            name: {"best": best[column], **self._reduction(column, best[column])}
            for name, column in zip(self._case.minimised, self._case.columns, strict=True)
        }

    def of_algorithm(self, runs: Sequence[RunResult]) -> dict[str, Any]:
        """A run counts with its minimum of each objective, or not at all if it found none."""
        case = self._case
        fronts = [run.objectives[:, case.columns] for run in runs]
        measures = {
            **{
                name: lambda front, at=at: front[:, at].min()
                for at, name in enumerate(case.minimised)
            },
            "hypervolume_share": self.reference.hypervolume_share,
            "gap": self.reference.gap,
        }
        by_run = {
            name: [float(measure(front)) if len(front) else None for front in fronts]
            for name, measure in measures.items()
        }
        figures: dict[str, Any] = {
            "feasible_runs": sum(len(front) > 0 for front in fronts),
            "evaluations": float(np.mean([run.evaluations for run in runs])),
            "cpu_s": float(np.mean([run.cpu_s for run in runs])),
            "by_run": by_run,
        }
        if not figures["feasible_runs"]:
            return figures
        found = {
            name: np.array([value for value in values if value is not None])
            for name, values in by_run.items()
        }
        objectives = {
            name: self._objective(column, found[name])
            for name, column in zip(case.minimised, case.columns, strict=True)
        }
        whole_front = {
            name: spread_of(found[name])._asdict() for name in ("hypervolume_share", "gap")
        }
        return figures | {"objectives": objectives, **whole_front}

    def _objective(self, column: int, values: Floats) -> dict[str, Any]:
        spread, exact = spread_of(values), float(self._exact[:, column].min())
        possible = self._base[column] - exact
        reduction = self._reduction(column, spread.mean)
        return {
            "best": float(values.min()),
            **spread._asdict(),
            **reduction,
            "gap_to_exact": spread.mean - exact,
            "share_of_exact_reduction": float(reduction["reduction"] / possible)
            if possible > 1e-9 * abs(exact)
            else None,
        }

    def _reduction(self, column: int, value: float) -> dict[str, Any]:
        base, time = float(self._base[column]), self._case.site.time
        reduction = base - value
        projects = self._grows_with_time(self._case.objectives[column])
        return {
            "reduction": reduction,
            "reduction_share": reduction / abs(base) if base else None,
            "yearly_reduction": reduction * _YEAR_H / (time.steps * time.step_h)
            if projects
            else None,
        }

    def _grows_with_time(self, name: str) -> bool:
        """Wear slows with age, and a month's whole demand charge is not owed for each day."""
        tariff, time = self._case.site.tariff, self._case.site.time
        if name in ("total_cost", "flat_price_cost") and tariff.demand_charges:
            return bool(np.allclose(tariff.month_share, time.month_coverage))
        return name != "ageing_cost"


def friedman_tests(algorithms: Mapping[str, Summary]) -> dict[str, Any]:
    """For each measure, with the seeds as blocks. A run that found nothing ranks last."""
    by_run = [figures["by_run"] for figures in algorithms.values()]
    if len(by_run) < 2 or len(by_run[0]["gap"]) < 2:
        return {}
    tests = {}
    for measure in by_run[0]:
        values = np.array([each[measure] for each in by_run], dtype=float).T
        values *= -1 if measure == "hypervolume_share" else 1
        test = friedman(np.where(np.isnan(values), np.inf, values))
        ranks = dict(zip(algorithms, test.mean_ranks, strict=True))
        tests[measure] = test._asdict() | {"mean_ranks": ranks}
    return tests


def tuning_figures(tuning: Tuning) -> dict[str, Any]:
    """A gap is None if one of its runs found nothing feasible."""
    gaps = {
        "training_gap": tuning.training_score,
        "held_out_gap": float(np.mean(tuning.tuned_scores)),
        "untuned_held_out_gap": float(np.mean(tuning.untuned_scores)),
    }
    return {
        "trials": tuning.trials,
        "parameters": tuning.tuned,
        **{name: gap if math.isfinite(gap) else None for name, gap in gaps.items()},
        "adopted": tuning.adopted,
    }
