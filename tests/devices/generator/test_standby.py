"""Generators that start by themselves, their fuel, and islands that outlive their former."""

import numpy as np
import pytest
from pytest import approx
from support import (
    IDLE,
    SELF_CONSUMPTION,
    assert_conserves_energy,
    battery,
    diesel,
    island,
    load,
    period,
    schedule,
)

import gridloom

RULES = [IDLE, SELF_CONSUMPTION, {}, {"forecast": "fitted"}]
LINE = "from_bus,to_bus,r_ohm,x_ohm\n1,2,0.02,0.01\n"


def outage(at="02:00", duration="8h", **keys):
    return {"cut": {"type": "outage", "at": f"2024-01-01 {at}", "duration": duration, **keys}}


def trip(device, at="02:00", duration="4h"):
    return {
        device: {"type": "trip", "device": device, "at": f"2024-01-01 {at}", "duration": duration}
    }


def hours(results, name, first, stop):
    return results.series[name].iloc[first:stop].tolist()


@pytest.mark.parametrize("controller", RULES)
@pytest.mark.parametrize("dead_link", [False, True])
def test_a_small_battery_does_not_keep_a_standby_set_from_starting(simulate, controller, dead_link):
    link = {"radio": {"type": "link", "loss": 1, "at": "2024-01-01 02:00"}} if dead_link else {}
    results = simulate(
        tariff={"import_price": 0.12},
        loads=load(300),
        batteries={"bess": battery()},
        generators={"set": diesel(min_kw=100, max_kw=600)},
        events=outage() | link,
        controller=controller,
    )
    assert results.summary["unserved_kwh"] == approx(0, abs=1e-6)
    assert results.summary["events"][0]["survived_h"] == 8
    assert hours(results, "set.running", 11, 24) == [False] * 13
    assert_conserves_energy(results)


def test_without_auto_start_the_set_waits_for_a_command(simulate):
    summary = simulate(
        loads=load(30),
        batteries={"bess": battery()},
        generators={"set": diesel(auto_start=False)},
        events=outage(),
        controller=IDLE,
    ).summary
    assert summary["unserved_kwh"] == approx(8 * 30 - 50)


def test_sets_start_in_merit_order_and_stop_within_their_minimum_times(simulate):
    results = simulate(
        connection={"import_limit_kw": 100},
        loads=load([90, 130, 170, 130, 90, 90, 90, 130, 90, 90, 90, 90]),
        generators={
            "dear": diesel(cost_per_kwh=0.2, cost_per_h=10),  # 0.4 a kWh at full load
            "cheap": diesel(min_up="4h", min_down="3h"),
        },
        controller=IDLE,
    )
    assert hours(results, "cheap.running", 0, 9) == [0, 1, 1, 1, 1, 0, 0, 0, 0]
    assert hours(results, "dear.running", 0, 9) == [0, 0, 1, 0, 0, 0, 0, 1, 0]
    assert hours(results, "meter.p_kw", 0, 9) == approx([90, 100, 100, 100, 80, 90, 90, 100, 90])
    assert hours(results, "cheap.auto_running", 0, 6) == [0, 1, 1, 1, 1, 0]


def test_a_held_back_plant_and_a_cheap_load_go_before_a_start(simulate):
    results = simulate(
        connection={"import_limit_kw": 100},
        loads=load([110, 125, 140]) | {"pool": {"demand_kw": 10, "shed_cost_per_kwh": 0.1}},
        pv={"roof": {"available_kw": 25}},
        generators={"set": diesel()},
        controller=schedule(roof=0),
    )
    assert hours(results, "set.running", 0, 3) == [0, 0, 1]
    assert hours(results, "pool.unserved_kw", 0, 3) == approx([0, 10, 0])
    assert results.series["site.unserved_kw"].sum() == approx(0)


