"""The two layers: how a schedule is shared among modules, and where the energy flows."""

import numpy as np
import pytest
from exact_sharing import least_life_lost
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import battery, diesel, in_full, load, period, schedule

from gridloom.devices.battery.pack import genetic, sharing


@given(st.lists(st.floats(0, 10), min_size=1, max_size=9), st.floats(0, 1), st.integers(0, 99))
def test_every_rule_sums_to_the_total_within_the_limits(limits_kw, share, seed):
    limits_kw, random = np.array(limits_kw), np.random.default_rng(seed).random((2, len(limits_kw)))
    total_kw = share * limits_kw.sum()
    for p_kw in (
        sharing.equal(total_kw, limits_kw),
        sharing.greedy(total_kw, limits_kw, 10 * random[0], random[1]),
        sharing.as_planned(total_kw, limits_kw, random[0] / random[0].sum()),
    ):
        assert p_kw.sum() == approx(total_kw, abs=1e-9)
        assert (p_kw >= 0).all() and (p_kw <= limits_kw + 1e-12).all()


def test_the_rules_by_hand():
    limits_kw = np.array([1.0, 4.0, 4.0])
    assert sharing.equal(7, limits_kw).tolist() == [1, 3, 3]
    by_reserve = np.full(3, 3.0), np.array([0.2, 0.1, 0.3])
    assert sharing.greedy(3.5, limits_kw, *by_reserve).tolist() == [0.5, 0, 3]
    assert sharing.greedy(7.5, limits_kw, *by_reserve).tolist() == [1, 3, 3.5]


def shared(rule, seed, modules, steps, **keys):
    """A random schedule that all of the modules together can follow."""
    random, p_kw, soc = np.random.default_rng(seed), [], 0.5
    for _ in range(steps):
        setpoint_kw = random.choice([-1, 1]) * random.choice(
            [random.uniform(1, 8), random.uniform(30, 38)]
        )
        p_kw.append(-setpoint_kw if abs(soc - setpoint_kw / 100 - 0.5) > 0.4 else setpoint_kw)
        soc -= p_kw[-1] / 100
    return in_full(
        time=period(steps / 24),
        seed=seed,
        batteries={
            "bess": battery(modules=modules, power_kw=40, ageing="throughput", sharing=rule, **keys)
        },
        controller=schedule(bess=p_kw),
    )


def life_lost(run):
    return run.summary["batteries"]["bess"]["life_used"] * run.site.batteries[0].pack.modules


def gaps_to_the_optimum(seed):
    modules, keys = 2 + seed % 3, {"spread": {"capacity": 0.03}} if seed % 2 else {}
    runs = {rule: shared(rule, seed, modules, 6, **keys) for rule in ("equal", "genetic")}
    total_kw = runs["equal"].series["bess.p_kw"]
    assert runs["genetic"].series["bess.p_kw"] == approx(total_kw)
    capacities_kwh = 100 / modules * runs["equal"].site.batteries[0].pack.spread.capacity
    least = least_life_lost(total_kw, capacities_kwh, 40 / modules)
    return {rule: life_lost(run) / least - 1 for rule, run in runs.items()}


def test_the_genetic_layer_is_within_a_percent_of_the_optimum():
    gaps = [gaps_to_the_optimum(seed) for seed in range(9)]
    assert all(-1e-6 < each["genetic"] < 0.01 for each in gaps), gaps
    assert max(each["equal"] for each in gaps) > 0.015  # so a search that does nothing fails


@settings(max_examples=6)
@given(seed=st.integers(0, 2**32), modules=st.integers(2, 9))
def test_every_candidate_is_feasible_and_none_is_worse_than_equal_sharing(seed, modules):
    breed, checked = genetic.breed, []

    def checking(problem, x, lost, *rest):
        breed(problem, x, lost, *rest)
        drawn_kw = np.cumsum(x * problem.sign, axis=2)
        np.testing.assert_allclose(x.sum(axis=1) - problem.equal_kw.sum(axis=0), 0, atol=1e-9)
        assert x.min() >= 0 and (x <= problem.rated_kw + 1e-9).all()
        assert (drawn_kw <= problem.spare_kw[:, None] + 1e-9).all()
        assert (-drawn_kw <= problem.room_kw[:, None] + 1e-9).all()
        checked.append(problem.free_end)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(genetic, "breed", checking)
        bred = shared({"type": "genetic", "generations": 10}, seed, modules, 60)
    equal = shared("equal", seed, modules, 60)
    assert checked == [False] * 20 + [True] * 10
    assert bred.series["bess.p_kw"] == approx(equal.series["bess.p_kw"], abs=1e-6)
    bound = modules * bred.summary["batteries"]["bess"]["life_used_bound"]
    assert bound <= life_lost(bred) <= life_lost(equal)


def test_the_genetic_layer_is_seeded():
    first, again = (shared("genetic", 1, 6, 12).series["bess.module_p_kw"] for _ in range(2))
    assert np.array_equal(first, again)


def test_flows_by_hand(simulate):
    summary = simulate(
        time=period(0.125),
        loads=load([20, 50, 10]),
        pv={"roof": {"available_kw": [30, 0, 6]}},
        wind={"mast": {"available_kw": [10, 10, 0]}},
        generators={"diesel": diesel()},
        batteries={"bess": battery()},
        controller=schedule(bess=[-12, 25, -7], diesel=[0, 10, 0]),
    ).summary
    assert {key: kwh for key, kwh in summary["flows_kwh"].items() if kwh} == approx(
        {
            **{"pv_to_load": 21, "pv_to_storage": 9, "pv_to_export": 6},
            **{"wind_to_load": 15, "wind_to_storage": 3, "wind_to_export": 2},
            **{"generators_to_load": 10, "storage_to_load": 25},
            **{"grid_to_load": 9, "grid_to_storage": 7},
        }
    )
    assert (summary["renewable_share"], summary["grid_reliance"]) == approx((48 / 74, 16 / 74))
