"""Budgets of cycles, energy, fuel and hours: in the plan, in the plant and in the results."""

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog
from support import (
    IDLE,
    SELF_CONSUMPTION,
    assert_conserves_energy,
    battery,
    diesel,
    in_full,
    island,
    load,
    lossy,
    period,
    schedule,
)

import gridloom
from gridloom.control.budgets.demand import battery_use
from gridloom.control.budgets.outlook import Outlook
from gridloom.outputs.text.warnings import warnings_of

FUEL = {"l_per_kwh": 0.25, "l_per_h": 0.5}
OUTAGE = {"cut": {"type": "outage", "at": "2024-01-01 00:00", "duration": "4h"}}


def per_run(**amount):
    return {**amount, "per": "run"}


def use(summary):
    return [(row["allowed"], row["used"], row["excess"]) for row in summary["budgets"]]


def dear_fifth_day(budget, **keys):
    return {
        "time": period(5, "24h"),
        "tariff": {"import_price": [0.26, 0.25, 0.25, 0.25, 0.90]},
        "loads": load(10),
        "generators": {"set": {"max_kw": 10, "cost_per_kwh": 0.2, "budget": budget, **keys}},
    }


def market(seed, days):
    """Two peaks a day, whose height varies by day and grows over the run."""
    random, hour = np.random.default_rng(seed), np.arange(24 * days)
    height = (random.lognormal(0, 0.6, days) * np.linspace(0.02, 0.06, days)).repeat(24)
    return 0.25 + height * np.sin(hour * np.pi / 6) + random.normal(0, 0.01, len(hour))