@pytest.mark.parametrize("controller", RULES)
def test_a_start_delay_is_dark_without_a_battery_and_bridged_with_one(simulate, controller):
    site = {
        "time": period(step="15min"),
        "tariff": {"import_price": 0.1},
        "loads": load(40),
        "pv": {"roof": {"available_kw": 15}},
        "generators": {"set": diesel(start_delay="30min")},
        "events": outage(),
        "controller": controller,
    }
    alone = simulate(**site)
    assert hours(alone, "site.unserved_kw", 7, 12) == approx([0, 40, 40, 0, 0])
    assert hours(alone, "roof.p_kw", 7, 12) == approx([15, 0, 0, 15, 15])
    small = battery(capacity_kwh=30, soc_initial=1, backup_soc=1)
    assert simulate(**site, batteries={"bess": small}).summary["unserved_kwh"] == approx(
        0, abs=1e-6
    )


def test_the_optimiser_lasts_as_long_on_a_tank_as_a_set_that_runs_through(simulate):
    # Eight hours of 40 kW, less the battery's 30 kWh, burn 72.5 l, and 7.75 hours of idling 15.5.
    fuel = {"l_per_kwh": 0.25, "l_per_h": 2, "tank_l": 89}
    results = simulate(
        time=period(0.5, "15min"),
        tariff={"import_price": 0.1},
        loads=load(40),
        batteries={"bess": battery(capacity_kwh=30, soc_initial=1, backup_soc=1)},
        generators={"set": diesel(max_kw=100, start_delay="15min", fuel=fuel, outage_only=True)},
        events=outage(duration="10h", at="04:00"),
    )
    assert results.summary["unserved_kwh"] == approx(0, abs=1e-3)


def test_the_next_set_is_called_if_one_fails_and_that_one_is_tried_after_its_repair(simulate):
    results = simulate(
        connection={"import_limit_kw": 0},
        loads=load(30),
        generators={
            "bad": diesel(start_failure_probability=1, repair_time="10h"),
            "good": diesel(cost_per_kwh=0.4),
        },
        controller=IDLE,
    )
    assert np.flatnonzero(results.series["bad.failed_start"]).tolist() == [0, 10, 20]
    assert hours(results, "good.p_kw", 0, 24) == approx([30] * 24)


def test_starts_fail_as_often_as_stated(simulate):
    series = simulate(
        time=period(40),
        connection={"import_limit_kw": 10},
        loads=load([0, 30]),
        generators={"set": diesel(start_failure_probability=0.2, repair_time="1h")},
        controller=IDLE,
    ).series
    # 480 calls, so three standard deviations are 26.
    assert series["set.failed_start"].sum() == approx(96, abs=26)
    assert series["set.failed_start"].sum() + series["set.running"].sum() == 480


@pytest.mark.parametrize("controller", RULES)
def test_a_set_for_outages_runs_in_them_alone(simulate, controller):
    results = simulate(
        connection={"import_limit_kw": 25},
        tariff={"import_price": 5},
        loads=load(30),
        generators={"set": diesel(outage_only=True)},
        events=outage(),
        controller=controller,
    )
    assert hours(results, "set.p_kw", 0, 12) == approx([0, 0, *[30] * 8, 0, 0])


def test_a_tank_runs_dry_and_a_delivery_restarts_the_set(simulate):
    # 40 kW burn 12 l an hour. The last 6 l give 16 kW, and the delivery overflows.
    delivery = {"at": "2024-01-01 06:00", "volume_l": 99}
    fuel = {"l_per_kwh": 0.25, "l_per_h": 2, "tank_l": 36, "initial_l": 30, "deliveries": delivery}
    results = simulate(
        connection=island("set"),
        loads=load(40),
        generators={"set": diesel(fuel=fuel)},
        controller=IDLE,
    )
    assert hours(results, "set.p_kw", 0, 10) == approx([40, 40, 16, 0, 0, 0, 40, 40, 40, 0])
    assert hours(results, "set.fuel_l", 0, 10) == approx([18, 6, 0, 0, 0, 0, 24, 12, 0, 0])
    assert results.series["set.fuel_used_l"].sum() == approx(66)


