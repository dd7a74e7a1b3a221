"""The policy that the optimiser sends with each plan when its forecast may be wrong."""

import numpy as np
import pandas as pd
import pytest
import random_sites
from pytest import approx
from support import SELF_CONSUMPTION, battery, diesel, island, load, lossy, period

import gridloom
from gridloom.control.policy.peaks import Days, best_limit
from gridloom.control.policy.pools import pool_of

FITTED = {"forecast": "fitted"}
EXACT = {"forecast": {"type": "noisy", "demand_error": 0, "supply_error": 0}}
NIGHT_AND_DAY = [0.1] * 6 + [0.3] * 18


def sunny_site(seed, days, **changes):
    random = np.random.default_rng(seed)
    hour = np.arange(24 * days) % 24
    sun = np.maximum(np.sin((hour - 6) / 12 * np.pi), 0) * random.uniform(0, 1, days).repeat(24)
    return {
        "time": period(days),
        "loads": load((5 + 15 * (hour > 16) + random.exponential(5, len(hour))).tolist()),
        "pv": {"roof": {"available_kw": (80 * sun).tolist()}},
        "batteries": {"bess": lossy(0.95)},
    } | changes


def mixed_batteries(seed):
    random = np.random.default_rng(seed)

    def one():
        return lossy(
            float(random.choice([1, 0.95, 0.85])),
            capacity_kwh=float(random.choice([30, 100])),
            power_kw=float(random.choice([15, 50])),
            soc_initial=0.3,
            backup_soc=float(random.choice([0, 0.3])),
            grid_charging=bool(random.random() < 0.7),
            grid_export=bool(random.random() < 0.7),
        )

    return {f"b{number}": one() for number in range(random.integers(1, 4))}


@pytest.mark.parametrize("seed", range(12))
def test_on_a_flat_tariff_it_is_as_good_as_self_consumption_under_any_forecast(simulate, seed):
    class Absurd:
        def predict(self, history, times):
            return np.random.default_rng(len(history)).uniform(0, 100, len(times))

    forecast = ["fitted", "persistence", {"demand_error": 0.5, "supply_error": 1}, Absurd()][
        seed % 4
    ]
    site = sunny_site(
        seed,
        12,
        tariff={"import_price": 0.3, "export_price": [0, 0.08][seed % 2]},
        connection={"export_limit_kw": [None, 10, 0][seed % 3]},
        batteries=mixed_batteries(seed),
    )
    runs = [
        simulate(**site, controller=each).series[: 10 * 24]
        for each in ({"forecast": forecast}, SELF_CONSUMPTION, {"type": "idle"})
    ]

    # Before the last windows, which end on the initial charge. What is in store counts as used.
    def cost(series):
        meter_kw = series["meter.p_kw"]
        paid = np.where(meter_kw > 0, 0.3, series["meter.export_price"]) @ meter_kw
        return paid - 0.3 * sum(
            series[f"{name}.soc"].iloc[-1] * each["capacity_kwh"] * each["discharge_efficiency"]
            for name, each in site["batteries"].items()
        )

    optimiser, rule, idle = map(cost, runs)
    assert idle - optimiser >= 0.99 * (idle - rule) > 0


@pytest.mark.parametrize("seed", range(6))
def test_with_no_errors_to_fear_it_comes_close_to_the_plans_optimum(simulate, seed):
    tariff = {"import_price": NIGHT_AND_DAY, "export_price": 0.05}
    site = sunny_site(
        seed,
        8,
        time=period(8, history="10d"),
        tariff=tariff | {"demand_charge_per_kw": [0, 2][seed % 2]},
        batteries={"bess": lossy(0.95, cost_per_kwh=0.01 * (seed % 3))},
    )
    policy, plan, idle = (
        simulate(**site, controller=each).summary["total_cost"]
        for each in (EXACT, {}, {"type": "idle"})
    )
    assert idle - policy >= 0.96 * (idle - plan) > 0