def trader(prices, budget, **controller):
    return {
        "time": period(len(prices) // 24),
        "tariff": dict.fromkeys(("import_price", "export_price"), prices.tolist())
        | {"published_at": "13:00"},
        "batteries": {"bess": lossy(0.95, soc_initial=0, budget=budget)},
        "controller": controller,
    }


def best_trades(prices, most_kwh=1e9, toll=0.0):
    """The earnings and the discharge of that battery, by one linear program."""
    hours = len(prices)
    so_far = np.tril(np.ones((hours, hours)))
    stored = np.hstack([0.95 * so_far, -so_far / 0.95])
    result = linprog(
        np.append(prices, toll - prices),
        np.vstack([stored, -stored, np.repeat([0, 1], hours)]),
        [*[100] * hours, *[0] * hours, most_kwh],
        bounds=(0, 50),
    )
    return -result.fun, result.x[hours:].sum()


@pytest.mark.parametrize("forecast", ["perfect", "fitted"])
@pytest.mark.parametrize("amount", [{"energy_kwh": 240}, {"fuel_l": 72}, {"running_h": 24}])
def test_a_generator_keeps_its_budget_for_the_dear_day_beyond_the_horizon(amount, forecast):
    scenario = dear_fifth_day(per_run(**amount), fuel=FUEL)
    run = in_full(**scenario, controller={"forecast": forecast})
    assert run.summary["total_cost"] == approx(62.4 + 180 + 48)
    assert run.series["set.budget_left"] == approx([1, 1, 1, 1, 0], abs=1e-9)


def test_both_solvers_give_the_second_best_day_what_the_best_leaves(simulate, optimiser):
    results = simulate(**dear_fifth_day(per_run(energy_kwh=300)), controller=optimiser)
    # 60 kWh save 0.05 or 0.06 each.
    assert 290.4 - 3.6 - 1e-6 <= results.summary["total_cost"] <= 290.4 - 3.0 + 1e-6
    assert results.series["set.p_kw"].iloc[-1] == approx(10)


@pytest.mark.parametrize(("cycles", "share"), [(6, 0.9), (30, 0.95)])
def test_daily_plans_earn_nearly_what_one_optimisation_does(cycles, share):
    prices = market(1, 30)
    summary = in_full(**trader(prices, per_run(cycles=cycles))).summary
    best, _ = best_trades(prices, cycles * 95)
    assert share * best <= -summary["total_cost"] <= best + 1e-6
    assert summary["batteries"]["bess"]["discharge_kwh"] == approx(cycles * 95)
    assert use(summary) == [approx((cycles, cycles, 0))]


@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_of_use_at_each_price_is_that_of_a_linear_program(seed):
    prices = np.random.default_rng(seed).choice(np.linspace(0.05, 0.4, 30), 96)
    site = gridloom.load_scenario(trader(prices, per_run(discharge_kwh=1))).site
    ones, tolls = np.ones(96), np.array([0.001, 0.05, 0.12, 0.2, 0.5])
    limits = np.inf * ones, np.inf * ones
    outlook = Outlook(np.arange(97), ones, prices, prices, *limits, 0 * ones, ones[None], [])
    used, _ = battery_use(site, site.batteries[0], outlook, tolls, np.array([0, 50, 96]), 1.0)
    assert used[-1] == approx([best_trades(prices, toll=toll)[1] for toll in tolls], abs=1e-6)


def test_a_budget_is_kept_for_a_later_peak_that_pays_more_than_arbitrage():
    demand_kw = np.full(24 * 8, 20.0)
    demand_kw[24 * 7 + 12] = 60
    run = in_full(
        time=period(8),
        tariff={"import_price": [0.1] * 12 + [0.3] * 12, "demand_charge_per_kw": 30},
        loads=load(demand_kw.tolist()),
        batteries={"bess": battery(budget=per_run(discharge_kwh=30))},
    )
    assert run.summary["peak_import_kw"] == approx(30, abs=3)


def test_only_a_perfect_forecast_prices_the_budget_by_the_future():
    def first_days(forecast, factor):
        prices, demand_kw = market(2, 12), np.full(24 * 12, 30.0)
        prices[24 * 8 :] *= factor
        demand_kw[24 * 8 :] *= factor
        scenario = trader(prices, per_run(cycles=4), forecast=forecast)
        scenario["tariff"]["export_price"] = 0
        return in_full(**scenario, loads=load(demand_kw.tolist())).series["bess.p_kw"][: 24 * 5]

    usual = first_days("fitted", 1)
    assert usual.any() and np.array_equal(usual, first_days("fitted", 9))
    assert not np.allclose(first_days("perfect", 1), first_days("perfect", 9))


def test_each_year_has_its_own_allowance_and_part_of_one_has_its_share():
    scenario = dear_fifth_day({"energy_kwh": 3650}) | {"time": period(439, "24h")}
    scenario["tariff"] = {"import_price": 0.3}
    summary = in_full(**scenario, controller={"every": "7d", "horizon": "14d"}).summary
    assert use(summary) == [approx((3650, 3650, 0)), approx((730, 730, 0))]  # 73 days of 365
    assert [row["start"][:10] for row in summary["budgets"]] == ["2024-01-01", "2025-01-01"]


@pytest.mark.parametrize("exchange", ["block", "lockstep"])
@pytest.mark.parametrize("controller", [SELF_CONSUMPTION, schedule(bess=10)])
def test_the_plant_stops_a_battery_whose_budget_is_spent(simulate, controller, exchange):
    results = simulate(
        loads=load(10),
        batteries={"bess": lossy(0.9, soc_initial=1, budget=per_run(cycles=0.5))},
        controller=controller,
        **{"exchange": exchange} if exchange == "lockstep" else {},
    )
    assert results.series["bess.p_kw"].tolist() == approx([10] * 4 + [5] + [0] * 19)
    assert not warnings_of(results.summary)
    assert_conserves_energy(results)


@pytest.mark.parametrize(
    ("amount", "keys", "p_kw"),
    [
        ({"energy_kwh": 115}, {}, [50, 50, 15]),
        ({"energy_kwh": 105}, {}, [50, 50]),  # the rest is below its minimum
        ({"energy_kwh": 75}, {"min_up": "3h"}, [50, 15, 10]),
        ({"energy_kwh": 25}, {"min_up": "3h"}, [0] * 22 + [15, 10]),  # the run ends first
        ({"fuel_l": 20}, {"fuel": FUEL}, [50, 26]),
        ({"running_h": 3}, {}, [50, 50, 50]),
    ],
)
def test_the_plant_stops_a_generator_in_time(amount, keys, p_kw):
    units = {"set": diesel(budget=per_run(**amount), **keys)}
    run = in_full(loads=load(60), generators=units, controller=schedule(set=50))
    assert run.series["set.p_kw"] == approx(p_kw + [0] * (24 - len(p_kw)))


@pytest.mark.parametrize("controller", [IDLE, {"forecast": "perfect"}, {"forecast": "fitted"}])
@pytest.mark.parametrize(
    "device",
    [
        {"batteries": {"it": battery(soc_initial=1, budget=per_run(discharge_kwh=30))}},
        {"generators": {"it": diesel(budget=per_run(energy_kwh=30))}},
        {"generators": {"it": diesel(outage_only=True, budget=per_run(energy_kwh=30))}},
    ],
)
def test_an_outage_exceeds_a_budget_rather_than_shed_load_and_says_so(device, controller):
    tariff = {"import_price": 0.1}
    run = in_full(loads=load(20), tariff=tariff, events=OUTAGE, controller=controller, **device)
    assert run.summary["unserved_kwh"] == approx(0, abs=1e-6)
    assert use(run.summary) == [approx((30, 80, 50))]
    assert "it exceeded its budget of 30.0 kWh from 2024-01-01 by 50.0 kWh" in str(
        warnings_of(run.summary)
    )


def two_sets(**controller):
    cheap = diesel(min_kw=0, cost_per_kwh=0.1, budget=per_run(energy_kwh=900))
    return {
        "time": period(4),
        "connection": island("bess"),
        "loads": load([20, 35, 30, 45, 10]),
        "batteries": {"bess": battery(budget=per_run(cycles=2))},
        "generators": {"cheap": cheap, "dear": diesel(min_kw=0)},
        "controller": controller,
    }


def test_a_set_whose_budget_is_spent_is_the_last_to_start_by_itself():
    scenario = two_sets(type="load_following") | {"loads": load([45] * 95 + [70])}
    scenario["batteries"] = {"bess": battery(soc_initial=0)}
    run = in_full(**scenario)
    assert run.series["cheap.running"].tolist() == [True] * 20 + [False] * 75 + [True]
    assert run.summary["unserved_kwh"] == approx(0, abs=1e-6)


@pytest.mark.parametrize("connection", [island("bess"), {"import_limit_kw": 0}])
def test_a_battery_exceeds_its_budget_only_by_what_the_generators_cannot_give(connection):
    run = in_full(
        connection=connection,
        loads=load([20] * 23 + [60]),
        batteries={"bess": battery(soc_initial=1, budget=per_run(discharge_kwh=40))},
        generators={"set": diesel()},
        controller={"type": "load_following"},
    )
    assert run.series["bess.p_kw"] == approx([20, 20] + [0] * 21 + [10], abs=1e-6)
    assert run.summary["unserved_kwh"] == approx(0, abs=1e-6)


def test_an_island_spends_the_cheap_set_s_budget_and_then_runs_the_dear_one():
    summary = in_full(**two_sets()).summary
    assert summary["total_cost"] == approx(0.1 * 900 + 0.3 * (19 * 140 + 20 - 900))


@pytest.mark.parametrize(
    "scenario",
    [trader(market(3, 6), per_run(cycles=3), forecast="fitted"), two_sets(forecast="persistence")],
)
def test_a_run_with_budgets_resumes_to_the_same_results(scenario):
    def pull_the_plug(done, steps):
        if done >= 72:
            raise OSError("the plug was pulled")

    whole = gridloom.run(scenario, "whole")
    with pytest.raises(gridloom.RunError):
        gridloom.run(scenario, "out", progress=pull_the_plug)
    resumed = gridloom.run(scenario, "out", resume=True)
    assert resumed.series.equals(whole.series)
    assert use(resumed.summary) == [approx(row) for row in use(whole.summary)]
    assert "Use against budget" in gridloom.write_report("out").read_text("utf-8")


def test_the_bound_keeps_the_budget():
    prices = market(4, 5)
    study = gridloom.compare(trader(prices, per_run(cycles=2)), "out").summary
    assert study["bound"] == approx(-best_trades(prices, 190)[0])
    assert any("keeps the budgets" in note for note in study["notes"])


def test_searches_fronts_and_sizing_refuse_a_budget():
    scenario = trader(market(5, 1), {"cycles": 365})
    costs = {"bess": {"cost_per_kwh": 300, "cost_per_kw": 100, "max_kwh": 100}}
    for study, more in (
        (gridloom.run, {"controller": {"solver": "hho"}}),
        (gridloom.pareto, {}),
        (gridloom.size, {"sizing": {"batteries": costs, "years": 10, "interest": 0.05}}),
    ):
        with pytest.raises(gridloom.InputError, match=r"cannot keep a `budget`.* of bess"):
            study(scenario | more, "out")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"budget": {}}, "set.budget: needs exactly one of energy_kwh, fuel_l, running_h"),
        ({"budget": {"energy_kwh": 1, "running_h": 1}}, "needs exactly one of"),
        ({"budget": {"energy_kwh": 0}}, "set.budget.energy_kwh"),
        ({"budget": {"cycles": 1}}, "set.budget.cycles"),
        ({"budget": {"fuel_l": 1}}, "needs the consumption under `fuel`"),
        ({"budget": {"running_h": 1}, "always_on": True}, "running_h: cannot be kept"),
    ],
)
def test_a_budget_that_cannot_be_counted_is_refused(refusal, keys, cause):
    assert cause in refusal(generators={"set": diesel(**keys)})