def test_regular_deliveries_fill_the_tank(simulate):
    fuel = {"l_per_kwh": 0.25, "tank_l": 100, "deliveries": [{"every": "8h"}]}
    results = simulate(
        connection=island("set"),
        loads=load(40),
        generators={"set": diesel(fuel=fuel)},
        controller=IDLE,
    )
    assert hours(results, "set.fuel_l", 6, 10) == approx([30, 20, 90, 80])


@pytest.mark.parametrize("controller", RULES)
@pytest.mark.parametrize("former", ["first", "bess"])
def test_another_device_takes_over_from_a_former_that_trips(simulate, controller, former):
    results = simulate(
        connection=island(former),
        loads=load(40),
        batteries={"bess": battery()} if former == "bess" else {},
        generators={"first": diesel(), "second": diesel(cost_per_kwh=0.4)},
        events=trip(former),
        controller=controller,
    )
    assert results.summary["unserved_kwh"] == approx(0, abs=1e-6)
    assert hours(results, "meter.taken_over", 0, 8) == [0, 0, 1, 1, 1, 1, 0, 0]


def test_a_device_that_cannot_form_a_grid_does_not_take_over(simulate):
    summary = simulate(
        connection=island("first"),
        loads=load(40),
        generators={"first": diesel(), "second": diesel(always_on=True, grid_forming=False)},
        events=trip("first"),
    ).summary
    assert summary["unserved_kwh"] == approx(4 * 40)


def test_the_stand_in_is_the_slack_and_gives_the_reactive_power(simulate, tmp_path):
    (tmp_path / "lines.csv").write_text(LINE)
    results = simulate(
        grid={"lines": "lines.csv", "voltage_kv": 0.4},
        connection=island("first"),
        loads=load(40, bus=2, power_factor=0.8),
        generators={"first": diesel(bus=1), "second": diesel(bus=2)},
        events=trip("first"),
        controller=IDLE,
    )
    # 50 kVA at about 0.99 pu lose 0.16 kvar in the line.
    assert hours(results, "first.q_kvar", 1, 3) == approx([30.16, 0], abs=0.01)
    assert hours(results, "second.q_kvar", 1, 3) == approx([0, 30], abs=1e-6)
    assert hours(results, "second.p_kw", 1, 3) == approx([0, 40], abs=1e-6)


@pytest.mark.parametrize(("rating_kva", "steps"), [(20, 24), (76, 0)])
def test_a_formers_reactive_power_counts_against_its_rating(simulate, rating_kva, steps):
    results = simulate(
        connection=island("bess"),
        loads=load(100, power_factor=0.8),
        pv={"roof": {"available_kw": 120}},
        batteries={"bess": battery(power_kw=20, rating_kva=rating_kva, soc_initial=1)},
        controller=SELF_CONSUMPTION,
    )
    assert hours(results, "bess.q_kvar", 0, 24) == approx([75] * 24)
    assert results.summary["violations"]["rating"] == results.summary["violation_steps"] == steps


@pytest.mark.parametrize("kind", ["idle", "self_consumption", "load_following", "cycle_charging"])
def test_a_rule_runs_no_more_sets_than_the_island_needs(simulate, kind):
    unit = diesel(min_kw=60, max_kw=200, cost_per_h=10)
    summary = simulate(
        connection=island("a"),
        loads=load(70),
        generators={"a": unit, "b": unit},
        controller={"type": kind},
    ).summary
    assert (summary["total_cost"], summary["violation_steps"]) == (approx(24 * (10 + 21)), 0)


def test_a_surplus_in_an_island_is_an_imbalance_and_no_export(simulate):
    results = simulate(
        connection=island("set"), loads=load(4), generators={"set": diesel()}, controller=IDLE
    )
    assert hours(results, "meter.imbalance_kw", 0, 2) == approx([-6, -6])
    assert (results.summary["export_kwh"], results.summary["violation_steps"]) == (0, 24)


