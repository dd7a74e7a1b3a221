"""Vehicles in the plan and in the plant, against hand calculations."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from outputs.test_resume import assert_same, interrupt
from pytest import approx
from random_sites import faulty_site
from support import IDLE, battery, load, period, schedule

import gridloom
from gridloom.outputs.storage import recording
from gridloom.outputs.text.warnings import warnings_of

# 0.30 from 18:00, 0.20 from 22:00, 0.10 from 02:00 to 04:00, and then 0.25.
PRICES = [0.2, 0.2, 0.1, 0.1, *[0.25] * 14, *[0.3] * 4, 0.2, 0.2]
NIGHT = {"arrival": "2024-01-01 18:00", "departure": "2024-01-02 07:00"}
FITTED = {"forecast": "fitted"}


def car(*sessions, **changes):
    """Lossless, and 20 kWh short for one night, unless changed."""
    return {
        **{"capacity_kwh": 50, "charge_kw": 8, "charge_efficiency": 1, "discharge_efficiency": 1},
        "sessions": list(sessions) or [NIGHT | {"soc_arrival": 0.5, "soc_departure": 0.9}],
    } | changes


def site(vehicle, **changes):
    return {
        "time": period(days=2),
        "tariff": {"import_price": PRICES},
        "vehicles": {"car": vehicle},
    } | changes


def sessions_of(results):
    return pd.DataFrame(results.summary["charging_sessions"])


@pytest.mark.parametrize("forecast", ["perfect", "fitted"])
@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        ({}, 16 * 0.1 + 4 * 0.2),
        ({"charge_efficiency": 0.8}, 16 * 0.1 + 9 * 0.2),
        # The 4 kWh that the two cheap hours leave would be below its least power.
        ({"min_charge_kw": 6}, 14 * 0.1 + 6 * 0.2),
    ],
)
def test_it_charges_in_the_cheapest_hours(simulate, optimiser, forecast, changes, cost):
    results = simulate(**site(car(**changes), controller=optimiser | {"forecast": forecast}))
    assert results.summary["total_cost"] == approx(cost)
    assert results.series["car.soc"]["2024-01-02 06:00"] == approx(0.9)
    assert results.series["car.soc"].count() == results.series["car.connected"].sum() == 13
    assert sessions_of(results)["shortfall_kwh"].tolist() == approx([0], abs=1e-9)


@pytest.mark.parametrize(
    ("changes", "cost"),
    [
        # It covers the evening's 20 kWh and buys them back at 0.20. At 04:00 it is full, and the
        # 5 kWh above its target cover an hour of the morning.
        ({}, 2.4 - 20 * 0.3 + 20 * 0.2 - 5 * 0.25 + 5 * 0.2),
        ({"soc_min": 0.3, "soc_max": 0.9}, 2.4 - 10 * 0.3 + 10 * 0.2),
        # A kWh that it gives costs 0.20 / 0.8 and the fee, which still beats the evening's price.
        ({"discharge_efficiency": 0.8, "cost_per_kwh": 0.02}, 2.4 + 20 * (0.25 + 0.02 - 0.3)),
        ({"cost_per_kwh": 0.11}, 2.4),
        ({"ageing": "nmc", "replacement_cost_per_kwh": 1000}, 2.4),
    ],
)
def test_it_discharges_where_that_pays(simulate, optimiser, changes, cost):
    results = simulate(**site(car(discharge_kw=8, **changes), loads=load(5), controller=optimiser))
    assert results.summary["total_cost"] - 2 * 5 * sum(PRICES) == approx(
        cost, abs=0.02 * ("ageing" in changes) + 1e-6
    )
    assert results.series["car.soc"]["2024-01-02 06:00"] == approx(0.9)


def test_wear_is_ignored_at_a_price_of_zero(simulate):
    vehicle = car(discharge_kw=8, ageing="nmc", replacement_cost_per_kwh=1000)
    results = simulate(**site(vehicle, loads=load(5), controller={"wear_price": 0}))
    assert results.summary["vehicles"]["car"]["discharge_kwh"] > 20


def test_two_vehicles_share_a_connection(simulate, optimiser):
    scenario = site(car(), connection={"import_limit_kw": 10}, controller=optimiser)
    scenario["vehicles"]["van"] = car()
    assert simulate(**scenario).summary["total_cost"] == approx(20 * 0.1 + 20 * 0.2)


def test_a_negative_price_burns_no_energy_and_fills_it_no_further_than_asked(simulate, optimiser):
    lossy = {"charge_efficiency": 0.8, "min_charge_kw": 2}
    one_way = simulate(**site(car(**lossy), tariff={"import_price": -0.1}, controller=optimiser))
    assert one_way.summary["import_kwh"] == approx(25)
    short = NIGHT | {"departure": "2024-01-01 19:00", "soc_arrival": 0.9, "soc_departure": 0.9}
    vehicle = car(short, discharge_kw=8, **lossy)
    both = simulate(**site(vehicle, tariff={"import_price": -0.1}, controller=optimiser))
    assert [both.plan(0)["meter.p_kw"].sum(), both.summary["import_kwh"]] == approx([5 / 0.8] * 2)


def test_a_charger_with_one_power_ends_its_last_step_early(simulate, optimiser):
    results = simulate(**site(car(min_charge_kw=8), controller=optimiser))
    assert results.series["car.demand_kw"].pipe(lambda kw: kw[kw > 0]).tolist() == approx([8, 8, 4])
    assert results.summary["failed_solves"] == 0


def test_an_idle_controller_charges_at_once_from_the_minute_of_arrival(simulate):
    session = {"arrival": "2024-01-01 18:45", "departure": "2024-01-01 22:30", "energy_kwh": 20}
    results = simulate(**site(car(session, discharge_kw=8), controller=IDLE))
    assert results.series["car.demand_kw"].iloc[18:23].tolist() == approx([2, 8, 8, 2, 0])
    assert results.series["car.soc"].iloc[18:23].tolist() == approx([0.64, 0.8, 0.96, 1, 1])


def test_no_setpoint_makes_it_miss_its_departure(simulate):
    """It gives all its 25 kWh, and then needs 45: five hours at 8 kW, and the rest before."""
    results = simulate(**site(car(discharge_kw=8), controller=schedule(car=-8)))
    net_kw = (results.series["car.demand_kw"] - results.series["car.p_kw"]).iloc[18:31]
    assert net_kw.tolist() == approx([-8, -8, -8, -1, 0, 0, 0, 5, 8, 8, 8, 8, 8])
    paused = simulate(**site(car(min_charge_kw=6), controller=schedule(car=3)))
    assert paused.series["car.demand_kw"].iloc[18:31].tolist() == approx([0] * 10 + [6, 6, 8])


def test_vehicles_that_are_throttled_below_their_least_power_take_turns(simulate):
    scenario = site(car(min_charge_kw=4), connection={"import_limit_kw": 6}, controller=IDLE)
    scenario["vehicles"]["van"] = car(min_charge_kw=4)
    results = simulate(**scenario)
    both_kw = results.series[["car.demand_kw", "van.demand_kw"]].iloc[18:23].to_numpy()
    assert np.sort(both_kw) == approx(np.array([[0, 6]] * 5))
    assert sessions_of(results)["shortfall_kwh"].max() < 1e-9


@pytest.mark.parametrize("controller", [IDLE, {}, FITTED], ids=str)
def test_a_session_that_cannot_be_met_gets_all_it_can_and_is_named(simulate, controller):
    rushed = {"arrival": "2024-01-02 10:00", "departure": "2024-01-02 12:30", "energy_kwh": 30}
    results = simulate(**site(car(NIGHT | {"energy_kwh": 20}, rushed), controller=controller))
    rows = sessions_of(results)
    assert rows["shortfall_kwh"].tolist() == approx([0, 10])
    assert rows["possible"].tolist() == [True, False]
    assert warnings_of(results.summary) == [
        "1 charging session cannot be met even at full power: car, session 2 (10.0 kWh short)."
    ]
    assert results.summary["failed_solves"] == 0


@pytest.mark.parametrize("controller", [IDLE, {}], ids=str)
def test_charging_is_shed_before_firm_load_and_that_is_the_shortfall(simulate, controller):
    """The connection leaves it 1 kW for 13 hours."""
    scenario = site(car(lost_load_cost_per_kwh=2), loads=load(5), connection={"import_limit_kw": 6})
    results = simulate(**scenario, controller=controller)
    assert results.series["site.unserved_kw"].max() == 0
    assert results.summary["unserved_kwh"] == sessions_of(results)["shortfall_kwh"][0] == approx(7)
    assert results.summary["operating_costs"] == approx({"car": 14})
    assert "1 charging session fell short: car, session 1 (7.0 kWh short)." in warnings_of(
        results.summary
    )


def test_a_session_that_the_run_cuts_short_needs_its_share(simulate):
    """Of twelve hours and 24 kWh, the run has the last six of one session and the first six of another."""
    pattern = {"arrival": "18:00", "departure": "06:00", "energy_kwh": 24}
    results = simulate(**site(car(pattern), time=period(days=1)))
    assert sessions_of(results)["charge_kwh"].tolist() == approx([12, 12])
    assert results.series["car.soc"].iloc[[5, 23]].tolist() == approx([1, 1 - 12 / 50])


def test_a_short_horizon_leaves_room_for_the_night(simulate):
    """The 28 kWh would be cheaper after midnight, where the connection has room for only 21."""
    need = NIGHT | {"energy_kwh": 28}
    scenario = site(car(need), loads=load(5), connection={"import_limit_kw": 8})
    results = simulate(**scenario, controller={"horizon": "24h"})
    assert sessions_of(results)["shortfall_kwh"][0] == approx(0, abs=1e-6)


def test_without_foresight_it_learns_of_a_session_when_it_begins(simulate):
    def run(*later):
        vehicle = car(NIGHT | {"energy_kwh": 20}, *later, discharge_kw=8)
        stored = {"bess": battery(capacity_kwh=20, power_kw=5)}
        tariff = {"import_price": PRICES, "demand_charge_per_kw": 1}
        return simulate(
            **site(
                vehicle,
                time=period(days=3),
                loads=load(5),
                batteries=stored,
                tariff=tariff,
                controller=FITTED,
            )
        )

    without, surprised = (
        run(),
        run({"arrival": "2024-01-02 15:00", "departure": "2024-01-03 07:00", "energy_kwh": 40}),
    )
    pd.testing.assert_frame_equal(
        without.series.iloc[:39], surprised.series.iloc[:39], check_exact=True
    )
    assert [time.hour for time in surprised.plans.index] == [0, 18, 0, 15, 0]
    assert sessions_of(surprised)["shortfall_kwh"].max() < 1e-6


def test_it_makes_room_for_the_sessions_that_the_last_week_had(simulate):
    """The van needs the whole connection in the cheap hours, so the car has to charge before."""
    scenario = site(
        car({"arrival": "18:00", "departure": "04:00", "energy_kwh": 16}),
        time=period(days=3, start="2024-01-01 12:00", history="7d"),
        connection={"import_limit_kw": 8},
        controller=FITTED,
    )
    scenario["tariff"]["import_price"] = PRICES[12:] + PRICES[:12]
    scenario["vehicles"]["van"] = car({"arrival": "02:00", "departure": "04:00", "energy_kwh": 16})
    results = simulate(**scenario)
    assert sessions_of(results)["shortfall_kwh"].max() < 1e-6
    assert results.summary["total_cost"] == approx(3 * 16 * (0.1 + 0.2))


def test_it_ages_as_a_battery_does_on_the_same_trace(simulate):
    """It charges for five hours, and its driving takes the charge down evenly over the next ten."""
    pattern = {"arrival": "00:00", "departure": "14:00", "soc_arrival": 0.2, "soc_departure": 0.7}
    law = {"ageing": "lfp", "replacement_cost_per_kwh": 100}
    stored = battery(capacity_kwh=50, soc_initial=0.2, **law)
    day_kw = [-5] * 5 + [0] * 9 + [2.5] * 10
    summary = simulate(
        **site(car(pattern, charge_kw=5, **law), time=period(days=4), batteries={"bess": stored}),
        controller=schedule(bess=day_kw),
    ).summary
    vehicle, bess = summary["vehicles"]["car"], summary["batteries"]["bess"]
    assert 1 - vehicle["soh"] == approx(1 - bess["soh"], rel=0.03) and vehicle["soh"] < 0.999
    assert summary["ageing_cost"] == approx(vehicle["ageing_cost"] + bess["ageing_cost"])
    assert vehicle["ageing_cost"] == approx((1 - vehicle["soh"]) / 0.2 * 100 * 50)


def with_vehicles(seed, folder):
    scenario, random = faulty_site(seed, folder), np.random.default_rng([seed, 3])
    scenario["time"]["step"] = "1h"
    for keys in scenario["generators"].values():  # a tank takes minutes to plan by the hour
        keys.pop("fuel", None)
    scenario["vehicles"] = {
        name: car(
            {
                **{"arrival": str(random.choice(["08:10", "17:40"])), "departure": "05:20"},
                **{
                    "soc_arrival": 0.4,
                    "soc_departure": 0.8,
                    "spread": {"arrival": "30min", "soc_arrival": 0.15},
                },
            },
            bus=int(random.choice([2, 3])),
            min_charge_kw=float(random.choice([0, 4])),
            discharge_kw=float(random.choice([0, 6])),
            **dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.9),
            ageing=str(random.choice(["none", "lfp"])),
        )
        for name in ("ev1", "ev2")
    }
    return scenario


@pytest.mark.parametrize("seed", range(8))
def test_on_faulty_sites_each_sessions_energy_adds_up_and_blocks_equal_lock_step(
    simulate, tmp_path, seed
):
    blocks, steps = (
        simulate(**with_vehicles(seed, tmp_path), exchange=way) for way in ("block", "lockstep")
    )
    both = (each.series.filter(regex="^(ev|meter)") for each in (blocks, steps))
    pd.testing.assert_frame_equal(*both, rtol=1e-5, atol=1e-3)
    rows = sessions_of(blocks)
    left_kwh = rows["needed_kwh"] - rows["charge_kwh"] + rows["discharge_kwh"] / 0.81
    asked = rows["needed_kwh"] > 0
    assert left_kwh[asked].clip(lower=0).tolist() == approx(
        rows["shortfall_kwh"][asked].tolist(), abs=1e-6
    )
    shed_kwh = blocks.series[["ev1.unserved_kw", "ev2.unserved_kw"]].to_numpy().sum()
    assert shed_kwh == approx(rows["shortfall_kwh"].sum(), abs=1e-3)
    assert blocks.summary["failed_solves"] == 0


def test_an_ageing_vehicle_resumes(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(recording, "MAX_TIME_SAVING", 1e9)
    scenario = site(
        car(discharge_kw=8, ageing="lfp"), loads=load(5), controller=FITTED, exchange="lockstep"
    )
    interrupt(scenario, 21)
    assert_same(gridloom.run(scenario, "out", resume=True), gridloom.run(scenario, "whole"))


@pytest.mark.parametrize(("limit_kw", "share"), [(75, 0.85), (50, 0.95)])
def test_the_depot_meets_every_session_for_less_than_charging_at_once(limit_kw, share):
    limit = {"connection.import_limit_kw": limit_kw}
    planned, at_once = (
        gridloom.run("depot", name, limit, controller=name) for name in ("rolling_horizon", "idle")
    )
    assert planned.summary["forecast"] == "fitted"
    assert len(sessions_of(planned)) == 80 and sessions_of(planned)["shortfall_kwh"].max() < 1e-3
    assert planned.summary["total_cost"] < share * at_once.summary["total_cost"]
    assert planned.summary["unsettled_steps"] == planned.summary["violation_steps"] == 0
    page = Path(gridloom.write_report(planned)).read_text("utf-8")
    assert "All charging sessions" in page and "Sessions that fell short" not in page


def test_a_negative_price_after_the_horizon_fails_no_plan(simulate):
    pattern = {"arrival": "18:00", "departure": "07:00", "energy_kwh": 16}
    prices = [-0.1] * 7 + [0.3] * 17
    results = simulate(
        **site(car(pattern), tariff={"import_price": prices}, controller={"horizon": "24h"})
    )
    assert results.summary["failed_solves"] == 0
    assert results.summary["total_cost"] == approx(-0.1 * 16 * (1 + 7 / 13) + 0.3 * 16 * 6 / 13)


def test_the_last_hour_is_only_spared_where_the_limit_could_bind(simulate):
    session = NIGHT | {"departure": "2024-01-02 03:00", "energy_kwh": 8}
    scenario = site(car(session), loads=load(4), controller=FITTED)
    wide, tight = (
        simulate(**scenario, connection={"import_limit_kw": kw}).series["car.demand_kw"]
        for kw in (1000, 12)
    )
    assert [wide["2024-01-02 02:00"], tight["2024-01-02 02:00"]] == approx([8, 0])


def stormy_night(vehicle, backup_kwh):
    """The grid is down for ten of the session's thirteen hours, and the house needs 10 kWh then."""
    return site(
        vehicle,
        loads=load(1),
        batteries={
            "bess": battery(capacity_kwh=backup_kwh, power_kw=10, soc_initial=1, backup_soc=1)
        },
        events={"storm": {"type": "outage", "at": "2024-01-01 18:00", "duration": "10h"}},
    )


