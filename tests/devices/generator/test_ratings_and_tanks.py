"""Plans and studies know limits that vary, unequal ratings, PV charging, tanks and lost load."""

from dataclasses import replace

import numpy as np
import pytest
from control.test_plan_and_plant import (
    SEARCH,
    acted,
    assert_runs_as_planned,
    first_plan,
    planned_cost,
)
from pytest import approx
from random_sites import detailed_site
from sizing_cases import offer, site, size
from support import battery, diesel, island, load, lossy, period

import gridloom
from gridloom.control.dispatch import model
from gridloom.control.dispatch.planner import Planner
from gridloom.control.dispatch.window import ModelStructure
from gridloom.control.forecasts.site import SiteForecaster
from gridloom.control.observation import History
from gridloom.control.policy.goals import TerminalCost
from gridloom.control.policy.levels import levels_kwh
from gridloom.control.policy.peaks import Days, best_limit
from gridloom.control.policy.periods import by_period
from gridloom.control.policy.pools import pool_of
from gridloom.control.population.planner import SearchPlanner
from gridloom.core.measurement import initial_state
from gridloom.devices.battery.policy import BUY
from gridloom.hil.modbus.controls import Timing
from gridloom.hil.modbus.units import units_of
from gridloom.studies.compare.bound import clairvoyant_bound

SUN_KW = [0] * 6 + [4, 16, 36, 56, 72, 80, 80, 72, 56, 36, 16, 4] + [0] * 6
EVENING = {"import_price": [0.1] * 17 + [0.4] * 4 + [0.1] * 3}
EXACT = {"mip_gap": 0}


def site_of(**sections):
    return gridloom.load_scenario({"time": period()} | sections).site


def bound_of(**sections):
    built = site_of(**sections)
    soh = np.ones((len(built.batteries), built.time.steps))
    return clairvoyant_bound(built, soh, False, True, 0)


def front_cost(**sections):
    study = gridloom.pareto({"time": period()} | sections, "front", objectives=["total_cost"])
    return study.summary["front"][0]["objectives"]["total_cost"]


def assert_all_cost(cost, simulate, optimiser, **sections):
    """The rolling plan, the bound and the exact front."""
    results = simulate(**sections, controller=optimiser | EXACT)
    assert_runs_as_planned(results)
    found = results.summary["total_cost"], bound_of(**sections).cost, front_cost(**sections)
    assert found == approx([cost] * 3, abs=0.01)
    return results


def tank(tank_l, **more):
    return {"l_per_kwh": 0.25, "tank_l": tank_l, **more}


# Limits that vary


def test_a_plan_stores_what_an_export_limit_by_the_hour_would_curtail(simulate, optimiser):
    # Of a day's 160 kWh, 4 h · 5 kW and 4 h · 20 kW are sold at once, and 50 kWh later.
    results = assert_all_cost(
        -0.1 * 3 * 150,
        simulate,
        optimiser,
        time=period(3),
        tariff={"import_price": 0.3, "export_price": 0.1},
        connection={"export_limit_kw": [20] * 10 + [5] * 4 + [20] * 10},
        pv={"roof": {"available_kw": [0] * 8 + [20] * 8 + [0] * 8}},
        batteries={"bess": battery(capacity_kwh=50, soc_initial=0)},
    )
    assert results.summary["curtailed_kwh"] == approx(30)


def test_a_car_is_charged_before_a_limit_that_falls_after_the_window(simulate):
    # After midnight 7 h · 2 kW are left, so 36 kWh have to be bought in the dear evening.
    summary = simulate(
        time=period(1, start="2024-01-01 12:00"),
        connection={"import_limit_kw": [11] * 12 + [2] * 12},
        tariff={"import_price": [0.3] * 12 + [0.1] * 12},
        flexible_loads={"car": {"energy_kwh": 50, "max_kw": 11, "window": "18:00-07:00"}},
        controller={"horizon": "12h", "every": "12h"},
    ).summary
    assert (summary["unserved_kwh"], summary["total_cost"]) == approx((0, 36 * 0.3 + 1.4), abs=1e-6)


@pytest.mark.parametrize("sampled", ["whole", "picked", "kinds"])
def test_sizing_covers_the_hours_of_a_lower_import_limit(sampled):
    limits = {"import_limit_kw": [30] * 18 + [4] * 3 + [30] * 3}
    scenario = site(time=period(14), tariff={"import_price": 0.1}, connection=limits)
    study = size(scenario, period=sampled).summary
    assert study["capacity_kwh"]["bess"] == approx(3 * 6)
    assert (study["before"]["unserved_kwh"], study["unserved_kwh"]) == approx(
        (365 * 18, 0), abs=1e-6
    )


