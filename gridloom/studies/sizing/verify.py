"""Verification: designs run for their service life in closed loop, beside the site without them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gridloom.core.arrays import Floats
from gridloom.core.finance import annuity_factor, discounted
from gridloom.outputs.shedding import VALUE_IT, shed_text, sheds_more, unranked
from gridloom.outputs.text.warnings import warnings_of
from gridloom.runner import Progress
from gridloom.scenario.document import Document, plain
from gridloom.scenario.loading import Scenario, build_scenario
from gridloom.studies import Summary
from gridloom.studies.lifetime.data import data_years
from gridloom.studies.lifetime.ownership import Ownership
from gridloom.studies.lifetime.spec import LifetimeSpec
from gridloom.studies.lifetime.years import Project
from gridloom.studies.sizing.appraisal import returns_of, sizes_by_name
from gridloom.studies.sizing.case import SizingCase, case_of
from gridloom.studies.sizing.design import Keys, design_keys
from gridloom.studies.sizing.model.period import whole
from gridloom.studies.sizing.runs import Design, SizingRuns

_SHED = "unvalued_shed_kwh"


class _Replay(NamedTuple):
    summaries: list[dict[str, Any]]
    """One for each year of the service life."""
    replacements: int
    replacement_cost: float
    """Its present value, less that of the life which the last replacement has left."""

    @property
    def bills(self) -> Floats:
        return np.array([summary["total_cost"] for summary in self.summaries])

    @property
    def mean_year(self) -> dict[str, float]:
        keys = _SHED, "demand_kwh"
        return {key: float(np.mean([each[key] for each in self.summaries])) for key in keys}


class _Replayer:
    def __init__(
        self, case: SizingCase, data_years: int, in_all: int, progress: Progress | None
    ) -> None:
        self._case, self._data_years, self._progress = case, data_years, progress
        self._years_done, self._years_in_all = 0, in_all

    def scenario(self, keys: Keys, ages: bool, perfect: bool = False) -> Scenario:
        """Without the trends of `lifetime`, of which the promise knows nothing either."""
        keys, draft = plain(keys), self._case.draft
        for key in ("lifetime", "realtime", "expectations"):
            keys.pop(key, None)
        for battery in keys.get("batteries", {}).values():
            battery.pop("remote", None)  # it is simulated, and no device is reached
            if not ages:
                battery["ageing"] = "none"
        if perfect:
            keys["controller"]["forecast"] = "perfect"
        document = Document(f"the design of {draft.document.name}", keys)
        return build_scenario(draft._replace(document=document), self._case.files)

    def replay(self, scenario: Scenario) -> _Replay:
        spec, batteries = self._case.spec, scenario.site.batteries
        # Where nothing ages, the years only repeat.
        years = spec.years if any(each.ageing for each in batteries) else self._data_years
        lives = {}
        for each in batteries:
            offer = spec.batteries.get(each.name)
            price = each.replacement_cost_per_kwh or (offer.cost_per_kwh if offer else 0.0)
            keys = LifetimeSpec(interest=spec.interest, investment_per_kwh={each.name: 0.0})
            lives[each.name] = Ownership(
                replace(each, replacement_cost_per_kwh=price), keys, each.ageing
            )
        summaries = []
        for year in Project(scenario, years).replay(self._on_progress):
            summaries.append(year.summary)
            for name, life in lives.items():
                life.add(year.batteries[name].health)
        self._years_done += years
        replacements = sum(len(life.replacements) for life in lives.values())
        cost = sum(life.net_cost for life in lives.values())
        return _Replay([summaries[at % years] for at in range(spec.years)], replacements, cost)

    def _on_progress(self, thousandths: int, _: int) -> None:
        if self._progress is not None:
            done = 1000 * self._years_done + thousandths
            self._progress(done, max(1000 * self._years_in_all, done))


def _best_scale(sizes: Sequence[Summary], lives: Mapping[float | None, _Replay]) -> float | None:
    """Money only decides among those that shed the least. The scale None builds nothing."""
    delivered = {None: 0.0} | {row["scale"]: row["delivered"] for row in sizes}
    shedders = unranked({scale: life.mean_year for scale, life in lives.items()})
    return max((scale for scale in lives if scale not in shedders), key=delivered.__getitem__)


def verification(
    case: SizingCase, full: SizingRuns, promised: Design, checked: Design, progress: Progress | None
) -> tuple[dict[str, Any], list[str]]:
    """The figures and warnings. `full` has the whole series, and `checked` the design on it."""
    spec, warnings = case.spec, []
    data = data_years(case.scenario, spec.years)
    if data[0].site.time.steps > case.site.time.steps:
        year = case_of(case.draft, case.files, data[0])
        full = SizingRuns(year.by_highs(), whole(year.site))
        checked = full.appraised(full.search.operate(checked.plan.sizes))
        warnings.append(
            "Verifying extends the period to a year, and counts what that changes under typical "
            "days."
        )
    designs = _scaled_designs(case, full, checked)
    keys = {
        scale: design_keys(case, each.plan, each.year["monthly_demand_kw"])
        for scale, each in designs.items()
    }
    bare = design_keys(case, full.search.baseline, {})
    bare["controller"].pop("extension", None)  # it may name a candidate

    replayer = _Replayer(case, len(data), 4 * len(data) + len(keys) * spec.years, progress)
    discounts = np.array([discounted(1, spec.interest, year + 1) for year in range(spec.years)])

    def saving(without: _Replay, with_it: _Replay) -> float:
        """The same in every year, with the present value of the true ones."""
        present = discounts @ (without.bills - with_it.bills)
        present += without.replacement_cost - with_it.replacement_cost
        return float(present) * annuity_factor(spec.interest, spec.years)

    stages = {}
    for stage in ("perfect", "forecast"):
        without, with_it = (
            replayer.replay(replayer.scenario(each, ages=False, perfect=stage == "perfect"))
            for each in (bare, keys[1.0])
        )
        stages[stage] = saving(without, with_it)
    aged = replayer.scenario(bare, ages=True)
    if any(battery.ageing for battery in aged.site.batteries):
        without = replayer.replay(aged)
    lives = {
        scale: replayer.replay(replayer.scenario(keys[scale], ages=True)) for scale in sorted(keys)
    }
    sizes_tried = [
        _tried(case, scale, designs[scale], saving(without, life), life)
        for scale, life in lives.items()
    ]

    own = next(row for row in sizes_tried if row["scale"] == 1)
    costs = checked.figures["annuity"] + checked.figures["fixed_om"]
    benefits = [promised.figures["net_benefit"], checked.figures["net_benefit"]]
    benefits += [stages["perfect"] - costs, stages["forecast"] - costs, own["delivered"]]
    causes = "typical_days", "control", "foresight", "ageing"
    alternatives: dict[float | None, _Replay] = {} if full.must_invest else {None: without}
    alternatives |= lives.items()
    before_kwh = without.mean_year[_SHED]
    if any(sheds_more(life.mean_year, 0.0) for life in (without, *lives.values())):
        warnings.append(
            f"In closed loop, load without a value goes unserved: {shed_text(before_kwh)} a year "
            f"without the design, and {shed_text(own[_SHED])} with it. That lowers a bill, so the "
            f"best size is chosen among those that shed the least. {VALUE_IT}"
        )
    verified = {
        "forecast": lives[1.0].summaries[0]["forecast"],
        "promised": benefits[0],
        "delivered": benefits[-1],
        "lost_to": dict(zip(causes, (0.0 - np.diff(benefits)).tolist(), strict=True)),
        "planned_saving": benefits[1] + costs,
        "perfect_replay_saving": stages["perfect"],
        "years": _years(designs[1.0], without, lives[1.0]),
        "sizes": sizes_tried,
        "best_scale": _best_scale(sizes_tried, alternatives),
        f"{_SHED}_before": before_kwh,
    }
    return verified, [*warnings, *_warnings(case, verified, lives[1.0].summaries)]


def _scaled_designs(case: SizingCase, full: SizingRuns, checked: Design) -> dict[float, Design]:
    designs = {1.0: checked}
    for scale in case.spec.verify_scales:
        sizes = case.catalogue.scaled(checked.plan.sizes, scale)
        if not any(np.allclose(sizes, each.plan.sizes) for each in designs.values()):
            designs[scale] = full.appraised(full.search.operate(sizes))
    return designs


def _tried(
    case: SizingCase, scale: float, design: Design, saving: float, life: _Replay
) -> dict[str, Any]:
    figures = returns_of(case.catalogue, design.plan.sizes, saving)
    return {
        "scale": scale,
        **sizes_by_name(case.catalogue, design.plan.sizes),
        "planned": design.figures["net_benefit"],
        "delivered": figures.pop("net_benefit"),
        **figures,
        "replacement_count": life.replacements,
        "replacement_cost": life.replacement_cost,
        _SHED: life.mean_year[_SHED],
    }


def _years(design: Design, without: _Replay, life: _Replay) -> list[dict[str, Any]]:
    built_kwh = {name: kwh for name, kwh in design.figures["capacity_kwh"].items() if kwh}

    def soh(summary: Summary) -> float | None:
        left_kwh = sum(kwh * summary["batteries"][name]["soh"] for name, kwh in built_kwh.items())
        return float(left_kwh / sum(built_kwh.values())) if built_kwh else None

    return [
        {
            "year": number,
            "total_cost_before": before["total_cost"],
            "total_cost_after": after["total_cost"],
            "saving": before["total_cost"] - after["total_cost"],
            "demand_saving": before["demand_cost"] - after["demand_cost"],
            "soh": soh(after),
        }
        for number, (before, after) in enumerate(
            zip(without.summaries, life.summaries, strict=True), 1
        )
    ]


def _warnings(case: SizingCase, verified: Summary, summaries: Sequence[Summary]) -> Iterator[str]:
    built = [name for name in case.spec.batteries if name in summaries[0]["batteries"]]
    if ageless := [name for name in built if not case.scenario.spec.batteries[name].ages]:
        yield f"{', '.join(ageless)}: verified without ageing; set `ageing: lfp` or another law."
    if summaries[0]["reads_ahead"]:
        yield f"The verification's forecast, `{verified['forecast']}`, reads the future."
    scales = [row["scale"] for row in verified["sizes"]]
    if len(scales) > 1 and verified["best_scale"] in {scales[0], scales[-1]} - {1}:
        yield "The best size is at the edge of those tried; widen sizing.verify_scales."
    for number, summary in enumerate(summaries, 1):
        if notes := warnings_of(summary):
            yield from (f"In year {number} of the verification: {note}" for note in notes)
            break