VILLAGE = {
    "connection": island("bess"),
    "loads": load([30, 30, 30, 10, 10, 30, 90, 30, *[0] * 16]),
    "pv": {"roof": {"available_kw": [0, 0, 0, 0, 40, 0, 0, 0, *[0] * 16]}},
    "batteries": {"bess": battery(power_kw=40)},
    "generators": {"set": diesel(min_kw=20, max_kw=60, cost_per_h=2, start_cost=1)},
}


def test_a_day_of_load_following_by_hand(simulate):
    results = simulate(**VILLAGE, controller={"type": "load_following"})
    # Hour 1 lacks 10 kW, so the set runs at its least. Hour 3 charges with what it must give.
    assert hours(results, "set.p_kw", 0, 9) == approx([0, 20, 20, 20, 0, 0, 60, 30, 0])
    assert hours(results, "bess.soc", 0, 9) == approx([0.2, 0.1, 0, 0.1, 0.4, 0.1, 0, 0, 0])
    assert results.summary["unserved_kwh"] == approx(20)
    assert results.summary["total_cost"] == approx(150 * 0.3 + 5 * 2 + 2 * 1)


def test_a_day_of_cycle_charging_by_hand(simulate):
    results = simulate(**VILLAGE, controller={"type": "cycle_charging"})
    # It runs until 80 % are reached. In hour 6 the battery's rating is what calls it.
    assert hours(results, "set.p_kw", 0, 10) == approx([0, 60, 60, 0, 0, 0, 60, 60, 30, 0])
    assert hours(results, "bess.soc", 0, 9) == approx([0.2, 0.5, 0.8, 0.7, 1, 0.7, 0.4, 0.7, 1])
    assert results.summary["unserved_kwh"] == approx(0)
    assert results.summary["total_cost"] == approx(270 * 0.3 + 5 * 2 + 2 * 1)


def test_a_start_is_decided_with_the_losses_that_would_be_without_it(simulate, tmp_path):
    # Without the set, 100 kW lose 1.28 kW in the line. With it they lose less than the limit leaves.
    (tmp_path / "lines.csv").write_text(LINE)
    results = simulate(
        grid={"lines": "lines.csv", "voltage_kv": 0.4},
        connection={"import_limit_kw": [101.2, 101.4]},
        loads=load(100, bus=2),
        generators={"set": diesel(bus=2, min_kw=40)},
        controller=IDLE,
    )
    assert hours(results, "set.running", 0, 4) == [1, 0, 1, 0]
    assert (results.summary["unsettled_steps"], results.summary["unserved_kwh"]) == (0, approx(0))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"fuel": {"l_per_kwh": 0.3, "tank_l": 10}},
            r"set\.fuel: its tank_l \(10\).*one step.*15 l",
        ),
        ({"fuel": {"l_per_kwh": 0.3, "tank_l": 99, "initial_l": 100}}, "initial_l .* above tank_l"),
        ({"fuel": {"l_per_kwh": 0.3, "deliveries": [{"every": "1d"}]}}, "need a tank_l"),
        ({"fuel": {"l_per_kwh": 0.3, "tank_l": 99, "deliveries": [{"volume_l": 5}]}}, "needs `at`"),
        (
            {"fuel": {"l_per_kwh": 1, "tank_l": 99, "deliveries": {"at": "2025-01-01"}}},
            "outside the",
        ),
        ({"fuel": {"l_per_kwh": 1, "tank_l": 99, "deliveries": {"every": "1min"}}}, "than a step"),
        ({"outage_only": True, "always_on": True}, "outage_only cannot be used with always_on"),
        ({"repair_time": "1h"}, "set start_failure_probability"),
        ({"start_failure_probability": 1.5}, "start_failure_probability"),
        ({"rating_kva": 40}, r"rating_kva \(40\) is below max_kw"),
    ],
)
def test_keys_that_cannot_work_are_refused_with_their_cause(keys, message):
    with pytest.raises(gridloom.InputError, match=message):
        gridloom.load_scenario({"time": period(), "generators": {"set": diesel(**keys)}})