def test_typical_days_keep_the_one_day_with_a_low_limit():
    limit_kw = np.full(14 * 24, 30.0)
    limit_kw[8 * 24 + 18] = 3
    limits = {"import_limit_kw": limit_kw.tolist()}
    scenario = site(time=period(14), tariff={"import_price": 0.1}, connection=limits)
    assert size(scenario, period="kinds").summary["capacity_kwh"]["bess"] == approx(7)


# Unequal ratings


@pytest.mark.parametrize(
    ("ratings", "moved_kwh"), [({"charge_kw": 2}, 17 * 2), ({"discharge_kw": 3}, 4 * 3)], ids=str
)
def test_each_direction_has_its_own_rating(simulate, optimiser, ratings, moved_kwh):
    sections = {"tariff": EVENING, "loads": load(50)}
    sections["batteries"] = {"bess": battery(soc_initial=0, **ratings)}
    cost = 50 * (20 * 0.1 + 4 * 0.4) - 0.3 * moved_kwh
    assert_all_cost(cost, simulate, optimiser, **sections)
    assert_runs_as_planned(simulate(**sections, controller=SEARCH))


def test_a_reserve_counts_on_the_rating_for_discharge(simulate):
    def short(**ratings):
        reserve = {"reserve": {"kw": 20, "duration": "1h"}}
        results = simulate(batteries={"bess": battery(**ratings)}, controller=reserve)
        return results.plans["reserve_short"].any()

    assert short(discharge_kw=1) and not short(charge_kw=1)


def test_a_candidate_s_lower_rating_keeps_its_share_of_the_power():
    # 120 kWh are stored in 12 h at 10 kW, which is a quarter of the power.
    offers = {"bess": offer(c_rate=None, cost_per_kw=10)}
    study = size(site(offers, batteries={"bess": battery(charge_kw=12.5)}))
    assert study.summary["power_kw"]["bess"] == approx(40)
    (built,) = gridloom.load_scenario(study.folder / study.summary["design"]).site.batteries
    assert (built.charge_kw, built.discharge_kw) == approx((10, 40))


RATED = {
    "time": period(),
    "batteries": {"bess": battery(charge_kw=20)},
    "generators": {"standby": diesel(max_kw=80, outage_only=True)},
}


def test_users_classes_and_sunspec_clients_see_the_nameplates():
    scenario = gridloom.load_scenario(RATED)
    ratings = History(scenario.site).ratings
    assert [ratings["batteries"]["bess"][key] for key in ("charge_kw", "discharge_kw")] == [20, 50]
    assert [ratings["generators"]["standby"][key] for key in ("min_kw", "max_kw")] == [10, 80]
    rated = units_of(scenario, Timing(60, lambda: 0.0), 400, None)[0].bank.models[2]
    assert [rated.get(key) for key in ("WChaRteMaxRtg", "WDisChaRteMaxRtg")] == [20_000, 50_000]


def test_an_action_of_zero_rests_a_battery_with_unequal_ratings():
    env = pytest.importorskip("gridloom.gym").MicrogridEnv(RATED)
    env.reset(seed=0)
    powers_kw = [env.step([share, 0])[4]["measured"]["bess.p_kw"] for share in (-0.5, 0, 0.5)]
    env.close()
    assert powers_kw == approx([-10, 0, 25])
    assert env.action_for({"bess": -5, "standby": 40}) == approx([-0.25, 0.5])


# Charging from PV


def test_a_battery_on_the_plant_s_inverter_charges_while_the_site_imports(simulate, optimiser):
    bess = {"capacity_kwh": 200, "power_kw": 50, "pv_charging_only": True}
    results = simulate(
        time=period(3),
        tariff=EVENING,
        loads=load(100),
        pv={"roof": {"available_kw": SUN_KW}},
        batteries={"bess": bess | {"shared_inverter": {"pv": "roof", "limit_kw": 100}}},
        controller=optimiser,
    )
    # Two evenings get 160 kWh of the store, and the last one leaves it half full.
    assert results.summary["total_cost"] == approx(918 - 380 * 0.4 + 400 / 0.95 * 0.1)
    assert_runs_as_planned(results)


