"""A search algorithm as the rolling controller's planner."""

import pytest
from pytest import approx
from random_sites import random_site
from support import URBAN, battery, load, period

from gridloom.control.search.algorithms import ALGORITHMS

DAYS = {
    "time": period(days=2, step="6h"),
    "tariff": {"import_price": [0.1, 0.1, 0.3, 0.3]},
    "loads": load(10),
    "batteries": {"bess": battery(soc_initial=0, power_kw=12)},
}


def searching(solver="mvo", evaluations=900, **more):
    return {"type": "rolling_horizon", "solver": solver, "evaluations": evaluations, **more}


@pytest.mark.parametrize("solver", ALGORITHMS)
def test_each_algorithm_shifts_a_full_charge_each_day(simulate, solver):
    summary = simulate(**DAYS, controller=searching(solver)).summary
    assert (summary["solves"], summary["failed_solves"]) == (2, 0)
    assert summary["total_cost"] == approx(2 * (48 - 100 * 0.2), rel=0.02)
    assert summary["batteries"]["bess"]["soc"] == approx(0, abs=1e-7)


def test_energy_is_kept_for_the_dear_hours_after_the_window(simulate):
    tariff = {"import_price": [0.1, 0.2, 0.2, 0.2, 0.3, 0.3, 0.3, 0.3]}
    results = simulate(**DAYS | {"tariff": tariff}, controller=searching(horizon="24h"))
    assert results.series["bess.soc"].iloc[3] == approx(1, abs=0.02)


def test_a_peak_is_shaved(simulate):
    changes = {"tariff": {"demand_charge_per_kw": 10}, "loads": load([10, 10, 22, 10])}
    summary = simulate(**DAYS | changes, controller=searching(evaluations=1500)).summary
    assert summary["peak_import_kw"] == approx(14, abs=0.1)  # 2 · 4 kW charged, 8 kW discharged


def test_the_scenario_s_seed_decides_the_plans(simulate):
    controller = searching(evaluations=60, forecast="persistence")
    first, again, other = (
        simulate(**DAYS, controller=controller, seed=seed).series["bess.setpoint_kw"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


@pytest.mark.parametrize("seed", [12, 25])
def test_mixed_sites_hold_their_limits(simulate, seed):
    summary = simulate(
        **random_site(seed), controller=searching(evaluations=300, wear_price=0)
    ).summary
    assert (summary["violation_steps"], summary["plans_breaking_limits"]) == (0, 0)
    assert summary["unserved_kwh"] < 1e-2


def test_a_limit_that_no_plan_can_hold_is_counted_even_with_nothing_to_decide(simulate):
    summary = simulate(grid=URBAN | {"load_scale": 1.1}, controller=searching()).summary
    assert summary["plans_breaking_limits"] == summary["solves"] == 1


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (searching(reserve={"kw": 1}), "reserve cannot be used with solver: mvo"),
        (searching("highs"), "evaluations cannot be used with solver: highs"),
        (searching(evaluations=0), "controller.evaluations"),
    ],
)
def test_keys_without_effect_are_refused(refusal, controller, message):
    assert message in refusal(controller=controller)
