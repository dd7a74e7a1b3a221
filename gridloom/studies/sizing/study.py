"""Size and site storage and PV for the highest yearly net benefit."""

import os
from collections.abc import Mapping, Sequence
from itertools import count
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from gridloom.core.finance import annuity_factor
from gridloom.runner import Progress, output_folder
from gridloom.scenario.loading import Scenario, ScenarioSource, draft_scenario
from gridloom.studies.outcome import Study, save_outcome, working_in
from gridloom.studies.sizing.case import SizingCase, load_case
from gridloom.studies.sizing.design import DESIGN_FILE, design_keys, write_design
from gridloom.studies.sizing.model.period import Period, whole
from gridloom.studies.sizing.runs import Design, SizingRuns
from gridloom.studies.sizing.warnings import sizing_warnings

SIZING_FILE = "sizing.json"


def size(
    scenario: ScenarioSource | Scenario,
    output: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    verify: bool = False,
    progress: Progress | None = None,
) -> Study:
    """Choose the sites and sizes of batteries and PV for the highest yearly net benefit.

    The candidates and their costs are under the scenario's `sizing` key. The chosen design is
    written as a scenario of its own, `design/design.yaml`.

    Parameters
    ----------
    scenario : str, path, mapping or Scenario
        A scenario file, the name of a bundled example, or the scenario's keys.
    output : str or path, optional
        The output folder. Default: `outputs/<name>-size`.
    overrides : mapping, optional
        Changed keys by their dotted names, such as `{"time.days": 7}`.
    verify : bool, default False
        Also run the design and some sizes around it for their service life, under the rolling
        controller with forecast errors and ageing.
    progress : callable, optional
        Is called with the work done and the work in all, as two integers.

    Returns
    -------
    Study
        Its `table` has the chosen design, then each placement. Sizes are in kWh and kW, and
        `net_benefit` is in currency per year.

    Raises
    ------
    InputError
        If the scenario is invalid, has no `sizing`, or requires a return that no design reaches.
    RunError
        If no dispatch meets the scenario's limits, or no design is found in time.

    Examples
    --------
    >>> import gridloom
    >>> study = gridloom.size("park-sizing", overrides={"time.end": "2023-01-03"})
    >>> study.table.index[0]
    'chosen'
    """
    case = load_case(draft_scenario(scenario, overrides))
    period, solves = case.period(), count(1)
    folder = output_folder(output, case.scenario.name, "size")

    def on_solve() -> None:
        if progress is not None:  # how many are left is not known
            progress(done := next(solves), done + 8)

    with working_in(folder), threadpool_limits(limits=1):
        sizing_runs = SizingRuns(case, period, on_solve)
        best = sizing_runs.best()
        placements = sizing_runs.placements()
        best = _best_of(case, sizing_runs, best, [design for _, design in placements])
        returns = sizing_runs.returns(best)
        full, checked = sizing_runs, best
        if period.days:
            full = SizingRuns(case.by_highs(), whole(case.site))
            checked = full.appraised(full.search.operate(best.plan.sizes))
        content = {
            **_setting(case, period),
            **best.figures,
            "before": sizing_runs.before,
            "after": best.year,
            "defend_demand_kw": checked.year["monthly_demand_kw"],
            "whole_series": checked.figures | {"before": full.before, "after": checked.year}
            if period.days
            else None,
            "peak_day": _peak_day(case, full, checked),
            "placements": [_row({"sites": list(sites)}, design) for sites, design in placements],
            "returns": [_row({"required_return": each}, design) for each, design in returns],
            "warnings": sizing_warnings(
                case, sizing_runs, best, checked.figures if period.days else None
            ),
            "verification": None,
        }
        # An earlier study is replaced only now, and is never read beside the new design.
        (folder / SIZING_FILE).unlink(missing_ok=True)
        keys = design_keys(case, checked.plan, checked.year["monthly_demand_kw"])
        content["design"] = DESIGN_FILE if write_design(case, keys, folder) else None
        if content["design"] is None:
            content["warnings"].append("A scenario with a Python object cannot be written out.")
        if verify and not best.plan.sizes.any():
            content["warnings"].append("Nothing is built, so there is nothing to verify.")
        study = save_outcome(folder / SIZING_FILE, content)  # it survives a failed verification
        if verify and best.plan.sizes.any():
            from gridloom.studies.sizing.verify import verification

            content["verification"], warnings = verification(case, full, best, checked, progress)
            content["warnings"] += warnings
            study = save_outcome(folder / SIZING_FILE, content)
    return study


def _best_of(
    case: SizingCase, sizing_runs: SizingRuns, free: Design, fixed: Sequence[Design | None]
) -> Design:
    """A fixed placement can beat the free choice, within its gap or after its time limit."""
    if case.spec.sites or sizing_runs.must_invest:
        return free
    best = max([free, *filter(None, fixed)], key=lambda design: design.figures["net_benefit"])
    if best is free:
        return free
    benefit, bound = best.figures["net_benefit"], free.figures["net_benefit_bound"]
    optimality = {"status": free.figures["status"], "gap": None, "net_benefit_bound": None}
    if bound is not None:
        bound = max(bound, benefit)
        optimality |= {"gap": (bound - benefit) / max(abs(bound), 1e-9), "net_benefit_bound": bound}
    return best._replace(figures=best.figures | optimality)


def _row(head: dict[str, Any], design: Design | None) -> dict[str, Any]:
    return head | {"reached": design is not None} | (design.figures if design else {})


def _setting(case: SizingCase, period: Period) -> dict[str, Any]:
    scenario, spec, time = case.scenario, case.spec, case.site.time
    dates = time.index[time.day_edges[:-1]].strftime("%Y-%m-%d")
    return {
        "scenario": scenario.name,
        "description": scenario.spec.description,
        "currency": scenario.spec.currency,
        "start": time.label(0),
        "end": time.label(time.steps),
        "service_years": spec.years,
        "interest": spec.interest,
        "annuity_factor": annuity_factor(spec.interest, spec.years),
        "solver": spec.solver,
        "period": spec.period,
        "steps": period.site.time.steps,
        "scaled_by": period.per_year,
        "typical_days": [
            {
                "month": dates[day.members[0]][:7],
                "kind": day.kind,
                "date": None if day.pv_members or len(day.members) > 1 else dates[day.members[0]],
                "weight_days": day.weight,
            }
            for day in period.days
        ],
    }


def _peak_day(case: SizingCase, full: SizingRuns, design: Design) -> dict[str, Any]:
    """The plan on the day of the highest import without the design."""
    site, before_kw = case.site, full.search.baseline.meter_kw
    day = int(np.searchsorted(site.time.day_edges, before_kw.argmax(), side="right")) - 1
    span = slice(*site.time.day_edges[day : day + 2])
    rows = [each.row for each in case.catalogue.of_kind("battery").values()]
    stored_kwh = design.plan.values["energy_kwh"].reshape(-1, site.time.steps)[rows].sum(axis=0)
    stored_kwh = np.roll(stored_kwh, 1)  # at each step's start
    series = {"before_kw": before_kw, "after_kw": design.plan.meter_kw, "stored_kwh": stored_kwh}
    return {
        "time": site.time.index[span].strftime("%Y-%m-%d %H:%M").tolist(),
        **{name: values[span].round(3).tolist() for name, values in series.items()},
    }
