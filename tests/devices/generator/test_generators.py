from functools import cache
from itertools import groupby, product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import linprog
from support import IDLE, battery, diesel, load, period, schedule

STEPS = 4


def obeys_minimum_times(on, unit):
    spells = [(state, len(list(run))) for state, run in groupby(on)]
    return all(
        length >= int(unit["min_up" if state else "min_down"][0])
        for position, (state, length) in enumerate(spells[:-1])
        if state or position  # it has been off for long before the run
    )


@cache
def brute_force(seed):
    """The cheapest of all on/off patterns, each dispatched by its own LP with a lossless battery."""
    units, demand_kw, price = random_case(seed)
    eye, best = np.eye(STEPS), np.inf
    running, rise = np.tril(np.ones((STEPS, STEPS))), eye - np.eye(STEPS, k=-1)
    allowed = [
        [on for on in product((0, 1), repeat=STEPS) if obeys_minimum_times(on, unit)]
        for unit in units
    ]
    for pattern in product(*allowed):
        fixed, bounds, rows, limits = 0, [], [], []
        for position, (unit, on) in enumerate(zip(units, pattern, strict=True)):
            switched = rise @ on
            fixed += unit["cost_per_h"] * sum(on)
            fixed += unit["start_cost"] * sum(switched > 0) + unit["stop_cost"] * sum(switched < 0)
            bounds += [(unit["min_kw"] * state, unit["max_kw"] * state) for state in on]
            change_kw = np.where(
                switched, max(unit["min_kw"], unit["ramp_kw_per_h"]), unit["ramp_kw_per_h"]
            )
            ramp = np.hstack([rise * (column == position) for column in range(4)])
            rows += [ramp, -ramp]
            limits += [change_kw, change_kw]
        drawn = np.hstack([0 * eye, 0 * eye, running, 0 * eye])
        dispatch = linprog(
            np.concatenate(
                [np.repeat([unit["cost_per_kwh"] for unit in units], STEPS), 0 * price, price]
            ),
            np.vstack([*rows, drawn, -drawn]),
            np.concatenate([*limits, np.full(2 * STEPS, 10)]),
            np.hstack([eye] * 4),
            demand_kw,
            bounds + [(-10, 10)] * STEPS + [(0, 100)] * STEPS,
        )
        if dispatch.success:
            best = min(best, fixed + dispatch.fun)
    return best


def random_case(seed):
    random = np.random.default_rng(seed)
    units = [
        {
            "min_kw": random.uniform(5, 20),
            "max_kw": random.uniform(25, 50),
            "cost_per_kwh": random.uniform(0.1, 0.3),
            "cost_per_h": random.uniform(0, 2),
            "start_cost": random.uniform(0, 3),
            "stop_cost": random.uniform(0, 1),
            "min_up": f"{random.integers(1, 4)}h",
            "min_down": f"{random.integers(1, 4)}h",
            "ramp_kw_per_h": random.uniform(8, 50),
        }
        for _ in range(2)
    ]
    return units, random.uniform(0, 80, STEPS), random.uniform(0.05, 0.9, STEPS)


@settings(max_examples=12)
@given(st.integers(0, 2**32))
def test_the_optimum_is_that_of_brute_force_and_the_plant_pays_it(simulate, optimiser, seed):
    units, demand_kw, price = random_case(seed)
    results = simulate(
        time={"start": "2024-01-01", "end": f"2024-01-01 0{STEPS}:00", "step": "1h"},
        tariff={"import_price": price},
        connection={"import_limit_kw": 100, "export_limit_kw": 0},
        loads=load(demand_kw),
        generators=dict(zip("ab", units, strict=True)),
        batteries={"bess": battery(capacity_kwh=20, power_kw=10)},
        controller=optimiser | {"final_soc": "free"},
    )
    assert results.summary["total_cost"] == approx(brute_force(seed), abs=1e-3)
    assert results.plans["objective"].iloc[0] == approx(results.summary["total_cost"], abs=2e-3)


