"""Solves the sizing MILP, for one question after another.

Where the dispatch needs no binaries, its cost is convex in the sizes. The program is then split
(Benders): a small MILP proposes sizes, and the dispatch at those sizes answers with a plane that
bounds the saving. The planes hold for every later question. Otherwise it is solved in one piece.
"""

import math
from dataclasses import replace
from time import monotonic
from typing import NamedTuple

import numpy as np

from gridloom.control.dispatch.solvers.program import Constraints, Program, ProgramResult
from gridloom.core.arrays import Bools, Floats
from gridloom.errors import RunError
from gridloom.studies.sizing.model.candidates import Catalogue
from gridloom.studies.sizing.model.choice import Choice, Question
from gridloom.studies.sizing.model.operation import FINE, DispatchProgram, PeriodDispatch, Rules
from gridloom.studies.sizing.model.period import Period
from gridloom.studies.sizing.model.solver import WarmSolver, solve

_ROUGH = 3e-2  # the tolerance for the losses of a design that is only on the way
_MAX_REVISIONS = 4
_MIN_DISPATCH_TIME_S = 3600.0


class Sizes(NamedTuple):
    plan: PeriodDispatch | None
    """None if no design meets the question, or none was found in time."""
    timed_out: bool = False
    shortfall: float = 0.0
    """By how much a year another design might be better. It is NaN if that is not known."""