@pytest.mark.parametrize("controller", [IDLE, FITTED], ids=str)
def test_in_an_outage_it_leaves_the_backup_to_the_firm_load(simulate, controller):
    results = simulate(**stormy_night(car(NIGHT | {"energy_kwh": 30}), 10), controller=controller)
    assert results.series["site.unserved_kw"].sum() == approx(0, abs=1e-6)
    assert (
        results.summary["unserved_kwh"]
        == approx(results.summary["charging_shortfall_kwh"])
        == approx(30 - 3 * 8)
    )


def test_it_charges_in_an_outage_on_request(simulate):
    results = simulate(**stormy_night(car(charges_in_outage=True), 40), controller=IDLE)
    assert results.series["car.demand_kw"].iloc[18:21].tolist() == approx([8, 8, 4])


def test_in_an_outage_it_supplies_what_the_backup_cannot(simulate):
    results = simulate(**stormy_night(car(discharge_kw=8), 4), controller={})
    assert results.series["site.unserved_kw"].sum() == approx(0, abs=1e-6)
    assert results.summary["vehicles"]["car"]["discharge_kwh"] >= 6 - 1e-6


def test_a_controller_is_told_when_it_departs(simulate):
    session = NIGHT | {"departure": "2024-01-01 20:30", "energy_kwh": 4}
    series = simulate(**site(car(session), controller=IDLE)).series
    assert series["car.departs_in_h"].iloc[17:22].tolist() == approx([0, 1.5, 0.5, 0, 0])