def test_the_plant_holds_limits_ramps_and_minimum_times(simulate):
    unit = diesel(
        ramp_kw_per_h=15, min_up="2h", min_down="3h", start_cost=5, stop_cost=1, cost_per_h=2
    )
    commands = [99, 99, 99, 99, 0, 0, 0, 0, 1, 1, 1, 0, 0] + [0] * 11
    results = simulate(generators={"g": unit}, controller=schedule(g=commands))
    delivered = [15, 30, 45, 50, 35, 20, 10, 0, 0, 0, 10, 10, 0]
    assert results.series["g.p_kw"].iloc[:13].tolist() == delivered
    assert results.summary["generators"]["g"] == {"energy_kwh": 225, "running_h": 9, "starts": 2}
    assert results.summary["total_cost"] == approx(0.3 * 225 + 2 * 9 + 2 * 5 + 2 * 1)


@pytest.mark.parametrize(("step", "expected"), [("1h", [20, 40, 50]), ("15min", [5, 10, 15])])
def test_a_ramp_scales_with_the_step(simulate, optimiser, step, expected):
    series = simulate(
        time=period(0.25, step),
        tariff={"import_price": 1},
        loads=load(60),
        generators={"g": diesel(min_kw=0, ramp_kw_per_h=20)},
        controller=optimiser,
    ).series
    assert series["g.p_kw"].iloc[:3].tolist() == approx(expected)


def test_always_on_has_no_start_and_no_first_ramp(simulate, optimiser):
    results = simulate(
        tariff={"import_price": [1] + [0.1] * 23},
        loads=load(60),
        generators={"g": diesel(always_on=True, ramp_kw_per_h=30, start_cost=99)},
        controller=optimiser,
    )
    assert results.series["g.p_kw"].iloc[:4].tolist() == approx([50, 20, 10, 10])
    assert results.summary["operating_cost"] == approx(0.3 * (70 + 22 * 10))


def test_a_quadratic_cost_is_planned_in_segments_and_billed_by_its_curve(simulate, optimiser):
    # The marginal cost 0.1 + 0.01 P meets the price at 31 kW. A segment is 2.5 kW wide.
    results = simulate(
        tariff={"import_price": 0.41},
        loads=load(60),
        generators={"g": diesel(cost_per_h=1, cost_per_kwh=0.1, cost_per_kw2h=0.005)},
        controller=optimiser,
    )
    p_kw = results.series["g.p_kw"]
    assert p_kw.to_numpy() == approx(31, abs=1.25)
    assert results.summary["operating_cost"] == approx((1 + 0.1 * p_kw + 0.005 * p_kw**2).sum())


def test_a_bid_from_fuel_and_the_price_of_co2(simulate):
    unit = {
        "max_kw": 10,
        "fuel_price": 1.2,
        "heat_rate": 0.25,
        "om_cost_per_kwh": 0.02,
        "margin": 0.1,
    }
    summary = simulate(
        tariff={"import_price": 0.2, "import_co2_kg_per_kwh": [0.1, 0.3], "co2_price_per_kg": 0.05},
        loads=load(15),
        generators={"g": unit | {"co2_kg_per_kwh": 0.7}},
        controller=schedule(g=10),
    ).summary
    assert summary["operating_costs"] == {"g": approx(240 * 0.32 * 1.1)}
    assert summary["co2_kg"] == approx(240 * 0.7 + 120 * 0.2)
    assert summary["total_cost"] == approx(84.48 + 24 + 9.6)


@pytest.mark.parametrize(("co2_price", "generated_kwh"), [(0, 480), (0.3, 0)])
def test_a_price_on_co2_changes_the_plan(simulate, co2_price, generated_kwh):
    summary = simulate(
        tariff={"import_price": 0.4, "import_co2_kg_per_kwh": 0.2, "co2_price_per_kg": co2_price},
        loads=load(20),
        generators={"g": diesel(co2_kg_per_kwh=0.7)},
    ).summary
    assert summary["generated_kwh"] == approx(generated_kwh)


