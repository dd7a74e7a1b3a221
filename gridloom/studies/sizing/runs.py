"""The best design, every placement, and the designs that meet each required return."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

from gridloom.errors import InputError, RunError
from gridloom.studies.sizing.appraisal import appraise, year_of
from gridloom.studies.sizing.case import SizingCase
from gridloom.studies.sizing.model.investment import Criteria
from gridloom.studies.sizing.model.operation import PeriodDispatch
from gridloom.studies.sizing.model.period import Period
from gridloom.studies.sizing.model.search import BestDesign, DesignSearch
from gridloom.studies.sizing.tanks import check_tanks

_MAX_SITES_TABLED_UNASKED = 4
# δ1 is highest for a vanishing battery, so an answer has at least this share of the best one.
_MIN_SHARE = 0.05
_MAX_RETURN_ROUNDS = 8
_RETURN_STEPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1.0, 2.0, 5.0)
_MAX_RETURNS_UNASKED = 10


class Design(NamedTuple):
    plan: PeriodDispatch
    year: dict[str, Any]
    figures: dict[str, Any]


class SizingRuns:
    """The optimisations of a sizing study on one period."""

    def __init__(
        self, case: SizingCase, period: Period, on_solve: Callable[[], None] = lambda: None
    ) -> None:
        self._case, self._on_solve = case, on_solve
        self.search = DesignSearch(period, case.catalogue, case.settings)
        check_tanks(case, period, self.search.baseline)
        self.before = year_of(period, case.catalogue, self.search.baseline)
        self._criteria = Criteria(frozenset(case.spec.sites) if case.spec.sites else None)
        self._min_annuity = 0.0
        self.timed_out, self.must_invest = 0, self.search.must_invest

    def appraised(self, plan: PeriodDispatch) -> Design:
        catalogue = self._case.catalogue
        check_tanks(self._case, self.search.period, plan)
        year = year_of(self.search.period, catalogue, plan)
        return Design(plan, year, appraise(catalogue, plan.sizes, self.before, year))

    def _solve(self, criteria: Criteria) -> Design | None:
        return self._with_gap(self.search.best(criteria))

    def _with_gap(self, answer: BestDesign) -> Design | None:
        self._on_solve()
        self.timed_out += answer.timed_out
        if answer.plan is None:
            return None
        design = self.appraised(answer.plan)
        benefit, shortfall = design.figures["net_benefit"], float(answer.shortfall)
        known = math.isfinite(shortfall)
        scale = max(abs(benefit), abs(benefit + shortfall), 1e-9)
        design.figures.update(
            status="time_limit" if answer.timed_out else "optimal",
            gap=(shortfall / scale if shortfall > 1e-6 else 0.0) if known else None,
            net_benefit_bound=benefit + shortfall if known else None,
        )
        return design

    def best(self) -> Design:
        catalogue, required = self._case.catalogue, self._case.spec.required_return
        design = self._solve(self._criteria)
        if design is None:
            raise RunError("no design was found in time; raise sizing.time_limit")
        annuity = design.figures["annuity"] or catalogue.annuity(self.search.typical_sizes)
        self._min_annuity = _MIN_SHARE * annuity
        if required is None:
            return design
        if self.must_invest:
            raise self._refusal(
                "cannot be asked of a site that sheds firm demand or breaks a limit of its "
                "network without the investment, which is then a duty"
            )
        if design.plan.sizes.any() and (design.figures["delta1"] or math.inf) >= required:
            return design
        if met := self._meeting(self._criteria, required):
            return met
        if self.timed_out or (highest := self._highest_return()) is None:
            raise RunError("no design with the required return was found in time")
        raise self._refusal(
            f"no design reaches a δ1 of {100 * required:g} % a year. The highest is "
            f"{100 * highest['delta1']:.1f} %, from an investment of {highest['investment']:,.0f} "
            f"{self._case.scenario.spec.currency} that saves "
            f"{highest['net_benefit'] + highest['annuity']:,.0f} a year after O&M"
        )

    def _refusal(self, cause: str) -> InputError:
        return InputError(self._case.draft.document.message(("sizing", "required_return"), cause))

    def _with_return(self, criteria: Criteria, required: float) -> Criteria:
        return replace(criteria, min_return=required, min_annuity=self._min_annuity)

    def _meeting(self, criteria: Criteria, required: float) -> Design | None:
        """The search meets a return to within its gap, so a design that falls short aims higher."""
        design = self._solve(self._with_return(criteria, required))
        short = required - (design.figures["delta1"] or required) if design else 0.0
        if short > 1e-6:
            return self._solve(self._with_return(criteria, required + 2 * short))
        return design

    def _highest_return(
        self, highest: dict[str, Any] | None = None, rounds: int = _MAX_RETURN_ROUNDS
    ) -> dict[str, Any] | None:
        """Dinkelbach's method: the design that most exceeds a return sets the next one."""
        for _ in range(rounds):
            hurdle = highest["delta1"] if highest else 0.0
            found = self._solve(
                replace(self._criteria, hurdle=hurdle, min_annuity=self._min_annuity)
            )
            if found is None or found.figures["delta1"] is None:
                break
            if highest and found.figures["delta1"] <= hurdle + 2e-4:
                break
            highest = found.figures
        return highest

    def placements(self) -> list[tuple[tuple[str, ...], Design | None]]:
        spec = self._case.spec
        names, required = list(spec.batteries), spec.required_return
        unasked = 1 < len(names) <= _MAX_SITES_TABLED_UNASKED and not spec.sites
        if not (unasked if spec.placements is None else spec.placements):
            return []
        found = []
        for count in range(1, min(spec.max_sites or len(names), len(names)) + 1):
            for sites in combinations(names, count):
                criteria = Criteria(frozenset(sites))
                design = (
                    self._solve(criteria) if required is None else self._meeting(criteria, required)
                )
                found.append((sites, design))
        return found

    def returns(self, best: Design) -> list[tuple[float, Design | None]]:
        """For each δ1, the largest investment that still has it."""
        asked = self._case.spec.returns
        if self.must_invest or (asked is None and not (best.figures["delta1"] or 0) > 0):
            return []
        if asked is None:
            top = (self._highest_return(best.figures, rounds=2) or best.figures)["delta1"]
            step = next((s for s in _RETURN_STEPS if top < s * _MAX_RETURNS_UNASKED), top / 9)
            asked = [round(number * step, 6) for number in range(int(top / step) + 1)]
        largest = replace(self._criteria, largest=True)
        found = [(each, self._solve(self._with_return(largest, each))) for each in sorted(asked)]
        for _, design in found:
            if design is not None:  # they would be those of the investment
                del design.figures["gap"], design.figures["net_benefit_bound"]
        return found