DULL = {
    "tariff": EVENING,
    "loads": load(50),
    "pv": {"roof": {"available_kw": [0] * 10 + [5] * 4 + [0] * 10}},
    "batteries": {"bess": battery(soc_initial=0, pv_charging_only=True)},
}


def test_no_more_is_stored_than_the_sun_gives(simulate, optimiser):
    assert_all_cost(180 - 20 * 0.4, simulate, optimiser, **DULL)
    assert_runs_as_planned(simulate(**DULL, controller=SEARCH))
    assert size(site(**DULL)).summary["capacity_kwh"]["bess"] == approx(20)


def test_pv_that_is_curtailed_cannot_be_stored(simulate, optimiser):
    # Its output costs 0.5, which no evening pays back.
    dear = {"roof": DULL["pv"]["roof"] | {"cost_per_kwh": 0.5}}
    assert_all_cost(180, simulate, optimiser, **DULL | {"pv": dear})


def test_the_end_value_counts_on_the_share_that_the_sun_refills():
    dispatch = first_plan(24, **DULL).dispatch
    assert dispatch.end_value_per_kwh == approx([0.99 * (0.2 * 0.1 + 0.8 * 0.4)])


def test_a_design_without_its_plant_still_runs():
    plants = {"roof": {"max_kw": 50, "cost_per_kw": 1e6, "series_peak_kw": 5}}
    study = size(site({}, {"pv": plants}, **DULL))
    run = gridloom.run(study.folder / study.summary["design"], "run")
    assert run.summary["total_cost"] == approx(180)


def test_candidates_cannot_divide_the_pv_by_ratings_that_are_not_known(refusal):
    both = dict.fromkeys(("bess", "other"), DULL["batteries"]["bess"])
    assert "batteries.bess.pv_charging_only" in refusal(**site(**DULL | {"batteries": both}))


def pool(**keys):
    batteries = site_of(**DULL | {"batteries": {"bess": battery(**keys)}}).batteries
    return pool_of(batteries, [0], np.zeros(1), np.ones(1))


@pytest.mark.parametrize(
    ("keys", "solar_kw", "level_kwh"),
    [({}, None, 0), ({"charge_kw": 25}, None, 25), ({}, np.array([[50, 12.5, 0]]), 37.5)],
)
def test_the_policy_buys_early_what_the_cheapest_hour_cannot_charge(keys, solar_kw, level_kwh):
    unbounded, price = np.full(3, np.inf), np.array([0.2, 0.1, 0.5])
    periods = by_period(
        np.arange(4),
        1.0,
        **{"buy_price": price, "sell_price": 0 * price, "kept_kwh": 0 * price},
        **{"import_limit_kw": unbounded, "export_limit_kw": unbounded},
        **{"min_kw": -unbounded, "max_kw": unbounded, "solar_kw": solar_kw},
        **{"net_kw": np.array([[0, 0, 50.0]]), "excess_price": np.zeros((1, 3))},
    )
    levels = levels_kwh(pool(**keys), None, periods, np.ones(1), TerminalCost(0.0))
    assert levels[BUY, 0] == approx(level_kwh)


@pytest.mark.parametrize(
    ("keys", "peak_kw"),
    [
        ({}, 50),
        ({"discharge_kw": 10}, 90),
        ({"charge_kw": 5}, 80),
        ({"pv_charging_only": True}, 92),
    ],
)
def test_a_demand_limit_counts_on_what_the_store_can_take_and_give(keys, peak_kw):
    today = Days(np.array([[0, 0, 0, 0, 100.0]]), np.ones((1, 5), bool), np.ones(1))
    limit = best_limit(pool(**keys), today, today, 0, 0.0, 1.0, np.full((1, 5), 2.0))
    assert limit.kw == approx(peak_kw, abs=4)


# Fuel tanks

DEAR_GRID = {"tariff": {"import_price": [0.5] * 12 + [0.6] * 12}, "loads": load(40)}