def test_state_carries_into_the_next_window(simulate, optimiser):
    # One dear hour before midnight starts it, and the next day's plan must let it run on.
    results = simulate(
        time=period(2),
        tariff={"import_price": [0.1] * 23 + [5] + [0.1] * 24},
        loads=load(60),
        generators={"g": diesel(min_up="4h", start_cost=1)},
        controller=optimiser | {"horizon": "24h"},
    )
    assert results.series["g.p_kw"].iloc[22:28].tolist() == approx([0, 50, 10, 10, 10, 0])
    assert results.plan(1)["g.p_kw"].iloc[:4].tolist() == approx([10, 10, 10, 0])
    assert results.summary["generators"]["g"]["starts"] == 1


def test_after_a_forecast_error_the_next_plan_ramps_from_the_measured_output(simulate):
    results = simulate(
        time=period(2),
        tariff={"import_price": 0.1},
        connection={"import_limit_kw": 20},
        loads=load([20] * 20 + [70] * 4 + [60] * 24),
        generators={"g": diesel(always_on=True, ramp_kw_per_h=10)},
        controller={"forecast": "persistence"},
    )
    assert results.plan(0)["g.p_kw"].iloc[23] == approx(10)
    assert results.series["g.p_kw"].iloc[23] == approx(50)
    assert results.plan(1)["g.p_kw"].iloc[:2].tolist() == approx([40, 30])
    assert results.summary["failed_solves"] == 0


def test_under_idle_only_those_that_are_always_on_run(simulate):
    units = {"spare": diesel(), "base": diesel(always_on=True)}
    first = simulate(loads=load(30), generators=units, controller=IDLE).series.iloc[0]
    assert first[["spare.p_kw", "base.p_kw", "meter.p_kw"]].tolist() == [0, 10, 20]


def test_a_solve_that_runs_out_of_time_keeps_its_best_plan_and_gap(simulate):
    random = np.random.default_rng(0)
    units = {
        f"g{n}": diesel(min_kw=30, cost_per_h=3 + n / 9, start_cost=4, min_up="2h")
        for n in range(5)
    }
    results = simulate(
        time=period(1, "15min"),
        tariff={"import_price": 0.8},
        loads=load(random.uniform(20, 220, 96)),
        generators=units,
        batteries={"bess": battery(discharge_efficiency=0.9)},
        controller={"time_limit": "2s", "mip_gap": 0},
    )
    plan = results.plans.iloc[0]
    # On a very slow machine there may be no plan yet. Either way it is counted.
    assert results.summary["time_limited_solves"] + results.summary["failed_solves"] == 1
    assert plan["gap"] > 0 or plan["status"] == "failed"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"min_kw": 60}, "generators.g.max_kw: 50 is below min_kw (60)"),
        ({"fuel_price": 1}, "fuel_price and heat_rate go together"),
        ({"fuel_price": 1, "heat_rate": 1}, "cost_per_kwh cannot be used with fuel_price"),
        ({"min_up": 2}, "must be a duration"),
    ],
)
def test_impossible_generators(refusal, changes, message):
    assert message in refusal(generators={"g": diesel(**changes)})


@pytest.mark.parametrize(
    ("controller", "connection"),
    [({}, {}), ({"type": "self_consumption"}, {"import_limit_kw": 99})],
)
def test_a_generator_that_is_not_needed_does_not_run(simulate, controller, connection):
    summary = simulate(
        tariff={"import_price": 0.1},
        connection=connection,
        loads=load(20),
        generators={"g": diesel(min_kw=0)},
        controller=controller,
    ).summary
    assert (
        summary["generators"]["g"].items() >= {"energy_kwh": 0, "running_h": 0, "starts": 0}.items()
    )