class Search:
    def __init__(self, period: Period, catalogue: Catalogue, rules: Rules) -> None:
        self.period, self.catalogue, self._rules = period, catalogue, rules
        self.operation = DispatchProgram(period, catalogue, rules)
        self._choice = Choice(catalogue)
        self._split = rules.solver == "highs" and not self.operation.has_binaries
        self._planes: list[Floats] = []
        if self._split:
            self._warm = WarmSolver(self.operation.program, self.operation.columns_of)
        self.baseline = self.operate(catalogue.nothing)
        if self._split:
            self._probe(catalogue.nothing, FINE, math.inf)
        # Penalties that a design avoids can dwarf the money, which the gap is meant for.
        self._gap = rules.mip_gap * (1e-4 if self.has_duty else 1.0)
        typical_kw = max(float(np.abs(self.baseline.meter_kw).mean()), 1.0)
        self._reach = np.full(catalogue.most.shape, typical_kw)
        self.modest_sizes = np.minimum(self._reach, catalogue.most)
        """Of the order of the site's mean power, and of an hour of it."""

    @property
    def has_duty(self) -> bool:
        """Whether the site fails without an investment, which is then not made for its return."""
        broken = self._rules.holds_limits and self.baseline.broken.any()
        return bool(broken or self.baseline.unserved_kw.max() > 1e-6)

    def _start_afresh(self, sizes: Floats) -> None:
        """After the dispatch has changed, with one plane at these sizes."""
        if self._split:
            self._planes.clear()
            self._warm = WarmSolver(self.operation.program, self.operation.columns_of)
            self._probe(sizes, _ROUGH, math.inf)

    def operate(self, sizes: Floats) -> PeriodDispatch:
        """The best dispatch of a design."""
        operation, rules = self.operation, self._rules
        limit_s = rules.time_limit_s if operation.has_binaries else _MIN_DISPATCH_TIME_S

        def in_one_piece() -> ProgramResult:
            program, columns = operation.as_it_stands(), operation.columns_of["size"]
            program.lower[columns] = program.upper[columns] = sizes.ravel()
            # The gap is one of the whole bill, of which the benefit is a small part.
            return solve(program, rules.solver, limit_s, rules.mip_gap / 100)

        outcome, settled = operation.settle(
            (lambda: self._solve_warm(sizes, limit_s)) if self._split else in_one_piece
        )
        if outcome.status == "infeasible":
            raise RunError("no dispatch meets the scenario's limits over the period")
        if outcome.x is None:
            raise RunError("no dispatch was found in time; raise sizing.time_limit")
        return operation.plan(sizes, outcome, settled and outcome.status == "optimal")

    def best(self, question: Question) -> Sizes:
        """Without binaries, it is asked again with the directions that its answer took."""
        operation, deadline = self.operation, monotonic() + self._rules.time_limit_s
        find = self._by_planes if self._split else self._in_one_piece
        if operation.keep_bars(False):
            self._start_afresh(self.catalogue.nothing)
        answer = find(question, deadline)
        for _ in range(_MAX_REVISIONS):
            if answer.plan is None or answer.timed_out:
                break
            if not operation.follow_meter(answer.plan.meter_kw) | operation.keep_bars(True):
                break
            self._start_afresh(answer.plan.sizes)
            if (again := find(question, deadline)).plan is None or again.timed_out:
                answer = answer._replace(timed_out=again.timed_out)
                break
            answer = again
        if operation.repriced or operation.one_way:
            answer = answer._replace(shortfall=math.nan)  # its bound is that of a narrower model
        if answer.plan is not None and not (question.sites or question.least_annuity):
            sizes, saving = answer.plan.sizes, self.baseline.cost - answer.plan.cost
            if saving < self.catalogue.annuity(sizes) + self.catalogue.upkeep(sizes):
                return answer._replace(plan=self.baseline)
        return answer

    def _solve_warm(self, sizes: Floats, limit_s: float) -> ProgramResult:
        operation = self.operation
        return self._warm.solve(sizes.ravel(), operation.bounds(), operation.cuts(), limit_s)

    def _probe(self, sizes: Floats, tolerance: float, deadline: float) -> float | None:
        """A design's saving, unless the time is up. Its plane is kept."""
        if monotonic() >= deadline:
            return None
        outcome, _ = self.operation.settle(
            lambda: self._solve_warm(sizes, deadline - monotonic()), tolerance, real=False
        )
        if outcome.status == "infeasible":
            raise RunError("no dispatch meets the scenario's limits over the period")
        if outcome.status == "time_limit":
            return None
        cost = outcome.objective / self.operation.units_per_yearly_money
        slopes = self._warm.slopes / self.operation.units_per_yearly_money
        # saving ≤ the saving here - slopes · (size - these sizes)
        self._planes.append(np.append(slopes, self.baseline.cost - cost + slopes @ sizes.ravel()))
        return self.baseline.cost - cost

    def _by_planes(self, question: Question, deadline: float) -> Sizes:
        choice, catalogue = self._choice, self.catalogue
        program, saving_at = choice.program(question), choice.columns_of["saving"][0]
        best: tuple[float, Floats] | None = None
        if not (question.sites or question.least_annuity):
            best = 0.0, catalogue.nothing
        tried: list[Floats] = []
        while True:
            proposal = solve(program.with_rows(self._plane_rows()), "highs", 60, 0.0)
            if proposal.x is None:
                return Sizes(None, proposal.status == "time_limit")
            sizes, hoped = choice.sizes(proposal.x, program), proposal.x[saving_at]
            # Early planes promise most at the largest sizes, which are slow to try and far off.
            if (far := sizes > self._reach).any():
                trial = np.minimum(sizes, self._reach)
                self._reach[far] *= 2
                if self._probe(trial, _ROUGH, deadline) is None:
                    break
                continue
            close = self._gap * (abs(proposal.objective) + catalogue.annuity(sizes))
            close += 1e-9 * abs(self.baseline.cost) + 1e-9
            saving = self._probe(sizes, _ROUGH, deadline)
            if saving is not None and hoped - saving <= close and self.period.site.network:
                saving = self._probe(sizes, FINE, deadline)
            if saving is None:
                break
            repeats = sum(np.allclose(sizes, each, rtol=1e-9, atol=1e-9) for each in tried)
            if hoped - saving <= close or repeats > 1:
                return Sizes(self._plan(sizes), False, max(hoped - saving, 0.0))
            tried.append(sizes)
            objective = proposal.objective + program.cost[saving_at] * (saving - hoped)
            if self._returns_enough(question, sizes, saving) and (not best or objective < best[0]):
                best = objective, sizes
        if best is None:
            return Sizes(None, True, math.nan)
        return Sizes(self._plan(best[1]), True, max(best[0] - proposal.objective, 0.0))

    def _plan(self, sizes: Floats) -> PeriodDispatch:
        sizes = sizes * _worth_building(sizes)
        return self.operate(sizes) if sizes.any() else self.baseline

    def _returns_enough(self, question: Question, sizes: Floats, saving: float) -> bool:
        catalogue, annuity = self.catalogue, self.catalogue.annuity(sizes)
        return question.least_return is None or (
            saving - annuity - catalogue.upkeep(sizes)
            >= question.least_return * catalogue.lifetime_investment(sizes)
        )

    def _plane_rows(self) -> Constraints:
        planes, columns_of = np.array(self._planes), self._choice.columns_of
        coefficients = np.column_stack([planes[:, :-1], np.ones(len(planes))])
        columns = np.append(columns_of["size"], columns_of["saving"])
        return Constraints.at_most(coefficients, columns, planes[:, -1])

    def _in_one_piece(self, question: Question, deadline: float) -> Sizes:
        operation, rules = self.operation, self._rules
        program, units = self._choice.program(question), operation.units_per_yearly_money

        def solve_joined() -> ProgramResult:
            joined = self._joined(program, question.least_return is not None)
            return solve(joined, rules.solver, deadline - monotonic(), self._gap)

        outcome, settled = operation.settle(solve_joined)
        timed_out = outcome.status == "time_limit"
        if outcome.x is None:
            if timed_out and not (question.sites or question.least_annuity):
                return Sizes(self.baseline, True, -outcome.bound / units)
            return Sizes(None, timed_out, math.nan)
        sizes = self._choice.sizes(outcome.x[len(operation.program.cost) :], program)
        shortfall = max(outcome.objective - outcome.bound, 0.0) / units
        if timed_out and outcome.objective > 0 and not (question.sites or question.least_annuity):
            return Sizes(self.baseline, True, -outcome.bound / units)
        as_solved = settled and _worth_building(sizes).all() and not question.largest
        plan = operation.plan(sizes, outcome, settled) if as_solved else self._plan(sizes)
        return Sizes(plan, timed_out, shortfall)

    def _joined(self, choice: Program, needs_saving: bool) -> Program:
        """The dispatch and the choice as one program, in the dispatch's units."""
        operation, columns_of = self.operation, self._choice.columns_of
        dispatch, units = operation.as_it_stands(), operation.units_per_yearly_money
        width, saving_at = len(dispatch.cost), columns_of["saving"][0]
        weight, cost = -choice.cost[saving_at], choice.cost * units
        cost[saving_at] = 0.0
        offset = -weight * self.baseline.cost * units
        joined = replace(dispatch, cost=weight * dispatch.cost, offset=offset).beside(
            replace(choice, cost=cost)
        )
        pairs = np.column_stack([operation.columns_of["size"], width + columns_of["size"]])
        same = Constraints.at_most(
            np.tile([1.0, -1.0], (len(pairs), 1)), pairs, np.zeros(len(pairs))
        )
        rows = same._replace(lower=same.upper)
        if needs_saving:  # a row with every cost in it, which slows the solver
            spent = np.append(dispatch.cost / units, np.arange(len(cost)) == saving_at)
            limit = np.array([self.baseline.cost])
            rows = rows.join(Constraints.at_most(spent[None], np.arange(len(spent)), limit))
        return joined.with_rows(rows)


def _worth_building(sizes: Floats) -> Bools:
    """A column that leaves out power without capacity, and specks that only break a tie."""
    return np.asarray(sizes[:, :1] > 1e-4 * sizes[:, 0].max())