@pytest.mark.parametrize(
    ("fuel", "saving"),
    [
        (tank(50), 200 * 0.3),
        (tank(50, l_per_h=2.5), 160 * 0.3),  # four hours at 40 kW
        # The tank is emptied before noon, since the delivery would not fit otherwise.
        (tank(50, deliveries={"at": "2024-01-01 12:00"}), 200 * 0.2 + 200 * 0.3),
        (tank(50, deliveries={"at": "2024-01-01 12:00", "volume_l": 20}), 80 * 0.2 + 200 * 0.3),
    ],
    ids=str,
)
def test_fuel_is_kept_for_the_dearest_hours(simulate, optimiser, fuel, saving):
    sections = DEAR_GRID | {"generators": {"set": diesel(min_kw=0, fuel=fuel)}}
    assert_all_cost(40 * 12 * 1.1 - saving, simulate, optimiser, **sections)
    assert_runs_as_planned(simulate(**sections, controller=SEARCH))


def test_an_always_on_set_runs_until_it_is_dry_and_again_after_a_delivery(simulate, optimiser):
    fuel = tank(20, initial_l=11, deliveries={"at": "2024-01-01 20:00"})
    sections = {"tariff": {"import_price": 0.1}, "loads": load(10)}
    sections["connection"] = {"export_limit_kw": 0}
    sections["generators"] = {"set": diesel(always_on=True, start_cost=1, fuel=fuel)}
    results = assert_all_cost(80 * 0.3 + 160 * 0.1 + 1, simulate, optimiser, **sections)
    assert results.series["set.p_kw"].tolist() == approx([10] * 4 + [0] * 16 + [10] * 4)
    assert_runs_as_planned(simulate(**sections, controller=SEARCH))


@pytest.mark.parametrize("held", [{"min_up": "8h"}, {"ramp_kw_per_h": 10}], ids=str)
def test_only_a_dry_tank_cuts_a_minimum_time_or_a_ramp_short(simulate, optimiser, held):
    # All of the 60 kWh in the tank go into the three dear hours, as 10, 20 and 30 kW if it ramps.
    assert_all_cost(
        40 * (21 * 0.1 + 3) - 60 * 0.7,
        simulate,
        optimiser,
        tariff={"import_price": [0.1] * 6 + [1] * 3 + [0.1] * 15},
        loads=load(40),
        generators={"set": diesel(fuel=tank(15), **held)},
    )


def test_an_island_s_plan_burns_its_fuel_before_it_sheds(simulate, optimiser):
    results = simulate(
        connection=island("bess"),
        loads=load(20),
        batteries={"bess": battery(soc_initial=0)},
        generators={"set": diesel(fuel=tank(50))},
        controller=optimiser,
    )
    assert results.series["site.unserved_kw"].tolist() == approx([0] * 10 + [20] * 14, abs=1e-4)
    assert_runs_as_planned(results)


def test_an_empty_tank_is_no_reserve(simulate):
    def short(initial_l):
        unit = diesel(min_kw=0, fuel=tank(50, initial_l=initial_l))
        reserve = {"reserve": {"kw": 20, "duration": "1h"}}
        return simulate(generators={"set": unit}, controller=reserve).plans["reserve_short"].any()

    assert short(4.9) and not short(5)


@pytest.mark.parametrize("searches", [False, True])
@pytest.mark.parametrize("keys", [{}, {"min_kw": 0}, {"always_on": True}], ids=str)
@pytest.mark.parametrize(("state", "off"), [({"repair_steps": 3}, 3), ({"cranked_steps": 1}, 2)])
def test_a_plan_waits_for_a_repair_or_a_start_that_has_begun(searches, keys, state, off):
    unit = diesel(start_delay="3h", **keys)
    built = site_of(connection={"import_limit_kw": 0}, loads=load(40), generators={"set": unit})
    structure, start = ModelStructure(built, 6, 1, rolling=True), initial_state(built)
    waiting = start.generators[0]._replace(running=False, p_kw=0.0, **state)
    planner = (
        SearchPlanner(structure, "mvo", 60, 0, True)
        if searches
        else Planner(structure, "highs", 9, 0)
    )
    plan = planner.plan(
        replace(start, readings=start.readings | {built.generators[0].name: waiting._asdict()}),
        SiteForecaster(built).predict(0, 6),
        6,
    )
    assert plan.dispatch.move_kw[-1] == approx([0] * off + [40] * (6 - off))


def test_sizing_takes_a_tank_that_lasts_and_refuses_one_that_does_not():
    def sized(tank_l):
        unit = diesel(min_kw=0, cost_per_kwh=0.11, fuel=tank(tank_l))
        return size(site(generators={"set": unit})).summary

    assert sized(30)["before"]["total_cost"] == approx(365 * 120 * (0.1 + 0.11))
    with pytest.raises(gridloom.InputError, match=r"set\.fuel\.tank_l.*2024-01-01.23:00"):
        sized(29)


