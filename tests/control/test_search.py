"""The algorithms on problems with known answers, and the measures that compare them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pymoo.indicators.hv import HV
from pymoo.indicators.igd_plus import IGDPlus
from pymoo.util.nds.non_dominated_sorting import find_non_dominated
from pytest import approx
from scipy import stats

from gridloom import InputError
from gridloom.control.search import tuning
from gridloom.control.search.algorithms import ALGORITHMS, minimise, settings_of
from gridloom.control.search.archive import crowding
from gridloom.control.search.indicators import (
    ReferenceFront,
    best_compromise,
    distance,
    hypervolume,
)
from gridloom.control.search.problem import Candidates, nondominated
from gridloom.control.search.statistics import friedman, spread_of

SEVERAL = [name for name, algorithm in ALGORITHMS.items() if not algorithm.one_objective]


class Function:
    def __init__(self, objectives, variables, low, high, violation=lambda x: 0 * x[:, 0]):
        self.lower, self.upper = np.full(variables, float(low)), np.full(variables, float(high))
        self._objectives, self._violation = objectives, violation
        self.objective_count = len(objectives(self.lower[None]))
        self.seen = []

    def evaluate(self, x):
        self.seen.append(x.copy())
        return Candidates(x, np.column_stack(self._objectives(x)), self._violation(x))


def sphere():
    """Off the origin, towards which some of the algorithms lean."""
    return Function(lambda x: [((x - [1, -2, 3, -1, 2]) ** 2).sum(axis=1)], 5, -5, 5)


def rosenbrock():
    return Function(lambda x: [100 * (x[:, 1] - x[:, 0] ** 2) ** 2 + (1 - x[:, 0]) ** 2], 2, -2, 2)


ZDT_SHAPES = {
    1: lambda f, g: 1 - np.sqrt(f / g),
    2: lambda f, g: 1 - (f / g) ** 2,
    3: lambda f, g: 1 - np.sqrt(f / g) - f / g * np.sin(10 * np.pi * f),
}


def zdt(number):
    """With ten variables. Its front has g = 1."""

    def objectives(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1)
        return [x[:, 0], g * ZDT_SHAPES[number](x[:, 0], g)]

    first = np.linspace(0, 1, 300)
    curve = np.column_stack([first, ZDT_SHAPES[number](first, 1.0)])
    return Function(objectives, 10, 0, 1), curve[find_non_dominated(curve)]


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.parametrize("problem", [sphere, rosenbrock])
def test_each_algorithm_finds_a_known_minimum_of_zero(name, problem):
    # The hawks are slow away from the origin, and two variables need more mutation than 72.
    budget = 30_000 if (name, problem) == ("hho", sphere) else 6000
    parameters = {"mutation_probability": 0.5} if name == "nsga2" else {}
    assert minimise(name, problem(), budget, 0, parameters).best.objectives[0, 0] < 1e-3


@pytest.mark.parametrize("name", SEVERAL)
@pytest.mark.parametrize("number", ZDT_SHAPES)
def test_each_algorithm_reaches_the_zdt_fronts(name, number):
    problem, front = zdt(number)
    allowed = 0.07 if (name, number) == ("ssa", 3) else 0.025  # salps can miss one of its pieces
    assert (
        IGDPlus(front)(
            minimise(name, problem, 4500 if name == "nsga2" else 6000, 0).best.objectives
        )
        < allowed
    )


@settings(max_examples=15)
@given(st.sampled_from(SEVERAL), st.integers(0, 999), st.integers(1, 400), st.integers(4, 40))
def test_a_run_keeps_its_budget_and_returns_nothing_dominated_or_infeasible(
    name, seed, budget, population
):
    def outside(x):
        return np.maximum(np.hypot(x[:, 0] - 0.5, x[:, 1] - 0.5) - 0.3, 0)

    problem = Function(lambda x: [x[:, 0], x[:, 1], 1 - x[:, 0] * x[:, 2]], 3, 0, 1, outside)
    outcome = minimise(name, problem, budget, seed, {"population": population, "patience": 1})
    seen, best = np.vstack(problem.seen), outcome.best
    assert len(seen) == outcome.evaluations == budget
    assert seen.min() >= 0 and seen.max() <= 1
    if (feasible := seen[outside(seen) == 0]).size:
        assert not outside(best.x).any()
        assert len(find_non_dominated(best.objectives)) == len(best.x)
        least = problem.evaluate(feasible).objectives.min(axis=0)
        assert best.objectives.min(axis=0) == approx(least) == outcome.history[-1]
    else:
        assert best.violation == approx([outside(seen).min()])


@pytest.mark.parametrize("name", ALGORITHMS)
def test_a_seed_decides_the_run(name):
    first, again, other = (minimise(name, sphere(), 200, seed).best.x for seed in (1, 1, 2))
    assert (first == again).all() and (first != other).any()


@pytest.mark.parametrize("name", ["nsga2", "mvo", "ssa", "polar-fox"])
def test_a_run_stops_after_iterations_without_progress(name):
    flat = Function(lambda x: [0 * x[:, 0]], 2, 0, 1)
    outcome = minimise(name, flat, 1000, 0, {"population": 10, "patience": 0.07})
    assert outcome.evaluations == 10 + 7 * 10


def test_salps_follow_their_chain():
    problem = sphere()
    minimise("ssa", problem, 4000, 0, {"population": 4, "leader_share": 0})
    before, after = problem.seen[-2:]
    assert after[1:] == approx((before[1:] + after[:-1]) / 2)


def test_parameters_are_checked():
    with pytest.raises(InputError, match="no parameter 'populaton'; did you mean 'population'"):
        settings_of("ssa", {"populaton": 10})
    with pytest.raises(InputError, match="population must be a whole number from 4"):
        settings_of("ssa", {"population": 10.5})
    with pytest.raises(InputError, match="polar-fox takes one objective, not 2"):
        minimise("polar-fox", zdt(1)[0], 100, 0)


@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 5])
def test_indicators_agree_with_pymoo(objectives):
    rng = np.random.default_rng(objectives)
    points, front = rng.random((2, 30, objectives)).round(1 + objectives % 2)
    corner = np.full(objectives, 0.95)
    theirs = HV(ref_point=corner)(points) if objectives > 1 else 0.95 - points.min()
    assert hypervolume(points, corner) == approx(theirs)
    assert distance(points, front) == approx(IGDPlus(front)(points))


@pytest.mark.parametrize(("count", "noise"), [(200, 0.3), (2500, 0.3), (2500, 0)])
def test_the_nondominated_points_are_those_of_pymoo_without_repeats(count, noise):
    rng = np.random.default_rng(0)
    first = rng.integers(10_000, size=count) / 10_000
    points = np.column_stack([first, (noise * rng.random(count)).round(2) - first])
    expected = np.unique(points[find_non_dominated(points)], axis=0)
    assert sorted(points[nondominated(points)].tolist()) == expected.tolist()


def test_measures_of_a_small_front_by_hand():
    front = np.array([[0.0, 40], [1, 10], [4, 0]])
    assert crowding(front).tolist() == [np.inf, 2.0, np.inf]
    assert best_compromise(front) == 1
    yardstick = ReferenceFront(front, base=np.array([2.0, 20]))
    whole = 1.1 * 0.1 + 0.85 * 0.75 + 0.1 * 0.25
    assert yardstick.hypervolume_share(front[1:2]) == approx(0.85 * 0.85 / whole)
    assert yardstick.gap(front[1:2]) == approx((0.25 + 0 + 0.25) / 3)


@pytest.mark.parametrize("decimals", [0, 6], ids=["ties", "no ties"])
def test_statistics_agree_with_scipy(decimals):
    values = (np.random.default_rng(0).normal([0, 0.3, 0.6, 0.2], size=(25, 4))).round(decimals)
    ours, theirs = friedman(values), stats.friedmanchisquare(*values.T)
    assert (ours.statistic, ours.p_value) == approx((theirs.statistic, theirs.pvalue))
    sample = values[:, 0]
    spread = spread_of(sample)
    assert spread.std == approx(stats.tstd(sample))
    assert (spread.low, spread.high) == approx(
        tuple(stats.ttest_1samp(sample, 0).confidence_interval())
    )


def test_statistics_of_the_cases_that_scipy_refuses():
    two = friedman(np.array([[1, 2], [1, 2], [1, 2], [2, 1]]))
    assert two.mean_ranks == [1.25, 1.75] and two.statistic == approx((3 - 1) ** 2 / 4)
    assert friedman(np.ones((3, 3))) == ([2, 2, 2], 0, 1)
    assert spread_of(np.array([3.0])) == (3, None, None, None)


def test_tuning_keeps_its_budget_and_is_judged_on_other_seeds():
    calls = []

    def score(parameters, seed):
        calls.append((parameters, seed))
        return abs(parameters["alpha"] - 0.3) + abs(parameters["beta"] - 1.7)

    tuned = tuning.tune("polar-fox", score, 100, 5, {"population": 12})
    trained, judged = calls[:300], calls[300:]
    assert tuned.trials == 100 and len(judged) == 20
    assert not {seed for _, seed in trained} & {seed for _, seed in judged}
    assert {parameters["population"] for parameters, _ in calls} == {12}
    assert (tuned.tuned["alpha"], tuned.tuned["beta"]) == approx((0.3, 1.7), abs=0.1)
    assert tuned.adopted


def test_a_tuning_that_only_fits_its_own_seeds_is_not_adopted():
    training = set()

    def score(parameters, seed):
        if len(training) < tuning.TRAINING_RUNS:
            training.add(seed)
        away = abs(parameters["alpha"] - settings_of("polar-fox")["alpha"])
        return -away if seed in training else away

    assert not tuning.tune("polar-fox", score, 12, 0, {}).adopted