@pytest.mark.parametrize(("dull_days", "soc"), [(1, 0.0), (3, 0.5)])
def test_it_buys_for_a_dull_day_only_if_the_odds_pay(simulate, dull_days, soc):
    # A kWh costs 0.1. It saves 0.25 on a dull day, and is wasted on a sunny one: the odds must
    # be 2 in 5. The forecast never knows which, and a dull day needs 50 kWh.
    class Clueless:
        def predict(self, history, times):
            return None if "demand" in history.name else 0.0

    sunny = [0] * 6 + [200] * 6 + [0] * 12
    results = simulate(
        time=period(3, history="28d"),
        tariff={"import_price": [0.1] * 6 + [0.25] * 18},
        connection={"export_limit_kw": 0},
        loads=load([0] * 12 + [50] + [0] * 11),
        pv={"roof": {"available_kw": [0] * 24 * dull_days + sunny * (4 - dull_days)}},
        batteries={"bess": battery(capacity_kwh=100, power_kw=100, soc_initial=0)},
        controller={"forecast": Clueless(), "horizon": "24h"},
    )
    plan = results.plan(0)
    assert plan["bess.store_to_soc"].iloc[6] > 0
    assert plan["bess.buy_to_soc"].iloc[5] >= 0.5 if soc else plan["bess.buy_to_soc"].iloc[5] < 0.5


def test_a_charge_that_was_planned_from_the_sun_is_not_bought_when_it_fails(simulate):
    sunny = [0] * 10 + [40] * 4 + [0] * 10
    site = {
        "time": period(12),
        "tariff": {"import_price": 0.3},
        "loads": load(10),
        "pv": {"roof": {"available_kw": sunny * 9 + [0] * 24 + sunny * 2}},
        "batteries": {"bess": lossy()},
    }
    policy, powers = (
        simulate(**site, controller=FITTED | {"hedge": hedge}).series.loc["2024-01-10"]
        for hedge in (True, False)
    )
    assert policy["meter.p_kw"].max() == approx(10) and powers["meter.p_kw"].max() > 35


def hand_limit(days_left, today_kw=(60, 60), billed_kw=45.0):
    """A store of 20 kWh. Every second usual day has two hours of 100 kW, which it holds to 90."""
    site = gridloom.load_scenario(
        {"time": period(), "batteries": {"bess": battery(capacity_kwh=20, power_kw=60)}}
    ).site
    pool = pool_of(site.batteries, [0], np.ones(1), np.ones(1))

    def days(*rows):
        net_kw = np.array(rows, dtype=float)
        return Days(net_kw, net_kw > -1, np.full(len(rows), 1 / len(rows)))

    return best_limit(pool, days(today_kw), days((100, 100), (60, 60)), days_left, billed_kw, 1.0)


def test_the_limit_is_what_the_rest_of_the_month_will_need_anyway():
    # The candidates are a few kW apart.
    assert hand_limit(days_left=0).kw == approx(50, abs=2)
    assert hand_limit(days_left=20).kw == approx(90, abs=3)
    assert hand_limit(days_left=20, billed_kw=120).kw == 120
    late, early = (hand_limit(days).lasting_share(np.array([80.0]))[0] for days in (0, 1))
    assert (late, early) == approx((1, 0.5), abs=0.1)