def test_a_front_refuses_what_it_cannot_foresee(tmp_path):
    with pytest.raises(gridloom.InputError, match=r"set\.start_failure_probability"):
        front_cost(generators={"set": diesel(start_failure_probability=0.1)})
    (tmp_path / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm\n1,2,0.3,0.1\n")
    roof = {"bus": 2, "available_kw": 5, "rating_kva": 9, "volt_var": "ieee1547"}
    with pytest.raises(gridloom.InputError, match=r"`volt_var`.*'roof'"):
        front_cost(grid={"lines": "lines.csv", "voltage_kv": 0.4}, pv={"roof": roof})


# Shedding

CARS = {"energy_kwh": 600, "max_kw": 100, "window": "08:00-18:00"}


def test_cars_are_not_planned_at_the_ward_s_expense(simulate, optimiser):
    results = simulate(
        loads=load(100),
        flexible_loads={"cars": CARS},
        generators={"set": {"max_kw": 120, "cost_per_kwh": 0.3}},
        events={"cut": {"type": "outage", "at": "2024-01-01 06:00", "duration": "14h"}},
        controller=optimiser,
    )
    assert acted(results)["cars.demand_kw"].iloc[8:18].tolist() == approx([20] * 10)


def test_a_battery_is_filled_for_firm_load_before_cars_are():
    # The evening lacks 40 kWh, and only the cars' hours have power to spare.
    dispatch = first_plan(
        24,
        connection={"import_limit_kw": [10] * 8 + [20] * 10 + [0] * 4 + [10] * 2},
        loads=load(10),
        flexible_loads={"cars": CARS | {"energy_kwh": 100, "max_kw": 10}},
        batteries={"bess": lossy(0.8, soc_initial=0)},
    ).dispatch
    assert dispatch.move_kw[-1, 18:22] == approx(10)
    assert dispatch.unserved_kw[-1].sum() == approx(40 / 0.8**2)


@pytest.mark.parametrize(
    ("value", "unserved_kwh"), [(1, [0, 100]), (9, [100, 0]), (None, [100, 0])]
)
def test_flexible_and_sheddable_loads_give_way_by_their_values(value, unserved_kwh):
    cars = CARS | {"energy_kwh": 100, "max_kw": 10, "lost_load_cost_per_kwh": value}
    dispatch = first_plan(
        24,
        tariff={"import_price": 0.1},
        connection={"import_limit_kw": 10},
        loads=load(10, shed_cost_per_kwh=5),
        flexible_loads={"cars": cars},
    ).dispatch
    assert [dispatch.move_kw[0].sum(), dispatch.unserved_kw[1].sum()] == approx(unserved_kwh)


def test_a_value_of_lost_load_is_no_offer_to_shed(simulate):
    sections = {"tariff": {"import_price": 1}, "connection": {"import_limit_kw": 20}}
    sections["loads"] = load(10, lost_load_cost_per_kwh=0.1)
    cars = CARS | {"energy_kwh": 100, "lost_load_cost_per_kwh": 0.1}
    sections["flexible_loads"] = {"cars": cars}
    assert simulate(**sections).summary["total_cost"] == approx(340)
    assert bound_of(**sections).cost == approx(340)


SHORT = {
    "tariff": {"import_price": 0.1},
    "connection": {"import_limit_kw": [30] * 12 + [14] + [30] * 11},
    "loads": {
        "ward": {"demand_kw": 10},
        "kitchen": {"demand_kw": 6, "lost_load_cost_per_kwh": 20},
        "laundry": {"demand_kw": 4, "lost_load_cost_per_kwh": 5},
    },
    "flexible_loads": {"cars": CARS | {"energy_kwh": 100, "lost_load_cost_per_kwh": 2}},
}
# The cars miss 10 kWh, and at noon the laundry 4 and the kitchen 2.
SHORT_COST = 0.1 * (480 + 100 - 16) + 10 * 2 + 4 * 5 + 2 * 20


@pytest.mark.parametrize(
    "generators", [{}, {"set": diesel(max_kw=10, min_kw=10, cost_per_kwh=0.1)}]
)
def test_the_bound_bills_lost_load_in_the_order_of_shedding(generators):
    limit_kw = np.array(SHORT["connection"]["import_limit_kw"]) - 10 * len(generators)
    connection = {"import_limit_kw": limit_kw.tolist()}
    bound = bound_of(**SHORT | {"connection": connection}, generators=generators)
    assert (bound.cost, bound.unserved_kwh) == approx((SHORT_COST, 16))


def test_the_bound_tells_what_it_sheds_without_a_value():
    cars = {"cars": CARS | {"energy_kwh": 100}}
    bound = bound_of(**SHORT | {"flexible_loads": cars})
    assert (bound.cost, bound.unvalued_kwh) == approx((SHORT_COST - 10 * 2, 10))


def test_sizing_bills_lost_load_and_serves_firm_load_first():
    study = size(site({"bess": offer(max_kwh=6)}, **SHORT)).summary
    assert study["before"]["total_cost"] == approx(365 * SHORT_COST)
    # The battery carries the firm loads at noon, and the cars still miss their 10 kWh.
    assert study["after"]["unserved_kwh"] == approx(365 * 10)
    assert study["after"]["total_cost"] == approx(365 * (0.1 * 570 + 10 * 2))


def test_the_proof_prefers_no_size_for_the_load_that_it_sheds():
    # The backup is refilled at 5 a kWh, so the size that leaves more of the outage dark pays best.
    cut = {"type": "outage", "at": "2024-01-02", "duration": "24h"}
    scenario = site(
        {"bess": offer(min_kwh=10, max_kwh=200)},
        {"years": 1, "sites": ["bess"], "verify_scales": [2]},
        time=period(3, "24h"),
        tariff={"import_price": 5},
        batteries={"bess": battery(backup_soc=0.9)},
        events={"cut": cut},
        controller={"every": "672h", "horizon": "672h", "forecast": "persistence"},
    )
    study = size(scenario, verify=True).summary
    proof = study["verification"]
    small, large = proof["sizes"]
    assert proof["unvalued_shed_kwh_before"] == approx(240)
    assert small["unvalued_shed_kwh"] > large["unvalued_shed_kwh"] + 5
    assert small["delivered"] > large["delivered"]
    assert proof["best_scale"] == 2
    assert any("lowers a bill" in each for each in study["warnings"])


# Any site


def test_a_site_without_these_keys_has_nothing_of_them_in_its_model():
    unit = diesel(fuel={"l_per_kwh": 0.25})
    sections = {"generators": {"set": unit}, "flexible_loads": {"cars": CARS}}
    built = site_of(**DULL | {"batteries": {"bess": battery()}}, **sections)
    m = model.build(ModelStructure(built, 4, 1))
    assert not any(hasattr(m, name) for name in ("fuel_l", "dry", "missed_kw", "lost_kw"))
    assert not len(m.pv_charging)


def site_with_these_keys(seed):
    scenario, rng = detailed_site(seed, network=False), np.random.default_rng([seed, 2])

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    for keys in scenario["batteries"].values():
        keys[one_of("charge_kw", "discharge_kw")] = one_of(5, 10, 15)
        keys["pv_charging_only"] = one_of(True, False)
    if "tariff" in scenario:
        scenario["connection"] = {
            "import_limit_kw": rng.uniform(70, 100, 8).round().tolist(),
            "export_limit_kw": rng.uniform(0, 20, 8).round().tolist(),
        }
    # A second set, since an island's former must not run dry.
    deliveries = {"every": one_of("9h", "24h"), "volume_l": one_of(None, 7)}
    scenario["generators"]["tanked"] = {
        **diesel(min_kw=one_of(0, 5), max_kw=20, cost_per_kwh=one_of(0.1, 0.3)),
        **{"start_cost": one_of(0, 1), "ramp_kw_per_h": one_of(None, 2)},
        **one_of({}, {"always_on": True}, {"min_up": "12h", "min_down": "6h"}),
        "fuel": tank(one_of(20, 45), l_per_h=one_of(0, 0.4), deliveries=one_of([], deliveries)),
    }
    return scenario


@pytest.mark.parametrize("seed", range(20))
def test_under_a_perfect_forecast_the_plant_delivers_the_plan_s_cost(simulate, seed):
    scenario = site_with_these_keys(seed)
    results = simulate(**scenario)
    assert_runs_as_planned(results)
    assert results.series["tanked.p_kw"].to_numpy() == approx(
        acted(results)["tanked.p_kw"], abs=2e-3
    )
    assert results.summary["total_cost"] == approx(planned_cost(results, scenario), abs=0.01)