def test_the_billed_demand_does_not_depend_on_the_step(simulate):
    quarters = np.random.default_rng(0).uniform(10, 50, 4 * 96) * np.tile(
        [0.2, 1, 1, 0.3], 4
    ).repeat(24)

    def run(minutes):
        return simulate(
            time=period(4, f"{minutes}min", history="8d"),
            tariff={
                "periods": {
                    "night": {"when": {"hours": "22:00-06:00"}},
                    "day": {"import_price": 0.1},
                },
                "demand_charges": {"all": {"per_kw": 15, "interval": "15min"}},
            },
            loads=load(quarters.repeat(15 // minutes).tolist()),
            batteries={"bess": lossy(0.95)},
            controller={"forecast": "persistence"},
        ).summary["demand_cost"]

    assert run(3) == approx(run(15), rel=0.01)
    assert run(15) < 15 * 0.85 * quarters.max()


def test_a_spike_that_its_interval_absorbs_is_not_shaved(simulate):
    # Each hour's mean is 40 kW, and its last quarter 100.
    results = simulate(
        time=period(2, "15min", history="10d"),
        tariff={"import_price": 0.1, "demand_charges": {"all": {"per_kw": 15, "interval": "1h"}}},
        loads=load([20, 20, 20, 100]),
        batteries={"bess": lossy(0.9, soc_initial=0)},
        controller={"forecast": "persistence"},
    )
    assert results.summary["demand_cost"] == approx(15 * 40, rel=0.01)
    assert results.summary["peak_import_kw"] > 95


@pytest.mark.parametrize("seed", range(4))
def test_a_run_without_history_makes_no_peak_of_its_own(simulate, seed):
    # A steady building, which the first days' guesses overrate.
    demand_kw = np.random.default_rng(seed).uniform(95, 105, 5 * 24)
    summary = simulate(
        time=period(5),
        tariff={"import_price": NIGHT_AND_DAY, "demand_charge_per_kw": 12},
        loads=load(demand_kw.tolist()),
        batteries={"bess": lossy(0.95, capacity_kwh=80, power_kw=40)},
        controller=FITTED | {"final_soc": "free"},
    ).summary
    assert summary["peak_import_kw"] <= 105


def test_priced_wear_stops_a_trade_that_does_not_pay_for_it(simulate):
    def discharged_kwh(wear_price):
        store = lossy(0.95, ageing="nmc", replacement_cost_per_kwh=2000, soc_initial=0)
        series = simulate(
            time=period(4, history="9d"),
            tariff={"import_price": [0.1] * 6 + [0.13] * 18},
            loads=load(20),
            batteries={"bess": store},
            controller=FITTED | {"wear_price": wear_price},
        ).series
        return series["bess.p_kw"].clip(lower=0).sum()

    assert discharged_kwh(1) < 30 and discharged_kwh(0) == approx(4 * 95, rel=0.05)


def test_a_battery_that_is_dear_to_cycle_rests_beside_a_cheap_one(simulate):
    series = simulate(
        time=period(4, history="9d"),
        tariff={"import_price": NIGHT_AND_DAY},
        loads=load(20),
        batteries={
            "cheap": lossy(0.95, soc_initial=0),
            "dear": lossy(0.95, soc_initial=0, cost_per_kwh=0.2),
        },
        controller=FITTED,
    ).series
    assert series["cheap.p_kw"].clip(lower=0).sum() == approx(4 * 95)
    assert series["dear.p_kw"].abs().max() == 0


def test_a_backup_is_kept_and_bought_back_at_the_owners_rate(simulate):
    site = sunny_site(
        0,
        4,
        tariff={"import_price": NIGHT_AND_DAY},
        loads=load(10),
        pv={},
        batteries={"bess": battery(backup_soc=0.5, backup_refill_kw=2)},
        events={"cut": {"type": "outage", "at": "2024-01-02 20:00", "duration": "3h"}},
    )
    series = simulate(**site, controller=FITTED).series
    assert series.loc[:"2024-01-02 19:00", "bess.soc"].min() == approx(0.5)
    low = series[series["bess.soc"].shift() < 0.49].loc["2024-01-03":]
    assert len(low) >= 5 and low["bess.p_kw"].tolist() == approx([-2] * len(low))
    assert series["site.unserved_kw"].sum() == approx(0)


def test_a_spinning_reserve_is_not_traded_away(simulate):
    reserve = {"reserve": {"kw": 20, "duration": "2h"}}
    site = sunny_site(1, 5, tariff={"import_price": NIGHT_AND_DAY}, batteries={"bess": battery()})
    assert simulate(**site, controller=FITTED | reserve).series["bess.soc"].min() >= 0.4 - 1e-9
    assert simulate(**site, controller=FITTED).series["bess.soc"].min() < 0.1


def test_an_island_sheds_less_than_with_planned_powers(simulate):
    site = sunny_site(
        3,
        14,
        connection=island("bess"),
        generators={"set": {"min_kw": 10, "max_kw": 40, "cost_per_kwh": 0.3, "cost_per_h": 3}},
    )
    site["generators"]["set"]["auto_start"] = False
    policy, powers = (
        simulate(**site, controller=FITTED | {"hedge": hedge, "mip_gap": 0.05}).summary
        for hedge in (True, False)
    )
    assert policy["unserved_kwh"] < powers["unserved_kwh"]


def test_it_goes_on_while_a_device_is_derated(simulate):
    fault = {"type": "derate", "device": "roof", "to": 0.5, "at": "2024-01-03 07:00"}
    site = sunny_site(
        2, 10, tariff={"import_price": 0.3}, events={"dirt": fault | {"duration": "9d"}}
    )
    policy, rule = (
        simulate(**site, controller=each).series["meter.p_kw"][: 8 * 24]
        for each in (FITTED, SELF_CONSUMPTION)
    )
    assert policy.tolist() == approx(rule.tolist(), abs=1e-6)


def test_it_charges_no_faster_than_its_line_allows(simulate, tmp_path):
    (tmp_path / "lines.csv").write_text("from_bus,to_bus,r_ohm,x_ohm,max_i_a\n1,2,0.01,0.01,60\n")
    site = {
        "time": period(3, history="9d"),
        "grid": {"lines": "lines.csv", "voltage_kv": 0.4},
        "tariff": {"import_price": NIGHT_AND_DAY},
        "loads": load(20, bus=2),
        "batteries": {"bess": lossy(0.95, bus=2, power_kw=100, soc_initial=0)},
    }
    held, free = (
        simulate(**site, controller=FITTED | {"network_limits": each}).series
        for each in (True, False)
    )
    assert held["grid.loading_max_pct"].max() <= 100 < 200 < free["grid.loading_max_pct"].max()
    assert held["bess.soc"].max() == approx(1)


@pytest.mark.parametrize("seed", range(16))
def test_blocks_and_lock_step_agree_on_random_sites(simulate, tmp_path, seed):
    site = random_sites.random_site(seed, tmp_path) | {"controller": {"forecast": "persistence"}}
    site["time"] |= {"days": 2, "history": "3d", "step": "30min" if seed % 4 == 0 else "3h"}
    for key in ("loads", "pv"):  # so that no day is like the last
        for device in site[key].values():
            next(values for values in device.values() if isinstance(values, list)).pop()
    if "tariff" in site and seed % 4 == 0:
        site["tariff"]["demand_charges"] = {"long": {"per_kw": 1, "interval": "1h"}}
    blocks, steps = (simulate(**site, exchange=way) for way in ("block", "lockstep"))
    assert blocks.plan(0)["a.buy_to_soc"].notna().all()
    pd.testing.assert_frame_equal(blocks.series, steps.series, rtol=1e-6, atol=1e-4)


def test_over_a_dead_link_the_plant_keeps_to_the_last_policy(simulate):
    dead = {"cut": {"type": "link", "loss": 1, "at": "2024-01-02 12:00", "duration": "3d"}}
    site = sunny_site(4, 8, tariff={"import_price": 0.3}, events=dead)
    policy = simulate(**site, controller=FITTED).series["meter.p_kw"][: 6 * 24]
    rule = simulate(**site, controller=SELF_CONSUMPTION).series["meter.p_kw"][: 6 * 24]
    assert policy.tolist() == approx(rule.tolist(), abs=1e-6)


def windy_island(seed, days=6):
    random = np.random.default_rng(seed)
    wind_kw = (random.uniform(-60, 120, 4 * (days + 10)).clip(0)).repeat(6)
    return {
        "time": period(days, history="10d"),
        "connection": island("bess"),
        "loads": load(random.uniform(25, 70, len(wind_kw)).tolist()),
        "wind": {"mast": {"available_kw": wind_kw.tolist()}},
        "batteries": {"bess": lossy(0.95, power_kw=40)},
        "generators": {
            "large": diesel(min_kw=30, max_kw=100, cost_per_h=6, start_cost=3, min_down="2h"),
            "small": diesel(max_kw=40, cost_per_kwh=0.33, cost_per_h=2, start_cost=1),
        },
    }


ROUGH = {"mip_gap": 0.5, "horizon": "24h", "final_soc": "free"}


@pytest.mark.parametrize("seed", range(3))
def test_an_islands_sets_under_the_policy_beat_both_rules(simulate, seed):
    policy, *rules = (
        simulate(**windy_island(seed), controller=each).summary
        for each in (FITTED | ROUGH, {"type": "load_following"}, {"type": "cycle_charging"})
    )
    assert (policy["unserved_kwh"], policy["violation_steps"]) == (approx(0, abs=1e-6), 0)
    assert policy["total_cost"] < min(rule["total_cost"] for rule in rules)


def test_the_sets_policy_takes_the_cheaper_set_for_each_load(simulate):
    # For 30 kW the small set costs 11.9 an hour and the large one 15. For 90 kW it takes the large.
    site = windy_island(0, 2) | {"loads": load([30] * 12 + [90] * 12), "wind": {}}
    del site["generators"]["large"]["min_down"]  # or it would stand by for the rise
    site["batteries"] = {"bess": battery(capacity_kwh=0.01, power_kw=0.01)}
    series = simulate(**site, controller=FITTED | ROUGH).series
    assert series["small.running"].tolist() == ([True] * 12 + [False] * 12) * 2
    assert series["large.running"].tolist() == ([False] * 12 + [True] * 12) * 2
    assert not series["large.auto_running"].any()


def test_the_sets_policy_is_the_same_in_lock_step_and_sees_no_future(simulate):
    site = windy_island(0, 3) | {"controller": FITTED | ROUGH}
    blocks, steps = (simulate(**site, exchange=way).series for way in ("block", "lockstep"))
    delivered = [name for name in blocks if "setpoint" not in name]  # rough plans may differ
    pd.testing.assert_frame_equal(blocks[delivered], steps[delivered], atol=1e-6)
    site["wind"]["mast"]["available_kw"][37:72] = [500.0] * 35
    pd.testing.assert_frame_equal(simulate(**site).series[:37], blocks[:37], atol=1e-6)
